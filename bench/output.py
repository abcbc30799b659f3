"""Where the benchmarks put what they measure."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

OUT = Path(__file__).parent / "out"


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table row by row, and keep it as out/NAME.md."""
    OUT.mkdir(exist_ok=True)
    with (OUT / f"{name}.md").open("w", encoding="utf-8") as file:

        def write(cells: Sequence[object]) -> None:
            line = f"| {' | '.join(map(str, cells))} |"
            print(line, flush=True)
            print(line, file=file)

        write(header)
        write(["---"] * len(header))
        for row in rows:
            write(row)
    print()
