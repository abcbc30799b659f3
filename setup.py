"""Builds kernels/cpu.cpp once for each instruction set. The rest is in pyproject.toml."""

import platform
from glob import glob

from setuptools import Extension, find_packages, setup

FLAGS = ["-std=c++17", "-O3", "-g0", "-fno-math-errno", "-fvisibility=hidden", "-pthread"]
FLAGS += ["-Wno-uninitialized", "-Wno-maybe-uninitialized"]  # GCC 12 flags its own intrinsics
INSTRUCTION_SETS = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma"]

setup(
    packages=[*find_packages(include=["gpu_lsv*"]), "gpu_lsv.kernels"],
    package_dir={"gpu_lsv": "gpu_lsv", "gpu_lsv.kernels": "kernels"},
    package_data={"": ["*.h", "*.cu", "*.cpp", "*.html", "*.pyi", "py.typed"]},
    ext_modules=[
        Extension(
            f"gpu_lsv.backends.cpu._kernels_{name}",
            sources=["kernels/cpu.cpp"],
            depends=glob("kernels/*.h"),
            extra_compile_args=FLAGS + flags,
            extra_link_args=["-pthread"],
            optional=True,  # with no compiler the package still runs, on NumPy
        )
        for name, flags in INSTRUCTION_SETS.items()
    ],
)
