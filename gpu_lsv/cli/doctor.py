"""`gpu-lsv doctor`: exit 0 if every backend that runs is right, and 1 if one is not."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable
from typing import Any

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
    """Row by row, since the table takes minutes."""
    layout = "{:<26}{:<9}{:>11}  {:<9}{:>9}{:>22}{:>17}"
    details: dict[str, None] = {}
    header = "run", "backend", "particles", "state", "seconds", "ns a particle-step"
    print("\n" + layout.format(*header, "faster than cpu"))
    for row in rows:
        seconds, peer = row["seconds"], row["cpu_seconds"]
        figures = seconds, row["ns_per_particle_step"], seconds and peer and peer / seconds
        names = row["run"], row["backend"], f"{row['particles']:,}", row["precision"]
        print(layout.format(*names, *(f"{x:.3g}" if x else "-" for x in figures)), flush=True)
        details[row["detail"]] = None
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
    lines = [f"{name:<18}{value or 'none'}" for name, value in facts.items()]
    lines += ["", f"{'backend':<9}{'precision':<11}{'test':<16}{'error':<9}status"]
    for row in report["comparisons"]:
        error = "-" if row["error"] is None else f"{row['error']:.0e}"
        lines.append(
            f"{row['backend']:<9}{row['precision']:<11}{row['test']:<16}{error:<9}{row['status']}"
        )
    details = dict.fromkeys(row["detail"] for row in report["comparisons"] if row["detail"])
    verdict = "Every backend that runs agrees with the reference."
    return "\n".join([*lines, "", *details, verdict if report["healthy"] else "A test FAILED."])
