"""What the scheme needs of a volatility factor ξ, built in or written by a user."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from gpu_lsv.arrays import Array, Floats
from gpu_lsv.backends.layout import rows_of
from gpu_lsv.backends.numpy.step import Increments
from gpu_lsv.dynamics.by_expiry import Parameter, in_steps, require_parameter
from gpu_lsv.dynamics.component import Component
from gpu_lsv.errors import InputError, require_number


@runtime_checkable
class UserFactor(Protocol):
    """A volatility factor written as array code. `xp` is NumPy, or CuPy on a device.

    `rho` is the correlation of the factor's driver B with the spot's Brownian motion. The state
    is whatever the methods agree on. ξ₀ is the same for all particles.

    A path-dependent factor sets `takes_returns = True`. Its `advance` then gets one more argument:
    the spot's return over the step, net of the carry.
    """

    @property
    def rho(self) -> float:
        """From −1 to 1."""

    def start(self, xp: Any, count: int) -> Any:
        """The state of `count` particles at t = 0, made with the array module `xp`."""

    def advance(self, xp: Any, state: Any, t: float, h: float, db: Array, extra: Array) -> Any:
        """The state at the end of a step.

        Args:
            xp: The array module.
            state: That at the start of the step.
            t: The start, in years.
            h: The step's length, in years.
            db: B's increment for each particle, with the variance h.
            extra: An independent increment with the same variance.
        """

    def variance(self, xp: Any, state: Any, t: float) -> Array:
        """ξ² of each particle, from its `state` at `t` years, as an array of the module `xp`."""


class Swing(NamedTuple):
    """How far ξ moves within each step. With I = ∫ξ² dt, all is in the unit of the state.

    The defaults are those of a factor that is held through the step.
    """

    relative_move: Floats | float = 0.0
    """One deviation of the driver moves ξ √h by this times √I, plus `absolute_move`."""
    absolute_move: Floats | float = 0.0
    clustering: Floats | float = 1.0
    """E[I²] / E[I]² given the past, where that is the same for all particles."""
    cubic_weight: float = 0.0
    """1 if the spot's step takes its term in M³. A lognormal ξ gives that too heavy a tail."""


def log_vol_move(swing: Any, integrated: Floats) -> Floats:
    """The change in ln ξ for one deviation of the driver, over a step with this ∫ξ² dt.

    A factor that moves by its own size within a step is past first order, so this levels off.
    """
    level = np.sqrt(integrated + swing.absolute_move**2 + 1e-30)
    return swing.relative_move + swing.absolute_move / level


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan(Component):
    """A factor on one time grid. The state holds ξ² in a unit that keeps it near 1.

    `update(coefficients, rows, mode_coefficients, normal, second_normal)` gives `Increments`.
    """

    rows: tuple[str, ...] = ("variance",)
    channels: tuple[str, ...] = ("factor",)
    """A "second" normal may follow that of the factor's driver."""
    rho: Floats | float
    """Of the driver with the spot: one for all steps, or one for each."""
    start: float
    """The state's ξ² at t = 0."""
    mode_starts: tuple[float, ...] = ()
    """The rows after it at t = 0, unless they are 0."""
    feedback: Callable[..., Any] | None = None
    """Of a factor that the spot's returns drive: the rest of its step in NumPy."""
    swing: Swing = Swing()  # noqa: RUF009 (a tuple cannot change)
    unit: Floats
    """The unit at each time."""
    step_unit: Floats
    """The unit's average over each step."""
    mean: Floats | None = None
    """The mean of the state's ξ² at each time, where it is known."""
    step_mean: Floats | None = None
    """That mean's average over each step."""
    driven_share: Floats | float = 1.0
    """The share of Var ∫ξ dB that the kernel ties to the factor's normals, in each step."""
    code: UserFactor | None = None
    """The array code of an external factor."""
    code_rows: int = 0
    """An allowance for the arrays that this code holds, in float64 rows."""
    covariance_error: float | None = None
    """For a lift of rough noise: the largest error of its covariances, over Var Wᴴ at the end."""

    @property
    def strongest_rho(self) -> float:
        """The correlation with the spot that is largest in size."""
        return float(np.ravel(self.rho)[np.abs(self.rho).argmax()])


class BuiltinFactor(ABC):
    """A factor that the kernels advance."""

    @property
    def breakpoints(self) -> Floats:
        """The times at which the level of ξ or a parameter jumps."""
        return np.empty(0)

    @abstractmethod
    def plan(self, times: Floats, mixing: Floats, *, first_order: bool) -> Plan:
        """The factor on a grid, with its volatility of volatility times each step's `mixing`.

        With `first_order`, the spot sees ξ frozen at the start of each step, as in the paper.
        """


Factor = BuiltinFactor | UserFactor


def takes_returns(code: object) -> bool:
    """Whether a user's factor asks for the spot's returns."""
    return bool(getattr(code, "takes_returns", False))


def require_correlation(name: str, value: float) -> float:
    """Return `value` if it lies in [−1, 1]."""
    return require_number(name, value, at_least=-1, at_most=1)


def plan_factor(
    factor: Factor, times: Floats, mixing: Parameter = 1.0, *, first_order: bool = False
) -> Plan:
    """The plan of any factor."""
    by_step = in_steps(require_parameter("mixing", mixing, at_least=0, at_most=1), times)
    if isinstance(factor, BuiltinFactor):
        return factor.plan(times, by_step, first_order=first_order)
    if not isinstance(factor, UserFactor):
        raise InputError(
            f"factor is {factor!r}; give a built-in factor such as Heston(...), or an object "
            "with rho, start, advance and variance."
        )
    if (by_step != 1).any():
        raise InputError(
            f"mixing is {mixing:g}, but a user's factor has no volatility of volatility that "
            "gpu-lsv could scale; leave mixing at 1 and scale it inside the factor."
        )
    return external_plan(factor, times)


def external_plan(code: UserFactor, times: Floats, rows: int = 8) -> Plan:
    """The plan of array code, whose unit is ξ₀². The code itself is first run by the engine."""
    return Plan(
        struct="ArrayCode",
        coefficients=rows_of("ArrayCode", h=np.diff(times)),
        update=_read_array_code,
        rows=("variance", "xi in the step", "the driver's increment"),
        channels=("factor", "second"),
        rho=require_correlation("rho", code.rho),
        start=1.0,
        unit=np.ones(times.size),
        step_unit=np.ones(times.size - 1),
        code=code,
        code_rows=rows,
    )


def _read_array_code(c: Any, rows: Floats, *_: Any) -> Increments:
    _, xi, increment = rows
    return Increments(expected=xi**2 * c.h, integrated=xi**2 * c.h, driven=xi * increment)
