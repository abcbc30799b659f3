"""QuantLib on the flat case: its two calibrators as peers, and its PDE engine as the judge."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql
from reference_cases import FLAT_HESTON, FLAT_RATE, FLAT_SPOT, FLAT_VOL, FLAT_YIELD, flat_quotes

from gpu_lsv.arrays import Floats
from gpu_lsv.market.black import implied_total_vol

# In a year of 360 days, the expiries are whole days.
DAY_COUNT = ql.Actual360()
FINE_GRID = (300, 401, 101)
"""Time steps a year, spot nodes and variance nodes."""


def _today() -> Any:
    return ql.Settings.instance().evaluationDate


def _heston() -> Any:
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(_today(), r, DAY_COUNT))
        for r in (FLAT_RATE, FLAT_YIELD)
    )
    h, spot = FLAT_HESTON, ql.QuoteHandle(ql.SimpleQuote(FLAT_SPOT))
    process = ql.HestonProcess(rate, dividend, spot, h.v0, h.kappa, h.theta, h.vol_of_vol, h.rho)
    return ql.HestonModel(process)


def _timed(calibrator: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return calibrator.leverageFunction(), time.perf_counter() - began


def particle_calibration(paths: int = 40_000, steps: int = 91, bins: int = 400) -> Any:
    """The leverage of HestonSLVMCModel over one year, and the seconds that it took."""
    noise = ql.SobolBrownianGeneratorFactory(
        ql.SobolBrownianGenerator.Diagonal, 1234, ql.SobolRsg.JoeKuoD7
    )
    local_vol = ql.LocalConstantVol(_today(), FLAT_VOL, DAY_COUNT)
    return _timed(
        ql.HestonSLVMCModel(local_vol, _heston(), noise, _today() + 360, steps, bins, paths)
    )


def pde_calibration(spots: int, variances: int, steps: int) -> Any:
    """The leverage of HestonSLVFDMModel over one year, and the seconds that it took."""
    grid = (spots, variances, 10 * steps, steps, 5.0, 0, 2)
    tolerances = (0.1, 1e-4, 10_000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5)
    methods = (
        ql.FdmHestonGreensFct.Gaussian,
        ql.FdmSquareRootFwdOp.Log,
        ql.FdmSchemeDesc.ModifiedCraigSneyd(),
    )
    settings = ql.HestonSLVFokkerPlanckFdmParams(*grid, *tolerances, *methods)
    local_vol = ql.LocalConstantVol(_today(), FLAT_VOL, DAY_COUNT)
    return _timed(ql.HestonSLVFDMModel(local_vol, _heston(), _today() + 360, settings))


def read_leverage(path: Path) -> Any:
    """leverage.csv as a QuantLib surface, by the file's documented meaning alone."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    starts = np.unique(rows[:, 0])
    slices = rows.reshape(starts.size, -1, 3).repeat(2, axis=0)
    # QuantLib interpolates in time, so a slice that holds is given at both ends of its span.
    times = np.column_stack([starts + 1e-9, np.append(starts[1:], 1.0)]).ravel()
    values = ql.Matrix(slices[..., 2].T.tolist())
    surface = ql.FixedLocalVolSurface(
        _today(), times.tolist(), slices[..., 1].tolist(), values, DAY_COUNT
    )
    surface.enableExtrapolation()
    return surface


def errors_bp(leverage: Any, grid: tuple[int, int, int] = FINE_GRID) -> Floats:
    """The error in implied vol of each flat quote, repriced by FdHestonVanillaEngine."""
    quotes, model, prices = flat_quotes(), _heston(), []
    for expiry, strike, k in zip(quotes.expiry, quotes.strike, quotes.log_moneyness, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if k < 0 else ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(_today() + round(360 * expiry)))
        steps, scheme = round(grid[0] * expiry**0.5), ql.FdmSchemeDesc.ModifiedCraigSneyd()
        option.setPricingEngine(
            ql.FdHestonVanillaEngine(model, steps, grid[1], grid[2], 0, scheme, leverage)
        )
        prices.append(option.NPV())
    forward_value = quotes.forward * quotes.curves.discount(quotes.expiry)
    total_vol = implied_total_vol(quotes.log_moneyness, np.array(prices) / forward_value)
    return 1e4 * (total_vol / np.sqrt(quotes.expiry) - FLAT_VOL)
