"""Runs the calibration of a basket's local correlation, and its check."""

from __future__ import annotations

from dataclasses import dataclass

from gpu_lsv.api.index import Cross, Index
from gpu_lsv.backends.base import Backend
from gpu_lsv.calibration.check import POOR_DRAFT_BP, POOR_FIT_BP
from gpu_lsv.calibration.correlation_pass import fit_local_correlation, members_alone, times_for
from gpu_lsv.calibration.local_correlation_check import BasketCheck, check_basket
from gpu_lsv.errors import require_choice, require_integer
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.model.currencies import require_pair
from gpu_lsv.model.local_correlation import LocalCorrelation
from gpu_lsv.pricing.options import require_paths

_FEWEST_PARTICLES = 1 << 12  # the first sweep takes a sixteenth, which is then one tile
_UNSETTLED = 0.05  # an RMS change in λ that noise does not explain at these numbers of particles
_SETTLING_PARTICLES = 1 << 17
_PARTICLES = {"draft": 1 << 16, "standard": 1 << 19, "best": 1 << 22}
"""By quality. The check takes as many paths."""


@dataclass(frozen=True, kw_only=True)
class CorrelationFit:
    """How a local correlation was calibrated, and what happened on the way."""

    quality: str
    particles: int
    steps: int
    seed: int
    backend: str
    precision: str
    ranks: int
    last_change: float
    """The RMS change in λ that the last sweep made. It is mostly the noise of the sweep before."""
    counts: dict[str, int]
    warnings: tuple[str, ...]
    check_warnings: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def all_warnings(self) -> tuple[str, ...]:
        """Those of the index's quotes, of the calibration and of its check."""
        return (*self.warnings, *self.check_warnings)

    def __str__(self) -> str:
        return (
            f"{self.particles:,} particles, {self.steps:,} steps, {self.seconds:.1f} s on "
            f"{self.backend}; the last sweep moved λ by {self.last_change:.2g}"
        )


def calibrate_basket(
    model: CalibratedModel,
    index: Index | Cross,
    backend: Backend,
    *,
    quality: str,
    particles: int | None,
    seed: int,
    progress: bool,
) -> tuple[LocalCorrelation, CorrelationFit]:
    """The local correlation of the index's members alone, and its record."""
    usual, market = _PARTICLES[require_choice("quality", quality, _PARTICLES)], index.model
    count = usual if particles is None else particles
    count = require_integer("particles", count, at_least=_FEWEST_PARTICLES)
    members = members_alone(model, _currency_of(index))
    assert model.index
    markets = [*(model.assets[number] for number in model.index.members), market]
    times = times_for(markets, min(model.horizon, market.horizon))
    fitted = fit_local_correlation(
        members, market.surface, times, backend, particles=count, seed=seed, progress=progress
    )
    reading, name = market.quotes.reading, fitted.local_correlation.index.name
    of_quotes = (*(reading.warnings if reading else ()), *market.surface.warnings)
    warnings = [f"The {name}: {warning}" for warning in of_quotes]
    if fitted.last_change > _UNSETTLED * max(_SETTLING_PARTICLES / count, 1) ** 0.5:
        warnings.append(
            f"The local correlation has not settled: the last sweep moved λ by "
            f"{fitted.last_change:.2g}. Read the check, and raise the particles."
        )
    return fitted.local_correlation, CorrelationFit(
        quality=quality,
        particles=count,
        steps=times.size - 1,
        seed=seed,
        backend=backend.name,
        precision=backend.real.name,
        ranks=backend.ranks.size,
        last_change=fitted.last_change,
        counts=fitted.counts,
        warnings=tuple(warnings),
    )


def check_fit(
    model: CalibratedModel,
    index: Index | Cross,
    fit: CorrelationFit | None,
    backend: Backend,
    *,
    paths: int | None,
    seed: int | None,
    progress: bool,
) -> BasketCheck:
    """The check, by default with the quality and the seed of the `fit`."""
    quality, own_seed = (fit.quality, fit.seed) if fit else ("standard", 0)
    return check_basket(
        model,
        index.model,
        _currency_of(index),
        backend,
        paths=require_paths(_PARTICLES[quality] if paths is None else paths),
        seed=own_seed if seed is None else seed,
        tolerance_bp=POOR_DRAFT_BP if quality == "draft" else POOR_FIT_BP,
        progress=progress,
    )


def _currency_of(index: Index | Cross) -> str | None:
    """A cross is a martingale only as seen from its own domestic currency."""
    return require_pair("pair", index.pair).domestic if isinstance(index, Cross) else None
