"""The words that the library and the command line share. Importing this costs nothing."""

from typing import NamedTuple

BACKENDS = ("auto", "cuda", "cpu", "numpy")
SUMS = ("auto", "grid", "keops", "dense")
PRECISIONS = ("float32", "float64")
KERNELS = ("quartic", "gaussian")
TOLERANCE = 1e-4
MOST_PATHS = 10**11


class Quality(NamedTuple):
    """The effort that a word of `quality` stands for."""

    steps_per_year: int
    particle_years: float
    """Particles times years, so that a calibration takes about as long for any horizon."""
    most_particles: int
    check_paths: int

    def particles(self, horizon: float) -> int:
        """From an eighth of the most to all of them. The graded start costs half a year more."""
        eighth = self.most_particles // 8
        return eighth * min(max(round(self.particle_years / (horizon + 0.5) / eighth), 1), 8)


QUALITIES = {
    "draft": Quality(32, 4e5, 1 << 18, 1 << 17),
    "standard": Quality(100, 4.5e6, 1 << 22, 1 << 19),
    "best": Quality(240, 2.4e7, 1 << 24, 1 << 23),
}
