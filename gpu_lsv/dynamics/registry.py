"""The built-in factors by name. A saved model holds the name, so it never changes.

Importing this costs nothing, so the command line can list them.
"""

from importlib import import_module
from typing import Any

FACTORS = {
    "heston": "heston.Heston",
    "bergomi": "bergomi.Bergomi",
    "two-factor-bergomi": "bergomi.TwoFactorBergomi",
    "rough-bergomi": "rough.RoughBergomi",
    "guyon-lekeufack": "path_dependent.GuyonLekeufack",
    "paper": "rough.PaperFactor",
}
"""Each one's module in this folder, and its class."""


def factor_class(name: str) -> Any:
    """The class of the factor with this name."""
    module, _, own = FACTORS[name].partition(".")
    return getattr(import_module(f"gpu_lsv.dynamics.{module}"), own)
