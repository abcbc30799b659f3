"""From --model, --params and --closes to a volatility factor."""

from __future__ import annotations

from typing import Any

from gpu_lsv.cli.parameters import parse_parameters
from gpu_lsv.dynamics.defaults import DEFAULTS, parameter_names
from gpu_lsv.dynamics.defaults import default_factor as default_factor
from gpu_lsv.dynamics.defaults import factor_for as factor_for
from gpu_lsv.errors import InputError

_SYNONYMS = {"h": "hurst", "vol_of_vol": "eta"}


def parse_params(model: str, text: str | None) -> dict[str, Any]:
    """The values in "name=value,name=value", checked against the model's parameters."""
    if model not in DEFAULTS and text is None:
        raise InputError(f"--model {model} has no default parameters; give them with --params.")
    return parse_parameters("--params", text, model, parameter_names(model), _SYNONYMS)
