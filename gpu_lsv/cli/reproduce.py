"""`gpu-lsv reproduce`."""

from __future__ import annotations

import argparse
import time

from gpu_lsv.cli.flags import add_run_options, is_leader, run_options, whole_number
from gpu_lsv.errors import require_integer

HELP = "Redraw the eight figures of the paper's Section 6, with confidence bands and CSV files."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    add = parser.add_argument
    add("--out", default="figures", metavar="DIR", help="for the files (default: %(default)s)")
    add("--replications", type=whole_number, default=8, metavar="R", help="a point (default: 8)")
    add("--steps", type=whole_number, default=50, metavar="M", help="run 1 to M (default: 50)")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Run every experiment, with a process for each of --threads, and write the figures."""
    from gpu_lsv.backends.host import cores
    from gpu_lsv.studies.experiments import TOLERANCE
    from gpu_lsv.studies.figures import reproduce

    began, options = time.perf_counter(), run_options(args)
    threads = options.pop("threads")
    if threads is None:
        threads = 1 if args.mpi else cores()
    processes = require_integer("threads", threads, at_least=1, at_most=1024)
    result = reproduce(
        args.out, replications=args.replications, steps=args.steps, processes=processes, **options
    )
    if is_leader(args):
        counts = [f"{n:,} {name}" for name, n in result.counts.items() if n]
        print(
            *result.files,
            f"\n{result.particle_steps:,} particle-steps in {time.perf_counter() - began:.0f} s on "
            f"{result.backend}, with exact rough noise and grid sums to {TOLERANCE:g}",
            f"Counted: {', '.join(counts) or 'no repairs'}",
            sep="\n",
        )
    return 0
