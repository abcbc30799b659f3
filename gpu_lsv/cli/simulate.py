"""`gpu-lsv simulate`."""

from __future__ import annotations

import argparse
import json
import math
from dataclasses import asdict, replace
from typing import Any

from gpu_lsv.cli.flags import (
    add_estimator_options,
    add_run_options,
    estimator_from,
    estimator_names,
    is_leader,
    run_options,
    warn,
    whole_number,
)
from gpu_lsv.errors import InputError
from gpu_lsv.text_table import text_table

HELP = "Run one of the paper's particle systems, and compare it with the Feynman-Kac equation."
_PAPER_C_MIN = 0.05
_MOST_VIOLATIONS = 0.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    add = parser.add_argument
    add(
        "--case",
        choices=("fake-bm", "tanh"),
        default="fake-bm",
        help="σ = 1, or σ = 3/4 + tanh(x)/4 (default: %(default)s)",
    )
    add(
        "--scheme",
        choices=estimator_names(),
        help="default: half-step with --c-min 0.05; ladder is the half-step with no c_min",
    )
    add("--particles", type=whole_number, default=8000, metavar="N", help="default: 8000")
    add("--steps", type=whole_number, default=50, metavar="M", help="default: 50")
    add("--replications", type=whole_number, default=1, metavar="R", help="independent systems")
    add("--horizon", type=float, default=1.0, metavar="T", help="default: 1")
    add("--x0", type=float, default=0.0, metavar="X", help="default: 0")
    add("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group("volatility factor").add_argument
    add("--factor", choices=("paper", "bounded"), default="paper", help="default: paper")
    add("--rho", type=float, default=-0.7, metavar="R", help="correlation (default: -0.7)")
    add("--hurst", type=float, metavar="H", help="paper: of its rough noise (default: 0.1)")
    add("--sampler", choices=("lift", "exact"), help="paper: of its rough noise (default: lift)")
    add_estimator_options(parser)
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Simulate, and print each test function beside its reference."""
    from gpu_lsv.leverage.simulation import simulate
    from gpu_lsv.studies.cases import CASES

    (scheme, estimator), factor = _scheme(args), _factor(args)
    names = ("particles", "steps", "replications", "horizon", "x0", "sums", "tolerance")
    settings = {name: getattr(args, name) for name in names}
    result = simulate(
        CASES[args.case], factor, estimator=estimator, **settings, **run_options(args)
    )
    # Every rank takes part in the means.
    summary = _estimates(args, result) | settings | {"case": args.case, "scheme": scheme}
    summary |= {"estimator": asdict(estimator), "factor": {"name": args.factor, **asdict(factor)}}
    reported = ("counts", "backend", "precision", "sums", "covariance_error", "seconds")
    summary |= {name: getattr(result, name) for name in reported} | {"seed": args.seed or 0}
    summary["backend_reason"] = result.backend_reason
    summary["c_min_violations"] = result.counts["c_min_violations"]
    if is_leader(args):
        warn(_warnings(summary))
        print(json.dumps(_finite(summary), indent=2) if args.json else _text(summary))
    return 0


def _scheme(args: argparse.Namespace) -> tuple[str, Any]:
    kernel_flags = args.kernel is not None or args.bandwidth is not None
    scheme = args.scheme or ("kernel" if kernel_flags else "half-step")
    estimator = estimator_from(scheme, args)
    if scheme == "half-step" and args.c_min is None:
        estimator = replace(estimator, c_min=_PAPER_C_MIN)
    return scheme, estimator


def _factor(args: argparse.Namespace) -> Any:
    from gpu_lsv.dynamics.rough import PaperFactor
    from gpu_lsv.studies.cases import BoundedFactor

    flags = {"hurst": args.hurst, "sampler": args.sampler}
    given = {flag: value for flag, value in flags.items() if value is not None}
    if args.factor == "paper":
        return PaperFactor(rho=args.rho, **given)
    if given:
        raise InputError(f"--{min(given)} does not apply to the bounded factor; leave it out.")
    return BoundedFactor(rho=args.rho)


def _estimates(args: argparse.Namespace, result: Any) -> dict[str, Any]:
    import numpy as np

    from gpu_lsv.studies.cases import CASES, PAYOFFS
    from gpu_lsv.studies.target import reference_value

    estimates: dict[str, Any] = {}
    for name, payoff in PAYOFFS.items():
        reference = reference_value(CASES[args.case], payoff, horizon=args.horizon, x0=args.x0)
        with np.errstate(over="ignore", invalid="ignore"):  # one particle can overflow the call
            estimates[name] = asdict(result.expect(payoff))
        estimates[name] |= {"reference": reference.value, "reference_error": reference.error}
    variation = result.quadratic_variation_variance()
    return estimates | {
        "quadratic_variation_variance": variation.value,
        "quadratic_variation_variance_std_error": variation.std_error,
    }


def _warnings(summary: dict[str, Any]) -> list[str]:
    warnings, call = [], summary["call"]
    moves = summary["particles"] * summary["steps"] * summary["replications"]
    share = summary["c_min_violations"] / moves
    if summary["scheme"] == "half-step" and share > _MOST_VIOLATIONS:
        warnings.append(
            f"c_min was violated in {share:.1%} of the particle-steps, where the kernel is too "
            "wide; lower --c-min, or use --scheme ladder."
        )
    if summary["counts"]["outside_grid"]:
        warnings.append(
            "Some particles went beyond 16 standard deviations, most likely where E[ξ²|X] was "
            "estimated near 0; raise --delta, or try another --scheme."
        )
    if summary["factor"]["name"] == "paper" and not call["std_error"] < call["reference"] / 4:
        warnings.append(
            "A few particles decide the call, which has no finite mean under this factor; judge "
            "the scheme by cos and the put."
        )
    return warnings


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _text(s: dict[str, Any]) -> str:
    table = [["", "value", "std error", "reference", "error"]]
    for name in ("cos", "call", "put"):
        value, noise, reference = (s[name][key] for key in ("value", "std_error", "reference"))
        error = value - reference
        table.append([name, f"{value:.6g}", f"{noise:.2g}", f"{reference:.6g}", f"{error:+.2g}"])
    counts = ", ".join(f"{n:,} {name}" for name, n in s["counts"].items() if n)
    tuning = ", ".join(
        f"{key} {value}" for key, value in s["estimator"].items() if value is not None
    )
    lines = [
        text_table(table),
        f"\nVariance of the quadratic variation: {s['quadratic_variation_variance']:.4g} ± "
        f"{s['quadratic_variation_variance_std_error']:.2g}",
        f"{s['case']}, {s['scheme']} ({tuning}): {s['replications']:,} × {s['particles']:,} "
        f"particles, {s['steps']:,} steps",
        f"{s['seconds']:.2f} s on {s['backend']} in {s['precision']}, with {s['sums']} sums",
        f"Counted: {counts or 'no repairs'}",
    ]
    if s["replications"] == 1:
        lines.append("These standard errors ignore the particles' interaction; add --replications.")
    return "\n".join(lines)
