"""Baskets in several currencies: quantos, composites, their risk, their file and refusals."""

import json
from dataclasses import replace

import numpy as np
import pytest
from dated_cases import FEW, TODAY, dated, day, flat_model
from pricing_cases import on_every_backend
from scipy.special import ndtr
from small_runs import Wandering

import gpu_lsv as lsv
from gpu_lsv.cli.main import main

USD, EUR, JPY, YIELD, VOL, FX_VOL, RHO = 0.03, 0.01, 0.005, 0.02, 0.2, 0.1, -0.4
QUANTO = lsv.European(option="call", strike=100, expiry=1)
COMPOSITE = replace(QUANTO, composite=True)
RUN = {"paths": 1 << 16, "threads": 1}
FILE = """\
currency = "USD"
correlation = [[1, -0.4], [-0.4, 1]]

[[asset]]
name = "A"
model = "a"
currency = "EUR"

[[asset]]
name = "FX"
model = "eurusd"
pair = "EURUSD"
"""


def black(forward, strike, vol, discount=1.0):
    d = np.log(forward / strike) / vol + vol / 2
    return discount * (forward * ndtr(d) - strike * ndtr(d - vol))


def flat_quanto(usd=USD, fx_vol=FX_VOL, rho=RHO):
    return black(100 * np.exp(EUR - YIELD - rho * VOL * fx_vol), 100, VOL, np.exp(-usd))


def agrees(found, value, bias=0.0):
    assert found.std_error < 0.005 * abs(value)
    assert found.price == pytest.approx(value, abs=4 * found.std_error + bias)


def rate(spot, domestic, foreign, vol=FX_VOL):
    return flat_model(vol, spot=spot, rate=domestic, dividend_yield=foreign)


def in_dollars(stock, fx, pair="EURUSD", correlation=RHO, **more):
    own = {"currency": "USD", "currencies": {"A": "EUR"}, "pairs": {"FX": pair}} | more
    return lsv.Basket(assets={"A": stock, "FX": fx}, correlation=correlation, **own)


@pytest.fixture(scope="module")
def stock():
    return flat_model(VOL, spot=100, rate=EUR, dividend_yield=YIELD)


@pytest.fixture(scope="module")
def eurusd():
    return rate(1, USD, EUR)


@pytest.fixture(scope="module")
def basket(stock, eurusd):
    return in_dollars(stock, eurusd)


@pytest.mark.parametrize("pair", ["EURUSD", "USD/EUR"])
@pytest.mark.parametrize("is_vol", [False, True])
def test_flat_quanto_and_composite_calls_with_the_pair_either_way(stock, eurusd, pair, is_vol):
    fx, sign = (eurusd, 1) if pair == "EURUSD" else (rate(1, EUR, USD), -1)
    more = {"rate": USD} if is_vol else {}
    basket = in_dollars(stock, FX_VOL if is_vol else fx, pair, sign * RHO, **more)
    quanto, composite = basket.price([QUANTO, COMPOSITE], **RUN)
    agrees(quanto, 7.625864)
    agrees(composite, 7.662608)
    assert not quanto.warnings
    assert any("FX has no spot" in one for one in composite.warnings) == is_vol


def test_quantos_with_both_vols_skewed():
    def model(sigma, spot):
        surface = lsv.LocalVolSurface(
            sigma=sigma, curves=lsv.Curves.from_rates(spot=spot), horizon=2
        )
        factor = lsv.Heston(v0=0.04, kappa=1, theta=0.04, vol_of_vol=0.3, rho=-0.6)
        return lsv.calibrate(surface, factor, mixing=0, particles=256, steps_per_year=25, threads=1)

    stock = model(lambda t, s: np.minimum(0.1 * (1 + 100 / s), 3), 100)
    fx = model(lambda t, x: np.minimum(0.05 * (1 + x), 3), 1)
    calls = [replace(QUANTO, strike=strike, expiry=2) for strike in (1e-9, 70, 100, 130)]
    values = (101.603204, 33.048534, 12.130208, 2.873625)
    for found, value in zip(in_dollars(stock, fx).price(calls, **RUN), values, strict=True):
        agrees(found, value, bias=5e-4)


class ConvertedCall:
    """X (S − K)⁺ less X₀ times the same in the asset's own currency would be 0 in any model."""

    expiry = 1.0

    def __init__(self, strike, power):
        self.strike, self.power = strike, power

    def payoff(self, state, path):
        spot, fx = path.spots
        side = 1 if self.strike >= 100 else -1
        return (fx if self.power > 0 else 1 / fx) * path.xp.maximum(side * (spot - self.strike), 0)


def smiling(spot, rate, dividend_yield, vol, factor, **settings):
    surface = lsv.LocalVolSurface(
        sigma=lambda t, s: vol * (1 - 0.3 * np.tanh(np.log(s / spot) / (2 * vol))),
        curves=lsv.Curves.from_rates(spot=spot, rate=rate, dividend_yield=dividend_yield),
        horizon=1,
    )
    return lsv.calibrate(surface, factor, threads=1, **settings)


STOCK_FACTOR = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)
FX_FACTOR = lsv.Heston(v0=0.0144, kappa=1.5, theta=0.0144, vol_of_vol=0.25, rho=-0.4)


@pytest.mark.slow
@pytest.mark.parametrize("power", [1, -1])
def test_under_lsv_on_both_the_converted_foreign_call_is_within_2_bp(power):
    stock = smiling(100, EUR, YIELD, VOL, STOCK_FACTOR, particles=1 << 18)
    fx = smiling(1, *(USD, EUR)[::power], 0.12, FX_FACTOR, particles=1 << 16)
    basket = in_dollars(stock, fx, "EURUSD" if power > 0 else "USDEUR", -0.6)
    strikes = np.array([75.0, 100.0, 120.0])
    found = basket.price([ConvertedCall(k, power) for k in strikes], paths=1 << 21, threads=1)
    forward, vols = 100 * np.exp(EUR - YIELD), stock.surface.implied_vol(1, strikes)
    values = black(forward, strikes, vols) - (strikes < 100) * (forward - strikes)
    bp = black(forward, strikes, vols + 1e-4) - black(forward, strikes, vols)
    errors = (np.array([one.price for one in found]) * np.exp(EUR) - values) / bp
    noise = np.array([one.std_error for one in found]) / bp
    assert noise.max() < 1
    assert np.sqrt(np.mean(errors**2)) < 2


def test_every_backend_takes_the_same_quanto_paths(backend):
    few = {"particles": 2048, "steps_per_year": 6}
    stock = smiling(100, EUR, YIELD, VOL, lsv.Bergomi(kappa=2, eta=1.5, rho=-0.7), **few)
    basket = in_dollars(stock, smiling(1, EUR, USD, 0.12, FX_FACTOR, **few), "USDEUR")
    book = [QUANTO, COMPOSITE, lsv.NoTouch(barrier=80, expiry=1, composite=True)]
    reference = basket.price(book, backend="numpy", paths=512)
    found = basket.price(book, backend=backend, precision="float64", paths=512)
    assert {one.backend for one in found} == {backend}
    assert [one.price for one in found] == pytest.approx([one.price for one in reference], rel=1e-7)


def test_an_fx_option_pays_in_its_foreign_currency(backend):
    """(X − K)⁺ euros are X (X − K)⁺ dollars. In euros, X drifts up by its variance."""
    fx = rate(1.1, USD, EUR)
    basket = lsv.Basket(assets={"FX": fx}, correlation=1, currency="EUR", pairs={"FX": "EURUSD"})
    found = basket.price(replace(QUANTO, strike=1.1), paths=1 << 14, backend=backend)
    value = black(1.1 * np.exp(USD - EUR + FX_VOL**2), 1.1, FX_VOL, np.exp(-EUR))
    assert found.std_error < 0.015 * value  # the drift is worth 12% of it
    assert found.price == pytest.approx(value, abs=4 * found.std_error)


def test_two_pairs_lead_to_a_third_currency(stock, eurusd):
    basket = lsv.Basket(
        assets={"A": stock, "EURUSD": eurusd, "USDJPY": rate(150, JPY, USD, 0.12)},
        correlation=[[1, RHO, 0.3], [RHO, 1, -0.2], [0.3, -0.2, 1]],
        currency="JPY",
        currencies={"A": "EUR"},
        pairs={"EURUSD": "EURUSD", "USDJPY": "USDJPY"},
    )
    quanto, composite = basket.price([QUANTO, replace(COMPOSITE, strike=15000)], **RUN)
    drift = -VOL * (RHO * FX_VOL + 0.3 * 0.12)
    agrees(quanto, black(100 * np.exp(EUR - YIELD + drift), 100, VOL, np.exp(-JPY)))
    vols = np.array([VOL, FX_VOL, 0.12])
    vol = np.sqrt(vols @ basket.correlation @ vols)
    agrees(composite, black(15000 * np.exp(JPY - YIELD), 15000, vol, np.exp(-JPY)))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_composite_is_watched_and_has_a_variance_as_one_asset_does(stock, sign):
    fx = rate(1.25**sign, *(USD, EUR)[::sign])
    basket = in_dollars(stock, fx, "EURUSD" if sign > 0 else "USDEUR", sign * RHO)
    vol = np.sqrt(VOL**2 + FX_VOL**2 + 2 * RHO * VOL * FX_VOL)
    drift, distance = USD - YIELD - vol**2 / 2, np.log(105 / 125)
    survives = ndtr((drift - distance) / vol)
    survives -= np.exp(2 * drift * distance / vol**2) * ndtr((drift + distance) / vol)
    touch = basket.price(lsv.NoTouch(barrier=105, expiry=1, composite=True), **RUN)
    agrees(touch, np.exp(-USD) * survives)

    class Variance:
        expiry, dates, underlying, composite = 1.0, "continuous", "A", True

        def start(self, path):
            return 0.0

        def observe(self, state, path):
            return state + path.step_variance

        def payoff(self, state, path):
            return state

    assert basket.price(Variance(), **FEW).price == pytest.approx(np.exp(-USD) * vol**2, rel=1e-5)


@pytest.fixture(scope="module")
def mixed(stock):
    assets = {"A": stock, "FX": rate(1.25, USD, EUR), "B": flat_model(0.3, spot=50, rate=USD)}
    return lsv.Basket(
        assets={name: dated(one, TODAY) for name, one in assets.items()},
        correlation=[[1, RHO, 0.5], [RHO, 1, 0], [0.5, 0, 1]],
        currency="USD",
        currencies={"A": "EUR"},
        pairs={"FX": "EURUSD"},
    )


@pytest.mark.parametrize("composite", [False, True])
@pytest.mark.parametrize("underlying", ["worst-of", "basket"])
def test_a_pair_is_no_part_of_a_combination(mixed, underlying, composite):
    """Under flat vols a quanto or a composite is a domestic asset with another yield and vol."""
    vol = np.sqrt(VOL**2 + FX_VOL**2 + 2 * RHO * VOL * FX_VOL) if composite else VOL
    dividend_yield = YIELD if composite else USD - EUR + YIELD + RHO * VOL * FX_VOL
    twin = flat_model(vol, spot=100, rate=USD, dividend_yield=dividend_yield)
    plain = lsv.Basket(assets={"A": twin, "B": mixed.assets["B"]}, correlation=0.5 * VOL / vol)
    put = lsv.European(option="put", strike=1, expiry=1, underlying=underlying)
    expected = plain.price(put, **RUN)
    agrees(
        mixed.price(replace(put, composite=composite), **RUN),
        expected.price,
        4 * expected.std_error,
    )


def test_a_seasoned_composite_starts_from_the_rate_of_its_first_day(mixed):
    put = lsv.European(option="put", strike=1, expiry=day(182), underlying="worst-of")
    fixings = {name: {day(-7): level} for name, level in (("A", 110), ("FX", 1.5), ("B", 45))}
    seasoned = replace(put, start_date=day(-7), composite=True)
    given = replace(put, composite=True, initial={"A": 165, "FX": 1, "B": 45})
    first, second = mixed.price([seasoned, given], fixings=fixings, **FEW)
    assert first.price == pytest.approx(second.price, rel=1e-12)

    del fixings["FX"]
    quantos = [replace(seasoned, composite=False), replace(put, initial=[110, 45])]
    first, second = mixed.price(quantos, fixings=fixings, **FEW)
    assert first.price == pytest.approx(second.price, rel=1e-12)
    with pytest.raises(lsv.InputError, match="needs the fixing of FX"):
        mixed.price(seasoned, fixings=fixings, **FEW)
    with pytest.raises(lsv.InputError, match="initial lacks the rate FX"):
        mixed.price(replace(given, initial=[110, 45]), **FEW)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_risk_has_the_fx_delta_and_vega_and_the_quanto_correlation(stock, sign):
    fx = rate(1, USD, EUR) if sign > 0 else FX_VOL
    more = {} if sign > 0 else {"rate": USD}
    basket = in_dollars(stock, fx, "EURUSD" if sign > 0 else "USDEUR", sign * RHO, **more)
    quanto, composite = basket.risk([QUANTO, COMPOSITE], expiries=[1], paths=1 << 17, threads=1)

    def slope(name, at):
        return (flat_quanto(**{name: at + 1e-5}) - flat_quanto(**{name: at - 1e-5})) / 2e-5

    def close(estimate, value):
        assert estimate.value == pytest.approx(value, rel=0.03, abs=1e-3)

    close(quanto.by_asset["FX"].vega, slope("fx_vol", FX_VOL))
    close(quanto.by_asset["FX"].delta_sticky_strike, 0)
    close(quanto.correlation_sensitivity, sign * slope("rho", RHO))
    close(quanto.rho, slope("usd", USD))
    vol, forward = np.sqrt(VOL**2 + FX_VOL**2 + 2 * RHO * VOL * FX_VOL), 100 * np.exp(USD - YIELD)
    d = np.log(forward / 100) / vol + vol / 2
    close(composite.by_asset["FX"].delta_sticky_strike, sign * 100 * np.exp(-YIELD) * ndtr(d))
    close(composite.rho, 100 * np.exp(-USD) * ndtr(d - vol))


@pytest.fixture
def folder(basket, tmp_path):
    basket.assets["A"].save(tmp_path / "a" / "model.npz")
    basket.assets["FX"].save(tmp_path / "eurusd" / "model.npz")
    call = '[[product]]\ntype = "european"\noption = "call"\nstrike = 100\nexpiry = 1\n'
    (tmp_path / "products.toml").write_text(f"{call}\n{call}composite = true\n")
    return tmp_path


def priced(folder, text, capsys):
    (folder / "basket.toml").write_text(text)
    files = [str(folder / name) for name in ("basket.toml", "products.toml")]
    assert main(["price", *files, "--json", "--paths", "65536", "--quiet", "--threads", "1"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_command_prices_a_quanto_from_a_model_or_a_vol(folder, capsys):
    flat = FILE.replace('model = "eurusd"', "vol = 0.1\nspot = 1")
    for text in (FILE, "rate = 0.03\n" + flat):
        for entry, value in zip(priced(folder, text, capsys), (7.625864, 7.662608), strict=True):
            assert entry["price"] == pytest.approx(value, abs=4 * entry["std_error"])
            assert "warnings" not in entry
    quanto = priced(folder, flat, capsys)[0]
    assert quanto["price"] == pytest.approx(flat_quanto(usd=EUR), abs=4 * quanto["std_error"])
    assert "No model gives a rate for USD, so that of EUR is taken" in quanto["warnings"][0]


def test_a_saved_basket_keeps_its_currencies(stock, tmp_path):
    basket = in_dollars(stock, lsv.FlatVol(vol=0.1, spot=0.8), "USDEUR", rate=USD)
    basket.save(tmp_path / "model.npz")
    opened = lsv.load_model(tmp_path / "model.npz")
    assert opened.price(COMPOSITE, **FEW).price == basket.price(COMPOSITE, **FEW).price


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('currency = "USD"\n', "", "does not say in which currency it pays"),
        ('"EUR"\n', '"GBP"\n', 'A is in GBP .* no pair joins them; add .* "GBPUSD"'),
        ('"EUR"\n', '"euro"\n', "The currency of A is 'euro'; give a code of three letters"),
        ('"EURUSD"', '"EUREUR"', "The pair of FX is 'EUREUR'; give two currencies"),
        ('"EURUSD"', '"USDEUR"', "discount curves|rates in EUR disagree.*which way round"),
        ('"EURUSD"', '"EURUSD"\ncurrency = "EUR"', "EURUSD is a price in USD"),
        ('"EURUSD"', '"EURUSD"\nvol = 0.1', "both a model and a vol"),
        ('"EURUSD"', '"EURUSD"\nspot = 1.1', "its model has one already"),
        ('"EURUSD"', '"EURUSD"\nrate = 0.1', "the basket's rate; move that above"),
        ('model = "eurusd"', "vol = 8", "vol is 8"),
        ('model = "a"', "vol = 0.2", "only an exchange rate may have"),
        ("correlation", "rate = 0.05\ncorrelation", "5.000% for the basket's rate.*Leave rate out"),
        ("correlation = [[1, -0.4], [-0.4, 1]]", "", "It has no correlation"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(folder, old, new, message):
    (folder / "basket.toml").write_text(FILE.replace(old, new))
    with pytest.raises(lsv.InputError, match=message):
        lsv.read_basket(folder / "basket.toml")


def test_mismatches_are_refused_or_warned_of(stock, eurusd, basket, mixed):
    with pytest.raises(lsv.InputError, match="of different days"):
        in_dollars(dated(stock, TODAY), dated(eurusd, day(1)))
    with pytest.raises(lsv.InputError, match=r"rates in EUR disagree.*1.000% for A, 2.000% for FX"):
        in_dollars(stock, rate(1, USD, 0.02))
    basis = in_dollars(stock, rate(1, USD, EUR + 0.002)).price(QUANTO, **FEW)
    assert "The rates in EUR differ" in basis.warnings[0]
    with pytest.raises(lsv.InputError, match="Y is USDEUR, which FX already give"):
        replace(
            basket,
            assets={**basket.assets, "Y": 0.1},
            correlation=0,
            pairs={"FX": "EURUSD", "Y": "USDEUR"},
        )
    with pytest.raises(lsv.InputError, match="composite, and the model has no exchange rate"):
        stock.price(COMPOSITE, **FEW)
    with pytest.raises(lsv.InputError, match="its underlying is an exchange rate"):
        basket.price(replace(COMPOSITE, underlying="FX"), **FEW)
    with pytest.raises(lsv.InputError, match=r"composite worst-of continuously.*monitor it daily"):
        mixed.price(
            lsv.NoTouch(barrier=0.7, expiry=1, underlying="worst-of", composite=True), **FEW
        )
    with pytest.raises(lsv.InputError, match="weights gives a pair a share"):
        mixed.price(replace(QUANTO, underlying="basket", weights=[0.3, 0.3, 0.4]), **FEW)


@on_every_backend
def test_the_driver_of_a_users_factor_takes_its_share_of_the_drift():
    curves = lsv.Curves.from_rates(spot=100, rate=EUR, dividend_yield=YIELD)
    surface = lsv.LocalVolSurface(sigma=lambda t, spot: VOL, curves=curves, horizon=1)
    steady = Wandering(rho=-0.9, shift=100)  # its vol hardly moves, so Black's formula holds
    model = lsv.calibrate(surface, steady, particles=1024, steps_per_year=4, threads=1)
    named = {"currency": "USD", "currencies": {"A": "EUR"}, "pairs": {"FX": "EURUSD"}}
    assets = {"A": model, "FX": lsv.FlatVol(vol=FX_VOL)}
    basket = lsv.Basket(assets=assets, correlation=RHO, rate=USD, **named)
    agrees(basket.price(QUANTO, **RUN), flat_quanto())
