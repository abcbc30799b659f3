"""Static arbitrage among quotes."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Arbitrage:
    """A quote that conflicts with its neighbours."""

    kind: str
    expiry: float
    strike: float
