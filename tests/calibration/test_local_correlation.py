"""A local correlation: its fit, its check, its reuse, its files and what it refuses."""

import csv
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from command_line import run
from dated_cases import FEW, TODAY, dated, day, flat_model
from index_cases import index_of, local_vol_model, mean_correlations, stocks, with_its_own_smile
from small_runs import Wandering

import gpu_lsv as lsv
from gpu_lsv.cli.main import main

USD, EUR, JPY = 0.04, 0.02, 0.005
VOLS = 0.08, 0.11
SMALL = {"particles": 1 << 14, "threads": 1}
FILE = """\
correlation = 0.4

[[asset]]
name = "A"
model = "a"

[[asset]]
name = "B"
model = "b"

[index]
model = "index"
weights = [0.5, 0.5]
"""


def sloping(x):
    return np.clip(-0.2 - 1.5 * x, -0.9, 0.9)


def triangle(correlation=sloping, yen="USDJPY", **more):
    """Between two flat vols, the cross's local variance is σ₁² + σ₂² + 2 ρ σ₁ σ₂ exactly."""
    sign = 1 if yen == "USDJPY" else -1
    legs = {"EURUSD": (VOLS[0], 1.05, USD, EUR), yen: (VOLS[1], 150.0**sign, *(JPY, USD)[::sign])}
    assets = {
        name: flat_model(vol, spot=spot, rate=r, dividend_yield=q, steps_per_year=24)
        for name, (vol, spot, r, q) in legs.items()
    }
    curves = lsv.Curves.from_rates(spot=157.5, rate=JPY, dividend_yield=EUR)

    def sigma(t, level):
        rho = correlation(np.log(level / curves.forward(t)))
        return np.sqrt(VOLS[0] ** 2 + VOLS[1] ** 2 + 2 * rho * VOLS[0] * VOLS[1])

    cross = lsv.Cross(model=local_vol_model(sigma, curves), pair="EURJPY")
    own = {"correlation": 0.3, "pairs": {name: name for name in legs}, "index": cross} | more
    return lsv.Basket(assets=assets, **own)


@pytest.fixture(scope="module")
def pair():
    """Two stocks whose forwards grow apart, and an index that is steeper than they are."""
    assets = {
        "A": flat_model(0.25, spot=100, rate=0.03, steps_per_year=16),
        "B": flat_model(0.35, spot=40, rate=0.03, dividend_yield=0.06, steps_per_year=16),
    }
    return lsv.Basket(assets=assets, correlation=0.4, index=index_of(assets, 0.25, 0.12))


@pytest.fixture(scope="module")
def fitted(pair):
    return pair.calibrate(particles=1 << 16, threads=1)


@pytest.fixture(scope="module")
def alike():
    """With one yield the index has no drift of its own, and moves as in its own local vol."""
    assets = {
        name: flat_model(vol, spot=spot, rate=0.03, steps_per_year=16)
        for name, vol, spot in (("A", 0.3, 100), ("B", 0.3, 40))
    }
    basket = lsv.Basket(assets=assets, correlation=0.4, index=index_of(assets, 0.25, 0.12))
    return basket.calibrate(**SMALL)


def assert_within_noise(check, most_noise):
    for one in (check.index, *check.members.values()):
        assert one.rms_bp()["noise"] < most_noise
        assert one.rms_bp()["model"] < 2 * one.rms_bp()["noise"]


@pytest.mark.parametrize("yen", ["USDJPY", "JPYUSD"])
def test_a_cross_gives_back_its_sloping_correlation(yen):
    basket = triangle(yen=yen, currency="USD").calibrate(**SMALL)
    x, found = mean_correlations(basket, [0.1, 0.4, 0.9])
    assert (found if yen == "USDJPY" else -found) == pytest.approx(sloping(x), abs=0.005)
    check = basket.check(paths=1 << 16, threads=1)
    assert check.constant_bp > 50
    assert_within_noise(check, most_noise=2)
    assert list(check.members) == ["EURUSD", yen]


@pytest.mark.slow
def test_members_with_a_users_factor_are_fitted_and_checked_without_bias():
    """Such a factor moves before the spot, so a hedge that read its vol would foresee the step."""
    curves = lsv.Curves.from_rates(spot=100, rate=0.03)
    surface = lsv.LocalVolSurface(sigma=lambda t, spot: 0.3, curves=curves, horizon=0.25)
    model = lsv.calibrate(surface, Wandering(rho=-0.7), steps_per_year=48, **SMALL)
    index = lsv.Index(model=local_vol_model(lambda t, level: 0.28, curves))
    basket = lsv.Basket(assets={"A": model, "B": model}, correlation=0.2, index=index)
    check = basket.calibrate(**SMALL).check(paths=1 << 14, threads=1)
    for one in (check.index, *check.members.values()):
        found = one.rms_bp()
        assert found["noise"] < 15
        assert found["model"] < 3 * np.sqrt(2) * found["noise"]  # the calibration has as much


def test_a_product_on_the_cross_has_the_price_of_its_own_model():
    basket = triangle().calibrate(**SMALL)
    book = [lsv.European(option="put", strike=150, expiry=1), lsv.NoTouch(barrier=145, expiry=1)]
    found = basket.price(
        [replace(one, underlying="cross") for one in book], paths=1 << 17, threads=1
    )
    alone = basket.index.model.price(book, paths=1 << 17, threads=1)
    for ours, theirs in zip(found, alone, strict=True):
        assert ours.std_error < 0.003 * ours.price
        assert ours.price == pytest.approx(
            theirs.price, rel=0.002, abs=4 * np.hypot(ours.std_error, theirs.std_error)
        )


def test_an_index_is_repriced_and_its_members_keep_their_smiles(fitted):
    check = fitted.check(paths=1 << 17, threads=1)
    assert check.constant_bp > 50
    assert not check.warnings
    assert_within_noise(check, most_noise=3.5)


def test_the_check_notices_a_spoilt_correlation(fitted):
    local = fitted.local_correlation
    spoilt = replace(fitted, local_correlation=replace(local, wanted=local.wanted + 0.05))
    check = spoilt.check(paths=1 << 15, threads=1)
    assert check.index.rms_bp()["model"] > 15
    assert "Poor fit of the index" in check.warnings[0]
    call = lsv.European(option="call", strike=5000, expiry=1, underlying="index")
    assert check.warnings[0] in spoilt.with_check(check).price(call, **FEW).warnings


class Variance:
    expiry, dates = 1.0, "continuous"

    def __init__(self, underlying=None):
        self.underlying = underlying

    def start(self, path):
        return 0.0

    def observe(self, state, path):
        return state + path.step_variance

    def payoff(self, state, path):
        return state


def test_products_on_the_index_are_in_its_units(alike):
    """Flat members leave the index's vol nearly a function of its level, as in its own model."""
    book = [lsv.European(option="put", strike=4500, expiry=1), lsv.NoTouch(barrier=4000, expiry=1)]
    on_index = [*(replace(one, underlying="index") for one in book), Variance("index")]
    found = alike.price(on_index, paths=1 << 17, threads=1)
    alone = alike.index.model.price([*book, Variance()], paths=1 << 17, threads=1)
    assert [one.price for one in found] == pytest.approx([one.price for one in alone], rel=0.006)

    note = lsv.Autocallable(
        expiry=1,
        observations="quarterly",
        autocall_barrier=5200,
        coupon=0.02,
        protection_barrier=4000,
        initial=5200,
    )
    ours = alike.price(replace(note, underlying="index"), paths=1 << 16, threads=1)
    assert ours.price == pytest.approx(
        alike.index.model.price(note, paths=1 << 16).price, rel=0.003
    )


def test_cash_dividends_of_a_member_are_fitted_through():
    dividends = lsv.Dividends(ex_date=[0.3, 0.8], cash=[3.0, 3.0])
    assets = {
        "A": flat_model(0.25, spot=100, rate=0.03, dividends=dividends, steps_per_year=24),
        "B": flat_model(0.35, spot=40, rate=0.03, steps_per_year=24),
    }
    basket = lsv.Basket(assets=assets, correlation=0.4, index=index_of(assets, 0.25, 0.1))
    check = basket.calibrate(particles=1 << 16, threads=1).check(paths=1 << 17, threads=1)
    assert check.index.rms_bp()["model"] < 5


def test_members_on_different_grids_add_no_steps():
    assets = {
        f"S{n}": flat_model(0.3, spot=100, rate=0.03, steps_per_year=20 + 3 * n) for n in range(6)
    }
    basket = lsv.Basket(assets=assets, correlation=0.5, index=index_of(assets, 0.22, 0.1))
    finest = max(one.steps for one in assets.values())
    assert 0.9 * finest < basket.calibrate(particles=4096, threads=1).fit.steps < 1.3 * finest


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.0, -0.6])
def test_the_smile_of_a_known_correlation_gives_it_back(slope):
    known = lsv.Basket(
        assets=stocks(3, particles=1 << 15, steps_per_year=40),
        correlation=0.3,
        local_correlation=lsv.SlopingCorrelation(level=0.5, slope=slope),
    )
    basket = with_its_own_smile(known, paths=1 << 19).calibrate(particles=1 << 17, threads=1)
    x, found = mean_correlations(basket, [0.2, 0.45, 0.8])
    # On so few steps and paths the outer points are noisy. bench/correlation.py bounds each one.
    assert np.sqrt(np.mean((found - 0.5 - slope * x) ** 2)) < 0.02


@pytest.mark.slow
def test_ten_lsv_stocks_reprice_a_steep_index():
    assets = stocks(10, particles=1 << 17, steps_per_year=50)
    basket = lsv.Basket(assets=assets, correlation=0.45, index=index_of(assets, 0.2, 0.55))
    check = basket.calibrate(particles=1 << 17, threads=1).check(paths=1 << 18, threads=1)
    assert check.constant_bp > 100
    assert check.index.rms_bp()["model"] < 5
    # The members' own few particles and the check's noise are both in this.
    assert max(one.rms_bp()["model"] for one in check.members.values()) < 4


@pytest.mark.slow
def test_the_real_triangle(market_data):
    def model(name):
        file = market_data / f"triangle_{name.lower()}_2025-02-10.csv"
        quotes = lsv.read_quotes(file, fx_strangle="smile", fx_premium_adjusted="JPY" in name)
        surface = lsv.fit_surface(quotes)
        return lsv.calibrate(surface, lsv.fit_heston(surface).factor, particles=1 << 16, threads=1)

    legs = {name: model(name) for name in ("EURUSD", "USDJPY")}
    cross = lsv.Cross(model=model("EURJPY"), pair="EURJPY")
    basket = lsv.Basket(assets=legs, correlation=-0.3, pairs={n: n for n in legs}, index=cross)
    check = basket.calibrate(particles=1 << 16, threads=1).check(paths=1 << 16, threads=1)
    assert check.index.rms_bp()["total"] < 10
    assert max(one.rms_bp()["total"] for one in check.members.values()) < 3


@pytest.mark.parametrize(
    "backend", ["cpu", pytest.param("cuda", marks=pytest.mark.slow)], indirect=True
)
@pytest.mark.parametrize("kind", ["index", pytest.param("cross", marks=pytest.mark.slow)])
def test_every_backend_fits_checks_and_prices_alike(backend, kind):
    if kind == "index":
        assets = stocks(2, particles=1024, steps_per_year=4)
        basket = lsv.Basket(assets=assets, correlation=0.4, index=index_of(assets, 0.2, 0.3))
    else:
        basket = triangle(currency="USD")
        basket = replace(basket, assets={n: coarse(one) for n, one in basket.assets.items()})
    touch = lsv.NoTouch(barrier=0.85 * basket.index.model.curves.spot, expiry=1, underlying=kind)

    def results(**running):
        fit = basket.calibrate(particles=4096, **running)
        assert fit.fit.backend == running["backend"]
        check = fit.check(paths=1, **running)
        vols = [one.model_vol.filled(0) for one in (check.index, *check.members.values())]
        price = fit.price(touch, paths=512, **running).price
        return np.concatenate([fit.local_correlation.wanted.ravel(), *vols, [price]])

    reference = results(backend="numpy")
    assert reference[-1] > 0.2
    assert results(backend=backend, precision="float64") == pytest.approx(reference, abs=1e-5)


def coarse(model):
    return lsv.calibrate(model.surface, model.factor, mixing=0, particles=256, steps_per_year=3)


@pytest.mark.parametrize("slope", [-3.0, 3.0])
def test_a_quanto_keeps_its_foreign_forward_under_a_local_correlation(slope):
    """X S keeps its forward only if the drift takes the correlation that the paths have."""
    assets = {
        "A": flat_model(0.3, spot=100, rate=EUR, steps_per_year=8),
        "B": flat_model(0.3, spot=100, rate=USD, steps_per_year=8),
        "FX": flat_model(0.3, spot=1, rate=USD, dividend_yield=EUR, steps_per_year=8),
    }
    basket = lsv.Basket(
        assets=assets,
        correlation=[[1, 0, -0.3], [0, 1, -0.7], [-0.3, -0.7, 1]],
        currency="USD",
        currencies={"A": "EUR"},
        pairs={"FX": "EURUSD"},
        local_correlation=lsv.SlopingCorrelation(level=0.8, slope=slope),
    )
    forward = lsv.European(option="call", strike=1e-9, expiry=1, underlying="A", composite=True)
    found = basket.price(forward, paths=1 << 16, threads=1)
    assert found.std_error < 0.05
    assert found.price == pytest.approx(100, abs=4 * found.std_error)


def test_a_level_with_no_slope_is_that_constant_correlation(pair):
    put = lsv.European(option="put", strike=1, expiry=1, underlying="worst-of")
    for level in (-0.6, 0.9):
        local = replace(pair, index=None, local_correlation=lsv.SlopingCorrelation(level=level))
        ours = local.price(put, paths=1 << 16, threads=1)
        theirs = replace(pair, index=None, correlation=level).price(put, paths=1 << 16, threads=1)
        assert ours.std_error < 1e-4
        assert ours.price == pytest.approx(
            theirs.price, abs=4 * np.hypot(ours.std_error, theirs.std_error)
        )


def test_where_no_correlation_fits_the_warning_says_where_and_how_much():
    """Below 148 the cross's vol is more than the two legs' together."""
    basket = triangle(lambda x: np.where(x < -0.05, 1.5, 0.0)).calibrate(**SMALL)
    (warning,) = basket.warnings
    assert "it would lie above 1, and is clipped" in warning
    share, highest = float(warning.split("%")[0].split()[-1]), float(warning.split()[-1][:-1])
    assert 15 < share < 35
    assert 140 < highest < 151
    call = lsv.European(option="call", strike=150, expiry=1, underlying="cross")
    assert warning in basket.price(call, **FEW).warnings


@pytest.mark.slow
def test_risk_under_a_local_correlation(alike):
    """With λ held, moving both spots is moving the index in its own local vol."""
    put = lsv.European(option="put", strike=4800, expiry=1)
    run = {"paths": 1 << 15, "threads": 1}
    ours = alike.risk(replace(put, underlying="index"), expiries=[1], **run)
    theirs = alike.index.model.risk(put, expiries=[1], **run)
    spots = {"A": 100, "B": 40}
    cash = sum(spots[n] * one.delta_sticky_delta.value for n, one in ours.by_asset.items())
    assert cash == pytest.approx(5000 * theirs.delta_sticky_delta.value, rel=0.015)
    cash = sum(spots[n] * one.delta_sticky_strike.value for n, one in ours.by_asset.items())
    ladder = alike.ladder(replace(put, underlying="index"), spot_ladder=[-0.01, 0.01], **run).ladder
    assert cash == pytest.approx((ladder[0.01, 0].value - ladder[-0.01, 0].value) / 0.02, rel=0.015)
    greeks = alike.greeks(replace(put, underlying="index"), vega=False, **run)
    cash = sum(spots[n] * one.delta.value for n, one in greeks.by_asset.items())
    assert cash == pytest.approx(
        5000 * alike.index.model.greeks(put, vega=False, **run).delta.value, rel=0.015
    )
    assert ours.theta.value == pytest.approx(theirs.theta.value, rel=0.1)


@pytest.fixture
def folder(pair, tmp_path):
    for name, model in {**pair.assets, "index": pair.index.model}.items():
        model.save(tmp_path / name.lower() / "model.npz")
    (tmp_path / "basket.toml").write_text(FILE)
    put = '[[product]]\ntype = "european"\noption = "put"\nexpiry = 1\n'
    (tmp_path / "index.toml").write_text(f'{put}strike = 4500\nunderlying = "index"\n')
    (tmp_path / "worst.toml").write_text(f'{put}strike = 0.8\nunderlying = "worst-of"\n')
    return tmp_path


CALIBRATE = ["calibrate", "basket.toml", "--out", "out", "--quiet", "--quality", "draft"]


def test_the_command_fits_reports_and_prices(folder, pair, capsys, monkeypatch):
    def priced(model, products):
        assert main(["price", model, products, "--json", "--quiet", "--paths", "32768"]) == 0
        return json.loads(capsys.readouterr().out)[0]

    monkeypatch.chdir(folder)
    assert main(CALIBRATE) == 0
    assert "Mean correlation of the members" in capsys.readouterr().out
    report = json.loads(Path("out/report.json").read_text())
    assert report["rms_bp"]["model"] < 8 < 50 < report["rms_bp"]["constant_correlation"]
    assert set(report["members_rms_bp"]) == {"A", "B"}
    assert Path("out/report.html").read_text().count("data:image/png") == 3
    with open("out/fit.csv") as file:
        assert {row["asset"] for row in csv.DictReader(file)} == {"index", "A", "B"}
    table = np.genfromtxt("out/correlation.csv", delimiter=",", names=True)
    assert table["correlation"] == pytest.approx(table["wanted_correlation"].clip(-1, 1))

    put = lsv.European(option="put", strike=4500, expiry=1)
    value = pair.index.model.price(put, paths=1 << 16).price
    assert priced("out", "index.toml")["price"] == pytest.approx(value, rel=0.005)
    constant = priced("basket.toml", "index.toml")
    assert constant["price"] < 0.98 * value
    assert "has not been fitted to the index" in constant["warnings"][0]

    # The same assets under other names take the fit over, with no index and no correlation.
    few = FILE[FILE.index("[[asset]]") : FILE.index("[index]")].replace('"A"', '"C"')
    Path("few.toml").write_text(few + '[local_correlation]\nmodel = "out"\n')
    assert priced("few.toml", "worst.toml")["price"] == pytest.approx(
        priced("out/model.npz", "worst.toml")["price"], rel=1e-4
    )
    Path("few.toml").write_text(few + "[local_correlation]\nlevel = 0.4\nslope = -8\n")
    assert "No valid correlation fits" in priced("few.toml", "worst.toml")["warnings"][0]


def test_a_saved_basket_prices_as_it_did_and_a_damaged_one_is_refused(fitted, tmp_path):
    file, put = (
        tmp_path / "model.npz",
        lsv.European(option="put", strike=1, expiry=1, underlying="worst-of"),
    )
    fitted.save(file)
    opened = lsv.load_model(file)
    assert opened.price(put, **FEW).price == fitted.price(put, **FEW).price
    assert opened.fit == fitted.fit
    entries = dict(np.load(file))
    for change, message in (
        ({"table_wanted": np.zeros(3)}, "is damaged"),
        ({"format_version": 9}, "upgrade"),
    ):
        np.savez(file, **entries | change)
        with pytest.raises(lsv.InputError, match=message):
            lsv.load_model(file)


@pytest.mark.slow
def test_threads_and_ranks_change_no_bit(folder, monkeypatch):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        pytest.skip("no mpiexec")
    monkeypatch.setenv("UCX_TLS", "self,sm")
    outputs = set()
    for start, more in (((), [1]), ((), [2]), ([launcher, "-n", "3"], [1, "--mpi"])):
        done = run(*CALIBRATE, "--threads", *more, launcher=start, cwd=folder)
        assert done.returncode == 0, done.stderr
        outputs.add(tuple((folder / "out" / n).read_text() for n in ("correlation.csv", "fit.csv")))
    assert len(outputs) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.5, 0.5]", "[50, 50]", "weights add up to 100"),
        ("[0.5, 0.5]", "[1]", "give one for each of A, B"),
        ("[0.5, 0.5]", "[1, 0]", "needs two assets with weights"),
        ("[0.5, 0.5]", "[0.9, 0.1]", "index's forward at 1 year is .* No correlation can mend"),
        ("[index]", "[[index]]", "give one table"),
        ("[index]", "[cross]\nmodel = 'index'\npair = 'EURJPY'\n[index]", r"both \[index\] and"),
        ('model = "index"', "", r"\[index\]: it lacks model"),
        ("correlation = 0.4", "correlation = 1", "as high as"),
        ("[index]", "[local_correlation]\nslope = -1\n[index]", "give either a level and a slope"),
        ("[index]", "[local_correlation]\nmodel = 'a'\n[index]", "has no fitted correlation"),
        ("[index]", "[local_correlation]\nlevel = 50\n[index]", "level is 50"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(folder, old, new, message):
    (folder / "basket.toml").write_text(FILE.replace(old, new))
    with pytest.raises(lsv.InputError, match=message):
        lsv.read_basket(folder / "basket.toml")


def test_mismatches_are_refused(pair, fitted, folder, capsys, monkeypatch):
    def refused(message, basket, **changes):
        with pytest.raises(lsv.InputError, match=message):
            replace(basket, **changes).calibrate(**SMALL)

    later = lsv.Index(model=dated(pair.index.model, day(1)))
    assets = {name: dated(one, TODAY) for name, one in pair.assets.items()}
    refused("different days .* the index of 2026-01-06", pair, assets=assets, index=later)
    refused("no index and no cross", pair, index=None)
    in_two = {"currency": "USD", "currencies": {"A": "EUR"}, "pairs": {"FX": "EURUSD"}}
    refused(
        "members are in EUR and USD",
        pair,
        assets={**pair.assets, "FX": 0.1},
        correlation=0,
        **in_two,
    )
    fx = triangle(currency="USD")
    refused("cross's spot is 157.5.*which way round", fx, index=replace(fx.index, pair="JPYEUR"))
    refused("give it two that lead from EUR to GBP", fx, index=replace(fx.index, pair="EURGBP"))
    refused("the index of another basket", fx, local_correlation=fitted.local_correlation)
    monkeypatch.chdir(folder)
    assert main([*CALIBRATE, "--mixing", "0.5"]) == 2
    assert "--mixing does not apply to a basket" in capsys.readouterr().err


def test_fixings_of_the_index_itself_are_not_dropped_in_silence(alike):
    put = lsv.European(underlying="index", option="put", strike=4500, expiry=0.25)
    past = {name: {day(-3): level} for name, level in (("A", 99), ("B", 41), ("Index", 4900))}
    found = alike.price(put, date=TODAY, fixings=past, **FEW)
    assert any("fixings of the index itself were not used" in one for one in found.warnings)
