"""What each figure of the paper's Section 6 shows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.studies.bands import Band, mean_band, median_band
from gpu_lsv.studies.experiments import BY_DELTA, FAKE_BM, TANH, VARIATION, Curve


@dataclass(frozen=True)
class Layout:
    """A figure, with a panel for each quantity and a line for each curve."""

    name: str
    title: str
    curves: tuple[Curve, ...]
    quantities: tuple[str, ...]
    logarithmic: bool = False
    """Whether it shows the size of a run's error, averaged over three step counts."""


_FAKE, _OPTIONS = "Fake Brownian motion, δ = 0.001", ("call", "put")
LAYOUTS = (
    Layout("1-fake-bm-cos", _FAKE, FAKE_BM, ("cos",)),
    Layout("2-fake-bm-call", _FAKE, FAKE_BM, _OPTIONS),
    Layout("3-fake-bm-cos-log", _FAKE, FAKE_BM, ("cos",), logarithmic=True),
    Layout("4-fake-bm-call-log", _FAKE, FAKE_BM, _OPTIONS, logarithmic=True),
    Layout("5-quadratic-variation", _FAKE, FAKE_BM, (VARIATION,)),
    Layout("6-delta", "Fake Brownian motion, N = 6,000", BY_DELTA, ("cos",)),
    Layout("7-tanh-cos", "Tanh model, δ = 0.001", TANH, ("cos",)),
    Layout("8-tanh-call", "Tanh model, δ = 0.001", TANH, _OPTIONS),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Line:
    """One line of a panel. `runs` has shape (steps, replications), less the `reference`."""

    curve: Curve
    quantity: str
    steps: np.ndarray
    reference: float
    runs: Floats

    @property
    def statistic(self) -> str:
        """The call has no mean to estimate."""
        return "median" if self.quantity == "call" else "mean"

    @property
    def band(self) -> Band:
        return (median_band if self.statistic == "median" else mean_band)(self.runs)
