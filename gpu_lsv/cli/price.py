"""`gpu-lsv price`."""

from __future__ import annotations

import argparse
import json
import re
import sys
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from gpu_lsv.atomic import require_writable
from gpu_lsv.cli.flags import add_run_options, is_leader, run_options, warn, whole_number
from gpu_lsv.errors import InputError

HELP = "Price products on fresh paths of a calibrated model, with standard errors."
_LADDERS = ("spot_ladder", "vol_ladder")
_READING = ("date_order", "decimal_mark", "encoding", "sheet")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model.npz of `calibrate`, its folder, or a basket.toml")
    add("products", metavar="PRODUCTS.toml", help="a [[product]] table for each product")
    add("--paths", type=whole_number, metavar="N", help="to simulate (default: 4194304)")
    add("--target-error", type=float, metavar="E", help="take the paths that this error needs")
    add("--substeps", type=whole_number, default=1, metavar="K", help="cut every step in K parts")
    add("--greeks", action="store_true", help="add delta, gamma and vega")
    add("--risk", action="store_true", help="add sticky deltas, theta, rho and vega by tenor")
    add("--risk-expiries", metavar="T1,T2", help="vega's buckets (default: the quotes' expiries)")
    add("--vega-by-quote", action="store_true", help="add --risk, with each quote's own vega")
    add("--spot-ladder", metavar="-0.1,0,0.1", help="price after these moves of the spot")
    add("--vol-ladder", metavar="-0.05,0,0.05", help="and after these moves of the quoted vols")
    add("--solve", metavar="NAME=PRICE", help="find the field or term that gives this price")
    add("--cash-flows", action="store_true", help="list each date with its expected payment")
    add("--error-budget", action="store_true", help="add the errors of step, calibration, quotes")
    add("--model-range", action="store_true", help="add the prices under a panel of other factors")
    add("--model-panel", metavar="FILE", help="add --model-range, with a [[model]] for each factor")
    add("--json", action="store_true", help="print a list, in the order of the products")
    add("--out", metavar="DIR", help="write CSV files and a page, with risk and error budgets")
    add = parser.add_argument_group("dates and past fixings").add_argument
    add("--date", metavar="YYYY-MM-DD", help="today (default: the day of the model's quotes)")
    add("--fixings", metavar="FILE", help="past prices: date, price, and asset for a basket")
    add("--date-order", choices=("day-first", "month-first"), help="in the file of fixings")
    add("--decimal-mark", choices=("point", "comma"), help="in the file of fixings")
    add("--encoding", metavar="NAME", help="of the file of fixings")
    add("--sheet", metavar="NAME", help="of a workbook of fixings")
    add_run_options(parser)
    # argparse would take the list of moves -0.1,0,0.1 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def run(args: argparse.Namespace) -> int:
    """Price every product in one pass, and print a row for each."""
    from gpu_lsv.products.product_file import read_products
    from gpu_lsv.report.price_rows import names_of, row_of, warnings_of
    from gpu_lsv.report.price_tables import footer, price_tables
    from gpu_lsv.report.risk_tables import risk_tables

    if args.out is not None and is_leader(args):
        require_writable(args.out)
    model, products = _open(args.model), read_products(args.products)
    options = run_options(args) | {"paths": args.paths, "substeps": args.substeps} | _past(args)
    results, gaps = _results(args, model, products, options | {"target_error": args.target_error})
    flows = model.cash_flows(products, **options | _fewer_paths(args)) if args.cash_flows else []
    endings = None if args.out is None else model.endings(products, **options | _fewer_paths(args))
    if not is_leader(args):
        return 0
    everything = [result for each in results for result in each]
    warn([*warnings_of(everything), *gaps])
    names = names_of(products)
    parts = [*map(str, risk_tables(names, results)), footer(everything)]
    parts[-1:-1] = [f"{name}\n{one.table()}" for name, one in zip(names, flows, strict=False)]
    results += [flows] * bool(flows)
    rows = [row_of(own) for own in zip(*results, strict=True)]
    parts[:0] = map(str, price_tables(products, rows))
    realised = _realised_correlation(model, products, options)
    if realised is not None:
        rows = [row | {"realised_correlation": realised.correlation.tolist()} for row in rows]
        parts.insert(-1, str(realised))
    if args.out is not None:
        from gpu_lsv.report.book_files import write_book

        facts = {"model": args.model, "today": options["date"] or model.date}
        facts |= {"fixings": args.fixings, "correlation": realised}
        written = write_book(
            args.out,
            products,
            *results,
            endings=endings,
            source=Path(args.products).name,
            facts={name: fact for name, fact in facts.items() if fact is not None},
            warnings=gaps,
        )
        parts.append(f"Wrote {', '.join(written)} to {args.out}")
    # A name may hold letters that the terminal's encoding lacks.
    encoding = sys.stdout.encoding or "utf-8"
    text = "\n\n".join(parts).encode(encoding, "replace").decode(encoding)
    print(json.dumps(rows, indent=2) if args.json else text)
    return 0


def _results(
    args: argparse.Namespace, model: Any, products: list[Any], options: dict[str, Any]
) -> tuple[list[list[Any]], list[str]]:
    """A list of results for each thing that was asked for, and why the report lacks any other."""
    for_report, expiries = args.out is not None, _risk_expiries(args)
    valuation = model.valuation(products, **options)
    risk = partial(valuation.risk, expiries=expiries, vega_by_quote=args.vega_by_quote)
    moves = {name: _moves(args, name) for name in _LADDERS if getattr(args, name) is not None}
    results, gaps, wanted = [], [], _wanted(args.solve)
    for name, is_asked, compute in (
        ("solution", bool(wanted), partial(model.solve, products, **wanted, **options)),
        ("error budget", args.error_budget, valuation.error_budget),
        ("Greeks", args.greeks, valuation.greeks),
        ("risk", args.risk or args.vega_by_quote, risk),
        ("ladder", bool(moves), partial(valuation.ladder, **moves)),
        (
            "model range",
            args.model_range or args.model_panel is not None,
            partial(valuation.model_range, panel=args.model_panel),
        ),
    ):
        if is_asked or (for_report and name in ("error budget", "risk")):
            try:
                results.append(compute())
            except InputError as error:
                if is_asked:
                    raise
                gaps.append(f"The report has no {name}: {error}")
    return results or [valuation.price()], gaps


def _moves(args: argparse.Namespace, name: str) -> list[float]:
    text = getattr(args, name)
    try:
        return [float(move) for move in text.split(",")]
    except ValueError:
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} is {text!r}; give decimals, such as -0.1,0,0.1.") from None


def _wanted(text: str | None) -> dict[str, Any]:
    """The keywords of `solve`."""
    if text is None:
        return {}
    name, _, price = text.partition("=")
    try:
        return {"name": name.strip(), "price": float(price)}
    except ValueError:
        raise InputError(f"--solve is {text!r}; give NAME=PRICE, such as coupon=100.") from None


def _risk_expiries(args: argparse.Namespace) -> list[Any] | None:
    from gpu_lsv.readers.toml_file import plain_value

    if args.risk_expiries is None:
        return None
    if not (args.risk or args.vega_by_quote) and args.out is None:
        raise InputError("--risk-expiries applies to --risk; add that, or leave it out.")
    return plain_value("--risk-expiries", args.risk_expiries.split(","))


def _open(name: str) -> Any:
    """The model or the basket in a file. A model is a zip archive, and a basket is text."""
    from gpu_lsv.api.basket_file import load_model, read_basket

    path = Path(name)
    if path.is_dir():
        return load_model(path / "model.npz")
    is_model = path.suffix.lower() == ".npz" or zipfile.is_zipfile(path)
    return load_model(name) if is_model else read_basket(name)


def _realised_correlation(model: Any, products: list[Any], options: dict[str, Any]) -> Any:
    """A basket's, over the life of the book. None for one model."""
    from gpu_lsv.dates.schedule import SHORTEST, years_from

    if not hasattr(model, "realised_correlation"):
        return None
    last = max(years_from(options["date"] or model.date, "expiry", one.expiry) for one in products)
    own = {name: value for name, value in options.items() if name not in ("paths", "fixings")}
    expiry = min(last, model.horizon) if last >= SHORTEST else model.horizon
    return model.realised_correlation(expiry=expiry, **own)


def _fewer_paths(args: argparse.Namespace) -> dict[str, Any]:
    """The chances of ending are shown to a tenth of a percent, so they need few paths."""
    from gpu_lsv.pricing.endings import DEFAULT_PATHS

    return {"paths": min(args.paths or DEFAULT_PATHS, DEFAULT_PATHS)}


def _past(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords `date` and `fixings`."""
    from gpu_lsv.dates.schedule import require_date
    from gpu_lsv.readers.fixings import read_fixings

    reading = {name: getattr(args, name) for name in _READING if getattr(args, name) is not None}
    if reading and args.fixings is None:
        flag = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{flag} applies to a file of fixings; give --fixings, or leave it out.")
    return {
        "date": None if args.date is None else require_date("--date", args.date),
        "fixings": None if args.fixings is None else read_fixings(args.fixings, **reading),
    }
