"""How a benchmark is run, and where it puts what it measures."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from gpu_lsv.report.chart import COLORS, Axis, Chart, Panel, marked_line
from gpu_lsv.report.picture import png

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


def draw(name: str, x_label: str, y_label: str, panels: Mapping[str, Mapping[str, Any]]) -> None:
    """Keep out/NAME.png, on logarithmic axes. `panels` holds (x, y) by title and then by label."""
    drawn = []
    for title, lines in panels.items():
        series = []
        for (label, (x, y)), color in zip(lines.items(), cycle(COLORS)):
            series += marked_line(x, y, color, label)
        axes = {"x": Axis(x_label, log=True), "y": Axis(y_label, log=True)}
        drawn.append(Panel(title=title, series=series, **axes))
    OUT.mkdir(exist_ok=True)
    (OUT / f"{name}.png").write_bytes(png(Chart.side_by_side(drawn, height=460)))


def run_sections(description: str | None, sections: Mapping[str, Callable[[], object]]) -> None:
    """Run those that the command line names, or all. One that returns a truth has a target."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    names, met = parser.parse_args().sections or list(sections), {}
    if unknown := set(names) - set(sections):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(sections)}")
    for name in names:
        print(f"## {name}\n\n{sections[name].__doc__}\n")
        if (found := sections[name]()) is not None:
            met[name] = bool(found)
    if missed := [name for name, is_met in met.items() if not is_met]:
        sys.exit(f"Missed: {', '.join(missed)}")
    if met:
        print("Every target is met.")
