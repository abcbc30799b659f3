"""The plots of the report: each `*_chart` says what one shows, and each `plot_*` draws it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpu_lsv.api.model import Model
from gpu_lsv.arrays import Floats
from gpu_lsv.calibration.check import BP, Check
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes, name_expiries
from gpu_lsv.market.surfaces.density import densities
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.report.chart import Axis, Chart, HeatMap, Panel, Row, Series, marked_line

if TYPE_CHECKING:
    from gpu_lsv.report.figure import Figure

MOST_PANELS, _DENSITY_PANELS = 12, 4
_MARKET, _SURFACE, _MODEL, _BAND, _EDGE = "#444444", "#0072b2", "#d55e00", "#d9d9d9", "#e8308c"
_SPARSE = 12  # strikes, under which straight lines between them show as kinks
_CELLS = 240  # of a heat map, each way
_SHOWN = (-3.5, 2.5)  # a heat map's spots, in deviations from the center: the put wing is longer
_SCALED = 2.0  # deviations within which values set a heat map's colours


def plot_smiles(result: Check | Model | Surface) -> Figure:
    """Market and surface vols of `result`, and the model's for a `Check`, at up to 12 expiries."""
    quotes = result.quotes
    if quotes is None:
        raise InputError("The surface has no quotes to plot; give one from fit_surface.")
    if isinstance(result, Surface):
        return _figure(smiles_chart(quotes, result.quote_vols(), surface=result))
    if isinstance(result, Model):
        return _figure(smiles_chart(quotes, result.surface_vol, surface=result.surface))
    return _figure(smiles_chart(quotes, result.surface_vol, result.model_vol))


def plot_errors(check: Check) -> Figure:
    """The surface's and the model's misfit in a `check`, with two standard errors of noise."""
    return _figure(errors_chart(check))


def plot_leverage(model: Model) -> Figure:
    """Heat maps of a `model`'s local vol and leverage, where the spot is likely to be."""
    return _figure(Chart([leverage_row(model)]))


def plot_local_vol(surface: Surface) -> Figure:
    """A heat map of a `surface`'s local vol, and the spot's densities at up to four expiries."""
    return _figure(Chart([local_vol_row(surface), *density_rows(surface, surface.quotes)]))


def _figure(chart: Chart) -> Figure:
    from gpu_lsv.report.figure import to_matplotlib

    return to_matplotlib(chart)


def smiles_chart(
    quotes: Quotes,
    surface_vol: Floats | None,
    model_vol: Any = None,
    surface: Surface | None = None,
) -> Chart:
    """The quotes with the surface's vols at them and the model's, where those are given.

    With the `surface` itself, its line bends between sparse quotes as the surface does.
    """

    def smile(rows: NDArray[np.intp]) -> list[Series]:
        x, size, series = quotes.strike[rows], 8 if rows.size < 50 else 4, []

        def add(style: Any, vol: Any, color: str, label: str, **more: Any) -> None:
            y = _plain(100 * vol[rows])
            series.append(Series(style=style, x=x, y=y, color=color, label=label, **more))

        if quotes.bid_vol is not None and quotes.ask_vol is not None:
            add("band", quotes.bid_vol, _BAND, "bid-ask", upper=100 * quotes.ask_vol[rows])
        add("circles", quotes.implied_vol, _MARKET, "market", size=size)
        if surface is not None and rows.size < _SPARSE:
            fine = np.linspace(x[0], x[-1], 4 * _SPARSE)
            y = 100 * surface.implied_vol(quotes.expiry[rows[0]], fine)
            series.append(Series(style="line", x=fine, y=y, color=_SURFACE, label="surface"))
        elif surface_vol is not None:
            add("line", surface_vol, _SURFACE, "surface")
        if model_vol is not None:
            add("dots", model_vol, _MODEL, "model", size=size / 2)
        return series

    return _by_expiry(quotes, "implied vol (%)", smile)


def errors_chart(check: Check) -> Chart:
    """The misfits on core quotes."""
    quotes, core = check.quotes, check.quotes.core
    errors = (
        (check.surface_vol - quotes.implied_vol, _SURFACE, "surface − market"),
        (check.model_vol - check.surface_vol, _MODEL, "model − surface"),
    )

    def smile(rows: NDArray[np.intp]) -> list[Series]:
        rows = rows[core[rows]]
        x, noise = quotes.strike[rows], _plain(2 * check.std_error[rows] / BP)
        band = Series(
            style="band", x=x, y=-noise, upper=noise, color=_BAND, label="±2 standard errors"
        )
        series = [band]
        for error, color, label in errors:
            series += marked_line(
                x, _plain(error[rows] / BP), color, label, 4 if x.size < 50 else 2
            )
        return series

    return _by_expiry(quotes, "error (bp)", smile)


def leverage_row(model: Model) -> Row:
    """Heat maps of the model's own tables."""
    leverage, times = model.leverage, _cell_middles(model.horizon)
    slices, nodes = leverage.slice_at(times), leverage.log_spots

    def reader(table: Floats) -> Callable[[Floats], Floats]:
        return lambda spots: np.array(
            [
                np.interp(row, nodes[j], table[j])
                for j, row in zip(slices, np.log(spots), strict=True)
            ]
        )

    local_vol, quotes = reader(leverage.local_vol), model.quotes
    region = _Region(model.curves, times, local_vol(model.curves.forward(times)[:, None])[:, 0])
    panels = [
        region.panel("local vol (%)", 100 * local_vol(region.spots), quotes),
        region.panel("leverage", reader(leverage.values)(region.spots), quotes),
    ]
    return Row(panels=panels, columns=2, height=400)


def local_vol_row(surface: Surface) -> Row:
    """A heat map of the surface's local vol."""
    times = _cell_middles(surface.horizon)
    region = _Region(surface.curves, times, surface.local_vol_table(times, [0.0])[:, 0])
    vols = surface.local_vol_table(times, np.where(region.shown, region.x, 0))
    panel = region.panel("local vol (%)", 100 * vols, surface.quotes)
    return Row(panels=[panel], columns=1, height=400)


def density_rows(surface: Surface | None, quotes: Quotes | None) -> list[Row]:
    """The spot's density at some expiries of `quotes`, shaded beyond the quoted strikes."""
    if surface is None or quotes is None:
        return []
    expiries, panels = _spread_out(np.unique(quotes.expiry), _DENSITY_PANELS), list[Panel]()
    for expiry, spot, density in zip(expiries, *densities(surface, expiries), strict=True):
        strikes, y = quotes.strike[quotes.expiry == expiry], density / density.max()
        beyond = np.where((spot < strikes.min()) | (spot > strikes.max()), y, np.nan)
        series = [
            Series(
                style="band", x=spot, y=0 * y, upper=beyond, color="#f8c1dc", label="extrapolated"
            ),
            Series(style="line", x=spot, y=y, color=_SURFACE, label="density"),
        ]
        y_label = "" if panels else "density / its peak"
        title = f"T = {name_expiries(quotes, expiry)}"
        panels.append(Panel(title=title, x=Axis("spot"), y=Axis(y_label), series=series))
    return [Row(panels=panels, columns=len(panels), height=270)]


class _Region:
    """The cells of a heat map: `spots` of shape (times, levels), where the spot is likely to be."""

    def __init__(self, curves: Curves, times: Floats, at_the_money_vol: Floats) -> None:
        self._curves, self._horizon = curves, float(times[0] + times[-1])
        variance = np.cumsum(at_the_money_vol**2)[:, None] * self._horizon / times.size
        center, deviation, t = -variance / 2, np.sqrt(variance), times[:, None]
        ends = curves.spot_at(t, center + deviation * _SHOWN)
        self._range = float(ends.min()), float(ends.max())
        levels = np.geomspace(*self._range, 2 * _CELLS + 1)[1::2]
        self.spots = np.broadcast_to(levels, (times.size, _CELLS))
        self.x = curves.log_moneyness(t, self.spots)
        distance = (self.x - center) / deviation
        self.shown = (distance >= _SHOWN[0]) & (distance <= _SHOWN[1])
        self._central = np.abs(distance) <= _SCALED

    def panel(self, title: str, values: Floats, quotes: Quotes | None) -> Panel:
        """A heat map of `values` at `spots`, marked where the `quotes` end."""
        # Only the center sets the colours, since a wing may be ten times as high.
        low, high = np.percentile(values[self._central], [1, 99])
        heat_map = HeatMap(
            values=np.where(self.shown, values, np.nan).T, limits=(0.99 * low, 1.01 * high)
        )
        return Panel(
            title=f"pure stock's {title}" if self._curves.has_cash_dividends else title,
            x=Axis("time (years)", limits=(0.0, self._horizon)),
            y=Axis("spot", log=True, limits=self._range),
            series=[] if quotes is None else [self._last_quotes(quotes)],
            heat_map=heat_map,
        )

    def _last_quotes(self, quotes: Quotes) -> Series:
        expiries = np.unique(quotes.expiry)
        smiles = [quotes.strike[quotes.expiry == expiry] for expiry in expiries]
        strikes = np.ravel([(smile.min(), smile.max()) for smile in smiles])
        inside = (strikes >= self._range[0]) & (strikes <= self._range[1])
        x, y, label = np.repeat(expiries, 2)[inside], strikes[inside], "lowest and highest quote"
        return Series(style="dots", x=x, y=y, color=_EDGE, size=6, label=label)


def _by_expiry(
    quotes: Quotes, y_label: str, smile: Callable[[NDArray[np.intp]], list[Series]]
) -> Chart:
    """A panel for each expiry shown. `smile` gets its rows of `quotes`, by rising strike."""
    shown, panels = _spread_out(np.unique(quotes.expiry), MOST_PANELS), []
    columns = min(shown.size, 3 if shown.size in (5, 6, 9) else 4)
    for place, expiry in enumerate(shown):
        rows = np.flatnonzero(quotes.expiry == expiry)
        panels.append(
            Panel(
                title=f"T = {name_expiries(quotes, expiry)}",
                x=Axis("strike" if place >= shown.size - columns else ""),
                y=Axis("" if place % columns else y_label),
                series=smile(rows[np.argsort(quotes.strike[rows])]),
            )
        )
    height, starts = 265 if shown.size > columns else 370, range(0, shown.size, columns)
    return Chart(
        [Row(panels=panels[i : i + columns], columns=columns, height=height) for i in starts]
    )


def _spread_out(values: Floats, most: int) -> Floats:
    return values[np.unique(np.linspace(0, values.size - 1, most).round().astype(int))]


def _cell_middles(horizon: float) -> Floats:
    return horizon * (np.arange(_CELLS) + 0.5) / _CELLS


def _plain(values: Any) -> Floats:
    """With NaN where a check has masked a quote that it could not resolve."""
    return np.ma.filled(values, np.nan)
