"""The local volatilities and test functions of the paper's Section 6, and a bounded factor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.dynamics.factor import require_correlation
from gpu_lsv.errors import require_integer
from gpu_lsv.leverage.simulation import Sigma

Payoff = Callable[[Floats], Any]
"""A function of an array of positions at the horizon."""


def tanh_sigma(t: float, x: Floats) -> Floats:
    """σ = 3/4 + tanh(x) / 4."""
    return 0.75 + np.tanh(x) / 4


def call(x: Floats) -> Floats:
    """(e^(x − 1) − ½)⁺, which has no finite mean under an Euler scheme with a lognormal ξ."""
    with np.errstate(over="ignore"):
        return np.maximum(np.exp(x - 1) - 0.5, 0)


def put(x: Floats) -> Floats:
    """(½ − e^(x − 1))⁺, which has the call's kink and is bounded."""
    return np.maximum(0.5 - np.exp(np.minimum(x - 1, 0)), 0)


CASES: dict[str, Sigma] = {"fake-bm": 1.0, "tanh": tanh_sigma}
PAYOFFS: dict[str, Payoff] = {"cos": np.cos, "call": call, "put": put}


def derived_seed(seed: int, *labels: int) -> int:
    """A seed for one run of a study, whose noise is independent of the other runs'."""
    entropy = [require_integer("seed", seed, at_least=0), *map(int, labels)]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])


@dataclass(frozen=True, kw_only=True)
class BoundedFactor:
    """ξ = 0.6 + 0.3 tanh(2B), a `UserFactor` that meets the assumptions of the paper's theorems.

    In both of the paper's cases σ ξ / √Ψ stays above 0.15.
    """

    rho: float = -0.7
    """The correlation of B with the Brownian motion of X, from −1 to 1."""

    def __post_init__(self) -> None:
        require_correlation("rho", self.rho)

    def start(self, xp: Any, count: int) -> Array:
        """B₀ = 0 for `count` particles, as an array of the module `xp`."""
        return xp.zeros(count)

    def advance(self, xp: Any, state: Array, t: float, h: float, db: Array, extra: Array) -> Array:
        """B at `t` + `h`, in years: `state`, which is B at `t`, plus its increment `db`.

        It needs neither the array module `xp` nor the independent increment `extra`.
        """
        return state + db

    def variance(self, xp: Any, state: Array, t: float) -> Array:
        """ξ² where B is `state`, an array of the module `xp`, at any time `t`."""
        return (0.6 + 0.3 * xp.tanh(2 * state)) ** 2
