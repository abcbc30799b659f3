"""How a table's deltas, at-the-money strikes and strangles are meant."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.readers.carry import NO_RATE
from gpu_lsv.readers.fx.delta import DeltaRule
from gpu_lsv.readers.keywords import flag
from gpu_lsv.readers.tables.headers import key_of
from gpu_lsv.readers.tables.roots import root_cells
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.readers.tables.titles import title_text

_CURRENCY = (
    "USD|EUR|JPY|GBP|CHF|AUD|NZD|CAD|SEK|NOK|DKK|CNH|CNY|HKD|SGD|KRW|TWD|INR|THB|MXN|BRL|ZAR|TRY|"
    "PLN|HUF|CZK|ILS|XAU|XAG"
)
_DATED_TENOR = 1.02  # a dated "1Y" can be a few days over a year
_LONGEST_SHORT_RUN = 2.0  # in years; runs that end by then are quoted in spot deltas throughout
_LAST_SPOT_DELTAS = (1.0, 2.0, 5.0)  # the tenors after which brokers go over to forward deltas
_CONVENTIONS_IN_WORDS = {
    "fx_delta": r"\b(forward|fwd)[ -]deltas?\b",
    "fx_premium_adjusted": r"premium[ -](adj|incl)",
    "fx_strangle": r"\bsmile[ -](strangle|butterfl|fl[yi])",
}


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """The --fx options, with their defaults filled in."""

    forward_delta_after: float  # years
    premium_adjusted: bool
    atm: str
    broker: bool

    def rule(self, curves: Curves, expiry: float) -> DeltaRule:
        """How the deltas of one expiry, in years, are quoted."""
        foreign_discount = float(curves.forward(expiry) * curves.discount(expiry)) / curves.spot
        spot_delta = expiry <= self.forward_delta_after * _DATED_TENOR
        return DeltaRule(
            scale=foreign_discount if spot_delta else 1.0, premium_adjusted=self.premium_adjusted
        )

    def atm_strike(self, curves: Curves, expiry: float, total_vol: float) -> float:
        """ln(K/F) at the money."""
        if self.atm == "delta-neutral":
            return self.rule(curves, expiry).neutral_strike(total_vol)
        return float(np.log(curves.spot / curves.forward(expiry))) if self.atm == "spot" else 0.0


def read_conventions(table: Table, last_expiry: float, *, has_strangles: bool) -> Conventions:
    """The conventions given, or the defaults. The summary states each."""
    context = table.context

    def choose(name: str, label: str, default: str) -> str:
        taken = context.assume(name, f"the convention of its {label}", default, standing="usual")
        context.details[label] = taken if context.has(name) else f"{taken} (default)"
        return str(taken)

    has_rates = context.details.get("rate") != NO_RATE
    after = (
        np.inf if choose("fx_delta", "delta", "spot" if has_rates else "forward") == "spot" else 0.0
    )
    if after and not has_rates:
        raise InputError("Spot deltas need the rates; give --rate, or --fx-delta forward.")
    if not (has_rates or context.has("fx_delta")):
        context.warnings.append(
            "With no rate, the deltas were read as forward deltas. If they are spot deltas, as is "
            "usual up to a year, give --rate."
        )
    is_long = last_expiry > _LONGEST_SHORT_RUN * _DATED_TENOR
    if after == 0:
        context.overrule("fx_forward_delta_after", "every delta is a forward delta")
    elif context.has("fx_forward_delta_after") or (is_long and not context.has("fx_delta")):
        question = "from which tenor on its deltas are forward deltas"
        switches = (tenor for tenor in _LAST_SPOT_DELTAS if tenor * _DATED_TENOR < last_expiry)
        after = context.assume("fx_forward_delta_after", question, round(last_expiry, 2), *switches)
        context.details["delta"] = f"spot up to {after:g} years, then forward"
    adjusted = context.option("fx_premium_adjusted")
    context.details["premium-adjusted"] = {None: "no (default)", False: "no", True: "yes"}[adjusted]
    # A column named atmf or ss25 says its own convention.
    keys = [key_of(name) for name in table.header]
    smile_named = any(re.fullmatch(r"ss\d+d?|\d+d?ss", key) for key in keys)
    atm = choose("fx_atm", "ATM", "forward" if "atmf" in keys else "delta-neutral")
    strangle = has_strangles and choose(
        "fx_strangle", "strangles", "smile" if smile_named else "broker"
    )
    _warn_of_other_conventions(table, keys)
    return Conventions(
        forward_delta_after=after,
        premium_adjusted=bool(adjusted),
        atm=atm,
        broker=strangle == "broker",
    )


def _warn_of_other_conventions(table: Table, keys: list[str]) -> None:
    context = table.context
    pair = currency_pair(table)
    if pair and not pair.endswith("USD") and not context.has("fx_premium_adjusted"):
        context.warnings.append(
            f"{pair} deltas are usually premium-adjusted, but were not read so. "
            "Give --fx-premium-adjusted or --no-fx-premium-adjusted."
        )
    for line in title_text(table):
        for option, words in _CONVENTIONS_IN_WORDS.items():
            if re.search(words, line, re.I) and not context.has(option):
                context.warnings.append(
                    f"The title {line.expandtabs(1)!r} was not read; give {flag(option)}."
                )
    for name, key in zip(table.header, keys, strict=True):
        named = re.search(rf"(call|put)\W*({_CURRENCY})\b", str(name), re.I)
        if named and not pair and named[1].lower() == "call":
            context.warnings.append(
                f"The column {name!r} was read as a call on the spot. If the spot is in "
                f"{named[2]}, it is the put: name the pair in a title or in a column."
            )
        if re.search(r"convention|(delta|atm|strangle)type|premium", key):
            context.warnings.append(
                f"The column {name!r} was not read. Conventions come from the --fx options."
            )


def currency_pair(table: Table) -> str:
    """The pair in a column or in the titles, such as "USDJPY", or "" if there is none."""
    pair = re.sub(r"[^A-Z]", "", (root_cells(table) or [""])[0])
    titled = re.search(rf"\b({_CURRENCY})\W?({_CURRENCY})", " ".join(title_text(table)).upper())
    return pair if len(pair) == 6 else "".join(titled.groups()) if titled else ""
