"""A user's factor that asks for the spot's returns."""

import numpy as np
import pytest

import gpu_lsv as lsv

SMALL = {"horizon": 0.25, "particles": 2048, "steps_per_year": 24}


@pytest.fixture(scope="module")
def surface():
    return lsv.builtin_surface()


class LevelFactor:
    """ξ² = F / S, which it knows only by compounding the returns."""

    rho, takes_returns = 0.0, True

    def start(self, xp, count):
        return xp.ones(count)

    def advance(self, xp, state, t, h, db, extra, returns):
        return state * (1 + returns)

    def variance(self, xp, state, t):
        return 1 / state


def test_the_returns_compound_to_the_spot(surface, backend):
    model = lsv.calibrate(surface, LevelFactor(), backend=backend, **SMALL)
    paths = model.paths(512, dates=[0.1, 0.25], backend=backend)
    forward = model.curves.forward(paths.times)
    np.testing.assert_allclose(paths.variance, forward / paths.spot, rtol=1e-4)


def test_the_estimator_sees_the_factor_after_the_return(surface):
    """ξ is a function of the spot, so L ξ is the local vol."""
    model = lsv.calibrate(surface, LevelFactor(), **SMALL | {"steps_per_year": 200})
    spots, leverage = model.curves.forward(0.2) * np.array([0.9, 1, 1.1]), model.leverage
    vol = leverage.read(leverage.local_vol, leverage.slice_at(0.2), np.log(spots))
    assert leverage(0.2, spots) / np.sqrt([0.9, 1, 1.1]) == pytest.approx(vol, rel=0.002)


def test_a_saved_model_knows_its_factor(surface, tmp_path):
    class Other(LevelFactor):
        def advance(self, xp, state, t, h, db, extra, returns):
            return state * (1 + returns / 2)

    lsv.calibrate(surface, LevelFactor(), **SMALL).save(tmp_path / "model.npz")
    lsv.load_model(tmp_path / "model.npz", factor=LevelFactor())
    with pytest.raises(lsv.InputError, match="not the same"):
        lsv.load_model(tmp_path / "model.npz", factor=Other())
