"""A factor's parameters from VIX quotes, and the report of the fit."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.cli.main import main

HESTON = lsv.Heston(v0=0.08, kappa=2.0, theta=0.08, vol_of_vol=0.7, rho=-0.7)
BERGOMI = lsv.Bergomi(kappa=4.0, eta=3.0, rho=-0.7)
EXPIRIES, HORIZON = np.array([0.05, 0.15, 0.4]), 0.5
LEVELS = np.array([27.0, 29.0, 28.0])
# The wings tell rho from the volatility of volatility: near the money, more of both looks the same.
DEVIATIONS = np.arange(-1.5, 2.6, 0.5)


def rows(futures, vols=None):
    """Expiry, strike, future and vol of each option."""
    expiry, future, level = (np.repeat(one, DEVIATIONS.size) for one in (EXPIRIES, futures, LEVELS))
    strike = level * np.exp(np.tile(DEVIATIONS, EXPIRIES.size) * 0.8 * expiry**0.5)
    return expiry, strike, future, np.ones(expiry.size) if vols is None else vols


def quotes_of(futures, vols=None):
    expiry, strike, future, vol = rows(futures, vols)
    columns = {"expiry": expiry, "strike": strike, "forward": future, "implied_vol": vol}
    return lsv.read_quotes(columns, underlying="futures", vol_unit="decimal")


@cache
def market_of(factor):
    """The futures and the vols of a known model, on noise that no fit uses."""
    running = {"horizon": HORIZON, "particles": 1 << 18, "seed": 7, "threads": 1}
    model = lsv.calibrate(lsv.builtin_surface(), factor, **running)
    found = lsv.check_vix(model, quotes_of(LEVELS), paths=1 << 18, seed=7, threads=1)
    return found.model_futures, found.model_vol


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "name", "start"),
    [
        (HESTON, "vol_of_vol", {"vol_of_vol": 1.2, "kappa": 1.0, "rho": -0.4}),
        (BERGOMI, "eta", {"eta": 1.5, "kappa": 2.5, "rho": -0.88}),
    ],
    ids=["heston", "bergomi"],
)
def test_the_volatility_of_volatility_comes_back(truth, name, start):
    vix, hold = quotes_of(*market_of(truth)), ["theta"] * (truth is HESTON)
    fit = lsv.fit_vix(lsv.builtin_surface(), vix, replace(truth, **start), hold=hold, threads=1)
    assert getattr(fit.factor, name) == pytest.approx(getattr(truth, name), rel=0.05)
    assert not fit.warnings


@pytest.mark.slow
def test_the_command_fits_what_params_leave_out_and_reports_the_smiles(tmp_path, capsys):
    lines = [
        f"{expiry},{strike},{future},{vol - 0.04},{vol + 0.04}"
        for expiry, strike, future, vol in zip(*rows(*market_of(BERGOMI)), strict=True)
    ]
    (tmp_path / "vix.csv").write_text("\n".join(["expiry,strike,forward,bid_vol,ask_vol", *lines]))
    flags = f"--model bergomi --params kappa=4,rho=-0.7 --horizon {HORIZON} --quality draft"
    files = ["--vix", str(tmp_path / "vix.csv"), "--out", str(tmp_path / "out")]
    assert main(["calibrate", *flags.split(), "--particles", "32768", *files]) == 0
    report = json.loads((tmp_path / "out/report.json").read_text("utf-8"))
    assert report["factor"]["eta"] == pytest.approx(3, rel=0.05)
    assert (report["factor"]["kappa"], report["factor"]["rho"]) == (4, -0.7)
    assert report["vix"]["worst_future"] < 0.15 and report["vix"]["rms_vol"] < 0.04
    assert "VIX smiles" in (tmp_path / "out/report.html").read_text("utf-8")
    assert len((tmp_path / "out/vix.csv").read_text().splitlines()) == 28
    assert "Fitted to VIX" in capsys.readouterr().out


def test_the_results_do_not_overwrite_the_quotes_of_vix(tmp_path, capsys):
    assert main(["calibrate", "--vix", str(tmp_path / "vix.csv"), "--out", str(tmp_path)]) == 2
    assert "would overwrite" in capsys.readouterr().err


def test_quotes_at_odds_with_the_surface_are_named():
    model = lsv.calibrate(lsv.builtin_surface(), BERGOMI, horizon=0.2, particles=2048)
    found = lsv.check_vix(model, quotes_of(LEVELS + 8), paths=2048)
    assert (found.left_out, found.expiries.tolist()) == (18, [0.05])
    assert "no factor can mend" in found.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vix": "vix.csv"}, "give Quotes"),
        ({"vix": lsv.builtin_surface(lsv.Curves.from_rates(spot=4000)).quotes}, "options on VIX"),
        ({"horizon": 0.1}, "needs a horizon of 0.1322"),
        ({"factor": lsv.BoundedFactor()}, "factor is BoundedFactor"),
        ({"hold": ["nu"]}, "hold has 'nu'"),
        ({"mixing": 0}, "mixing is 0"),
    ],
)
def test_what_cannot_be_fitted_is_refused(changes, message):
    arguments = {"vix": quotes_of(LEVELS), "factor": BERGOMI} | changes
    with pytest.raises(lsv.InputError, match=message):
        lsv.fit_vix(lsv.builtin_surface(), **arguments)
