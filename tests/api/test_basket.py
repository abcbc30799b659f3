"""Baskets: their products, their past, their file, and what they refuse."""

import json
import shutil
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from basket_cases import NOTE, PUT, RATE, flat_asset
from command_line import run
from dated_cases import FEW, TODAY, dated, day, flat_model, weekdays
from product_cases import one_of_each

import gpu_lsv as lsv
from gpu_lsv import Basket, read_basket
from gpu_lsv.cli.main import main
from gpu_lsv.products import PRODUCTS

DATES = [day(n) for n in (-182, -91, 91, 182)]
SEASONED = replace(NOTE, observations=DATES, expiry=DATES[-1], initial={"B": 40, "A": 125})
FILE = """\
correlation = [[1.0, 0.5], [0.5, 1.0]]

[[asset]]
name = "A"
model = "a/model.npz"

[[asset]]
name = "B"
model = "b"
"""
BOOK = """\
[[product]]
type = "barrier"
underlying = "Worst of"
kind = "down-and-in"
option = "put"
strike = 1.0
barrier = 0.8
expiry = 2026-07-06
start_date = 2026-01-02
"""


@pytest.fixture(scope="module")
def basket():
    assets = {"A": flat_asset(0.2, steps_per_year=4), "B": flat_model(0.3, spot=50, rate=RATE)}
    return Basket(assets={name: dated(one, TODAY) for name, one in assets.items()}, correlation=0.5)


@pytest.fixture
def folder(basket, tmp_path):
    for name, model in basket.assets.items():
        model.save(tmp_path / name.lower() / "model.npz")
    (tmp_path / "basket.toml").write_text(FILE)
    (tmp_path / "products.toml").write_text(BOOK)
    (tmp_path / "fixings.csv").write_text("date,asset,price\n2026-01-02,A,101\n2026-01-02,b,52\n")
    return tmp_path


def prices(basket, products, **run):
    return np.array([one.price for one in basket.price(products, **FEW | run)])


def test_every_product_is_the_same_on_an_asset_and_on_a_basket_of_it(basket, backend):
    """A has an initial level of 100 and a weight of 100, so the basket is its spot."""
    products = one_of_each(day)
    assert {one.TYPE for one in products} == set(PRODUCTS)
    products = [replace(p, strike=100) if p.TYPE == "autocallable" else p for p in products]
    named = [replace(one, underlying="A") for one in products]
    weighted = [replace(one, underlying="basket", weights={"B": 0, "A": 100}) for one in products]
    found = prices(basket, named + weighted, backend=backend).reshape(2, -1)
    assert found[1] == pytest.approx(found[0], rel=2e-3)


def test_the_worst_and_the_best_add_up_to_both(basket):
    """Path by path, so also for an option on each, and for their averages."""
    option = lsv.European(option="call", strike=0.9, expiry=0.5)
    average = lsv.Asian(option="call", strike=0, fixings="continuous", expiry=0.5)
    book = [
        replace(one, underlying=u) for one in (option, average) for u in ("worst-of", "best-of")
    ]
    book += [
        replace(option, underlying=a, strike=0.9 * s, notional=1 / s)
        for a, s in (("A", 100), ("B", 50))
    ]
    book.append(replace(average, underlying="basket", notional=2))
    found = prices(basket, book)
    assert [sum(found[:2]), sum(found[2:4])] == pytest.approx([sum(found[4:6]), found[6]], rel=1e-9)
    assert found[0] < min(found[4:6])


def test_a_seasoned_note_keeps_its_initial_levels(basket):
    fixings = {"A": {DATES[0]: 130, DATES[1]: 80}, "B": {DATES[0]: 39, DATES[1]: 45}}
    started = replace(SEASONED, initial=None, start_date=day(-273))
    fixings["A"][day(-273)], fixings["B"][day(-273)] = 125, 40
    fresh = replace(SEASONED, observations=DATES[2:], initial=[125, 40])
    unstruck = replace(SEASONED, initial=None, autocall_barrier=2)
    *found, guessed = basket.price([SEASONED, started, fresh, unstruck], fixings=fixings, **FEW)
    assert found[0].price == found[1].price == found[2].price
    assert "today's spots are taken for them" in guessed.warnings[0]
    fixings["B"][DATES[0]] = 40
    assert basket.price(SEASONED, fixings=fixings, **FEW).ended == "was called on 2025-07-07"
    del fixings["B"][DATES[0]]
    with pytest.raises(lsv.InputError, match="fixing of B on 2025-07-07"):
        basket.price(SEASONED, fixings=fixings, **FEW)


def test_a_past_touch_by_one_asset_counts_for_the_worst_alone(basket):
    fixings = {"A": weekdays(-21), "B": weekdays(-21, 50, ago_5=39)}
    touch = lsv.OneTouch(barrier=0.8, start_date=day(-21), expiry=day(30))
    book = [replace(touch, underlying=name) for name in ("worst-of", "best-of", "basket")]
    book += [replace(touch, underlying=a, barrier=level) for a, level in (("A", 80), ("B", 40))]
    found = basket.price(book, fixings=fixings, **FEW)
    assert [one.ended is not None for one in found] == [True, False, False, False, True]


def test_a_users_payoff_sees_all_the_spots_and_their_past(basket, backend):
    class Spread:
        start_date, expiry = day(-7), day(182)

        def start(self, path):
            return path.spots, path.on("worst-of")

        def payoff(self, state, path):
            first, worst = state
            assert path.assets == ("A", "B")
            return (path.spots / first).min(axis=0) + worst.spot

    twin = replace(PUT, option="call", strike=0, notional=2, expiry=day(182), initial=[110, 45])
    fixings = {"A": {day(-7): 110}, "B": {day(-7): 45}}
    own, built_in = prices(basket, [Spread(), twin], fixings=fixings, backend=backend)
    assert own == pytest.approx(built_in, rel=1e-12)


def test_the_realised_correlation_is_the_given_one_until_the_vols_move(
    basket, rough_and_ready, backend
):
    found = basket.realised_correlation(dates=4, threads=1, backend=backend)
    assert found.correlation[0, 1] == pytest.approx(0.5, abs=4 * found.std_error[0, 1])
    assets = {"A": rough_and_ready, "B": rough_and_ready}
    moving = Basket(assets=assets, correlation=0.5).realised_correlation(threads=1)
    assert 0.4 < moving.correlation[0, 1] < 0.5 - 4 * moving.std_error[0, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dates": [0]}, "no time after today"),
        ({"expiry": day(-3), "dates": [day(-9)]}, "no time after today"),
        ({"expiry": 9}, "beyond the calibrated horizon"),
        ({"paths": "many"}, "paths is 'many'"),
    ],
)
def test_a_realised_correlation_needs_returns_within_the_horizon(basket, given, message):
    with pytest.raises(lsv.InputError, match=message):
        basket.realised_correlation(**given)


def test_curves_that_disagree_need_one_to_pay_in(basket):
    assets = dict(basket.assets) | {"C": flat_model(0.2, spot=10, rate=0.05)}
    with pytest.raises(lsv.InputError, match=r"3.000% for B, 5.000% for C.*pay_in"):
        Basket(assets=assets, correlation=0.5)
    first, last = (Basket(assets=assets, correlation=0.5, pay_in=a).price(PUT, **FEW) for a in "AC")
    assert last.price == pytest.approx(first.price * np.exp(-0.02), rel=1e-12)
    assert "The quotes of C give no day" in last.warnings[0]


def test_models_of_different_days_are_refused(basket):
    assets = dict(basket.assets) | {"C": dated(basket.assets["A"], day(-3))}
    with pytest.raises(lsv.InputError, match=r"A, B of 2026-01-05; C of 2026-01-02"):
        Basket(assets=assets, correlation=0.5)


def test_stochastic_rates_are_refused(basket):
    moving = replace(
        basket.assets["A"], hull_white=lsv.HullWhite(mean_reversion=0.1, vol=0.01, rho=0)
    )
    with pytest.raises(lsv.InputError, match="models of C have stochastic rates"):
        Basket(assets=dict(basket.assets) | {"C": moving}, correlation=0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"underlying": None}, "no underlying; on this basket give worst-of, .* assets A, B"),
        ({"underlying": "C"}, "underlying is 'C'"),
        ({"weights": [0.5, 0.5]}, "it has weights, and its underlying is 'worst-of'"),
        ({"underlying": "basket", "weights": [1]}, "one for each of A, B"),
        ({"initial": {"A": 1, "C": 1}}, "initial is given for A, C"),
        ({"initial": 100}, "one for each of A, B"),
        ({"expiry": 2}, "beyond the calibrated horizon"),
    ],
)
def test_a_product_that_does_not_fit_is_named(basket, changes, message):
    with pytest.raises(lsv.InputError, match=f"^Product 1 .*{message}"):
        basket.price(replace(PUT, **changes), **FEW)


def test_a_trade_that_starts_later_is_struck_on_the_spots_of_that_day(basket):
    class ByHand:
        expiry, dates = PUT.expiry, (0.5,)

        def observe(self, state, path):
            return path.spots

        def payoff(self, initial, path):
            worst = (path.spots / initial).min(axis=0)
            return PUT.notional * path.xp.maximum(PUT.strike - worst, 0)

    later, by_hand, today = basket.price([replace(PUT, start_date=0.5), ByHand(), PUT], **FEW)
    assert later.price == pytest.approx(by_hand.price, rel=1e-12)
    assert later.price < 0.9 * today.price
    touch = lsv.NoTouch(barrier=0.7, underlying="worst-of", start_date=0.5, expiry=1)
    with pytest.raises(lsv.InputError, match=r"^Product 1 .*needs initial levels that are known"):
        basket.price(touch, **FEW)


def test_levels_that_are_no_performances_draw_a_warning(basket):
    assert "1.0 is the initial level" in basket.price(replace(PUT, strike=100), **FEW).warnings[0]


def test_the_command_prices_a_basket_file(basket, folder, capsys):
    files = [str(folder / name) for name in ("basket.toml", "products.toml", "fixings.csv")]
    command = ["price", *files[:2], "--fixings", files[2], "--paths", "2048", "--threads", "1"]
    assert main([*command, "--json", "--quiet"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    (expected,) = basket.price(lsv.read_products(files[1]), fixings=files[2], **FEW)
    assert row["price"] == expected.price
    assert row["realised_correlation"][0][1] == pytest.approx(0.5, abs=0.02)
    assert main([*command, "--quiet"]) == 0
    assert "Realised correlation" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.replace("0.5", "1.5"), "that of A and B is 1.5.*nearest"),
        (FILE.partition("\n")[2], "no correlation"),
        (FILE + "pay_in = 'A'\n", "Asset 2: it has the basket's pay_in; move that above"),
        (FILE.replace('"B"', '"A"'), r"Asset 2 \(A\): an earlier asset has this name"),
        (FILE.replace('"B"', '"Best of"'), "named 'Best of'"),
        (FILE.replace('"b"', '"c"'), r"Asset 2 \(B\): Cannot open"),
        (FILE.replace("model =", "modle ="), "did you mean 'model'"),
        ("factor-correlation = 2\n" + FILE, "factor_correlation is no correlation matrix"),
        ('pay_in = "C"\n' + FILE, "choose one of A, B"),
        (BOOK, "it has a field 'product'"),
    ],
)
def test_a_bad_file_is_named(folder, text, message):
    (folder / "basket.toml").write_text(text)
    with pytest.raises(lsv.InputError, match=message):
        read_basket(folder / "basket.toml")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_paths(basket):
    def peak(paths):
        tracemalloc.start()
        basket.price(
            replace(NOTE, expiry=1, protection_monitoring="continuous"), paths=paths, threads=1
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(1 << 20) < 1.25 * peak(1 << 18)


@pytest.mark.slow
def test_threads_and_ranks_change_no_bit(folder, rough_and_ready, monkeypatch):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        pytest.skip("no mpiexec")
    monkeypatch.setenv("UCX_TLS", "self,sm")
    dated(rough_and_ready, TODAY).save(folder / "a" / "model.npz")
    (folder / "basket.toml").write_text('pay_in = "B"\n' + FILE)
    command = ["price", "basket.toml", "products.toml", "--fixings", "fixings.csv", "--json"]
    command += ["--paths", "300000", "--quiet", "--threads"]
    outputs = [
        run(*command, *more, launcher=start, cwd=folder).stdout
        for start, more in (((), [1]), ((), [2]), ([launcher, "-n", "3"], [1, "--mpi"]))
    ]
    assert json.loads(outputs[0])[0]["price"] > 0
    assert len(set(outputs)) == 1
