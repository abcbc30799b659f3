"""Takes contracts along one batch of paths, to what each path pays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import MIRROR
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import JointDynamics
from gpu_lsv.pricing.batch import Batch
from gpu_lsv.pricing.path import Account
from gpu_lsv.pricing.payoff import Contract
from gpu_lsv.pricing.timetable import Looks, Timetable, Window


def timetable_of(
    dynamics: JointDynamics, contracts: Sequence[Contract], times: Floats, windows: Sequence[Window]
) -> Timetable:
    """The contracts' timetable, with every asset's ex-dates."""
    looks = [Looks(one.expiry, one.dates, one.every_step) for one in contracts]
    ex_dates = np.concatenate([asset.curves.ex_dates for asset in dynamics.assets])
    return Timetable(looks, times, windows, ex_dates)


def settle(contracts: Sequence[Contract], batch: Batch) -> Array:
    """The discounted payments of each antithetic pair together, with shape (contracts, pairs)."""
    timetable = batch.simulator.timetable
    accounts = {number: Account(batch, number) for number in range(len(contracts))}
    states = {
        number: _named(one, one.product.start, accounts[number].path())
        for number, one in enumerate(contracts)
        if hasattr(one.product, "start")
    }
    values = batch.xp.empty((len(contracts), batch.count // 2), dtype=np.float64)
    for j in timetable.stops:
        batch.move_to(j)
        for number in timetable.observing.get(j, ()):
            one, account = contracts[number], accounts[number]
            states[number] = _named(one, one.product.observe, states.get(number), account.path())
            account.drops_seen = batch.drops
        for number in timetable.expiring.get(j, ()):
            one, path = contracts[number], accounts[number].path()
            _named(one, path.pay, _named(one, one.product.payoff, states.pop(number, None), path))
            paid = accounts.pop(number).paid
            if getattr(paid, "ndim", 0):
                halves = paid.reshape(-1, 2, MIRROR)
                values[number] = (halves[:, 0] + halves[:, 1]).ravel()
            else:
                values[number] = 2 * paid
        if j in timetable.reading:
            for account in accounts.values():
                account.close_corridors()
    batch.finish()
    return values


def _named(contract: Contract, method: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return method(*arguments)
    except InputError as error:
        raise InputError(f"{contract.label}: {error}") from None
