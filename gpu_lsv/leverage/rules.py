"""How particles get their leverage: frozen, estimated from bins, or the paper's Ψ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.backends.base import Part
from gpu_lsv.backends.layout import rows_of
from gpu_lsv.engine.cells import Cells, Frames
from gpu_lsv.engine.collectors import VarianceBins
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.system import System
from gpu_lsv.leverage.estimators.conditioning import FLOOR, Conditioning
from gpu_lsv.leverage.function import Leverage

# The fit moves little between steps, so one Newton step keeps up with it, once the distribution
# has formed.
_STARTING_STEPS, _STARTING_ITERATIONS = 8, 4
LEAST_SPOT_SHARE = 0.01
"""Of the market's local variance: what the spot keeps where the rates alone would exceed it."""


class FrozenLeverage(Part):
    """Each asset's own leverage. `origins` are its ln(F − D) at the middle of each step."""

    def __init__(
        self, system: System, leverages: Sequence[Leverage], origins: Sequence[Floats]
    ) -> None:
        backend, times = system.backend, system.times
        cells = sum(asset.cells for asset in system.assets)
        table = backend.xp.empty((times.size - 1, cells, 4), dtype=backend.real)
        self.frames = []
        parts = zip(system.assets, system.factors, leverages, origins, strict=True)
        for asset, plan, leverage, origin in parts:
            slices = leverage.slices_of(times)
            frames = Frames(center=leverage.center[slices] - origin, width=leverage.width[slices])
            self.frames.append(frames)
            constants = backend.constants(
                "tabulate",
                count=slices.size,
                cells=asset.cells,
                first_cell=asset.first_cell,
                cells_per_step=cells,
                nodes=Cells(asset.cells).host_nodes,
                slices=slices,
                leverage=leverage.values,
                local_vol=leverage.local_vol,
                tabulations=rows_of(
                    "Tabulation",
                    step_length=np.diff(times),
                    width=frames.width,
                    scale=np.sqrt(plan.step_unit),
                ),
            )
            backend.bind("tabulate", table=table, **constants)()
        self.arguments = {"table": table} | backend.constants(
            "step", cells_per_step=cells, frames=np.stack([f.rows() for f in self.frames], axis=1)
        )


class EstimatedLeverage(Part):
    """L = scale · σ / √E[ξ²|x], from the bins of the step before, with ξ² over the bins' unit.

    `local_vol` is σ at the nodes of each step's frame. The estimate is carried `ahead` by so many
    lengths of the last step. With `second_order` the table has L's derivatives too.
    """

    def __init__(
        self,
        particles: Particles,
        conditioning: Conditioning,
        bins: VarianceBins,
        frames: Frames,
        local_vol: Any,
        *,
        scale: Floats | float,
        ahead: Floats | float = 0.0,
        second_order: bool = False,
        estimates: bool = True,
    ) -> None:
        system, self._bins, self._conditioning = particles.system, bins, conditioning
        backend, xp, (steps, nodes) = system.backend, system.backend.xp, local_vol.shape
        self._particles, self._backend, step = particles, backend, np.arange(steps)
        iterations = np.where(step <= _STARTING_STEPS, _STARTING_ITERATIONS, 1)
        self._estimates = estimates
        self.carried = conditioning.start() | {
            "bins": bins.sums,
            "estimate": xp.ones(nodes),
            "last_estimate": xp.ones(nodes),
            "leverage": xp.zeros((steps, nodes)),
            "floored": conditioning.floored,
        }
        """The arrays that go on from one step to the next."""
        if system.rates:
            self.carried |= {"rates_term": xp.zeros((2, nodes)), "exceeded": xp.zeros(steps)}
        self._moments, table = xp.zeros((nodes - 1, 2)), backend.rows((nodes - 1, 4))
        self.stepwise = backend.ranks.size > 1 or not conditioning.in_kernel
        self.estimate = dict(
            local_vol=local_vol,
            moments=self._moments,
            ratios=xp.zeros(nodes),
            tail_sums=xp.zeros(nodes),
            table=table,
            **self.carried,
            **conditioning.arguments,
            **backend.constants(
                "estimate",
                cells=nodes - 1,
                sums_per_cell=bins.sums.shape[1],
                count_scale=bins.count_scale,
                weight_scale=bins.weight_scale,
                rate_scale=bins.rate_scale,
                floor=FLOOR,
                least_share=LEAST_SPOT_SHARE,
                estimations=rows_of(
                    "Estimation",
                    scale=scale,
                    ahead=ahead,
                    bin_center=np.roll(bins.frames.center, 1),
                    bin_width=np.roll(bins.frames.width, 1),
                    iterations=iterations * (step > 0) * estimates,
                ),
                tabulations=rows_of(
                    "Tabulation",
                    step_length=np.diff(system.times) * second_order,
                    width=frames.width,
                    scale=1,
                ),
            ),
        )
        self.arguments = {"table": table} | backend.constants("step", frames=frames.rows()[:, None])
        self.arguments |= conditioning.half_step_arguments(particles)

    def before_step(self, step: int) -> None:
        if step and self._estimates:
            if self._backend.ranks.size > 1:
                self._bins.sums[:] = self._backend.total(self._bins.sums)
            if not self._conditioning.in_kernel:
                self._conditioning.at_nodes(
                    step - 1, self._particles, self._bins, self._moments, self.carried["estimate"]
                )


class PointwiseLeverage(EstimatedLeverage):
    """The paper's rule: the table holds σ, and each particle divides by the root of its own Ψ."""

    def __init__(
        self,
        particles: Particles,
        conditioning: Conditioning,
        bins: VarianceBins,
        frames: Frames,
        local_vol: Any,
    ) -> None:
        super().__init__(particles, conditioning, bins, frames, local_vol, scale=1, estimates=False)
        self.stepwise = True
        start = particles.system.factors[0].start  # Ψ₀ = E[ξ₀²]
        self.arguments["psi"] = self._backend.rows(particles.state.shape[1], start)

    def before_step(self, step: int) -> None:
        if step:
            psi = self._conditioning.at_particles(step - 1, self._particles)
            self.arguments["psi"][: self._particles.count] = psi
