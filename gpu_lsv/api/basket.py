"""Several calibrated models that move together."""

from __future__ import annotations

import datetime
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Unpack

from gpu_lsv.api.basket_archive import write_basket
from gpu_lsv.api.basket_assets import BasketModel, require_assets, require_one_day
from gpu_lsv.api.basket_currencies import FlatVol, Settled, settle_currencies
from gpu_lsv.api.correlation_matrix import require_correlation
from gpu_lsv.api.index import (
    Cross,
    Index,
    SlopingCorrelation,
    clipping_warnings,
    composition_of,
    require_forwards,
    sloping,
    taken_over,
)
from gpu_lsv.api.index_fit import CorrelationFit, calibrate_basket, check_fit
from gpu_lsv.api.model import Model
from gpu_lsv.api.pricer import Pricer
from gpu_lsv.atomic import PathLike
from gpu_lsv.calibration.local_correlation_check import BasketCheck
from gpu_lsv.dates.schedule import Day, Schedule, Time
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.engine.correlation import Correlation
from gpu_lsv.engine.select import select_backend
from gpu_lsv.errors import InputError
from gpu_lsv.model.currencies import Currencies, currencies_of, require_pair
from gpu_lsv.model.local_correlation import LocalCorrelation, common_noise
from gpu_lsv.pricing import realised
from gpu_lsv.pricing.options import Running, resolve_options
from gpu_lsv.pricing.target_error import to_target


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Basket(Pricer):
    """Models that were calibrated alone, and are simulated together.

    Each asset keeps its own law in its own currency, so it reprices its surface as it does alone.

    Attributes:
        assets: each asset's `Model` by its name. Lists of weights and levels follow this order.
            One of `pairs` may be a `FlatVol`, or just its vol.
        correlation: of the spots' Brownian motions, as a matrix or one decimal for all pairs.
        factor_correlation: the same for the factors' own noise, which is the part that does not
            move with their spots. By default it is `correlation`.
        pay_in: the asset whose discount curve values the payments. It is needed if they differ.
        currency: of the payments, such as "USD". An asset in another one is a quanto.
        currencies: those of the assets that are in another, by their names.
        pairs: the assets that are exchange rates, each with its pair: "EURUSD" is USD for one EUR.
        rate: the payments' continuous zero rate as a decimal, where no model gives it.
        index: an `Index` or a `Cross`, which products may be written on and `calibrate` fits.
        local_correlation: a `SlopingCorrelation`, or the `local_correlation` of a basket that was
            calibrated, which this one then reads at the same time and moneyness.
        fit: how `calibrate` found the local correlation, if it did so for this basket.
    """

    assets: Mapping[str, Model | FlatVol | float]
    correlation: Any
    factor_correlation: Any = None
    pay_in: str | None = None
    currency: str | None = None
    currencies: Mapping[str, str] = field(default_factory=dict)
    pairs: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None
    index: Index | Cross | None = None
    local_correlation: SlopingCorrelation | LocalCorrelation | None = None
    fit: CorrelationFit | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "assets", require_assets(self.assets, self.pairs))
        names = tuple(self.assets)
        for name in ("correlation", "factor_correlation"):
            if name == "correlation" or self.factor_correlation is not None:
                matrix = require_correlation(name, getattr(self, name), names)
                object.__setattr__(self, name, matrix)
        _ = self._dynamics  # refuses the rest

    def __repr__(self) -> str:
        day = f" of {self.date}" if self.date else ""
        paid = f", paid in {self._currencies.payments}" if self._currencies else ""
        local = ", with a local correlation" * (self.local_correlation is not None)
        return f"Basket({', '.join(self.assets)}{day}{paid}{local}, to {self.horizon:.4g} years)"

    @property
    def horizon(self) -> float:
        """The last time that every asset's leverage covers, in years."""
        return self._dynamics.horizon

    @property
    def date(self) -> datetime.date | None:
        """The day of the assets' quotes, which is today for pricing. None if none gave one."""
        return next((model.date for model in self._settled.models.values() if model.date), None)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of its prices should know, beyond the warnings of each asset's model."""
        return tuple(self._dynamics.notes)

    def calibrate(
        self,
        *,
        quality: str = "standard",
        particles: int | None = None,
        seed: int = 0,
        backend: str = "auto",
        precision: str | None = None,
        threads: int | None = None,
        communicator: Any = None,
        progress: bool = False,
    ) -> Basket:
        """The same basket with a local correlation, under which it reprices its `index`.

        Args:
            quality: "draft", "standard" or "best". It sets the particles and the checking paths.
            particles: how many, in the last and largest sweep.
            seed, backend, precision, threads, communicator, progress: as in `calibrate`.
        """
        began, index = time.perf_counter(), self._require_index()
        chosen = select_backend(
            backend, precision=precision, threads=threads, communicator=communicator
        )
        local, fit = calibrate_basket(
            self._dynamics,
            index,
            chosen,
            quality=quality,
            particles=particles,
            seed=seed,
            progress=progress,
        )
        return replace(
            self, local_correlation=local, fit=replace(fit, seconds=time.perf_counter() - began)
        )

    def check(
        self,
        *,
        paths: int | None = None,
        seed: int | None = None,
        backend: str = "auto",
        precision: str | None = None,
        threads: int | None = None,
        communicator: Any = None,
        progress: bool = False,
    ) -> BasketCheck:
        """Reprice the quotes of the `index` and of its members, together on fresh paths.

        `paths`, `seed`, `backend`, `precision`, `threads`, `communicator` and `progress` are as in
        `Model.check`.
        """
        index = self._require_index()
        chosen = select_backend(
            backend, precision=precision, threads=threads, communicator=communicator
        )
        return check_fit(
            self._dynamics, index, self.fit, chosen, paths=paths, seed=seed, progress=progress
        )

    def with_check(self, check: BasketCheck) -> Basket:
        """The same calibrated basket, whose prices and file carry the warnings of its `check`."""
        if self.fit is None:
            raise InputError("The basket has not been calibrated; call calibrate first.")
        return replace(self, fit=replace(self.fit, check_warnings=check.warnings))

    def save(self, path: PathLike) -> None:
        """Write the basket and all its models to the .npz file `path`, for `load_model`."""
        write_basket(path, vars(self))

    def realised_correlation(
        self,
        *,
        expiry: Time | None = None,
        dates: Schedule = "weekly",
        date: Day | None = None,
        **running: Unpack[Running],
    ) -> realised.RealisedCorrelation:
        """The correlation of the simulated log-returns.

        It is nearer 0 than `correlation`, since the assets' vols do not move as one.

        Args:
            expiry: the returns run up to this time, in years or as a date. By default the horizon.
            dates: the schedule of the returns, as in a product.
            date: today, as in `price`.
            paths: how many to simulate, by default 16,384 and at least 2,048.
            target_error: that of each entry, as in `price`.
        """
        timeline = Timeline(self._today(date)[0], expiry=self.horizon if expiry is None else expiry)
        # The run is short, so every rank makes all of it.
        alone: Any = running | {"communicator": None}
        run = resolve_options("correlation", realised.DEFAULT_PATHS, **alone)
        times = timeline.schedule("dates", dates)
        found, warnings = to_target(
            partial(realised.realised_correlation_of, self._dynamics, timeline.expiry, times),
            lambda one: one.std_error.max(),
            run,
        )
        return replace(found, warnings=warnings)

    def _require_index(self) -> Index | Cross:
        if self.index is None:
            raise InputError(
                "The basket has no index and no cross to fit a correlation to; add a table [index] "
                "or [cross] to its file, or index= in the library."
            )
        return self.index

    @cached_property
    def _currencies(self) -> Currencies | None:
        paid = self.currency
        if paid is None and isinstance(self.index, Cross):
            paid = require_pair("The cross's pair", self.index.pair).domestic
        return currencies_of(tuple(self.assets), paid, self.currencies, self.pairs)

    @cached_property
    def _settled(self) -> Settled:
        assets = require_assets(self.assets, self.pairs)
        markets = {name: one for name, one in assets.items() if isinstance(one, Model)}
        if isinstance(model := getattr(self.index, "model", None), Model):
            markets[f"the {type(self.index).__name__.lower()}"] = model
        require_one_day(markets)
        return settle_currencies(assets, self._currencies, self.pay_in, self.rate)

    @cached_property
    def _dynamics(self) -> BasketModel:
        own = self.correlation if self.factor_correlation is None else self.factor_correlation
        (models, paid_in, warnings), given = self._settled, self.local_correlation
        notes, currencies = dict.fromkeys(warnings, 0.0), self._currencies
        joint = BasketModel(
            assets=tuple(models.values()),
            names=tuple(models),
            correlation=Correlation(spots=self.correlation, factors=own),
            paid_in=paid_in,
            currencies=currencies,
            notes=notes,
            unquoted=tuple(
                n for n, one in self.assets.items() if isinstance(one, FlatVol) and not one.spot
            ),
        )
        if self.index is None and given is None:
            return joint
        index = composition_of(self.index, models, currencies)
        if self.index is not None:
            notes |= dict.fromkeys(
                require_forwards(index, self.index.model, [*models.values()]), 0.0
            )
            joint = replace(joint, index=index)
        common_noise(self.correlation, index.members)  # refuses a matrix that leaves λ no room
        if given is None:
            notes[
                f"The correlation is constant, and has not been fitted to the {index.name}; run "
                "`gpu-lsv calibrate` on the basket, and price on what that writes."
            ] = 0.0
            return joint
        if isinstance(given, SlopingCorrelation):
            local = sloping(given, index, joint)
        elif isinstance(given, LocalCorrelation):
            local = taken_over(given, index, joint)
        else:
            raise InputError(
                f"local_correlation is {given!r}; give a SlopingCorrelation, or the "
                "local_correlation of a calibrated basket."
            )
        notes |= dict.fromkeys(clipping_warnings(local, self.correlation), 0.0)
        notes |= dict.fromkeys(self.fit.all_warnings if self.fit else (), 0.0)
        if local.horizon < joint.horizon - SAME_TIME:
            ends = f"The local correlation ends at {local.horizon:.4g} years, and is held beyond."
            notes[ends] = local.horizon
        return replace(joint, local_correlation=local)

    def _today(self, date: Day | None) -> tuple[datetime.date | None, list[str]]:
        today, notes = super()._today(date)
        undated = [n for n, one in self.assets.items() if isinstance(one, Model) and not one.date]
        if undated and self.date is not None:
            notes.append(
                f"The quotes of {', '.join(undated)} give no day, and are taken to be of "
                f"{self.date} like the others; calibrate them with --date."
            )
        return today, notes
