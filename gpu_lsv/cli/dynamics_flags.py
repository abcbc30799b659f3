"""The flags of `gpu-lsv calibrate` that choose a factor's dynamics: --vix and --closes."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_lsv.errors import InputError

if TYPE_CHECKING:
    from gpu_lsv.api.model import Model
    from gpu_lsv.calibration.vix_check import VixCheck
    from gpu_lsv.calibration.vix_fit import VixFit
    from gpu_lsv.dynamics.factor import BuiltinFactor
    from gpu_lsv.market.quotes import Quotes
    from gpu_lsv.market.surfaces.surface import Surface

# Of the flags for reading, those that hold for the day and the desk, and not for one file.
_SHARED_FLAGS = ("rate", "rate_unit", "date_order", "decimal_mark", "encoding")
_FIT_OPTIONS = (
    *("mixing", "hull_white", "foreign_hull_white"),
    *("quality", "seed", "threads", "progress"),
)


def add_dynamics_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags to `parser`."""
    add = parser.add_argument
    add("--vix", metavar="FILE", help="fit what --params leaves out to options on VIX")
    add(
        "--vix-reading",
        metavar="FLAGS",
        help='flags for reading that file, such as --vix-reading="--sheet VIX"',
    )
    add("--closes", metavar="FILE", help="date,price: the history that starts guyon-lekeufack")


def vix_quotes(
    args: argparse.Namespace, factor: BuiltinFactor, today: str | None, last_expiry: float
) -> Quotes | None:
    """The quotes in --vix, if there is one. What could not be fitted is refused now."""
    if args.vix is None:
        if args.vix_reading is not None:
            raise InputError("--vix-reading applies to --vix; add that, or leave it out.")
        return None
    from gpu_lsv.calibration.vix_check import usable_quotes
    from gpu_lsv.calibration.vix_fit import free_ranges
    from gpu_lsv.cli.flags import is_leader, warn

    if args.touches is not None:
        raise InputError(
            "--touches and --vix both set the volatility of volatility, and each would undo the "
            "other; keep one."
        )
    if Path(args.vix).resolve() == (Path(args.out) / "vix.csv").resolve():
        raise InputError(
            f"--vix is {args.vix}, which the results in --out {args.out} would overwrite; choose "
            "another folder, or rename the quotes."
        )
    free_ranges(factor, ())
    try:
        quotes = _read(args.vix, _reading_flags(args, today))
    except InputError as error:
        raise InputError(f"--vix: {error} Flags for that file go in --vix-reading.") from None
    usable_quotes(quotes, today, _horizon(args.horizon, today, last_expiry))
    # Here each future has its own law, so the reader's warning that they move together is void.
    doubts = quotes.reading.warnings if quotes.reading and is_leader(args) else ()
    where = " Flags for that file go in --vix-reading."
    kept = (doubt for doubt in doubts if "options on futures, each" not in doubt)
    warn([f"--vix: {doubt}{where * ('--' in doubt)}" for doubt in kept])
    return quotes


def _read(path: str, flags: argparse.Namespace) -> Quotes:
    """A vol of 1.4 leaves the reader in doubt of its unit, but that of VIX is never 1.4%."""
    from gpu_lsv.cli.market_options import quotes_from

    try:
        return quotes_from(path, flags)
    except InputError as error:
        if flags.vol_unit is not None or "--vol-unit decimal" not in str(error):
            raise
    return quotes_from(path, argparse.Namespace(**vars(flags) | {"vol_unit": "decimal"}))


def _reading_flags(args: argparse.Namespace, today: str | None) -> argparse.Namespace:
    import shlex

    from gpu_lsv.cli.market_options import add_market_options

    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False)
    add_market_options(parser)
    shared = {name: getattr(args, name) for name in _SHARED_FLAGS}
    parser.set_defaults(date=today, underlying="futures", **shared)
    try:
        flags, unknown = parser.parse_known_args(shlex.split(args.vix_reading or ""))
    except (argparse.ArgumentError, ValueError) as error:
        raise InputError(f"--vix-reading is {args.vix_reading!r}: {error}.") from None
    if unknown:
        raise InputError(f"--vix-reading has {unknown[0]!r}, which is no flag for reading quotes.")
    return flags


def _horizon(given: Any, today: str | None, last_expiry: float) -> float:
    from gpu_lsv.dates.schedule import require_date, years_from

    day = require_date("The date of the quotes", today) if today else None
    return last_expiry if given is None else years_from(day, "horizon", given)


def fitted_to_vix(
    surface: Surface,
    vix: Quotes | None,
    factor: BuiltinFactor,
    params: Mapping[str, Any],
    options: Mapping[str, Any],
) -> VixFit | None:
    """The fit of what `params` leave out. `options` are the keywords of `calibrate`."""
    if vix is None:
        return None
    from gpu_lsv.api.vix_calibration import fit_vix

    today = vix.reading.date if vix.reading else None
    horizon = _horizon(options["horizon"], today, surface.horizon)
    given = {name: options[name] for name in _FIT_OPTIONS if name in options}
    return fit_vix(surface, vix, factor, hold=list(params), horizon=horizon, **given)


def checked_vix(
    model: Model, vix: Quotes | None, options: Mapping[str, Any]
) -> tuple[Model, VixCheck | None]:
    """The model's VIX beside the market's, and the model with the warning of any miss."""
    if vix is None:
        return model, None
    from gpu_lsv.api.vix_calibration import check_vix

    found = check_vix(model, vix, seed=model.settings.seed, threads=options.get("threads"))
    return replace(model, warnings=(*model.warnings, *found.warnings)), found
