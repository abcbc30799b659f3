"""From --model and --params to a volatility factor."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from gpu_lsv.cli.parameters import parse_parameters
from gpu_lsv.dynamics.bergomi import Bergomi, TwoFactorBergomi
from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.dynamics.heston_fit import fit_heston
from gpu_lsv.dynamics.lognormal import ForwardVariance
from gpu_lsv.dynamics.registry import factor_class
from gpu_lsv.dynamics.rough import RoughBergomi
from gpu_lsv.errors import InputError
from gpu_lsv.market.surfaces.surface import Surface

# Heston and Bergomi as Farkas, Ferrari and Ulrych fitted them to the built-in surface.
_BUILTIN_CURVE = ForwardVariance(
    expiry=np.array([0.25, 0.5, 1, 2, 3]),
    variance=np.array([0.1021, 0.1196, 0.0908, 0.0846, 0.0838]),
)
_DEFAULTS: dict[str, Any] = {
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
}
_SYNONYMS = {"h": "hurst", "vol_of_vol": "eta"}


def parse_params(model: str, text: str | None) -> dict[str, Any]:
    """The values in "name=value,name=value", checked against the model's parameters."""
    if model not in _DEFAULTS and text is None:
        raise InputError(f"--model {model} has no default parameters; give them with --params.")
    return parse_parameters("--params", text, model, _names(model), _SYNONYMS)


def _names(model: str) -> list[str]:
    return [field.name for field in fields(factor_class(model)) if field.name != "sampler"]


def default_factor(model: str, params: dict[str, Any]) -> Any:
    """The factor with `params`, and for the rest the values that suit the built-in surface."""
    if model in _DEFAULTS:
        return replace(_DEFAULTS[model], **params)
    try:
        return factor_class(model)(**params)
    except TypeError:
        raise InputError(f"--params lacks some of {', '.join(_names(model))}; give them.") from None


def factor_for(model: str, params: dict[str, Any], surface: Surface) -> tuple[Any, list[str]]:
    """The factor for a user's surface, and notes on the parameters that were not given."""
    factor = default_factor(model, params)
    missing = [name for name in vars(factor) if name not in (*params, "sampler")]
    if model == "heston":
        if not missing:
            return factor, []
        if any(isinstance(value, ByExpiry) for value in params.values()):
            raise InputError(
                f"--params varies by expiry, and only constant parameters can be fitted; give "
                f"{', '.join(missing)} too."
            )
        fit = fit_heston(surface, **params)
        fitted = ", ".join(f"{name}={getattr(fit.factor, name):.4g}" for name in missing)
        note = f"Fitted to the surface: {fitted}. Heston alone is {fit.rms_bp:.0f} bp RMS from it."
        return fit.factor, [note, *fit.warnings]
    notes = []
    if "forward_variance" in missing:
        missing.remove("forward_variance")
        factor = replace(factor, forward_variance=_at_the_money(surface))
        notes.append("The forward variance is that of the surface at the money.")
    if missing:
        notes.append(f"Left at their defaults, not fitted: {', '.join(missing)}.")
    return factor, notes


def _at_the_money(surface: Surface) -> ForwardVariance:
    expiry = surface.breakpoints if surface.quotes is None else np.unique(surface.quotes.expiry)
    total = surface._implied_vol_at(expiry, np.zeros(expiry.size)) ** 2 * expiry
    return ForwardVariance(
        expiry=expiry, variance=np.diff(total, prepend=0) / np.diff(expiry, prepend=0)
    )
