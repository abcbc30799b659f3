"""The reverse of the surface fit, beside fitting again."""

import adjoint_cases as cases
import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.market.surfaces.adjoint import LinearFit, record_of

TIMES = np.linspace(0.02, 0.98, 25)
X = 0.2 * np.sqrt(TIMES)[:, None] * np.linspace(-1.5, 1, 11)
CASH = lsv.Dividends(ex_date=[0.4, 1.4], cash=[3.0, 3.0], proportional=[0.0, 0.0])


def table(dividends):
    expiry, strike = (
        one.ravel() for one in np.meshgrid([1.0, 0.25, 0.5], np.arange(125.0, 70, -5))
    )
    vol = 0.2 - 0.1 * np.log(strike / 100) + 0.1 * np.log(strike / 100) ** 2
    curves = lsv.Curves.from_rates(spot=100, rate=0.02, dividends=dividends)
    return lsv.Quotes(expiry=expiry, strike=strike, implied_vol=vol, curves=curves)


@pytest.mark.parametrize("dividends", [None, CASH])
def test_it_foresees_what_fitting_again_does(dividends):
    quotes, random = table(dividends), np.random.default_rng(0)
    weights = 1 + np.tanh(5 * X) * TIMES[:, None]
    fit = LinearFit(quotes, record_of(lsv.fit_surface(quotes, smoothness=1)))
    (by_quote,) = fit.by_quote(TIMES, X, weights[None])

    def figure(move):
        surface = lsv.fit_surface(cases.moved(quotes, move), smoothness=1)
        return np.sum(weights * np.log(surface.local_vol_table(TIMES, X)))

    for move in (cases.smooth_move(quotes, random) / 10 for _ in range(2)):
        assert by_quote @ move == pytest.approx((figure(move) - figure(-move)) / 2, rel=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("market_data")
def test_the_vegas_by_quote_hedge_a_real_fx_run():
    explained = cases.explained_by_vegas(cases.FX_RUN, moves=5, particles=1 << 16, paths=1 << 17)
    assert min(share for _, share in explained.values()) > 0.95


def test_a_surface_that_was_not_fitted_has_no_record():
    assert record_of(lsv.builtin_surface()) is None
