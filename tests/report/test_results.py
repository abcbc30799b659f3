import base64
import io
import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageColor

import gpu_lsv as lsv
from gpu_lsv.calibration.touches import FittedTouch
from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.dynamics.hull_white import HullWhite
from gpu_lsv.market.dividends import Dividends
from gpu_lsv.progress import counted
from gpu_lsv.report import figure, picture, plots
from gpu_lsv.report.chart import WIDTH, Axis, Chart, Panel, Row, Series

HESTON = lsv.Heston(v0=0.0412345678, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)
QUICK = {"particles": 2048, "steps_per_year": 8, "threads": 1}
FLAT = lsv.Curves.from_rates(spot=100)


def flat(curves=FLAT, sigma=lambda t, spot: 0.3):
    return lsv.LocalVolSurface(sigma=sigma, curves=curves, horizon=1)


def written(folder, model):
    lsv.write_results(folder, model)
    report = json.loads((folder / "report.json").read_text("utf-8"))
    return report, (folder / "report.html").read_text("utf-8")


def test_with_cash_dividends_the_leverage_file_still_multiplies_the_spot(tmp_path):
    dividends = Dividends(ex_date=[0.4, 1.4], cash=[4, 6])
    surface = flat(lsv.Curves.from_rates(spot=100, dividends=dividends))
    report, page = written(tmp_path, lsv.calibrate(surface, HESTON, mixing=0, **QUICK))
    table = np.genfromtxt(tmp_path / "leverage.csv", delimiter=",", names=True)
    floor = np.where(table["time"] < 0.4 - 1e-9, 10, 6)
    share = table["leverage"] / table["pure_leverage"]
    assert share == pytest.approx(1 - floor / table["spot"], abs=1e-7)
    assert table["pure_leverage"] == pytest.approx(0.3 / 0.202, rel=0.01)
    assert report["dividends"][1] == {"ex_date": 1.4, "cash": 6, "proportional": 0}
    assert "another pricer must apply the drops" in page


def test_the_report_holds_swaps_rates_and_values_by_expiry_in_four_digits(tmp_path):
    mixing = ByExpiry(expiry=[0.5, 1], value=[0.25, 0.75])
    rate = HullWhite(mean_reversion=0.05, vol=0.01, rho=0.3)
    model = replace(lsv.calibrate(flat(), HESTON, **QUICK), mixing=mixing, hull_white=rate)
    report, page = written(tmp_path, model)
    assert report["mixing_by_expiry"] == [
        {"expiry": 0.5, "mixing": 0.25},
        {"expiry": 1, "mixing": 0.75},
    ]
    assert report["hull_white"]["vol"] == 0.01
    assert [swap["vol"] for swap in report["variance_swaps"]] == pytest.approx([0.3] * 4, abs=1e-5)
    for text in ("0.25 until 0.5 years, 0.75 until 1 year<", ">0.04123<", ">30.00%<", "densities"):
        assert text in page


def test_the_touches_are_listed_with_their_labels_as_text(tmp_path):
    prices = {"market_price": 0.12, "model_price": 0.11, "std_error": 0.001, "residual": -0.01}
    touch = FittedTouch(
        label="<b>", expiry=1, mixing=1, mixing_error=0.01, lowest=0.08, highest=0.11, **prices
    )
    model = replace(lsv.calibrate(flat(), HESTON, **QUICK), touches=(touch,))
    report, page = written(tmp_path, model)
    assert report["touches"][0].items() >= prices.items()
    assert "<td>&lt;b&gt;</td><td>1</td><td>1.000 ± 0.010</td><td>0.12</td><td>0.11</td>" in page


def test_a_saved_model_has_no_surface_but_still_gets_a_page(tmp_path):
    lsv.calibrate(flat(), HESTON, **QUICK).save(tmp_path / "saved.npz")
    _, page = written(tmp_path, lsv.load_model(tmp_path / "saved.npz"))
    pictures = [base64.b64decode(text) for text in re.findall(r'base64,([^"]+)"', page)]
    assert [Image.open(io.BytesIO(one)).width for one in pictures] == [WIDTH] * 2


def test_a_dated_model_is_described_by_dates_and_a_long_curve_in_one_line(tmp_path):
    days = np.array([3, 10, 30, 73]) / 365
    curve = lsv.ForwardVariance(expiry=days, variance=[0.09, 0.08, 0.07, 0.1])
    factor = lsv.Bergomi(kappa=1, eta=1, rho=-0.5, forward_variance=curve)
    quotes = {"expiry": "2026-03-19", "strike": [90, 100, 110], "implied_vol": [0.32, 0.3, 0.29]}
    surface = lsv.fit_surface(lsv.read_quotes(quotes, spot=100, date="2026-01-05"))
    model = lsv.calibrate(surface, factor, **QUICK)
    parameters, run = str(model).splitlines()
    assert "ForwardVariance(4 values between 0.07 and 0.1, to 0.2 years)" in parameters
    assert "steps to 2026-03-19," in run
    _, page = written(tmp_path, model)
    assert "0.09 until 2026-01-08, 0.08 until 2026-01-15" in page
    assert "<th>horizon</th><td>2026-03-19</td>" in page


def test_a_table_of_an_earlier_run_goes_and_a_users_file_of_that_name_stays(tmp_path):
    (tmp_path / "correlation.csv").write_text("time,level,lambda,correlation\n0,1,0,0.5\n")
    (tmp_path / "vix.csv").write_text("expiry,strike,bid,ask\n0.1,20,1,2\n")
    names = lsv.write_results(tmp_path, lsv.calibrate(flat(), HESTON, **QUICK))
    assert {file.name for file in tmp_path.iterdir()} == {*names, "vix.csv"}


def test_between_sparse_quotes_the_line_is_the_surface_and_no_chord():
    vols = [0.3, 0.2, 0.3]
    quotes = lsv.Quotes(expiry=[1] * 3, strike=[70, 100, 140], implied_vol=vols, curves=FLAT)
    surface = lsv.fit_surface(quotes)
    line = lsv.plot_smiles(surface).axes[0].lines[1]
    drawn = np.interp(90, *line.get_data()) / 100
    assert drawn == pytest.approx(surface.implied_vol(1, 90), abs=2e-4)
    assert drawn < np.interp(90, quotes.strike, vols) - 0.005


def test_a_wild_wing_does_not_set_the_colours():
    surface = flat(sigma=lambda t, spot: 0.2 + 3 * np.clip((60 - spot) / 10, 0, 1))
    heat_map = plots.local_vol_row(surface).panels[0].heat_map
    assert np.nanmax(heat_map.values) > 300
    assert heat_map.limits == pytest.approx((20, 20), rel=0.02)


def test_a_density_is_shaded_exactly_beyond_the_quotes():
    quotes = lsv.Quotes(expiry=[1, 1], strike=[80, 125], implied_vol=[0.3, 0.3], curves=FLAT)
    (row,) = plots.density_rows(flat(), quotes)
    shade = row.panels[0].series[0]
    assert np.array_equal(np.isnan(shade.upper), (shade.x >= 80) & (shade.x <= 125))


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("limits", [None, (0.1, 80)])
def test_a_chart_handed_to_matplotlib_has_a_point_where_the_picture_has_it(log, limits):
    ends = Series(style="line", x=np.array([1.0, 10]), y=np.array([50, 0.5]), color="#0000ff")
    dot = replace(
        ends, style="dots", x=np.array([2, np.nan]), y=np.array([9.0, 1]), color="#ff0000", size=12
    )
    x, y = Axis("b", log=log), Axis("c", log=log, limits=limits)
    panel = Panel(title="a", x=x, y=y, series=[ends, dot])
    chart = Chart([Row(panels=[panel], columns=2, height=300)], title="d")

    def middle_of_the_dot(png):
        pixels = np.array(Image.open(io.BytesIO(png)).convert("RGB"))
        return np.argwhere((pixels == ImageColor.getrgb(dot.color)).all(axis=2)).mean(axis=0)

    expected = middle_of_the_dot(figure.to_matplotlib(chart).png())
    assert middle_of_the_dot(picture.png(chart)) == pytest.approx(expected, abs=1.5)


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_gets_a_progress_bar(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    assert list(counted(3, "calibrating", True)) == [0, 1, 2]
    assert "0% |" in stream.getvalue() if terminal else stream.getvalue() == "calibrating\n"
