"""`gpu-lsv doctor`: exit 0 if every backend that runs is right, and 1 if one is not."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable
from typing import Any

from gpu_lsv.text_table import text_table

HELP = "Report on this machine, and compare each usable backend with the NumPy reference."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument(
        "--benchmark",
        action="store_true",
        help="also time calibration and pricing on the fastest backend, which takes a few minutes",
    )


def run(args: argparse.Namespace) -> int:
    from gpu_lsv.api.diagnosis import diagnose

    if sys.stderr.isatty():
        print("Testing. The first run compiles, which can take a minute.", file=sys.stderr)
    report = diagnose()
    if not args.json:
        print(_text(report), flush=True)
    if args.benchmark:
        from gpu_lsv.studies.timings import SIZES, STEPS, timings

        rows = timings(report["auto"]["backend"], SIZES, STEPS)
        if args.json:
            report["benchmark"] = list(rows)
        else:
            _print_timings(rows)
    if args.json:
        print(json.dumps(report, indent=2))
    return 0 if report["healthy"] else 1


def _print_timings(rows: Iterable[dict[str, Any]]) -> None:
    table = [["run", "backend", "state", "particles", "seconds", "ns a particle-step"]]
    table[0].append("faster than cpu")
    details: dict[str, None] = {}
    for row in rows:
        seconds, peer = row["seconds"], row["cpu_seconds"]
        figures = seconds, row["ns_per_particle_step"], seconds and peer and peer / seconds
        names = row["run"], row["backend"], row["precision"], f"{row['particles']:,}"
        table.append([*names, *(f"{x:.3g}" if x else "-" for x in figures)])
        details[row["detail"]] = None
        if sys.stderr.isatty():  # the whole table takes minutes
            print(f"Timed {row['run']} on {row['particles']:,} particles.", file=sys.stderr)
    print("\n" + text_table(table, left=3))
    for detail in filter(None, details):
        print(detail)


def _text(report: dict[str, Any]) -> str:
    auto = report["auto"]
    facts = {
        "gpu-lsv": f"{report['gpu_lsv']}, Python {report['python']}, NumPy {report['numpy']}",
        "system": f"{report['system']}, {report['cores']} cores",
        "instruction sets": ", ".join(report["instruction_sets"]),
        "C++ compiler": report["compiler"],
        "CUDA driver": report["cuda_driver"],
        "CuPy": report["cupy"],
        "PyKeOps": report["pykeops"] and f"{report['pykeops']}, cache in {report['keops_cache']}",
        "auto takes": auto["backend"] + (f" ({auto['hardware']})" if auto["hardware"] else ""),
    }
    table = [["backend", "precision", "test", "error", "status"]]
    for row in report["comparisons"]:
        error = "-" if row["error"] is None else f"{row['error']:.0e}"
        table.append([row["backend"], row["precision"], row["test"], error, row["status"]])
    machine = text_table([[name, value or "none"] for name, value in facts.items()], left=2)
    lines = [machine, "", text_table(table, left=5)]
    details = dict.fromkeys(row["detail"] for row in report["comparisons"] if row["detail"])
    verdict = "Every backend that runs agrees with the reference."
    return "\n".join([*lines, "", *details, verdict if report["healthy"] else "A test FAILED."])
