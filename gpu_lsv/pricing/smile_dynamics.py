"""How a model's smile moves, beside that of local volatility on the same surface.

Two sets of paths run for a week. Both then go on with the same noise, so that what differs between
them later is what that week did to the smile, and little else. This is done twice over, on
independent noise, since the product of two such differences has the mean of the true one squared.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend, Run
from gpu_lsv.backends.layout import TILE, whole_tiles
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.engine.collectors import AfterEachStep
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import host_backend
from gpu_lsv.engine.timegrid import index_of, merge_times
from gpu_lsv.errors import require_integer
from gpu_lsv.leverage.simulation import Estimate
from gpu_lsv.market.black import implied_total_vol, vega
from gpu_lsv.model.asset import Asset
from gpu_lsv.model.dynamics import Dynamics, changed, frozen_system
from gpu_lsv.text_table import text_table

WEEK = 7 / 365
TENORS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, "1Y": 1.0}
LATEST_RESET = 0.5
PATHS, _MOST_PATHS = 1 << 13, 1 << 22
"""In each of the four sets. The default leaves errors of 5 to 10%."""
_FORWARD_PATHS = 2  # times as many, for the forward skew
_SKEW_SPAN = 0.5  # a skew is the slope between strikes this many deviations from the money
_FLAT = 0.01  # a smaller skew gives no ratio
_STEADY = Heston(v0=1, kappa=1, theta=1, vol_of_vol=0, rho=0)


class Moves(NamedTuple):
    """One model's figures for one tenor. Those that are not defined are None."""

    stickiness: Estimate | None
    """The skew-stickiness ratio: the move of the vol at the money with ln S, over the skew."""
    vol_of_vol: Estimate
    """The volatility of the variance swap's vol, per √year. That of its variance is twice this."""
    forward_skew: Estimate | None
    """dσ / d ln K at the money, for options that start at the reset."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SmileDynamics:
    """The result of `smile_dynamics`. With cash dividends it is of the pure stock.

    Attributes:
        tenors: In years, by name. Those that the horizon does not cover are left out.
        reset: When the forward skew's options start, in years.
        skew: The surface's own dσ / d ln K at the money, for each tenor.
        model, local_vol: For each tenor: `stickiness`, `vol_of_vol` and `forward_skew`, each an
            `Estimate` or None.
    """

    tenors: dict[str, float]
    reset: float
    skew: list[float]
    model: list[Moves]
    local_vol: list[Moves]

    def figures(self) -> dict[str, object]:
        """The numbers as plain data, under the names of report.json."""

        def plain(moves: Moves) -> dict[str, object]:
            return {name: one and asdict(one) for name, one in moves._asdict().items()}

        rows = zip(self.tenors.values(), self.skew, self.model, self.local_vol, strict=True)
        by_tenor = [
            {"tenor": tenor, "skew": skew, "model": plain(own), "local_vol": plain(local)}
            for tenor, skew, own, local in rows
        ]
        return {"reset": self.reset, "by_tenor": by_tenor}

    def table(self) -> list[list[str]]:
        """A header, and a row for each tenor."""
        header = ["tenor", "stickiness", "local vol's", "vol of vol", "local vol's", "skew today"]
        rows = [[*header, "forward skew", "local vol's"]]
        for name, skew, *both in zip(
            self.tenors, self.skew, self.model, self.local_vol, strict=True
        ):
            ratios, vols, skews = (
                [_shown(one) for one in pair] for pair in zip(*both, strict=True)
            )
            rows.append([name, *ratios, *vols, f"{skew:.2f}", *skews])
        return rows

    def notes(self) -> list[str]:
        """What the columns are, in sentences."""
        return [
            "Stickiness is the move of the vol at the money with ln S over the next week, divided "
            "by the skew: 0 is sticky delta, and 1 sticky strike.",
            "Vol of vol is that of the variance swap's vol over the same week; its variance has "
            "twice as much.",
            f"A skew is dσ / d ln K at the money, and a forward one starts in {self.reset:.3g} "
            "years. Each figure has its standard error.",
        ]

    def __repr__(self) -> str:
        return "\n".join([text_table(self.table()), *self.notes()])


def _shown(figure: Estimate | None) -> str:
    return "-" if figure is None else f"{figure.value:.2f} ± {figure.std_error:.2f}"


def smile_dynamics_of(
    asset: Asset, *, paths: int = PATHS, seed: int = 0, threads: int | None = None
) -> SmileDynamics:
    """The figures of a model and of its local vol, whose rates are those of the curves.

    So few paths stay on the host, and are the same on every rank.
    """
    paths = require_integer("paths", paths, at_least=TILE, at_most=_MOST_PATHS)
    backend = host_backend(asset.settings.backend, threads=threads)
    tenors = {name: t for name, t in TENORS.items() if WEEK + t <= asset.horizon + SAME_TIME}
    lengths, reset = np.array(list(tenors.values())), min(LATEST_RESET, asset.horizon / 2)
    if not tenors:
        return SmileDynamics(tenors={}, reset=reset, skew=[], model=[], local_vol=[])
    at_the_money = asset.surface._implied_vol_at(lengths, np.zeros(lengths.size))
    spans = _SKEW_SPAN * at_the_money * np.sqrt(lengths)
    sides = asset.surface._implied_vol_at(np.tile(lengths, 2), np.append(spans, -spans))
    skew = (sides[: lengths.size] - sides[lengths.size :]) / (2 * spans)
    local = Dynamics(
        curves=asset.curves,
        factor=_STEADY,
        mixing=0.0,
        leverage=replace(asset.leverage, values=asset.leverage.local_vol),
    )
    count, figures = whole_tiles(paths), []
    for dynamics in (changed(asset), local):
        moves = _after_a_week(dynamics, lengths, skew, backend, count, seed)
        skews = _forward_skews(
            dynamics, reset, lengths, spans, backend, count * _FORWARD_PATHS, seed
        )
        figures.append([Moves(*own, later) for own, later in zip(moves, skews, strict=True)])
    return SmileDynamics(
        tenors=tenors, reset=reset, skew=skew.tolist(), model=figures[0], local_vol=figures[1]
    )


def _after_a_week(
    dynamics: Dynamics, lengths: Floats, skews: Floats, backend: Backend, count: int, seed: int
) -> list[tuple[Estimate | None, Estimate]]:
    """The stickiness and the vol of vol of each tenor."""
    times = merge_times(dynamics.leverage.times, WEEK + np.append(0, lengths))
    week, *ends = index_of(times, WEEK + np.append(0, lengths)).tolist()
    noise = Noise(seed=seed, stream=Stream.SIMULATION)
    system, rule = frozen_system(dynamics, times, backend, noise, keeps_last_step=True)
    starts = [Particles(system, 0, count, replication=number) for number in (0, 1)]
    backend.run_together([Run(one, rule, [], range(week)) for one in starts])
    onward = [Particles(system, 0, count, replication=number) for number in (2, 2, 3, 3)]
    for one, start in zip(onward, starts * 2, strict=True):
        one.resume_from(start)
    # The first axis is the noise after the week, and the second is the week's own.
    x_week, variance = np.array([one.x() for one in starts], float), np.zeros((2, 2, count))

    def add(_: int) -> None:
        for total, one in zip(variance.reshape(4, -1), onward, strict=True):
            total += one.step_variance()

    found: list[tuple[Estimate | None, Estimate]] = []
    spot_gap = x_week[0] - x_week[1]
    for first, end, length, skew in zip([week, *ends], ends, lengths, skews.tolist(), strict=False):
        runs = [Run(one, rule, [], range(first, end)) for one in onward]
        backend.run_together([*runs[:-1], runs[-1]._replace(collectors=[AfterEachStep(add)])])
        returns = np.array([one.x() for one in onward], float).reshape(2, 2, -1) - x_week
        straddle = np.abs(np.expm1(returns)).mean(axis=0)
        # A straddle is worth two options at the money, and so it has twice their vega.
        per_vol = 2 * vega(0, implied_total_vol(0, straddle.mean() / 2)) * np.sqrt(length)
        slope = _mean((straddle[0] - straddle[1]) * spot_gap / (per_vol * np.mean(spot_gap**2)))
        ratio = None
        if abs(skew) >= _FLAT:
            ratio = Estimate(slope.value / skew, slope.std_error / abs(skew))
        # The gap between two independent weeks has twice the variance of one.
        gaps = (variance[:, 0] - variance[:, 1]) / variance.mean()
        square = _mean(gaps[0] * gaps[1] / (2 * 4 * WEEK))
        root = max(square.value, 0.0) ** 0.5
        found.append((ratio, Estimate(root, (root**2 + square.std_error) ** 0.5 - root)))
    return found


def _forward_skews(
    dynamics: Dynamics,
    reset: float,
    lengths: Floats,
    spans: Floats,
    backend: Backend,
    count: int,
    seed: int,
) -> list[Estimate | None]:
    """From a call and a put on the return since the reset, at ln K = ± `spans`."""
    covered = lengths[reset + lengths <= dynamics.leverage.horizon + SAME_TIME]
    times = merge_times(dynamics.leverage.times, reset + np.append(0, covered))
    dates = index_of(times, reset + np.append(0, covered)).tolist()
    noise = Noise(seed=seed, stream=Stream.SIMULATION)
    system, rule = frozen_system(dynamics, times, backend, noise)
    particles, skews = Particles(system, 0, count, replication=4), list[Estimate | None]()
    backend.run(particles, rule, [], range(dates[0]))
    x_reset = particles.x().astype(float)
    for first, end, length, span in zip(dates, dates[1:], covered, spans, strict=False):
        backend.run(particles, rule, [], range(first, end))
        growth = np.exp(particles.x() - x_reset)
        growth /= growth.mean()
        vols, noise_of_each = [], []
        for k in (span, -span):
            payoff = np.maximum(np.sign(k) * (growth - np.exp(k)), 0)
            vols.append(float(implied_total_vol(k, payoff.mean())))
            # Scaling the growth to its mean has hedged each option by its share of the stock.
            hedge = np.sign(k) * np.mean(growth * (payoff > 0)) * growth
            noise_of_each.append((payoff - hedge) / vega(k, vols[-1]))
        unit = 2 * span * np.sqrt(length)
        error = _mean(noise_of_each[0] - noise_of_each[1]).std_error
        skew = Estimate(float((vols[0] - vols[1]) / unit), float(error / unit))
        skews.append(skew if np.isfinite(skew.value) else None)
    return skews + [None] * (lengths.size - covered.size)


def _mean(values: Floats) -> Estimate:
    """Of paths whose antithetic pairs lie half a tile apart."""
    pairs = values.reshape(-1, 2, TILE // 2).mean(axis=1)
    return Estimate(float(pairs.mean()), float(pairs.std(ddof=1) / np.sqrt(pairs.size)))
