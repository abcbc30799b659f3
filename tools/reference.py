"""Writes docs/reference.md from the public docstrings, and finds what they leave out.

A docstring names an argument in `backticks`, or in a line "name: meaning" under "Args:". A field
may have its own docstring instead, and a class may leave what it inherits to its base.
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from public_api import attributes, parameters, public_objects, signature

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
CHAPTERS = {  # in the page's order, by the folder that defines a name
    "market": "Market",
    "dynamics": "Factors and rates",
    "api": "Calibration and models",
    "pricing.products": "Products",
    "pricing": "Prices, risk and your own payoffs",
    "leverage": "Estimators and simulation",
    "report": "Files and plots",
    "studies": "Studies",
    "": "Errors and settings",
}
OPENING = """# API reference

Everything here is `gpu_lsv.NAME`. `make reference` writes this page from the docstrings. Unless an
entry says otherwise, times are in years from today, and vols and rates are decimals a year.
"""
_LISTS = ("Args", "Attributes")
_WIDTH = 100


def parse(docstring: str) -> tuple[str, dict[str, str]]:
    """The prose, and the meaning of each name that is listed under "Args:" or "Attributes:"."""
    meanings = {}
    section = re.compile(rf"^(?:{'|'.join(_LISTS)}):\n((?: .*\n?)+)", re.M)
    for listing in section.findall(docstring):
        for entry in re.split(r"\n(?=\S)", textwrap.dedent(listing)):
            names, _, meaning = entry.partition(":")
            meanings |= dict.fromkeys(re.findall(r"\w+", names), " ".join(meaning.split()))
    return re.sub(r"\n{3,}", "\n\n", section.sub("", docstring)).strip(), meanings


def own_docstring(name: str, value: Any) -> str:
    """Empty if there is none: what a dataclass makes up, or a class inherits, does not count."""
    text = vars(value).get("__doc__") if inspect.isclass(value) else inspect.getdoc(value)
    return "" if not text or text.startswith(f"{name}(") else inspect.cleandoc(text)


def describe(name: str, value: Any) -> tuple[str, dict[str, str]]:
    """The prose of a public name, and a meaning, perhaps empty, for each argument or attribute."""
    prose, meanings = parse(own_docstring(name, value))
    names = [parameter.name for parameter in parameters(name, value) or ()]
    if inspect.isclass(value):
        inherited: dict[str, str] = {}
        for base in reversed(value.__mro__):
            if base.__module__.startswith("gpu_lsv"):
                inherited |= parse(own_docstring(base.__name__, base))[1]
                inherited |= parse(inspect.cleandoc(base.__init__.__doc__ or ""))[1]
        fields = attributes(value)
        meanings = inherited | {k: " ".join(v.split()) for k, v in fields.items() if v} | meanings
        names += [field for field in fields if field not in names]
    elif "running" in _written_arguments(value):
        meanings = _running_meanings() | meanings
    return prose, {each: meanings.get(each, "") for each in names}


def _written_arguments(value: Any) -> list[str]:
    is_property = isinstance(value, property | cached_property)
    return [] if is_property else list(inspect.signature(value).parameters)


def _running_meanings() -> dict[str, str]:
    """Every pricing takes the keywords that `Model.price` describes."""
    return parse(inspect.getdoc(dict(public_objects())["Model.price"]) or "")[1]


def gaps(name: str, value: Any) -> list[str]:
    """The arguments and attributes that the docstring does not name."""
    prose, meanings = describe(name, value)
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", prose))))
    return [each for each, meaning in meanings.items() if not meaning and each not in quoted]


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"{'####' if '.' in name else '###'} {name}"
    call = signature(name, value)
    if call != name:
        lines = textwrap.wrap(call, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        yield "\n".join(["```text", *lines, "```"])
    prose, meanings = describe(name, value)
    yield _markdown(prose)
    if "." in name and name != "Model.price" and "running" in _written_arguments(value):
        shared = _running_meanings()
        meanings = {each: text for each, text in meanings.items() if text != shared.get(each)}
        yield "It also takes the keywords of [Model.price](#modelprice)."
    yield "\n".join(f"- `{each}`: {_escaped(text)}" for each, text in meanings.items() if text)


def _markdown(prose: str) -> str:
    """Sections such as "Returns:" become paragraphs. What else is indented stays as it is typed."""

    def section(found: re.Match[str]) -> str:
        return f"**{found[1]}:** {' '.join(found[2].split())}\n"

    prose = re.sub(r"^(Returns|Raises|Yields):\n((?: .*\n?)+)", section, prose, flags=re.M)
    paragraphs = prose.strip().split("\n\n")
    return "\n\n".join(p if p.startswith("    ") else _escaped(p) for p in paragraphs)


def _escaped(text: str) -> str:
    """Outside backticks, an equation's signs must not be read as emphasis, a tag or a link."""
    signs = r"`[^`]*`|\*\*\w+:\*\*|(\*|<(?=[A-Za-z/])|\](?=\())"
    return re.sub(signs, lambda found: f"\\{found[1]}" if found[1] else found[0], text)


def page() -> str:
    """The text of docs/reference.md."""
    chapters: dict[str, list[tuple[str, Any]]] = {title: [] for title in CHAPTERS.values()}
    for name, value in public_objects():
        if "." not in name:  # a class's members follow it
            module = value.__module__.removeprefix("gpu_lsv.")
            title = next(CHAPTERS[folder] for folder in CHAPTERS if module.startswith(folder))
        chapters[title].append((name, value))
    parts = [OPENING.strip()]
    index = [
        f"| {title} | {', '.join(f'[{n}](#{n.lower()})' for n, _ in entries if '.' not in n)} |"
        for title, entries in chapters.items()
    ]
    parts.append("\n".join(["| topic | names |", "|---|---|", *index]))
    for title, entries in chapters.items():
        parts += [f"## {title}", *(part for entry in entries for part in _entry(*entry))]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
    for public in public_objects():
        if missing := gaps(*public):
            print(f"{public[0]} does not describe {', '.join(missing)}")
