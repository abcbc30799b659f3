"""Tells whether a user's factor is the one that a saved model was calibrated with.

No file holds the code, so it holds what the code does: ξ² along a few fixed paths.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.known_answers import spaced
from gpu_lsv.dynamics.factor import BuiltinFactor, UserFactor, plan_factor, takes_returns
from gpu_lsv.engine.select import select_backend
from gpu_lsv.errors import InputError

_PATHS = 16
_KEPT_TIMES = 8
_VOL = 0.125  # scales the increments to returns of a usual size
_TOLERANCE = 1e-5  # other machines round differently, and any change that matters is far larger


def fingerprint(factor: Any, times: Floats) -> list[float]:
    """`rho`, and ξ² of a few paths at a few of `times`, the first and the last among them.

    For a subclass of a built-in factor, it is what the kernels are given at those times instead.
    """
    if isinstance(factor, BuiltinFactor):
        plan = plan_factor(factor, times)
        kept = np.linspace(0, times.size - 2, _KEPT_TIMES).round().astype(int)
        rows = np.asarray(plan.coefficients)[kept].ravel().tolist()
        return [plan.strongest_rho, plan.start, *plan.unit[kept].tolist(), *rows]
    try:
        return _trace(factor, times, select_backend("numpy"))
    except (TypeError, ValueError, AttributeError):  # code that runs on a device alone
        return _trace(factor, times, select_backend())


def _trace(factor: Any, times: Floats, backend: Backend) -> list[float]:
    xp, h = backend.xp, np.diff(times)
    # Uniform increments with a Brownian motion's variance serve as well as normal ones.
    increments = [
        xp.asarray(
            spaced(h.size * _PATHS, -1, 1, prime).reshape(-1, _PATHS) * np.sqrt(3 * h)[:, None]
        )
        for prime in (2, 3)
    ]
    kept = np.linspace(0, h.size, _KEPT_TIMES).round()
    state, values = factor.start(xp, _PATHS), [float(factor.rho)]
    for j, t in enumerate(times.tolist()):
        if j in kept:
            values += np.ravel(backend.to_host(factor.variance(xp, state, t))).tolist()
        if j < h.size:
            db, extra = increments[0][j], increments[1][j]
            returns = [_VOL * (db + extra)] * takes_returns(factor)
            state = factor.advance(xp, state, t, float(h[j]), db, extra, *returns)
    return np.nan_to_num(values, nan=-1.0).tolist()


def require_same_factor(
    path: object, stored: dict[str, Any], factor: Any, times: Floats
) -> list[str]:
    """Refuse a factor that is not the `stored` one. Returns a warning if that cannot be told."""
    name, given = stored.get("name"), type(factor).__name__
    remedy = "pass the factor that it was calibrated with, or calibrate again with this one"
    is_subclass = isinstance(factor, BuiltinFactor) and given == name
    if isinstance(factor, type) or not (is_subclass or isinstance(factor, UserFactor)):
        raise InputError(
            f"{path} was calibrated with a user's factor, {name}, not with {factor!r}; {remedy}."
        )
    if "fingerprint" not in stored:
        if given != name:
            raise InputError(
                f"{path} was calibrated with a user's factor, {name}, not with {given}; {remedy}."
            )
        return [
            f"The file holds only the name of its factor, {name}, so other parameters would go "
            "unnoticed; run check() once, and save the model again."
        ]
    expected, found = np.array(stored["fingerprint"], float), np.array(fingerprint(factor, times))
    if found.shape != expected.shape or not np.allclose(found, expected, rtol=_TOLERANCE, atol=0):
        what = "rho is" if found[0] != expected[0] else "variance on the same noise is"
        raise InputError(
            f"{path} was calibrated with a user's factor, {name}, and this {given}'s {what} not "
            f"the same; {remedy}."
        )
    return []
