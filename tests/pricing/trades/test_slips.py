"""Trades booked with a slip, each of which would otherwise be priced wrongly in silence."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from dated_cases import FEW, TODAY, day, weekdays
from pricing_cases import CASE_A, flat_surface

import gpu_lsv as lsv

END = {"expiry": day(182)}
NOTE = lsv.Autocallable(
    observations=[day(91), day(182)],
    autocall_barrier=100,
    coupon=0.02,
    protection_barrier=60,
    protection_monitoring="continuous",
    initial=100,
    **END,
)
SEASONED = lsv.Asian(option="call", strike=100, fixings=[day(-7), day(182)], **END)


class Watcher:
    expiry = day(182)

    def start(self, path):
        return path.corridor(lower=60)

    def payoff(self, corridor, path):
        return corridor.survival


@pytest.mark.parametrize(
    "product",
    [
        NOTE,
        replace(NOTE, initial=None, protection_monitoring="expiry"),
        lsv.Cliquet(resets=[day(91), day(182)], **END),
        Watcher(),
    ],
)
def test_a_trade_that_ignores_a_past_it_depends_on_says_so_itself(black, product):
    call = lsv.European(option="call", strike=100, **END)
    own, *others = black.price([product, SEASONED, call], fixings=weekdays(-21, ago_5=58), **FEW)
    assert [w for w in own.warnings if w.startswith("Product 1") and "no start_date" in w]
    assert [one.warnings for one in others] == [(), ()]


def test_an_initial_level_hints_at_a_past_even_with_no_fixings(black):
    struck_today, earlier = black.price([NOTE, replace(NOTE, initial=110)], **FEW)
    assert struck_today.warnings == ()
    assert "watched only from today" in earlier.warnings[0]


@pytest.mark.parametrize("opens", [-5, 0])
@pytest.mark.parametrize("start", [None, day(-21)])
def test_a_window_counts_the_whole_of_its_first_day(black, tmp_path, opens, start):
    days = [*weekdays(-21), TODAY]
    rows = [f"{one},100,{115 if one == day(opens) else 101},99" for one in days]
    (path := tmp_path / "fixings.csv").write_text("\n".join(["date,price,high,low", *rows]))
    touch = lsv.NoTouch(barrier=110, window=[day(opens), day(91)], start_date=start, **END)
    later = replace(touch, window=[day(opens + 2), day(91)])
    touched, untouched = black.price([touch, later], fixings=path, **FEW)
    assert (touched.price, touched.ended) == (0, f"touched its barrier on {day(opens)}")
    assert untouched.price > 0.3

    struck = black.price(replace(touch, window=None, start_date=day(-5)), fixings=path, **FEW)
    assert struck.price == 0 or "if the whole day counts" in struck.warnings[0]


@pytest.mark.parametrize(
    ("initial", "autocall", "protection"), [(100, 1.0, 0.6), (None, 1.0, 0.6), (3910, 100, 60)]
)
def test_levels_that_are_shares_of_the_initial_one_draw_a_warning(
    black, initial, autocall, protection
):
    note = replace(NOTE, initial=initial, autocall_barrier=autocall, protection_barrier=protection)
    assert any("are levels of its spot" in one for one in black.price(note, **FEW).warnings)


@pytest.mark.parametrize("name", ["worst-of", "Best of", "basket"])
def test_a_users_payoff_on_several_assets_is_refused_on_one(black, name):
    payoff = SimpleNamespace(expiry=0.5, payoff=lambda state, path: path.spot, underlying=name)
    with pytest.raises(lsv.InputError, match="the model has one asset"):
        black.price(payoff, **FEW)


@pytest.mark.parametrize(
    "name", ["underlying", "terms", "grid_times", "expiry_day", "touched", "window", "levels"]
)
def test_a_users_other_attributes_are_their_own(black, name):
    plain = {"expiry": 0.5, "payoff": lambda state, path: state}
    plain |= {"dates": "continuous", "observe": lambda state, path: path.spot}
    named, expected = black.price(
        [SimpleNamespace(**plain, **{name: "VIX"}), SimpleNamespace(**plain)], **FEW
    )
    assert (named.price, named.warnings) == (expected.price, ())


def test_stubs_and_month_ends_are_terms_of_a_product(black):
    note = replace(NOTE, observations="monthly", initial=None, start_date=day(25), expiry=day(150))
    assert note.start_date.isoformat() == "2026-01-30"  # the last business day of its month
    variants = [note, replace(note, end_of_month=True), replace(note, stub="long-last")]
    usual, month_ends, long = (
        [f"{d:%m-%d}" for d in one.dates] for one in black.endings(variants, **FEW)
    )
    assert usual == ["02-27", "03-30", "04-30", "05-29", "06-04"]
    assert month_ends == ["02-27", "03-31", "04-30", "05-29", "06-04"]
    assert long == ["02-27", "03-30", "04-30", "06-04"]


def test_the_forward_smile_has_no_jump_at_the_forward_under_stochastic_rates():
    surface = flat_surface(10, 0.2, lsv.Curves.from_rates(spot=100, rate=0.03))
    rates = lsv.HullWhite(mean_reversion=0.05, vol=0.01, rho=0.3)
    model = lsv.calibrate(
        surface, CASE_A, mixing=0, hull_white=rates, particles=8192, steps_per_year=4, threads=1
    )
    strikes = np.exp(0.15) * np.array([0.7, 0.9999, 1.0001, 1.4])
    smile = model.forward_smile(reset=5, expiry=10, moneyness=strikes, paths=1 << 16, threads=1)
    assert smile.implied_vol[1] == pytest.approx(smile.implied_vol[2], abs=1e-5)
    # With the curve's forward, the two sides were 17.4% and 19.2%.
    assert np.ptp(smile.implied_vol) < 4 * np.hypot(*smile.std_error[[0, -1]]) < 0.01
