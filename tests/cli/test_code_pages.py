import io
import sys

import pytest

from gpu_lsv.cli.main import COMMANDS, main


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize("command", COMMANDS)
def test_help_prints_on_any_code_page(monkeypatch, command, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    console.seek(0)
    text = console.read()
    assert "usage" in text
    assert "\\u" not in text
    assert command != "simulate" or "sigma = 1" in text
