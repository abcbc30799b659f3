"""The built-in factors with the parameters that a user leaves out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from gpu_lsv.dynamics.bergomi import Bergomi, TwoFactorBergomi
from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.dynamics.heston_fit import fit_heston
from gpu_lsv.dynamics.lognormal import ForwardVariance
from gpu_lsv.dynamics.path_dependent import GuyonLekeufack
from gpu_lsv.dynamics.registry import factor_class
from gpu_lsv.dynamics.rough import RoughBergomi
from gpu_lsv.errors import InputError
from gpu_lsv.market.surfaces.surface import Surface

# Heston and Bergomi as Farkas, Ferrari and Ulrych fitted them to the built-in surface.
_BUILTIN_CURVE = ForwardVariance(
    expiry=np.array([0.25, 0.5, 1, 2, 3]),
    variance=np.array([0.1021, 0.1196, 0.0908, 0.0846, 0.0838]),
)
DEFAULTS: dict[str, Any] = {
    "heston": Heston(v0=0.1020, kappa=1.2484, theta=0.0988, vol_of_vol=1.1175, rho=-0.8038),
    "bergomi": Bergomi(kappa=2.4971, eta=3.6191, rho=-0.8796, forward_variance=_BUILTIN_CURVE),
    "rough-bergomi": RoughBergomi(hurst=0.1, eta=1.9, rho=-0.8, forward_variance=_BUILTIN_CURVE),
    "two-factor-bergomi": TwoFactorBergomi(
        eta=3.5,
        kappa=5.0,
        kappa2=0.3,
        weight2=0.25,
        rho=-0.7,
        rho2=-0.5,
        rho12=0.0,
        forward_variance=_BUILTIN_CURVE,
    ),
    "guyon-lekeufack": GuyonLekeufack(r20=0.12, r21=0.12),
}
"""Those that suit the built-in surface."""
_MONTH = 1 / 12


def parameter_names(model: str) -> list[str]:
    """Those of the factor with this name that are numbers."""
    return [field.name for field in fields(factor_class(model)) if field.name != "sampler"]


def default_factor(model: str, params: Mapping[str, Any]) -> BuiltinFactor:
    """The factor with `params`, and for the rest the values that suit the built-in surface."""
    if model in DEFAULTS:
        return replace(DEFAULTS[model], **params)
    try:
        return factor_class(model)(**params)
    except TypeError:
        names = ", ".join(parameter_names(model))
        raise InputError(f"--params lacks some of {names}; give them.") from None


def factor_for(
    model: str, params: Mapping[str, Any], surface: Surface
) -> tuple[BuiltinFactor, list[str]]:
    """The factor for a user's surface, and notes on the parameters that were not given."""
    factor: Any = default_factor(model, params)
    missing, notes = [name for name in parameter_names(model) if name not in params], []
    if model == "heston" and missing:
        return _fitted_heston(params, missing, surface)
    if "forward_variance" in missing:
        missing.remove("forward_variance")
        factor = replace(factor, forward_variance=_at_the_money(surface))
        notes.append("The forward variance is that of the surface at the money.")
    if activity := [name for name in ("r20", "r21") if name in missing]:
        missing = [name for name in missing if name not in activity]
        month = np.array([min(_MONTH, surface.horizon)])
        variance = float(surface._implied_vol_at(month, np.zeros(1))[0]) ** 2
        factor = replace(factor, **dict.fromkeys(activity, variance))
        notes.append(
            f"With no history of closes, the activity ({', '.join(activity)}) starts at the "
            "surface's one-month variance at the money."
        )
    if missing:
        notes.append(f"Left at their defaults, not fitted: {', '.join(missing)}.")
    return factor, notes


def _fitted_heston(
    params: Mapping[str, Any], missing: list[str], surface: Surface
) -> tuple[Heston, list[str]]:
    if any(isinstance(value, ByExpiry) for value in params.values()):
        raise InputError(
            f"--params varies by expiry, and only constant parameters can be fitted; give "
            f"{', '.join(missing)} too."
        )
    fit = fit_heston(surface, **params)
    fitted = ", ".join(f"{name}={getattr(fit.factor, name):.4g}" for name in missing)
    note = f"Fitted to the surface: {fitted}. Heston alone is {fit.rms_bp:.0f} bp RMS from it."
    return fit.factor, [note, *fit.warnings]


def _at_the_money(surface: Surface) -> ForwardVariance:
    expiry = surface.breakpoints if surface.quotes is None else np.unique(surface.quotes.expiry)
    total = surface._implied_vol_at(expiry, np.zeros(expiry.size)) ** 2 * expiry
    return ForwardVariance(
        expiry=expiry, variance=np.diff(total, prepend=0) / np.diff(expiry, prepend=0)
    )
