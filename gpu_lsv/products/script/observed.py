"""What a script and its exercise rule read of the paths at one time."""

from __future__ import annotations

from functools import cached_property

from gpu_lsv.arrays import Array
from gpu_lsv.errors import InputError
from gpu_lsv.payoffs.graph import Quantity
from gpu_lsv.payoffs.path import Path
from gpu_lsv.payoffs.underlying import BEST, WORST
from gpu_lsv.products.script.calculator import Calculator, Value, value_of

_RANKS = ("second", "third")
_MOST_TOLD_APART = 4
"""More assets than this are known to a rule only by their rank."""


class Observed:
    """The paths at one time. Each quantity is read once, so that it is one object."""

    def __init__(
        self, path: Path, underlying: str | None, initial: dict[str | None, Value]
    ) -> None:
        self.path, self.initial, self._underlying = path, initial, underlying
        self.calculate = Calculator(path.xp)
        self.is_past = path._ledger.is_past
        """Whether the paths show a fixing, so that all that is read of them is one number."""
        self._spots: dict[str | None, Value] = {}

    def view(self, asset: str | None) -> Path:
        """The path of an asset, or with None of the trade's underlying."""
        assets = self.path.assets
        if asset is not None and asset not in assets:
            known = f"choose from {', '.join(assets)}" if assets else "write spot and initial"
            model = "the basket has no such asset" if assets else "the model has one asset"
            raise InputError(f"it reads {asset!r}, and {model}; {known}.")
        return self.path if asset is None else self.path.on(asset)

    def spot(self, asset: str | None) -> Value:
        """The level of an asset, or with None of the trade's underlying."""
        if asset not in self._spots:
            self._spots[asset] = self.read(self.view(asset).spot)
        return self._spots[asset]

    def read(self, array: Array) -> Value:
        """What the path gave."""
        return float(array[0]) if self.is_past else value_of(array)

    def features(self, named: tuple[str, ...]) -> dict[str, Value]:
        """What the value of going on may depend on, apart from the script's own state.

        `named` are the assets that the script reads by name.
        """
        path, found = self.path, dict[str, Value]()
        if self._underlying is not None or not path.assets:
            found["spot"] = self.spot(None)
        found |= {f"spot of {asset}": self.spot(asset) for asset in named}
        if self.is_past:  # theta shows the trade an unmoved spot for a day, with no factor
            return found
        if "spot" in found:
            found |= self._parts
        for asset in named:
            found[f"vol of {asset}"] = self._vol(value_of(path.on(asset).variance))
        return found | {"short rate": value_of(path.short_rate)}

    def _vol(self, variance: Value) -> Value:
        """It is less skewed than the variance, which suits a polynomial."""
        return self.calculate("sqrt", self.calculate("max", variance, 0.0))

    @cached_property
    def _parts(self) -> dict[str, Value]:
        """The vol that matters to the underlying, and the performances that it is made of."""
        calculate, underlying = self.calculate, self.path._underlying
        future = self.path._ledger.future()
        variances = [value_of(future.read(Quantity.VARIANCE, n)) for n in underlying.assets]
        own = [value_of(one) for one in underlying.terms(future.spot)]
        if underlying.kind not in (WORST, BEST):
            some = {f"performance {n}": one for n, one in enumerate(own[:2])}
            return {"vol": self._vol(calculate.total(variances))} | some
        first, later = ("min", "max") if underlying.kind == WORST else ("max", "min")
        ranked: list[Value] = []
        for one in own:  # insertion, which needs no branch
            for place, held in enumerate(ranked):
                ranked[place], one = calculate(first, held, one), calculate(later, held, one)
            ranked = [*ranked, one][: len(_RANKS) + 1]
        variance = variances[0]
        for one, its_variance in zip(own[1:], variances[1:], strict=True):
            variance = calculate("where", calculate("==", one, ranked[0]), its_variance, variance)
        runners_up = list(zip(_RANKS, ranked[1:], strict=False))
        found = dict(runners_up[:1]) | {"vol": self._vol(variance)}
        if len(own) > _MOST_TOLD_APART:
            return found | dict(runners_up[1:])
        # The assets differ, so it matters which is where. One that is far from being the worst
        # counts for little, as its reciprocal does.
        apart = own if underlying.kind == BEST else [calculate("/", 1.0, one) for one in own]
        return found | {f"performance {n}": one for n, one in enumerate(apart)}
