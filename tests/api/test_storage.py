import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from reference_cases import FLAT_HESTON, flat_surface
from small_runs import Wandering

import gpu_lsv as lsv
from gpu_lsv.cli.factors import default_factor
from gpu_lsv.market.quotes import Reading
from gpu_lsv.studies.cases import BoundedFactor

VERSION_1 = Path(__file__).parents[1] / "data" / "model_v1.npz"
VERSION_2 = [VERSION_1.with_name(f"model_v2_{trait}.npz") for trait in ("dividends", "rates")]
SMALL = {"particles": 5000, "steps_per_year": 6, "horizon": 1.0}
PRODUCTS = [lsv.DoubleNoTouch(expiry=1.0, lower=70, upper=130)]


def rewritten(path, **changes):
    with np.load(VERSION_1) as entries:
        entries = {k: v for k, v in (dict(entries) | changes).items() if v is not None}
    np.savez(path, **entries)
    return path


@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("heston", lsv.Spline(pieces=20.0)),
        ("bergomi", lsv.HalfStep(c_min=0.05)),
        ("two-factor-bergomi", lsv.NadarayaWatson(kernel="gaussian")),
        ("rough-bergomi", lsv.Ridge()),
    ],
)
def test_a_saved_model_comes_back_whole_and_prices_to_the_bit(name, estimator, tmp_path):
    surface = lsv.builtin_surface(lsv.Curves.from_rates(spot=101, rate=0.03, dividend_yield=0.01))
    model = lsv.calibrate(
        surface, default_factor(name, {}), estimator=estimator, mixing=0.7, **SMALL
    )
    model.save(tmp_path / "saved")
    loaded = lsv.load_model(tmp_path / "saved")
    for field in fields(model):
        if field.name in ("curves", "leverage", "quotes"):
            ours, theirs = (vars(getattr(each, field.name)) for each in (model, loaded))
            np.testing.assert_equal(ours | {"curves": None}, theirs | {"curves": None})
        elif field.name != "surface":
            np.testing.assert_equal(getattr(loaded, field.name), getattr(model, field.name))
    before, after = (each.price(PRODUCTS, paths=20_000)[0] for each in (model, loaded))
    assert (after.price, after.std_error) == (before.price, before.std_error)


def test_the_version_1_file_still_opens():
    model = lsv.load_model(VERSION_1)
    assert model.factor == FLAT_HESTON
    assert (model.mixing, model.horizon, model.settings.particles) == (0.8, 1.0, 200_000)
    assert model.curves.forward(1.0) == pytest.approx(100 * np.exp(0.03))
    assert model.quotes.reading.layout == "vol list"
    assert model.leverage(0.5, [85, 100, 115]) == pytest.approx(
        [0.952928, 1.174842, 1.406736], abs=1e-6
    )
    assert model.check(paths=1 << 17).rms_bp()["total"] < 25


MIXING = lsv.ByExpiry(expiry=[0.5, 1], value=[0.3, 0.8])
DIVIDENDS = lsv.Dividends(ex_date=[0.4, 1.4], cash=[3, 2], proportional=[0.01, 0.02])
RATES = {
    "hull_white": lsv.HullWhite(mean_reversion=0.05, vol=0.01, rho=0.3),
    "foreign_hull_white": lsv.HullWhite(mean_reversion=0.1, vol=0.008, rho_domestic=0.2),
}


def version_of(path):
    with np.load(path) as entries:
        return entries["format_version"]


@pytest.mark.parametrize(
    ("dividends", "options", "version"),
    [
        (None, {}, 1),
        (DIVIDENDS, {}, 2),
        (None, {"mixing": MIXING}, 2),
        (None, {"factor": replace(FLAT_HESTON, vol_of_vol=MIXING)}, 2),
        (None, RATES, 2),
    ],
)
def test_a_model_gets_the_oldest_version_that_holds_it(dividends, options, version, tmp_path):
    surface = lsv.builtin_surface(lsv.Curves.from_rates(spot=100, dividends=dividends))
    model = lsv.calibrate(surface, **{"factor": FLAT_HESTON} | SMALL | options)
    model.save(tmp_path / "model.npz")
    assert version_of(tmp_path / "model.npz") == version
    loaded = lsv.load_model(tmp_path / "model.npz")
    assert repr(loaded) == repr(model)
    assert loaded.leverage(0.5, 90) == model.leverage(0.5, 90)
    assert loaded.price(PRODUCTS, paths=999)[0].price == model.price(PRODUCTS, paths=999)[0].price


def test_the_version_2_files_still_open():
    stock, pair = models = [lsv.load_model(path) for path in VERSION_2]
    assert [version_of(path) for path in VERSION_2] == [2, 2]
    assert (stock.mixing, stock.factor.vol_of_vol) == (MIXING, MIXING)
    assert (stock.curves.forward(1), stock.curves.floor(1)) == pytest.approx((100.984475, 2.000405))
    assert stock.uncertainty([0.5], [0.0]).std() > 0
    assert {name: getattr(pair, name) for name in RATES} == RATES
    assert max(model.check(paths=1 << 17).rms_bp()["model"] for model in models) < 25


@pytest.mark.parametrize("has_fingerprint", [True, False])
def test_another_factor_than_the_users_own_is_refused(has_fingerprint, tmp_path):
    path, own = tmp_path / "model.npz", Wandering()
    lsv.calibrate(flat_surface(), own, **SMALL).save(path)
    if not has_fingerprint:
        entries = dict(np.load(path))
        description = json.loads(str(entries["description"]))
        del description["factor"]["fingerprint"]
        np.savez(path, **entries | {"description": json.dumps(description)})
    for other in (FLAT_HESTON, BoundedFactor(), Wandering, "wandering"):
        with pytest.raises(lsv.InputError, match="user's factor, Wandering"):
            lsv.load_model(path, factor=other)
    assert bool(lsv.load_model(path, factor=Wandering()).warnings) != has_fingerprint
    for other in (Wandering(rho=-0.4), Wandering(shift=1e-4)) * has_fingerprint:
        with pytest.raises(lsv.InputError, match="not the same"):
            lsv.load_model(path, factor=other)


def test_a_users_factor_is_given_again(tmp_path):
    factor, path = BoundedFactor(), tmp_path / "model.npz"
    model = lsv.calibrate(flat_surface(), factor, **SMALL)
    model.save(path)
    with pytest.raises(lsv.InputError, match=r"BoundedFactor.*factor=\.\.\."):
        lsv.load_model(path)
    prices = [
        m.price(PRODUCTS, paths=5000)[0] for m in (model, lsv.load_model(path, factor=factor))
    ]
    assert prices[0].price == prices[1].price
    with pytest.raises(lsv.InputError, match="holds its own heston"):
        lsv.load_model(VERSION_1, factor=factor)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 4}, "version 4.*upgrade"),
        ({"format": None}, "not a gpu-lsv model"),
        ({"format": "something else"}, "not a gpu-lsv model"),
        ({"leverage_values": None}, "damaged.*values"),
        ({"leverage_width": np.ones(2)}, "damaged.*wrong shape"),
        ({"description": "{"}, "damaged"),
        ({"description": json.dumps({})}, "damaged.*lacks 'factor'"),
        ({"surface_vol": np.array([{}], object)}, "damaged"),
    ],
)
def test_foreign_newer_and_damaged_files_are_told_apart(changes, message, tmp_path):
    with pytest.raises(lsv.InputError, match=message):
        lsv.load_model(rewritten(tmp_path / "model.npz", **changes))


def test_what_is_no_archive_is_refused(tmp_path):
    (tmp_path / "text.npz").write_text("time,spot,leverage\n")
    for name, message in (("text.npz", "not a gpu-lsv model"), ("none.npz", "No such file")):
        with pytest.raises(lsv.InputError, match=message):
            lsv.load_model(tmp_path / name)


@given(where=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_a_cut_or_a_flipped_byte_never_gives_another_model(where, cut, tmp_path_factory):
    data, path = bytearray(VERSION_1.read_bytes()), tmp_path_factory.mktemp("bad") / "model.npz"
    at = int(where * len(data))
    data[at] ^= 0xFF
    path.write_bytes(data[:at] if cut else data)
    try:
        values = lsv.load_model(path).leverage.values
    except lsv.InputError as error:
        assert str(path) in str(error)
    else:
        assert not cut
        assert np.array_equal(values, lsv.load_model(VERSION_1).leverage.values)


@pytest.mark.parametrize("mixing", [0.0, 0.6])
def test_quantlib_reprices_the_model_that_it_is_handed(mixing):
    curve = lsv.ZeroCurve(expiry=[0.3, 2], zero_rate=[0.01, 0.06])
    surface = lsv.builtin_surface(lsv.Curves.from_rates(spot=50, rate=curve, dividend_yield=0.02))
    model = lsv.calibrate(
        surface, FLAT_HESTON, mixing=mixing, horizon=1.0, steps_per_year=50, particles=1 << 19
    )
    heston, leverage, today = model.to_quantlib()
    scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 45), ql.EuropeanExercise(today + 365)
    )
    option.setPricingEngine(ql.FdHestonVanillaEngine(heston, 200, 301, 51, 0, scheme, leverage))
    forward, discount = (float(f(1.0)) for f in (model.curves.forward, model.curves.discount))
    vol = ql.blackFormulaImpliedStdDev(ql.Option.Put, 45, forward, option.NPV(), discount)
    assert vol == pytest.approx(surface.implied_vol(1.0, 45), abs=5e-4)


def test_quantlib_takes_only_heston():
    model = lsv.calibrate(flat_surface(), default_factor("bergomi", {}), **SMALL)
    with pytest.raises(lsv.InputError, match="only Heston"):
        model.to_quantlib()


VERSION_3 = VERSION_1.with_name("model_v3.npz")


def two_expiries():
    strikes, curves = np.tile([85.0, 100, 115], 2), lsv.Curves.from_rates(spot=100, rate=0.02)
    vols = [0.25, 0.2, 0.18, 0.24, 0.21, 0.19]
    return lsv.Quotes(
        expiry=np.repeat([0.25, 1], 3), strike=strikes, implied_vol=vols, curves=curves
    )


@pytest.mark.parametrize("horizon", [0.1, 0.5, 1.5])
def test_a_fitted_surface_comes_back_with_all_its_quotes(horizon, tmp_path):
    surface = lsv.fit_surface(two_expiries())
    model = lsv.calibrate(surface, FLAT_HESTON, **SMALL | {"horizon": horizon})
    for _ in range(2):
        model.save(tmp_path / "model.npz")
        model = lsv.load_model(tmp_path / "model.npz")
    assert version_of(tmp_path / "model.npz") == 3
    assert np.array_equal(model.surface.quotes.strike, surface.quotes.strike)
    assert model.surface.local_vol(0.7, 93) == surface.local_vol(0.7, 93)
    assert model.surface.implied_vol(0.7, 93) == pytest.approx(surface.implied_vol(0.7, 93))


def test_the_version_3_file_still_opens_and_its_checks_warning_reaches_a_price():
    model = lsv.load_model(VERSION_3)
    assert version_of(VERSION_3) == 3
    assert model.surface.quote_vols() == pytest.approx(two_expiries().implied_vol, abs=5e-4)
    assert model.check_warnings[0].startswith("Poor fit")
    assert model.check_warnings[0] in model.price(PRODUCTS[0], paths=999).warnings


@pytest.mark.parametrize("path", [VERSION_1, *VERSION_2])
def test_an_older_file_has_the_surface_of_its_local_vols(path):
    model = lsv.load_model(path)
    core = model.quotes.core
    assert model.surface.quote_vols()[core] == pytest.approx(model.surface_vol[core], abs=2e-3)


def test_a_warning_reaches_only_the_trades_that_it_bears_on(tmp_path):
    quotes = replace(two_expiries(), reading=Reading(layout="list", warnings=("A stale quote.",)))
    model = lsv.calibrate(lsv.fit_surface(quotes), FLAT_HESTON, **SMALL | {"horizon": 2})
    model.save(tmp_path / "model.npz")
    assets = {"A": lsv.load_model(tmp_path / "model.npz"), "B": lsv.load_model(VERSION_3)}
    calls = [lsv.European(option="call", strike=100, expiry=t) for t in (1, 2)]
    short, long = assets["A"].price(calls, paths=999)
    assert short.warnings == ("A stale quote.",)
    assert "extrapolated" in long.warnings[1]
    basket = lsv.Basket(assets=assets, correlation=0.5)
    assert basket.price(replace(calls[0], underlying="A"), paths=999).warnings == (
        "A: A stale quote.",
    )


class Named(lsv.Heston):
    def describe(self):
        return "ours"


class Halved(lsv.Heston):
    def plan(self, times, mixing, *, first_order):
        return super().plan(times, mixing / 2, first_order=first_order)


@pytest.mark.parametrize("kind", [Named, Halved])
def test_a_subclass_of_a_built_in_factor_is_saved(kind, tmp_path):
    factor = kind(**{field.name: getattr(FLAT_HESTON, field.name) for field in fields(FLAT_HESTON)})
    model, path = lsv.calibrate(flat_surface(), factor, **SMALL), tmp_path / "model.npz"
    model.save(path)
    loaded = lsv.load_model(path, factor=factor)
    assert loaded.price(PRODUCTS, paths=999)[0].price == model.price(PRODUCTS, paths=999)[0].price
    with pytest.raises(lsv.InputError, match=r"not the same|holds its own"):
        lsv.load_model(path, factor=replace(factor, kappa=7))
    if kind is Named:
        assert lsv.load_model(path).factor == FLAT_HESTON
    else:
        with pytest.raises(lsv.InputError, match="user's factor, Halved"):
            lsv.load_model(path)


def test_a_count_that_is_a_whole_float_is_kept_as_an_integer():
    counts = lsv.Spline(pieces=16.0).pieces, lsv.Ridge(centers=np.float64(16)).centers
    assert [(type(count), count) for count in counts] == [(int, 16)] * 2
    runs = (lsv.simulate(particles=64, steps=2, seed=seed, threads=1) for seed in (3.0, 3))
    assert np.array_equal(*(run.x for run in runs))
