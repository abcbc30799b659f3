"""The sweep beside the thing itself: move the market both ways, calibrate again and reprice."""

import adjoint_cases as cases
import numpy as np
import pytest

import gpu_lsv as lsv
from gpu_lsv.risk.adjoint import pooled_draws

SEEDS, SIZE = 5, 0.04
QUARTERS = [0.25, 0.5, 0.75, 1]
BERGOMI = lsv.Bergomi(eta=2.0, kappa=1.5, rho=-0.7)
CASH = lsv.Dividends(ex_date=[0.4, 1.4], cash=[4.0, 4.0], proportional=[0.0, 0.0])
TWO_RATES = {
    "hull_white": lsv.HullWhite(mean_reversion=0.03, vol=0.03, rho=0.2),
    "foreign_hull_white": lsv.HullWhite(mean_reversion=0.05, vol=0.08, rho=0.6),
}


def shape(t, x):
    """Of the move of ln σ: a level, a skew and a term structure."""
    return 1 - np.tanh(3 * x) + 0.5 * t


def model_of(move, seed, factor=cases.HESTON, dividends=None, spot=100.0, **options):
    curves = lsv.Curves.from_rates(spot=spot, rate=0.03, dividends=dividends)

    def sigma(t, level):
        x = curves.log_moneyness(t, np.maximum(level, curves.floor(t) + 1e-9))
        return (0.2 - 0.06 * np.tanh(3 * x)) * np.exp(move * shape(t, x))

    surface = lsv.LocalVolSurface(sigma=sigma, curves=curves, horizon=1)
    small = {"particles": 1 << 15, "steps_per_year": 40, "threads": 1}
    return lsv.calibrate(surface, factor, seed=seed, **small | options)


def bumped(build, book, size, paths=1 << 16):
    """Central differences and their standard errors, over independent particles and paths."""
    prices = [
        [
            [one.price for one in build(move, seed).price(book, paths=paths - 256, seed=seed)]
            for move in (size, -size)
        ]
        for seed in range(SEEDS)
    ]
    slopes = np.subtract(*np.moveaxis(prices, 1, 0)) / (2 * size)
    return slopes.mean(axis=0), slopes.std(axis=0, ddof=1) / SEEDS**0.5


def along_shape(asset):
    return (asset.by_log_vol * shape(asset.middles[:, None], asset.nodes)).sum(axis=(1, 2))


def assert_agree(draws, reference):
    (value, error), (truth, noise) = pooled_draws(np.transpose(draws)), reference
    # The bump's own bias, and what the two schemes' steps differ by, are within 1%.
    allowed = 4 * np.hypot(error, noise) + 0.01 * np.abs(truth)
    assert (allowed < 0.3 * np.abs(truth)).all(), "too noisy to tell"
    assert (np.abs(value - truth) < allowed).all()


BOOK = [
    lsv.ForwardStart(option="call", reset=0.5, expiry=1),
    lsv.Barrier(option="call", kind="up-and-out", strike=100, barrier=120, expiry=1),
    lsv.DoubleNoTouch(lower=80, upper=120, expiry=1),
    lsv.Autocallable(
        expiry=1, observations=QUARTERS, autocall_barrier=100, coupon=0.02, protection_barrier=80
    ),
]
MODELS = {
    "Heston": {},
    "rough Bergomi": {"factor": lsv.RoughBergomi(hurst=0.1, eta=1.5, rho=-0.7)},
    "cash dividends": {"dividends": CASH},
    "two rates": TWO_RATES | {"factor": lsv.Bergomi(eta=1.0, kappa=1.5, rho=-0.3)},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_move_of_the_local_vol_goes_through_the_calibration(name):
    def build(move, seed):
        return model_of(move, seed, **MODELS[name])

    found = cases.swept(build(0, SEEDS), BOOK, paths=1 << 17)
    assert_agree([along_shape(one.assets[0]) for one in found], bumped(build, BOOK, SIZE))


@pytest.mark.slow
def test_every_kind_of_product_is_swept():
    months = (np.arange(1, 13) / 12).tolist()
    book = [
        lsv.Asian(option="put", strike=100, fixings=months, expiry=1),
        lsv.VarianceSwap(expiry=1, fixings="continuous"),
        lsv.VarianceSwap(expiry=1, fixings=months, cap_vol=0.25),
        lsv.OneTouch(barrier=85, expiry=1, pay_at="hit"),
        lsv.NoTouch(barrier=85, expiry=1, monitoring=(np.arange(1, 41) / 40).tolist()),
        lsv.Accumulator(strike=90, barrier=110, loss_multiple=2, fixings=months, expiry=1),
        *(
            lsv.TargetForward(
                option="call", strike=95, target=30, last_coupon=last, fixings=months, expiry=1
            )
            for last in ("none", "cut", "full")
        ),
    ]
    found = cases.swept(model_of(0, SEEDS), book, paths=1 << 17)
    assert_agree([along_shape(one.assets[0]) for one in found], bumped(model_of, book, SIZE))


@pytest.mark.slow
def test_each_asset_of_a_basket_has_its_own_risk():
    other = model_of(0, 0, BERGOMI)

    def build(move, seed):
        return lsv.Basket(assets={"A": other, "B": model_of(move, seed)}, correlation=0.5)

    book = [
        lsv.Digital(underlying="worst-of", option="put", strike=0.8, expiry=1),
        lsv.NoTouch(underlying="worst-of", barrier=0.8, expiry=1),
        lsv.NoTouch(underlying="best-of", barrier=0.85, expiry=1),
        lsv.NoTouch(underlying="basket", barrier=0.85, expiry=1),
        lsv.NoTouch(underlying="B", barrier=80, expiry=1),
    ]
    found = cases.swept(build(0, SEEDS), book, paths=1 << 17)
    assert_agree([along_shape(one.assets[1]) for one in found], bumped(build, book, SIZE))
    assert not found[-1].assets[0].by_log_vol.any()


@pytest.mark.slow
@pytest.mark.parametrize("moving", ["spot", "cash"])
def test_the_forwards_and_floors_give_delta_and_dividend_risk(moving):
    def build(move, seed):
        cash = [4 + move * (moving == "cash"), 4.0]
        dividends = lsv.Dividends(ex_date=CASH.ex_date, cash=cash, proportional=[0.0, 0.0])
        return model_of(0, seed, dividends=dividends, spot=100 + move * (moving == "spot"))

    book = [
        lsv.NoTouch(barrier=80, expiry=1),
        lsv.NoTouch(barrier=80, expiry=0.3),
        lsv.Digital(option="call", strike=95, expiry=1),
    ][:: 1 if moving == "spot" else 2]
    found, (up, down) = (
        cases.swept(build(0, SEEDS), book, paths=1 << 17),
        (build(0.01, 0), build(-0.01, 0)),
    )
    t = found[0].times
    floor = up.curves.floor(t) - down.curves.floor(t)
    pure = np.log(
        (up.curves.forward(t) - up.curves.floor(t))
        / (down.curves.forward(t) - down.curves.floor(t))
    )
    draws = [
        (one.assets[0].by_log_pure_forward @ pure + one.assets[0].by_floor @ floor) / 0.02
        for one in found
    ]
    assert_agree(draws, bumped(build, book, 1.0))


@pytest.mark.slow
def test_a_barrier_on_a_cross_is_swept():
    surface = cases.flat_surface(0.2, 1, spot=1.0, rate=0.03, dividend_yield=0.03)
    cross = lsv.calibrate(surface, cases.HESTON, mixing=0, particles=256, steps_per_year=12)

    def build(move, seed):
        return lsv.Basket(
            assets={"E": model_of(0, 0, mixing=0), "G": model_of(move, seed, mixing=0)},
            correlation=0.4,
            currency="USD",
            pairs={"E": "EURUSD", "G": "GBPUSD"},
            index=lsv.Cross(model=cross, pair="EURGBP"),
        )

    book = [lsv.NoTouch(underlying="cross", barrier=0.85, expiry=0.5)]
    (found,) = cases.swept(build(0, SEEDS), book, paths=1 << 16)
    assert_agree([along_shape(found.assets[1])], bumped(build, book, SIZE))
