"""How well a calibrated model reprices its quotes, on fresh paths with the leverage frozen."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from html import escape

import numpy as np
from numpy.ma import MaskedArray

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.calibration.vanillas import BATCHES, Repriced, reprice
from gpu_lsv.engine.noise import Stream
from gpu_lsv.engine.timegrid import subdivide
from gpu_lsv.leverage.settings import Settings
from gpu_lsv.market.black import implied_total_vol, vega
from gpu_lsv.market.quotes import Quotes, name_expiries
from gpu_lsv.model.dynamics import Dynamics
from gpu_lsv.text_table import text_table

BP = 1e-4
POOR_FIT_BP = 10.0  # about half of a liquid index option's bid-ask spread
POOR_DRAFT_BP = 40.0  # a draft has a third of the steps and an eighth of the particles
POOR_SURFACE_BP = 25.0
_FEWEST_HITS = 20  # with fewer paying paths, a price's standard error means little
_MOST_ROWS = 14  # so that the table fits a screen


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check:
    """Implied vols of the market, the surface and the model, in decimals, one for each quote.

    A quote that too few paths reach is unresolved, and is masked in the model's arrays.
    `halved_vol` is the model's vol on other paths with every step cut in two, so its distance
    from `model_vol` shows the error of the time step.

    Attributes:
        quotes: Those that were repriced, with the market's vols.
        surface_vol: The fitted surface's.
        model_vol: The model's, on fresh paths with the leverage frozen.
        std_error: Of `model_vol`.
        halved_std_error: Of `halved_vol`.
        paths: How many gave `model_vol`.
        seconds: The time that the check took.
        counts: The repairs by kind, in particle-steps.
        warnings: What a reader of the check should know.
    """

    quotes: Quotes
    surface_vol: Floats
    model_vol: MaskedArray
    std_error: MaskedArray
    halved_vol: MaskedArray
    halved_std_error: MaskedArray
    paths: int
    seconds: float
    counts: dict[str, int]
    warnings: tuple[str, ...] = ()
    tolerance_bp: float = POOR_FIT_BP
    """The misfit that is warned of. It is wider for a draft, or for a wider `target_bp`."""

    @property
    def resolved(self) -> np.ndarray:
        """Which quotes have a model vol."""
        return ~np.ma.getmaskarray(self.model_vol)

    def rms_bp(self, rows: np.ndarray | None = None) -> dict[str, float | None]:
        """RMS errors in bp over the core quotes, or over the mask `rows`.

        "surface" is surface − market, "model" is model − surface, "total" is model − market and
        "noise" is the standard error. "halved" is model − surface with halved steps, and "shift"
        is what halving changed, with noise "shift_noise". None means that nothing is resolved.
        """
        rows = self.quotes.core if rows is None else rows
        errors = {
            "surface": self.surface_vol - self.quotes.implied_vol,
            "model": self.model_vol - self.surface_vol,
            "total": self.model_vol - self.quotes.implied_vol,
            "noise": self.std_error,
            "halved": self.halved_vol - self.surface_vol,
            "shift": self.halved_vol - self.model_vol,
            "shift_noise": np.ma.hypot(self.std_error, self.halved_std_error),
        }
        return {name: rms_bp(np.ma.compressed(error[rows])) for name, error in errors.items()}

    def table(self) -> list[list[str]]:
        """A header, a row for each expiry or run of expiries, and a row for all core quotes."""
        expiry, core = self.quotes.expiry, self.quotes.core
        expiries = np.unique(expiry)
        rows = [["expiry", "quotes", "surface-market", "model-surface", "model-market", "noise"]]
        groups = [
            (name_expiries(self.quotes, *g), core & np.isin(expiry, g))
            for g in np.array_split(expiries, min(expiries.size, _MOST_ROWS))
        ]
        for label, group in [*groups, ("all", core)]:
            rms = self.rms_bp(group)
            errors = [_show(rms[name]) for name in ("surface", "model", "total", "noise")]
            rows.append([label, str(group.sum()), *errors])
        return rows

    def notes(self) -> list[str]:
        """What the table leaves out, in sentences."""
        rms, unresolved = self.rms_bp(), np.count_nonzero(~self.resolved)
        notes = []
        if rms["shift"] is not None:
            notes.append(
                f"Halving the steps moves the model by {_show(rms['shift'])} bp (noise "
                f"{_show(rms['shift_noise'])}), to {_show(rms['halved'])} bp from the surface."
            )
        if (rows := self.quotes.has_spread & self.quotes.core & self.resolved).any():
            surface, model = (
                np.mean(self.quotes.miss(vol)[rows] == 0)
                for vol in (self.surface_vol, self.model_vol.data)
            )
            notes.append(f"Inside the bid-ask: surface {surface:.0%}, model {model:.0%}.")
        if unresolved:
            notes.append(f"Unresolved: {unresolved:,} of {len(self.quotes):,} quotes.")
        return notes

    def __repr__(self) -> str:
        return "\n".join([self._title(), text_table(self.table()), *self.notes()])

    def _repr_html_(self) -> str:
        header, *body = self.table()
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
        return (
            f"<table><caption>{self._title()}</caption><tr><th>{'</th><th>'.join(header)}</th></tr>"
            f"{rows}</table><p>{escape(' '.join([*self.notes(), *self.warnings]))}</p>"
        )

    def _title(self) -> str:
        return f"RMS error of core quotes in bp, on {self.paths:,} fresh paths"


def rms_bp(errors: Floats) -> float | None:
    """The root mean square of errors in vol, in bp, or None if there are none."""
    return float(np.sqrt(np.mean(errors**2)) / BP) if errors.size else None


def _show(bp: float | None) -> str:
    return "-" if bp is None else f"{bp:.1f}"


def run_check(
    dynamics: Dynamics,
    quotes: Quotes,
    surface_vol: Floats,
    backend: Backend,
    *,
    paths: int,
    seed: int,
    progress: bool,
    settings: Settings,
) -> Check:
    """Reprice `quotes` on `paths` paths, and on half as many with halved steps."""

    def run(parts: int, stream: Stream, label: str) -> Repriced:
        return reprice(
            dynamics,
            quotes.expiry,
            quotes.curves.log_moneyness(quotes.expiry, quotes.strike),
            subdivide(dynamics.leverage.times, parts),
            backend,
            paths=max(paths // parts, 1),
            seed=seed,
            stream=stream,
            label=label if progress else "",
        )

    began = time.perf_counter()
    plain, halved = run(1, Stream.CHECK, "checking"), run(2, Stream.HALVED_CHECK, "halving")
    (vol, error), (halved_vol, halved_error) = model_vols(quotes, plain), model_vols(quotes, halved)
    unresolved = {"unresolved_quotes": int(np.ma.count_masked(vol))}
    check = Check(
        quotes=quotes,
        surface_vol=surface_vol,
        model_vol=vol,
        std_error=error,
        halved_vol=halved_vol,
        halved_std_error=halved_error,
        paths=plain.paths,
        tolerance_bp=max(
            POOR_DRAFT_BP if settings.quality == "draft" else POOR_FIT_BP, settings.target_bp or 0
        ),
        seconds=time.perf_counter() - began,
        counts={name: n + halved.counts[name] for name, n in plain.counts.items()} | unresolved,
    )
    return replace(check, warnings=tuple(_warnings(check)))


def model_vols(quotes: Quotes, repriced: Repriced) -> tuple[MaskedArray, MaskedArray]:
    """The paths price options on the pure stock, whose time value is the spot's own."""
    curves, expiry, k = quotes.curves, quotes.expiry, quotes.log_moneyness
    batches = repriced.batches * (1 - curves.cash_share(expiry))
    price, error = batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(BATCHES)
    total_vol = implied_total_vol(k, price)
    unresolved = (repriced.hits < _FEWEST_HITS) | ~(price > 2 * error) | ~(total_vol > 0)
    total_vol = np.where(unresolved, quotes.total_vol, total_vol)
    error = np.where(unresolved, 0, error) / np.maximum(vega(k, total_vol), 1e-300)
    root_time = np.sqrt(expiry)
    return (
        MaskedArray(total_vol / root_time, unresolved.copy()),
        MaskedArray(error / root_time, unresolved.copy()),
    )


def _warnings(check: Check) -> list[str]:
    quotes, warnings = check.quotes, []
    rms = {name: value or 0.0 for name, value in check.rms_bp().items()}
    if rms["model"] > max(check.tolerance_bp, 2 * rms["noise"]):
        misses = np.abs(check.model_vol - check.surface_vol).filled(0) * quotes.core
        worst = int(misses.argmax())
        remedy = "Raise the steps per year and the particles, or use quality best"
        if rms["shift"] > max(rms["model"] / 3, 2 * rms["shift_noise"]):
            remedy = f"Halved steps move it by {rms['shift']:.0f} bp: raise the steps per year"
        warnings.append(
            f"Poor fit: the model is {rms['model']:.0f} bp RMS from the surface, and "
            f"{misses[worst] / BP:.0f} bp at expiry {name_expiries(quotes, quotes.expiry[worst])}, "
            f"strike {quotes.strike[worst]:.6g}. {remedy}. If the misfit stays, the factor is too "
            "volatile for this smile: lower the mixing, its volatility of volatility or |rho|."
        )
    elif rms["halved"] > check.tolerance_bp and rms["shift"] > 2 * rms["shift_noise"]:
        warnings.append(
            f"Poor fit: with halved steps the model is {rms['halved']:.0f} bp RMS from the "
            "surface, so another pricer would not reproduce the fit; raise the steps per year."
        )
    elif rms["noise"] > check.tolerance_bp / 2:
        warnings.append(
            f"The check's own noise is {rms['noise']:.0f} bp and could hide a misfit; raise the "
            "number of checking paths."
        )
    beyond = rms_bp(quotes.miss(check.surface_vol)[quotes.core]) or 0.0
    if beyond > POOR_SURFACE_BP:
        warnings.append(
            f"The surface is {beyond:.0f} bp RMS from the quotes, beyond any bid-ask spread, and "
            "no particle setting can mend that; look for stale quotes or a wrong forward, or lower "
            "the smoothness."
        )
    if missed := np.count_nonzero(quotes.core & ~check.resolved):
        warnings.append(
            f"Too few paths reach {missed:,} core quotes, which the errors leave out. Raise the "
            "number of checking paths; if that does not help, the calibration failed, so lower the "
            "mixing or the factor's volatility of volatility."
        )
    if not quotes.core.any():
        warnings.append(
            "No quote is within 2.5 standard deviations of its forward, so the table is empty; "
            "check the spot, and see each quote's own error."
        )
    return warnings
