"""The calibration benchmark: python bench/run.py [SECTION ...]

With no section it runs them all, in about 45 minutes on two cores. Tables and plots go to
bench/out/. GPU_LSV_MARKET_DATA names the folder of the real quotes that `tables` needs.
"""

import accuracy
import speed
from output import run_sections

SECTIONS = {
    "frontier": accuracy.frontier,
    "steps": speed.particle_steps,
    "scale": speed.scale,
    "ranks": speed.ranks,
    "startup": speed.startup,
    "estimators": accuracy.estimators,
    "flat": accuracy.flat,
    "adi": accuracy.adi,
    "defaults": accuracy.defaults,
    "builtin": accuracy.builtin,
    "tables": accuracy.tables,
}

if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
