"""`gpu-lsv price`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from gpu_lsv.cli.options import add_run_options, is_leader, run_options, warn, whole_number

HELP = "Price products on fresh paths of a calibrated model, with standard errors."
_GREEKS = ("delta", "gamma", "vega")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    add = parser.add_argument
    add("model", metavar="MODEL", help="the model.npz of `calibrate`, or its folder")
    add("products", metavar="PRODUCTS.toml", help="a [[product]] table for each product")
    add("--paths", type=whole_number, metavar="N", help="to simulate (default: 4194304)")
    add("--substeps", type=whole_number, default=1, metavar="K", help="cut every step in K parts")
    add("--greeks", action="store_true", help="add delta, gamma and vega")
    add("--json", action="store_true", help="print a list, in the order of the products")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Price every product in one pass, and print a row for each."""
    from gpu_lsv.api.model import load_model
    from gpu_lsv.pricing.product_file import read_products

    path = Path(args.model)
    model = load_model(path / "model.npz" if path.is_dir() else args.model)
    products = read_products(args.products)
    options = run_options(args) | {"paths": args.paths, "substeps": args.substeps}
    results: Any = (
        model.greeks(products, **options) if args.greeks else model.price(products, **options)
    )
    if not is_leader(args):
        return 0
    warn(warning for result in results for warning in result.warnings)
    rows = [_row(result) for result in results]
    if args.json:
        print(json.dumps(rows, indent=2))
    else:
        print(_table(products, rows), _footer(results, args.greeks), sep="\n\n")
    return 0


def _row(result: Any) -> dict[str, float]:
    if not hasattr(result, "delta"):
        return {"price": result.price, "std_error": result.std_error}
    row = {"price": result.price.value, "std_error": result.price.std_error}
    for name in _GREEKS:
        estimate = getattr(result, name)
        row |= {name: estimate.value, f"{name}_std_error": estimate.std_error}
    return row


def _table(products: list[Any], rows: list[dict[str, float]]) -> str:
    header = ["std_error" if key.endswith("std_error") else key for key in rows[0]]
    table = [["product", "expiry", *header]]
    for number, (product, row) in enumerate(zip(products, rows, strict=True), 1):
        name = f"{number} {product.TYPE} {product.name}"
        cells = [f"{value:.2g}" if "error" in key else f"{value:.6g}" for key, value in row.items()]
        table.append([name.strip(), f"{product.expiry:.4g}", *cells])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    )


def _footer(results: list[Any], greeks: bool) -> str:
    first = results[0]
    # Products whose spots were bumped by different amounts took different passes.
    counts = {name: max(result.counts[name] for result in results) for name in first.counts}
    counted = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in counts.items() if n)
    lines = [
        f"{first.paths:,} paths of {first.steps:,} steps on {first.backend} in {first.precision}",
        f"Counted: {counted or 'no repairs'}",
    ]
    if greeks:
        lines.append("Vega is per unit of implied vol: divide by 100 for one vol point.")
    return "\n".join(lines)
