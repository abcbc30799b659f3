"""Builds a manylinux wheel for this machine's architecture, with no container.

Zig's Clang links against the symbols of an old glibc, and puts the C++ library inside the kernels.
auditwheel then confirms that they need nothing newer, and gives the wheel its tag.
"""

from __future__ import annotations

import argparse
import os
import platform
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
GLIBC = "2.17"  # manylinux2014, which is older than any system that NumPy's own wheels run on


def build_wheel(source: Path, out: Path) -> None:
    """Build the sdist of `source`, and from it a wheel in the folder `out`."""
    if sys.platform != "linux":
        raise SystemExit("A manylinux wheel is built on Linux; here, use pip wheel.")
    machine = platform.machine()
    compiler = shlex.join([sys.executable, "-m", "ziglang", "c++"])
    compiler += f" -target {machine}-linux-gnu.{GLIBC}"
    # Flags from the environment, such as -march=native, would tie the wheel to this machine.
    environment = {name: value for name, value in os.environ.items() if not name.endswith("FLAGS")}
    environment |= dict.fromkeys(("CC", "CXX"), compiler)
    environment |= dict.fromkeys(("LDSHARED", "LDCXXSHARED"), f"{compiler} -shared -s")
    environment["GPU_LSV_PORTABLE_WHEEL"] = "1"
    # auditwheel looks for patchelf, which pip puts beside Python.
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(*arguments: object) -> None:
        subprocess.run([sys.executable, "-m", *map(str, arguments)], env=environment, check=True)

    with tempfile.TemporaryDirectory() as untagged:
        run("build", "--no-isolation", "--outdir", untagged, source)
        (wheel,) = Path(untagged).glob("*.whl")
        tag = f"manylinux_{GLIBC.replace('.', '_')}_{machine}"
        run("auditwheel", "repair", "--plat", tag, "--only-plat", "--wheel-dir", out, wheel)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", nargs="?", type=Path, default=ROOT / "dist")
    parser.add_argument("--requirements", action="store_true", help="only list the tools needed")
    args = parser.parse_args()
    if args.requirements:
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        print(*project["optional-dependencies"]["wheel"], sep="\n")
    else:
        build_wheel(ROOT, args.out)


if __name__ == "__main__":
    main()
