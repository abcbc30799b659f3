"""Test the package with the lowest version of each dependency that pyproject.toml allows.

    python tools/lowest_versions.py [FOLDER]

It makes an environment in FOLDER (.venv-lowest) and runs, on the kernels already built in the
source tree, the tests that reach each library.
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXTRAS = ("mpi", "parquet", "quantlib")
"""Those that a user runs with. CuPy and PyKeOps are pinned, so the other tests see their lowest."""
TOOLS = ("pytest", "hypothesis", "mpich", "mpmath", "pandas")
TESTS = (
    "tests/dates",
    "tests/market/test_black.py",
    "tests/market/test_blas.py",
    "tests/market/surfaces/test_surfaces.py",
    "tests/readers/test_read_formats.py",
    "tests/readers/test_read_fx.py",
    "tests/readers/test_read_inputs.py",
    "tests/readers/test_read_spellings.py",
    "tests/dynamics/test_heston_formula.py",
    "tests/report",
    "tests/cli/test_mpi_ranks.py",
    "tests/cli/test_price_command.py",
    "tests/test_released_outputs.py",
)


def lowest_requirements() -> list[str]:
    """Each `name>=version` as `name==version`. One with no lower bound is an error."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    lines = project["dependencies"] + [line for extra in EXTRAS for line in extras[extra]]
    if unbounded := [line for line in lines if not re.search("[>=]=", line.partition(";")[0])]:
        sys.exit(f"pyproject.toml gives no lowest version of {', '.join(unbounded)}; add one.")
    return [line.replace(">=", "==", 1) for line in lines if ">=" in line.partition(";")[0]]


def main(folder: Path) -> int:
    """Install and test. Returns pytest's exit code."""
    venv.create(folder, with_pip=True)
    python = folder.absolute() / "bin" / "python"
    install = ["-m", "pip", "install", "--quiet", "--only-binary=:all:", "--no-compile"]
    subprocess.run([python, *install, *lowest_requirements(), *TOOLS], check=True)
    test = [python, "-m", "pytest", "-m", "not slow", *TESTS]
    return subprocess.run(test, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(ROOT)}).returncode


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / ".venv-lowest"))
