"""A progress bar on standard error."""

from __future__ import annotations

from collections.abc import Iterable


def counted(total: int, label: str, show: bool) -> Iterable[int]:
    """`range(total)`, with a bar if `show` is set."""
    if not show:
        return range(total)
    from tqdm.auto import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    return tqdm(range(total), desc=label, leave=False, bar_format=layout)
