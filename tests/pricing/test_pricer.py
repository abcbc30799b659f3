"""The pricer itself: users' payoffs, backends, ranks, memory, stored paths and bad input."""

import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pricing_cases import (
    CASE_A,
    CURVES,
    FIVE_BARRIERS,
    RATE,
    RUN,
    agrees,
    double_no_touch,
    flat_surface,
    on_every_backend,
)

import gpu_lsv as lsv

CALL = lsv.European(option="call", strike=100, expiry=1)
MIXED = [*FIVE_BARRIERS, lsv.Asian(option="put", strike=100, fixings=7, expiry=0.9)]
FEW = {"paths": 2048, "threads": 1}


class Lookback:
    expiry, dates = 1.0, "monthly"

    def start(self, path):
        return path.spot

    def observe(self, lowest, path):
        spot = path.spot
        return path.xp.minimum(lowest, spot, out=spot)

    def payoff(self, lowest, path):
        return path.spot - lowest


def test_a_users_payoff_matches_the_same_on_stored_paths(rough_and_ready):
    found = rough_and_ready.price(Lookback(), **RUN)
    spot = rough_and_ready.paths(1 << 18, dates="monthly", seed=1, threads=1).spot
    values = CURVES.discount(1) * (spot[:, -1] - np.minimum(spot.min(axis=1), 100))
    error = np.hypot(found.std_error, values.std() / np.sqrt(values.size))
    assert found.price == pytest.approx(values.mean(), abs=4 * error)


@on_every_backend
def test_a_payoff_that_writes_to_its_arrays_harms_no_other(rough_and_ready):
    asian = lsv.Asian(option="call", strike=100, fixings=12, expiry=1)
    together = rough_and_ready.price([Lookback(), asian], **FEW)[1]
    assert together.price == rough_and_ready.price(asian, **FEW).price


@on_every_backend
def test_a_user_can_open_a_corridor_later_and_pay_early(black_model):
    class Window:
        expiry, dates = 0.6, (0.3,)

        def observe(self, state, path):
            path.pay(0.5)
            return path.corridor(80, 125)

        def payoff(self, corridor, path):
            return corridor.survival

    from scipy.stats import norm

    law = norm(np.log(100) - 0.015 * 0.3, 0.3 * np.sqrt(0.3))
    later = law.expect(
        lambda x: double_no_touch(80, 125, 0.3, np.exp(x)), lb=np.log(80), ub=np.log(125)
    )
    agrees(black_model.price(Window(), **RUN), np.exp(-RATE * 0.3) * (0.5 + later))


def test_backends_agree_on_the_same_paths(rough_and_ready):
    reference = rough_and_ready.price(MIXED, backend="numpy", **FEW)
    for precision, tolerance in (("float64", 1e-7), ("float32", 1e-3)):
        found = rough_and_ready.price(MIXED, backend="cpu", precision=precision, **FEW)
        assert (found[0].backend, found[0].precision) == ("cpu", precision)
        assert [p.price for p in found] == pytest.approx(
            [p.price for p in reference], rel=tolerance
        )
    assert reference[0].backend == "numpy"
    assert reference[0].counts["outside_grid"] == 0


def test_threads_and_batches_change_nothing_and_a_seed_does(rough_and_ready, monkeypatch):
    def prices(**run):
        found = rough_and_ready.price(MIXED, **{"paths": 20_000, "threads": 1} | run)
        return np.array([(one.price, one.std_error) for one in found])

    alone = prices()
    assert np.array_equal(prices(threads=2), alone)
    assert not np.any(prices(seed=1) == alone)
    monkeypatch.setattr("gpu_lsv.backends.base.Backend.batch", 768)
    assert prices() == pytest.approx(alone, rel=1e-12)


@pytest.mark.parametrize("factor", [lsv.Bergomi(eta=2, kappa=2, rho=-0.7), "user"])
def test_other_factors_reprice_a_vanilla(factor):
    class Lognormal:
        rho = -0.5

        def start(self, xp, count):
            return xp.zeros(count)

        def advance(self, xp, state, t, h, db, extra):
            return state + 0.5 * db

        def variance(self, xp, state, t):
            return 7 * xp.exp(state)

    factor = Lognormal() if factor == "user" else factor
    model = lsv.calibrate(flat_surface(), factor, quality="draft", threads=1)
    terms = {"option": "call", "strike": 100, "barrier": 130, "expiry": 1}
    knocks = [lsv.Barrier(kind=f"up-and-{knock}", **terms) for knock in ("in", "out")]
    call, knock_in, knock_out = model.price([CALL, *knocks], paths=1 << 17, threads=1)
    agrees(call, 13.0203)
    assert knock_in.price + knock_out.price == pytest.approx(call.price, rel=1e-12)


@pytest.mark.slow
def test_any_number_of_ranks_gives_the_same_bits(rough_and_ready, tmp_path, monkeypatch):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        pytest.skip("no mpiexec")
    monkeypatch.setenv("UCX_TLS", "self,sm")
    rough_and_ready.save(tmp_path / "model.npz")
    (tmp_path / "products.toml").write_text(
        '[[product]]\ntype = "double-no-touch"\nexpiry = 0.5\nlower = 80\nupper = 120\n'
    )
    main = "import sys; from gpu_lsv.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", main, "price", tmp_path, tmp_path / "products.toml"]
    command += ["--paths", "300000", "--json", "--greeks", "--threads", "1", "--quiet"]
    alone, shared = (
        subprocess.run(line, capture_output=True, text=True, timeout=600, check=True).stdout
        for line in (command, [launcher, "-n", "3", *command, "--mpi"])
    )
    assert "vega" in alone
    assert shared == alone


def test_memory_grows_with_neither_paths_nor_steps(rough_and_ready):
    def peak(**run):
        tracemalloc.start()
        rough_and_ready.price(MIXED, threads=1, **run)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(paths=1 << 19, substeps=3) < 1.25 * peak(paths=1 << 17)


def test_stored_paths_have_hestons_moments(heston_model):
    paths = heston_model.paths(50_001, dates=[0, 0.333, 1], threads=1)
    assert paths.spot.shape == paths.variance.shape == (50_001, 3)
    mean_variance = 0.06 - 0.02 * np.exp(-1.5 * paths.times)
    for values, mean in (
        (paths.spot, CURVES.forward(paths.times)),
        (paths.variance, mean_variance),
    ):
        error = values.std(axis=0) / np.sqrt(paths.paths)
        assert np.all(np.abs(values.mean(axis=0) - mean) < 4 * error + 1e-8)
    assert np.array_equal(heston_model.paths(3, threads=1).times, heston_model.leverage.times)


def test_paths_that_do_not_fit_are_refused(black_model):
    with pytest.raises(lsv.InputError, match=r"needs [\d,.]+ GB.*the most that fit is"):
        black_model.paths(10**11)


def payoff(value=1.0, **attributes):
    return SimpleNamespace(**{"expiry": 1, "payoff": lambda state, path: value} | attributes)


@pytest.mark.parametrize(
    ("product", "message"),
    [
        (
            replace(CALL, expiry=1.5, name="far"),
            r"\(european 'far'\): expiry is 1.5, beyond .* 1 y",
        ),
        ("call", "is no product"),
        (lsv.European, "is no product"),
        (payoff(dates=3), "no method observe"),
        (payoff(observe=print), "no dates"),
        (payoff(observe=print, dates=[0.5, 2]), "after the expiry"),
        (payoff(np.nan), "NaN"),
        (payoff(None), "it pays NoneType"),
        (payoff(np.ones(3)), r"shape \(3,\)"),
        (payoff(start=lambda path: path.corridor(120, 80)), "lower below upper"),
    ],
)
def test_a_bad_product_is_named(black_model, product, message):
    with pytest.raises(lsv.InputError, match=f"^Product 2 .*{message}"):
        black_model.price([CALL, product], **FEW)


@pytest.mark.parametrize(
    "keywords", [{"paths": 0}, {"paths": 2.5}, {"seed": -1}, {"substeps": 0}, {"spot_bump": 1}]
)
def test_a_bad_keyword_is_named(black_model, keywords):
    with pytest.raises(lsv.InputError, match=f"^{next(iter(keywords))} is"):
        black_model.greeks(CALL, **keywords)


@on_every_backend
def test_the_scale_of_the_spot_changes_nothing():
    def price(spot):
        surface = flat_surface(curves=lsv.Curves.from_rates(spot=spot, rate=RATE))
        model = lsv.calibrate(surface, CASE_A, particles=4096, steps_per_year=12, threads=1)
        product = lsv.DoubleNoTouch(lower=0.8 * spot, upper=1.25 * spot, expiry=1)
        return model.price(product, **FEW).price

    assert price(1e-4) == pytest.approx(price(1e6), rel=1e-4)
