"""The sweep beside closed forms."""

from functools import partial

import adjoint_cases as cases
import numpy as np
import pytest
from scipy.special import ndtr

import gpu_lsv as lsv
from gpu_lsv.market.surfaces.adjoint import LinearFit, record_of
from gpu_lsv.risk.adjoint import pooled_draws

SMALL = {"particles": 1 << 14, "steps_per_year": 24, "threads": 1}


def black(vol, horizon, **market):
    surface = cases.flat_surface(vol, horizon, **market)
    return lsv.calibrate(surface, cases.HESTON, mixing=0, particles=256, steps_per_year=24)


def delta_and_vega(found, vol):
    """S × delta and vega, by draw."""
    (asset,) = found.assets
    return np.c_[asset.by_log_pure_forward.sum(axis=1), asset.by_log_vol.sum(axis=(1, 2)) / vol]


def assert_near(draws, truth, most_error):
    value, error = pooled_draws(draws)
    assert np.all(error < most_error * np.abs(truth))
    assert np.all(np.abs(value - truth) < 4 * error + 3e-4 * np.abs(truth))  # the chain's own grid


def test_a_call_has_blacks_risk_although_the_leverage_moves_with_the_vols():
    surface = cases.flat_surface(0.3, 1, rate=0.05, dividend_yield=0.02)
    model, call = (
        lsv.calibrate(surface, cases.HESTON, **SMALL),
        lsv.European(option="call", strike=100, expiry=1),
    )
    (found,) = cases.swept(model, [call], paths=1 << 15)
    (asset,) = found.assets
    assert_near(delta_and_vega(found, 0.3), [58.6851, 37.901], 0.002)
    skew = (asset.by_log_vol * asset.nodes).sum(axis=(1, 2)) / 0.3
    assert_near(skew, 37.901 * -0.03 / 2, 0.05)
    rho = asset.by_log_pure_forward @ found.times - found.by_log_discount @ found.discount_times
    assert_near(rho, 45.665, 0.005)


def test_a_note_has_the_risk_that_a_grid_gives():
    model = black(0.2, 3, rate=0.03, dividend_yield=0.01)
    (found,) = cases.swept(model, [cases.NOTE], paths=1 << 17)
    assert_near(found.price, 1.026480, 0.001)
    assert_near(delta_and_vega(found, 0.2), [0.059723, -0.55527], [0.12, 0.02])


@pytest.mark.parametrize(("spot", "vol"), [(100, 0.16), (100.3, 0.07)])
def test_a_note_on_the_eve_of_its_fixing(spot, vol):
    (found,) = cases.swept(black(vol, 1, spot=spot, rate=0.03), [cases.EVE_NOTE], paths=1 << 16)
    truth = cases.delta_and_vega(partial(cases.eve_note_price, rate=0.03), spot, vol)
    assert_near(delta_and_vega(found, vol), truth, [0.04, 0.15])


@pytest.mark.slow
def test_two_stated_errors_cover_the_truth():
    model, scores = black(0.16, 1, rate=0.03), []
    truth = cases.delta_and_vega(partial(cases.eve_note_price, rate=0.03), 100, 0.16)
    for seed in range(20):
        (found,) = cases.swept(model, [cases.EVE_NOTE], paths=1 << 15, seed=seed)
        value, error = pooled_draws(delta_and_vega(found, 0.16))
        scores.append((value - truth) / error)
    assert np.mean(np.abs(scores) <= 2) >= 0.9
    assert np.sqrt(np.mean(np.square(scores))) > 0.5  # and they are not too wide to mean anything


@pytest.mark.parametrize("barrier", [80, 97])
def test_a_continuous_barrier_is_a_jump_of_the_least_distance(barrier):
    (found,) = cases.swept(black(0.2, 1), [lsv.NoTouch(barrier=barrier, expiry=1)], paths=1 << 16)
    truth = cases.delta_and_vega(partial(cases.no_touch_price, barrier=barrier, expiry=1), 100, 0.2)
    assert_near(delta_and_vega(found, 0.2), truth, 0.05)
    assert_near(100 * found.assets[0].model_delta, truth[0], 0.05)


def test_a_touch_that_pays_at_the_hit_reads_its_survival_at_every_step():
    touch = lsv.OneTouch(barrier=85, expiry=1, pay_at="hit")
    (found,) = cases.swept(black(0.2, 1), [touch], paths=1 << 15)
    truth = cases.delta_and_vega(partial(cases.no_touch_price, barrier=85, expiry=1), 100, 0.2)
    assert_near(-delta_and_vega(found, 0.2), truth, 0.05)


class TwoOfThree:
    """Pays 1 if the spot is above 100 on two of three dates: a jump that depends on jumps."""

    expiry, dates = 0.75, (0.25, 0.5, 0.75)

    def start(self, path):
        return 0.0

    def observe(self, count, path):
        return count + (path.spot > 100)

    def payoff(self, count, path):
        return 1.0 * (count >= 2)


def test_a_jump_is_exact_whatever_follows_it():
    from scipy.stats import multivariate_normal

    times = np.array(TwoOfThree.dates)

    def price(spot, vol):
        """Two or more of three is the sum over the pairs, less twice all three."""
        mean = np.log(spot / 100) - vol**2 * times / 2
        covariance = vol**2 * np.minimum.outer(times, times)

        def all_above(*dates):
            law = multivariate_normal(cov=covariance[np.ix_(dates, dates)], seed=0, abseps=1e-6)
            return law.cdf(mean[list(dates)])

        return all_above(0, 1) + all_above(0, 2) + all_above(1, 2) - 2 * all_above(0, 1, 2)

    (found,) = cases.swept(black(0.2, 1), [TwoOfThree()], paths=1 << 15)
    assert_near(
        delta_and_vega(found, 0.2)[:, 0], (price(100.5, 0.2) - price(99.5, 0.2)) * 100, 0.02
    )


class Steps:
    """A staircase, with a call whose derivative is infinite where it is not taken."""

    expiry, dates = 1.0, (1.0,)

    def start(self, path):
        return None

    def observe(self, state, path):
        return state

    def payoff(self, state, path):
        spot, xp = path.spot, path.xp
        return xp.floor(spot / 20) + xp.sqrt(xp.maximum(spot - 100, 0.0)) ** 2


def test_a_floor_jumps_and_an_infinite_slope_does_no_harm():
    def price(spot, vol):
        stairs = sum(cases.digital_price(spot, vol, 20 * k, 1) for k in range(1, 30))
        d1 = np.log(spot / 100) / vol + vol / 2
        return stairs + spot * ndtr(d1) - 100 * ndtr(d1 - vol)

    (found,) = cases.swept(black(0.2, 1), [Steps()], paths=1 << 15)
    assert_near(delta_and_vega(found, 0.2), cases.delta_and_vega(price, 100, 0.2), 0.01)


class OnTheLevel(Steps):
    def payoff(self, state, path):
        return 1.0 * (path.xp.maximum(path.spot - 100, 0) > 0)


class Guarded(Steps):
    def payoff(self, state, path):
        return path.xp.where(path.spot > 100, 1 + path.xp.sqrt(path.spot - 100), 0.0)


class RootOfAChance(Steps):
    def start(self, path):
        return path.corridor(lower=80)

    def payoff(self, corridor, path):
        return path.xp.sqrt(corridor.survival)


class Masked(Steps):
    def payoff(self, state, path):
        return path.spot - path.spot.mean()


@pytest.mark.parametrize(
    ("payoff", "reason"),
    [
        (OnTheLevel(), "exactly at"),
        (Guarded(), "not finite"),
        (RootOfAChance(), "chance"),
        (Masked(), "mean"),
    ],
)
def test_what_cannot_be_swept_gives_the_reason(payoff, reason):
    assert reason in cases.swept(black(0.2, 1), [payoff], paths=8192)[0]


def test_a_kernel_that_is_too_wide_shows_in_the_error(monkeypatch):
    monkeypatch.setattr("gpu_lsv.risk.adjoint.widths._WIDTH", 1.5)
    (found,) = cases.swept(
        black(0.2, 1), [lsv.Digital(option="call", strike=100, expiry=1)], paths=1 << 15
    )
    truth, _ = cases.delta_and_vega(partial(cases.digital_price, strike=100, expiry=1), 100, 0.2)
    draws = delta_and_vega(found, 0.2)[:, 0]
    value, error = pooled_draws(draws)
    assert 10 * draws[:-1].std() / 32**0.5 < abs(value - truth) < 2 * error


FACTORS = {
    "Heston": cases.HESTON,
    "Bergomi": lsv.Bergomi(eta=2.0, kappa=1.5, rho=-0.7),
    "two-factor": lsv.TwoFactorBergomi(
        eta=2.0, kappa=5.0, kappa2=0.3, rho=-0.7, rho2=-0.4, rho12=0.0, weight2=0.25
    ),
    "rough": lsv.RoughBergomi(hurst=0.1, eta=1.5, rho=-0.7),
}


@pytest.fixture(scope="module")
def quoted():
    expiry, strike = (
        one.ravel() for one in np.meshgrid([0.25, 0.5, 1.0], [80.0, 90, 100, 110, 120])
    )
    vol = 0.2 - 0.12 * np.log(strike / 100) / np.sqrt(expiry) + 0.1 * np.log(strike / 100) ** 2
    curves = lsv.Curves.from_rates(spot=100, rate=0.0)
    return lsv.fit_surface(lsv.Quotes(expiry=expiry, strike=strike, implied_vol=vol, curves=curves))


@pytest.mark.parametrize(
    "factor",
    [name if name == "Heston" else pytest.param(name, marks=pytest.mark.slow) for name in FACTORS],
)
def test_a_vanilla_at_a_quote_has_blacks_vega_there(quoted, factor):
    quotes, model = quoted.quotes, lsv.calibrate(quoted, FACTORS[factor], **SMALL)
    (found,) = cases.swept(
        model, [lsv.European(option="put", strike=90, expiry=0.5)], paths=1 << 15
    )
    vegas = found.assets[0].by_quote(LinearFit(quotes, record_of(quoted)))
    own = (quotes.expiry == 0.5) & (quotes.strike == 90)
    deviation = quotes.implied_vol[own][0] * 0.5**0.5
    d1 = np.log(100 / 90) / deviation + deviation / 2
    vega = 100 * np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi) * 0.5**0.5
    assert pooled_draws(vegas.sum(axis=1))[0] == pytest.approx(vega, rel=0.01)
    assert np.abs(pooled_draws(vegas)[0] - vega * own).sum() < 0.05 * vega


def test_a_quanto_is_left_to_bumps():
    basket = lsv.Basket(
        assets={"A": black(0.2, 1), "FX": 0.1},
        correlation=-0.4,
        currency="USD",
        currencies={"A": "EUR"},
        pairs={"FX": "EURUSD"},
    )
    call = lsv.European(underlying="A", option="call", strike=100, expiry=1)
    assert "quanto" in cases.swept(basket, [call], paths=8192)[0]


class Sabr:
    """A user's own factor."""

    rho = -0.5

    def start(self, xp, count):
        return xp.ones(count)

    def advance(self, xp, state, t, h, db, extra):
        return state * xp.exp(0.8 * db - 0.32 * h)

    def variance(self, xp, state, t):
        return state**2


@pytest.mark.slow
def test_a_users_own_factor_is_swept():
    model = lsv.calibrate(cases.flat_surface(0.2, 1), Sabr(), **SMALL | {"steps_per_year": 50})
    digital = lsv.Digital(option="call", strike=120, expiry=1)
    (found,) = cases.swept(model, [digital], paths=1 << 16)
    truth = cases.delta_and_vega(partial(cases.digital_price, strike=120, expiry=1), 100, 0.2)
    assert_near(delta_and_vega(found, 0.2), truth, 0.02)
