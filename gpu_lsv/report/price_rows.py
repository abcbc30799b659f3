"""The figures of a priced trade under the names that the JSON, the CSV and the page share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gpu_lsv.payoffs.protocol import kind_of

BUDGET = (
    *("std_error", "step_error", "calibration_error", "misfit_error", "quote_error"),
    *("exercise_error", "total_error"),
)

Row = dict[str, Any]


def row_of(results: Sequence[Any]) -> Row:
    """One trade's price, Greeks and risk as plain data. The first to give a figure wins."""
    row: Row = {}
    for result in results:
        has_own = hasattr(result, "figures")
        own = (
            result.figures() if has_own else {"price": result.price, "std_error": result.std_error}
        )
        row = row | own | row
    ended = next((result.ended for result in results if result.ended), None)
    notes = {"ended": ended, "warnings": warnings_of(results)}
    return row | {key: note for key, note in notes.items() if note}


def flat_figures(row: Row) -> dict[str, float | None]:
    """The figures of a row that fit in one line of a table. An unknown error is None."""
    return {key: value for key, value in row.items() if isinstance(value, float) or key in BUDGET}


def by_expiry(row: Row) -> list[Row]:
    """A trade's vega and skew in each bucket."""
    skews = {(one.get("asset"), one["expiry"]): one for one in row.get("skew_by_expiry", ())}
    buckets = []
    for one in row.get("vega_by_expiry", ()):
        skew = skews.get((one.get("asset"), one["expiry"]))
        both = {"skew": skew["skew"], "skew_std_error": skew["std_error"]} if skew else {}
        buckets.append(one | both)
    return buckets


def by_asset(row: Row) -> list[Row]:
    """A trade's risk to each asset of a basket."""
    return [{"asset": one["asset"]} | flat_figures(one) for one in row.get("by_asset", ())]


def by_pair(row: Row) -> list[Row]:
    """A trade's sensitivity to the correlation of each pair of assets."""
    pairs = row.get("correlation_by_pair", ())
    return [{"assets": " / ".join(one["assets"])} | flat_figures(one) for one in pairs]


def listed(key: str, row: Row) -> list[Row]:
    """One of a trade's lists, such as its ladder."""
    return list(row.get(key, ()))


def names_of(products: Sequence[Any]) -> list[str]:
    """How tables name the trades."""
    return [
        f"{number} {kind_of(one)} {getattr(one, 'name', '')}".strip()
        for number, one in enumerate(products, 1)
    ]


def warnings_of(results: Sequence[Any]) -> list[str]:
    """The warnings of some results, each once."""
    return list(dict.fromkeys(warning for result in results for warning in result.warnings))
