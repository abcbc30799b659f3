"""The autocallable note."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from gpu_lsv.arrays import Array
from gpu_lsv.dates.schedule import CONTINUOUS, Schedule, is_list, require_numbers
from gpu_lsv.errors import InputError, require_number, require_switch
from gpu_lsv.payoffs.ledger import Corridor
from gpu_lsv.payoffs.path import Path
from gpu_lsv.payoffs.underlying import COMBINATIONS
from gpu_lsv.products.product import Scheduled


@dataclass(kw_only=True)
class _Note:
    strike: Array
    corridor: Corridor | None
    alive: Array = True
    missed: Array = 0.0
    """The coupons that memory still owes."""
    observed: int = 0


@dataclass(frozen=True, kw_only=True)
class Autocallable(Scheduled):
    """A note of face 1. Barriers and `strike` are levels of the spot.

    On each of `observations` it pays `coupon` if S ≥ `coupon_barrier` (by default the autocall
    barrier), with all missed coupons if it has `memory`. It then repays 1 and ends if
    S ≥ `autocall_barrier`, which is one level or one for each date. A note that reaches expiry
    repays 1, or min(1, S / strike) if S was at or below `protection_barrier`: at "expiry", or at
    any time if `protection_monitoring` is "continuous". `strike` is the initial level by default.

    Attributes:
        coupon: a share of the face for each date, as a decimal.
    """

    TYPE = "autocallable"
    SCHEDULE = "observations"
    ENDING = "was called"
    CHOICES: ClassVar = {"protection_monitoring": ("expiry", CONTINUOUS)}

    observations: Schedule
    autocall_barrier: float | Sequence[float]
    coupon: float
    coupon_barrier: float | None = None
    memory: bool = False
    protection_barrier: float | None = None
    protection_monitoring: str = "expiry"
    strike: float | None = None

    def _check(self) -> None:
        self._check_schedule("observations", continuous=False)
        require_switch("memory", self.memory)
        if require_number("coupon", self.coupon, at_least=0) > 1:
            raise InputError(f"coupon is {self.coupon:g}; give a decimal, such as 0.02 for 2%.")
        if self.coupon_barrier is not None:
            require_number("coupon_barrier", self.coupon_barrier, at_least=0)
        for name in ("protection_barrier", "strike"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), above=0)
        if is_list(self.autocall_barrier):
            levels = require_numbers("autocall_barrier", self.autocall_barrier, above=0)
            self._set("autocall_barrier", levels)
        else:
            require_number("autocall_barrier", self.autocall_barrier, above=0)

    def _check_times(self) -> None:
        levels, dates = self.autocall_barrier, len(self._times())
        if isinstance(levels, Sequence) and len(levels) != dates:
            raise InputError(
                f"autocall_barrier has {len(levels)} levels for {dates} observations; give one "
                "level, or one for each."
            )

    def check_unknown_start(self) -> None:
        if self._is_struck_at_the_spot and self.initial is None:
            raise InputError(
                "it has observations in the past, so its strike is no longer today's spot; give "
                "strike, initial or start_date."
            )

    @property
    def _is_struck_at_the_spot(self) -> bool:
        can_lose = self.protection_barrier is not None
        return can_lose and self.strike is None and self.underlying not in COMBINATIONS

    def start(self, path: Path) -> _Note:
        watched = self.protection_barrier is not None and self.protection_monitoring == CONTINUOUS
        corridor = path.corridor(lower=self.protection_barrier) if watched else None
        strike = path.spot if self._is_struck_at_the_spot else self.strike or 1.0
        return _Note(strike=strike, corridor=corridor)

    def observe(self, note: _Note, path: Path) -> _Note:
        spot, levels = path.spot, self.autocall_barrier
        level = levels[note.observed] if isinstance(levels, Sequence) else levels
        called = spot >= level
        earned = called if self.coupon_barrier is None else spot >= self.coupon_barrier
        owed = note.missed + self.coupon
        path.pay(self._scaled(note.alive * (earned * owed + called)))
        note.alive, note.observed = ~called & note.alive, note.observed + 1
        if self.memory:
            note.missed = owed * ~earned
        return note

    def ended(self, note: _Note) -> Array:
        return note.alive == 0

    def _unit_payoff(self, note: _Note, path: Path) -> Array:
        protected = (
            note.corridor.survival if note.corridor else path.inside(self.protection_barrier)
        )
        loss = path.xp.maximum(1 - path.spot / note.strike, 0.0)
        return note.alive * (1 - (1.0 - protected) * loss)
