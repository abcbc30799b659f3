"""Sends every launch of a backend to another program, and brings its arrays back. See serve.h.

That program can be built for another architecture, or with a sanitizer, which Python is not.
"""

import os
import struct
import subprocess
import tempfile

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
        self._arrays, self.kernels = {}, set()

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
        bind = CompiledBackend.bind

        def noting_bind(backend, *kernel, **arguments):
            launch = bind(backend, *kernel, **arguments)

            def noting_launch(**changes):
                on_host = {name: getattr(a, "_values", a) for name, a in arguments.items()}
                self._arrays = {n: a for n, a in on_host.items() if isinstance(a, np.ndarray)}
                launch(**changes)

            return noting_launch

        monkeypatch.setattr(CompiledBackend, "bind", noting_bind)

    def launch(self, function, record, blocks, threads, shared_bytes):
        """Call `function` with the struct `record`, a NumPy array of one element."""
        self.kernels.add(function)
        sent = {name: array.tobytes() for name, array in self._arrays.items()}
        parts = [blocks, threads, shared_bytes, f"{function}\0".encode(), record.tobytes()]
        parts += [len(sent), *(p for n in sent for p in (record.dtype.fields[n][1], sent[n]))]
        for part in parts:
            is_bytes = isinstance(part, bytes)
            self._process.stdin.write(struct.pack("Q", len(part) if is_bytes else part))
            self._process.stdin.write(part if is_bytes else b"")
        self._process.stdin.flush()
        for name, array in self._arrays.items():
            received = self._process.stdout.read(array.nbytes)
            assert len(received) == array.nbytes, f"the program ended in {function}"
            if received != sent[name]:
                array[...] = np.frombuffer(received, array.dtype).reshape(array.shape)
