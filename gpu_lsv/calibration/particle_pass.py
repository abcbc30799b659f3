"""The particle calibration: the leverage is found step by step while the particles advance."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.base import Backend, Run
from gpu_lsv.blas import one_blas_thread
from gpu_lsv.dynamics.by_expiry import Parameter
from gpu_lsv.dynamics.factor import Factor, plan_factor
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.collectors import VarianceBins
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.system import System
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.estimators.conditioning import Conditioning, Sampling
from gpu_lsv.leverage.estimators.kinds import is_pairwise, require_estimator
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.leverage.rules import EstimatedLeverage
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.progress import counted

CELLS = 256
"""The narrowest is a seventieth of a deviation, so a line is exact enough across each."""
KNOTS = 16
"""Of the Sobol points' bridge. They cut the noise 1.5 to 3.5 times, and more knots add nothing."""
# For each step: the tables, and on the host also the bins of the check that follows.
_TABLE_BYTES, _CHECK_BYTES = 48 * CELLS, 600 * CELLS


@dataclass(frozen=True, kw_only=True)
class Calibrated:
    """The leverage, and what happened on the way to it."""

    leverage: Leverage
    counts: dict[str, int]
    seconds: float
    rates_excess: Floats | None
    """In each step, the share of particles where the rates alone exceed the market's variance."""


class Calibration:
    """One pass over `times`, with the particles, estimator, sums and seed of `settings`.

    Bad settings are refused when it is built, before any long work. It can stop at any time of
    the grid, and another calibration can go on from there.
    """

    def __init__(
        self,
        surface: Surface,
        factor: Factor,
        times: Floats,
        backend: Backend,
        settings: Settings,
        *,
        mixing: Parameter,
        rates: Rates,
        knot_times: Floats | None = None,
    ) -> None:
        plan = plan_factor(factor, times, mixing)
        require_estimator(settings.estimator, plan.strongest_rho)
        _require_supported(rates, plan.strongest_rho, surface, settings)
        h, middles = np.diff(times), middles_of(times)
        step_variance = h * surface.local_vol_table(middles, np.zeros((h.size, 1)))[:, 0] ** 2
        total_variance = np.cumsum(step_variance)
        ends = Frames.of_variance(total_variance, drift=1)
        self._frames = Frames.of_variance(total_variance - step_variance / 2, drift=1)
        self._curves, self._count, cells = (
            surface.curves,
            settings.particles,
            Cells(CELLS, backend.xp),
        )
        run = Sampling(
            backend=backend,
            particles=settings.particles,
            times=times,
            frames=ends,
            cells=cells,
            rho=plan.rho,
            step_variance=step_variance,
            sums=settings.sums,
            tolerance=settings.tolerance,
            scale_free=True,
        )
        self._conditioning = Conditioning(settings.estimator, run)
        self.system = System(
            backend,
            times,
            [plan],
            [CELLS],
            Noise(
                seed=settings.seed,
                stream=Stream.CALIBRATION,
                knots=KNOTS,
                from_the_start=True,
                knot_times=knot_times,
            ),
            rates=rates.plans(times),
            half_step=self._conditioning.ladder is not None,
        )
        bytes_each = self.system.bytes_per_particle + self._conditioning.bytes_per_particle
        step_bytes = _TABLE_BYTES + _CHECK_BYTES * (backend.xp is np)
        backend.require_memory(settings.particles, bytes_each, fixed_bytes=step_bytes * h.size)
        self.bytes_needed = (
            settings.particles * bytes_each // backend.ranks.size + _TABLE_BYTES * h.size
        )
        """The memory that each rank takes when the particles start."""
        self._local_vol = surface.local_vol_table(middles, self._frames.positions(cells.host_nodes))
        self._bins = VarianceBins(self.system, ends, CELLS, settings.particles)
        self._started: tuple[Particles, EstimatedLeverage] | None = None
        self.step, self._seconds = 0, 0.0
        """How many steps have been taken."""

    def run(self, progress: bool = False) -> Calibrated:
        """Advance the particles to the horizon."""
        self.advance(self.system.times.size - 1, progress)
        return self.result()

    def advance(self, end: int, progress: bool = False) -> None:
        """Advance the particles to the time with the index `end`."""
        advance_together([self], [end], progress)

    def resume_from(self, other: Calibration) -> None:
        """Go on from where `other` stands. The two must differ only in what lies ahead."""
        (particles, rule), (their_particles, their_rule) = self._start(), other._start()
        particles.resume_from(their_particles)
        for name, array in (rule.carried | rule.arguments).items():
            if name in rule.carried or name == "sources":
                array[:] = (their_rule.carried | their_rule.arguments)[name]
        self.system.events[:], self.step = other.system.events, other.step

    def result(self) -> Calibrated:
        """The leverage as far as the particles have come. This waits for a device."""
        began, system, done = time.perf_counter(), self.system, slice(self.step)
        carried, times = self._start()[1].carried, system.times[: self.step + 1]
        values, middles = (
            system.backend.to_host(carried["leverage"][done]),
            middles_of(times),
        )
        leverage = Leverage(
            times=times,
            center=self._frames.center[done] + self._curves.log_pure_forward(middles),
            width=self._frames.width[done],
            values=values / np.sqrt(system.factors[0].step_unit[done])[:, None],
            local_vol=self._local_vol[done],
            floor=self._curves.floor(middles) if self._curves.has_cash_dividends else None,
        )
        counts, excess = system.counts() | self._conditioning.counts(), None
        if system.rates:
            excess = np.array(system.backend.to_host(carried["exceeded"][done]))
            counts["rates_exceed_market"] = round(float(excess.sum()) * self._count)
        seconds = self._seconds + time.perf_counter() - began
        return Calibrated(leverage=leverage, counts=counts, seconds=seconds, rates_excess=excess)

    def _start(self) -> tuple[Particles, EstimatedLeverage]:
        """The particles and their rule, which take their memory only when they are first needed."""
        if self._started is None:
            system, backend = self.system, self.system.backend
            plan, h = system.factors[0], np.diff(system.times)
            particles = Particles(system, *backend.ranks.share(self._count))
            # The estimate is carried on from the last two times to the middle of the step, by no
            # more than one step. Array code holds ξ through the step, so for it the estimate at the
            # start is the right one.
            ahead = np.append(0, np.minimum(h[1:] / 2 / h[:-1], 1))
            rule = EstimatedLeverage(
                particles,
                self._conditioning,
                self._bins,
                self._frames,
                backend.xp.asarray(np.ascontiguousarray(self._local_vol)),
                # Only the ratio to E[ξ²] is carried on, so mixing 0 is exactly local volatility.
                scale=1.0 if plan.step_mean is None else plan.step_mean**-0.5,
                ahead=ahead if plan.code is None else 0.0,
                second_order=True,
            )
            self._started = particles, rule
        return self._started


def advance_together(
    calibrations: Sequence[Calibration], ends: Sequence[int] | None = None, progress: bool = False
) -> None:
    """Advance calibrations on one backend side by side, in the launches of the longest.

    Each goes from where it stands to the time with its index in `ends`, by default its horizon,
    and gives the bits that it would give alone. They may differ in everything else.
    """
    if not calibrations:
        return
    began, backend = time.perf_counter(), calibrations[0].system.backend
    if any(one.system.backend is not backend for one in calibrations):
        raise ValueError("Calibrations that advance together must be built on one backend object.")
    if ends is None:
        ends = [one.system.times.size - 1 for one in calibrations]
    if len(waiting := [one for one in calibrations if one._started is None]) > 1:
        needed = sum(one.bytes_needed for one in waiting)
        backend.require_room(f"Calibrating {len(waiting)} at once", needed, "use fewer particles")
    runs = [
        Run(*one._start(), [one._bins], range(one.step, end))
        for one, end in zip(calibrations, ends, strict=True)
    ]
    ticks = iter(counted(max(len(run.span) for run in runs), "calibrating", progress))
    array_code = any(
        not one._conditioning.in_kernel or one.system.array_codes for one in calibrations
    )
    with one_blas_thread() if array_code else nullcontext():
        backend.run_together(runs, lambda steps: list(islice(ticks, steps)))
    next(ticks, None)
    seconds = (time.perf_counter() - began) / len(calibrations)
    for one, end in zip(calibrations, ends, strict=True):
        one.step, one._seconds = max(end, one.step), one._seconds + seconds


def _require_supported(rates: Rates, rho: float, surface: Surface, settings: Settings) -> None:
    rates.require_positive(rho)
    if not rates.moving:
        return
    if surface.curves.has_cash_dividends:
        raise InputError(
            "Stochastic rates do not work with cash dividends, whose value would move with the "
            "rates; give the dividends as proportional ones or as a yield, or leave the rates out."
        )
    if is_pairwise(settings.estimator) or settings.sums != "grid":
        raise InputError(
            "Stochastic rates need sums weighted by the discount factor, which only the bins take; "
            "use the spline or the ridge estimator, with sums 'auto' or 'grid'."
        )
