"""`target_bp`: the error is delivered, or the reason why not."""

import pytest
from reference_cases import TABLE_HESTON as HESTON

import gpu_lsv as lsv
from gpu_lsv.api import target_accuracy as target


def calibrate(factor=HESTON, **options):
    return lsv.calibrate(lsv.builtin_surface(), factor, **{"horizon": 0.25} | options)


def test_a_loose_target_is_met_with_few_particles_and_is_saved(tmp_path):
    calibrate(target_bp=10).save(tmp_path / "model.npz")
    model = lsv.load_model(tmp_path / "model.npz")
    check = model.check()
    assert model.settings.target_bp == 10
    assert model.settings.particles <= 1 << 16
    assert check.rms_bp()["model"] < 10
    assert check.rms_bp()["noise"] < 5
    assert not model.warnings


@pytest.mark.slow
def test_a_tight_target_is_met_and_the_default_check_can_see_it():
    rms = calibrate(target_bp=1.5).check().rms_bp()
    assert rms["model"] < 1.5
    assert rms["noise"] < 0.75


@pytest.mark.parametrize("target_bp", [0.01, 1e-300])
def test_a_target_that_would_take_too_long_is_refused_with_the_tightest(target_bp):
    with pytest.raises(lsv.InputError, match=r"out of reach.*Give 0\.\d+ or more"):
        calibrate(target_bp=target_bp)


@pytest.mark.slow
def test_a_factor_that_no_leverage_fits_gives_the_best_model_and_says_so():
    flat = lsv.LocalVolSurface(
        sigma=lambda t, spot: 0.3, curves=lsv.Curves.from_rates(spot=100), horizon=1.0
    )
    wild = lsv.Heston(v0=0.04, kappa=0.5, theta=0.04, vol_of_vol=2, rho=-0.95)
    model = lsv.calibrate(flat, wild, target_bp=10)
    assert any("out of reach" in one and "too volatile" in one for one in model.warnings)


def test_refining_stops_at_the_most_work_and_says_so(monkeypatch):
    monkeypatch.setattr(target, "MOST_WORK", 2e6)
    rough = lsv.RoughBergomi(hurst=0.05, eta=3.0, rho=-0.9)
    model = calibrate(rough, target_bp=15)
    assert any("out of reach" in one and "particle-steps" in one for one in model.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_bp": 0}, "target_bp is 0"),
        ({"target_bp": float("nan")}, "target_bp is nan"),
        ({"target_bp": 5, "particles": 1000}, "particles is 1000"),
        ({"target_bp": 5, "steps_per_year": 50}, "steps_per_year is 50"),
    ],
)
def test_bad_targets_are_refused(options, message):
    with pytest.raises(lsv.InputError, match=message):
        calibrate(**options)
