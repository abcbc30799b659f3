"""Imports point one way."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "gpu_lsv"
LAYERS = [
    "errors arrays choices progress __init__",
    "atomic",
    "backends market",
    "models",
    "particles",
    "settings",
    "pricing storage",
    "model",
    "calibration",
    "report doctor",
    "studies",
    "cli",
    "__main__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("gpu_lsv"):
            yield [*node.module.split("."), "__init__"][1]


def test_a_layer_imports_only_from_those_below():
    upward = [
        (str(path.relative_to(PACKAGE)), other)
        for path in PACKAGE.rglob("*.py")
        for own in [path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for other in imported(path)
        if other != own and HEIGHT[other] >= HEIGHT[own]
    ]
    assert upward == []
