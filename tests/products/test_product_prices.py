"""Each product against a closed form, a parity or one of QuantLib's engines."""

from dataclasses import replace
from itertools import product as every

import numpy as np
import pytest
from pricing_cases import (
    RATE,
    RUN,
    VOL,
    YIELD,
    agrees,
    black,
    black_scholes,
    chance_above,
    double_no_touch,
    on_every_backend,
)
from scipy.stats import multivariate_normal

import gpu_lsv as lsv

T = 0.725  # on no time of the calibration's grid
DISCOUNT, DRIFT = np.exp(-RATE * T), RATE - YIELD - VOL**2 / 2
SIGNS = {"call": 1, "put": -1}


def compare(model, cases, **run):
    prices = model.price([product for product, _ in cases], **RUN | run)
    for found, (_, expected) in zip(prices, cases, strict=True):
        agrees(found, expected)
    return prices


def chance_below(levels, times):
    """That the spot is below each level at its time."""
    times = np.array(times)
    law = multivariate_normal(DRIFT * times, VOL**2 * np.minimum.outer(times, times), seed=0)
    return law.cdf(np.log(np.array(levels) / 100))


@on_every_backend
def test_europeans_and_digitals(black_model):
    assert np.abs(black_model.leverage.times - T).min() > 0.01
    cases = []
    for (option, sign), strike in every(SIGNS.items(), (80, 115)):
        terms = {"option": option, "strike": strike, "expiry": T}
        vanilla = black_scholes(sign, strike, T)
        cash = DISCOUNT * ((sign < 0) + sign * chance_above(strike, T))
        cases += [
            (lsv.European(**terms, notional=-3), -3 * vanilla),
            (lsv.Digital(**terms), cash),
            (lsv.Digital(**terms, pays="asset"), sign * vanilla + strike * cash),
        ]
    compare(black_model, cases)


@on_every_backend
def test_single_barriers(black_model, peer):
    ql, cases = peer.ql, []
    for side, knock, option in every(("up", "down"), ("in", "out"), SIGNS):
        product = lsv.Barrier(
            kind=f"{side}-and-{knock}",
            option=option,
            strike=102,
            barrier=125 if side == "up" else 82,
            rebate=2.0 * (knock == "in"),  # QuantLib pays a knock-out's rebate at the hit
            expiry=T,
        )
        kind = getattr(ql.Barrier, side.title() + knock.title())
        peers = ql.BarrierOption(kind, product.barrier, product.rebate, *peer.terms(product))
        cases.append((product, peer.value(peers, ql.AnalyticBarrierEngine)))
    compare(black_model, cases)


@on_every_backend
def test_double_barriers(black_model, peer):
    ql, cases = peer.ql, []
    for knock, option in every(("in", "out"), SIGNS):
        terms = {"option": option, "strike": 98, "lower": 75, "upper": 135, "expiry": T}
        product = lsv.DoubleBarrier(kind=f"knock-{knock}", **terms)
        kind = getattr(ql.DoubleBarrier, f"Knock{knock.title()}")
        peers = ql.DoubleBarrierOption(kind, 75, 135, 0, *peer.terms(product))
        cases.append((product, peer.value(peers, ql.AnalyticDoubleBarrierEngine)))
    rebate = 5 * (DISCOUNT - double_no_touch(75, 135, T))
    compare(black_model, [*cases, (replace(product, rebate=5), cases[-1][1] + rebate)])


@on_every_backend
def test_touches(black_model, peer):
    ql, cases = peer.ql, []
    for barrier, pay_at in every((85, 120), ("hit", "expiry")):
        payoff = ql.CashOrNothingPayoff(
            ql.Option.Call if barrier > 100 else ql.Option.Put, barrier, 1
        )
        exercise = ql.AmericanExercise(peer.today, peer.date(T), pay_at == "expiry")
        value = peer.value(ql.VanillaOption(payoff, exercise), ql.AnalyticDigitalAmericanEngine)
        cases.append(
            (lsv.OneTouch(barrier=barrier, pay_at=pay_at, expiry=T, notional=2), 2 * value)
        )
        if pay_at == "expiry":
            cases.append((lsv.NoTouch(barrier=barrier, expiry=T), DISCOUNT - value))
    compare(black_model, cases)


def test_a_corridor_that_is_narrow_against_the_step(black_model):
    """The first step alone has a deviation of nearly the whole width."""
    terms = {"lower": 98.5, "upper": 101.5, "expiry": 0.0075}
    cases = [(lsv.DoubleNoTouch(**terms), double_no_touch(**terms))]
    (found,) = compare(black_model, cases, paths=1 << 20)
    assert found.counts["steps_added_for_corridors"] > 10


def test_a_hopeless_corridor_is_worth_nothing_and_ends(black_model):
    product = lsv.DoubleNoTouch(lower=99.999, upper=100.001, expiry=1)
    found = black_model.price(product, paths=256, threads=1)
    assert found.price == 0
    assert found.steps < 2100
    assert "only 0 pairs of paths" in found.warnings[0]


@on_every_backend
def test_monitoring_on_dates(black_model):
    dates = [0.2, 0.45, 0.7]
    alive = [1.0] + [chance_below([112] * n, dates[:n]) for n in (1, 2, 3)]
    terms = {"barrier": 112, "monitoring": dates, "expiry": T}
    once = lsv.DoubleNoTouch(lower=90, upper=112, monitoring=1, expiry=T)
    knock_out = lsv.Barrier(kind="up-and-out", option="call", strike=95, barrier=112, expiry=T)
    spread = black_scholes(1, 95, T) - black_scholes(1, 112, T)
    cases = [
        (lsv.NoTouch(**terms), DISCOUNT * alive[-1]),
        (lsv.OneTouch(**terms, pay_at="hit"), -np.diff(alive) @ np.exp(-RATE * np.array(dates))),
        (once, DISCOUNT * (chance_above(90, T) - chance_above(112, T))),
        (replace(knock_out, monitoring=[T]), spread - 17 * DISCOUNT * chance_above(112, T)),
    ]
    compare(black_model, cases)


@pytest.mark.parametrize("barrier", [100, 95])
@on_every_backend
def test_a_barrier_that_is_breached_today(rough_and_ready, barrier):
    option = {"option": "put", "strike": 105, "expiry": T}
    touch = lsv.OneTouch(barrier=barrier, direction="up", expiry=T)
    products = [
        lsv.European(**option),
        lsv.Barrier(kind="up-and-in", barrier=barrier, **option),
        lsv.Barrier(kind="up-and-out", barrier=barrier, rebate=3, **option),
        lsv.DoubleNoTouch(lower=50, upper=barrier, expiry=T),
        touch,
        replace(touch, pay_at="hit"),
        replace(touch, pay_at="hit", monitoring=[0, 0.5]),
    ]
    vanilla, *prices = rough_and_ready.price(products, paths=4096, threads=1)
    expected = [vanilla.price, 3 * DISCOUNT, 0, DISCOUNT, 1, 1]
    assert [one.price for one in prices] == pytest.approx(expected, abs=1e-12)
    assert all("touched already" in one.warnings[0] for one in prices[:-1])


def test_a_knock_out_struck_at_its_barrier_is_worthless(rough_and_ready):
    product = lsv.Barrier(kind="up-and-out", option="call", strike=115, barrier=115, expiry=1)
    assert rough_and_ready.price(product, **RUN).price < 1e-10


def test_asians(black_model, peer):
    ql, times = peer.ql, [0.1, 0.25, 0.475, 0.7]
    asian = lsv.Asian(option="call", strike=98, fixings=times, expiry=T)
    dates, terms = [peer.date(t) for t in times], peer.terms(asian)
    geometric = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1.0, 0, dates, *terms)
    arithmetic = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
    continuous = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *terms)
    forwards = 100 * np.exp((RATE - YIELD) * np.array([0, 0.5]))
    cases = [
        (asian, peer.value(arithmetic, ql.ChoiAsianEngine)),
        (
            replace(asian, average="geometric"),
            peer.value(geometric, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine),
        ),
        (
            replace(asian, average="geometric", fixings="continuous"),
            peer.value(continuous, ql.AnalyticContinuousGeometricAveragePriceAsianEngine),
        ),
        (replace(asian, strike=0, fixings=[0, 0.5]), DISCOUNT * forwards.mean()),
        (replace(asian, option="put", fixings=1), black_scholes(-1, 98, T)),
    ]
    compare(black_model, cases, substeps=3)


@on_every_backend
def test_forward_starts(black_model):
    product = lsv.ForwardStart(option="put", reset=0.3, moneyness=1.1, expiry=T)
    value = black_scholes(-1, 1.1, T - 0.3, spot=1)
    cases = [
        (product, 100 * np.exp(-YIELD * 0.3) * value),
        (replace(product, on_return=True), np.exp(-RATE * 0.3) * value),
        (replace(product, reset=0), black_scholes(-1, 110, T)),
    ]
    compare(black_model, cases)


@on_every_backend
def test_cliquets(black_model):
    def collar(h, floor, cap):
        growth, variance = np.exp((RATE - YIELD) * h), VOL**2 * h
        return floor + black(1, growth, 1 + floor, variance) - black(1, growth, 1 + cap, variance)

    local = lsv.Cliquet(resets=5, local_floor=0.01, local_cap=0.08, expiry=T)
    cases = [
        (local, DISCOUNT * 5 * collar(T / 5, 0.01, 0.08)),
        (replace(local, resets=[0, 0.3]), DISCOUNT * collar(0.3, 0.01, 0.08)),
        (replace(local, global_cap=0.04), DISCOUNT * 0.04),
        (
            lsv.Cliquet(resets=1, global_floor=-0.05, global_cap=0.3, expiry=T),
            DISCOUNT * collar(T, -0.05, 0.3),
        ),
    ]
    compare(black_model, cases)


def test_variance_swaps(black_model):
    from scipy.stats import ncx2

    swap, h = lsv.VarianceSwap(fixings=6, strike_vol=0.2, expiry=T), T / 6
    law = ncx2(6, 6 * DRIFT**2 * h / VOL**2, scale=VOL**2 / 6)
    capped = law.expect(lambda v: v, ub=0.35**2) + 0.35**2 * law.sf(0.35**2)
    cases = [
        (swap, DISCOUNT * (law.mean() - 0.04)),
        (replace(swap, cap_vol=0.35), DISCOUNT * (capped - 0.04)),
    ]
    compare(black_model, cases)
    exact = black_model.price(replace(swap, fixings="continuous"), paths=256, threads=1)
    assert exact.price == pytest.approx(DISCOUNT * (VOL**2 - 0.04), rel=1e-5)


@on_every_backend
def test_an_autocallable_with_a_falling_barrier_and_memory(black_model):
    dates, levels = [0.2, 0.45, 0.7], [110, 105, 100]
    alive = [1.0] + [chance_below(levels[:n], dates[:n]) for n in (1, 2, 3)]
    called = -np.diff(alive) * np.exp(-RATE * np.array(dates))
    note = lsv.Autocallable(observations=dates, autocall_barrier=levels, coupon=0.04, expiry=T)
    cases = [
        (note, 1.04 * called.sum() + DISCOUNT * alive[-1]),
        (replace(note, memory=True), called @ [1.04, 1.08, 1.12] + DISCOUNT * alive[-1]),
    ]
    compare(black_model, cases)


def test_an_autocallable_that_is_never_called_is_a_sum_of_its_parts(rough_and_ready):
    note = lsv.Autocallable(
        observations=[0.3, T],
        autocall_barrier=1e6,
        coupon=0.04,
        coupon_barrier=90,
        protection_barrier=75,
        expiry=T,
        notional=100,
    )
    put = lsv.Barrier(kind="down-and-in", option="put", strike=100, barrier=75, expiry=T)
    products = [
        note,
        replace(note, protection_monitoring="continuous", strike=80),
        replace(put, monitoring=1),
        replace(put, strike=80, notional=100 / 80),
        *(lsv.Digital(option="call", strike=90, expiry=t, notional=4) for t in (0.3, T)),
    ]
    prices = [one.price for one in rough_and_ready.price(products, paths=1 << 14, threads=1)]
    bond = 100 * DISCOUNT + sum(prices[4:])
    assert prices[:2] == pytest.approx([bond - prices[2], bond - prices[3]], rel=1e-9)


@pytest.mark.slow
def test_the_intervals_cover_the_truth_95_times_in_100(black_model):
    """Antithetic pairs are far from independent for these, so a naive error would fail."""
    cases = [
        (lsv.European(option="call", strike=60, expiry=0.25), black_scholes(1, 60, 0.25)),
        (lsv.DoubleNoTouch(lower=75, upper=130, expiry=0.25), double_no_touch(75, 130, 0.25)),
        (lsv.VarianceSwap(fixings=1, expiry=0.25), np.exp(-RATE / 4) * (VOL**2 + DRIFT**2 / 4)),
    ]
    products, truth = zip(*cases, strict=True)
    seeds, covered = 600, np.zeros(len(cases))
    for seed in range(seeds):
        prices = black_model.price(products, paths=4096, seed=seed, threads=1)
        covered += [
            abs(p.price - t) < 1.96 * p.std_error for p, t in zip(prices, truth, strict=True)
        ]
    assert covered / seeds == pytest.approx(0.95, abs=3.3 * np.sqrt(0.95 * 0.05 / seeds))
