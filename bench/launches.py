"""What a calibration's steps cost the host of a GPU: python bench/launches.py

It runs on the tests' stand-in for CuPy, which converts and checks every argument at each launch as
CuPy does. The emulated device is switched off, so the time is the host's alone. It leaves out the
driver's own few microseconds for each call. Needs Linux and g++.
"""

from __future__ import annotations

import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from output import publish
from reference_cases import TABLE_HESTON

import gpu_lsv as lsv
from gpu_lsv.backends.cuda import backend as cuda
from gpu_lsv.calibration.particle_pass import Calibration, advance_together
from gpu_lsv.dynamics.hull_white import Rates
from gpu_lsv.engine.select import select_backend

STEPS = 300


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from emulation import emulator, stand_in

    surface, times, rows = lsv.builtin_surface(), np.linspace(0, 3, STEPS + 1), []
    settings = lsv.calibrate(surface, TABLE_HESTON, horizon=0.1, particles=256).settings
    with (
        patch.dict(sys.modules, cupy=stand_in),
        patch.object(cuda, "driver_version", lambda: 13000),
    ):
        arguments = surface, TABLE_HESTON, times, select_backend("cuda"), settings
        for assets in (1, 5):
            seconds = []
            for _ in range(5):
                ready = [Calibration(*arguments, mixing=1.0, rates=Rates()) for _ in range(assets)]
                advance_together(ready, [0] * assets)  # takes the memory
                stand_in.ledger.clear()
                with patch.object(emulator, "launch", lambda *_: None):
                    began = time.process_time()
                    advance_together(ready)
                    seconds.append(time.process_time() - began)
            counts = (stand_in.ledger[kind] for kind in ("launches", "graph launches"))
            rows.append([assets, STEPS, *counts, f"{1e6 * np.median(seconds) / STEPS:.1f}"])
    publish("launches", ["assets", "steps", "kernels", "graphs", "host µs a step"], rows)


if __name__ == "__main__":
    main()
