"""The report's tables of a model's dynamics."""

from __future__ import annotations

from typing import Protocol

from gpu_lsv.api.model import Model
from gpu_lsv.calibration.check import Check
from gpu_lsv.calibration.vix_check import VixCheck
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.pricing.smile_dynamics import smile_dynamics_of


class Tabled(Protocol):
    """A result that report.html shows as a table with notes, and report.json as figures."""

    def table(self) -> list[list[str]]: ...

    def notes(self) -> list[str]: ...

    def figures(self) -> dict[str, object]: ...


def dynamics_tables(
    model: Model, check: Check | None, vix: VixCheck | None
) -> list[tuple[str, str, Tabled]]:
    """Each with its key in report.json and its title. Only a checked model's smile is measured."""
    tables: list[tuple[str, str, Tabled]] = []
    # The paths are on the host, where a user's code for a device may not run.
    runs_here = isinstance(model.factor, BuiltinFactor) or model.settings.backend != "cuda"
    if check is not None and runs_here:
        moves = smile_dynamics_of(model, seed=model.settings.seed, threads=model.settings.threads)
        if moves.tenors:
            tables.append(("dynamics", "How the smile moves, beside local vol's", moves))
    if vix is not None:
        tables.append(("vix", f"VIX on {vix.paths:,} fresh paths", vix))
    return tables
