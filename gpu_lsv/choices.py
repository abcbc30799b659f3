"""The words that the library and the command line share. Importing this costs nothing."""

from typing import NamedTuple

BACKENDS = ("auto", "cuda", "cpu", "numpy")
SUMS = ("auto", "grid", "keops", "dense")
PRECISIONS = ("float32", "float64")
KERNELS = ("quartic", "gaussian")
TOLERANCE = 1e-4


class Quality(NamedTuple):
    """The effort that a word of `quality` stands for."""

    particles: int
    steps_per_year: int
    check_paths: int


QUALITIES = {
    "draft": Quality(1 << 16, 32, 1 << 17),
    "standard": Quality(1 << 20, 100, 1 << 20),
    "best": Quality(1 << 23, 300, 1 << 23),
}
