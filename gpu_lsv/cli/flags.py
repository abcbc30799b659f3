"""The flags that several subcommands share."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

from gpu_lsv.choices import BACKENDS, KERNELS, PRECISIONS, SUMS, TOLERANCE
from gpu_lsv.errors import InputError

# The class of each estimator, and the flags that are its keywords.
_ESTIMATORS = {
    "spline": ("Spline", ()),
    "half-step": ("HalfStep", ("c_min", "delta")),
    "ladder": ("HalfStep", ("delta",)),
    "kernel": ("NadarayaWatson", ("kernel", "bandwidth", "delta")),
    "ridge": ("Ridge", ()),
}


def whole_number(text: str) -> int:
    """An argparse type that takes 1000000, 1_000_000 and 1e6."""
    try:
        number = Decimal(text)
        if number.is_finite() and abs(number) < 10**30 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number; write 100000 or 1e5")


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where and how the particles run."""
    add = parser.add_argument_group("running").add_argument
    add("--seed", type=whole_number, metavar="K", help="of the random numbers (default: 0)")
    add("--backend", choices=BACKENDS, default="auto", help="auto takes the first that works")
    add("--precision", choices=PRECISIONS, help="of the particles' state")
    add("--threads", type=whole_number, metavar="K", help="of the cpu backend (default: all cores)")
    add("--mpi", action="store_true", help="share the particles among the ranks of mpiexec")
    add("--quiet", action="store_true", help="show no progress bar")


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those flags as keywords of the library."""
    options = {name: getattr(args, name) for name in ("backend", "precision", "threads")}
    options |= {"communicator": _communicator(args), "progress": is_leader(args) and not args.quiet}
    return options if args.seed is None else options | {"seed": args.seed}


def is_leader(args: argparse.Namespace) -> bool:
    """Whether this process is the one that prints and writes."""
    communicator = _communicator(args)
    return communicator is None or communicator.rank == 0


def _communicator(args: argparse.Namespace) -> Any:
    if not getattr(args, "mpi", False):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"--mpi needs mpi4py and an MPI library ({str(error).splitlines()[0]}); install "
            "gpu-lsv with its extra `mpi`, and the `mpich` package if the machine has no MPI."
        ) from error
    for variable in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"):
        if MPI.COMM_WORLD.size == 1 and os.environ.get(variable, "1") != "1":
            raise InputError(
                f"{variable} is {os.environ[variable]}, but MPI sees this process alone, so each "
                "would do the whole run; start it with the mpiexec of the MPI that mpi4py loads."
            )
    return MPI.COMM_WORLD


def add_estimator_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that tune an estimator of E[ξ²|X] and its sums."""
    add = parser.add_argument_group("estimator").add_argument
    add("--c-min", type=float, metavar="C", help="half-step: the volatility that is held back")
    add("--kernel", choices=KERNELS, help="kernel: its shape (default: quartic)")
    add("--bandwidth", type=float, metavar="E", help="kernel: its width (default: one-fifth rule)")
    add("--delta", type=float, metavar="D", help="half-step, kernel: regulariser (default: 0.001)")
    add("--sums", choices=SUMS, default="auto", help="how the particles are summed")
    add("--tolerance", type=float, default=TOLERANCE, help="of grid sums (default: %(default)g)")


def estimator_names() -> tuple[str, ...]:
    """The estimators, by their names on the command line."""
    return tuple(_ESTIMATORS)


def estimator_from(name: str | None, args: argparse.Namespace) -> Any:
    """The estimator `name` with the flags given. With no name, the first that takes them all."""
    from gpu_lsv.leverage.estimators import kinds as estimators

    flags = ("c_min", "kernel", "bandwidth", "delta")
    given = {flag: getattr(args, flag) for flag in flags if getattr(args, flag) is not None}
    fitting = (each for each, (_, takes) in _ESTIMATORS.items() if set(given) <= set(takes))
    name = name or next(fitting, "half-step")
    class_name, takes = _ESTIMATORS[name]
    for flag in given:
        if flag not in takes:
            raise InputError(
                f"--{flag.replace('_', '-')} does not apply to the {name} estimator; leave it out."
            )
    return getattr(estimators, class_name)(**given)


def warn(warnings: Iterable[str]) -> None:
    """Print each warning to standard error."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def summarise(parts: Iterable[object], warnings: Iterable[str]) -> None:
    """Print the parts that hold something, and the warnings last, where they stay on the screen."""
    try:
        print(*filter(None, parts), sep="\n\n", flush=True)
    finally:  # a reader of the output, such as head, may have gone
        warn(warnings)
