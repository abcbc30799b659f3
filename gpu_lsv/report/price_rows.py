"""The figures of a priced trade under the names that the JSON, the CSV and the page share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

BUDGET = ("std_error", "step_error", "calibration_error", "quote_error", "total_error")
GREEKS = ("delta", "gamma", "vega")
RISKS = ("delta_sticky_strike", "delta_sticky_delta", "theta", "rho")

Row = dict[str, Any]


def row_of(results: Sequence[Any]) -> Row:
    """One trade's `Price`, `Greeks` and `Risk` as plain data. The first to give a figure wins."""
    row: Row = {}
    for result in results:
        row = row | _figures(result) | row
    return row


def flat_figures(row: Row) -> dict[str, float]:
    """The figures of a row that fit in one line of a table."""
    return {key: value for key, value in row.items() if isinstance(value, float)}


def warnings_of(results: Sequence[Any]) -> list[str]:
    """The warnings of some results, each once."""
    return list(dict.fromkeys(warning for result in results for warning in result.warnings))


def _figures(result: Any) -> Row:
    if isinstance(result.price, float):
        row = {"price": result.price}
    else:
        row = {"price": result.price.value, "std_error": result.price.std_error}
    row |= {name: error for name in BUDGET if (error := getattr(result, name, None)) is not None}
    for name in (*GREEKS, *RISKS):
        if (estimate := getattr(result, name, None)) is not None:
            row |= {name: estimate.value, f"{name}_std_error": estimate.std_error}
    if ended := getattr(result, "ended", None):
        row["ended"] = ended
    return row
