"""`gpu-lsv calibrate`."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_lsv.atomic import require_writable
from gpu_lsv.choices import MOST_PATHS, QUALITIES
from gpu_lsv.cli.calibrate_basket import calibrate_basket, is_basket
from gpu_lsv.cli.dynamics_flags import add_dynamics_options
from gpu_lsv.cli.fit_surface import add_surface_options, fit_options
from gpu_lsv.cli.flags import (
    add_estimator_options,
    add_run_options,
    estimator_from,
    estimator_names,
    is_leader,
    run_options,
    summarise,
    whole_number,
)
from gpu_lsv.cli.market_options import as_read, builtin_curves, builtin_date, quotes_from
from gpu_lsv.dynamics.registry import FACTORS
from gpu_lsv.errors import InputError, require_integer
from gpu_lsv.text_table import text_table

if TYPE_CHECKING:
    from gpu_lsv.api.model import Model
    from gpu_lsv.calibration.check import Check
    from gpu_lsv.calibration.vix_check import VixCheck
    from gpu_lsv.market.surfaces.surface import Surface

HELP = "Calibrate the leverage function to quotes, and check it on fresh paths."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    add = parser.add_argument
    add(
        "quotes",
        nargs="?",
        metavar="QUOTES",
        help="a table in any usual format, or a basket.toml (default: built-in SPX)",
    )
    add(
        "--model",
        choices=[name for name in FACTORS if name != "paper"],
        default="heston",
        help="the volatility factor",
    )
    add("--params", metavar="NAME=VALUE,...", help="of the factor; Heston's are fitted if left out")
    add(
        "--mixing",
        type=_number_or_path,
        default=1.0,
        metavar="M|FILE",
        help="from 0 (local vol) to 1 (default), or a file of expiry,mixing",
    )
    add_dynamics_options(parser)
    add("--touches", metavar="FILE", help="fit the mixing to products with a market_price")
    add(
        "--hull-white",
        metavar="mean_reversion=,vol=,rho=",
        help="a stochastic short rate; rho is with the spot",
    )
    add(
        "--foreign-hull-white",
        metavar="...,rho_domestic=",
        help="likewise for the foreign rate of an FX pair",
    )
    add("--quality", choices=tuple(QUALITIES), default="standard", help="sets the next three")
    add(
        "--target-bp",
        type=float,
        metavar="E",
        help="choose the next three so that model - surface is at most E bp",
    )
    add("--particles", type=whole_number, metavar="N", help="in the calibration")
    add("--steps-per-year", type=whole_number, metavar="M", help="steps are finer near t = 0")
    add("--check-paths", type=whole_number, metavar="N", help="fresh paths in the check")
    add("--no-check", action="store_true", help="skip the repricing on fresh paths")
    add(
        "--estimator",
        choices=estimator_names(),
        help="default: spline; half-step with no --c-min is the ladder",
    )
    add_surface_options(parser)
    add_estimator_options(parser)
    add_run_options(parser)


def _number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def run(args: argparse.Namespace) -> int:
    """Refuse bad input first; then fit, calibrate, check, write and summarise."""
    from gpu_lsv.api.calibration import calibrate, mixing_from, refuse_early
    from gpu_lsv.cli.dynamics_flags import checked_vix, fitted_to_vix, vix_quotes
    from gpu_lsv.cli.factors import default_factor, factor_for, parse_params, start_from_closes
    from gpu_lsv.cli.parameters import parse_hull_white
    from gpu_lsv.market.surfaces.fit import fit_surface

    if is_basket(args.quotes):
        return calibrate_basket(args, add_arguments)
    running = run_options(args)
    params = parse_params(args.model, args.params)
    factor, notes = default_factor(args.model, params), list[str]()
    names = (
        "touches",
        "target_bp",
        "horizon",
        "quality",
        "particles",
        "steps_per_year",
        "sums",
        "tolerance",
    )
    options: dict[str, Any] = {name: getattr(args, name) for name in names}
    options |= running | {"estimator": estimator_from(args.estimator, args)}
    options["hull_white"] = parse_hull_white("--hull-white", args.hull_white)
    options["foreign_hull_white"] = parse_hull_white(
        "--foreign-hull-white", args.foreign_hull_white, foreign=True
    )
    spelling = {name: getattr(args, name) for name in ("date_order", "decimal_mark", "expiry_unit")}
    if args.check_paths is not None:
        require_integer("--check-paths", args.check_paths, at_least=1, at_most=MOST_PATHS)
    if is_leader(args):
        require_writable(args.out)

    if args.quotes is None:
        surface, options["date"] = _builtin(args), builtin_date(args)
        options["mixing"] = mixing_from(args.mixing, options["date"], **spelling)
        vix = vix_quotes(args, factor, options["date"], surface.horizon)
        params |= start_from_closes(args, factor, params, options["date"])
        factor = default_factor(args.model, params)
    else:
        quotes = quotes_from(args.quotes, args)
        today = quotes.reading.date if quotes.reading else None
        options["mixing"] = mixing_from(args.mixing, today, **spelling)
        vix = vix_quotes(args, factor, today, float(quotes.expiry.max()))
        params |= start_from_closes(args, factor, params, today)
        refuse_early(quotes, factor, **options)
        surface = fit_surface(quotes, **fit_options(args))
        factor, notes = factor_for(args.model, params, surface)
    fit = fitted_to_vix(surface, vix, factor, params, options)
    if fit is not None:
        factor, notes = fit.factor, [str(fit), *fit.warnings]
    model, vix_check = checked_vix(calibrate(surface, factor, **options), vix, options)
    running["backend"] = model.settings.backend
    check = None if args.no_check else model.check(paths=args.check_paths, **running)
    if is_leader(args):
        _report(args, model, check, notes, vix_check)
    return 0


def _builtin(args: argparse.Namespace) -> Surface:
    from gpu_lsv.market.surfaces.essvi import builtin_surface

    if args.smoothness is not None:
        raise InputError("--smoothness applies to a file of quotes; give QUOTES or leave it out.")
    return builtin_surface(builtin_curves(args))


def _report(
    args: argparse.Namespace,
    model: Model,
    check: Check | None,
    notes: list[str],
    vix: VixCheck | None,
) -> None:
    from gpu_lsv.report.files import write_results
    from gpu_lsv.report.page import touches_table
    from gpu_lsv.report.summary import repairs, warnings_of

    source = "the built-in surface" if args.quotes is None else Path(args.quotes).name
    names = write_results(args.out, model, check, source=source, notes=notes, vix=vix)
    made = ", ".join(f"{count:,} {name}" for name, count in repairs(model.counts).items())
    counted = f"{made}, in {model.settings.particles * model.steps:,} particle-steps"
    today = str(model.date) if model.date else None
    parts = [
        f"{len(model.quotes)} quotes of {source}" if args.quotes is None else as_read(model.quotes),
        "\n".join(model.surface.notes() if model.surface else ()),
        "\n".join([str(model), *notes, f"Counted: {counted if made else 'no repairs'}"]),
        model.touches and text_table(touches_table(map(asdict, model.touches), today)),
        check or "Not checked on fresh paths.",
        vix,
        f"Wrote {', '.join(names)} to {args.out}",
    ]
    summarise(parts, warnings_of(model, check))
