from pathlib import Path

import pytest

from gpu_lsv.readers import read_quotes


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file and return its path."""

    def save(content, name="quotes.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Read quotes from the content of a file."""
    return lambda content, **options: read_quotes(save(content), **options)


@pytest.fixture(scope="session")
def samples_folder():
    """Small files in the layouts of public sources, with invented numbers, all of 2025-03-03."""
    return Path(__file__).parents[1] / "data" / "quotes"


@pytest.fixture
def sample(samples_folder):
    """Read one of those files."""
    return lambda name, **options: read_quotes(samples_folder / name, **options)


@pytest.fixture
def frame(samples_folder):
    """One of those files as a DataFrame, to make a variant of."""
    import pandas as pd

    return lambda name, **options: pd.read_csv(samples_folder / name, **options)
