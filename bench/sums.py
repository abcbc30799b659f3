"""Time against N for the dense, KeOps and grid sums on the CPU, and the memory that KeOps takes.

    python bench/sums.py

N standard normal sources with lognormal weights, summed at N targets with a Gaussian kernel in
float64. The narrow bandwidth is the half-step's in the paper's example, and the wide one is
N^(-1/5). Times are the process's CPU time on one thread.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np
import psutil
from output import draw, publish
from threadpoolctl import threadpool_limits

from gpu_lsv.backends.layout import Event
from gpu_lsv.choices import TOLERANCE
from gpu_lsv.engine.select import select_backend
from gpu_lsv.leverage.sums.convolution import GridSums
from gpu_lsv.leverage.sums.methods import Sources, exact_sums

SIZES = (1000, 3000, 10_000, 30_000, 100_000, 1_000_000)
MOST = {"dense": 30_000, "keops": 100_000, "grid": 1_000_000}
BANDWIDTHS = {"narrow": lambda n: 0.05 * (0.51 / 50) ** 0.5, "wide": lambda n: n**-0.2}
MEMORY_LIMIT_MB = 500


def problem(count, bandwidth):
    random = np.random.default_rng(0)
    position, targets = random.normal(size=(2, count))
    weight = random.lognormal(size=count)
    return Sources(
        position=position, weight=weight, kernel="gaussian", bandwidth=bandwidth
    ), targets


def sums(method, sources, targets):
    backend = select_backend("cpu", precision="float64", threads=1)
    if method != "grid":
        return lambda: exact_sums(method, backend, sources, targets)
    grid = GridSums(
        backend, kernel="gaussian", rungs=1, tolerance=TOLERANCE, particles=targets.size
    )
    mesh, events = grid.mesh(0.0, 32.0, sources.bandwidth), np.zeros(len(Event), np.int64)
    return lambda: grid(mesh, sources, targets, events)


def timed(run):
    """The best time of as many runs as fit in half a second, and the result."""
    seconds = []
    while sum(seconds) < 0.5:
        began = time.process_time()
        result = run()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def extra_megabytes(count):
    """The peak above the memory held before PyKeOps is imported. Run in a fresh process."""
    run = sums("keops", *problem(count, BANDWIDTHS["wide"](count)))
    before = psutil.Process().memory_info().rss
    run()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (peak * (1 if sys.platform == "darwin" else 1024) - before) / 1e6


def measure(width, count):
    """Each method's seconds, and each one's distance from KeOps over the largest sum."""
    case, seconds, results = problem(count, BANDWIDTHS[width](count)), {}, {}
    for method in (name for name, most in MOST.items() if count <= most):
        seconds[method], results[method] = timed(sums(method, *case))
    if (exact := results.pop("keops", None)) is None:
        return seconds, {}
    scale = exact.max(axis=1, keepdims=True)
    return seconds, {name: (np.abs(r - exact) / scale).max() for name, r in results.items()}


def plot(measured):
    def line(width, method):
        sizes = [n for n in SIZES if n <= MOST[method]]
        return sizes, [measured[width, n][0][method] for n in sizes]

    panels = {
        f"{width} Gaussian kernel": {method: line(width, method) for method in MOST}
        for width in BANDWIDTHS
    }
    draw("sums", "particles N", "seconds for N × N sums, one thread", panels)


def main():
    sums("keops", *problem(10, 1.0))()  # compiles
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        megabytes = pool.apply(extra_megabytes, (100_000,))
    with threadpool_limits(1):
        measured = {(width, n): measure(width, n) for width in BANDWIDTHS for n in SIZES}
    rows = []
    for (width, count), (seconds, errors) in measured.items():
        cells = [f"{seconds[m]:.2g}" if m in seconds else "-" for m in MOST]
        cells += [f"{errors[m]:.0e}" if m in errors else "-" for m in ("dense", "grid")]
        rows.append([width, f"{count:,}", *cells])
    header = ["kernel", "N", *(f"{m}, s" for m in MOST), "dense − keops", "grid − keops"]
    publish("sums", header, rows)
    print(f"KeOps at N = 100,000 takes {megabytes:.0f} MB of extra memory.")
    plot(measured)
    return int(megabytes >= MEMORY_LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
