"""Output that appears whole or not at all."""

from __future__ import annotations

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from gpu_lsv.errors import InputError

PathLike = str | os.PathLike[str]


def require_writable(folder: PathLike) -> None:
    """Refuse a folder that could not be made or written, without touching anything."""
    path = Path(folder).absolute()
    existing = next(part for part in (path, *path.parents) if os.path.lexists(part))
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is not a folder; choose another.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: {existing} is read-only; choose another.")


@contextmanager
def staged(folder: PathLike, optional: Mapping[str, str] | None = None) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` once all of them are on disk.

    An error or an interrupt before then leaves `folder` as it was.

    `optional` names the tables that only some runs write, with the start of each one's header. One
    that an earlier run left is removed, lest it pass for this run's. A user's file of the same name
    has another header, and stays.
    """
    require_writable(folder)
    target, stage = Path(folder), None
    try:
        target.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=target))
        yield stage
        files = sorted(stage.iterdir())
        for file in files:
            if (target / file.name).is_dir():
                raise InputError(f"Cannot write {target / file.name}: it is a folder; move it.")
            with file.open("rb+") as written:
                os.fsync(written.fileno())
        stale = [
            target / name
            for name, header in (optional or {}).items()
            if not (stage / name).exists() and _begins_with(target / name, header)
        ]
        with _signals_deferred():
            for file in files:
                os.replace(file, target / file.name)
            for file in stale:
                file.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Earlier results are unchanged; "
            "free some space or choose another folder."
        ) from error
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)


def _begins_with(path: Path, text: str) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(len(text)) == text


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    """Yield a path to write, whose file replaces `path` once it is whole."""
    with staged(Path(path).parent) as stage:
        yield stage / Path(path).name


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Keep Ctrl-C from landing between two renames."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(n, lambda number, _: caught.append(number)) for n in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if caught:
            signal.raise_signal(caught[0])
