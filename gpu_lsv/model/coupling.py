"""Hands a basket's quanto drifts and local correlation to the kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats, middles_of
from gpu_lsv.backends.layout import NONE, enumeration, named, rows_of
from gpu_lsv.dynamics.factor import Plan
from gpu_lsv.engine.cells import Frames
from gpu_lsv.engine.system import System
from gpu_lsv.leverage.rules import FrozenLeverage
from gpu_lsv.market.curves import Curves
from gpu_lsv.model.currencies import Currencies
from gpu_lsv.model.local_correlation import CELLS, NODES, LocalCorrelation, common_noise

Recording = enumeration("Recording")


class CoupledLeverage(FrozenLeverage):
    """Each asset's frozen leverage, and what makes one's noise depend on the others' state."""

    lambda_row = NONE
    """The row of the state that holds the last step's λ, under a local correlation."""
    index_frames: Frames
    """Of λ's table in each step, in the index's x."""

    def couple(
        self,
        system: System,
        curves: Sequence[Curves],
        correlation: Floats,
        currencies: Currencies | None,
        local: LocalCorrelation | None,
    ) -> None:
        """Add the drifts and the table of λ, if there are any."""
        self._system = system
        fields = _quanto_fields(correlation, currencies, local) if currencies else {}
        if local is not None:
            self.lambda_row = system.add_rows(1)
            fields |= self._local_fields(curves, correlation, local)
        if fields:
            forecasts = [_forecast(plan, system.times) for plan in system.factors]
            self.arguments |= system.backend.constants(
                "step", forecasts=np.stack(forecasts, 1), spot_correlation=correlation, **fields
            )

    def recording(self, kind: int, units: Floats | float) -> dict[str, Any]:
        """The fields that make a run record the index, with these fixed-point `units` in each step.

        Call it before any particles start, since it adds rows to the state.
        """
        layout, steps, system = self._layout.copy(), self._steps.copy(), self._system
        first_row = system.add_rows(2 * (len(system.assets) + 1))
        own = vars(named("IndexLayout", layout)) | {"recording": kind, "recording_row": first_row}
        layout[: len(own)] = rows_of("IndexLayout", **own)
        named("IndexStep", steps).units[:-1] = units
        return system.backend.constants("step", index=layout, index_steps=steps, records_index=1)

    def _local_fields(
        self, curves: Sequence[Curves], correlation: Floats, local: LocalCorrelation
    ) -> dict[str, Any]:
        times, index = self._system.times, local.index
        middles, common = middles_of(times), common_noise(correlation, index.members)
        # The last row stands for the horizon, where the check looks at the index once more.
        starts = index.shares(curves, times)
        before, frames = local.frames(times[:-1]), local.frames(middles)
        self.index_frames = frames

        # A step reads λ where it begins, and so misses the skew that λ makes within it. Of paths
        # that pass a level at the middle of the step, the mean start lies nearer the center by the
        # ratio of the variances. Reading λ further out by that ratio gives the skew back.
        stretch = np.append(0, (frames.width[1:] / before.width[1:]) ** 2)[:, None]
        x = frames.center[:, None] + stretch * (frames.positions(NODES) - before.center[:, None])
        values = local.read(middles[:, None], x, common.lowest_lambda)
        slope = np.diff(values) / np.diff(NODES)
        table = np.stack([values[:, :-1] - slope * NODES[:-1], slope, 0 * slope, 0 * slope], -1)

        layout = rows_of(
            "IndexLayout",
            is_cross=index.is_cross,
            cells=CELLS,
            lambda_row=self.lambda_row,
            recording=Recording.NOTHING,
            recording_row=NONE,
        )
        self._layout = np.append(layout, np.isin(range(len(curves)), index.members))
        steps = rows_of(
            "IndexStep",
            center=np.append(frames.center, 0),
            inverse_width=np.append(1 / frames.width, 0),
            offset=starts.offset,
            offset_change=np.append(np.diff(starts.offset), 0),
            common_precision=1 / common.variance,
            units=0,
        )
        members = rows_of(
            "Member",
            weight=starts.weights,
            weight_change=np.diff(starts.weights, axis=0, append=starts.weights[-1:]),
            common_share=common.shares,
        )
        self._steps = np.hstack([steps, members.reshape(times.size, -1)])
        return {"index": self._layout, "index_steps": self._steps, "correlation_table": table}


def _forecast(plan: Plan, times: Floats) -> Floats:
    """Heston's V may be 0 where its integral is not. Other factors scale with their ξ²."""
    h, rho = np.diff(times), np.broadcast_to(plan.rho, times.size - 1)
    slope, constant = h, np.zeros(h.size)
    if plan.struct == "Heston":
        own = named("Heston", plan.coefficients)
        slope, constant = own.integral_slope, own.integral_constant
    elif plan.struct == "Steady":
        slope = named("Steady", plan.coefficients).integral
    elif plan.code is not None:
        # Array code moves first, so its ξ² already knows the step's noise, and would bias a hedge.
        slope, constant = np.zeros(h.size), h
    elif plan.mean is not None and plan.step_mean is not None:
        slope = h * plan.step_mean / plan.mean[:-1]
    rho_bar = np.sqrt(np.maximum(1 - rho**2, 0))
    return rows_of("Forecast", slope=slope, constant=constant, rho=rho, rho_bar=rho_bar)


def _quanto_fields(
    correlation: Floats, currencies: Currencies, local: LocalCorrelation | None
) -> dict[str, Any]:
    drifts = sorted(
        (pair, asset, power)
        for asset in range(len(correlation))
        for pair, power in currencies.conversion(asset)
    )
    if not drifts:
        return {}
    pairs, assets, powers = np.array(drifts).T
    constant, with_common = correlation[assets, pairs], np.zeros(len(drifts))
    is_member = np.zeros(len(correlation), bool)
    if local is not None:
        is_member[list(local.index.members)] = True
        shares = common_noise(correlation, local.index.members).shares
        with_common = (correlation @ shares)[np.where(is_member[assets], pairs, assets)]
    # Two members blend towards 1. Between a member and another, each of the member's two parts
    # keeps its correlation with the other.
    both, one = is_member[assets] & is_member[pairs], is_member[assets] ^ is_member[pairs]
    loadings = rows_of(
        "QuantoLoading",
        constant=constant * ~one,
        per_lambda=(1 - constant) * both,
        per_own=(constant - with_common) * one,
        per_common=with_common * one,
    )
    return {
        "drift_count": len(drifts),
        "drifts": rows_of("QuantoDrift", asset=assets, pair=pairs),
        "drift_loadings": powers[:, None] * loadings,
    }
