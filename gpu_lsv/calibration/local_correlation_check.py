"""How well a basket reprices its index and each member, on fresh paths with λ frozen."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.ma import MaskedArray

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import TILE
from gpu_lsv.calibration.check import BP, Check, model_vols, rms_bp
from gpu_lsv.calibration.correlation_pass import (
    IndexBins,
    constant_correlation,
    members_alone,
    times_for,
)
from gpu_lsv.calibration.vanillas import BATCHES, Repriced, hedge_gains
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.engine.cells import Frames
from gpu_lsv.engine.collectors import Vanillas
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.timegrid import index_of, subdivide
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.market.quotes import Quotes, name_expiries
from gpu_lsv.model.asset import Asset, CalibratedModel
from gpu_lsv.model.coupling import Recording
from gpu_lsv.model.dynamics import JointDynamics, frozen_system
from gpu_lsv.model.local_correlation import CELLS, NODES
from gpu_lsv.pricing.sampling import KNOTS
from gpu_lsv.progress import counted
from gpu_lsv.text_table import text_table

_UNITS = 1 << 26  # for a return of 100% in one step
_MOST_BINS = 1 << 22  # in one launch: 32 MB
_COMPARISON_SHARE = 4  # of the paths, for the constant correlation, whose misfit is large


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BasketCheck:
    """The vols of a basket's index or cross, and of its members, on the basket's fresh paths.

    Attributes:
        name: "index" or "cross".
        index: its `Check`.
        members: each member's, by name.
        constant_vol: the index's vol at each of its quotes under the constant correlation.
        seconds: the time that the check took.
        warnings: what a reader of the check should know.
    """

    name: str
    index: Check
    members: Mapping[str, Check]
    constant_vol: MaskedArray
    seconds: float
    warnings: tuple[str, ...] = ()

    @property
    def constant_bp(self) -> float | None:
        """The index's RMS of model − surface under the constant correlation, in bp."""
        errors = (self.constant_vol - self.index.surface_vol)[self.index.quotes.core]
        return rms_bp(np.ma.compressed(errors))

    def table(self) -> list[list[str]]:
        """A header, a row for each member, and one for the index, over their core quotes."""
        named = {**self.members, self.name: self.index}
        header = ["asset", *self.index.table()[0][1:]]
        return [header, *([name, *check.table()[-1][1:]] for name, check in named.items())]

    def __repr__(self) -> str:
        lines = [f"The {self.name}. {self.index}"]
        if self.constant_bp is not None:
            lines += [f"The constant correlation is {self.constant_bp:.1f} bp from the surface."]
        return "\n".join([*lines, "", text_table(self.table())])


def check_basket(
    model: CalibratedModel,
    index: Asset,
    currency: str | None,
    backend: Backend,
    *,
    paths: int,
    seed: int,
    tolerance_bp: float,
    progress: bool = False,
) -> BasketCheck:
    """Reprice the quotes of `index` and of its members. A cross is a price in `currency`."""
    assert model.index
    began, own = time.perf_counter(), model.local_correlation
    joint, members = members_alone(model, currency), [model.assets[n] for n in model.index.members]
    horizon = min(model.horizon, index.horizon, own.horizon if own else np.inf)
    markets = [*members, index]
    kept = [one.quotes.expiry <= horizon + SAME_TIME for one in markets]
    quotes = [one.quotes.select(rows) for one, rows in zip(markets, kept, strict=True)]
    times = times_for(markets, horizon)
    constant = replace(joint, local_correlation=constant_correlation(joint, index.surface, times))
    joint = joint if own else constant

    # An option is repriced in the currency that it pays, which may differ for a cross's leg.
    measures: dict[str | None, list[int]] = {currency: [len(members)]}
    for level in range(len(members)):
        paid = joint.currencies.of_assets[level] if joint.currencies else None
        measures.setdefault(paid, []).append(level)

    def run(
        on: JointDynamics, levels: Sequence[int], parts: int, share: int
    ) -> dict[int, Repriced]:
        stream, label = (
            (Stream.CHECK, "checking") if parts == 1 else (Stream.HALVED_CHECK, "halving")
        )
        watched = {level: (markets[level], quotes[level]) for level in levels if len(quotes[level])}
        noise = Noise(
            seed=seed,
            stream=stream,
            replicates=BATCHES,
            replicate_size=-(-paths // (share * BATCHES * TILE)) * TILE,
            knots=KNOTS,
            from_the_start=True,
        )
        return _reprice(on, watched, subdivide(times, parts), backend, noise, label * progress)

    checks = {}
    for paid, levels in measures.items():
        on = replace(
            joint, currencies=joint.currencies and replace(joint.currencies, payments=paid or "")
        )
        plain, halved = run(on, levels, 1, 1), run(on, levels, 2, 2)
        for level, repriced in plain.items():
            vol, error = model_vols(quotes[level], repriced)
            halved_vol, halved_error = model_vols(quotes[level], halved[level])
            checks[level] = Check(
                quotes=quotes[level],
                surface_vol=markets[level].surface_vol[kept[level]],
                model_vol=vol,
                std_error=error,
                halved_vol=halved_vol,
                halved_std_error=halved_error,
                paths=repriced.paths,
                seconds=time.perf_counter() - began,
                counts=dict(Counter(repriced.counts) + Counter(halved[level].counts)),
                tolerance_bp=tolerance_bp,
            )
    compared = run(constant, [len(members)], 1, _COMPARISON_SHARE)[len(members)]
    check = BasketCheck(
        name=model.index.name,
        index=checks.pop(len(members)),
        members={joint.names[level]: checks[level] for level in sorted(checks)},
        constant_vol=model_vols(quotes[-1], compared)[0],
        seconds=time.perf_counter() - began,
    )
    return replace(check, warnings=tuple(_warnings(check)))


def _reprice(
    joint: JointDynamics,
    watched: Mapping[int, tuple[Asset, Quotes]],
    times: Floats,
    backend: Backend,
    noise: Noise,
    label: str,
) -> dict[int, Repriced]:
    """The hedged prices of the quotes of each watched level: an asset, or after those the index."""
    if not watched:
        return {}
    levels, steps, size = len(joint.assets) + 1, times.size - 1, noise.replicate_size
    due = {level: index_of(times, one.expiry) - 1 for level, (_, one) in watched.items()}
    strikes = {
        level: one.curves.log_moneyness(one.expiry, one.strike)
        for level, (_, one) in watched.items()
    }
    slots = np.concatenate([own * levels + level for level, own in due.items()])
    noise = replace(noise, dates=np.unique(slots // levels + 1).tolist())
    system, rule = frozen_system(joint, times, backend, noise)
    rule.arguments |= rule.recording(Recording.REPRICING, _UNITS)

    rank, ranks = backend.ranks.rank, backend.ranks.size
    mine = range(BATCHES * rank // ranks, BATCHES * (rank + 1) // ranks)
    together = max(min(backend.batch // size, _MOST_BINS // (steps * levels * CELLS)), 1)
    payoffs = np.zeros((2, BATCHES, slots.size))
    gains = np.zeros((BATCHES, steps, levels * CELLS), np.float32)
    for turn in counted(-(-len(mine) // together), label, bool(label)):
        batches = mine[turn * together :][:together]
        bins = IndexBins(system, len(batches), levels * CELLS)
        options = Vanillas(system, slots, np.concatenate([*strikes.values()]), len(batches), levels)
        for first in range(batches.start * size, batches.stop * size, backend.batch):
            particles = Particles(system, first, min(backend.batch, batches.stop * size - first))
            backend.run(particles, rule, [bins, options], range(slots.max() // levels + 1))
        payoffs[:, batches], gains[batches] = options.payoffs(), backend.to_host(bins.sums) / _UNITS
    payoffs, gains = backend.ranks.total(payoffs), backend.ranks.total(gains)

    repriced, counts, frames = {}, system.counts(), [*rule.frames, rule.index_frames]
    for level, (market, _) in watched.items():
        paid, hits = payoffs[:, :, slots % levels == level]
        held = gains[:, :, level * CELLS : (level + 1) * CELLS]
        table = _local_vol_table(market, times, frames[level])
        hedges = hedge_gains(table, times, frames[level], held, due[level], strikes[level])
        repriced[level] = Repriced(
            batches=(paid - hedges) / size,
            hits=hits.sum(axis=0),
            paths=size * BATCHES,
            counts=counts,
        )
    return repriced


def _local_vol_table(market: Asset, times: Floats, frames: Frames) -> Leverage:
    """A market's local vol on the cells of the gains, for the hedge."""
    own, middles = market.leverage, middles_of(times)
    levels = frames.positions(NODES) + market.curves.log_pure_forward(middles)[:, None]
    vols = own.read(own.local_vol, own.slice_at(middles)[:, None], levels)
    return Leverage(
        times=times.copy(),
        center=frames.center.copy(),
        width=frames.width.copy(),
        values=vols,
        local_vol=vols,
    )


def _warnings(check: BasketCheck) -> list[str]:
    warnings = []
    for name, one in {f"the {check.name}": check.index, **check.members}.items():
        rms = {kind: value or 0.0 for kind, value in one.rms_bp().items()}
        misses = np.abs(one.model_vol - one.surface_vol).filled(0) * one.quotes.core
        worst = int(misses.argmax())
        if rms["model"] > max(one.tolerance_bp, 2 * rms["noise"]):
            remedy = "Its own model misses as much, or needs more steps; calibrate that again"
            if one is check.index:
                remedy = (
                    "If the correlation was clipped, the members' smiles cannot make this one: "
                    "check the weights, or raise factor_correlation. If not, give them more steps"
                )
            warnings.append(
                f"Poor fit of {name}: the basket is {rms['model']:.0f} bp RMS from its surface, "
                f"and {misses[worst] / BP:.0f} bp at expiry "
                f"{name_expiries(one.quotes, one.quotes.expiry[worst])}, strike "
                f"{one.quotes.strike[worst]:.6g}. {remedy}."
            )
        elif rms["noise"] > one.tolerance_bp / 2:
            warnings.append(
                f"The check's own noise on {name} is {rms['noise']:.0f} bp and could hide a "
                "misfit; raise the number of checking paths."
            )
        elif missed := np.count_nonzero(one.quotes.core & ~one.resolved):
            warnings.append(
                f"Too few paths reach {missed:,} core quotes of {name}, which the errors leave "
                "out; raise the number of checking paths."
            )
    return warnings
