"""Holds the stand-in, and the calls made of it, to the installed CuPy's signatures."""

import inspect
import re
from functools import reduce
from importlib import import_module
from importlib.util import find_spec


def real(path):
    return reduce(getattr, path.split("."), import_module("cupy"))


def signature_of(function):
    """Compiled functions give their signature only as the first line of their docstring."""
    try:
        signature = inspect.signature(function)
        if list(signature.parameters) != ["self", "args", "kwargs"]:
            return signature
    except ValueError:
        pass
    line = re.search(r"\((.*)\)", function.__doc__.partition("\n")[0].partition(" -> ")[0])[1]
    line = re.sub(r"=\([^)]*\)", "=None", line)
    parameters = [part.partition("=") for part in line.split(",") if part.strip()]
    text = ", ".join(name.split(":")[0].split()[-1] + "=0" * len(eq) for name, eq, _ in parameters)
    return inspect.signature(eval(f"lambda {text}: 0"))


def check_calls(calls):
    """Raises if CuPy lacks a function that was called, or would not take its arguments."""
    if find_spec("cupy") is None:
        return
    for path, positional, keywords in calls:
        function = real(path)
        if isinstance(function, real("ufunc")):
            assert positional == function.nin, path
            assert set(keywords) <= {"out", "dtype"}, path
        else:
            signature_of(function).bind(*range(positional), **dict.fromkeys(keywords))
