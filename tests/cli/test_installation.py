"""The package as users get it, run outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import QUICK

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture
def source(tmp_path):
    """A copy of the sources with nothing built."""
    copy, built = tmp_path / "source", shutil.ignore_patterns("*.so", "__pycache__")
    for name in ("gpu_lsv", "kernels"):
        shutil.copytree(ROOT / name, copy / name, ignore=built)
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


def calibrate(site, folder):
    # Without `site`, the checkout's editable install cannot stand in for a missing file.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries])}
    command = [sys.executable, "-S", site / "bin" / "gpu-lsv", "calibrate", *QUICK]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads((folder / "out" / "report.json").read_text()), result.stderr


def test_a_wheel_built_from_the_sdist_runs_the_kernels(source, tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,), site = tmp_path.glob("*.whl"), tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, wheel], check=True)
    assert calibrate(site, tmp_path)[0]["backend"] in ("cpu", "cuda")
    shipped = {path.name for path in (site / "gpu_lsv" / "kernels").iterdir()}
    assert shipped == {path.name for path in (ROOT / "kernels").iterdir()}


def test_a_git_url_installs_even_with_no_compiler_and_says_so(source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Sources"]):
        subprocess.run([*git, *arguments], check=True)
    install = [*PIP, "install", *OFFLINE, "--target", tmp_path / "site", f"git+{source.as_uri()}"]
    subprocess.run(install, check=True, env=os.environ | {"CC": "false", "CXX": "false"})
    summary, stderr = calibrate(tmp_path / "site", tmp_path)
    assert summary["backend"] != "cpu"
    assert summary["backend"] == "cuda" or "no C++17 compiler" in stderr
