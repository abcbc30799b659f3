"""Calibrate and simulate local stochastic volatility models with particles."""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so that `gpu-lsv --help` does not wait for NumPy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
