"""The package as users get it, run outside the checkout."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from build_wheel import build_wheel
from command_line import QUICK
from numpy._core._multiarray_umath import __cpu_features__

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
NO_COMPILER = {"CC": "false", "CXX": "false"}
KNOWN_ANSWERS = """
import json, os
from gpu_lsv.backends.known_answers import failures
from gpu_lsv.engine.selftest import kernel_errors
from gpu_lsv.backends.cpu.backend import CpuBackend, instruction_sets

failed = {}
for name in instruction_sets():
    os.environ["GPU_LSV_INSTRUCTION_SET"] = name
    failed[name] = "".join(
        failures(kernel_errors(CpuBackend(precision=real, threads=2)), real)
        for real in ("float32", "float64")
    )
print(json.dumps(failed))
"""

pytestmark = pytest.mark.slow


@pytest.fixture
def source(tmp_path):
    """A copy of the sources with nothing built."""
    copy, built = tmp_path / "source", shutil.ignore_patterns("*.so", "__pycache__")
    for name in ("gpu_lsv", "kernels"):
        shutil.copytree(ROOT / name, copy / name, ignore=built)
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


def python(site, folder, *arguments):
    # Without `site`, the checkout's editable install cannot stand in for a missing file.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries])}
    command = [sys.executable, "-S", *arguments]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result


def calibrate(site, folder):
    stderr = python(site, folder, site / "bin" / "gpu-lsv", "calibrate", *QUICK).stderr
    return json.loads((folder / "out" / "report.json").read_text()), stderr


def install(requirement, site, variables):
    command = [*PIP, "install", *OFFLINE, "--target", site, requirement]
    subprocess.run(command, check=True, env=os.environ | variables)
    return site


def git_url(source):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Sources"]):
        subprocess.run([*git, *arguments], check=True)
    return f"git+{source.as_uri()}"


def assert_runs_its_kernels(site, folder):
    """In every instruction set that NumPy finds: a narrower one would be right, and slow."""
    needs = {"baseline": [], "avx2": ["AVX2", "FMA3"], "avx512": ["AVX512F", "AVX512DQ"]}
    usable = [name for name in needs if all(__cpu_features__.get(f) for f in needs[name])]
    failed = json.loads(python(site, folder, "-c", KNOWN_ANSWERS).stdout)
    assert failed == dict.fromkeys(usable, "")
    assert calibrate(site, folder)[0]["backend"] in ("cpu", "cuda")


@pytest.mark.skipif(sys.platform != "linux", reason="a manylinux wheel is built on Linux")
def test_the_wheel_installs_with_no_compiler_and_runs_the_kernels(source, tmp_path):
    build_wheel(source, tmp_path)  # from the sdist
    (wheel,) = tmp_path.glob("*.whl")
    assert "-cp311-abi3-" in wheel.name and f"manylinux_2_17_{platform.machine()}" in wheel.name
    site = install(wheel, tmp_path / "site", NO_COMPILER)
    assert_runs_its_kernels(site, tmp_path)

    def files(folder):
        found = (path for path in folder.rglob("*.*") if path.suffix not in (".so", ".pyc"))
        return {path.relative_to(folder) for path in found}

    kernels = {"kernels" / name for name in files(source / "kernels")}
    assert files(site / "gpu_lsv") == files(source / "gpu_lsv") | kernels


@pytest.mark.skipif(not shutil.which("clang++"), reason="Clang is not installed")
def test_a_git_url_builds_with_clang_and_runs_the_kernels(source, tmp_path):
    site = install(git_url(source), tmp_path / "site", {"CC": "clang", "CXX": "clang++"})
    assert all(b"clang version" in built.read_bytes() for built in site.rglob("*.so"))
    assert_runs_its_kernels(site, tmp_path)


def test_a_git_url_installs_even_with_no_compiler_and_says_so(source, tmp_path):
    site = install(git_url(source), tmp_path / "site", NO_COMPILER)
    summary, stderr = calibrate(site, tmp_path)
    assert summary["backend"] != "cpu"
    assert summary["backend"] == "cuda" or "no C++17 compiler" in stderr
