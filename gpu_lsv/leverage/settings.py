"""The settings of a calibration: checked, resolved and kept with the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gpu_lsv.backends.base import Backend
from gpu_lsv.choices import QUALITIES
from gpu_lsv.engine.select import select_backend
from gpu_lsv.errors import require_choice, require_integer, require_number
from gpu_lsv.leverage.estimators.kinds import Estimator, Spline, is_pairwise
from gpu_lsv.leverage.sums.methods import resolve_sums

FEWEST_PARTICLES = 16


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a model was calibrated, with every "auto" resolved."""

    quality: str
    particles: int
    steps_per_year: int
    """The user's own, or else the pace of the chosen steps where the problem is easy."""
    seed: int
    estimator: Estimator
    sums: str
    tolerance: float
    backend: str
    backend_reason: str
    hardware: str
    precision: str
    threads: int
    ranks: int
    target_bp: float | None = None
    """The error that the particles and the steps were chosen for, in bp of implied vol."""
    check_paths: int | None = None
    """The paths that a check needs to see that error. None leaves them to the quality."""


def resolve_settings(
    horizon: float,
    *,
    quality: str,
    particles: int | None,
    steps_per_year: int | None,
    estimator: Estimator | None,
    sums: str,
    tolerance: float,
    backend: str,
    seed: int = 0,
    **running: Any,
) -> tuple[Settings, Backend]:
    """The settings and the backend for the keywords of `calibrate`."""
    preset = QUALITIES[require_choice("quality", quality, QUALITIES)]
    particles = preset.particles(horizon) if particles is None else particles
    particles = require_integer("particles", particles, at_least=FEWEST_PARTICLES)
    steps_per_year = preset.steps_per_year if steps_per_year is None else steps_per_year
    estimator = Spline() if estimator is None else estimator
    chosen = select_backend(backend, **running)
    settings = Settings(
        quality=quality,
        particles=particles,
        steps_per_year=require_integer("steps_per_year", steps_per_year, at_least=1),
        seed=require_integer("seed", seed, at_least=0),
        estimator=estimator,
        sums=resolve_sums(sums, chosen, particles, pairwise=is_pairwise(estimator)),
        tolerance=require_number("tolerance", tolerance, above=0),
        backend=chosen.name,
        backend_reason=chosen.reason,
        hardware=chosen.hardware,
        precision=chosen.real.name,
        threads=chosen.threads,
        ranks=chosen.ranks.size,
    )
    return settings, chosen
