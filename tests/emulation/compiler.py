"""Compiles C++ for the tests. What is built is kept under build/, by all that went into it."""

import hashlib
import os
import re
import subprocess
from pathlib import Path

TESTS = Path(__file__).parents[1]
BUILT = TESTS.parent / "build" / "tests"


def compiled(source, *command):
    """The file that `command` makes of `source`, which may include the headers under tests/."""
    version = subprocess.check_output([command[0], "--version"], text=True)
    headers = [header.read_text("utf-8") for header in sorted(TESTS.glob("*/*.h"))]
    key = hashlib.sha256(repr([source, command, version, headers]).encode()).hexdigest()[:20]
    target = BUILT / key
    if not target.exists():
        BUILT.mkdir(parents=True, exist_ok=True)
        partial = target.with_suffix(f".{os.getpid()}")  # another worker may be building it too
        flags = ["-std=c++17", "-fno-strict-aliasing", f"-I{TESTS}", "-xc++", "-", "-o", partial]
        subprocess.run([*command, *flags], input=source, text=True, check=True)
        partial.replace(target)
    return target


def for_the_host(cuda_source, header, macro):
    """CUDA source after `header`, and then `macro` applied to the name of each kernel."""
    kernels = re.findall(r"__global__[^{]*?\bvoid (\w+)", cuda_source)
    source = re.sub(
        r"extern __shared__ (\w+) (\w+)\[\];", r"\1 *\2 = (\1 *)DYNAMIC_SHARED_MEMORY;", cuda_source
    )
    return "\n".join([f'#include "{header}"', source, *(f"{macro}({name})" for name in kernels)])
