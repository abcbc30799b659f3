"""`gpu-lsv price`."""

from __future__ import annotations

import argparse
import json
import sys
import zipfile
from pathlib import Path
from typing import Any

from gpu_lsv.atomic import require_writable
from gpu_lsv.cli.options import add_run_options, is_leader, run_options, warn, whole_number
from gpu_lsv.errors import InputError

HELP = "Price products on fresh paths of a calibrated model, with standard errors."
_READING = ("date_order", "decimal_mark", "encoding", "sheet")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model.npz of `calibrate`, its folder, or a basket.toml")
    add("products", metavar="PRODUCTS.toml", help="a [[product]] table for each product")
    add("--paths", type=whole_number, metavar="N", help="to simulate (default: 4194304)")
    add("--substeps", type=whole_number, default=1, metavar="K", help="cut every step in K parts")
    add("--greeks", action="store_true", help="add delta, gamma and vega")
    add("--json", action="store_true", help="print a list, in the order of the products")
    add("--out", metavar="DIR", help="write prices.csv and the one-page book.html there")
    add = parser.add_argument_group("dates and past fixings").add_argument
    add("--date", metavar="YYYY-MM-DD", help="today (default: the day of the model's quotes)")
    add("--fixings", metavar="FILE", help="past prices: date, price, and asset for a basket")
    add("--date-order", choices=("day-first", "month-first"), help="in the file of fixings")
    add("--decimal-mark", choices=("point", "comma"), help="in the file of fixings")
    add("--encoding", metavar="NAME", help="of the file of fixings")
    add("--sheet", metavar="NAME", help="of a workbook of fixings")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Price every product in one pass, and print a row for each."""
    from gpu_lsv.pricing.product_file import read_products
    from gpu_lsv.report.price_rows import row_of, warnings_of

    if args.out is not None and is_leader(args):
        require_writable(args.out)
    model = _open(args.model)
    products = read_products(args.products)
    options = run_options(args) | {"paths": args.paths, "substeps": args.substeps} | _past(args)
    results: Any = (
        model.greeks(products, **options) if args.greeks else model.price(products, **options)
    )
    endings = None if args.out is None else model.endings(products, **options | _fewer_paths(args))
    if not is_leader(args):
        return 0
    realised = _realised_correlation(model, products, options)
    warn(warnings_of(results))
    rows = [row_of([result]) for result in results]
    text = f"{_table(products, rows)}\n\n{_footer(results, args.greeks)}"
    if realised is not None:
        rows = [row | {"realised_correlation": realised.correlation.tolist()} for row in rows]
        text += f"\n{realised}"
    if args.out is not None:
        names = _write(args, model, products, [results], endings)
        text += f"\nWrote {', '.join(names)} to {args.out}"
    # A name may hold letters that the terminal's encoding lacks.
    encoding = sys.stdout.encoding or "utf-8"
    print(
        json.dumps(rows, indent=2)
        if args.json
        else text.encode(encoding, "replace").decode(encoding)
    )
    return 0


def _open(name: str) -> Any:
    """The model or the basket in a file. A model is a zip archive, and a basket is text."""
    from gpu_lsv.api.basket_file import read_basket
    from gpu_lsv.api.model import load_model

    path = Path(name)
    if path.is_dir():
        return load_model(path / "model.npz")
    is_model = path.suffix.lower() == ".npz" or zipfile.is_zipfile(path)
    return load_model(name) if is_model else read_basket(name)


def _realised_correlation(model: Any, products: list[Any], options: dict[str, Any]) -> Any:
    """A basket's, over the life of the book. None for one model."""
    from gpu_lsv.pricing.schedule import SHORTEST, years_from

    if not hasattr(model, "realised_correlation"):
        return None
    last = max(years_from(options["date"] or model.date, "expiry", one.expiry) for one in products)
    own = {name: value for name, value in options.items() if name not in ("paths", "fixings")}
    expiry = min(last, model.horizon) if last >= SHORTEST else model.horizon
    return model.realised_correlation(expiry=expiry, **own)


def _fewer_paths(args: argparse.Namespace) -> dict[str, Any]:
    """The chances of ending are shown to a tenth of a percent, so they need few paths."""
    from gpu_lsv.pricing.trades.endings import DEFAULT_PATHS

    return {"paths": min(args.paths or DEFAULT_PATHS, DEFAULT_PATHS)}


def _write(
    args: argparse.Namespace, model: Any, products: list[Any], results: list[Any], endings: Any
) -> list[str]:
    from gpu_lsv.report.book import write_book

    facts = {"model": args.model, "today": args.date or model.date, "fixings": args.fixings}
    return write_book(
        args.out,
        products,
        *results,
        endings=endings,
        source=Path(args.products).name,
        facts={name: fact for name, fact in facts.items() if fact is not None},
    )


def _past(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords `date` and `fixings`."""
    from gpu_lsv.pricing.schedule import require_date
    from gpu_lsv.pricing.trades.fixings import read_fixings

    reading = {name: getattr(args, name) for name in _READING if getattr(args, name) is not None}
    if reading and args.fixings is None:
        flag = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{flag} applies to a file of fixings; give --fixings, or leave it out.")
    return {
        "date": None if args.date is None else require_date("--date", args.date),
        "fixings": None if args.fixings is None else read_fixings(args.fixings, **reading),
    }


def _table(products: list[Any], rows: list[dict[str, Any]]) -> str:
    keys = [key for key, value in rows[0].items() if isinstance(value, float)]
    header = ["std_error" if key.endswith("std_error") else key for key in keys]
    table = [["product", "expiry", *header]]
    for number, (product, row) in enumerate(zip(products, rows, strict=True), 1):
        name = f"{number} {product.TYPE} {product.name}"
        cells = [f"{row[key]:.2g}" if "error" in key else f"{row[key]:.6g}" for key in keys]
        expiry = f"{product.expiry:.4g}" if isinstance(product.expiry, float) else product.expiry
        table.append([name.strip(), str(expiry), *cells])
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
