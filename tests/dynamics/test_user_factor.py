from types import SimpleNamespace

import numpy as np
import pytest

import gpu_lsv as lsv

SMALL = {"particles": 300, "steps": 4, "threads": 1, "precision": "float64"}


def factor(**changes):
    members = {
        "rho": -0.5,
        "start": lambda xp, count: xp.zeros(count),
        "advance": lambda xp, state, t, h, db, extra: state + db,
        "variance": lambda xp, state, t: xp.exp(state),
    }
    return SimpleNamespace(**members | changes)


def test_it_is_handed_the_times_the_increments_and_its_own_state(backend, normals):
    seen, asked = [], []

    def advance(xp, state, t, h, db, extra):
        seen.append((t, h, *(a.copy() if xp is np else xp.asnumpy(a) for a in (db, extra))))
        return {"b": state["b"] + db, "t": t + h}

    def variance(xp, state, t):
        asked.append(t - state["t"])
        return xp.exp(state["b"])

    def start(xp, count):
        return {"b": xp.zeros(count), "t": 0.0}

    own = factor(start=start, advance=advance, variance=variance)
    assert isinstance(own, lsv.UserFactor)
    lsv.simulate(1.0, own, horizon=2.0, seed=3, backend=backend, **SMALL)
    t, h, db, extra = map(np.array, zip(*seen, strict=True))
    expected = np.sqrt(0.5) * normals(3, 4, 300)
    assert (t.tolist(), h.tolist(), set(asked)) == ([0, 0.5, 1, 1.5], [0.5] * 4, {0.0})
    assert db == pytest.approx(expected[:, 0], abs=1e-11)
    assert extra == pytest.approx(expected[:, 3], abs=1e-11)


@pytest.mark.parametrize("estimator", [lsv.HalfStep(c_min=0.2, delta=0.0), lsv.Ridge()])
def test_only_delta_sees_its_scale(backend, estimator):
    small = factor(variance=lambda xp, state, t: 1e-9 * xp.exp(state))
    runs = [
        lsv.simulate(1.0, each, estimator=estimator, backend=backend, **SMALL).x
        for each in (factor(), small)
    ]
    assert runs[0] == pytest.approx(runs[1], abs=1e-6)


def test_a_constant_factor_gives_brownian_motion(backend):
    constant = factor(variance=lambda xp, state, t: xp.ones(state.size))
    result = lsv.simulate(0.7, constant, backend=backend, **SMALL)
    assert result.quadratic_variation == pytest.approx(0.49, rel=1e-4)


@pytest.mark.parametrize(
    "own, message",
    [
        ("heston", "give a built-in factor"),
        (SimpleNamespace(rho=0.0), "rho, start, advance and variance"),
        (factor(rho=1.5), "rho is 1.5"),
        (factor(rho=float("nan")), "rho is nan"),
        (factor(rho=-1.0), "no independent noise"),
        (factor(variance=lambda xp, state, t: 1.0), r"shape \(\)"),
        (factor(variance=lambda xp, state, t: xp.ones((state.size, 1))), r"shape \(2, 1\)"),
        (factor(variance=lambda xp, state, t: state**2), "at t = 0 is 0"),
        (factor(start=lambda xp, count: xp.arange(count)), "differs among particles"),
        (factor(variance=lambda xp, state, t: 0.1 + state), "negative.* at t = 0.25"),
        (factor(variance=lambda xp, s, t: xp.full(s.size, np.nan if t > 0.6 else 1)), "t = 0.75"),
    ],
)
def test_a_broken_factor_is_refused(backend, own, message):
    with pytest.raises(lsv.InputError, match=message):
        lsv.simulate(1.0, own, backend=backend, **SMALL)
