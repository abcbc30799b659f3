"""What a basket asks of its assets, and whose warnings bear on a trade."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpu_lsv.api.basket_currencies import FlatVol
from gpu_lsv.api.model import Model
from gpu_lsv.backends.layout import constant
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.errors import InputError
from gpu_lsv.model.asset import CalibratedModel
from gpu_lsv.payoffs.underlying import performance_named


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BasketModel(CalibratedModel):
    """With the basket's own warnings, and the time after which each bears on a trade."""

    notes: dict[str, float]
    unquoted: tuple[str, ...]
    """The pairs that were given no spot."""

    def warnings_for(self, expiry: float, assets: tuple[int, ...] | None = None) -> tuple[str, ...]:
        """A trade depends also on the pairs that make its assets quantos."""
        read = range(len(self.assets)) if assets is None else assets
        rates = (
            [n for one in read for n, _ in self.currencies.conversion(one)]
            if self.currencies
            else []
        )
        return (
            *super().warnings_for(expiry, tuple(dict.fromkeys([*read, *rates]))),
            *(note for note, after in self.notes.items() if expiry > after + SAME_TIME),
            *(
                f"{name} has no spot, and is taken to be 1 today; give it one."
                for name in self.unquoted
                if self.names.index(name) in read
            ),
        )


def require_assets(assets: Any, pairs: Any) -> dict[str, Model | FlatVol]:
    if not isinstance(assets, Mapping) or not assets:
        raise InputError(f'assets is {assets!r}; give models by their names, as {{"A": model}}.')
    if len(assets) > (most := constant("MOST_ASSETS")):
        raise InputError(f"The basket has {len(assets)} assets; give at most {most}.")
    checked: dict[str, Model | FlatVol] = {}
    for name, model in assets.items():
        if not isinstance(name, str) or not name.strip() or performance_named(name):
            raise InputError(
                f"An asset is named {name!r}; give text that is not worst-of, best-of or basket."
            )
        is_pair = isinstance(pairs, Mapping) and name in pairs
        checked[name] = FlatVol(vol=model) if is_pair and isinstance(model, float) else model
        if not isinstance(checked[name], (Model, FlatVol) if is_pair else Model):
            raise InputError(
                f"Asset {name} is {model!r}; give a Model from calibrate or load_model."
            )
        if is_pair and isinstance(model, Model) and not isinstance(model.factor, BuiltinFactor):
            raise InputError(
                f"The pair {name} has a factor that is array code, whose vol the quanto drift "
                "cannot read before a step; calibrate it with a built-in factor."
            )
    models = {name: one for name, one in checked.items() if isinstance(one, Model)}
    if not models:
        raise InputError(
            "Every asset is a flat vol, which has no rates or horizon; give one a model."
        )
    if moving := [name for name, one in models.items() if one.hull_white or one.foreign_hull_white]:
        raise InputError(
            f"The models of {', '.join(moving)} have stochastic rates, and a basket has no "
            "correlation between those and its other assets; calibrate them without Hull–White."
        )
    return checked


def require_one_day(assets: Mapping[str, Model]) -> None:
    by_day = defaultdict(list)
    for name, model in assets.items():
        if model.date is not None:
            by_day[model.date].append(name)
    if len(by_day) > 1:
        days = "; ".join(f"{', '.join(names)} of {day}" for day, names in by_day.items())
        raise InputError(f"The models are of different days ({days}); calibrate all to one day.")
