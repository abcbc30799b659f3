"""Builds kernels/cpu.cpp once for each instruction set. The rest is in pyproject.toml."""

import copy
import os
import platform
from glob import glob

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

FLAGS = ["-std=c++17", "-O3", "-g0", "-fno-math-errno", "-fvisibility=hidden", "-pthread"]
FLAGS += ["-ffp-contract=fast"]  # or Clang fuses no product with a sum in another function
FLAGS += ["-Wno-uninitialized", "-Wno-maybe-uninitialized"]  # GCC 12 flags its own intrinsics
INSTRUCTION_SETS = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma"]

# Set by tools/build_wheel.py. The kernels never call Python, so one wheel serves every version.
PORTABLE = bool(os.environ.get("GPU_LSV_PORTABLE_WHEEL"))


class BuildSideBySide(build_ext):
    """Compiles the instruction sets at once. They share a source, so each needs its own folder."""

    def build_extensions(self):
        self.parallel = self.parallel or True
        super().build_extensions()

    def build_extension(self, ext):
        own = copy.copy(self)
        own.build_temp = os.path.join(self.build_temp, ext.name)
        build_ext.build_extension(own, ext)


setup(
    packages=[*find_packages(include=["gpu_lsv*"]), "gpu_lsv.kernels"],
    package_dir={"gpu_lsv": "gpu_lsv", "gpu_lsv.kernels": "kernels"},
    # Python reads the kernels' arguments from the headers, and NVRTC compiles them.
    package_data={"gpu_lsv.kernels": ["*"], "": ["*.html", "*.toml", "*.txt", "*.pyi", "py.typed"]},
    ext_modules=[
        Extension(
            f"gpu_lsv.backends.cpu._kernels_{name}",
            sources=["kernels/cpu.cpp"],
            depends=glob("kernels/*.h"),
            extra_compile_args=FLAGS + flags,
            extra_link_args=["-pthread"],
            optional=not PORTABLE,  # with no compiler the package still runs, on NumPy
            py_limited_api=PORTABLE,
        )
        for name, flags in INSTRUCTION_SETS.items()
    ],
    cmdclass={"build_ext": BuildSideBySide},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if PORTABLE else {},
)
