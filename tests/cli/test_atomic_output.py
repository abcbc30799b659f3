import errno
import os
import signal

import pytest

from gpu_lsv import InputError
from gpu_lsv.atomic import staged


@pytest.fixture
def folder(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text("old")
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write_both(folder, then=None):
    with staged(folder) as stage:
        for name in "ab":
            (stage / name).write_text("new")
        if then:
            raise then


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_failure_while_writing_leaves_the_old_files(folder, failure, raised):
    with pytest.raises(raised):
        write_both(folder, then=failure)
    assert contents(folder) == {"a": "old", "b": "old"}


def test_ctrl_c_between_two_renames_waits_for_the_last(folder, monkeypatch):
    replace = os.replace

    def interrupted(*paths):
        replace(*paths)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_both(folder)
    signal.signal(signal.SIGINT, handler)
    assert contents(folder) == {"a": "new", "b": "new"}


def test_a_folder_in_the_way_changes_nothing(folder):
    (folder / "b").unlink()
    (folder / "b").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        write_both(folder)
    assert (folder / "a").read_text() == "old"
