"""Calibrate and simulate local stochastic volatility models with particles."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names are loaded on first use, so that `gpu-lsv --help` does not wait for NumPy.
_MODULES = {
    "calibration": ("calibrate",),
    "errors": ("InputError",),
    "market.curves": ("Curves", "ZeroCurve"),
    "market.essvi": ("builtin_surface",),
    "market.fit": ("fit_surface",),
    "market.quotes": ("Quotes",),
    "market.readers": ("read_curve", "read_quotes"),
    "market.surface": ("LocalVolSurface", "Surface"),
    "model": ("Model", "load_model"),
    "models.bergomi": ("Bergomi", "TwoFactorBergomi"),
    "models.factor": ("UserFactor",),
    "models.heston": ("Heston",),
    "models.heston_fit": ("fit_heston",),
    "models.lognormal": ("ForwardVariance",),
    "models.rough": ("PaperFactor", "RoughBergomi"),
    "particles.estimators": ("HalfStep", "NadarayaWatson", "Ridge", "Spline"),
    "particles.simulation": ("Estimate", "Simulation", "simulate"),
    "pricing.check": ("Check",),
    "pricing.forward_smile": ("ForwardSmile",),
    "pricing.greeks": ("Greeks",),
    "pricing.payoff": ("Payoff",),
    "pricing.prices": ("Price",),
    "pricing.product_file": ("read_products",),
    "pricing.products.autocallable": ("Autocallable",),
    "pricing.products.barriers": (
        "Barrier",
        "DoubleBarrier",
        "DoubleNoTouch",
        "NoTouch",
        "OneTouch",
    ),
    "pricing.products.european": ("Digital", "European"),
    "pricing.products.fixings": ("Asian", "Cliquet", "ForwardStart", "VarianceSwap"),
    "pricing.stored_paths": ("Paths",),
    "report.files": ("write_results",),
    "report.plots": ("plot_errors", "plot_leverage", "plot_local_vol", "plot_smiles"),
    "studies.cases": ("BoundedFactor",),
    "studies.convergence": ("ConvergenceStudy", "convergence_study"),
    "studies.figures": ("reproduce",),
    "studies.target": ("euler_value", "reference_value"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpu_lsv' has no attribute {name!r}")
    return getattr(import_module(f"gpu_lsv.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
