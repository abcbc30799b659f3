"""Scripts beside the products that they restate, and what they say of a mistake."""

import re
from dataclasses import replace

import pytest
from dated_cases import FEW, TODAY, dated, day, flat_model, weekdays

import gpu_lsv as lsv
from gpu_lsv.products import Script
from gpu_lsv.products.script.source import Event

NOTE = '''
[[product]]
type = "script"
name = "note"
expiry = 2027-01-05
calendar = "NYSE"
terms = { coupon = 0.04, levels = [0.95, 0.9] }
state = { knocked_in = false }

[[product.event]]
dates = "daily"
do = "knocked_in = knocked_in or spot < 0.6 * initial"

[[product.event]]
dates = "semiannual"
do = """
if spot >= levels[i] * initial:
    pay(1 + coupon * (i + 1))
    stop()
"""

[[product.event]]
dates = "expiry"
do = "pay(min(1, spot / initial) if knocked_in else 1 + 2 * coupon)"
'''


def script(*events, expiry=1.0, **fields):
    return Script(expiry=expiry, events=[Event(dates=d, do=do) for d, do in events], **fields)


@pytest.fixture(scope="module")
def model():
    return dated(flat_model(0.3, spot=100, rate=0.05, steps_per_year=12), TODAY)


@pytest.fixture
def read(tmp_path):
    def products(text):
        (tmp_path / "note.toml").write_text(text, "utf-8")
        return lsv.read_products(tmp_path / "note.toml")

    return products


PAY_1, CALL = ("expiry", "pay(1)"), "max(spot - 100, 0)"
TWINS = {
    "pay at the hit": (
        lsv.OneTouch(expiry=1, barrier=120, pay_at="hit"),
        script(("continuous", "if spot >= 120: pay(1); stop()")),
    ),
    "a flag guards the payment": (
        lsv.OneTouch(expiry=1, barrier=80, pay_at="hit", notional=3),
        script(
            ("continuous", "if not hit:\n  if 0.8 >= spot / initial:\n    pay(1)\n    hit = true"),
            state={"hit": False},
            notional=3,
        ),
    ),
    "two sides": (
        lsv.DoubleNoTouch(expiry=1, lower=70, upper=140),
        script(("continuous", "a = a and 70 < spot < 140"), ("expiry", "pay(a)"), state={"a": 1}),
    ),
    "knock-in": (
        lsv.Barrier(kind="down-and-in", option="call", strike=100, barrier=90, expiry=1),
        script(("continuous", "if spot <= 90: a = 1"), (1, f"pay(a * {CALL})"), state={"a": 0}),
    ),
    "window": (
        lsv.NoTouch(expiry=1, barrier=95, direction="up", window=(0.25, 0.75)),
        script(
            ("continuous", "if on and spot >= 95: stop()"),
            ([0.25, 0.75], "on = not on"),
            PAY_1,
            state={"on": False},
        ),
    ),
    "memory, and a continuous knock-in": (
        lsv.Autocallable(
            expiry=1,
            observations=4,
            autocall_barrier=105,
            coupon=0.02,
            coupon_barrier=90,
            memory=True,
            protection_barrier=75,
            protection_monitoring="continuous",
        ),
        script(
            ("continuous", "hit = hit or spot <= 75"),
            (4, "owed += 0.02\nif spot >= 90: pay(owed); owed = 0\nif spot >= 105: pay(1); stop()"),
            ("expiry", "pay(min(1, spot / initial) if hit else 1)"),
            state={"hit": False, "owed": 0},
        ),
    ),
}


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize("name", TWINS)
def test_a_script_pays_what_the_product_does_on_the_same_paths(model, name):
    built_in, scripted = model.price(TWINS[name], **FEW)
    assert scripted.price == pytest.approx(built_in.price, rel=1e-6)
    assert scripted.price > 0.05
    assert scripted.warnings == ()


def test_nested_barriers_are_exact_on_steps_of_any_length():
    """The time of the first touch counts too: the quarter in which it came sets the coupon."""
    model = flat_model(0.3, spot=100, rate=0.0)
    rungs = "if spot >= 110: best = max(best, 1)\nif spot >= 112: best = max(best, 3)"
    ladder = script(
        ("continuous", rungs), (4, "sum += best"), (1, "pay(sum)"), state={"best": 0, "sum": 0}
    )
    touches = [
        lsv.OneTouch(expiry=n / 4, barrier=level, notional=size)
        for n in range(1, 5)
        for level, size in ((110, 1), (112, 2))
    ]
    ours, *parts = model.price([ladder, *touches], **FEW)
    assert ours.price == pytest.approx(sum(one.price for one in parts), rel=1e-6)


def test_a_barrier_that_is_reset_each_period_is_a_strip_of_windows(model):
    coupons = script(
        ("continuous", "clean = clean and spot > level"),
        (2, "pay(clean); clean = true; level -= 10"),
        state={"clean": True, "level": 90},
    )
    first = lsv.NoTouch(expiry=0.5, barrier=90)
    second = lsv.NoTouch(expiry=1, barrier=80, direction="down", window=(0.5, 1))
    ours, *parts = model.price([coupons, first, second], **FEW)
    assert ours.price == pytest.approx(sum(one.price for one in parts), rel=1e-6)


@pytest.mark.parametrize(
    "text",
    ["a = max(a, spot)", "if spot > 110: a += 1", "a = spot > 110", "if spot > 110: pay(1)"],
)
def test_a_continuous_event_that_is_no_barrier_says_that_it_sees_only_the_steps(model, text):
    found = model.price(script(("continuous", text), (1, "pay(a)"), state={"a": 0}), **FEW)
    assert "runs after each time step" in found.warnings[0]
    assert found.price > 0


@pytest.mark.parametrize(("sign", "pays"), [("<", 1), ("<=", 0)])
def test_a_past_close_on_the_level_touches_only_if_the_comparison_says_so(model, sign, pays):
    events = ("continuous", f"if spot {sign} 5: stop()"), PAY_1
    trade = script(*events, start_date=day(-14), expiry=day(1))
    found = model.price(trade, fixings=weekdays(-14, ago_7=5.0), **FEW)
    assert found.price == pytest.approx(pays, abs=1e-3)


def test_the_note_of_the_manual_is_called_on_its_past_fixings(model, read):
    (note,) = read(NOTE)
    assert 0.9 < model.price(note, **FEW).price < 1.04
    seasoned = replace(note, start_date=day(-185), expiry=day(180), payment_lag=5)
    found = model.price(seasoned, fixings=weekdays(-185), **FEW)
    assert found.ended == "ended on 2026-01-05"
    assert found.price == pytest.approx(1.04 * (1 - 0.05 * 7 / 365), rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 + coupon *", "1 + cupon *", "event 2, line 2, 'pay(1 + cupon * (i + 1))': cupon has"),
        ("1 + coupon *", "1 + cupon *", "did you mean 'coupon'?"),
        ('"knocked_in = k', '"knockedin = k', "never read; did you mean 'knocked_in'?"),
        ("initial:", "initial", "event 2, line 1, 'if spot >= levels[i] * initial': expected ':'"),
        ("spot >= l", "spot = l", "compare with =="),
        ("0.6 * initial", "60% * initial", "write 5% as 0.05"),
        ("    stop()", "  stop()", "indent the lines of a branch alike"),
        ("    stop()", "    stop", "write stop(), with its brackets"),
        ("    stop()", "    coupon = 0", "coupon is a term, which is fixed"),
        ("    stop()", "    import os", "line 3, 'import os': this is no part of a script"),
        ("levels[i]", "levels", "write levels[i]"),
        ("min(1, ", "math.min(1, ", "with no module before it"),
        ("min(1, ", "mini(1, ", "did you mean 'min'?"),
        ("2 * coupon", "coupon ^ 2", "write a power as x ** 2"),
        ("2 * coupon", "-" * 101 + "1", "nested more than 100 deep"),
        ("2 * coupon", "1+" * 9000 + "1", "nested more than 100 deep"),
        ("2 * coupon", "1" + " " * 20_000, "the most is 20,000"),
        ('"semiannual"', '"semianual"', "event 2: dates is 'semianual'; did you mean"),
        ('dates = "expiry"', "", "event 3: it lacks dates"),
        ('dates = "expiry"', 'dates = "expiry"\nnotional = 5', "move it above the first event"),
        ('dates = "expiry"', 'dates = "expiry"\nnotice = 5', "no issuer_call or holder_exercise"),
        ("coupon = 0.04", 'coupon = "4%"', "give a decimal"),
        ("coupon = 0.04", "spot = 0.04", "a word of the language"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_the_file_gets_its_place_and_a_remedy(read, old, new, message):
    assert NOTE.count(old) == 1
    with pytest.raises(lsv.InputError, match=re.escape(message)) as error:
        read(NOTE.replace(old, new))
    assert "Product 1 (script 'note'): " in str(error.value)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([(3, "pay(levels[i])")], "event 1, line 1, 'pay(levels[i])': levels has 2 entries"),
        ([(3, "a = 1\npay(1 / i)")], "line 2, 'pay(1 / i)': 1 / 0 is no finite number"),
        ([(1, 'pay(spots["A"])')], "it reads 'A', and the model has one asset"),
        ([(2, "a = spot"), ("continuous", "if spot < a: stop()"), PAY_1], "must be known today"),
        ([("continuous", "b = b or spot < 70"), ("daily", "a += b; pay(a)")], "more than 64 ways"),
        ([(50_000, "pay(" + "+".join("a" * 20) + ")")], "the most is 1,000,000"),
        ([(20_000, "issuer_call(1)")], "20,000 rights to exercise"),
        ([("continuous", f"if spot < {n}: stop()") for n in range(33)] + [PAY_1], "most is 32"),
        ([(1, "pay(1)" + " " * 19_000)] * 11, "the most is 200,000"),
        ([("start", "a = spot"), ([day(-7)], "pay(a)")], "at its start; give start_date"),
    ],
)
def test_a_mistake_that_shows_only_when_it_runs(model, events, message):
    with pytest.raises(lsv.InputError, match=re.escape(message)):
        model.price(script(*events, terms={"levels": [1, 2]}, state={"a": 0, "b": 0}), **FEW)


def test_a_list_that_is_longer_than_its_schedule_draws_a_warning(model):
    found = model.price(script((2, "pay(levels[i])"), terms={"levels": [1, 2, 3]}), **FEW)
    assert "levels has 3 entries, and event 1 has 2 dates" in found.warnings[0]
