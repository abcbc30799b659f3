"""The self-test's reverse sweep, over a made-up tape of two steps with rates and a barrier.

The tape repeats five paths. None is near the edge of a cell, or equally near the barrier in both
steps, so no device's rounding can move a sum to another bin or step.
"""

from __future__ import annotations

import numpy as np

from gpu_lsv.backends.base import Backend
from gpu_lsv.backends.known_answers import spaced, upload
from gpu_lsv.backends.layout import NONE, TILE, Event, constant, rows_of
from gpu_lsv.backends.numpy.adjoint import CELLS, HATS
from gpu_lsv.engine.cells import Frames
from gpu_lsv.engine.selftest_steps import Outputs, every_operation

_COUNT, _STEPS = 3 * TILE, 2
_X = np.array([[0.01] * 5, [-0.23, -0.09, 0.06, 0.15, 0.33], [-0.12, -0.31, 0.23, 0.41, 0.13]])
_PER_TIME = ("x_row", "variance_row", "bridge_start_row", "domestic_row", "foreign_row")
# The rows that follow those of the times.
_TAPED = len(_X) * len(_PER_TIME)
_BY_X, _BY_VARIANCE, _BY_START, _BY_GAP, _GAP, _CLOSEST = range(_TAPED, _TAPED + 6)


def sweep_outputs(backend: Backend) -> Outputs:
    """The gaps, the sweep and the responses, and a program that runs on the tape."""
    tape, events = upload(backend, _tape()), backend.xp.zeros(len(Event), dtype=np.int64)
    level = spaced(_STEPS * CELLS, -1, 1).reshape(_STEPS, CELLS)
    lines = np.stack([level, level / 8, level**2, np.indices(level.shape)[1]], axis=-1)
    fixed = backend.constants(
        "sweep",
        steps=_STEPS,
        rows_per_time=len(_PER_TIME),
        **{name: row for row, name in enumerate(_PER_TIME)},
        seeds=rows_of(
            "Seeds",
            by_x=[NONE, _BY_X],
            by_variance=[_BY_VARIANCE, NONE],
            by_bridge_start=_BY_START,
            block=0,
            ends_block=[0, 1],
        ),
        frames=Frames(center=np.zeros(_STEPS), width=np.full(_STEPS, 0.3)).rows(),
        slopes=lines,
        hedge=lines[1:],
        quantos=rows_of("Quanto", decay=[0.9, 0.8], duration=0.5, load=0.3, integral_load=0.2),
        leg_count=1,
        legs=rows_of("Leg", side=[1, 1], before=-0.5, after=-0.45, per_stock=1.6)[:, None],
        leg_rows=rows_of(
            "LegRows",
            gap=[NONE, _GAP],
            closest_step=[NONE, _CLOSEST],
            seed=[NONE, _BY_GAP],
            first_draw=[7, constant("DRAWS") - TILE],
        )[:, None],
        draws=spaced(constant("DRAWS") + TILE, 0.9, 1.1),
    )
    fixed |= {"tape": tape, "count": _COUNT, "stride": _COUNT, "first": 2**32, "events": events}

    backend.bind("sweep", adjoint=backend.rows((5, _COUNT), 9.0), **fixed)()
    yield "sweep: gaps", tape[_GAP]
    yield "sweep: closest steps", tape[_CLOSEST]

    bins, rows = backend.xp.zeros((_STEPS, CELLS, 4), dtype=np.int64), backend.rows((6, _COUNT))
    backend.bind("sweep", bins=bins, scale=1e6, hedge_seeds=rows[:1], adjoint=rows[1:], **fixed)()
    yield from ((f"sweep: bins' sum {k}", bins[..., k]) for k in range(4))
    yield from ((f"sweep: adjoints' row {k}", rows[k]) for k in range(4))

    responses = backend.rows((1, HATS + 1, _COUNT))
    backend.bind("sweep", responses=responses, **fixed)()
    yield "sweep: responses by the hats", responses[0, :HATS]
    yield "sweep: responses by the start", responses[0, HATS]

    program = every_operation(backend, _COUNT, steps=1).arguments
    backend.bind("program", state=tape[len(_PER_TIME) :], count=_COUNT, stride=_COUNT, **program)()
    yield "sweep: program", program["registers"]


def _tape() -> np.ndarray:
    x = np.array([np.resize(row, _COUNT) for row in _X])
    small = spaced(3 * x.size, 0.002, 0.004).reshape(3, *x.shape)
    of_times = np.stack([x, small[0], np.roll(x, 1, axis=0) + small[0], small[1], -small[2]], 1)
    return np.vstack([*of_times, spaced(6 * _COUNT, 0.5, 2, 3).reshape(6, _COUNT)])
