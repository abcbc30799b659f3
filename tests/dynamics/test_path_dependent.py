"""Guyon and Lekeufack's factor."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from pricing_cases import flat_surface

import gpu_lsv as lsv
from gpu_lsv.cli.main import main
from gpu_lsv.engine.noise import Noise
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import select_backend
from gpu_lsv.leverage.function import Leverage
from gpu_lsv.market.black import implied_total_vol
from gpu_lsv.model.dynamics import Dynamics, frozen_system
from gpu_lsv.pricing.vix import VixPaths

FACTOR = lsv.GuyonLekeufack(r10=0.3, r11=-0.1, r20=0.1, r21=0.08)
GAZZANI_GUYON = lsv.GuyonLekeufack(
    beta0=0.0254, beta1=-0.1602, beta2=0.6922, beta12=0.1639,
    lambda10=44.42, lambda11=33.19, theta1=0.398, lambda20=4.311, lambda21=3.254, theta2=0.72,
    r10=0.2689, r11=0.2375, r20=0.0249, r21=0.02491,
)  # fmt: skip
SMALL = {"horizon": 0.1, "particles": 1024, "steps_per_year": 100, "threads": 1}
NO_TOUCH = lsv.DoubleNoTouch(expiry=0.1, lower=90, upper=108)


def under_constant_leverage(factor, times, leverage=1.0):
    ones = np.ones((times.size - 1, 257))
    table = {"center": ones[:, 0] * np.log(100), "width": ones[:, 0], "local_vol": 0.2 * ones}
    return Dynamics(
        curves=lsv.Curves.from_rates(spot=100, rate=0.5),
        factor=factor,
        mixing=1.0,
        leverage=Leverage(times=times, values=leverage * ones, **table),
    )


def moved(dynamics, count, backend="auto", **noise):
    times = dynamics.leverage.times
    chosen = select_backend(backend, threads=1)
    system, rule = frozen_system(dynamics, times, chosen, Noise(seed=1, stream=0, **noise))
    particles = Particles(system, 0, count)
    chosen.run(particles, rule, [], range(times.size - 1))
    return chosen.to_host(particles.state)[:, :count].astype(float)


@pytest.mark.slow
def test_alone_it_has_the_reference_smile_and_vix_future():
    """The references are a plain Euler scheme's, with errors of 0.15 and 0.04."""
    times = np.arange(44 * 4 + 1) / (365 * 4)
    dynamics = under_constant_leverage(GAZZANI_GUYON, times)
    spot = np.exp(moved(dynamics, 1 << 17, knots=16)[0])
    strikes = np.array([0.9, 1, 1.04])
    payoffs = np.maximum(np.where(strikes < 1, -1, 1) * (spot[:, None] - strikes), 0)
    vols = 100 * implied_total_vol(np.log(strikes), payoffs.mean(axis=0)) / np.sqrt(times[-1])
    future = VixPaths(dynamics, times, states=1 << 19).sample(14 * 4).mean()
    assert vols == pytest.approx([24.28, 14.11, 11.62], abs=0.15)
    # This factor's heavy tails leave our own future a noise of 0.045.
    assert future == pytest.approx(20.01, abs=2 * np.hypot(0.04, 0.045))


def test_the_averages_take_the_leveraged_returns_net_of_the_carry(backend):
    """With no forgetting, R₁ / λ₁ is the sum of the returns and R₂ / λ₂ that of their squares."""
    speed, leverage, years = 1e-3, 2.0, 0.1
    speeds = dict.fromkeys(("lambda10", "lambda11", "lambda20", "lambda21"), speed)
    factor = lsv.GuyonLekeufack(beta0=0.2, beta1=0, beta2=0, beta12=0, r20=0, r21=0, **speeds)
    dynamics = under_constant_leverage(factor, np.linspace(0, years, 6), leverage)
    x, _, *averages = moved(dynamics, 256, backend)
    variance = (leverage * 0.2) ** 2 * years
    expected = [x + variance / 2] * 2 + [np.full(256, variance)] * 2
    np.testing.assert_allclose(np.array(averages[:4]) / speed, expected, atol=1e-4)


def test_the_kernels_agree_with_numpy(backend):
    def result(name):
        running = {"backend": name, "precision": "float64"}
        rate = lsv.HullWhite(mean_reversion=0.1, vol=0.02, rho=0)
        model = lsv.calibrate(lsv.builtin_surface(), FACTOR, hull_white=rate, **SMALL, **running)
        return model.leverage.values, model.price(NO_TOUCH, paths=512, **running).price

    for found, expected in zip(result(backend), result("numpy"), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_mixing_0_is_local_vol():
    model = lsv.calibrate(flat_surface(), FACTOR, mixing=0, **SMALL)
    call = model.price(lsv.European(expiry=0.1, option="call", strike=100), paths=1 << 15)
    heston = lsv.Heston(v0=0.09, kappa=1, theta=0.09, vol_of_vol=0, rho=-1)
    black = lsv.calibrate(flat_surface(), heston, **SMALL)
    expected = black.price(lsv.European(expiry=0.1, option="call", strike=100), paths=1 << 15)
    assert call.price == pytest.approx(expected.price, rel=1e-3)


@pytest.mark.slow
def test_it_reprices_the_built_in_surface_and_is_saved(tmp_path):
    factor = lsv.GuyonLekeufack(r20=0.12, r21=0.12)
    model = lsv.calibrate(lsv.builtin_surface(), factor, horizon=0.5, particles=1 << 17, threads=1)
    model.save(tmp_path / "model.npz")
    opened = lsv.load_model(tmp_path / "model.npz")
    assert opened.factor == factor
    assert opened.check(paths=1 << 17, threads=1).rms_bp()["model"] < 5


def test_the_half_step_is_refused_with_the_reason():
    with pytest.raises(lsv.InputError, match=r"rho is -1.*no independent noise"):
        lsv.calibrate(lsv.builtin_surface(), FACTOR, estimator=lsv.HalfStep(), **SMALL)


def test_a_history_gives_the_averages():
    steady = 100 * 1.001 ** np.arange(300)
    started = FACTOR.after(steady, carry=0.052)
    assert (started.r10, started.r11) == pytest.approx((0.2, 0.2))
    assert (started.r20, started.r21) == pytest.approx((0.2**2 / 252,) * 2)
    # A last fall of 2% weighs 1 − e^(−λ / 252), and lifts the vol.
    fallen = FACTOR.after([*[100] * 600, 98])
    assert fallen.r10 == pytest.approx(-0.02 * 252 * -np.expm1(-55 / 252))
    assert fallen.r21 == pytest.approx(0.02**2 * 252 * -np.expm1(-3 / 252), rel=1e-3)
    assert fallen.vol > FACTOR.after([100] * 600).vol == pytest.approx(FACTOR.beta0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FACTOR.after([100] * 50), "has 50 closes.*needs 253"),
        (lambda: FACTOR.after([100] * 300 + [0]), r"closes\[300\] is 0"),
        (lambda: FACTOR.after({"a": 1}), "one list of prices"),
        (lambda: replace(FACTOR, beta2=1), "beta2 is 1"),
        (lambda: replace(FACTOR, theta1=25), "theta1 is 25"),
        (lambda: replace(FACTOR, lambda20=0), "lambda20 is 0"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(lsv.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", None),
        ("--date 2026-03-02", "ends on 2026-01-05"),
        ("--params r20=0.04", "which --closes sets too"),
        ("--model heston", "give --model guyon-lekeufack"),
    ],
)
def test_the_command_starts_from_a_file_of_closes(tmp_path, capsys, flags, message):
    days = [datetime.date(2026, 1, 5) - datetime.timedelta(n) for n in range(420)]
    days = [day for day in days if day.weekday() < 5]  # the newest first, as downloads have them
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.015, len(days)).cumsum())
    lines = [f"{day},{close}" for day, close in zip(days, closes, strict=True)]
    (tmp_path / "closes.csv").write_text("\n".join(["Date,Close", *lines]))
    command = "calibrate --model guyon-lekeufack --date 2026-01-05 --horizon 0.1 --particles 512"
    command += f" --steps-per-year 24 --no-check {flags} --closes"
    status = main([*command.split(), str(tmp_path / "closes.csv"), "--out", str(tmp_path / "out")])
    if message is None:
        found = lsv.load_model(tmp_path / "out/model.npz").factor
        assert vars(found) == pytest.approx(vars(lsv.GuyonLekeufack().after(closes[::-1])))
    else:
        assert status and message in capsys.readouterr().err
