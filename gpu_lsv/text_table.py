"""The one way in which a table is printed, and a number in it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import zip_longest

_LEAST_WRITTEN_OUT = 1e-12  # no reader counts more zeros
_LARGEST_WRITTEN_OUT = 1e15  # float64 holds every whole number up to about here


def text_table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Rows of cells in aligned columns: the first `left` flush left, and the rest flush right.

    A row may stop short of the last columns.
    """
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    lines = (
        "  ".join(
            cell.ljust(widths[column]) if column < left else cell.rjust(widths[column])
            for column, cell in enumerate(row)
        )
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def rounded(number: float, digits: int) -> str:
    """To so many significant digits. Cash is written out, as 1,250,000 and not 1.25e+06."""
    text = f"{number:.{digits}g}"
    return f"{float(text):,.0f}" if "e+" in text and abs(number) < _LARGEST_WRITTEN_OUT else text


def without_noise(
    value: float, error: float, *, with_error: bool = True, finest: float = 0, most_digits: int = 5
) -> str:
    """The value down to the first digit of its error or of `finest`, as in "-0.342 ± 0.004"."""
    least = max(error, abs(value) * 10.0**-most_digits, finest)
    if not (value or error):
        return "0"
    if not (_LEAST_WRITTEN_OUT < least < _LARGEST_WRITTEN_OUT and math.isfinite(value)):
        return f"{value:.2g} ± {error:.1g}" if with_error else f"{value:.2g}"
    place = -math.floor(math.log10(float(f"{least:.0e}")))
    shown, noise = (f"{round(x, place) + 0.0:,.{max(place, 0)}f}" for x in (value, least))
    return f"{shown} ± {noise}" if with_error and error > least / 2 else shown
