"""`gpu-lsv doctor`: exit 0 if every backend that runs is right, and 1 if one is not."""

from __future__ import annotations

import argparse
import json
import sys
from typing import Any

HELP = "Report on this machine, and compare each usable backend with the NumPy reference."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def run(args: argparse.Namespace) -> int:
    from gpu_lsv.api.doctor import diagnose

    if sys.stderr.isatty():
        print("Testing. The first run compiles, which can take a minute.", file=sys.stderr)
    report = diagnose()
    print(json.dumps(report, indent=2) if args.json else _text(report))
    return 0 if report["healthy"] else 1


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
