"""Invariances, hard inputs and refusals."""

from dataclasses import replace

import numpy as np
import pytest
from pricing_cases import on_every_backend
from reference_cases import TABLE_HESTON as HESTON

import gpu_lsv as lsv

ESTIMATORS = [lsv.Spline(), lsv.HalfStep(), lsv.HalfStep(c_min=0.05), lsv.NadarayaWatson()]
ESTIMATORS += [lsv.Ridge()]
SMALL = {"particles": 20_000, "steps_per_year": 12}


def smile(spot=100.0, later=1.0, rate=0.0):
    vols = np.array([0.28, 0.24, 0.20, 0.18, 0.17])
    quotes = lsv.Quotes(
        expiry=np.repeat([1.0, 2.0], 5),
        strike=np.tile([0.8, 0.9, 1.0, 1.1, 1.2], 2) * spot,
        implied_vol=np.append(vols, later * vols),
        curves=lsv.Curves.from_rates(spot=spot, rate=rate),
    )
    return lsv.fit_surface(quotes)


@pytest.fixture(scope="module")
def surface():
    return smile()


@pytest.fixture(scope="module")
def flat():
    curves = lsv.Curves.from_rates(spot=100)
    return lsv.LocalVolSurface(sigma=lambda t, spot: 0.3, curves=curves, horizon=1.0)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_cpu_and_numpy_calibrate_alike(surface, estimator):
    options = {"estimator": estimator, "precision": "float64", "horizon": 0.5, **SMALL}
    cpu, numpy = (lsv.calibrate(surface, HESTON, backend=b, **options) for b in ("cpu", "numpy"))
    assert (cpu.settings.backend, numpy.settings.backend) == ("cpu", "numpy")
    assert cpu.leverage.values == pytest.approx(numpy.leverage.values, rel=1e-6)
    assert cpu.counts == numpy.counts
    checks = [cpu.check(paths=1, backend=b, precision="float64") for b in ("cpu", "numpy")]
    assert checks[0].model_vol.filled(0) == pytest.approx(checks[1].model_vol.filled(0), abs=1e-7)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_threads_do_not_change_a_bit(surface, estimator):
    options = {"estimator": estimator, "particles": 100_003, "steps_per_year": 6}
    one, three = (lsv.calibrate(surface, HESTON, threads=k, **options) for k in (1, 3))
    assert np.array_equal(one.leverage.values, three.leverage.values)
    assert one.counts == three.counts


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_dense_and_grid_sums_calibrate_alike(surface, estimator):
    options = {"estimator": estimator, "particles": 2000, "steps_per_year": 8, "horizon": 0.25}
    options |= {"precision": "float64", "tolerance": 1e-7}
    dense, grid = (lsv.calibrate(surface, HESTON, sums=s, **options) for s in ("dense", "grid"))
    assert (dense.settings.sums, grid.settings.sums) == ("dense", "grid")
    assert dense.leverage.values == pytest.approx(grid.leverage.values, rel=2e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
@on_every_backend
def test_scaling_xi_by_100_divides_the_leverage_by_100(surface, estimator):
    scaled = replace(HESTON, v0=400.0, theta=400.0, vol_of_vol=50.0)
    plain, big = (lsv.calibrate(surface, f, estimator=estimator, **SMALL) for f in (HESTON, scaled))
    assert 100 * big.leverage.values == pytest.approx(plain.leverage.values, rel=1e-6)


def test_scaling_the_spot_by_100_leaves_the_fit_unchanged(surface):
    plain, big = (lsv.calibrate(s, HESTON, **SMALL) for s in (surface, smile(spot=1e4)))
    spots = np.linspace(60, 140, 9)
    assert big.leverage(1.5, 100 * spots) == pytest.approx(plain.leverage(1.5, spots), rel=1e-3)
    vols = [model.check(paths=50_000).model_vol.filled(0) for model in (plain, big)]
    assert vols[0] == pytest.approx(vols[1], abs=1e-5)


@on_every_backend
def test_seeds_matter(surface):
    first, second = (lsv.calibrate(surface, HESTON, seed=seed, **SMALL) for seed in (1, 2))
    assert first.leverage(1, 100) != second.leverage(1, 100)


@pytest.mark.parametrize(
    "factor", [replace(HESTON, v0=0.16), lsv.Bergomi(kappa=1, eta=3, rho=-0.9)], ids=str
)
@on_every_backend
def test_mixing_0_is_exactly_local_volatility(flat, factor):
    model = lsv.calibrate(flat, factor, mixing=0, **SMALL)
    times, total = model.leverage.times, np.diff(0.04 * model.leverage.times)
    if isinstance(factor, lsv.Heston):
        total += np.diff(0.12 * -np.expm1(-1.5 * times) / 1.5)
    variance = model.leverage.values**2 * (total / np.diff(times))[:, None]
    assert variance == pytest.approx(0.09, rel=1e-4)


@pytest.mark.parametrize(
    ("v0", "kappa", "theta"), [(0.04, 20, 1e-6), (0.01, 1e-4, 300), (1e-5, 1.5, 0.04)]
)
@on_every_backend
def test_a_mean_variance_far_from_v0_or_theta_keeps_its_precision(flat, v0, kappa, theta):
    factor = replace(HESTON, v0=v0, kappa=kappa, theta=theta)
    leverage = lsv.calibrate(flat, factor, mixing=0, **SMALL).leverage
    total = theta * leverage.times - (v0 - theta) * np.expm1(-kappa * leverage.times) / kappa
    variance = leverage.values**2 * (np.diff(total) / np.diff(leverage.times))[:, None]
    assert variance == pytest.approx(0.09, rel=1e-4)


@on_every_backend
def test_a_calibration_that_breaks_down_says_so(flat):
    model = lsv.calibrate(flat, replace(HESTON, vol_of_vol=1e3), **SMALL)
    warnings = " ".join([*model.warnings, *model.check(paths=1).warnings])
    assert "lower the mixing" in warnings


def test_a_wild_factor_with_few_particles_is_finite_and_reported(flat):
    wild = lsv.Heston(v0=0.04, kappa=0.5, theta=0.04, vol_of_vol=1.0, rho=-0.9)
    model = lsv.calibrate(flat, wild, particles=8192, steps_per_year=52)
    assert np.isfinite(model.leverage.values).all()
    check = model.check(paths=1 << 18)
    assert check.rms_bp()["model"] > 3 * check.rms_bp()["noise"]
    assert "Poor fit" in check.warnings[0]
    assert "lower the mixing" in check.warnings[0]


def test_a_saved_model_carries_its_mixing_and_reprices(surface, tmp_path):
    lsv.calibrate(surface, HESTON, mixing=0.3, quality="draft").save(tmp_path / "model.npz")
    model = lsv.load_model(tmp_path / "model.npz")
    assert model.mixing == 0.3
    assert model.check().rms_bp()["total"] < 10
    assert replace(model, mixing=1.0).check().rms_bp()["total"] > 50


@pytest.mark.slow
def test_a_calendar_arbitrage_calibrates_and_stays_named():
    model = lsv.calibrate(smile(later=0.505**0.5, rate=0.05), HESTON, particles=1 << 18)
    assert any("Calendar" in warning and "T=2" in warning for warning in model.warnings)
    assert model.check(paths=1 << 17).rms_bp()["model"] < 15


@pytest.mark.slow
def test_a_quote_that_no_path_reaches_is_unresolved(tmp_path):
    quotes = lsv.Quotes(
        expiry=[1 / 365] * 2,
        strike=[100, 112],
        implied_vol=[0.1, 0.1],
        curves=lsv.Curves.from_rates(spot=100),
    )
    model = lsv.calibrate(lsv.fit_surface(quotes), HESTON, quality="draft")
    check = model.check()
    assert check.resolved.tolist() == [True, False]
    assert check.model_vol[0] == pytest.approx(0.1, abs=5e-4)
    lsv.write_results(tmp_path, model, check)
    *_, surface_vol, vol, error, status = (tmp_path / "fit.csv").read_text().split()[2].split(",")
    assert (vol, error, status) == ("", "", "unresolved")
    assert float(surface_vol) == pytest.approx(0.1, abs=1e-4)


def test_a_horizon_off_the_quotes_is_warned_of(surface):
    early, late = (lsv.calibrate(surface, HESTON, horizon=t, **SMALL) for t in (0.5, 3))
    assert early.counts["quotes_beyond_horizon"] == 10
    assert "No quote expires" in early.warnings[0]
    assert "extrapolated" in late.warnings[0]
    with pytest.raises(lsv.InputError, match=r"t is 0\.6"):
        early.leverage(0.6, 100)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [lsv.NadarayaWatson(), lsv.Spline(), lsv.Ridge()], ids=repr)
def test_perfect_correlation_suits_all_but_the_half_step(surface, estimator):
    factor = replace(HESTON, vol_of_vol=0.2, rho=-1.0)
    with pytest.raises(lsv.InputError, match=r"rho is -1.*no independent noise.*Nadaraya"):
        lsv.calibrate(surface, factor, estimator=lsv.HalfStep())
    model = lsv.calibrate(surface, factor, estimator=estimator, quality="draft")
    assert model.check().rms_bp()["model"] < 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 10**13}, "the most that fit is"),
        ({"particles": 1.5}, "particles is 1.5"),
        ({"mixing": 1.2}, "mixing is 1.2"),
        ({"mixing": float("nan")}, "mixing is nan"),
        ({"horizon": -1}, "horizon is -1"),
        ({"seed": 2**64}, "seed is"),
        ({"quality": "good"}, "draft, standard, best"),
        ({"backend": "gpu"}, "auto, cuda, cpu, numpy"),
        ({"backend": "numpy", "precision": "float32"}, "only float64"),
        ({"estimator": "spline"}, "give Spline"),
        ({"estimator": lsv.HalfStep(c_min=1e-9)}, "raise c_min"),
    ],
)
def test_bad_settings_are_refused(surface, options, message):
    with pytest.raises(lsv.InputError, match=message):
        lsv.calibrate(surface, HESTON, **options)
