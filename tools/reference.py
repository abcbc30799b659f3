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
    "": "Errors",
}
FIRST = (  # these lead their chapters, and the rest follow by the alphabet
    *("read_quotes", "fit_surface", "Surface", "Heston", "calibrate", "Model", "European"),
    *("Price", "Greeks", "Risk", "simulate", "write_results"),
)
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
    return [] if _is_property(value) else list(inspect.signature(value).parameters)


def _running_meanings() -> dict[str, str]:
    """Every pricing takes the keywords that `Model.price` describes."""
    return parse(inspect.getdoc(dict(public_objects())["Model.price"]) or "")[1]


def gaps(name: str, value: Any) -> list[str]:
    """The arguments and attributes that the docstring does not name."""
    prose, meanings = describe(name, value)
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", prose))))
    return [each for each, meaning in meanings.items() if not meaning and each not in quoted]


def _is_property(value: Any) -> bool:
    return isinstance(value, property | cached_property)


def _call(name: str, value: Any) -> str:
    """The signature as a block of code, or nothing for what is not called."""
    call = signature(name, value)
    lines = textwrap.wrap(call, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "" if call == name else "\n".join(["```text", *lines, "```"])


def _bullets(meanings: dict[str, str]) -> str:
    """Names that were described together stay together."""
    names: dict[str, list[str]] = {}
    for each, text in meanings.items():
        names.setdefault(text, []).append(f"`{each}`")
    return "\n".join(f"- {', '.join(own)}: {_escaped(text)}" for text, own in names.items() if text)


def _entry(name: str, value: Any, members: dict[str, Any], told: dict[Any, str]) -> Iterator[str]:
    """A function, or a class with its `members`. `told` says which entry described what before."""
    prose, meanings = describe(name, value)
    methods = {each: member for each, member in members.items() if not _is_property(member)}
    texts = meanings | {each: own_docstring(each, member) for each, member in members.items()}
    # What a class shares with an earlier one, such as the terms of every product, is said once.
    earlier: dict[str, list[str]] = {}
    for each, text in texts.items():
        if text and inspect.isclass(value):
            earlier.setdefault(told.setdefault((each, text), name), []).append(each)
    shared = {entry: names for entry, names in earlier.items() if entry != name and len(names) > 2}
    own = [each for each in texts if not any(each in names for names in shared.values())]

    yield from (f"### {name}", _call(name, value), _markdown(prose))
    yield _bullets({each: " ".join(texts[each].split()) for each in own if each not in methods})
    for entry, names in shared.items():
        yield f"As in [{entry}](#{entry.lower()}): {', '.join(f'`{each}`' for each in names)}."
    for each in own:
        if each in methods:
            yield from _method(f"{name}.{each}", methods[each])


def _method(name: str, value: Any) -> Iterator[str]:
    prose, meanings = describe(name, value)
    if name != "Model.price" and "running" in _written_arguments(value):
        shared = _running_meanings()
        meanings = {each: text for each, text in meanings.items() if text != shared.get(each)}
        # The signature spells these keywords out.
        prose, named = re.subn(r"(the keywords in\s+)?`running`", "the later keywords", prose)
        if not named:
            prose += " The later keywords are those of `Model.price`."
    yield from (_call(name, value), _markdown(prose), _bullets(meanings))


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
    objects = dict(public_objects())
    chapters: dict[str, list[str]] = {title: [] for title in CHAPTERS.values()}
    for name in [*FIRST, *(name for name in objects if "." not in name and name not in FIRST)]:
        module = objects[name].__module__.removeprefix("gpu_lsv.")
        chapters[next(CHAPTERS[f] for f in CHAPTERS if module.startswith(f))].append(name)
    index = [
        f"| {title} | {', '.join(f'[{name}](#{name.lower()})' for name in names)} |"
        for title, names in chapters.items()
    ]
    parts = [OPENING.strip(), "\n".join(["| topic | names |", "|---|---|", *index])]
    told: dict[Any, str] = {}
    for title, names in chapters.items():
        parts.append(f"## {title}")
        for name in names:
            members = {n.split(".")[1]: v for n, v in objects.items() if n.startswith(f"{name}.")}
            parts += _entry(name, objects[name], members, told)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
    for public in public_objects():
        if missing := gaps(*public):
            print(f"{public[0]} does not describe {', '.join(missing)}")
