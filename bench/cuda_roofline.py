"""Counts the instructions of the compiled CUDA step, and estimates its speed limit. Needs no GPU.

    pip install nvidia-cuda-nvdisasm
    python bench/cuda_roofline.py

The step is compiled with its options fixed to those of a Heston calibration, so that the loop over
the particles holds only what that run can execute. Both sides of the remaining branches count, and
the rare slow paths that float64 division and square roots call do not. Nor do the inner loops,
which draw Sobol points in the few steps where a block of the Brownian bridge begins.
"""

import argparse
import re
import shutil
import site
import subprocess
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from cupy.cuda import nvrtc

import gpu_lsv as lsv
from gpu_lsv.backends.cuda.kernels import OPTIONS, kernel_source
from gpu_lsv.backends.layout import fields_of
from gpu_lsv.backends.numpy.backend import NumpyBackend

OUT = Path(__file__).parent / "out"
# Architecture, multiprocessors, boost clock in Hz, bytes a second, and the results that a
# multiprocessor gives in one clock from each kind of unit.
DEVICES = {
    "A100 SXM 80 GB": (80, 108, 1.41e9, 2.039e12, {"float32": 64, "float64": 32, "integer": 64}),
    "H100 SXM": (90, 132, 1.98e9, 3.35e12, {"float32": 128, "float64": 64, "integer": 64}),
}
ON_BOTH = {"all": 128, "special": 16}
KINDS = {
    "float32": "FADD|FMUL|FFMA",
    "float64": "DADD|DMUL|DFMA|DSETP",
    "integer": "IMAD|IADD3|VIADD|LOP3|LEA|SHF|ISETP|SEL",
    "special": "MUFU|I2F|F2I|F2F",
}
FIXED_STEP = """
extern "C" __global__ __launch_bounds__(256) void lsv_fixed_step(const Step<Real> given) {
  const Asset asset{%s};
  Step<Real> s = given;
  s.assets = &asset;
  %s
  take_steps<false>(s);
}
"""
OPTIONS_OF_A_STEP = "antithetic channels idle_channels bridged_count bin_cells sums_per_cell"


@cache
def step_arguments():
    """What a default Heston calibration gives the step."""
    heston = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, vol_of_vol=0.5, rho=-0.7)
    with patch.object(NumpyBackend, "bind", autospec=True, side_effect=NumpyBackend.bind) as bind:
        lsv.calibrate(lsv.builtin_surface(), heston, horizon=0.1, particles=512, backend="numpy")
    return next(call.kwargs for call in bind.call_args_list if call.args[1] == "step")


def fixed_step():
    """A kernel with those options compiled in."""
    given = step_arguments()
    arrays = [name for name, field in fields_of("Step").items() if field.is_array]
    fixed = {name: "nullptr" for name in arrays if given.get(name) is None}
    fixed |= {name: int(given.get(name, 0)) for name in OPTIONS_OF_A_STEP.split()}
    fixed |= {"asset_count": 1, "barrier_count": 0, "shared_size": given["variance_bins"].size}
    settings = " ".join(f"s.{name} = {value};" for name, value in fixed.items())
    return FIXED_STEP % (", ".join(map(str, given["assets"][0])), settings)


def assemble(precision, architecture):
    """The binary, and the registers of the step that runs take."""
    program = nvrtc.createProgram(kernel_source(precision) + fixed_step(), "kernels.cu", [], [])
    flags = [f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
    nvrtc.compileProgram(program, [*OPTIONS, *flags])
    log = nvrtc.getProgramLog(program).partition("'lsv_step'")[2]
    cubin = nvrtc.getCUBIN(program) + b"\0"  # CuPy drops the last byte, as if it ended a string
    return cubin, int(re.search(r"Used (\d+) registers", log)[1])


def loop_instructions(binary, nvdisasm):
    """The opcodes of one particle's step: the innermost loop that holds all the step's stores."""
    with tempfile.NamedTemporaryFile() as cubin:
        cubin.write(binary)
        cubin.flush()
        text = subprocess.check_output([nvdisasm, "-c", cubin.name], text=True)
    opcodes, labels, loops = [], {}, []
    for line in text.partition(".text.lsv_fixed_step:")[2].partition(".section")[0].splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.search(r"\*/\s+(?:@!?U?P\d\s+)?([A-Z]\w+)", line):
            opcodes.append(instruction[1])
            if instruction[1] == "BRA" and (target := re.search(r"\.L\w+", line)[0]) in labels:
                loops.append(range(labels[target], len(opcodes)))
    stores = {place for place, opcode in enumerate(opcodes) if opcode == "STG"}
    step = min((loop for loop in loops if stores <= set(loop)), key=len)
    at_knots = {place for loop in loops if set(loop) < set(step) for place in loop}
    return [opcodes[place] for place in step if place not in at_knots]


def row(device, precision, nvdisasm):
    architecture, processors, clock, bandwidth, rates = DEVICES[device]
    binary, registers = assemble(precision, architecture)
    opcodes = loop_instructions(binary, nvdisasm)
    counts = Counter(k for op in opcodes for k, names in KINDS.items() if re.fullmatch(names, op))
    counts["all"] = len(opcodes)
    clocks = max(counts[kind] / rate for kind, rate in (rates | ON_BOTH).items())
    moved = 2 * len(step_arguments()["state"]) * np.dtype(precision).itemsize  # read and written
    by_memory, by_arithmetic = bandwidth / moved / 1e9, processors * clock / clocks / 1e9
    numbers = [registers, moved, counts["all"], counts[precision], counts["integer"]]
    numbers += [counts["special"], round(by_memory), round(by_arithmetic)]
    return f"| {device} | {precision} | " + " | ".join(map(str, numbers)) + " |"


def main():
    installed = [p for s in site.getsitepackages() for p in Path(s).glob("nvidia/*/bin/nvdisasm")]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--nvdisasm", default=next(iter(installed), shutil.which("nvdisasm")))
    nvdisasm = parser.parse_args().nvdisasm or parser.error("pip install nvidia-cuda-nvdisasm")
    header = "| device | state | registers | bytes | instructions | floating | integer | special "
    header += "| memory limit | arithmetic limit |"
    rows = [row(device, p, nvdisasm) for device in DEVICES for p in ("float32", "float64")]
    note = "\nThe limits are estimates, in 10⁹ particle-steps a second.\n"
    table = "\n".join([header, "|---" * 10 + "|", *rows, note])
    OUT.mkdir(exist_ok=True)
    (OUT / "cuda_roofline.md").write_text(table, encoding="utf-8")
    print(table)


if __name__ == "__main__":
    main()
