"""Term sheets to start from. Each is a file of products whose first line says what it is."""

from __future__ import annotations

from importlib.resources import files


def term_sheets() -> dict[str, str]:
    """The text of each, by its name, in the order of the alphabet."""
    sheets = (one for one in files(__name__).iterdir() if one.name.endswith(".toml"))
    return dict(sorted((one.name.removesuffix(".toml"), one.read_text("utf-8")) for one in sheets))
