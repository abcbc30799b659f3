"""`gpu-lsv calibrate basket.toml`: fits a basket's correlation to its index or its cross."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from gpu_lsv.atomic import require_writable
from gpu_lsv.choices import MOST_PATHS
from gpu_lsv.cli.flags import is_leader, run_options, summarise
from gpu_lsv.errors import InputError, require_integer

_OWN_FLAGS = {
    *("quotes", "out", "quality", "particles", "check_paths", "no_check"),
    *("seed", "backend", "precision", "threads", "mpi", "quiet"),
}


def is_basket(name: str | None) -> bool:
    """Whether the file to calibrate is a basket. No table of quotes is TOML."""
    return name is not None and Path(name).suffix.lower() == ".toml"


def calibrate_basket(
    args: argparse.Namespace, declare: Callable[[argparse.ArgumentParser], None]
) -> int:
    """Refuse bad input first; then calibrate, check, write and summarise.

    `declare` adds the flags of `calibrate` to a parser, which then knows their defaults.
    """
    from gpu_lsv.api.basket_file import read_basket
    from gpu_lsv.report.correlation_report import describe_basket, write_basket_results

    declare(parser := argparse.ArgumentParser())
    for name in sorted(
        {action.dest for action in parser._actions} & vars(args).keys() - _OWN_FLAGS
    ):
        if getattr(args, name) != parser.get_default(name):
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to a basket, whose assets are "
                "calibrated already; give it when you calibrate them."
            )
    running = run_options(args)
    if args.check_paths is not None:
        require_integer("--check-paths", args.check_paths, at_least=1, at_most=MOST_PATHS)
    if is_leader(args):
        require_writable(args.out)
    basket = read_basket(args.quotes)
    if basket.index is not None and basket.local_correlation is not None:
        raise InputError(
            f"{args.quotes} has a [local_correlation] already; price on it as it is, or leave that "
            "table out to fit one."
        )
    basket, check = (
        basket.calibrate(quality=args.quality, particles=args.particles, **running),
        None,
    )
    if not args.no_check:
        check = basket.check(paths=args.check_paths, **running)
        basket = basket.with_check(check)
    if is_leader(args):
        names = write_basket_results(args.out, basket, check, source=Path(args.quotes).name)
        wrote = f"Wrote {', '.join(names)} to {args.out}"
        parts = describe_basket(basket), check or "Not checked on fresh paths.", wrote
        summarise(parts, basket.warnings)
    return 0
