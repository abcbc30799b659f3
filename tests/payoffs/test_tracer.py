"""A traced payoff gives what the same code gives on arrays, and one that cannot be says why."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.special
from dated_cases import FEW, TODAY, dated, day, weekdays
from hypothesis import given, settings
from hypothesis import strategies as st
from product_cases import one_of_each
from small_runs import every_product

import gpu_lsv as lsv
from gpu_lsv.model.dynamics import as_joint
from gpu_lsv.payoffs import tracer
from gpu_lsv.payoffs.traced import Untraceable
from gpu_lsv.pricing.options import resolve_options
from gpu_lsv.pricing.prices import Pricing

TINY = {"paths": 256, "threads": 1}


def paying(function):
    """Pays function(xp, a, b), for two performances that lie on both sides of 1."""
    return SimpleNamespace(
        expiry=0.5,
        dates=(0.25,),
        observe=lambda state, path: path.spot / 100,
        payoff=lambda a, path: function(path.xp, a, path.spot / 100),
    )


def as_array_code(model, products, **run):
    def refuse(*_):
        raise Untraceable("is made to")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracer, "_walk", refuse)
        found = model.price(products, **run)
    assert all(one.ended or "array code" in " ".join(one.warnings) for one in found)
    return [one.price for one in found]


def traced(model, products, **run):
    found = model.price(products, **run)
    assert not any("array code" in warning for one in found for warning in one.warnings)
    return [one.price for one in found]


def writes_in_place(xp, a, b):
    alias, count = a, xp.zeros(len(a), dtype=int)
    alias *= b
    xp.maximum(a, 0.9, out=a)
    a[b > 1] = 2.5
    count[b < 1] = 1.9
    rows = xp.stack([a, b])
    rows[0] += 1
    rows[1][:] = count
    return alias + rows.sum(axis=0)


FUNCTIONS = {
    "arithmetic": lambda xp, a, b: (2 - a) / b - 3 / a + -b * +a,
    "powers": lambda xp, a, b: (a - 1) ** 3 + b**-2 + a**0.5 + b**1.7 + 2**a + xp.square(b),
    "rounding": lambda xp, a, b: xp.floor(9 * (a - 1)) + xp.ceil(7 * b) + (5 * a) // -2 + b % 0.3,
    "whole numbers": lambda xp, a, b: (9 * (a - 1)).astype(int) + xp.sign(b - 1) + abs(a - b),
    "functions": lambda xp, a, b: xp.tanh(a - 1) + xp.log1p(b) + xp.expm1(a) + xp.log(a / b),
    "truths": lambda xp, a, b: 1.0 * ((a > 1) + (b >= 1)) + 2 * (~(a <= 1) ^ (b < 1) | (a == b)),
    "logic": lambda xp, a, b: 1.0 * xp.logical_and(a > 1, xp.logical_not(xp.floor(b))) + (a != b),
    "where": lambda xp, a, b: xp.where(a > 1, xp.log(a - 1), xp.clip(b, 0.9, 1.1)) + a.clip(max=1),
    "no numbers": lambda xp, a, b: 1.0 * xp.isnan(xp.minimum(xp.log(a - 1), b)) + xp.exp(-2e3 * a),
    "infinities": lambda xp, a, b: 1.0 * xp.isfinite(xp.log(xp.floor(a))) + 1 / xp.exp(1e3 * b),
    "NumPy itself": lambda xp, a, b: np.maximum(a, np.ones(a.size)) + np.zeros_like(b) + np.exp(b),
    "rows": lambda xp, a, b: np.array([1, 2, 4]) @ xp.sort(xp.stack([a, b, a * b]), axis=0),
    "over rows": lambda xp, a, b: (
        (xp.stack([a, b]) / np.c_[1:3] > 0.5).sum(axis=0) + xp.ones(len(a))
    ),
    "in place": writes_in_place,
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_each_function_is_traced_to_what_numpy_gives(rough_and_ready, backend):
    run, products = TINY | {"precision": "float64"}, list(map(paying, FUNCTIONS.values()))
    expected = as_array_code(rough_and_ready, products, **run | {"backend": "numpy"})
    found = traced(rough_and_ready, products, backend=backend, **run)
    assert dict(zip(FUNCTIONS, found, strict=True)) == pytest.approx(
        dict(zip(FUNCTIONS, expected, strict=True)), rel=1e-9
    )


_LEAVES = st.sampled_from(["a", "b", "0", "1", "0.5", "-2.0", "(a > 1) * 1.0", "100 * b"])
_FORMS = st.sampled_from(
    [
        *("({} + {})", "({} - {})", "({} * {})", "xp.minimum({}, {})", "xp.maximum({}, {})"),
        *(
            "({} / (1 + abs({})))",
            "xp.where({} < 0.7, {}, a)",
            "xp.log(a * xp.exp(xp.tanh({} - {})))",
        ),
    ]
)
EXPRESSIONS = st.recursive(
    _LEAVES, lambda inner: st.builds(str.format, _FORMS, inner, inner), max_leaves=8
)


@settings(max_examples=15)
@given(st.lists(EXPRESSIONS, min_size=1, max_size=6))
def test_sharing_folding_and_reusing_registers_change_no_value(black_model, expressions):
    products = [paying(eval(f"lambda xp, a, b: {text}")) for text in expressions]
    expected = as_array_code(black_model, products, **TINY)
    assert traced(black_model, products, **TINY) == pytest.approx(expected, rel=1e-10, abs=1e-12)


def test_every_product_is_traced_to_what_its_array_code_gives(rough_and_ready, backend):
    model, run = dated(rough_and_ready, TODAY), TINY | {"backend": backend}
    seasoned = [replace(one, start_date=day(-21)) for one in one_of_each(day)]
    for products, past in ((every_product(100.0), None), (seasoned, weekdays(-21, ago_5=104))):
        expected = as_array_code(model, products, fixings=past, **run)
        assert traced(model, products, fixings=past, **run) == pytest.approx(expected, rel=1e-11)


def swallows_the_refusal(xp, a, b):
    try:
        return a - a.mean()
    except Exception:
        return a


KEPT = []


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda xp, a, b: a if (b > 0).all() else b, "takes the all over the paths"),
        (lambda xp, a, b: scipy.special.ndtr(a), "calls ndtr"),
        (lambda xp, a, b: xp.interp(a, [0, 2], [0, 1]), "calls interp"),
        (lambda xp, a, b: a + 0 * a[b > 1].size, "picks out some of the paths"),
        (lambda xp, a, b: a + xp.arange(a.size) % 2, "differs from path to path"),
        (lambda xp, a, b: np.asarray(a), "needs their values"),
        (lambda xp, a, b: a + (a.size > 300), "on batches of another size"),
        (lambda xp, a, b: KEPT.append(a) or a, "keeps arrays outside its state"),
        (lambda xp, a, b: a * max(xp.ones(a.size)), "one by one"),
        (lambda xp, a, b: a.ravel(), "raises AttributeError"),
        (swallows_the_refusal, "takes the mean"),
    ],
)
def test_a_payoff_that_cannot_be_traced_is_priced_and_says_why(black_model, function, reason):
    call = lsv.European(option="call", strike=100, expiry=0.5)
    own, other = black_model.price([paying(function), call], **FEW)
    assert own.price == as_array_code(black_model, [paying(function)], **FEW)[0]
    (warning,) = own.warnings
    assert reason in warning and warning.startswith("Product 1") and "slower" in warning
    assert other.warnings == ()


def test_a_payoff_that_is_no_number_on_some_paths_is_refused(black_model, backend):
    with pytest.raises(lsv.InputError, match="NaN, infinite or huge on some paths"):
        black_model.price(paying(lambda xp, a, b: xp.log(a - 1).clip(0)), backend=backend, **TINY)


def program_of(model, products):
    joint = as_joint(model)
    pricing = Pricing.of(joint, products, resolve_options("", **TINY))
    return pricing.grid.program(pricing.trades, joint)


def test_registers_do_not_grow_with_the_fixings(black_model):
    def registers(fixings):
        asian = lsv.Asian(option="call", strike=100, fixings=fixings, expiry=1)
        book = [asian, lsv.VarianceSwap(fixings=fixings, expiry=1)]
        return program_of(black_model, book).bytecode.registers

    assert registers(500) == registers(5) <= 6


def test_trades_share_what_they_have_in_common(black_model):
    calls = [lsv.Asian(option="call", strike=k, fixings=50, expiry=1) for k in range(90, 110)]
    one, all_of_them = (
        len(program_of(black_model, book).graph.times) for book in (calls[:1], calls)
    )
    assert all_of_them - one < 6 * len(calls)


def test_setting_ended_paths_aside_changes_no_bit(rough_and_ready, backend, monkeypatch):
    note = lsv.Autocallable(
        expiry=1, observations=3, autocall_barrier=98, coupon=0.03, protection_barrier=70
    )
    book = [note, replace(note, protection_monitoring="continuous", autocall_barrier=102)]
    run = {"paths": 2048, "substeps": 4, "threads": 1, "backend": backend}
    monkeypatch.setattr(tracer, "_LEAST_STEPS_SAVED", 1)
    assert program_of(rough_and_ready, book).needed
    skipping = traced(rough_and_ready, book, **run)
    monkeypatch.setattr(tracer, "_needed", lambda *_: [])
    assert traced(rough_and_ready, book, **run) == skipping


def test_a_trade_that_is_sure_to_end_early_needs_no_path_after_that(rough_and_ready):
    event = lsv.Event(dates=[0.1], do="pay(spot)\nstop()")
    early = rough_and_ready.price(lsv.Script(expiry=1, events=[event]), substeps=4, **FEW)
    assert early.price == pytest.approx(100 * np.exp(-0.02 * 0.1), abs=4 * early.std_error)
