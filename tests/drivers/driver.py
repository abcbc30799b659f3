"""Sends every launch of a backend to another program, and brings its arrays back. See serve.h.

That program can be built for another architecture, or with a sanitizer, which Python is not.
"""

import os
import struct
import subprocess
import tempfile
from itertools import chain

import numpy as np

from gpu_lsv.backends.compiled import CompiledBackend

# One race is reported at every address that it touches, which would take minutes.
_FIRST_REPORT_ONLY = {"TSAN_OPTIONS": "halt_on_error=1"}


class Driver:
    """A running program. As a context, it requires the program to end well and to say nothing."""

    def __init__(self, *command):
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._log}
        self._process = subprocess.Popen(command, env=os.environ | _FIRST_REPORT_ONLY, **pipes)
        self._arrays, self._structs, self.kernels = {}, [], set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()
        with self._log as log:
            log.seek(0)
            said = log.read()
        assert not said and self._process.returncode == 0, said

    def watch_arrays(self, monkeypatch):
        """A struct holds only addresses, so the arrays behind them are noted as it is launched."""

        def noting(bind):
            def noting_bind(*given, **arguments):
                launch = bind(*given, **arguments)

                def noting_launch(*turns, **changes):
                    self._arrays = {a.ctypes.data: a for a in _arrays_in(launch.arrays)}
                    self._launch = launch
                    self._structs = list(_arrays_in(getattr(launch, "memory", None)))
                    launch(*turns, **changes)

                return noting_launch

            return noting_bind

        for name in ("bind", "bind_runs"):
            monkeypatch.setattr(CompiledBackend, name, noting(getattr(CompiledBackend, name)))

    def launch(self, function, record, blocks, threads, shared_bytes):
        """Call `function` with the struct `record`, a NumPy array of one element."""
        self.kernels.add(function)
        structs = [record, *self._structs]
        arrays = [
            *structs,
            *self._arrays.values(),
            *_arrays_in(getattr(self._launch, "clock", None)),
        ]
        sent = [array.tobytes() for array in arrays]
        pointers = [
            (holder, 8 * word, *target)
            for holder in range(len(structs))
            for word, address in enumerate(np.frombuffer(sent[holder], np.uint64).tolist())
            if (target := _place_of(address, arrays))
        ]
        parts = [blocks, threads, shared_bytes, f"{function}\0".encode(), len(sent), *sent]
        for part in [*parts, len(pointers), *chain.from_iterable(pointers)]:
            is_bytes = isinstance(part, bytes)
            self._process.stdin.write(struct.pack("Q", len(part) if is_bytes else part))
            self._process.stdin.write(part if is_bytes else b"")
        self._process.stdin.flush()
        for number, array in enumerate(arrays):
            received = self._process.stdout.read(array.nbytes)
            assert len(received) == array.nbytes, f"the program ended in {function}"
            if number >= len(structs) and received != sent[number]:
                array[...] = np.frombuffer(received, array.dtype).reshape(array.shape)


def _arrays_in(nested):
    if isinstance(nested, dict | list | tuple):
        for part in nested.values() if isinstance(nested, dict) else nested:
            yield from _arrays_in(part)
    elif isinstance(array := getattr(nested, "_values", nested), np.ndarray):
        yield array


def _place_of(address, arrays):
    """The array that an address lies in, by its number, and how far in."""
    inside = [(address - array.ctypes.data, k) for k, array in enumerate(arrays)]
    inside = [(offset, k) for offset, k in inside if 0 <= offset < max(arrays[k].nbytes, 1)]
    return min(inside)[::-1] if inside else None
