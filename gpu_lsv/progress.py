"""A progress bar on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterable


def counted(total: int, label: str, show: bool) -> Iterable[int]:
    """`range(total)`. With `show`, a person sees a bar, and a log file gets `label` on one line."""
    if not show:
        return range(total)
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print(label, file=sys.stderr, flush=True)
        return range(total)
    from tqdm.auto import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    return tqdm(range(total), desc=label, leave=False, bar_format=layout)
