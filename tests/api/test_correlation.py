"""Matrices that are no correlation, and the nearest that are."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_lsv as lsv
from gpu_lsv.api.correlation_matrix import nearest_correlation, require_correlation

NAMES = ("A", "B", "C", "D")


def test_the_nearest_is_that_of_highams_example():
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert nearest[0] == pytest.approx([1, 0.7607, 0.1573], abs=5e-5)


def test_one_number_serves_all_pairs_and_may_be_1():
    assert require_correlation("c", 1, NAMES).tolist() == np.ones((4, 4)).tolist()


def test_a_dataframe_is_read_by_its_names():
    pandas = pytest.importorskip("pandas")
    matrix = [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]]
    frame = pandas.DataFrame(matrix, index=list("CBA"), columns=list("CBA"))
    assert require_correlation("c", frame, NAMES[:3])[0].tolist() == [1, 0.3, 0.2]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (
            [[1, 0.9, 0.9, 0], [0.9, 1, -0.9, 0], [0.9, -0.9, 1, 0], [0, 0, 0, 1]],
            "en A, B, C cannot",
        ),
        (-0.5, r"for A, B, C, D, is \[\[1.0, -0.3333"),
        (50, "A and B is 50, not a decimal"),
        (np.triu(np.ones((4, 4))), "gives A and B both 1 and 0"),
        (0.04 * np.eye(4), "A with itself is 0.04"),
        (np.eye(3), "not 4 by 4"),
        (np.full((4, 4), np.nan), "c of A and A is nan"),
        ("high", "give a finite number"),
    ],
)
def test_a_bad_matrix_is_named(value, message):
    with pytest.raises(lsv.InputError, match=message):
        require_correlation("c", value, NAMES)


@given(st.lists(st.floats(-1.2, 1.2), min_size=6, max_size=6))
def test_the_matrix_in_the_message_is_accepted_and_near(entries):
    matrix = np.zeros((4, 4))
    matrix[np.triu_indices(4, 1)] = entries
    matrix += matrix.T + np.eye(4)
    try:
        require_correlation("c", matrix, NAMES)
    except lsv.InputError as error:
        offered = require_correlation("c", json.loads(re.search(r"\[.*]", str(error))[0]), NAMES)
    else:
        offered = matrix
    values, vectors = np.linalg.eigh(matrix)
    clipped = (vectors * np.maximum(values, 0)) @ vectors.T
    rival = clipped / np.sqrt(np.outer(np.diag(clipped), np.diag(clipped)))
    assert np.linalg.norm(offered - matrix) <= np.linalg.norm(rival - matrix) + 2e-3
