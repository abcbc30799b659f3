"""`gpu-lsv surface`."""

from __future__ import annotations

import argparse
import datetime
from pathlib import Path
from typing import Any

from gpu_lsv.atomic import require_writable
from gpu_lsv.cli.flags import summarise
from gpu_lsv.cli.market_options import add_market_options, as_read, quotes_from

HELP = "Read quotes and fit an arbitrage-free local volatility surface to them."


def add_surface_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the fit and the folder of the results."""
    add = parser.add_argument
    add("--out", default="out", metavar="DIR", help="the folder of the results (default: out)")
    add(
        "--horizon",
        type=_years_or_date,
        metavar="T",
        help="years or a date (default: the last expiry)",
    )
    add(
        "--smoothness",
        type=float,
        metavar="W",
        help="of the local vol (default: from the quotes); try factors of 10 from 1",
    )
    add_market_options(parser)


def _years_or_date(text: str) -> float | str:
    """A number of years, or else a date as YYYY-MM-DD."""
    try:
        return datetime.date.fromisoformat(text).isoformat()
    except ValueError:
        pass
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither years nor YYYY-MM-DD") from None


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `fit_surface` that were given."""
    options = {"horizon": args.horizon, "smoothness": args.smoothness}
    return {name: value for name, value in options.items() if value is not None}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument("quotes", metavar="QUOTES", help="a CSV or xlsx file of quotes")
    add_surface_options(parser)


def run(args: argparse.Namespace) -> int:
    """Fit, write and summarise."""
    from gpu_lsv.market.surfaces.fit import fit_surface
    from gpu_lsv.report.files import write_surface
    from gpu_lsv.report.summary import warnings_of

    require_writable(args.out)
    quotes = quotes_from(args.quotes, args)
    surface = fit_surface(quotes, **fit_options(args))
    names = write_surface(args.out, surface, source=Path(args.quotes).name)
    warnings = warnings_of(surface)
    if (Path(args.out) / "model.npz").exists():
        warnings.append(
            f"model.npz and leverage.csv in {args.out} are from an earlier calibration."
        )
    summarise([as_read(quotes), surface, f"Wrote {', '.join(names)} to {args.out}"], warnings)
    return 0
