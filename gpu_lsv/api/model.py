"""The calibrated model: what a user holds, checks, prices with and saves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack, overload

from numpy.typing import ArrayLike

from gpu_lsv.api.storage import read_model, write_model
from gpu_lsv.arrays import Floats
from gpu_lsv.atomic import PathLike
from gpu_lsv.backends.select import select_backend
from gpu_lsv.choices import MOST_PATHS, QUALITIES
from gpu_lsv.dynamics.factor import Factor
from gpu_lsv.errors import require_integer
from gpu_lsv.leverage.frozen import Dynamics
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.pricing.check import Check, run_check
from gpu_lsv.pricing.forward_smile import ForwardSmile, forward_smile_of
from gpu_lsv.pricing.greeks import Greeks, greeks_of
from gpu_lsv.pricing.options import Running, resolve_options
from gpu_lsv.pricing.payoff import Payoff
from gpu_lsv.pricing.prices import Price, price_products
from gpu_lsv.pricing.quantlib import QuantLibModel, to_quantlib
from gpu_lsv.pricing.schedule import CONTINUOUS, Schedule, is_list
from gpu_lsv.pricing.stored_paths import Paths, store_paths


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
            paths=require_integer("paths", paths, at_least=1, at_most=MOST_PATHS),
            seed=self.settings.seed if seed is None else seed,
            progress=progress,
        )

    @overload
    def price(self, products: Payoff, **running: Unpack[Running]) -> Price: ...
    @overload
    def price(self, products: Sequence[Payoff], **running: Unpack[Running]) -> list[Price]: ...
    def price(self, products: Any, **running: Unpack[Running]) -> Price | list[Price]:
        """Today's value of a product, or of each in a list, on fresh paths in one pass.

        The keywords are `paths` (4,194,304), `seed` (0), `substeps` (1), which cuts every step
        into that many, and `backend`, `precision`, `threads`, `communicator` and `progress` as in
        `calibrate`. The noise is independent of the calibration's for any seed.
        """
        prices = price_products(self, products, resolve_options("pricing", **running))
        return prices if is_list(products) else prices[0]

    def greeks(
        self,
        products: Payoff | Sequence[Payoff],
        *,
        vega: bool = True,
        spot_bump: float | None = None,
        vol_shift: float | None = None,
        **running: Unpack[Running],
    ) -> Greeks | list[Greeks]:
        """Delta and gamma with L(t, S) held fixed, and vega for a parallel shift of implied vols.

        Vega recalibrates the leverage, with the factor unchanged. `spot_bump` is a share of the
        spot and `vol_shift` a decimal; both are chosen if left out. The rest is as in `price`.
        """
        run = resolve_options("greeks", **running)
        greeks = greeks_of(
            self,
            self.settings,
            products,
            run,
            vega=vega,
            spot_bump=spot_bump,
            vol_shift=vol_shift,
        )
        return greeks if is_list(products) else greeks[0]

    def forward_smile(
        self,
        *,
        reset: float,
        expiry: float,
        moneyness: ArrayLike | None = None,
        **running: Unpack[Running],
    ) -> ForwardSmile:
        """The implied vols of options on S(expiry) − moneyness · S(reset).

        `moneyness` defaults to nine values within two deviations. The rest is as in `price`.
        """
        run = resolve_options("pricing", **running)
        return forward_smile_of(self, reset, expiry, moneyness, run)

    def paths(self, count: int, *, dates: Schedule = CONTINUOUS, **running: Any) -> Paths:
        """`count` independent paths of the spot and of ξ², at `dates` or else at every step.

        The other keywords are those of `price`, but for `paths`.
        """
        return store_paths(self, dates, resolve_options("simulating", paths=count, **running))


def load_model(path: PathLike, *, factor: Factor | None = None) -> Model:
    """Open a saved model. A user's own factor is code, which no file holds: pass it again."""
    return Model(**read_model(path, factor))
