"""Counts the instructions of the compiled CUDA step, and estimates its speed limit. Needs no GPU.

    pip install nvidia-cuda-nvdisasm
    python bench/cuda_roofline.py

The kernel is the one that a Heston calibration launches. Its loop takes an antithetic pair, so a
particle-step is half of it. Both sides of every branch count, and the rare slow paths that float64
division and square roots call do not. Nor do the inner loops, which draw Sobol points in the few
steps where a block of the Brownian bridge begins.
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

import numpy as np
from cupy.cuda import nvrtc

from gpu_lsv.backends.cuda.kernels import OPTIONS, THREADS, kernel_source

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
KERNEL = "lsv_heston_calibration"
ROWS = 3  # x, the variance, and half a row for each of a pair's two bridges
REGISTERS, WARPS = 65536, 64  # of a multiprocessor, on both


@cache
def assemble(precision, architecture):
    """The binary, the kernel's registers, and the bytes that it spills."""
    program = nvrtc.createProgram(kernel_source(precision), "kernels.cu", [], [])
    flags = [f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
    nvrtc.compileProgram(program, [*OPTIONS, *flags])
    log = nvrtc.getProgramLog(program).partition(f"'{KERNEL}'")[2]
    cubin = nvrtc.getCUBIN(program) + b"\0"  # CuPy drops the last byte, as if it ended a string
    spilled, registers = re.search(r"(\d+) bytes spill stores.*?Used (\d+) reg", log, re.S).groups()
    return cubin, int(registers), int(spilled)


def loop_instructions(binary, nvdisasm):
    """The opcodes of one pair's step: the innermost loop that holds all the step's stores."""
    with tempfile.NamedTemporaryFile() as cubin:
        cubin.write(binary)
        cubin.flush()
        text = subprocess.check_output([nvdisasm, "-c", cubin.name], text=True)
    opcodes, labels, loops = [], {}, []
    for line in text.partition(f".text.{KERNEL}:")[2].partition(".section")[0].splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.search(r"\*/\s+(?:@!?U?P\d\s+)?([A-Z]\w+)", line):
            opcodes.append(instruction[1])
            if instruction[1] == "BRA" and (target := re.search(r"\.L\w+", line)[0]) in labels:
                loops.append(range(labels[target], len(opcodes)))
    stores = {place for place, opcode in enumerate(opcodes) if opcode in ("ST", "STG")}
    stores -= {place for place in stores if not any(place in loop for loop in loops)}
    step = min((loop for loop in loops if stores <= set(loop)), key=len)
    at_knots = {place for loop in loops if set(loop) < set(step) for place in loop}
    return [opcodes[place] for place in step if place not in at_knots]


def row(device, precision, nvdisasm):
    architecture, processors, clock, bandwidth, rates = DEVICES[device]
    binary, registers, spilled = assemble(precision, architecture)
    opcodes = loop_instructions(binary, nvdisasm)
    counts = Counter(k for op in opcodes for k, names in KINDS.items() if re.fullmatch(names, op))
    counts["all"] = len(opcodes)
    counts = Counter({kind: -(-pair // 2) for kind, pair in counts.items()})
    clocks = max(counts[kind] / rate for kind, rate in (rates | ON_BOTH).items())
    moved = 2 * ROWS * np.dtype(precision).itemsize  # read and written
    by_memory, by_arithmetic = bandwidth / moved / 1e9, processors * clock / clocks / 1e9
    warps = REGISTERS // (-(-registers // 8) * 8 * THREADS) * THREADS // 32
    numbers = [registers, spilled, f"{min(warps / WARPS, 1):.0%}"]
    numbers += [moved, counts["all"], counts[precision], counts["integer"]]
    numbers += [counts["special"], round(by_memory), round(by_arithmetic)]
    return f"| {device} | {precision} | " + " | ".join(map(str, numbers)) + " |"


def main():
    installed = [p for s in site.getsitepackages() for p in Path(s).glob("nvidia/*/bin/nvdisasm")]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--nvdisasm", default=next(iter(installed), shutil.which("nvdisasm")))
    nvdisasm = parser.parse_args().nvdisasm or parser.error("pip install nvidia-cuda-nvdisasm")
    header = "| device | state | registers | spilled | occupancy | bytes | instructions "
    header += "| floating | integer | special "
    header += "| memory limit | arithmetic limit |"
    rows = [row(device, p, nvdisasm) for device in DEVICES for p in ("float32", "float64")]
    note = "\nThe limits are estimates, in 10⁹ particle-steps a second.\n"
    table = "\n".join([header, "|---" * 12 + "|", *rows, note])
    OUT.mkdir(exist_ok=True)
    (OUT / "cuda_roofline.md").write_text(table, encoding="utf-8")
    print(table)


if __name__ == "__main__":
    main()
