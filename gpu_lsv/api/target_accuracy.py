"""Particles and steps for an error that the user names: calibrate, check, and refine if need be."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from gpu_lsv.api.model import Model
from gpu_lsv.errors import InputError, require_number
from gpu_lsv.leverage.settings import Settings

MOST_WORK = 4e10
"""Particle-steps in one calibration: minutes on a few cores."""
_LOOSEST_BP = 1000.0
# What leaves an index surface under Heston within 2 bp of the model, with a margin.
_REFERENCE_BP, _REFERENCE_PARTICLES, _REFERENCE_STEPS_PER_YEAR = 2.0, 1 << 19, 110
_STEP_ORDER = 1.7  # as measured where the leverage is steep; it is 2 elsewhere
_FEWEST_PARTICLES, _FEWEST_STEPS_PER_YEAR = 1 << 14, 12
_FEWEST_PATHS = 1 << 16  # fewer would not reach every core quote
_MOST_PATHS_A_PARTICLE = 32  # beyond which the check would cost far more than it can tell
# A tighter target is first tried at this, which costs little and shows whether it is hopeless.
_FIRST_TRY_BP = 6.0
# As shares of the target. The margin lets a check on other paths find the target met as well.
_ACCEPTED, _CHECK_NOISE = 0.7, 0.4
_MOST_TRIES = 7


class _Try(NamedTuple):
    model: Model
    measured: float
    """Model − surface in bp, with the check's noise in it."""
    noise: float
    paths: int

    @property
    def error(self) -> float:
        """Model − surface in bp, net of that noise."""
        return math.sqrt(max(self.measured**2 - self.noise**2, 0))

    @property
    def work(self) -> int:
        """The particle-steps of its calibration."""
        return self.model.settings.particles * self.model.steps

    def meets(self, target_bp: float) -> bool:
        """Whether the target is met even with the noise, and by a margin without it."""
        return self.measured <= target_bp and self.error <= _ACCEPTED * target_bp

    def paths_for(self, target_bp: float) -> int:
        """How many paths a check needs to tell whether a target is met."""
        paths = self.paths * (self.noise / (_CHECK_NOISE * target_bp)) ** 2
        return max(
            round(min(paths, _MOST_PATHS_A_PARTICLE * self.model.settings.particles)), _FEWEST_PATHS
        )


def require_target(target_bp: object, particles: object, steps_per_year: object) -> float:
    """Return `target_bp` if it is an error, and is left to choose the other two."""
    target = require_number("target_bp", target_bp, above=0, at_most=_LOOSEST_BP)
    for name, given in (("particles", particles), ("steps_per_year", steps_per_year)):
        if given is not None:
            raise InputError(
                f"target_bp is {target:g} and {name} is {given}, but the target chooses the "
                "particles and the steps; leave one of the two out."
            )
    return target


def reach_target(
    target_bp: float, settings: Settings, calibrate: Callable[[Settings], Model], **running: Any
) -> Model:
    """A model that is within `target_bp` of its surface, or the best found, with a warning.

    `calibrate` makes a model with some settings, and `running` are keywords of `Model.check`.
    """
    began, tries = time.perf_counter(), list[_Try]()
    aim, paths = _FIRST_TRY_BP if target_bp < _FIRST_TRY_BP / 2 else target_bp, _FEWEST_PATHS
    while True:
        model = calibrate(_settings_for(settings, aim))
        latest = _checked(model, paths, running)
        if aim <= target_bp and latest.error < target_bp and not latest.meets(target_bp):
            # The check's own noise may be all that stands in the way.
            more = latest.paths_for(target_bp)
            latest = _checked(model, more, running) if more > latest.paths else latest
        tries.append(latest)
        if latest.meets(target_bp):
            return _finished(latest, target_bp, began, ())

        if len(tries) == 1:
            _refuse_too_tight(model, target_bp)
        aim = _next_aim(aim, latest, target_bp)
        paths = latest.paths_for(max(aim, target_bp, latest.error / 2))
        if reason := _reason_to_stop(tries, target_bp, _work(model, aim)):
            best = min(tries, key=lambda one: one.measured)
            warning = (
                f"The target of {target_bp:g} bp is out of reach: the model is {best.measured:.1f} "
                f"bp RMS from the surface (noise {best.noise:.1f}), {reason}"
            )
            return _finished(best, target_bp, began, (warning,) * (best.measured > target_bp))


def _settings_for(settings: Settings, aim: float) -> Settings:
    """The settings for an error of `aim` bp on a typical problem."""
    tighter = _REFERENCE_BP / aim
    blocks = math.ceil(_REFERENCE_PARTICLES * tighter**2 / _FEWEST_PARTICLES)
    steps_per_year = round(_REFERENCE_STEPS_PER_YEAR * tighter ** (1 / _STEP_ORDER))
    return replace(
        settings,
        particles=blocks * _FEWEST_PARTICLES,
        steps_per_year=max(steps_per_year, _FEWEST_STEPS_PER_YEAR),
    )


def _work(model: Model, aim: float) -> float:
    """The particle-steps that this problem takes at another `aim`."""
    planned = _settings_for(model.settings, aim)
    return planned.particles * model.steps * planned.steps_per_year / model.settings.steps_per_year


def _checked(model: Model, paths: int, running: dict[str, Any]) -> _Try:
    # Under another seed, so that the user's own check is not the one that the model was picked by.
    check = model.check(paths=paths, seed=model.settings.seed ^ 1, **running)
    rms = check.rms_bp()
    if rms["model"] is None or rms["noise"] is None:
        raise InputError(
            "target_bp needs a quote within 2.5 standard deviations of its forward that the model "
            "reprices, and there is none; check the spot, or lower the mixing."
        )
    return _Try(model, rms["model"], rms["noise"], check.paths)


def _next_aim(aim: float, latest: _Try, target_bp: float) -> float:
    """Aim lower by as much as the last try missed its own aim, and slowly if that was by much."""
    miss = max(latest.error / (_ACCEPTED * aim), 1)
    return min(max(target_bp / miss, aim / (8 if miss < 2 else 2)), aim / 1.4)


def _refuse_too_tight(model: Model, target_bp: float) -> None:
    # Far tighter than any target in reach, so the work is too much there and still a finite number.
    work = _work(model, aim := max(target_bp, 1e-6))
    if work > MOST_WORK:
        tightest = aim * (work / MOST_WORK) ** (1 / (2 + 1 / _STEP_ORDER))
        raise InputError(
            f"target_bp is {target_bp:g}, which is out of reach: the noise falls only with the "
            f"root of the particles, so it takes {work:.0e} particle-steps or more, and the most "
            f"is {MOST_WORK:.0e}. Give {1.05 * tightest:.2g} or more, or set the particles and "
            "steps_per_year yourself."
        )


def _reason_to_stop(tries: list[_Try], target_bp: float, next_work: float) -> str:
    """The end of a sentence that says why to try no more, or nothing."""
    latest = tries[-1]
    if len(tries) > 1 and latest.error > 2 * max(latest.noise, target_bp):
        before = tries[-2]
        # The error falls like a power of the work. Would it reach the target by the most work?
        tries_left = math.log(MOST_WORK / latest.work) / math.log(latest.work / before.work + 0.01)
        if latest.error * min(latest.error / before.measured, 1) ** tries_left > target_bp:
            return (
                "and more particles and steps hardly bring it closer. The factor or a rate is too "
                "volatile for this smile: lower the mixing, the volatility of volatility or |rho|."
            )
    if next_work > MOST_WORK or len(tries) == _MOST_TRIES:
        return (
            f"and the next try would take {next_work:.0e} particle-steps. Raise the target, "
            "shorten the horizon, or set the particles and steps_per_year yourself."
        )
    return ""


def _finished(chosen: _Try, target_bp: float, began: float, warnings: tuple[str, ...]) -> Model:
    model, paths = chosen.model, chosen.paths_for(max(target_bp, chosen.error))
    return replace(
        model,
        settings=replace(model.settings, target_bp=target_bp, check_paths=paths),
        warnings=(*model.warnings, *warnings),
        seconds=time.perf_counter() - began,
    )
