"""The public names and the command's flags, with their defaults, one to a line.

`python tools/public_api.py` writes them to tests/data/public_api.txt, which the tests hold them to.
"""

from __future__ import annotations

import argparse
import ast
import dataclasses
import inspect
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import gpu_lsv as lsv
from gpu_lsv.cli.main import build_parser
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.pricing.options import resolve_options
from gpu_lsv.products import Product

PINNED = Path(__file__).parents[1] / "tests" / "data" / "public_api.txt"
RESULTS = {
    *("AssetGreeks", "AssetRisk", "BasketGreeks", "BasketRisk", "Check", "ConvergenceStudy"),
    *("Corridor", "Endings", "ErrorBudget", "FittedTouch", "ForwardSmile", "Greeks", "Model"),
    *("Path", "Paths", "Price", "RealisedCorrelation", "Risk", "Simulation", "Valuation"),
}
"""What users receive and never build. The attributes are promised, and not the arguments."""


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each exported function and class, and after a class its methods and properties."""
    for name in lsv.__all__:
        value = getattr(lsv, name)
        yield name, value
        # The methods of built-in factors and products serve the engine, and are not promised.
        if not inspect.isclass(value) or issubclass(value, BuiltinFactor | Product):
            continue
        for member, found in inspect.getmembers(value):
            function = getattr(found, "fget", None) or getattr(found, "func", found)
            ours = str(getattr(function, "__module__", "")).startswith("gpu_lsv")
            is_field = member in getattr(value, "__dataclass_fields__", ())
            if not member.startswith("_") and ours and inspect.isroutine(function) and not is_field:
                yield f"{name}.{member}", found


def attributes(cls: type) -> dict[str, str]:
    """The public fields of a class and what its `__init__` sets, with the docstring of each."""
    found: dict[str, str] = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("gpu_lsv"):
            continue
        (tree,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        inits = [node for node in tree.body if getattr(node, "name", "") == "__init__"]
        for owner, body in [("", tree.body), *(("self", init.body) for init in inits)]:
            for statement, following in zip(body, [*body[1:], None], strict=True):
                text = following.value if isinstance(following, ast.Expr) else None
                text = inspect.cleandoc(text.value) if isinstance(text, ast.Constant) else ""
                for name in _assigned(statement, owner):
                    found[name] = text or found.get(name, "")
    return {name: text for name, text in found.items() if not name.startswith("_")}


def _assigned(statement: ast.stmt, owner: str) -> list[str]:
    """The attributes of `owner` that a statement sets, or with no owner the field it declares."""
    if not owner:
        declared = isinstance(statement, ast.AnnAssign) and "ClassVar" not in ast.unparse(statement)
        return [statement.target.id] if declared else []
    return [
        node.attr
        for node in ast.walk(statement)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", "") == owner
    ]


def parameters(name: str, value: Any) -> list[inspect.Parameter] | None:
    """The arguments that a user gives, or None for what a user does not call."""
    uncalled = isinstance(value, property | cached_property) or name in RESULTS
    if uncalled or getattr(value, "_is_protocol", False) or value in (lsv.InputError, lsv.Payoff):
        return None
    fields = getattr(value, "__dataclass_fields__", {})
    found = []
    for parameter in inspect.signature(value).parameters.values():
        if parameter.name == "running":  # the keywords that every pricing takes
            keywords = inspect.signature(resolve_options).parameters.values()
            taken = {each.name for each in found} | ({"paths"} if name == "Model.paths" else set())
            found += [k for k in keywords if k.kind is k.KEYWORD_ONLY and k.name not in taken]
        elif callable(factory := getattr(fields.get(parameter.name), "default_factory", None)):
            found.append(parameter.replace(default=factory()))
        elif parameter.name != "self" and not parameter.name.startswith("_"):
            found.append(parameter)
    return found


class _Written(str):
    """Text that a signature shows as it is."""

    __repr__ = str.__str__


def written(default: Any) -> str:
    """A default as a user would write it."""
    if dataclasses.is_dataclass(default):
        given = [
            f"{field.name}={written(getattr(default, field.name))}"
            for field in dataclasses.fields(default)
            if field.init and repr(getattr(default, field.name)) != repr(field.default)
        ]
        return f"{type(default).__name__}({', '.join(given)})"
    return getattr(default, "__name__", None) or repr(default)


def signature(name: str, value: Any) -> str:
    """Such as `fit_surface(quotes, *, horizon=None)`, or the bare name of what is not called."""
    found = parameters(name, value)
    if found is None:
        return name
    bare = [
        each.replace(
            annotation=each.empty,
            default=each.empty if each.default is each.empty else _Written(written(each.default)),
        )
        for each in found
    ]
    return f"{name}{inspect.Signature(bare)}"


def flags() -> Iterator[str]:
    """Such as `gpu-lsv price --backend auto|cpu = 'auto'`. A required flag has no default."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        positions = (f"#{n}" for n in range(1, len(parser._actions)))
        for action in parser._actions[1:]:  # the first is --help
            takes = "switch" if action.nargs == 0 else "|".join(action.choices or ["VALUE"])
            default = "" if action.required else f" = {written(action.default)}"
            for word in action.option_strings or [next(positions)]:
                yield f"gpu-lsv {command} {word} {takes}{default}"


def promise() -> Iterator[str]:
    """The lines of public_api.txt."""
    for name, value in public_objects():
        yield signature(name, value)
        if inspect.isclass(value):
            # A field that is also an argument can be read back, which goes without saying.
            fields = getattr(value, "__dataclass_fields__", ()) if name not in RESULTS else ()
            yield from (f"{name}.{each}" for each in attributes(value) if each not in fields)
    yield from flags()


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in promise()), "utf-8")
