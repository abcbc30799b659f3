"""Runs the reverse sweep of one trade: trial paths first, then independent replicates."""

from __future__ import annotations

from functools import partial

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.layout import TILE
from gpu_lsv.blas import one_blas_thread
from gpu_lsv.dynamics.by_expiry import in_steps
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.system import System
from gpu_lsv.engine.timegrid import index_of
from gpu_lsv.model.dynamics import JointDynamics, frozen_system, rates_of
from gpu_lsv.payoffs.trade import Trade
from gpu_lsv.pricing.bridge import watched_barrier
from gpu_lsv.pricing.options import RunOptions, power_of_two, seeds_of
from gpu_lsv.pricing.prices import Pricing
from gpu_lsv.products import Futures
from gpu_lsv.progress import counted
from gpu_lsv.risk.adjoint.nodes import SweepMesh, block_ends, sharpened
from gpu_lsv.risk.adjoint.passes import Passes, Sums
from gpu_lsv.risk.adjoint.payoff import TapedPayoff
from gpu_lsv.risk.adjoint.reverse_steps import AssetSweep
from gpu_lsv.risk.adjoint.sensitivities import AssetSensitivities, Sensitivities
from gpu_lsv.risk.adjoint.tape import Tape, TapeProgram
from gpu_lsv.risk.adjoint.widths import barrier_widths, has_atom, kernel_widths

REPLICATES = 32
"""With so many, two standard errors cover the truth 94.6% of the time."""
_KNOTS = 16  # of the Brownian bridge, as in pricing
_ROUNDS = 4
_WIDENED_REPLICATES = 4  # run with kernels twice as wide too
# Doubling a kernel multiplies its bias by 16 where all is smooth, and by 4 at a kink.
_BIAS_GROWTH = 6.0
_TRIAL_DIVISOR, _FEWEST_TRIAL_PATHS, _MOST_TRIAL_PATHS = 32, 1 << 14, 1 << 18
_GAP_PATHS = 4096
_NOT_FINITE = "is not finite on some paths, or in a branch just beyond where that is taken"
_TRIAL_PURPOSE = 22  # sets the seeds of the trial paths apart from all others


def sweep_back(
    joint: JointDynamics, pricing: Pricing, number: int, run: RunOptions
) -> Sensitivities | str:
    """The first derivatives of `pricing`'s trade `number`, or the reason why it needs bumps.

    The reason follows the word "it".
    """
    trade, times = pricing.trades[number], pricing.grid.times
    steps, noises = max(int(index_of(times, trade.expiry)), 1), _Noises(pricing, run)
    system, _ = frozen_system(joint, times, run.backend, noises.main, keeps_last_step=True)
    if reason := pricing.grid.untraced.get(trade) or _obstacle(joint, system, trade):
        return reason
    program = pricing.grid.program(pricing.trades, joint)
    recording = program.recordings[trade]
    if recording.reads_curves and not trade.terms.is_built_in:
        return "reads rates, discounts or forwards itself"
    barrier_of = partial(watched_barrier, joint, system, closes=steps)
    with np.errstate(all="ignore"), one_blas_thread():
        payoff = TapedPayoff(program.graph, recording, barrier_of, joint.spot_correlation)
        if not payoff.is_linear_in_survivals():
            return "uses a barrier's survival otherwise than as a chance"
        tape = Tape(joint, times, steps, payoff, system)
        ends = block_ends(times[: steps + 1], payoff.dates)
        sweeps = [
            AssetSweep(tape, n, SweepMesh(asset, times[: steps + 1], ends), run.seed)
            for n, asset in enumerate(joint.assets)
        ]
        gaps, barrier_gaps = np.split(_trial_gaps(tape, noises.trials[0]), [len(payoff.gaps)])
        if has_atom(gaps):
            return "compares a value with a level that many paths are exactly at"
        passes = Passes(
            joint, tape, sweeps, np.append(kernel_widths(gaps), barrier_widths(barrier_gaps))
        )
        if not passes.fit_hedges(*noises.trials):
            return _NOT_FINITE
        draws = _draws(passes, noises, run)
        if not all(np.isfinite(part).all() for part in draws):
            return _NOT_FINITE
        assets = [_of_asset(sweep, n, draws, pricing.grid.steps) for n, sweep in enumerate(sweeps)]
    is_discounted = not isinstance(trade.product, Futures)
    return Sensitivities(
        price=draws.values[:, 0],
        times=times[: pricing.grid.steps + 1],
        assets=tuple(assets),
        discount_times=np.array(list(payoff.payments)),
        by_log_discount=draws.values[:, 1:] * is_discounted,
        paths=noises.main.replicates * noises.main.replicate_size,
        counts=passes.counts(),
    )


class _Noises:
    """That of the replicates, and two sets of trial paths that are independent of it."""

    def __init__(self, pricing: Pricing, run: RunOptions) -> None:
        times = np.concatenate([(*one.dates, one.expiry) for one in pricing.trades])
        dates = sorted(set(index_of(pricing.grid.times, times).tolist()) - {0}) or [1]

        def noise(seed: int, replicates: int, size: int) -> Noise:
            return Noise(
                seed=seed,
                stream=Stream.PRICING,
                replicates=replicates,
                replicate_size=size,
                knots=_KNOTS,
                dates=dates,
                knot_times=run.knot_times,
            )

        self.main = noise(run.seed, REPLICATES, -(-run.paths // (REPLICATES * TILE)) * TILE)
        size = power_of_two(run.paths / _TRIAL_DIVISOR)
        size = min(max(size, _FEWEST_TRIAL_PATHS), _MOST_TRIAL_PATHS)
        self.trials = [noise(seed, 1, size) for seed in seeds_of(run.seed, _TRIAL_PURPOSE, 2)]


def _obstacle(joint: JointDynamics, system: System, trade: Trade) -> str | None:
    """The sweep needs that a leverage move its own spot, and nothing else."""
    if trade.is_on_vix:
        return "is on the VIX, which comes from a regression"
    if any(plan.feedback for plan in system.factors):
        return "is under a factor that follows the spot's own returns"
    currencies, numbers = joint.currencies, range(len(joint.assets))
    is_quanto = currencies and any(currencies.conversion(number) for number in numbers)
    if is_quanto or joint.local_correlation:
        return "is in a basket whose assets drive each other, by a quanto or a local correlation"
    return None


def _trial_gaps(tape: Tape, noise: Noise) -> Floats:
    """The gap of each comparison and then of each barrier on some paths, (jumps, paths)."""
    nodes = [*tape.payoff.gaps, *tape.payoff.survivals.values()]
    if not nodes:
        return np.zeros((0, _GAP_PATHS))
    tape.use(noise)
    program, to_host = TapeProgram(tape, nodes), tape.backend.to_host
    return np.hstack([np.array(to_host(program())) for _ in tape.batches(0, _GAP_PATHS)])


def _draws(passes: Passes, noises: _Noises, run: RunOptions) -> Sums:
    """The means of each replicate, and then the bias. Ranks take the replicates in turn.

    The hedges are refined between rounds. What is approximate in the calibration's sweep acts only
    on their error, which so averages out.
    """
    ranks, size, each = run.backend.ranks, noises.main.replicate_size, REPLICATES // _ROUNDS
    share = each * size / (each * size + noises.trials[1].replicate_size)
    passes.tape.use(noises.main)
    rounds: list[Sums] = []
    for turn in counted(_ROUNDS, run.label, bool(run.label)):
        widened = 0 if turn else min(_WIDENED_REPLICATES, each) * passes.has_jumps
        own = passes.empty(each + widened)
        for k in range(ranks.rank, each, ranks.size):
            found = passes.means((turn * each + k) * size, size, widened=k < widened)
            for row, means in zip((k, each + k), found, strict=False):
                for whole, part in zip(own, means, strict=True):
                    whole[row] = part
        rounds.append(Sums._make(map(ranks.total, own)))
        residual, by_forward = (
            one[:each].mean(axis=0) for one in (rounds[-1].residual, rounds[-1].by_forward)
        )
        if np.isfinite(by_forward).all():
            passes.refine_hedges(residual, by_forward, share)

    def with_bias(first: Floats, *later: Floats) -> Floats:
        narrow, wide = first[:each], first[each:]
        bias = (wide - narrow[: len(wide)]).sum(axis=0) / max(len(wide), 1) / (_BIAS_GROWTH - 1)
        return np.concatenate([narrow, *later, [bias]])

    return Sums._make(map(with_bias, *rounds))


def _of_asset(sweep: AssetSweep, number: int, draws: Sums, book_steps: int) -> AssetSensitivities:
    asset, mesh, hedge = sweep.mesh.asset, sweep.mesh, sweep.hedge
    held = draws.hedge[:, number]
    is_local_vol = not (in_steps(asset.mixing, mesh.times).any() or rates_of(asset).moving)
    by_step = hedge.by_log_vol(draws.residual[:, number], held, is_local_vol=is_local_vol)
    first_steps = np.flatnonzero(np.diff(mesh.slices, prepend=-1))
    ends = asset.leverage.times[: first_steps.size + 1]

    # The hedge's seeds have a known mean, so they are a control variate for the trade's.
    by_forward, by_floor = draws.by_forward[:, number].copy(), draws.by_floor[:, number]
    known = np.array(list(map(hedge.chain.mean_slopes, held)))
    by_forward[:, mesh.block_ends] += known - draws.adjoints[:, number, :-1]
    pure = asset.curves.spot_map(mesh.times).pure_forward
    later = ((0, 0), (0, max(book_steps - mesh.steps, 0)))
    return AssetSensitivities(
        by_log_vol=sharpened(np.add.reduceat(by_step, first_steps, axis=1)),
        middles=middles_of(ends),
        nodes=mesh.nodes[first_steps],
        by_log_pure_forward=np.pad(by_forward, later),
        by_floor=np.pad(by_floor / pure, later),
        model_delta=draws.adjoints[:, number, -1] / pure[0],
    )
