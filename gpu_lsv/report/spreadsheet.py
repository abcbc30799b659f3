"""CSV whose text a spreadsheet keeps as text."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

_FORMULA_MARKS = "=+-@＝＋－＠"
# A spreadsheet that expects another separator begins a cell after each of these.
_FORMULA_INSIDE = re.compile(rf"([,;][\s\"]*)(?=[{re.escape(_FORMULA_MARKS)}])")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CONVERTED = re.compile(
    rf"true|false|#.*|(?=.*\d)([\d\s.,:/%()$€£¥e+-]|[ap]m|{_MONTH})+", re.IGNORECASE
)
"""What a spreadsheet would turn into a number, a date, a truth value or an error."""


class Text(str):
    """Words from a user's file, such as a product's name."""


def as_text(words: str) -> str:
    """`words` on one line, behind an apostrophe if a spreadsheet would run or convert them."""
    line = "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in words)
    line = _FORMULA_INSIDE.sub(r"\1'", line)
    bare = "".join(c for c in line if unicodedata.category(c) != "Cf").strip(' "').strip()
    is_live = bare.startswith(tuple(_FORMULA_MARKS)) or _CONVERTED.fullmatch(bare[:80])
    return f"'{line}" if is_live else line


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], first: Iterable[str] = ()) -> None:
    """Write rows under the keys `first` and all their own. Cells of type `Text` are guarded."""
    header = list(dict.fromkeys(key for row in (first, *rows) for key in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(as_text, header))
    for row in rows:
        cells = (row.get(key) for key in header)
        writer.writerow(as_text(cell) if isinstance(cell, Text) else cell for cell in cells)
    text = buffer.getvalue()
    # Excel takes a file with no byte-order mark to be in the machine's old code page.
    path.write_text(text, "ascii" if text.isascii() else "utf-8-sig", "replace", newline="")
