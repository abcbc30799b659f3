"""Several calibrated models that move together."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from gpu_lsv.api.correlation import require_correlation
from gpu_lsv.api.model import Model
from gpu_lsv.api.pricer import Pricer
from gpu_lsv.backends.layout import constant
from gpu_lsv.dates.schedule import Day, Schedule, Time
from gpu_lsv.dates.timeline import Timeline
from gpu_lsv.engine.correlation import Correlation
from gpu_lsv.errors import InputError, require_choice
from gpu_lsv.market.curves import Curves
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.payoffs.underlying import performance_named
from gpu_lsv.pricing import realised
from gpu_lsv.pricing.options import Running, resolve_options

_SAME_RATE = 1e-5
"""Zero rates within a tenth of a basis point are one curve, typed to different digits."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Basket(Pricer):
    """Models that were calibrated alone, and are simulated together in one currency.

    Each asset keeps its own law, so it reprices its surface as it does alone.

    Attributes:
        assets: each asset's `Model` by its name. Lists of weights and levels follow this order.
        correlation: of the spots' Brownian motions, as a matrix or one decimal for all pairs.
        factor_correlation: the same for the factors' own noise, which is the part that does not
            move with their spots. By default it is `correlation`.
        pay_in: the asset whose discount curve values the payments. It is needed if they differ.
    """

    assets: Mapping[str, Model]
    correlation: Any
    factor_correlation: Any = None
    pay_in: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "assets", _require_assets(self.assets))
        names = tuple(self.assets)
        for field in ("correlation", "factor_correlation"):
            if field == "correlation" or self.factor_correlation is not None:
                matrix = require_correlation(field, getattr(self, field), names)
                object.__setattr__(self, field, matrix)
        _require_one_day(self.assets)
        if self.pay_in is None:
            _require_one_curve(self.assets, self.horizon)
        else:
            require_choice("pay_in", self.pay_in, names)

    def __repr__(self) -> str:
        day = f" of {self.date}" if self.date else ""
        return f"Basket({', '.join(self.assets)}{day}, to {self.horizon:.4g} years)"

    @property
    def horizon(self) -> float:
        """The last time that every asset's leverage covers, in years."""
        return min(model.horizon for model in self.assets.values())

    @property
    def date(self) -> datetime.date | None:
        """The day of the assets' quotes, which is today for pricing. None if none gave one."""
        return next((model.date for model in self.assets.values() if model.date), None)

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
        """
        timeline = Timeline(self._today(date)[0], expiry=self.horizon if expiry is None else expiry)
        paths = max(running.get("paths") or realised.DEFAULT_PATHS, realised.FEWEST_PATHS)
        # The run is short, so every rank makes all of it.
        alone: Any = running | {"paths": paths, "communicator": None}
        run = resolve_options("correlation", **alone)
        times = timeline.schedule("dates", dates)
        return realised.realised_correlation_of(self._dynamics, timeline.expiry, times, run)

    @cached_property
    def _dynamics(self) -> CalibratedModel:
        own = self.correlation if self.factor_correlation is None else self.factor_correlation
        return CalibratedModel(
            assets=tuple(self.assets.values()),
            names=tuple(self.assets),
            correlation=Correlation(spots=self.correlation, factors=own),
            paid_in=self.assets[self.pay_in or next(iter(self.assets))].curves,
        )

    def _today(self, date: Day | None) -> tuple[datetime.date | None, list[str]]:
        today, notes = super()._today(date)
        undated = [name for name, model in self.assets.items() if model.date is None]
        if undated and self.date is not None:
            notes.append(
                f"The quotes of {', '.join(undated)} give no day, and are taken to be of "
                f"{self.date} like the others; calibrate them with --date."
            )
        return today, notes


def _require_assets(assets: Any) -> dict[str, Model]:
    if not isinstance(assets, Mapping) or not assets:
        raise InputError(f'assets is {assets!r}; give models by their names, as {{"A": model}}.')
    if len(assets) > (most := constant("MOST_ASSETS")):
        raise InputError(f"The basket has {len(assets)} assets; give at most {most}.")
    for name, model in assets.items():
        if not isinstance(name, str) or not name.strip() or performance_named(name):
            raise InputError(
                f"An asset is named {name!r}; give text that is not worst-of, best-of or basket."
            )
        if not isinstance(model, Model):
            raise InputError(
                f"Asset {name} is {model!r}; give a Model from calibrate or load_model."
            )
    if moving := [name for name, one in assets.items() if one.hull_white or one.foreign_hull_white]:
        raise InputError(
            f"The models of {', '.join(moving)} have stochastic rates, and a basket has no "
            "correlation between those and its other assets; calibrate them without Hull–White."
        )
    return dict(assets)


def _require_one_day(assets: Mapping[str, Model]) -> None:
    by_day = defaultdict(list)
    for name, model in assets.items():
        if model.date is not None:
            by_day[model.date].append(name)
    if len(by_day) > 1:
        days = "; ".join(f"{', '.join(names)} of {day}" for day, names in by_day.items())
        raise InputError(f"The models are of different days ({days}); calibrate all to one day.")


def _require_one_curve(assets: Mapping[str, Model], horizon: float) -> None:
    """Log-discounts are linear between nodes, so zero rates differ most at one of those."""
    nodes = np.concatenate([model.curves.times for model in assets.values()])
    times = np.append(nodes[nodes < horizon], horizon)
    rates = np.array([_zero_rates(model.curves, times) for model in assets.values()])
    worst = int(np.ptp(rates, axis=0).argmax())
    if np.ptp(rates[:, worst]) > _SAME_RATE:
        listed = ", ".join(f"{r:.3%} for {a}" for a, r in zip(assets, rates[:, worst], strict=True))
        raise InputError(
            f"The discount curves disagree: the zero rate to {times[worst]:.4g} years is {listed}. "
            f'Name the one to pay in, as pay_in = "{next(iter(assets))}", or calibrate all with '
            "one --rate."
        )


def _zero_rates(curves: Curves, times: Any) -> Any:
    return -np.log(curves.discount(times)) / times + 0.0
