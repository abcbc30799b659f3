"""Risk and error budgets where a simpler method goes wrong, each against its right value."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pricing_cases import CASE_A, black
from risk_cases import NOTE, SEEDED_CASES, note_value
from scipy.stats import norm

import gpu_lsv as lsv

DAY = 1 / 365
RUN = {"paths": 1 << 17, "threads": 1}
LOCAL_VOL = {"mixing": 0, "particles": 256, "steps_per_year": 12, "threads": 1}


def near(estimate, value, within, bias=0.0):
    """Within four stated errors, which are themselves `within` a share of the value."""
    assert abs(estimate.value - value) <= 4 * estimate.std_error + bias * abs(value), estimate
    assert estimate.std_error <= within * abs(value), estimate


def flat(vol, spot=100.0, horizon=1.0, **carry):
    curves = lsv.Curves.from_rates(spot=spot, **carry)
    surface = lsv.LocalVolSurface(sigma=lambda t, s: vol, curves=curves, horizon=horizon)
    return lsv.calibrate(surface, CASE_A, **LOCAL_VOL)


def quoted(expiries, vols, curves):
    strikes = np.outer(curves.forward(expiries), [0.9, 1, 1.1]).ravel()
    quotes = lsv.Quotes(
        expiry=np.repeat(expiries, 3),
        strike=strikes,
        implied_vol=np.repeat(vols, 3),
        curves=curves,
    )
    return lsv.fit_surface(quotes)


@pytest.mark.parametrize(
    ("spot", "vol"),
    [(100, 0.07), *(pytest.param(s, 0.16, marks=pytest.mark.slow) for s in (100, 101.5))],
)
def test_a_note_on_the_day_before_its_fixing(spot, vol):
    model = flat(vol, spot, rate=0.03)
    down, middle, up = (note_value(spot + move, vol) for move in (-0.005, 0, 0.005))
    delta, gamma = (up - down) / 0.01, (up - 2 * middle + down) / 0.005**2
    greeks, risk = model.greeks(NOTE, vega=False, **RUN), model.risk(NOTE, expiries=[1], **RUN)
    near(greeks.price, middle, 1e-3)
    for found in (greeks.delta, risk.delta_sticky_strike):
        near(found, delta, 0.08)
    near(greeks.gamma, gamma, 0.3 if vol < 0.1 or spot > 100 else 1)
    assert abs(risk.gamma_sticky_strike.value - gamma) < 4 * risk.gamma_sticky_strike.std_error
    near(risk.theta_one_day, note_value(spot, vol, 0) - middle, 0.2)


@pytest.mark.slow
def test_two_errors_cover_the_truth_with_the_spot_at_tomorrows_barrier():
    """A small version of the study in bench/risk.py."""
    scores = np.array(list(SEEDED_CASES["a note at tomorrow's barrier"](6).values()))
    assert np.mean(np.abs(scores) <= 2) > 0.8  # of 42, where 95% are expected
    assert np.sqrt(np.mean(scores**2)) > 0.4


def test_a_call_between_two_quotes_has_the_risk_of_refitting_them():
    def price(first=0.6, second=0.4, elapsed=0.0):
        days = np.array([7.0, 30]) - elapsed
        variance = np.interp(14 - elapsed, days, np.array([first, second]) ** 2 * days) * DAY
        return black(1, 100, 100, variance)

    surface = quoted(np.array([7, 30]) * DAY, [0.6, 0.4], lsv.Curves.from_rates(spot=100))
    call = lsv.European(option="call", strike=100, expiry=14 * DAY)
    model = lsv.calibrate(surface, CASE_A, **LOCAL_VOL | {"steps_per_year": 200})
    risk = model.risk(call, vega_by_quote=True, **RUN)
    buckets = [(price(first=0.6001) - price()) / 1e-4, (price(second=0.4001) - price()) / 1e-4]
    assert buckets == pytest.approx([3.40, 4.25], abs=0.01)
    for (expiry, found), value in zip(risk.vega_by_tenor.items(), buckets, strict=True):
        near(found, value, 0.01, bias=0.005)
        own = [vega.value for time, _, vega in risk.vega_by_quote if time == expiry]
        assert sum(own) == pytest.approx(value, rel=0.03)
        assert sum(one.value for (t, _), one in risk.vega_map.items() if t == expiry) == (
            pytest.approx(found.value)
        )
    near(risk.theta, (price(elapsed=1e-4) - price()) / 1e-4 / DAY, 0.01, bias=0.003)
    near(risk.theta_one_day, price(elapsed=1) - price(), 0.01, bias=0.003)


@pytest.mark.slow
def test_a_spot_that_is_off_its_first_forward_is_no_carry():
    expiries, thetas = np.array([3 * DAY, 0.1, 0.25]), []
    for spot in (100, 100.06):
        forward = 100 * np.exp(0.03 * expiries)
        curves = lsv.Curves.from_forwards(spot=spot, expiry=expiries, forward=forward)
        model = lsv.calibrate(quoted(expiries, [0.15] * 3, curves), CASE_A, **LOCAL_VOL)
        call = lsv.European(option="call", strike=100, expiry=0.25)
        thetas.append(model.risk(call, expiries=[0.25], paths=1 << 16, threads=1).theta)
    up, down = (black(1, 100 * np.exp(0.03 * t), 100, 0.15**2 * t) for t in (0.2499, 0.2501))
    for theta in thetas:
        near(theta, (up - down) / 2e-4, 0.02)


def test_no_rate_moves_a_future(tmp_path):
    (path := tmp_path / "oil.csv").write_text(
        "expiry,strike,vol,forward\n" + "".join(f"1,{k},0.3,65\n" for k in (55, 65, 75))
    )
    quotes = lsv.read_quotes(path, spot=65, rate=0.04, underlying="futures")
    model = lsv.calibrate(lsv.fit_surface(quotes), CASE_A, **LOCAL_VOL)
    risk = model.risk(lsv.European(option="call", strike=65, expiry=1), **RUN)
    near(risk.rho, -7.446, 0.005, bias=1e-4)
    assert risk.dividend_rho is None


def test_rho_by_tenor_and_dividend_risk_are_blacks():
    def price(rate=0.03, dividend_yield=0.01, cash=2.0):
        paid = lsv.Dividends(ex_date=[0.3], cash=cash)
        curves = lsv.Curves.from_rates(
            spot=100, rate=rate, dividend_yield=dividend_yield, dividends=paid
        )
        return float(curves.discount(0.5) * black(1, curves.forward(0.5), 100, 0.02))

    model = flat(
        0.2, rate=0.03, dividend_yield=0.01, dividends=lsv.Dividends(ex_date=[0.3], cash=2)
    )
    risk = model.risk(lsv.European(option="call", strike=100, expiry=0.5), **RUN)
    near(risk.dividend_rho, (price(dividend_yield=0.01001) - price()) / 1e-5, 0.01, bias=0.003)
    near(risk.dividend_delta, (price(cash=2.0002) - price()) / 1e-4, 0.01, bias=0.003)
    near(risk.rho, (price(rate=0.03001) - price()) / 1e-5, 0.01, bias=0.003)
    near(risk.rho_by_tenor[0.5], risk.rho.value, 0.01, bias=0.015)  # the rest is the dividend's
    assert risk.rho_by_tenor[1].value == 0


def test_a_book_that_has_ended_has_no_risk_and_no_error():
    ended = (
        lsv.NoTouch(barrier=100, expiry=0.5),
        lsv.European(option="put", strike=90, expiry="2026-01-02"),
    )
    run = {"date": "2026-01-05", "paths": 256, "threads": 1}
    for trade in ended:
        assert flat(0.2).error_budget(trade, **run).total_error == 0
        assert flat(0.2).risk(trade, **run).vega == lsv.Estimate(value=0, std_error=0)


def test_a_figure_that_no_path_moved_has_an_error():
    digital = lsv.Digital(option="call", strike=400, expiry=1)
    for bump in (None, 0.01):
        greeks = flat(0.2).greeks(digital, vol_shift=bump, paths=1 << 15, threads=1)
        assert greeks.vega.std_error > abs(greeks.vega.value)
        assert greeks.delta.std_error > 0


@pytest.mark.slow
def test_an_untraced_payoff_is_bumped_and_says_so():
    class Masked:
        expiry = 0.25

        def payoff(self, state, path):
            paid = path.spot - 100
            paid[np.flatnonzero(paid < 0)] = 0
            return paid

    risk = flat(0.2).risk(Masked(), expiries=[0.25], vega_by_quote=True, paths=1 << 16, threads=1)
    near(risk.vega, 100 * norm.pdf(0.05) * 0.5, 0.02)
    near(risk.delta_sticky_strike, norm.cdf(0.05), 0.02)
    assert risk.vega_by_quote is None
    assert "come from bumps" in " ".join(risk.warnings)


def black_on(surface, strike, expiry, spot=100.0, vol=0.0):
    return black(1, spot, strike, (surface.implied_vol(expiry, strike) + vol) ** 2 * expiry)


@pytest.fixture(scope="module")
def skewed():
    settings = {"horizon": 0.25, "particles": 1 << 16, "steps_per_year": 60, "threads": 1}
    return lsv.calibrate(lsv.builtin_surface(), CASE_A, **settings)


@pytest.mark.slow
def test_gamma_and_the_ladder_keep_each_strikes_vol(skewed):
    call = lsv.European(option="call", strike=110, expiry=0.25)
    run = {"paths": 1 << 19, "threads": 1}
    down, middle, up = (black_on(skewed.surface, 110, 0.25, spot) for spot in (99.9, 100, 100.1))
    near(skewed.risk(call, **run).gamma_sticky_strike, (up - 2 * middle + down) / 0.01, 0.05, 0.02)
    found = skewed.ladder(call, spot_ladder=[-0.1, 0, 0.1], vol_ladder=[0, 0.05], **run)
    assert found.ladder[0, 0] == found.price
    for (spot, vol), price in found.ladder.items():
        value = black_on(skewed.surface, 110, 0.25, 100 * (1 + spot), vol)
        assert price.value == pytest.approx(value, abs=0.04), (spot, vol)  # 0.2 vol points


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({"spot_ladder": [-10, 10]}, "spot_ladder.*give decimals"),
        ({"vol_ladder": [5]}, "vol_ladder.*give decimals"),
        ({"vol_ladder": [-0.3]}, "as low as 0.2"),
    ],
)
def test_a_ladder_that_means_nothing_is_refused(moves, message):
    with pytest.raises(lsv.InputError, match=message):
        flat(0.2).ladder(NOTE, **moves, paths=256)


@pytest.mark.slow
def test_a_ladder_fits_the_rule_of_exercise_again():
    put = lsv.American(option="put", strike=100, expiry=1, exercise_dates=12)
    found = flat(0.15, rate=0.08).ladder(put, spot_ladder=-0.2, vol_ladder=0.3, **RUN)
    moved = flat(0.45, 80, rate=0.08).price(put, **RUN)
    near(found.ladder[-0.2, 0.3], moved.price, 0.01, bias=0.003)


@pytest.fixture(scope="module")
def draft():
    surface = lsv.builtin_surface(lsv.Curves.from_rates(spot=100, rate=0.03))
    return lsv.calibrate(surface, CASE_A, quality="draft", horizon=0.25, threads=1)


@pytest.mark.slow
def test_a_one_day_call_has_blacks_delta_on_long_steps(draft):
    risk = draft.risk(lsv.European(option="call", strike=100, expiry=DAY), **RUN)
    deviation = draft.surface.implied_vol(DAY, 100) * np.sqrt(DAY)
    near(risk.delta_sticky_strike, norm.cdf(0.03 * DAY / deviation + deviation / 2), 0.01, 0.004)


def covers(model, product, value, **run):
    budget = model.error_budget(product, **RUN | run)
    assert 0.3 * budget.total_error < abs(budget.price - value) < 2 * budget.total_error, budget
    return budget


@pytest.mark.slow
def test_the_budget_covers_a_one_day_put_on_long_steps(draft):
    put = lsv.European(option="put", strike=98, expiry=DAY)
    covers(draft, put, 0.1096, paths=1 << 19)
    assert "time steps may bias it" in draft.price(put, paths=1 << 19, threads=1).warnings[0]


@pytest.mark.slow
def test_the_budget_covers_a_factor_that_is_too_wild_for_its_steps():
    wild = lsv.Heston(v0=0.04, kappa=1, theta=0.04, vol_of_vol=1.5, rho=-0.9)
    model = lsv.calibrate(lsv.builtin_surface(), wild, quality="draft", horizon=0.25, threads=1)
    call = lsv.European(option="call", strike=100, expiry=0.25)
    covers(model, call, black_on(model.surface, 100, 0.25))
    assert "long for this model" in model.price(call, paths=1 << 19, threads=1).warnings[0]


@pytest.mark.slow
def test_the_budget_covers_rates_that_exceed_the_markets_variance(tmp_path):
    curves = lsv.Curves.from_rates(spot=1.1, rate=0.03, dividend_yield=0.01)
    surface = lsv.LocalVolSurface(sigma=lambda t, spot: 0.08, curves=curves, horizon=10)
    rate = lsv.HullWhite(mean_reversion=0.01, vol=0.012, rho=0.3)
    settings = {"particles": 1 << 14, "steps_per_year": 6, "threads": 1}
    lsv.calibrate(surface, CASE_A, mixing=0, hull_white=rate, **settings).save(tmp_path / "m.npz")
    model, call = (
        lsv.load_model(tmp_path / "m.npz"),
        lsv.European(option="call", strike=1.35, expiry=10),
    )
    assert "the rates alone" in covers(model, call, 0.09805).warnings[-1]
    assert not model.price(replace(call, strike=1.1, expiry=1), paths=999).warnings


def test_the_budget_covers_times_beyond_the_last_quote():
    """A stressed market's vols fall from 27% at three months to 19% at two years."""
    surface = quoted([0.25], [0.27], lsv.Curves.from_rates(spot=100))
    model = lsv.calibrate(surface, CASE_A, horizon=2, **LOCAL_VOL)
    call = lsv.European(option="call", strike=100, expiry=2)
    budget = covers(model, call, black(1, 100, 100, 0.19**2 * 2), paths=1 << 14)
    assert "extrapolated" in budget.warnings[-1]
    assert model.error_budget(replace(call, expiry=0.25), paths=1 << 14).total_error < 0.1


@pytest.mark.parametrize("sums", ["grid", "keops"])
def test_a_plain_price_calibrates_nothing(rough_and_ready, monkeypatch, sums):
    monkeypatch.delattr("gpu_lsv.calibration.particle_pass.Calibration.advance")
    monkeypatch.setattr("gpu_lsv.calibration.particle_pass.Calibration.__init__", None)
    model = replace(rough_and_ready, settings=replace(rough_and_ready.settings, sums=sums))
    assert model.price(lsv.European(option="call", strike=100, expiry=0.1), paths=1 << 19).price > 0


@pytest.mark.slow
def test_an_error_budget_takes_few_launches(emulated):
    """The steps are those of the default calibration, and their number sets the launches."""
    surface = lsv.fit_surface(lsv.builtin_surface().quotes)
    model = lsv.calibrate(surface, CASE_A, particles=256, backend="cpu", threads=1)
    emulated.ledger.clear()
    budget = model.error_budget(lsv.NoTouch(barrier=70, expiry=3), paths=256, backend="cuda")
    assert model.steps >= 300 and budget.quote_error > 0 < budget.calibration_error
    assert 2 * model.steps < emulated.ledger["launches"] <= 1500


@pytest.mark.slow
def test_a_future_has_no_rho_from_discounting():
    model = flat(0.2, rate=0.03)
    risk = model.risk(lsv.Futures(expiry=1), expiries=[1], paths=4096, threads=1)
    near(risk.rho, float(model.curves.forward(1)), 1e-3, bias=1e-4)


@dataclass(frozen=True)
class Reading:
    """Pays what it reads of the curves in half a year."""

    read: Callable
    expiry: float = 0.5

    def payoff(self, state, path):
        return self.read(path) + 0 * path.spot


@pytest.mark.slow
def test_rho_moves_the_curves_that_a_payoff_reads():
    rhos = {
        Reading(lambda path: path.bond(1.0)): -np.exp(-0.03),
        Reading(lambda path: 2 / path.discount**2): np.exp(0.015),
        Reading(lambda path: path.short_rate): (1 - 0.015) * np.exp(-0.015),
        Reading(lambda path: path.forward**2 / 1e4): 0.5 * np.exp(0.015),
    }
    risks = flat(0.2, rate=0.03).risk(list(rhos), expiries=[1], paths=4096, threads=1)
    for risk, rho in zip(risks, rhos.values(), strict=True):
        near(risk.rho, rho, 1e-3, bias=1e-4)
        assert any("reads rates" in warning for warning in risk.warnings)
