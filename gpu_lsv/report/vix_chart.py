"""The report's picture of VIX smiles."""

from __future__ import annotations

import numpy as np

from gpu_lsv.calibration.vix_check import VixCheck
from gpu_lsv.report.chart import Chart
from gpu_lsv.report.plots import smiles_chart


def vix_charts(vix: VixCheck | None) -> dict[str, Chart]:
    """By title. A strike that no path passes has no dot."""
    if vix is None:
        return {}
    return {"VIX smiles": smiles_chart(vix.quotes, None, np.ma.masked_equal(vix.model_vol, 0))}
