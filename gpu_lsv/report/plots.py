"""The plots of the report. Each function returns a Matplotlib figure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_lsv.api.model import Model
from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.pricing.check import BP, Check

if TYPE_CHECKING:
    from gpu_lsv.report.figure import Figure

MOST_PANELS = 12
_MARKET, _SURFACE, _MODEL = "#444444", "#0072b2", "#d55e00"
_WIDTH = 10.5


def plot_smiles(result: Check | Model | Surface) -> Figure:
    """Market and surface vols, and the model's for a `Check`, at up to 12 expiries."""
    quotes = result.quotes
    if quotes is None:
        raise InputError("The surface has no quotes to plot; give one from fit_surface.")
    if isinstance(result, Surface):
        return smiles(quotes, result.quote_vols())
    return smiles(quotes, result.surface_vol, getattr(result, "model_vol", None))


def smiles(quotes: Quotes, surface_vol: Floats, model_vol: Any = None) -> Figure:
    """`plot_smiles` from the vols themselves."""
    figure, panels = _panels(quotes, "implied vol (%)")
    for axes, rows in panels:
        strike, size = quotes.strike[rows], 5 if rows.size < 50 else 2.5
        if quotes.bid_vol is not None and quotes.ask_vol is not None:
            band = 100 * quotes.bid_vol[rows], 100 * quotes.ask_vol[rows]
            axes.fill_between(strike, *band, color="0.85", label="bid-ask")
        market = 100 * quotes.implied_vol[rows]
        axes.plot(strike, market, "o", ms=size, mfc="none", mew=0.7, color=_MARKET, label="market")
        axes.plot(strike, 100 * surface_vol[rows], lw=1.2, color=_SURFACE, label="surface")
        if model_vol is not None:
            axes.plot(strike, 100 * model_vol[rows], ".", ms=size * 0.8, c=_MODEL, label="model")
    return _with_legend(figure)


def plot_errors(check: Check) -> Figure:
    """The surface's and the model's misfit on core quotes, with two standard errors of noise."""
    quotes = check.quotes
    figure, panels = _panels(quotes, "error (bp)")
    for axes, smile in panels:
        rows = smile[quotes.core[smile]]
        strike, noise = quotes.strike[rows], 2 * check.std_error[rows] / BP
        axes.fill_between(strike, -noise, noise, color="0.85", label="±2 standard errors")
        surface = (check.surface_vol - quotes.implied_vol)[rows] / BP
        axes.plot(strike, surface, ".-", ms=3, lw=0.8, color=_SURFACE, label="surface − market")
        model = (check.model_vol - check.surface_vol)[rows] / BP
        axes.plot(strike, model, ".-", ms=3, lw=1.2, color=_MODEL, label="model − surface")
    return _with_legend(figure)


def plot_leverage(model: Model) -> Figure:
    """Heat maps of the local vol and of the leverage, where the spot is likely to be."""
    leverage, figure = model.leverage, _figure(3.8)
    nodes, middle = leverage.log_spots, leverage.values.shape[1] // 2
    log_spot, likely = _likely(leverage.center, leverage.width / 2)
    maps = {"local vol (%)": 100 * leverage.local_vol, "leverage": leverage.values}
    for axes, (title, table) in zip(figure.subplots(1, 2), maps.items(), strict=True):
        values = [np.interp(log_spot, x, row) for x, row in zip(nodes, table, strict=True)]
        _heat_map(axes, title, leverage.times, log_spot, np.ma.masked_where(~likely, values))
        axes.plot(leverage.times[1:], np.exp(nodes[:, middle]), ":", color="white", lw=0.8)
    return figure


def plot_local_vol(surface: Surface) -> Figure:
    """A heat map of the local vol, where the spot is likely to be."""
    times, figure = surface.horizon * np.linspace(0, 1, 201), _figure(3.8)
    middles = ((times[1:] + times[:-1]) / 2).tolist()
    log_forward = np.log(surface.curves.forward(middles))
    variance = np.cumsum([surface.local_vol_at(t, np.zeros(1))[0] ** 2 for t in middles]) * times[1]
    log_spot, likely = _likely(log_forward - variance / 2, np.sqrt(variance))
    vols = [
        surface.local_vol_at(t, log_spot - f) for t, f in zip(middles, log_forward, strict=True)
    ]
    values = 100 * np.ma.masked_where(~likely, vols)
    _heat_map(figure.subplots(), "local vol (%)", times, log_spot, values)
    return figure


def _figure(height: float) -> Figure:
    from gpu_lsv.report.figure import Figure

    return Figure(figsize=(_WIDTH, height))


def _panels(quotes: Quotes, label: str) -> tuple[Figure, Iterator[tuple[Any, np.ndarray]]]:
    """A figure, and for each panel its axes and its rows of `quotes`, by rising strike."""
    expiries = np.unique(quotes.expiry)
    shown = expiries[np.unique(np.linspace(0, expiries.size - 1, MOST_PANELS).round().astype(int))]
    columns = min(shown.size, 3 if shown.size in (5, 6, 9) else 4)
    lines = -(-shown.size // columns)
    height = 0.9 + (2.3 if lines > 1 else 3.0) * lines
    # Margins are set by hand, since Matplotlib's layout engines would draw everything twice.
    figure = _figure(height)
    figure.subplots_adjust(0.065, 0.55 / height, 0.985, 1 - 0.7 / height, 0.25, 0.38)
    figure.supxlabel("strike", fontsize=10, y=0.08 / height)
    figure.supylabel(label, fontsize=10, x=0.005)

    def each() -> Iterator[tuple[Any, np.ndarray]]:
        for number, expiry in enumerate(shown, 1):
            axes = figure.add_subplot(lines, columns, number)
            axes.set_title(f"T = {expiry:.4g}", fontsize=10)
            axes.tick_params(labelsize=8)
            axes.locator_params(nbins=5)
            axes.spines[["top", "right"]].set_visible(False)
            rows = np.flatnonzero(quotes.expiry == expiry)
            yield axes, rows[np.argsort(quotes.strike[rows])]

    return figure, each()


def _with_legend(figure: Figure) -> Figure:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="upper center", ncols=4, frameon=False, fontsize=9)
    return figure


def _likely(center: Floats, deviation: Floats) -> tuple[Floats, np.ndarray]:
    """Log-spots, and which lie between 4 deviations below and 3 above the center at each time."""
    low, high = center - 4 * deviation, center + 3 * deviation
    log_spot = np.linspace(low.min(), high.max(), 240)
    margin = log_spot[1] - log_spot[0]
    return log_spot, (log_spot >= low[:, None] - margin) & (log_spot <= high[:, None] + margin)


def _heat_map(axes: Any, title: str, times: Floats, log_spot: Floats, values: Any) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    half = (log_spot[1] - log_spot[0]) / 2
    edges = np.exp(np.append(log_spot - half, log_spot[-1] + half))
    low, high = np.percentile(values.compressed(), [0.5, 99.5])
    mesh = axes.pcolormesh(times, edges, values.T, vmin=low * 0.99, vmax=high * 1.01)
    axes.set(title=title, xlabel="time (years)", ylabel="spot", yscale="log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if edges[-1] > 6 * edges[0] else "all"))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.figure.subplots_adjust(0.075, 0.14, 0.98, 0.9, 0.2)
    axes.figure.colorbar(mesh, ax=axes, extend="both")
