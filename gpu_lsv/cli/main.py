"""The entry point: parses, runs a subcommand, and turns failures into messages and exit codes."""

from __future__ import annotations

import argparse
import codecs
import gc
import io
import os
import re
import signal
import sys
import time
import traceback
import unicodedata
from collections.abc import Sequence
from importlib import import_module

from gpu_lsv import __version__
from gpu_lsv.errors import InputError

COMMANDS = ("calibrate", "surface", "price", "example", "simulate", "reproduce", "doctor")
_MODULES = {"surface": "fit_surface"}  # the others bear their command's name
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_IN_ASCII = {"−": "-", "≤": "<=", "≥": ">=", "≈": "~", "√": "sqrt", "→": "->", "∞": "inf"}


def build_parser() -> argparse.ArgumentParser:
    """The parser of every subcommand."""
    parser = argparse.ArgumentParser(
        prog="gpu-lsv",
        description="Calibrate and simulate local stochastic volatility models with particles.",
    )
    parser.add_argument("--version", action="version", version=f"gpu-lsv {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"gpu_lsv.cli.{_MODULES.get(name, name)}")
        # With abbreviations, a flag added later could change what an old command line means.
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line. Exit 0 on success, 2 on bad input and 130 on Ctrl-C."""
    codecs.register_error("spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell_out")
    args = build_parser().parse_args(argv)
    # Imports and long files make many objects and few cycles, and each collection walks them all.
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # No matrix here is large enough to gain from BLAS threads, and they would vary the last bits.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Unwinding on SIGTERM removes half-written files.
    handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        return int(args.run(args))
    except InputError as error:
        return _fail(args, f"error: {error}", 2)
    except MemoryError:
        return _fail(args, "error: The memory ran out; use fewer particles or paths.", 2)
    except KeyboardInterrupt:
        return _fail(args, "interrupted", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except SystemExit as stop:
        return _fail(args, "terminated", stop.code if isinstance(stop.code, int) else 1)
    except Exception:
        return _fail(args, f"internal error\n{traceback.format_exc().rstrip()}", 1)
    finally:
        signal.signal(signal.SIGTERM, handler)
        gc.set_threshold(*thresholds)
        if argv is None:  # the process ends, and need not collect what it is about to give back
            gc.freeze()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """ASCII for a character that the console's code page lacks: "sigma" for σ, and "2" for ²."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek:
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title(), error.start + 1
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _IN_ASCII.get(character, plain or ascii(character)[1:-1]), error.start + 1


def _fail(args: argparse.Namespace, message: str, code: int) -> int:
    """Print the message. Under MPI also end the job, whose other ranks would wait for ever."""
    mpi = sys.modules.get("mpi4py.MPI") if getattr(args, "mpi", False) else None
    if mpi is None or mpi.COMM_WORLD.size == 1:
        print(f"gpu-lsv: {message}", file=sys.stderr)
        return code
    # When every rank meets the same error, rank 0 gets in first and it is printed once.
    time.sleep(2.0 if mpi.COMM_WORLD.rank else 0.0)
    print(f"gpu-lsv: rank {mpi.COMM_WORLD.rank}: {message}", file=sys.stderr, flush=True)
    time.sleep(0.2)  # the launcher drops output that it has not yet forwarded
    mpi.COMM_WORLD.Abort(code)
    return code
