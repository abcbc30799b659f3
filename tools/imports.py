"""Which modules of a package import which, read from the source without running it."""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

Graph = dict[str, set[str]]

_IMPORTERS = {"import_module", "__import__"}


class Package:
    """The modules under `folder`, by their dotted names."""

    def __init__(self, folder: Path) -> None:
        self.name = folder.name
        self.files = {
            ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(
                ".__init__"
            ): path
            for path in sorted(folder.rglob("*.py"))
        }
        # The top of the package loads these names on first use, from the modules in its stub.
        stub = folder / "__init__.pyi"
        self._lazy = {
            f"{self.name}.{alias.asname}": resolve_name(f".{node.module}", self.name)
            for node in ast.walk(ast.parse(stub.read_text("utf-8") if stub.exists() else ""))
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }

    def graph(self) -> Graph:
        """The modules that each one imports, wherever in it and by whatever means."""
        return {
            module: {run for name in self._named(module) for run in self._runs(name, module)}
            - {module}
            for module in self.files
        }

    def libraries(self) -> set[str]:
        """The top names of what the package imports from outside itself and Python."""
        tops = {name.partition(".")[0] for module in self.files for name in self._named(module)}
        return tops - {self.name} - sys.stdlib_module_names

    def _runs(self, name: str, importer: str) -> Iterator[str]:
        """The module that holds `name`, and the packages above it that `importer` is not in."""
        parts = self._lazy.get(name, name).split(".")
        above = (".".join(parts[: n + 1]) for n in range(len(parts)))
        modules = [module for module in above if module in self.files]
        yield from modules[-1:]
        yield from (package for package in modules[:-1] if not importer.startswith(f"{package}."))

    def _named(self, module: str) -> Iterator[str]:
        path = self.files[module]
        package = module if path.name == "__init__.py" else module.rpartition(".")[0]
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        aliases = [node for node in nodes if isinstance(node, ast.alias)]
        importers = _IMPORTERS | {a.asname for a in aliases if a.name in _IMPORTERS and a.asname}
        tops = {self.name} | {a.asname for a in aliases if a.name == self.name}
        for node in nodes:
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{origin}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in tops:
                yield f"{self.name}.{node.attr}"
            elif isinstance(node, ast.Call) and _last_name(node.func) in importers:
                yield from self._named_by_call(node, package)

    def _named_by_call(self, call: ast.Call, package: str) -> Iterator[str]:
        """Every module that the call could import. What is computed could be anything."""
        given = dict(zip(("name", "package"), call.args, strict=False))
        given |= {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg}
        name = given["name"]
        pieces = name.values if isinstance(name, ast.JoinedStr) else [name]
        text = "".join(str(p.value) if isinstance(p, ast.Constant) else "*" for p in pieces)
        if text.startswith("."):
            text = resolve_name(text, getattr(given.get("package"), "value", package))
        if "*" not in text:
            yield text
            return
        pattern = ".*".join(map(re.escape, text.split("*")))
        yield from (module for module in self.files if re.fullmatch(pattern, module))


def _last_name(function: ast.expr) -> str:
    return getattr(function, "attr", None) or getattr(function, "id", "")


def circle(graph: Graph) -> list[str]:
    """One circle of imports, with each name importing the next, or an empty list."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


def among_neighbours(graph: Graph) -> Graph:
    """The imports between the files and folders of each folder, taking a folder as a whole."""
    neighbours: Graph = {}
    for module, imported in graph.items():
        for other in imported:
            ours, theirs = module.split("."), other.split(".")
            for depth, (own, their) in enumerate(zip(ours, theirs, strict=False), start=1):
                if own != their:
                    importer = ".".join(ours[:depth])
                    neighbours.setdefault(importer, set()).add(".".join(theirs[:depth]))
                    break
    return neighbours
