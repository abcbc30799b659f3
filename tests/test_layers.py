"""Imports point down, and none goes round in a circle, and every library is declared."""

import re
import tomllib
from collections import Counter
from importlib import metadata
from pathlib import Path

import pytest
from imports import Package, among_neighbours, circle
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
LAYERS = [
    "errors arrays choices progress atomic spelling blas text_table",
    "dates",
    "backends market",
    "readers",
    "dynamics",
    "engine",
    "leverage",
    "model",
    "payoffs",
    "products",
    "pricing",
    "calibration",
    "risk",
    "api",
    "report",
    "studies",
    "cli",
    "__main__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def upward(graph):
    """The imports of a higher layer, or of a neighbour. The lowest modules may use each other."""

    def layer(module):
        return [*module.split("."), "errors"][1]  # the top of the package holds only the version

    return sorted(
        (module, other)
        for module, imported in graph.items()
        for other in imported
        if layer(other) != layer(module) and HEIGHT[layer(other)] >= max(HEIGHT[layer(module)], 1)
    )


@pytest.fixture(scope="module")
def graph():
    return Package(ROOT / "gpu_lsv").graph()


def test_a_layer_imports_only_from_those_below(graph):
    assert {module.split(".")[1] for module in graph if "." in module} == set(HEIGHT)
    assert upward(graph) == []


def test_no_modules_import_each_other_in_a_circle(graph):
    assert circle(graph) == []


def test_no_folders_import_each_other_in_a_circle(graph):
    assert circle(among_neighbours(graph)) == []


def test_every_library_that_is_imported_is_a_dependency_or_in_an_extra():
    """The `dev` extra does not count, though it is installed wherever the tests run."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    lines = project["dependencies"] + [line for e in extras.keys() - {"dev"} for line in extras[e]]
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    declared.add("keopscore")  # PyKeOps pins its own
    providers = metadata.packages_distributions()
    libraries = Package(ROOT / "gpu_lsv").libraries()
    assert "numpy" in libraries
    for library in libraries:
        assert declared & set(map(canonicalize_name, providers.get(library, [library]))), library


@pytest.fixture
def planted(tmp_path):
    """The graph of a small package, with the given text in some of its modules."""

    def build(texts):
        empty = ["__init__", "api/__init__", "api/model", "engine/__init__", "engine/cells"]
        for name, text in (dict.fromkeys(empty, "") | texts).items():
            path = tmp_path / "gpu_lsv" / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        (tmp_path / "gpu_lsv" / "__init__.pyi").write_text("from .api.model import Model as Model")
        return Package(tmp_path / "gpu_lsv").graph()

    return build


@pytest.mark.parametrize(
    "text",
    [
        "import gpu_lsv.api.model",
        "import os, gpu_lsv.api.model as model",
        "from gpu_lsv.api.model import Model",
        "from gpu_lsv.api.model import *",
        "from gpu_lsv.api import model",
        "from gpu_lsv import Model",
        "import gpu_lsv as lsv\nlsv.Model",
        "from ..api.model import Model",
        "from ..api import model",
        "from .. import Model",
        "def late():\n    from gpu_lsv.api import model",
        "if TYPE_CHECKING:\n    from gpu_lsv.api.model import Model",
        "try:\n    pass\nexcept OSError:\n    import gpu_lsv.api.model",
        "importlib.import_module('gpu_lsv.api.model')",
        "import_module(name='gpu_lsv.api.model')",
        "import_module('..api.model', __package__)",
        "import_module('.model', 'gpu_lsv.api')",
        "import_module(f'gpu_lsv.api.{name}')",
        "import_module(name)",
        "from importlib import import_module as load\nload('gpu_lsv.api.model')",
        "__import__('gpu_lsv.api.model')",
    ],
)
def test_every_form_of_import_is_seen(planted, text):
    assert ("gpu_lsv.engine.cells", "gpu_lsv.api.model") in upward(planted({"engine/cells": text}))


def test_imports_that_point_down_pass(planted):
    text = "import numpy, gpu_lsv.engine.cells\nfrom gpu_lsv import __version__"
    graph = planted({"api/model": text, "api/__init__": "from . import model"})
    assert upward(graph) == circle(graph) == circle(among_neighbours(graph)) == []


@pytest.mark.parametrize(
    "texts",
    [
        {"engine/a": "from . import b", "engine/b": "def late():\n    from .a import name"},
        {
            "engine/a": "from . import b",
            "engine/b": "from . import c",
            "engine/c": "from . import a",
        },
        {"engine/__init__": "from .a import name", "engine/a": "from gpu_lsv.engine import other"},
    ],
)
def test_a_circle_inside_a_folder_is_seen(planted, texts):
    assert "gpu_lsv.engine.a" in circle(planted(texts))


def test_a_circle_of_folders_is_seen_where_no_modules_form_one(planted):
    texts = {"engine/a/x": "from ..b import y", "engine/b/x": "from ..a import y"}
    graph = planted(texts | {"engine/a/y": "", "engine/b/y": ""})
    assert circle(graph) == []
    assert set(circle(among_neighbours(graph))) == {"gpu_lsv.engine.a", "gpu_lsv.engine.b"}


def test_no_two_modules_or_classes_share_a_name():
    """A backend's modules are twins of the kernels, and of each other."""
    files = [path for path in (ROOT / "gpu_lsv").rglob("*.py") if path.name != "__init__.py"]
    modules = Counter(path.name for path in files if path.parents[1].name != "backends")
    texts = "".join(path.read_text("utf-8") for path in files)
    classes = Counter(re.findall(r"^class ([A-Z]\w*)", texts, flags=re.M))
    assert [name for name, count in (modules + classes).items() if count > 1] == []
