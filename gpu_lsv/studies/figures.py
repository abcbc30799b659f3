"""The eight figures of the paper's Section 6, each as a PNG and a CSV."""

from __future__ import annotations

import csv
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpu_lsv.atomic import PathLike, require_writable, staged
from gpu_lsv.backends.ranks import Ranks
from gpu_lsv.engine.select import select_backend
from gpu_lsv.errors import require_integer
from gpu_lsv.studies.bands import moving_average
from gpu_lsv.studies.cases import CASES, PAYOFFS
from gpu_lsv.studies.experiments import (
    VARIATION,
    Curve,
    Measurement,
    Point,
    run_all,
)
from gpu_lsv.studies.layouts import LAYOUTS, Line
from gpu_lsv.studies.target import reference_value


@dataclass(frozen=True, kw_only=True)
class Reproduction:
    """What `reproduce` did."""

    files: tuple[Path, ...]
    backend: str
    particle_steps: int
    counts: dict[str, int]
    """Repairs in particle-steps, over all runs."""


def reproduce(
    out: PathLike,
    *,
    replications: int = 8,
    steps: int = 50,
    seed: int = 0,
    backend: str = "auto",
    precision: str | None = None,
    processes: int = 1,
    communicator: Any = None,
    progress: bool = False,
) -> Reproduction:
    """Run the paper's experiments at 1 to `steps` steps, and write all figures to `out`, or none.

    Args:
        out: The folder for a PNG and a CSV of each figure.
        replications: The independent runs at each point, at least 2.
        steps: The largest number of steps to the horizon, at least 3.
        seed: Of the random numbers.
        backend, precision: As in `simulate`.
        processes: How many share the runs. With more than one, a script needs the guard
            `if __name__ == "__main__":`.
        communicator: An mpi4py communicator, whose ranks share the runs. Rank 0 writes.
        progress: Whether to show a progress bar.
    """
    replications = require_integer("replications", replications, at_least=2)
    steps = require_integer("steps", steps, at_least=3)
    ranks = Ranks(communicator)
    chosen = select_backend(backend, precision=precision, communicator=communicator).name
    if ranks.rank == 0:
        require_writable(out)
    outcomes = run_all(
        steps,
        processes=require_integer("processes", processes, at_least=1, at_most=1024),
        ranks=ranks,
        progress=progress,
        seed=require_integer("seed", seed, at_least=0),
        replications=replications,
        backend=chosen,
        precision=precision,
    )
    counts: Counter[str] = Counter()
    for outcome in outcomes.values():
        counts.update(outcome.counts)
    return Reproduction(
        files=_write(out, outcomes, steps) if ranks.rank == 0 else (),
        backend=chosen,
        particle_steps=replications * sum(curve.particles * m for curve, m in outcomes),
        counts=dict(counts),
    )


def _write(out: PathLike, outcomes: dict[Point, Measurement], most_steps: int) -> tuple[Path, ...]:
    from gpu_lsv.report.picture import png
    from gpu_lsv.studies.pictures import lines_chart

    references = {(case, VARIATION): 0.0 for case in CASES} | {
        (case, name): reference_value(sigma, payoff).value
        for case, sigma in CASES.items()
        for name, payoff in PAYOFFS.items()
    }

    def line(curve: Curve, quantity: str, logarithmic: bool) -> Line:
        steps, reference = np.arange(1, most_steps + 1), references[curve.case, quantity]
        runs = np.array([outcomes[curve, m].values[quantity] for m in steps.tolist()]) - reference
        if logarithmic:
            steps, runs = steps[1:-1], moving_average(np.abs(runs))
        return Line(curve=curve, quantity=quantity, steps=steps, reference=reference, runs=runs)

    with staged(out) as stage:
        for layout in LAYOUTS:
            lines = [
                line(curve, quantity, layout.logarithmic)
                for quantity in layout.quantities
                for curve in layout.curves
            ]
            _write_table(stage / f"figure-{layout.name}.csv", lines)
            (stage / f"figure-{layout.name}.png").write_bytes(png(lines_chart(layout, lines)))
        return tuple(Path(out) / file.name for file in sorted(stage.iterdir()))


def _write_table(path: Path, lines: list[Line]) -> None:
    runs = [f"run_{r + 1}" for r in range(lines[0].runs.shape[1])]
    labels = [*Curve._fields, "quantity", "steps", "statistic"]
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow([*labels, "reference", "value", "low", "high", *runs])
        for line in lines:
            numbers = np.column_stack([*line.band, line.runs])
            for steps, row in zip(line.steps, numbers, strict=True):
                cells = [f"{value:.7g}" for value in (line.reference, *row)]
                table.writerow([*line.curve, line.quantity, steps, line.statistic, *cells])
