"""What the tests that run the real command share."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "gpu_lsv"]
QUICK = ["--particles", "20001", "--steps-per-year", "8", "--check-paths", "1", "--horizon", "1"]


def run(*arguments, launcher=(), **options):
    command = [*launcher, *COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, **options)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_for_progress(process):
    """Return once a process started with `stderr=PIPE` shows that its particles are moving."""
    seen = b""
    while b"calibrating" not in seen:
        chunk = process.stderr.read1(4096)
        assert chunk, seen.decode()
        seen += chunk
