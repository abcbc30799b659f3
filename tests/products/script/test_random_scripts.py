"""Random scripts against Python itself, and random text against the parser."""

import contextlib
import math
import sys

import numpy as np
import pytest
from dated_cases import TODAY, dated, day, flat_model
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_lsv as lsv
from gpu_lsv.products import Script
from gpu_lsv.products.script.source import Event

TERMS, STATE = {"k": 0.3, "levels": [0.9, 1.0, 1.1, 1.2]}, {"a": 0.0, "b": 1.5, "flag": False}
ATOMS = ["spot / initial", "spot / initial", "a", "b", "flag", "k", "i", "time", "levels[i]", "1"]
FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / (1 + abs({})))", "min({}, {})", "(-{})"),
    *("max({}, {}, {})", "log(1 + abs({}))", "sqrt(1 + {} ** 2)", "exp(min({}, 1))", "(not {})"),
    *("({} if {} else {})", "({} and {})", "({} or {})", "levels[2 if {} else -1]"),
    # A comparison's offset is one that no rounding can bring two sides within.
    *("({} < {} + 0.0137)", "({} >= {} - 0.0137)", "(0.0137 < {} <= 1.0137)"),
    *("(({} + 0.0137) % 0.7)", "(({} + 0.0137) // 0.7)"),
    "(log(spot - 95) if spot > 96 else {})",
]


def filled(form, parts):
    return st.tuples(*[parts] * form.count("{}")).map(lambda texts: form.format(*texts))


VALUES = st.recursive(
    st.sampled_from([f"({atom})" for atom in ATOMS]),
    lambda inner: st.sampled_from(FORMS).flatmap(lambda form: filled(form, inner)),
    max_leaves=5,
)
TESTS = VALUES | st.sampled_from(["spot > 101", "spot < 97", "spot > levels[i] * initial + 0.01"])
LINES = st.one_of(
    *(filled(form, VALUES) for form in ("a = {}", "b += {}", "pay({})", "own = {}; pay(own)")),
    filled("flag = flag or {}", TESTS),
    filled("if {}: stop()", TESTS),
    st.just("if spot <= 90: stop()\npay(sqrt(spot - 90))"),
)


def indented(block):
    return "\n".join("    " + line for line in block.splitlines())


def branches(inner):
    body = inner.map(indented)
    return st.one_of(
        st.builds("if {}:\n{}".format, TESTS, body),
        st.builds("if {}:\n{}\nelif {}:\n{}\nelse:\n{}".format, TESTS, body, TESTS, body, body),
        st.builds("{}\n{}".format, inner, inner),
    )


BLOCKS = st.recursive(LINES, branches, max_leaves=5)
EVENTS = st.lists(st.tuples(st.sets(st.integers(0, 3), min_size=1), BLOCKS), min_size=1, max_size=3)


def script_of(events, times, **fields):
    booked = [Event(dates=[times[n] for n in sorted(on)], do=text) for on, text in events]
    booked.append(Event(dates="expiry", do="pay(a + b + flag)"))
    return Script(expiry=times[-1], events=booked, terms=TERMS, state=STATE, **fields)


def by_python(events, times, spots):
    """What it pays on one path, by running the text of the test's own scripts."""
    paid = []

    def stop():
        raise StopIteration

    names = {name: getattr(math, name) for name in ("log", "exp", "sqrt")} | TERMS | STATE
    names |= {"pay": paid.append, "stop": stop, "initial": 100.0}
    with contextlib.suppress(StopIteration):
        for n, (time, spot) in enumerate(zip(times, spots, strict=True)):
            for on, text in [*events, ({3}, "pay(a + b + flag)")]:
                if n in on:
                    names |= {"time": time, "spot": spot, "i": sorted(on).index(n)}
                    exec(text, names)
    return sum(paid)


class PathByPath:
    """A payoff that hands each path to Python, and so cannot be traced."""

    def __init__(self, events, times):
        self.events, self.dates, self.expiry = events, times, times[-1]

    def start(self, path):
        return []

    def observe(self, spots, path):
        return [*spots, path.spot.tolist()]

    def payoff(self, spots, path):
        each = [by_python(self.events, self.dates, one) for one in zip(*spots, strict=True)]
        return np.array(each, float)


@pytest.fixture(scope="module")
def model():
    return dated(flat_model(0.2, spot=100, rate=0.0), TODAY)


@pytest.mark.slow
@settings(max_examples=30)
@given(EVENTS)
def test_numpy_and_the_kernels_pay_what_python_does(model, events):
    times, run = [0.25, 0.5, 0.75, 1.0], {"paths": 256, "threads": 1, "precision": "float64"}
    expected = model.price(PathByPath(events, times), backend="numpy", **run).price
    for backend in ("numpy", "cpu"):
        found = model.price(script_of(events, times), backend=backend, **run)
        assert found.price == pytest.approx(expected, rel=1e-7, abs=1e-7)
        assert not any("array code" in warning for warning in found.warnings)


@given(EVENTS, st.lists(st.floats(80, 125).map(lambda x: round(x) + 0.3), min_size=4, max_size=4))
def test_past_fixings_pay_what_python_does(model, events, spots):
    """With a long lag nothing has been paid yet, so at no interest the price is the sum."""
    days = [-21, -14, -7, -3]
    script = script_of(events, [*map(day, days)], start_date=day(-28), initial=100, payment_lag=30)
    found = model.price(script, fixings=dict(zip(map(day, days), spots, strict=True)), paths=256)
    expected = by_python(events, [n / 365 for n in days], spots)
    assert found.price == pytest.approx(expected, rel=1e-9, abs=1e-9)


VOCABULARY = """pay( stop() issuer_call( ) ( [ ] , : ; = += == < ** % // - not and or if else for
    in lambda import os . spot spots[ "A" initial levels i time a k 1 0 1e999 1j 9**9**9 None min(
    log( __import__( f"{a}" * @ := ... \\ # \x00 \ud800 ≥ é class def return yield await del"""
WORDS = VOCABULARY.split()
TEXTS = st.text() | st.lists(st.sampled_from([*WORDS, "\n", "\n    "]), max_size=12).map(" ".join)


@st.composite
def spoilt(draw):
    text = draw(BLOCKS)
    cut = draw(st.integers(0, len(text)))
    return text[:cut] + draw(st.sampled_from(["", *WORDS])) + text[cut + draw(st.integers(0, 3)) :]


@pytest.fixture(scope="module")
def executed():
    """The code from strings that Python runs while this list holds a first entry."""
    seen = []

    def hook(event, arguments):
        if seen and event == "exec" and arguments[0].co_filename in ("<string>", "<unknown>"):
            seen.append(arguments[0])

    sys.addaudithook(hook)
    return seen


@settings(max_examples=100)
@given(TEXTS | spoilt(), st.sampled_from([2, "continuous"]))
def test_any_text_is_a_script_or_a_message_and_is_never_run(executed, text, dates):
    executed[:] = ["listening"]
    with contextlib.suppress(lsv.InputError):
        events = [Event(dates=dates, do=text), Event(dates=1, do="pay(1)")]
        Script(expiry=1.0, events=events, terms=TERMS, state=STATE)
    ran = executed[1:]
    exec("0")  # the hook does notice
    assert (ran, len(executed)) == ([], 2)
    executed.clear()


@pytest.mark.slow
@settings(max_examples=150)
@given(spoilt(), st.sampled_from([2, "continuous"]))
def test_any_script_gives_a_price_or_a_message(model, text, dates):
    with contextlib.suppress(lsv.InputError):
        events = [Event(dates=dates, do=text), Event(dates=1, do="pay(1)")]
        script = Script(expiry=1.0, events=events, terms=TERMS, state=STATE)
        assert math.isfinite(model.price(script, paths=256, threads=1).price)
