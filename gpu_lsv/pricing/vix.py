"""VIX as a function of a path's state: 100 × the root of the next 30 days' expected variance.

The expectation has no closed form under a leverage, so it is a regression. States are drawn up to
the date, and each goes on through the 30 days along an antithetic pair of paths, whose mean
variance is the target. ln VIX² is then fitted so that the target over VIX² has the mean 1 along
every term, which keeps it positive and weighs calm and wild states alike.

The function is made of sums, products, maxima and one logarithm for each input. So it runs on any
`xp`, and a payoff's program holds it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.layout import MIRROR, factor_rows
from gpu_lsv.blas import one_blas_thread
from gpu_lsv.dates.years import SAME_TIME
from gpu_lsv.dynamics.factor import BuiltinFactor
from gpu_lsv.engine.collectors import AfterEachStep
from gpu_lsv.engine.noise import Noise, Stream
from gpu_lsv.engine.particles import Particles
from gpu_lsv.engine.select import host_backend
from gpu_lsv.errors import InputError
from gpu_lsv.model.dynamics import Dynamics, JointDynamics, frozen_system
from gpu_lsv.payoffs.underlying import VIX_WINDOW
from gpu_lsv.pricing.options import seeds_of

STATES = 1 << 17
"""In a regression that stands alone."""
_PRICING_STATES = 1 << 15  # in each of a price's many; half as many bias a future by up to 0.02
_KNOTS = 16
_OUTLIERS = 6  # states at each end, beyond which an input is held: no term may rest on fewer
_BENDS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)  # quantiles of x, between which L shapes VIX freely
_SHIFT = 0.1  # of its median, added to a positive input so that its logarithm stays tame at 0
_FEW_MODES = 4  # more are those of a lift of rough noise, which act through one sum
_RIDGE = 1e-7  # far below the noise; it only settles terms that repeat others
_ITERATIONS = 3
# A path that crashes into a far wing realises hundreds of times its VIX². What exceeds this times
# √states raises the function's level, but does not bend it.
_MOST_RATIO = 1 / 16


class Scale(NamedTuple):
    """Takes an input to about a standard normal: through ln(input + shift), if there is a shift."""

    low: float
    high: float
    shift: float | None
    center: float
    inverse_width: float

    @classmethod
    def of(cls, values: Floats) -> Scale:
        """The scale of a sample. An input that does not vary becomes 0."""
        tail = _OUTLIERS / values.size
        low, median, high = np.quantile(values, [tail, 0.5, 1 - tail]).tolist()
        shift = _SHIFT * (median + float(values.mean())) / 2 if low >= 0 and high > 0 else None
        plain = cls(low, high, shift, 0.0, 1.0)(np, values)
        width = float(plain.std())
        return cls(low, high, shift, float(plain.mean()), 1 / width if width > 1e-6 else 0.0)

    def __call__(self, xp: ModuleType, values: Array) -> Array:
        held = xp.minimum(xp.maximum(values, self.low), self.high)
        plain = held if self.shift is None else xp.log(held + self.shift)
        return (plain - self.center) * self.inverse_width


@dataclass(frozen=True, kw_only=True, eq=False)
class VixFunction:
    """VIX on one date, from the inputs x, ξ² and the factor's modes."""

    scales: list[Scale]
    bends: list[float]
    first: list[float]
    """The coefficients of a first estimate of ln VIX², which is an input of the second."""
    first_scale: Scale
    second: list[float]

    @property
    def modes(self) -> int:
        """How many of the inputs follow x and ξ²."""
        return len(self.scales) - 2

    def __call__(self, xp: ModuleType, inputs: Sequence[Array]) -> Array:
        scaled = [scale(xp, one) for scale, one in zip(self.scales, inputs, strict=True)]
        terms = list(_first_terms(xp, scaled, self.bends))
        terms += _second_terms(scaled, self.first_scale(xp, _combined(self.first, terms)))
        return 100 * xp.exp(0.5 * _combined(self.second, terms))


def _combined(coefficients: Sequence[float], terms: Sequence[Array]) -> Array:
    return sum(term * weight for weight, term in zip(coefficients, terms, strict=True))


def _first_terms(xp: ModuleType, scaled: Sequence[Array], bends: list[float]) -> Iterator[Array]:
    x, level, *modes = scaled
    yield from (1.0, x, level, level * level, level * level * level, x * level, *modes)
    yield from (xp.maximum(x - bend, 0.0) for bend in bends)
    if len(modes) <= _FEW_MODES:
        yield from (mode * mode for mode in modes)


def _second_terms(scaled: Sequence[Array], first: Array) -> Iterator[Array]:
    x, level, *modes = scaled
    squared = first * first
    yield from (squared, squared * first, squared * squared)
    yield from (first * level, squared * level, first * level * level)
    yield from (first * x, squared * x, first * x * x, level * x * x)
    if len(modes) <= _FEW_MODES:
        yield from (first * mode for mode in modes)


def regress(inputs: Floats, variance: Floats) -> tuple[VixFunction, Floats]:
    """The function, and its values at `inputs`, whose paths went on to realise this `variance`."""
    scales = [Scale.of(one) for one in inputs]
    scaled = [scale(np, one) for scale, one in zip(scales, inputs, strict=True)]
    bends = np.quantile(scaled[0], _BENDS).tolist()
    terms = np.array(np.broadcast_arrays(*_first_terms(np, scaled, bends)))
    logarithm = np.log(variance + 1e-3 * variance.mean())
    first = _solve(terms, terms @ logarithm)
    first_scale = Scale.of(estimate := first @ terms)
    terms = np.vstack([terms, list(_second_terms(scaled, first_scale(np, estimate)))])
    second = _solve(terms, terms @ logarithm)
    for _ in range(_ITERATIONS):
        # Newton's step. The mean of the observed and the expected curvature bounds it.
        ratio = np.minimum(variance * np.exp(-(second @ terms)), _MOST_RATIO * variance.size**0.5)
        second += _solve(terms * np.sqrt((ratio + 1) / 2), terms @ (ratio - 1))
    # For any v, E VIX ≤ √(E v · E[variance / v]), with a gap of second order in v's error. At this
    # level the future is that bound.
    vol = np.exp(second @ terms / 2)
    second[0] += np.log(np.mean(variance / vol) / vol.mean())
    function = VixFunction(
        scales=scales,
        bends=bends,
        first=first.tolist(),
        first_scale=first_scale,
        second=second.tolist(),
    )
    return function, 100 * np.exp(0.5 * second @ terms)


def _solve(terms: Floats, sums: Floats) -> Floats:
    """The least-squares coefficients, from the `sums` of each term times a target."""
    return np.linalg.solve(terms @ terms.T + _RIDGE * terms.shape[1] * np.eye(len(terms)), sums)


class VixPaths:
    """`states` paths of one asset on the grid `times`, which stop at VIX's dates and look ahead.

    They run on the host, and alike on every rank. `dates` are indices that Sobol points favour.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        times: Floats,
        *,
        states: int = STATES,
        seed: int = 0,
        dates: Sequence[int] = (),
        backend: Backend | None = None,
    ) -> None:
        if not isinstance(dynamics.factor, BuiltinFactor):
            raise InputError(
                "VIX is a function of the factor's state, and that of a user's factor is its own; "
                "calibrate with a built-in factor."
            )
        self._backend = backend = backend or host_backend("cpu", threads=1)
        self._dynamics, self._times, self._count = dynamics, times, -(-states // MIRROR) * MIRROR
        noise = Noise(
            seed=seed, stream=Stream.PRICING, knots=_KNOTS, dates=dates, from_the_start=True
        )
        self._system, self._rule = frozen_system(dynamics, times, backend, noise)
        self._onward, self._onward_rule = frozen_system(
            dynamics, times, backend, Noise(seed=seed, stream=Stream.CHECK), keeps_last_step=True
        )
        self._particles, self._index = Particles(self._system, 0, self._count), 0
        self._functions: dict[int, VixFunction] = {}

    def function(self, index: int) -> VixFunction:
        """VIX at the time with this index."""
        if index not in self._functions:
            self.sample(index)
        return self._functions[index]

    def sample(self, index: int) -> Floats:
        """VIX on each of these paths, at the time with this index."""
        state = self.state_at(index)
        with one_blas_thread():
            fitted = regress(self.inputs(state, index), self.variance_ahead(state, index))
        self._functions[index], values = fitted
        return values

    def state_at(self, index: int) -> Floats:
        """The rows of the spot and the factor. It is quickest to ask for times in their order."""
        if index < self._index:
            self._particles, self._index = Particles(self._system, 0, self._count), 0
        self._backend.run(self._particles, self._rule, [], range(self._index, index))
        self._index = index
        return self._particles.state[
            : factor_rows(self._system.assets[0]).stop, : self._count
        ].copy()

    def inputs(self, state: Floats, index: int) -> Floats:
        """What a `VixFunction` takes: the state, with ξ² in its own unit."""
        inputs = state.astype(float)
        inputs[1] *= self._system.factors[0].unit[index]
        return inputs

    def variance_ahead(self, state: Floats, index: int) -> Floats:
        """The spot's variance per year over the window, as the mean of an antithetic pair.

        The number of states is a multiple of half a tile. Each gets noise of its own.
        """
        times, curves, rows = self._times, self._dynamics.curves, len(state)
        end = float(times[index]) + VIX_WINDOW
        pairs = Particles(self._onward, 0, 2 * state.shape[1])
        tiles = np.repeat(state.reshape(rows, -1, 1, MIRROR), 2, axis=2)
        pairs.state[:rows, : pairs.count] = tiles.reshape(rows, -1)
        total, last = np.zeros(pairs.count), int(np.searchsorted(times, end - SAME_TIME))

        def add(step: int) -> None:
            t, later = times[step : step + 2].tolist()
            variance = pairs.step_variance() * ((min(later, end) - t) / (later - t))
            spot_map = curves.spot_map(later, before=True)
            if spot_map.floor:  # cash dividends' value does not move
                variance = variance * spot_map.share_at_risk(spot_map.spot(pairs.x())) ** 2
            total[:] += variance

        self._backend.run(pairs, self._onward_rule, [AfterEachStep(add)], range(index, last))
        return total.reshape(-1, 2, MIRROR).mean(axis=1).ravel() / VIX_WINDOW


def vix_functions(
    dynamics: JointDynamics, times: Floats, seed: int
) -> Callable[[int], VixFunction]:
    """VIX of a lone asset by the index of a time. No path is drawn until one is asked for.

    The states are independent of a pricing's paths of that `seed`, and common to all its models.
    """
    own = seeds_of(seed, 30, 1)[0]
    paths = cache(lambda: VixPaths(dynamics.assets[0], times, states=_PRICING_STATES, seed=own))
    return lambda index: paths().function(index)
