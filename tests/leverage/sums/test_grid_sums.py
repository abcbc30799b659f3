import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_lsv import InputError
from gpu_lsv.backends.cpu.backend import CpuBackend
from gpu_lsv.backends.layout import Event
from gpu_lsv.backends.numpy.backend import NumpyBackend
from gpu_lsv.leverage.sums.convolution import GridSums
from gpu_lsv.leverage.sums.methods import Sources, exact_sums

CPU, NUMPY = CpuBackend(precision="float64"), NumpyBackend(precision="float64")


def grid_sums(backend, sources, targets, tolerance, span=10.0):
    events, count = np.zeros(len(Event), np.int64), sources.position.size
    options = {"kernel": sources.kernel, "rungs": sources.rungs, "tolerance": tolerance}
    grid = GridSums(backend, particles=count, **options)
    return grid(grid.mesh(0.0, span, sources.bandwidth), sources, targets, events), events


def error(backend, sources, targets, tolerance):
    """The largest error of either sum, over the largest value of that sum."""
    exact = exact_sums("dense", NUMPY, sources, targets)
    sums, events = grid_sums(backend, sources, targets, tolerance)
    assert not events.any()
    return (np.abs(sums - exact).max(axis=1) / exact.max(axis=1)).max()


def cloud(count, kernel, bandwidth, rungs=1):
    random = np.random.default_rng(count)
    return Sources(
        position=random.normal(size=count),
        weight=random.lognormal(size=count),
        kernel=kernel,
        bandwidth=bandwidth,
        multiple=2.0 ** random.integers(rungs, size=count) if rungs > 1 else None,
        rungs=rungs,
    )


def test_dense_sums_are_the_definition():
    sources, x = cloud(5, "gaussian", 0.7, rungs=3), 0.3
    variance = 0.49 * sources.multiple
    kernel = np.exp(-((x - sources.position) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    sums = exact_sums("dense", NUMPY, sources, np.array([x]))
    assert sums[:, 0] == pytest.approx([kernel.sum(), kernel @ sources.weight], rel=1e-14)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("bandwidth", [0.004, 0.03, 0.3, 3.0])
@pytest.mark.parametrize(("kernel", "rungs"), [("gaussian", 1), ("gaussian", 5), ("quartic", 1)])
def test_the_grid_is_within_its_tolerance_of_the_dense_sum(kernel, rungs, bandwidth, tolerance):
    sources = cloud(700, kernel, bandwidth, rungs)
    targets = np.append(sources.position, np.linspace(-4, 4, 300))
    if kernel == "quartic" and tolerance == 1e-8 and bandwidth < 0.1:
        with pytest.raises(InputError, match="grid nodes"):
            grid_sums(CPU, sources, targets, tolerance, span=100.0)
    else:
        assert error(CPU, sources, targets, tolerance) <= tolerance


@given(
    position=st.floats(-4, 4),
    bandwidth=st.floats(0.05, 2),
    exponent=st.floats(-7, -1),
    kernel=st.sampled_from(["gaussian", "quartic"]),
)
def test_the_tolerance_holds_for_a_lone_particle(position, bandwidth, exponent, kernel):
    one = {"position": np.array([position]), "weight": np.ones(1)}
    sources = Sources(kernel=kernel, bandwidth=bandwidth, **one)
    targets = position + bandwidth * np.linspace(-1.2, 1.2, 241)
    assert error(CPU, sources, targets, 10**exponent) <= 10**exponent


def test_the_tolerance_is_not_wasted():
    sources = cloud(3, "gaussian", 0.05)
    assert error(CPU, sources, np.linspace(-3, 3, 4000), 1e-4) > 1e-6


def test_backends_threads_and_order_give_the_same_bits():
    sources, targets = cloud(40_000, "gaussian", 0.3, rungs=3), np.linspace(-3, 3, 50)
    flipped = {name: getattr(sources, name)[::-1].copy() for name in ("position", "weight")}
    backward = Sources(
        kernel="gaussian", bandwidth=0.3, rungs=3, multiple=sources.multiple[::-1].copy(), **flipped
    )
    first = grid_sums(CPU, sources, targets, 1e-4)[0]
    threaded = CpuBackend(precision="float64", threads=3)
    assert np.array_equal(first, grid_sums(threaded, backward, targets, 1e-4)[0])
    assert grid_sums(NUMPY, sources, targets, 1e-4)[0] == pytest.approx(first, rel=1e-9)


@pytest.mark.parametrize("backend", [CPU, NUMPY], ids=["cpu", "numpy"])
def test_strays_and_huge_weights_are_counted(backend):
    arrays = {"position": np.array([0.0, 1e3, -1e30]), "weight": np.array([1e9, 1, 1])}
    sources = Sources(kernel="gaussian", bandwidth=0.1, **arrays)
    events = grid_sums(backend, sources, np.zeros(1), 1e-4)[1]
    assert (events[Event.OUTSIDE], events[Event.CAPPED]) == (2, 1)
