"""The public names, their arguments and the command's flags are a promise.

To add to it, run `python tests/test_public_api.py > tests/data/public_api.txt`. Remove nothing.
"""

import argparse
import dataclasses
import inspect
from pathlib import Path

import gpu_lsv as lsv
from gpu_lsv.cli.main import build_parser
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.pricing.products import Product

PINNED = Path(__file__).parent / "data" / "public_api.txt"


def callables():
    for name in lsv.__all__:
        value = getattr(lsv, name)
        yield name, value
        # The methods of built-in factors and products serve the engine, and are not promised.
        if not inspect.isclass(value) or issubclass(value, BuiltinFactor | Product):
            continue
        for member, found in inspect.getmembers(value):
            function = getattr(found, "fget", found)
            ours = str(getattr(function, "__module__", "")).startswith("gpu_lsv")
            if not member.startswith("_") and ours and inspect.isroutine(function):
                yield f"{name}.{member}", found


def arguments(value):
    if isinstance(value, property) or value in (lsv.InputError, lsv.Payoff, lsv.UserFactor):
        return ""
    if dataclasses.is_dataclass(value):
        return f"({', '.join(f.name for f in dataclasses.fields(value) if f.name[0] != '_')})"
    parameters = inspect.signature(value).parameters.values()
    bare = [p.replace(annotation=p.empty, default=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def promise():
    yield from (name + arguments(value) for name, value in callables())
    actions = build_parser()._actions
    (commands,) = (a for a in actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        for action in parser._actions[1:]:
            words = action.option_strings or [action.metavar]
            yield " ".join(["gpu-lsv", name, *words, "|".join(action.choices or ())]).rstrip()


def test_the_public_api_is_the_pinned_one():
    assert list(promise()) == PINNED.read_text("utf-8").splitlines()


def test_every_public_name_has_a_docstring_of_its_own():
    def written(name, value):
        text = value.__doc__ if inspect.isclass(value) else inspect.getdoc(value)
        return text and not text.startswith(f"{name}(")  # a dataclass makes one up

    assert [name for name, value in callables() if not written(name, value)] == []


if __name__ == "__main__":
    print(*promise(), sep="\n")
