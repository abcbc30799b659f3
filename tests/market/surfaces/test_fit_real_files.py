import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.readers import read_quotes

BP = 1e-4


def calibrated_errors(surface):
    """RMS bp of a two-year model on fresh paths, over the core quotes of a week or more."""
    model = lsv.calibrate(surface, lsv.fit_heston(surface).factor, horizon=2, particles=1 << 17)
    check = model.check(paths=1 << 17)
    assert not check.warnings
    return check.rms_bp(check.quotes.core & (check.quotes.expiry >= 7 / 365))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cboe_spx_2011-01-24_old.csv", {}),
        ("cboe_spx_2022-06-11_new.csv", {}),
        ("yfinance_spx_2026-01-30.csv", {"date": "2026-01-30"}),
        ("matrix_spx_2026-04-20.xlsx", {"date": "2026-04-20"}),
    ],
)
def test_raw_files_get_a_calm_fit_inside_their_spreads_and_calibrate(market_data, name, options):
    quotes = read_quotes(market_data / name, **options)
    surface = fit_surface(quotes)
    if quotes.bid_vol is None:
        inside = np.abs(surface.fitted_vol - quotes.implied_vol) < 30 * BP
    else:
        inside = (quotes.bid_vol <= surface.fitted_vol) & (surface.fitted_vol <= quotes.ask_vol)
    assert inside[quotes.core & (quotes.expiry >= 7 / 365)].mean() > 0.99

    times = surface.breakpoints
    atm = surface.implied_vol(times, quotes.curves.forward(times))
    for t, vol in zip(times, atm, strict=True):
        local = surface.local_vol_at(t - 1e-9, vol * np.sqrt(t) * np.linspace(-2, 2, 41))
        assert vol / 3 < local.min() < local.max() < 4 * vol
        assert np.abs(np.diff(np.log(local))).max() < 0.25

    assert calibrated_errors(surface)["model"] < 15


@pytest.mark.slow
def test_the_eurusd_run(market_data):
    quotes = read_quotes(market_data / "fx_eurusd_clark.csv")
    surface = fit_surface(quotes)
    assert surface.fitted_vol == pytest.approx(quotes.implied_vol, abs=1.5 * BP)
    assert calibrated_errors(surface)["total"] < 5
