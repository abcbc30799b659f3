"""Fitting a factor to VIX, and checking a model against it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from gpu_lsv.api.model import Model
from gpu_lsv.calibration.vix_check import VixCheck, reprice_vix, usable_quotes
from gpu_lsv.calibration.vix_fit import Trials, VixFit, free_ranges, search
from gpu_lsv.choices import QUALITIES, TOLERANCE
from gpu_lsv.dynamics.by_expiry import ByExpiry, largest, require_parameter
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.dynamics.hull_white import HullWhite, Rates
from gpu_lsv.engine.select import host_backend
from gpu_lsv.errors import InputError, require_choice, require_integer, require_number
from gpu_lsv.leverage.settings import resolve_settings
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.pricing.options import seeds_of
from gpu_lsv.pricing.vix import STATES

_PARTICLES = {"draft": 1 << 13, "standard": 1 << 15, "best": 1 << 17}
_MANY_PARAMETERS = 8  # a factor with more takes half the particles, for about the same time
_MOST_PATHS = 1 << 22  # a regression holds 50 numbers for each
_PURPOSE = 30  # of the check's seed


def fit_vix(
    surface: Surface,
    vix: Quotes,
    factor: BuiltinFactor,
    *,
    hold: Collection[str] = (),
    mixing: float | ByExpiry = 1.0,
    hull_white: HullWhite | None = None,
    foreign_hull_white: HullWhite | None = None,
    horizon: float | None = None,
    quality: str = "standard",
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> VixFit:
    """The factor under which a model of `surface` comes closest to VIX futures and options.

    The search runs on the CPU, since its trials are too small to fill a device.

    Args:
        surface: The index's market.
        vix: Options on VIX of the same day, with each expiry's future as its forward.
        factor: Where the search starts.
        hold: The names of its parameters that stay as they are.
        horizon: In years. Quotes whose 30 days end later are left out. By default the surface's.
        quality: "draft", "standard" or "best". It sets the particles and the steps of a trial.
        mixing, hull_white, foreign_hull_white, seed, threads, progress: As in `calibrate`.
    """
    if not isinstance(surface, Surface):
        raise InputError(f"surface is {surface!r}; give a Surface, such as fit_surface(quotes).")
    reading = surface.quotes.reading if surface.quotes else None
    last = surface.horizon if horizon is None else require_number("horizon", horizon, above=0)
    quotes = usable_quotes(vix, reading.date if reading else None, last)
    free = free_ranges(factor, [hold] if isinstance(hold, str) else hold)
    if not free:
        return VixFit(factor=factor, fitted=(), trials=0, warnings=())
    if not largest(require_parameter("mixing", mixing, at_least=0, at_most=1)):
        raise InputError("mixing is 0, so the factor has no say in VIX; give a mixing above 0.")
    particles = _PARTICLES[require_choice("quality", quality, QUALITIES)]
    settings, backend = resolve_settings(
        last,
        quality=quality,
        particles=particles // 2 if len(free) > _MANY_PARAMETERS else particles,
        steps_per_year=None,
        estimator=None,
        sums="grid",
        tolerance=TOLERANCE,
        backend=host_backend("cpu").name,
        seed=seed,
        threads=threads,
    )
    rates = Rates(domestic=hull_white, foreign=foreign_hull_white)
    trials = Trials(surface, quotes, factor, settings, backend, mixing=mixing, rates=rates)
    return search(trials, factor, free, progress)


def check_vix(
    model: Model, vix: Quotes, *, paths: int = STATES, seed: int = 0, threads: int | None = None
) -> VixCheck:
    """A model's VIX futures and smiles beside the market's, on fresh paths on the CPU.

    Args:
        model: The result of `calibrate` or `load_model`, with a built-in factor.
        vix: Options on VIX of the model's day, with each expiry's future as its forward.
        paths: How many to simulate.
        seed: Of the noise. It is independent of the fit's for any seed.
        threads: As in `calibrate`.
    """
    quotes = usable_quotes(vix, model.date.isoformat() if model.date else None, model.horizon)
    found = reprice_vix(
        model,
        quotes,
        host_backend("cpu", threads=threads),
        paths=require_integer("paths", paths, at_least=1024, at_most=_MOST_PATHS),
        seed=seeds_of(require_integer("seed", seed, at_least=0), _PURPOSE, 1)[0],
    )
    return replace(found, left_out=len(vix) - len(quotes))
