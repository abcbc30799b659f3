"""Every file, JSON key and CSV column that the commands of 0.1.0 wrote is still written."""

import contextlib
import io
import json
from pathlib import Path

import pytest

from gpu_lsv.cli.main import main

RELEASED = Path(__file__).parent / "data" / "output_keys_0.1.0.txt"
RUNNING = "--threads 1 --quiet"
COMMANDS = {
    "surface": "surface quotes.csv --spot 100 --out surface",
    "calibrate": "calibrate quotes.csv --spot 100 --out calibrate --particles 20000 "
    f"--steps-per-year 8 --check-paths 1 {RUNNING}",
    "price": f"price calibrate/model.npz book.toml --paths 4096 --greeks --json {RUNNING}",
    "simulate": f"simulate --particles 500 --steps 2 --json {RUNNING}",
    "doctor": "doctor --json",
}
QUOTES = "expiry,strike,implied_vol\n" + "".join(
    f"{expiry},{strike},{0.2 - (strike - 100) / 1000}\n"
    for expiry in (0.25, 0.5)
    for strike in range(80, 125, 5)
)
BOOK = '[[product]]\ntype = "european"\noption = "call"\nstrike = 100\nexpiry = 0.5\n'


def json_keys(value, path):
    if isinstance(value, list):
        for each in value:
            yield from json_keys(each, path)
    elif isinstance(value, dict):
        for key, each in value.items():
            yield f"{path} {key}"
            yield from json_keys(each, f"{path} {key}")


def output_keys():
    """Runs each command in the current folder."""
    Path("quotes.csv").write_text(QUOTES)
    Path("book.toml").write_text(BOOK)
    keys = set()
    for name, line in COMMANDS.items():
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main(line.split()) == 0
        if "--json" in line:
            keys |= set(json_keys(json.loads(printed.getvalue()), name))
        for file in Path(name).glob("*"):
            keys.add(file.as_posix())
            if file.suffix == ".json":
                keys |= set(json_keys(json.loads(file.read_text("utf-8")), file.as_posix()))
            elif file.suffix == ".csv":
                header = file.read_text("utf-8").partition("\n")[0]
                keys |= {f"{file.as_posix()} {column}" for column in header.split(",")}
    return keys


@pytest.mark.slow
def test_every_released_key_is_still_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = set(RELEASED.read_text("utf-8").splitlines())
    assert len(released) > 100
    assert sorted(released - output_keys()) == []
