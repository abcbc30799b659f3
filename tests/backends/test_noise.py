import ctypes

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpu_lsv.backends.cpu.backend import CpuBackend, instruction_sets, load_library
from gpu_lsv.backends.layout import MIRROR, TILE, padded
from gpu_lsv.backends.numpy.backend import NumpyBackend
from gpu_lsv.backends.numpy.philox import philox

# The known answers published with Random123: counter, key (low word, high word), result.
KNOWN = [
    ([0] * 4, (0, 0), [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, (0xFFFFFFFF,) * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        (0xA4093822, 0x299F31D0),
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def normals(backend, count, first=0, seed=0, stream=0, step=0, antithetic=False):
    """Six channels, which take two blocks of the generator."""
    out = backend.rows((6, padded(count)))
    address = {"first": first, "seed": seed, "stream": stream, "first_step": step}
    shape = {"count": count, "stride": padded(count), "channels": 6}
    backend.bind("normals", normals=out, antithetic=antithetic, **address, **shape)()
    return out[:, :count]


def test_the_kernels_were_built():
    assert "baseline" in instruction_sets()


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_philox_gives_its_published_answers(counter, key, expected):
    seed = key[0] | key[1] << 32
    assert [int(word) for word in philox(counter, seed)] == expected
    for name in instruction_sets():
        words = (ctypes.c_uint32 * 4)(*counter)
        load_library(name).lsv_philox(words, ctypes.c_uint64(seed))
        assert list(words) == expected, name


@given(
    first=st.integers(0, 2**40).map(lambda tile: tile * TILE),
    seed=st.integers(0, 2**64 - 1),
    stream=st.integers(0, 2**32 - 1),
    step=st.integers(0, 2**31 - 1),
    antithetic=st.booleans(),
)
def test_every_address_gives_the_reference_normals(**address):
    exact = normals(NumpyBackend(precision="float64"), 600, **address)
    for precision, error in (("float64", 1e-12), ("float32", 1e-5)):
        assert normals(CpuBackend(precision=precision), 600, **address) == pytest.approx(
            exact, abs=error, rel=0
        )


def test_a_slice_draws_what_the_whole_run_would():
    cpu = CpuBackend(precision="float32")
    assert np.array_equal(normals(cpu, 1000)[:, 512:], normals(cpu, 488, first=512))


def test_antithetic_particles_mirror_each_other():
    tiles = normals(CpuBackend(precision="float32"), 4 * TILE, antithetic=True)
    tiles = tiles.reshape(6, 4, 2, MIRROR)
    assert np.array_equal(tiles[:, :, 0], -tiles[:, :, 1])


def test_channels_streams_steps_and_seeds_are_independent_normals():
    cpu, count = CpuBackend(precision="float32"), 130_000
    changes = ({}, {"stream": 1}, {"step": 1}, {"seed": 1}, {"seed": 1 << 32}, {"first": 1 << 32})
    draws = np.vstack([normals(cpu, count, **change) for change in changes]).astype(float)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 4.5 / np.sqrt(count)
