"""Builds CUDA source with emulator.h, and launches its kernels on NumPy's memory."""

import ctypes
from functools import cache

import numpy as np
from emulation.compiler import compiled, for_the_host

_FAULTS = {1: "threads of a block wait at different barriers", 2: "shared memory was overrun"}


@cache
def build(source):
    text = for_the_host(source, "emulation/emulator.h", "EMULATE")
    return ctypes.CDLL(compiled(text, "g++", "-O1", "-shared", "-fPIC"))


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
