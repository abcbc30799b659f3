"""The public names, their arguments, the command's flags and all their defaults are a promise.

data/public_api.txt is today's, and `make reference` rewrites it after an addition.
The other data/public_api_*.txt are what was released, and never change.
"""

import ast
import dataclasses
from pathlib import Path

import pytest
from public_api import PINNED, promise

import gpu_lsv as lsv
from gpu_lsv.cli import flags as options

RELEASED = (Path(__file__).parent / "data" / "public_api_0.1.0.txt").read_text("utf-8").splitlines()
CORRECTED = {
    # A fixed smoothness fitted the noise of real quotes, and gave wrong variance swaps. The fit now
    # finds the noise itself, and an explicit 1 means what it did.
    "fit_surface(quotes, *, horizon=None, smoothness=1.0)": (
        "fit_surface(quotes, *, horizon=None, smoothness=None)"
    ),
}


def key(line):
    return " ".join(line.split()[:3]) if line.startswith("gpu-lsv") else line.partition("(")[0]


def arguments(line):
    """The names that may be given by position, and each name's default, which may be None."""
    given = ast.parse(f"def f{line[line.index('(') :]}: pass").body[0].args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults + given.kw_defaults
    found = {
        argument.arg: default and ast.unparse(default)
        for argument, default in zip(given.args + given.kwonlyargs, defaults, strict=True)
    }
    return [argument.arg for argument in given.args], found | ({"**": "{}"} if given.kwarg else {})


def call_still_works(old, new):
    (old_order, old_defaults), (new_order, new_defaults) = arguments(old), arguments(new)
    kept = all(
        name in new_defaults and default in (None, new_defaults[name])
        for name, default in old_defaults.items()
    )
    added_are_optional = all(new_defaults[name] for name in new_defaults.keys() - old_defaults)
    return kept and added_are_optional and new_order[: len(old_order)] == old_order


def flag_still_works(old, new):
    (old_flag, _, old_default), (new_flag, _, new_default) = (
        s.partition(" = ") for s in (old, new)
    )
    old_values, new_values = (set(flag.split()[3].split("|")) for flag in (old_flag, new_flag))
    accepted = old_values <= new_values or (new_values == {"VALUE"} and old_values != {"switch"})
    return accepted and old_default in ("", new_default)


def broken(released, today):
    """The released lines that no longer hold, and new flags that old command lines would lack."""
    now, before = {key(line): line for line in today}, {key(line) for line in released}
    commands = {line.split()[1] for line in released if line.startswith("gpu-lsv")}

    def holds(old):
        new = now.get(key(old))
        if new is None or ("(" in old and "(" not in new):
            return False
        if old.startswith("gpu-lsv"):
            return flag_still_works(old, new)
        # A property must not become a method, but a class may gain a constructor.
        return call_still_works(old, new) if "(" in old else new == old or "." not in old

    required = [line for line in today if line.startswith("gpu-lsv") and " = " not in line]
    added = [line for line in required if line.split()[1] in commands and key(line) not in before]
    return [line for line in released if not holds(line)] + added


def test_the_public_api_is_the_pinned_one():
    assert list(promise()) == PINNED.read_text("utf-8").splitlines()


def test_all_that_was_released_holds_with_its_defaults():
    assert broken([CORRECTED.get(line, line) for line in RELEASED], list(promise())) == []


def test_all_that_was_released_with_format_2_holds():
    released = PINNED.with_name("public_api_format_2.txt").read_text("utf-8").splitlines()
    assert broken(released, list(promise())) == []


@pytest.mark.parametrize(
    ("new", "holds"),
    [
        ("f(a, b=1, *, c='x', d=None)", True),
        ("f(a=0, b=1, c='x')", True),
        ("f(a, b=2, *, c='x')", False),
        ("f(a, b=1, *, c)", False),
        ("f(a, b=1)", False),
        ("f(a, *, b=1, c='x')", False),
        ("f(a, d=0, b=1, *, c='x')", False),
        ("f(a, b=1, *, c='x', d)", False),
        ("f", False),
        ("g(a, b=1, *, c='x')", False),
    ],
)
def test_a_call_may_only_gain_options(new, holds):
    assert (broken(["f(a, b=1, *, c='x')"], [new]) == []) == holds


@pytest.mark.parametrize(
    ("new", "holds"),
    [
        (["--sums a|b|c = 'a'", "--new VALUE = None"], True),
        (["--sums a|b = 'b'"], False),
        (["--sums a = 'a'"], False),
        (["--sums a|b"], False),
        (["--sums a|b = 'a'", "--new VALUE"], False),
        ([], False),
    ],
)
def test_a_command_may_only_gain_options(new, holds):
    today = [f"gpu-lsv run {flag}" for flag in new]
    assert (broken(["gpu-lsv run --sums a|b = 'a'"], today) == []) == holds


def test_a_changed_default_of_a_function_a_field_or_a_flag_is_caught(monkeypatch):
    before = broken(RELEASED, list(promise()))
    monkeypatch.setitem(lsv.calibrate.__kwdefaults__, "seed", 1)
    monkeypatch.setattr(options, "TOLERANCE", 0.01)
    field = ("delta", float, dataclasses.field(default=0.5))
    changed = dataclasses.make_dataclass("HalfStep", [field], bases=(lsv.HalfStep,), frozen=True)
    changed.__module__ = __name__
    monkeypatch.setattr(lsv, "HalfStep", changed)
    caught = {key(line) for line in broken(RELEASED, list(promise())) if line not in before}
    assert caught >= {"calibrate", "HalfStep", "gpu-lsv calibrate --tolerance"}
