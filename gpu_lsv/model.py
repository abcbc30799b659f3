"""The calibrated model: what a user holds, checks, prices with and saves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from gpu_lsv.arrays import Floats
from gpu_lsv.atomic import PathLike
from gpu_lsv.backends.select import select_backend
from gpu_lsv.choices import QUALITIES
from gpu_lsv.errors import require_integer
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surface import Surface
from gpu_lsv.models.factor import Factor
from gpu_lsv.particles.frozen import Dynamics
from gpu_lsv.pricing.check import Check, run_check
from gpu_lsv.pricing.quantlib import QuantLibModel, to_quantlib
from gpu_lsv.settings import Settings
from gpu_lsv.storage import read_model, write_model


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(Dynamics):
    """A calibrated LSV model, from `calibrate` or `load_model`.

    `leverage(t, spot)` is L. `quotes` are those within the horizon, and `surface_vol` is the
    surface's vol for each. `counts` tallies every repair made while fitting and calibrating.
    """

    quotes: Quotes
    surface_vol: Floats
    settings: Settings
    counts: dict[str, int]
    warnings: tuple[str, ...]
    seconds: float
    """The time that the particles took."""
    covariance_error: float | None = None
    """Of the lift of rough noise, if one was used."""
    surface: Surface | None = None
    """The surface that was calibrated to. A saved model does not keep it."""

    @property
    def horizon(self) -> float:
        """The last time that the leverage covers, in years."""
        return self.leverage.horizon

    @property
    def steps(self) -> int:
        """The number of time steps of the calibration."""
        return self.leverage.times.size - 1

    def __repr__(self) -> str:
        s = self.settings
        return (
            f"{self.factor}, mixing {self.mixing:g}\n"
            f"{s.particles:,} particles, {self.steps:,} steps to {self.horizon:.4g} years, "
            f"{self.seconds:.1f} s on {s.backend} with {s.sums} sums"
        )

    def save(self, path: PathLike) -> None:
        """Write the model to one .npz file, with no pickle. `load_model` reads it back."""
        write_model(path, self)

    def to_quantlib(self, reference_date: Any = None) -> QuantLibModel:
        """A Heston model and its leverage as QuantLib objects: (model, leverage, reference_date).

        The date defaults to QuantLib's evaluation date, which this leaves as it is.
        """
        return to_quantlib(self, reference_date)

    def check(
        self,
        *,
        paths: int | None = None,
        seed: int | None = None,
        backend: str = "auto",
        precision: str | None = None,
        threads: int | None = None,
        communicator: Any = None,
        progress: bool = False,
    ) -> Check:
        """Reprice every quote on fresh paths with the leverage frozen.

        `paths` and `seed` default to those of the calibration's quality and seed. The noise is
        independent of the calibration's for any seed.
        """
        if paths is None:
            paths = QUALITIES[self.settings.quality].check_paths
        chosen = select_backend(
            backend, precision=precision, threads=threads, communicator=communicator
        )
        return run_check(
            self,
            self.quotes,
            self.surface_vol,
            chosen,
            paths=require_integer("paths", paths, at_least=1),
            seed=self.settings.seed if seed is None else seed,
            progress=progress,
        )


def load_model(path: PathLike, *, factor: Factor | None = None) -> Model:
    """Open a saved model. A user's own factor is code, which no file holds: pass it again."""
    return Model(**read_model(path, factor))
