"""Early exercise against known values, a lattice, and a bump with a new fit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from dated_cases import TODAY, dated, day
from exercise_cases import CASES, UNUSED, black, flat
from scipy.stats import norm

import gpu_lsv as lsv
from gpu_lsv.model.dynamics import as_joint
from gpu_lsv.pricing.book import book_of
from gpu_lsv.pricing.exercise.bound import gaps_of
from gpu_lsv.pricing.exercise.longstaff_schwartz import FittedRule, with_exercise_rules
from gpu_lsv.pricing.exercise.survey import with_policy
from gpu_lsv.pricing.options import resolve_options
from gpu_lsv.pricing.prices import Pricing

RUN = {"paths": 1 << 18, "threads": 1}
RATE, VOL = 0.06, 0.25
PUT = lsv.American(option="put", strike=100, expiry=1, exercise_dates=4)
X = np.linspace(-1.5, 1.5, 1201)
SPOTS = 100 * np.exp(X)


@pytest.fixture(scope="module")
def model():
    return dated(black(VOL, 1, spot=100, rate=RATE), TODAY)


def back(values, years, barrier=None):
    return transition(years, barrier) @ values


@cache
def transition(years, barrier):
    """One step of a lattice. With a barrier, only over the paths that stay above it."""
    mean, deviation = (RATE - VOL**2 / 2) * years, VOL * np.sqrt(years)
    weights = norm.pdf(X, X[:, None] + mean, deviation)
    weights /= weights.sum(axis=1, keepdims=True)
    if barrier is not None:
        above = np.maximum(X - np.log(barrier / 100), 0)
        weights *= -np.expm1(-2 * np.outer(above, above) / deviation**2)
    return np.exp(-RATE * years) * weights


def today(values):
    return values[X.size // 2]


def fitted(model, product, **run):
    options = resolve_options("", **RUN | run)
    book = book_of(product, today=TODAY, spots=100.0)
    return as_joint(model), with_exercise_rules(as_joint(model), book, options).trades[0], options


def bounds(joint, trade, run):
    """The lower one, the price, the upper one, and the noise of the price."""
    found, (holder, issuer) = (
        Pricing.of(joint, [trade], run).under(joint, run),
        gaps_of(joint, trade, run),
    )
    price = found.mean[0, 0]
    return price - issuer, price, price + holder, found.std_error[0, 0]


def assert_bounds(model, product, value, widest):
    lower, price, upper, noise = bounds(*fitted(model, product))
    assert lower - 3 * noise <= value <= upper + 3 * noise
    assert upper - lower + 3 * noise < widest
    assert price == model.price(product, **RUN).price


@pytest.fixture(scope="module")
def put_value():
    return bermudan_put()


def bermudan_put():
    value = intrinsic = np.maximum(100 - SPOTS, 0)
    for _ in range(3):
        value = np.maximum(back(value, 0.25), intrinsic)
    return today(back(value, 0.25))


@pytest.mark.usefixtures("backend")
def test_a_bermudan_put_is_worth_its_lattice_value(model, put_value):
    found = model.price(PUT, paths=1 << 16, threads=1)
    assert abs(found.price - put_value) < 3 * found.std_error < 0.006 * put_value
    assert found.warnings == ()


def test_the_bound_is_tight_for_the_fitted_rule_and_covers_a_spoilt_one(model, put_value):
    assert_bounds(model, PUT, put_value, widest=0.05)
    joint, trade, run = fitted(model, PUT)
    rule = trade.product.policy
    for shift in (-2.0, 2.0):  # it exercises too late, and too early
        spoilt = {}
        for decision, one in rule.regressions.items():
            terms = dict(one.gain.coefficients)
            terms[next(iter(terms))] += shift
            spoilt[decision] = replace(one, gain=replace(one.gain, coefficients=terms))
        _, price, upper, _ = bounds(joint, with_policy(trade, FittedRule((), spoilt)), run)
        assert price < put_value - 0.1
        assert put_value - 0.08 < upper < put_value + 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["better of two, spot 100", "callable note, worst of three"])
def test_known_values_lie_between_the_bounds(name):
    case = CASES[name]
    found = case.model().error_budget(case.product, paths=1 << 19, threads=1)
    is_note = isinstance(case.product, lsv.Script)
    short = (found.price - case.value) * (1 if is_note else -1)
    noise = 3 * np.hypot(found.std_error, case.doubt) + found.step_error
    assert -noise <= short <= found.exercise_error + noise
    assert abs(short) <= (0.0005 if is_note else 0.002 * case.value)
    assert found.total_error >= found.exercise_error


def note(*events, **fields):
    listed = [lsv.Event(dates=4, do="if spot > 85: pay(0.03)"), *events]
    return lsv.Script(expiry=1, events=listed, **fields)


CALLS, COUPON = [0.25, 0.5, 0.75], 0.03 * norm.cdf(X, np.log(0.85), 0.002)
REDEMPTION = lsv.Event(dates="expiry", do="pay(min(1, spot / 90))")


@pytest.mark.slow
@pytest.mark.parametrize("notice", [0, 42])
def test_the_issuer_decides_on_the_day_of_notice(model, notice):
    wait, going_on = notice / 252, back(np.minimum(1, SPOTS / 90) + COUPON, 0.25)
    for _ in CALLS:
        both = (back(one + COUPON, wait) if wait else one + COUPON for one in (going_on, 1))
        going_on = back(np.minimum(*both), 0.25 - wait)
    call = lsv.Event(dates=CALLS, do="issuer_call(1)", notice=notice)
    assert_bounds(model, note(call, REDEMPTION), today(going_on), widest=0.0012)


@pytest.mark.slow
def test_the_issuer_knows_whether_a_continuous_barrier_was_touched(model):
    hit, clean = np.minimum(1, SPOTS / 120) + COUPON, 1 + COUPON
    for quarter in range(4, 0, -1):
        hit, clean = back(hit, 0.25), back(hit, 0.25) + back(clean - hit, 0.25, barrier=88)
        if quarter > 1:
            hit, clean = np.minimum(hit, 1) + COUPON, np.minimum(clean, 1) + COUPON
    events = (
        lsv.Event(dates="continuous", do="hit = hit or spot < 88"),
        lsv.Event(dates=CALLS, do="issuer_call(1)"),
        lsv.Event(dates="expiry", do="pay(min(1, spot / 120) if hit else 1)"),
    )
    assert_bounds(model, note(*events, state={"hit": False}), today(clean), widest=0.0012)


@pytest.mark.slow
def test_both_sides_may_have_rights_and_a_short_position_changes_neither(model):
    going_on = back(np.minimum(1, SPOTS / 90) + COUPON, 0.25)
    for _ in CALLS:
        going_on = back(np.clip(going_on, 0.9, 1) + COUPON, 0.25)
    rights = lsv.Event(dates=CALLS, do="issuer_call(1)\nholder_exercise(0.9)")
    assert_bounds(model, note(rights, REDEMPTION), today(going_on), widest=0.0012)
    long, short = model.price([note(rights, REDEMPTION, notional=n) for n in (1, -2)], **RUN)
    assert short.price == pytest.approx(-2 * long.price)


def test_the_chance_of_exercise_is_that_of_being_beyond_the_boundary(model):
    intrinsic = np.maximum(100 - SPOTS, 0)
    boundary = X[(intrinsic > back(intrinsic, 0.5)) & (X > -1)].max()
    chance = norm.cdf(boundary, (RATE - VOL**2 / 2) / 2, VOL * np.sqrt(0.5))
    put = replace(PUT, exercise_dates=2)
    flows = model.cash_flows(put, **RUN).flows
    assert [one.exercise_chance for one in flows] == pytest.approx([0, chance, 0], abs=0.01)
    assert model.endings(put, **RUN).chance == pytest.approx([chance, 0], abs=0.01)


def test_a_seasoned_american_needs_no_fixings_and_deep_in_the_money_is_exercised_now(model):
    put = lsv.American(option="put", strike=150, start_date=day(-100), expiry=day(30))
    assert model.price(put, paths=1 << 14, threads=1).price == pytest.approx(50, abs=0.002)


def test_a_notice_that_is_past_is_taken_as_not_given_and_says_so(model):
    events = [
        lsv.Event(dates=[day(3)], do="issuer_call(0)", notice=5),
        lsv.Event(dates="expiry", do="pay(1)"),
    ]
    found = model.price(lsv.Script(expiry=day(30), events=events), paths=256)
    assert found.price == pytest.approx(np.exp(-RATE * 30 / 365))
    assert "on 2026-01-08 falls on 2026-01-01, and it is taken to go on" in found.warnings[0]


@pytest.mark.slow
def test_delta_gamma_and_vega_agree_with_a_bump_and_a_new_fit(model):
    callable_ = note(lsv.Event(dates=CALLS, do="issuer_call(1)"), REDEMPTION, notional=100)
    run = RUN | {"paths": 1 << 19}
    for product in (callable_, PUT):
        found = model.greeks(product, spot_bump=0.03, **run)
        down, middle, up, calm, wild = (
            black(vol, 1, spot=100 * np.exp(move), rate=RATE).price(product, **run).price
            for vol, move in ((VOL, -0.03), (VOL, 0), (VOL, 0.03), (0.24, 0), (0.26, 0))
        )
        slope = (up - down) / 0.06
        assert found.delta.value == pytest.approx(slope / 100, rel=0.01)
        bend = ((up - 2 * middle + down) / 0.03**2 - slope) / 100**2
        assert found.gamma.value == pytest.approx(bend, rel=0.06)
        assert found.vega.value == pytest.approx((wild - calm) / 0.02, rel=0.015)


class Tanh:
    """A user's factor, whose state is no row of the kernels'."""

    rho = -0.5

    def start(self, xp, count):
        return {"b": xp.zeros(count)}

    def advance(self, xp, state, t, h, db, extra):
        return {"b": state["b"] + db}

    def variance(self, xp, state, t):
        return (1 + 0.8 * xp.tanh(2 * state["b"])) ** 2


@pytest.mark.slow
def test_inner_paths_take_over_the_state_of_a_users_factor():
    """With another path's factor they would misjudge each gain, and the bound would be wide."""
    surface = flat(VOL, 1, spot=100, rate=RATE)
    model = lsv.calibrate(surface, Tanh(), particles=1 << 14, steps_per_year=8, threads=1)
    lower, price, upper, _ = bounds(*fitted(model, PUT))
    assert lower == price <= upper < price + 0.01


def test_a_call_is_exercised_at_the_last_moment_before_a_dividend():
    dividends = lsv.Dividends(ex_date=[0.403], proportional=0.1)
    surface = flat(VOL, 1, spot=100, rate=RATE, dividends=dividends)
    model = lsv.calibrate(surface, UNUSED, mixing=0, particles=256, steps_per_year=2, threads=1)
    after = back(np.maximum(0.9 * SPOTS - 90, 0), 0.097)
    value = today(back(np.maximum(after, SPOTS - 90), 0.403))
    call, run = lsv.American(option="call", strike=90, expiry=0.5), {"paths": 1 << 16, "threads": 1}
    flows = model.cash_flows(call, **run).flows
    assert max(flows, key=lambda one: one.exercise_chance).time == pytest.approx(0.403, abs=2e-5)
    assert sum(one.present_value for one in flows) == pytest.approx(value, rel=0.002)


@pytest.mark.slow
def test_an_american_puts_risk_is_quiet_and_is_the_lattices(model):
    def value(years):
        found = intrinsic = np.maximum(100 - SPOTS, 0)
        for _ in range(200):
            found = np.maximum(back(found, years / 200), intrinsic)
        return found

    middle, now = X.size // 2, value(0.25)
    delta = (now[middle + 1] - now[middle - 1]) / (SPOTS[middle + 1] - SPOTS[middle - 1])
    theta = (today(value(0.24)) - today(value(0.26))) / 0.02
    found = model.risk(
        lsv.American(option="put", strike=100, expiry=0.25), paths=1 << 16, threads=1
    )
    figures = found.figures()
    assert figures["delta_sticky_strike"] == pytest.approx(delta, rel=0.01)
    assert figures["delta_sticky_strike_std_error"] < 0.002
    assert abs(figures["theta"] - theta) < 3 * figures["theta_std_error"] < abs(theta)


def test_a_quanto_put_is_a_put_with_the_quanto_drift_for_its_yield():
    """The asset is no martingale then, so it must not serve as a control variate."""
    stock, pair = black(VOL, 1, spot=100, rate=0.0), black(0.4, 1, spot=1, rate=RATE)
    basket = lsv.Basket(
        assets={"A": stock, "FX": pair},
        correlation=-RATE / (VOL * 0.4),
        currency="USD",
        currencies={"A": "EUR"},
        pairs={"FX": "EURUSD"},
    )
    found = basket.price(replace(PUT, underlying="A"), paths=1 << 16, threads=1)
    assert abs(found.price - bermudan_put()) < 3 * found.std_error < 0.06
