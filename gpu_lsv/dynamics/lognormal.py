"""Factors that are the exponential of a Gaussian process Y, itself a sum of decaying modes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.layout import named, rows_of
from gpu_lsv.backends.numpy.step import Increments
from gpu_lsv.dynamics.factor import Plan, Swing
from gpu_lsv.errors import InputError
from gpu_lsv.market.columns import column, refuse

# The deviation of ln ξ² at which its mean comes from events 8 deviations out, which no run meets.
_WIDEST = 8.0

_MOST_LISTED = 3  # expiries in a repr: a chain gives fifty, which would fill a model's summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ForwardVariance:
    """E[ξ²] as a step function of time.

    Args:
        expiry: Increasing times in years.
        variance: One for each expiry, per year: 0.04 is a vol of 20%. It holds up to that expiry,
            and the last one holds beyond.
    """

    expiry: Floats
    variance: Floats

    def __post_init__(self) -> None:
        expiry = column("expiry", self.expiry, positive=True)
        refuse("expiry", expiry, np.diff(expiry, prepend=0) <= 0, "give increasing expiries")
        variance = column("variance", self.variance, rows=expiry.size, positive=True)
        object.__setattr__(self, "expiry", expiry)
        object.__setattr__(self, "variance", variance)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ForwardVariance) and hash(self) == hash(other)

    def __hash__(self) -> int:
        return hash((self.expiry.tobytes(), self.variance.tobytes()))

    def __repr__(self) -> str:
        if self.expiry.size <= _MOST_LISTED:
            columns = f"expiry={self.expiry.tolist()}, variance={self.variance.tolist()}"
            return f"ForwardVariance({columns})"
        return (
            f"ForwardVariance({self.expiry.size} values between {self.variance.min():.4g} and "
            f"{self.variance.max():.4g}, to {self.expiry[-1]:.4g} years)"
        )


def forward_variance_at(curve: float | ForwardVariance, times: Floats) -> Floats:
    """The value that holds from each of `times` on."""
    if not isinstance(curve, ForwardVariance):
        return np.full(times.size, float(curve))
    return curve.variance[np.searchsorted(curve.expiry[:-1], times, side="right")]


@dataclass(frozen=True, kw_only=True, eq=False)
class Modes:
    """How Y moves in each step, given the step's two normals Z = (Z₀, Z₁), with Z₀ along B.

    Mode k decays at `rate[k]` and then gains `loads[step, k] · Z`. Y at the end of the step is
    the sum of the decayed modes plus `end[step] · Z`. The average of Y over the step is that of
    the decaying modes plus `within[step] · Z`. `unforeseen[step]` is the variance that Y gains
    from the start of the step, on average over it.
    """

    rate: Floats
    loads: Floats
    end: Floats
    within: Floats
    unforeseen: Floats

    def scaled(self, mixing: Floats) -> Modes:
        """The modes when each step's noise is multiplied by its `mixing`."""
        return Modes(
            rate=self.rate,
            loads=self.loads * mixing[:, None, None],
            end=self.end * mixing[:, None],
            within=self.within * mixing[:, None],
            unforeseen=self.unforeseen * mixing**2,
        )

    def variances(self, h: Floats) -> tuple[Floats, Floats]:
        """Var Y at each time, and the variance of the foreseeable part of each step's average."""
        decay, average = self.decays(h)
        at_times, averaged = np.zeros(h.size + 1), np.zeros(h.size)
        covariance = np.zeros((self.rate.size, self.rate.size))
        for j, loads in enumerate(self.loads):
            averaged[j] = average[j] @ covariance @ average[j]
            covariance *= np.outer(decay[j], decay[j])
            at_times[j + 1] = covariance.sum() + self.end[j] @ self.end[j]
            covariance += loads @ loads.T
        return at_times, averaged

    def decays(self, h: Floats) -> tuple[Floats, Floats]:
        """What is left of each mode after each step, and on average during it."""
        exponent = np.outer(h, self.rate)
        return np.exp(-exponent), mean_decay(exponent)


def mean_decay(exponent: Floats) -> Floats:
    """(1 − e^(−a)) / a, which is 1 at a = 0."""
    exponent = np.maximum(exponent, 1e-300)
    return -np.expm1(-exponent) / exponent


@dataclass(frozen=True, kw_only=True)
class Exponential:
    """ξ / √(forward variance) = floor + amplitude · exp(loading · Y − damping · loading² Var Y).

    The defaults give it a mean square of 1.
    """

    loading: float
    floor: float = 0.0
    amplitude: float = 1.0
    damping: float = 1.0

    def level(self, variance: Floats) -> Floats:
        """The part of the exponent that is not random."""
        return np.log(self.amplitude) - self.damping * self.loading**2 * variance

    def mean_square(self, level: Floats, variance: Floats) -> Floats:
        """E[(floor + exp(level + loading · Y))²] for Y of the given variance."""
        spread = self.loading**2 * variance
        cross = 2 * self.floor * np.exp(level + spread / 2)
        return self.floor**2 + cross + np.exp(2 * level + 2 * spread)


def lognormal_plan(
    modes: Modes,
    shape: Exponential,
    times: Floats,
    *,
    rho: float,
    forward_variance: float | ForwardVariance,
    first_order: bool,
) -> Plan:
    """Levels come from the variances of the recursion itself, so that E[ξ²] is exact."""
    h, a = np.diff(times), shape.loading
    variance, averaged = modes.variances(h)
    if 2 * abs(a) * np.sqrt(variance.max()) > _WIDEST:
        raise InputError(
            f"ln ξ² reaches a standard deviation of {2 * a * np.sqrt(variance.max()):.3g}, and no "
            f"sample can resolve E[ξ²] above {_WIDEST:g}; lower eta or the mixing."
        )
    level = shape.level(variance)
    log_rms = level + a**2 * variance
    average_level = middles_of(log_rms) - a**2 * averaged
    within = a * modes.within * (not first_order)
    move_variance = (within**2).sum(axis=1)
    # Cov(∫ξ dB, ΔB) goes with the mean of ξ over the step, not its root mean square. For rough
    # noise the gap closes only like h^(2H), so the variance that is left over is made orthogonal.
    mean_over_rms = np.exp(-(a**2) * modes.unforeseen / 2 * (not first_order))
    driven_variance = 1 + within[:, 0] ** 2
    driven_scale = np.minimum(mean_over_rms * np.exp(move_variance / 2), driven_variance**-0.5)
    # The move over a step is twice its average. The last factor is the one by which lognormal
    # moves raise the step's skew, E[∫ξ dB ∫ξ² dt], above first order.
    whole_move = 2 * within[:, 0] * driven_scale * np.exp(2 * move_variance)
    own = rows_of(
        "Lognormal",
        root_h=np.sqrt(h),
        held=first_order,
        floor=shape.floor,
        end_level=level[1:],
        average_level=average_level,
        end_load=a * modes.end[:, 0],
        end_second_load=a * modes.end[:, 1],
        within_load=within[:, 0],
        within_second_load=within[:, 1],
        driven_scale=driven_scale,
    )
    (decay, average), (load, second_load) = modes.decays(h), a * np.moveaxis(modes.loads, -1, 0)
    of_modes = rows_of("Mode", decay=decay, average=average, load=load, second_load=second_load)
    second = bool(np.any(modes.loads[..., 1]) or np.any(modes.end[:, 1]))
    mean = shape.mean_square(level, variance)
    unit = forward_variance_at(forward_variance, times)
    return Plan(
        struct="Lognormal",
        coefficients=np.hstack([own, of_modes.reshape(h.size, -1)]),
        update=_move,
        rows=("variance", *(f"mode {k}" for k in range(modes.rate.size))),
        channels=("factor", "second") if second else ("factor",),
        swing=Swing(relative_move=whole_move, clustering=np.exp(4 * move_variance)),
        rho=rho,
        driven_share=np.minimum(driven_scale**2 * driven_variance, 1),
        start=float(mean[0]),
        unit=unit,
        step_unit=unit[:-1],
        mean=mean,
        step_mean=mean[:-1] if first_order else shape.mean_square(average_level, averaged),
    )


def _move(
    c: Any, rows: Floats, mode_coefficients: Floats, normal: Floats, second: Floats
) -> Increments:
    """ξ = floor + exp(level + Σ modes)."""
    variance, modes = rows[0], rows[1:]
    mode = named("Mode", mode_coefficients[: 4 * len(modes)].reshape(-1, 4))
    xi = np.sqrt(variance) if c.held else c.floor + np.exp(c.average_level + mode.average @ modes)
    at_end = c.end_level + mode.decay @ modes + c.end_load * normal + c.end_second_load * second
    variance[:] = (c.floor + np.exp(at_end)) ** 2
    modes *= mode.decay[:, None]
    modes += np.outer(mode.load, normal) + np.outer(mode.second_load, second)

    deviation, move = xi * c.root_h, c.within_load * normal + c.within_second_load * second
    realised = deviation * np.exp(move - c.within_load**2 - c.within_second_load**2)
    # Taking within_load off the normal, as Itô's integral does, leaves a mean of exactly zero.
    return Increments(
        expected=deviation**2,
        integrated=realised**2,
        driven=realised * c.driven_scale * (normal - c.within_load),
    )
