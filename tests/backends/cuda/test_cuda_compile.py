"""NVRTC compiles every kernel for real devices, which needs no driver."""

import ctypes
import inspect
import re
import shutil
from functools import cache
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from emulation import signatures, stand_in

from gpu_lsv.backends import layout
from gpu_lsv.backends.cuda.kernels import OPTIONS, kernel_source
from gpu_lsv.backends.cuda.runs import STEP_KERNELS
from gpu_lsv.backends.layout import ARGUMENTS, structure
from gpu_lsv.choices import PRECISIONS
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.sums import keops_source
from gpu_lsv.leverage.sums.keops_formulas import FORMULAS

cupy = pytest.importorskip("cupy")

KERNELS = ARGUMENTS | dict.fromkeys((*STEP_KERNELS, "estimate"), "Runs")
# These index the normals of any number of assets at run time, so a thread keeps them in memory.
WITH_A_STACK = {"joint_step", "normals"}
ARCHITECTURES = [75, 80, 86, 89, 90, 100, 120]  # T4, A100, RTX 30 and 40, H100, B200, RTX 50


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
    try:  # CuPy adds -ftz and --std
        flags = [f"-arch=sm_{architecture}", "-ftz=true", "--std=c++17", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, [*OPTIONS, *flags])
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    assert nvrtc.getCUBIN(program)
    return nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)


def entries(module, precision):
    """Each kernel's PTX by its name."""
    parts = compiled(module, precision, 80)[0].split(".entry lsv_")[1:]
    return {part.partition("(")[0]: part for part in parts}


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("module", ["scheme", *FORMULAS])
def test_every_kernel_compiles_and_spills_nothing(module, precision, architecture):
    log = compiled(module, precision, architecture)[1]
    assert "warning" not in log
    usage = r"entry function 'lsv_(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores, "
    kernels = re.findall(usage + r"(\d+) bytes spill loads.*?Used (\d+) registers", log, re.S)
    assert sorted(k[0] for k in kernels) == (["keops"] if module in FORMULAS else sorted(KERNELS))
    for name, stack, stores, loads, registers in kernels:
        assert (stores, loads) == ("0", "0"), name
        assert stack == "0" or name in WITH_A_STACK, name
        # A block of 256 threads must fit a multiprocessor's registers at least twice. The estimate
        # is one block, and the float64 step would spill.
        alone = name == "estimate" or (precision == "float64" and name in STEP_KERNELS)
        assert int(registers) <= (255 if alone else 128), name
        if (name, precision, architecture) == ("heston_calibration", "float32", 80):
            assert int(registers) <= 64  # half of an A100's threads


@pytest.mark.slow
@pytest.mark.parametrize("precision", PRECISIONS)
def test_python_passes_each_parameter_at_the_size_that_nvrtc_gives_it(precision):
    for name, ptx in entries("scheme", precision).items():
        (size,) = re.findall(r"\.param \.align 8 \.b8 \w+\[(\d+)\]", ptx.partition(")")[0])
        assert int(size) == ctypes.sizeof(structure(KERNELS[name], np.dtype(precision)))
    parameters = entries("gaussian", precision)["keops"].partition(")")[0]
    assert re.findall(r"\.param \.(\w+) ", parameters) == ["u64"] * len(keops_source.SIGNATURE)


@pytest.mark.slow
def test_float32_particles_take_no_float64_arithmetic_but_to_find_their_node(monkeypatch):
    """Consumer cards run it up to 64 times slower. The work between steps is not per particle."""
    kernels = entries("scheme", "float32")
    single = {"heston_calibration", "lognormal_calibration", "normals", "sweep"}
    assert {name for name, ptx in kernels.items() if ".f64" not in ptx} == single
    # The other steps have float64 only in a book's program.
    source = re.sub(
        r"(if \(s.instructions\) )?run_program<R(eal)?>\(s, step, i\);",
        ";",
        kernel_source("float32"),
    )
    monkeypatch.setitem(globals(), "kernel_source", lambda _: source)
    for part in compiled.__wrapped__("scheme", "float32", 80)[0].split(".entry lsv_")[1:]:
        assert ".f64" not in part or part.partition("(")[0] not in STEP_KERNELS
    for name in ("spread", "gather"):
        arithmetic = re.findall(r"\b(?:add|sub|mul|fma|div)\S*\.f64", kernels[name])
        # (x − origin) / spacing − node, in each copy of the loop.
        assert 0 < len(arithmetic) <= 3 * kernels[name].count("cvt.rzi.s64.f64"), name


@pytest.mark.slow
def test_bins_are_integer_atomics_in_shared_memory():
    for name in (*(name for name in STEP_KERNELS if "pricing" not in name), "spread"):
        atomics = re.findall(r"\b(?:atom|red)\.(\S+)", entries("scheme", "float32")[name])
        assert set(atomics) - {"global.add.u32"} == {"shared.add.u32", "global.add.u64"}


@pytest.mark.slow
def test_particles_are_indexed_in_64_bits():
    for name, ptx in (entries("scheme", "float32") | entries("gaussian", "float32")).items():
        if name == "estimate":  # one block, and no particle
            continue
        block = re.search(r"mov\.u32\s+(%r\d+), %ctaid\.x", ptx)[1]
        assert re.search(r"setp\.(lt|le|gt|ge)\.s64", ptx)
        # KeOps multiplies the block's number by 3, and reads the 64-bit indices from a table.
        assert name == "keops" or not re.search(rf"(mul|mad)\.lo\.[su]32.*{block}\b", ptx)


def test_the_stand_in_has_nothing_that_cupy_lacks():
    arrays = [f"ndarray.{name}" for name in stand_in.METHODS + stand_in.ATTRIBUTES]
    runtime = [f"cuda.runtime.{name}" for name in vars(stand_in.cuda.runtime)]
    pool = [f"cuda.MemoryPool.{name}" for name in vars(stand_in.get_default_memory_pool())]
    for path in [
        *stand_in.FUNCTIONS,
        *arrays,
        *runtime,
        *pool,
        "RawKernel.num_regs",
        "cuda.Device.attributes",
        "cuda.runtime.cudaDevAttrKernelExecTimeout",
        "ndarray.data",
        "cuda.MemoryPointer.ptr",
    ]:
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
    for path in ("Stream.__init__", "Stream.begin_capture", "Stream.end_capture", "Graph.launch"):
        own = names(attrgetter(path)(stand_in))
        assert names(attrgetter(path)(cupy.cuda))[: len(own)] == own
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
    monkeypatch.setattr(layout, "_PACKAGE", package)
    with pytest.raises(InputError, match="reinstall"):
        kernel_source("float32")
    shutil.copytree(Path(__file__).parents[3] / "kernels", package / "kernels")
    assert kernel_source("float32") == in_checkout


@pytest.mark.slow
def test_keops_writes_its_source_with_no_compiler(monkeypatch):
    expected = keops_source.keops_source("gaussian", "float32")
    monkeypatch.setenv("PATH", "")
    assert keops_source._generate_in_child()[0]["gaussian float32"] == expected
