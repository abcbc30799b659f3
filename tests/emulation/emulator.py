"""Builds CUDA source with emulator.h, and launches its kernels on NumPy's memory."""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

_FAULTS = {1: "threads of a block wait at different barriers", 2: "shared memory was overrun"}


@cache
def build(source):
    kernels = re.findall(r"__global__[^{]*?\bvoid (\w+)", source)
    source = re.sub(
        r"extern __shared__ (\w+) (\w+)\[\];", r"\1 *\2 = (\1 *)emulator::shared.data();", source
    )
    text = "\n".join(['#include "emulator.h"', source, *(f"EMULATE({k})" for k in kernels)])
    flags = ["-std=c++17", "-O1", "-fno-strict-aliasing", "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/kernels.so"
        command = ["g++", *flags, f"-I{Path(__file__).parent}", "-xc++", "-", "-o", library]
        subprocess.run(command, input=text, text=True, check=True)
        return ctypes.CDLL(library)


def signature(source, kernel):
    """The parameters as the C++ compiler sees them, such as ["*f4", "i8"]."""
    function = getattr(build(source), f"signature_{kernel}")
    function.restype = ctypes.c_char_p
    return function().decode().split()


def launch(source, kernel, blocks, threads, values, shared_bytes, only=None):
    """`values` are NumPy scalars, with addresses as uint64. `only` is a range of blocks to run."""
    only = only or range(blocks)
    boxes = [np.array(value, copy=None) for value in values]
    pointers = (ctypes.c_void_p * len(boxes))(*(box.ctypes.data for box in boxes))
    run = getattr(build(source), f"run_{kernel}")
    if fault := run(only.start, only.stop, blocks, threads, shared_bytes, pointers):
        raise RuntimeError(f"{kernel}: {_FAULTS[fault]}")
