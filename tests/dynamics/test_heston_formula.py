import numpy as np
import pytest

from gpu_lsv.dynamics.by_expiry import ByExpiry
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.dynamics.heston_fit import fit_heston
from gpu_lsv.dynamics.heston_formula import heston_implied_vol, heston_price, heston_surface
from gpu_lsv.errors import InputError
from gpu_lsv.market.curves import Curves
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.surfaces import dupire
from gpu_lsv.market.surfaces.essvi import builtin_surface
from gpu_lsv.market.surfaces.fit import fit_surface
from gpu_lsv.market.surfaces.surface import LocalVolSurface, fine_times

BP = 1e-4
CURVES = Curves.from_rates(spot=100, rate=0.03)
NAMES = ("v0", "kappa", "theta", "vol_of_vol", "rho")
CASES = [
    (0.04, 1.5, 0.04, 0.5, -0.7),
    (0.04, 0.5, 0.04, 1.0, -0.9),
    (0.09, 0.3, 0.04, 1.0, 0.8),
]


def heston(values):
    return Heston(**dict(zip(NAMES, values, strict=True)))


@pytest.mark.parametrize("values", CASES)
@pytest.mark.parametrize("days", [2, 365, 5475])
def test_prices_match_quantlib(values, days):
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(zero, zero, ql.QuoteHandle(ql.SimpleQuote(1.0)), *values)
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 1_000_000)
    k, expected = 0.2 * np.sqrt(days / 365) * np.linspace(-3, 3, 7), []
    for one in k:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if one < 0 else ql.Option.Call, np.exp(one))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        expected.append(option.NPV())
    assert heston_price(heston(values), days / 365, k) == pytest.approx(expected, abs=1e-9)


def test_no_vol_of_vol_is_black_and_an_unresolved_price_has_no_vol():
    vols = heston_implied_vol(heston((0.04, 1, 0.09, 0, 0)), 1, [-0.5, 0, 0.5, 9])
    assert vols[:3] == pytest.approx(np.sqrt(0.09 - 0.05 * (1 - np.exp(-1))), abs=1e-8)
    assert np.isnan(vols[3])


@pytest.mark.parametrize("values", CASES[:2])
def test_the_local_vol_reprices_the_model_and_is_sane_far_out(values):
    surface = heston_surface(heston(values), CURVES, 2)
    expiry, k = surface.quotes.expiry, surface.quotes.log_moneyness
    vols = dupire.implied_vols(surface.local_vol_at, fine_times(expiry), expiry, k)
    assert vols == pytest.approx(surface.quotes.implied_vol, abs=0.1 * BP)
    local = np.array([surface.local_vol_at(t, np.linspace(-50, 50, 999)) for t in (0, 1e-6, 1, 9)])
    assert np.all((local > 0.01) & (local < 3))


def test_the_fit_recovers_a_heston_market():
    values = (0.09, 1.0, 0.06, 0.4, -0.75)
    fit = fit_heston(heston_surface(heston(values), CURVES, 3))
    assert [getattr(fit.factor, name) for name in NAMES] == pytest.approx(values, rel=0.01)
    assert fit.rms_bp < 0.5
    assert fit.warnings == ()


def test_the_fit_names_the_limits_that_it_reached():
    fit = fit_heston(heston_surface(heston((0.04, 2, 0.04, 0.4, -0.98)), CURVES, 1))
    assert "rho = -0.9" in fit.warnings[0]


def test_a_flat_surface_needs_little_vol_of_vol():
    fit = fit_heston(LocalVolSurface(sigma=lambda t, s: 0.3, curves=CURVES, horizon=1))
    assert (fit.factor.v0, fit.factor.theta) == pytest.approx((0.09, 0.09), rel=0.02)
    assert fit.factor.vol_of_vol < 0.15
    assert fit.rms_bp < 5


def test_a_single_smile_gives_moderate_parameters():
    quotes = builtin_surface().quotes
    quotes = quotes.select(quotes.expiry == 1)
    fit = fit_heston(fit_surface(quotes))
    assert 1 / 3 < fit.factor.v0 / fit.factor.theta < 3
    errors = heston_implied_vol(fit.factor, 1, quotes.log_moneyness) - quotes.implied_vol
    assert fit.rms_bp == pytest.approx(np.sqrt(np.mean(errors**2)) / BP, abs=0.5)
    assert fit.rms_bp < 100


def test_a_surface_with_no_core_quote_is_fitted_at_the_money():
    quotes = Quotes(expiry=[0.1], strike=[150], implied_vol=[0.2], curves=CURVES)
    assert fit_heston(fit_surface(quotes)).rms_bp < 1


def test_parameters_that_change_by_expiry_are_refused():
    kappa = ByExpiry(expiry=[0.5, 1], value=[2, 1])
    with pytest.raises(InputError, match="kappa changes by expiry"):
        fit_heston(builtin_surface(), kappa=kappa)
    with pytest.raises(InputError, match="kappa changes by expiry"):
        heston_implied_vol(heston((0.04, kappa, 0.04, 0.4, -0.5)), 1, 0)
