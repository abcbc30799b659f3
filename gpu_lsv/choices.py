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
    """Where the problem is easy. It takes more where it is not."""
    particle_years: float
    """Particles times years, so that a calibration takes about as long for any horizon."""
    fewest_particles: int
    most_particles: int
    check_paths: int

    def particles(self, horizon: float) -> int:
        """Whole eighths of the most. The graded start costs half a year more."""
        eighth = self.most_particles // 8
        wanted = eighth * round(self.particle_years / (horizon + 0.5) / eighth)
        return min(max(wanted, self.fewest_particles), self.most_particles)


QUALITIES = {
    "draft": Quality(32, 4e5, 1 << 15, 1 << 18, 1 << 17),
    "standard": Quality(100, 2.7e6, 1 << 19, 1 << 21, 1 << 18),
    "best": Quality(240, 2.4e7, 1 << 21, 1 << 24, 1 << 23),
}
