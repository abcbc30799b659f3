"""The calibration benchmark: python bench/run.py [SECTION ...]

With no section it runs them all, in about 45 minutes on two cores. Tables and plots go to
bench/out/. GPU_LSV_MARKET_DATA names the folder of the real quotes that `tables` needs.
"""

import argparse

import accuracy
import speed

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(SECTIONS)}")
    for name in names:
        print(f"## {name}\n\n{SECTIONS[name].__doc__}\n")
        SECTIONS[name]()


if __name__ == "__main__":
    main()
