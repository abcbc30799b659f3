"""The example of docs/architecture.md, added to a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCRIPT = """
import sys
import emulation.stand_in, gpu_lsv as lsv, gpu_lsv.backends.cuda.backend as cuda, numpy as np
from gpu_lsv.cli.main import main

sys.modules["cupy"], cuda.driver_version = emulation.stand_in, lambda: 13000
flags = "calibrate --model sabr --params nu=0.8,rho=-0.5 --horizon 0.25 --particles 999"
flags += " --steps-per-year 12 --no-check --precision float64 --backend"
for backend in ("numpy", "cuda"):
    assert main([*flags.split(), backend, "--out", backend]) == 0
reference, compiled = (lsv.load_model(f"{name}/model.npz") for name in ("numpy", "cuda"))
assert (compiled.factor.nu, compiled.settings.backend) == (0.8, "cuda")
np.testing.assert_allclose(compiled.leverage.values, reference.leverage.values, rtol=1e-6)
assert compiled.paths(999, dates=1, backend="cuda").variance.std() > 0.5
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("g++"), reason="no emulator")
def test_it_takes_a_kernel_function_a_file_and_a_line(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    kernel, module = (re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("cpp", "py"))
    for folder in ("gpu_lsv", "kernels"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    factors, registry = tmp_path / "kernels/factors.h", tmp_path / "gpu_lsv/dynamics/registry.py"
    factors.write_text(factors.read_text("utf-8") + kernel, "utf-8")
    (tmp_path / "gpu_lsv/dynamics/sabr.py").write_text(module, "utf-8")
    line = re.search(r'`("sabr".*?)`', page)[1]
    registry.write_text(registry.read_text("utf-8").replace("FACTORS = {", "FACTORS = {" + line))
    path = os.pathsep.join([str(tmp_path), str(ROOT / "tests")])
    command, variables = [sys.executable, "-c", SCRIPT], os.environ | {"PYTHONPATH": path}
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
