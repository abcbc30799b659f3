"""The CUDA source that KeOps writes for each formula.

KeOps's own launcher takes no CuPy array, needs g++, and loads whichever CUDA libraries the system
has beside CuPy's. So only its code generator is used. That runs in a process of its own, where it
can be kept from the driver without changing PyKeOps for the rest of the user's program.
"""

from __future__ import annotations

import ctypes.util
import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
import types
from contextlib import redirect_stdout, suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from gpu_lsv.atomic import staged_file
from gpu_lsv.backends.cuda.kernels import C_TYPES
from gpu_lsv.errors import InputError
from gpu_lsv.leverage.sums.keops_formulas import FORMULAS, lazy_terms
from gpu_lsv.leverage.sums.keops_host import cache_folder

SIGNATURE = (*["real"] * 6, *["int64"] * 3)
"""The arrays that `lsv_keops` takes, where KeOps takes a table of pointers."""

_ENTRY = """
extern "C" __global__ void lsv_keops(REAL *targets, REAL *position, REAL *inverse, REAL *columns,
                                     REAL *shape, REAL *out, long long *blocks, long long *slices,
                                     long long *ranges) {
  REAL *variables[] = {targets, position, inverse, columns, shape};
  GpuConv1DOnDevice_ranges(0, 0, 0, nullptr, blocks, slices, ranges, out, variables);
}
"""


def keops_source(formula: str, precision: str) -> str:
    """CUDA source with the entry point `lsv_keops`."""
    sources, why = _sources()
    if why is not None:
        raise InputError(
            f"PyKeOps cannot write its CUDA source ({why}); install pykeops 2.3, which does not "
            "run on Windows, or use sums 'grid'."
        )
    return sources[f"{formula} {precision}"]


def obstacle() -> str | None:
    """Why KeOps cannot write its source here, or None if it can."""
    return _sources()[1]


@cache
def _sources() -> tuple[dict[str, str], str | None]:
    """Each source by its formula and precision, or why there is none. They are kept on disk."""
    try:
        kept = cache_folder() / f"cuda-source-{_fingerprint()}.json"
    except metadata.PackageNotFoundError:
        return {}, "it is not installed"
    with suppress(OSError, ValueError):  # not there yet, or damaged
        return json.loads(kept.read_text("utf-8")), None
    sources, why = _generate_in_child()
    if why is None:
        # With a read-only home, each program generates its own.
        with suppress(InputError), staged_file(kept) as file:
            file.write_text(json.dumps(sources), "utf-8")
    return sources, why


def _fingerprint() -> str:
    """Of all that the source depends on: KeOps's version, the formulas and this file."""
    digest = hashlib.sha256(
        f"{metadata.version('pykeops')} {metadata.version('keopscore')}".encode()
    )
    for name in ("keops_formulas.py", "keops_source.py"):
        digest.update(Path(__file__).with_name(name).read_bytes())
    return digest.hexdigest()[:16]


def _generate_in_child() -> tuple[dict[str, str], str | None]:
    with tempfile.TemporaryDirectory() as folder:
        variables = {"KEOPS_CACHE_FOLDER": folder, "PYTHONPATH": os.pathsep.join(sys.path)}
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
    if done.returncode:
        return {}, done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
    return json.loads(done.stdout.splitlines()[-1]), None


def _generate(formula: str, real: str) -> str:
    from keopscore.mapreduce.gpu import GpuReduc1D_ranges

    terms = lazy_terms(formula).formula.replace("VarSymb", "Var")
    # Five variables. Each tile of sources is summed in the real type, and the tiles in double.
    reduction = GpuReduc1D_ranges(
        f"Sum_Reduction({terms},0)", [], 5, real, "double", "block_sum", 1, 1, 0, 0, 0, 0
    )
    reduction.get_code()
    code = reduction.code.replace('extern "C" __global__', "static __device__ __forceinline__")
    return re.sub(r"\bsigned long int\b", "long long", code) + _ENTRY.replace("REAL", real)


def _main() -> None:
    # With no library to find and no linker to call, KeOps looks for no device and builds nothing.
    ctypes.util.find_library = lambda name: None
    linker = types.ModuleType("keopscore.binders.nvrtc.Gpu_link_compile")
    linker.__dict__["Gpu_link_compile"] = object
    sys.modules[linker.__name__] = linker
    with redirect_stdout(sys.stderr):
        sources = {
            f"{formula} {precision}": _generate(formula, real)
            for formula in FORMULAS
            for precision, real in C_TYPES.items()
        }
    print(json.dumps(sources))


if __name__ == "__main__":
    _main()
