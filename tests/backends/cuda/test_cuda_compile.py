"""NVRTC compiles every kernel for real devices, which needs no driver."""

import inspect
import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from emulation import signatures, stand_in

from gpu_lsv.backends.cuda import kernels as cuda_kernels
from gpu_lsv.backends.cuda.kernels import OPTIONS, kernel_source
from gpu_lsv.backends.layout import SIGNATURES
from gpu_lsv.choices import PRECISIONS
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.sums import keops_source
from gpu_lsv.leverage.sums.keops_formulas import FORMULAS

cupy = pytest.importorskip("cupy")


@cache
def compiled(module, precision, architecture):
    """The PTX, and the log of its assembly."""
    nvrtc = cupy.cuda.nvrtc
    source = (
        keops_source.keops_source(module, precision)
        if module in FORMULAS
        else kernel_source(precision)
    )
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:  # CuPy adds -ftz
        flags = [f"-arch=sm_{architecture}", "-ftz=true", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, [*OPTIONS, *flags])
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    assert nvrtc.getCUBIN(program)
    return nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)


def entries(module, precision):
    """Each kernel's PTX by its name."""
    parts = compiled(module, precision, 80)[0].split(".entry lsv_")[1:]
    return {part.partition("(")[0]: part for part in parts}


@pytest.mark.parametrize("architecture", [75, 80, 90, 100])
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("module", ["scheme", *FORMULAS])
def test_every_kernel_compiles_and_spills_nothing(module, precision, architecture):
    log = compiled(module, precision, architecture)[1]
    kernels = re.findall(r"Compiling entry function 'lsv_(\w+)'", log)
    assert sorted(kernels) == (["keops"] if module in FORMULAS else sorted(SIGNATURES))
    assert "warning" not in log
    local = re.findall(r"(\d+) bytes (?:stack frame|spill)", log)
    assert len(local) >= 3 * len(kernels) and set(local) == {"0"}
    # A block of 256 threads must fit a multiprocessor's registers at least twice.
    assert max(map(int, re.findall(r"Used (\d+) registers", log))) <= 128


@pytest.mark.parametrize("precision", PRECISIONS)
def test_python_passes_each_parameter_at_the_size_that_nvrtc_gives_it(precision):
    kernels = entries("scheme", precision) | entries("gaussian", precision)
    for name, types in (SIGNATURES | {"keops": keops_source.SIGNATURE}).items():
        types = [*types, *["int32"] * (name in ("step", "spread"))]
        types = ["uint64" if kind[0] == "*" else kind.replace("real", precision) for kind in types]
        expected = [("f" if "float" in t else "u") + str(8 * np.dtype(t).itemsize) for t in types]
        assert re.findall(r"\.param \.(\w+) ", kernels[name].partition(")")[0]) == expected


def test_the_float32_step_does_no_float64_arithmetic():
    kernels = entries("scheme", "float32")
    assert [name for name, ptx in kernels.items() if ".f64" in ptx] == ["spread", "gather"]


def test_bins_are_integer_atomics_in_shared_memory():
    """The emulator runs one thread at a time, so it could not see a plain addition."""
    for name in ("step", "spread"):
        atomics = re.findall(r"\b(?:atom|red)\.(\S+)", entries("scheme", "float32")[name])
        assert set(atomics) - {"global.add.u32"} == {"shared.add.u32", "global.add.u64"}


def test_particles_are_indexed_in_64_bits():
    for name, ptx in (entries("scheme", "float32") | entries("gaussian", "float32")).items():
        block = re.search(r"mov\.u32\s+(%r\d+), %ctaid\.x", ptx)[1]
        assert "setp.lt.s64" in ptx or "setp.ge.s64" in ptx
        # KeOps multiplies the block's number by 3, and reads the 64-bit indices from a table.
        assert name == "keops" or not re.search(rf"(mul|mad)\.lo\.[su]32.*{block}\b", ptx)


def test_the_stand_in_has_nothing_that_cupy_lacks():
    arrays = [f"ndarray.{name}" for name in stand_in.METHODS + stand_in.ATTRIBUTES]
    runtime = [f"cuda.runtime.{name}" for name in vars(stand_in.cuda.runtime)]
    pool = [f"cuda.MemoryPool.{name}" for name in vars(stand_in.get_default_memory_pool())]
    for path in [*stand_in.FUNCTIONS, *arrays, *runtime, *pool, "RawKernel.num_regs"]:
        assert signatures.real(path) is not None
    # The keys of a device's properties exist only as strings in the compiled module.
    binary = Path(inspect.getmodule(cupy.cuda.runtime.getDeviceProperties).__file__).read_bytes()
    assert all(key.encode() in binary for key in stand_in.PROPERTIES)


def test_the_stand_ins_own_functions_take_cupys_arguments():
    def names(function):
        return list(signatures.signature_of(function).parameters)

    for name in ("asarray", "asnumpy", "empty", "get_default_memory_pool"):
        own = names(getattr(stand_in, name))
        assert names(getattr(cupy, name))[: len(own)] == own
    assert set(names(stand_in.RawModule)) <= set(names(cupy.RawModule))
    assert names(stand_in.RawModule.get_function) == names(cupy.RawModule.get_function)
    assert "(self, grid, block, args, \\*, shared_mem=0)" in cupy.RawKernel.__call__.__doc__


@pytest.mark.parametrize(
    "call",
    [("errstate", 0, ()), ("sort", 1, ("order",)), ("ndarray.sum", 1, ("where",))],
)
def test_a_call_that_only_numpy_takes_is_caught(call):
    with pytest.raises((AttributeError, TypeError)):
        signatures.check_calls([call])


def test_the_source_is_found_inside_an_installed_package(tmp_path, monkeypatch):
    in_checkout, package = kernel_source("float32"), tmp_path / "gpu_lsv"
    monkeypatch.setattr(cuda_kernels, "_PACKAGE", package)
    with pytest.raises(InputError, match="reinstall"):
        kernel_source("float32")
    shutil.copytree(Path(__file__).parents[3] / "kernels", package / "kernels")
    assert kernel_source("float32") == in_checkout


def test_keops_writes_its_source_with_no_compiler(monkeypatch):
    expected = keops_source.keops_source("gaussian", "float32")
    monkeypatch.setenv("PATH", "")
    assert keops_source._generated.__wrapped__()["gaussian float32"] == expected
