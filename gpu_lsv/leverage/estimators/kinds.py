"""The estimators of E[ξ²|X] that a user can choose."""

from __future__ import annotations

from dataclasses import dataclass

from gpu_lsv.choices import KERNELS
from gpu_lsv.errors import InputError, require_choice, require_integer, require_number


@dataclass(frozen=True, kw_only=True)
class HalfStep:
    """The paper's half-step estimator: Gaussian sums over the positions half a step back.

    Each particle holds back the variance λ = c_min² (1 − ρ²) h. With no `c_min` it holds back
    nearly all of its own, rounded down to a ladder of powers of two. `simulate` adds `delta` to
    both sums, as the paper does. `calibrate` gives that weight to a coarser estimate.
    """

    c_min: float | None = None
    delta: float = 1e-3

    def __post_init__(self) -> None:
        if self.c_min is not None:
            require_number("c_min", self.c_min, above=0)
        require_number("delta", self.delta, at_least=0)


@dataclass(frozen=True, kw_only=True)
class NadarayaWatson:
    """Kernel regression on the positions, with the "quartic" or the "gaussian" `kernel`.

    `simulate` takes `bandwidth` in units of X, and N^(−1/5) by default. `calibrate` takes it in
    standard deviations of the log-price at each time, and Silverman's multiple of N^(−1/5) by
    default. `delta` is as in `HalfStep`.
    """

    kernel: str = "quartic"
    bandwidth: float | None = None
    delta: float = 1e-3

    def __post_init__(self) -> None:
        require_choice("kernel", self.kernel, KERNELS)
        if self.bandwidth is not None:
            require_number("bandwidth", self.bandwidth, above=0)
        require_number("delta", self.delta, at_least=0)


@dataclass(frozen=True, kw_only=True)
class Ridge:
    """Ridge regression in the space of a Gaussian kernel, on a fixed number of `centers`.

    It minimises the mean of (g(X) − ξ²)² plus `penalty` · ‖g − E ξ²‖². `length` is the kernel's
    width in standard deviations of X. The default penalty is 1 / N.
    """

    centers: int = 32
    length: float = 1.0
    penalty: float | None = None

    def __post_init__(self) -> None:
        centers = require_integer("centers", self.centers, at_least=2, at_most=512)
        object.__setattr__(self, "centers", centers)
        require_number("length", self.length, above=0)
        if self.penalty is not None:
            require_number("penalty", self.penalty, above=0)


@dataclass(frozen=True, kw_only=True)
class Spline:
    """A penalised cubic spline m for ln E[ξ²|X], with `pieces` pieces.

    It solves Σ (ξ² / e^m(X) − 1) b(X) = penalty for every basis function b, which is the
    calibration condition itself. `smoothness` weighs the squared second differences of the
    coefficients, in particles, so it matters only where particles are scarce.
    """

    pieces: int = 32
    smoothness: float = 100.0

    def __post_init__(self) -> None:
        pieces = require_integer("pieces", self.pieces, at_least=2, at_most=128)
        object.__setattr__(self, "pieces", pieces)
        require_number("smoothness", self.smoothness, above=0)


Estimator = HalfStep | NadarayaWatson | Ridge | Spline


def is_pairwise(estimator: Estimator) -> bool:
    """Whether it sums a kernel over pairs of points. The others regress on bins."""
    return isinstance(estimator, HalfStep | NadarayaWatson)


def require_estimator(estimator: object, rho: float) -> None:
    """Refuse what is no estimator, and one that needs noise which the factor does not leave."""
    if not isinstance(estimator, Estimator):
        raise InputError(
            f"estimator is {estimator!r}; give Spline(), HalfStep(), NadarayaWatson() or Ridge()."
        )
    if abs(rho) == 1 and isinstance(estimator, HalfStep):
        raise InputError(
            f"rho is {rho:g}, so the half-step has no independent noise to hold back; give "
            "|rho| < 1, or use the spline, the ridge or the kernel (Nadaraya-Watson) estimator."
        )
