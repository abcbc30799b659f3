"""Tell a source's format by its first bytes, and unpack it if it is compressed."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO, Any

from gpu_lsv.errors import InputError
from gpu_lsv.readers import limits
from gpu_lsv.readers.context import Context
from gpu_lsv.readers.tables.formats.delimited import text_sheets
from gpu_lsv.readers.tables.formats.json_tables import json_sheets
from gpu_lsv.readers.tables.formats.memory import memory_sheet
from gpu_lsv.readers.tables.formats.parquet import PARQUET_SIGNATURE, parquet_sheet
from gpu_lsv.readers.tables.formats.workbooks import XLS_SIGNATURE, is_workbook, workbook_sheets
from gpu_lsv.readers.tables.sheets import Sheet
from gpu_lsv.readers.text import decode, read_bytes

_ZIP_SIGNATURE = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    # The digit is the level of compression, and the letters after it open the first block.
    **{b"BZh%d1AY&SY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
_MOST_LAYERS = 2  # as in a zip of a .csv.gz; an archive can be made to hold itself
_TABLE_SUFFIXES = {".csv", ".tsv", ".json", ".parquet", ".xls", ".xlsx", ".xlsb", ".ods", ".gz"}


def sheets_of(source: object, context: Context) -> list[Sheet]:
    """The candidates for the table in `source`. No row is parsed until it is asked for."""
    if not isinstance(source, str | os.PathLike):
        return [memory_sheet(source)]
    name, content = os.fspath(source), read_bytes(source)
    layers: list[str] = []
    while unpacked := _unpack(content, name, context):
        if len(layers) == _MOST_LAYERS:
            raise InputError(f"{name} is packed more than {_MOST_LAYERS} times; unpack it.")
        content, name, layer = unpacked
        layers.insert(0, f", in {layer}")
    return [
        replace(sheet, details={"file": sheet.details["file"] + "".join(layers)})
        for sheet in _plain_sheets(content, name, context)
    ]


def _plain_sheets(content: bytes, name: str, context: Context) -> list[Sheet]:
    if content.startswith((_ZIP_SIGNATURE, XLS_SIGNATURE)):
        wanted = context.option("sheet") if context.is_unused("sheet") else None
        return workbook_sheets(content, name, wanted)
    if content.startswith(PARQUET_SIGNATURE):
        return [parquet_sheet(content, name)]
    text, encoding = decode(content, name, context.option("encoding"))
    if not text.strip():
        raise InputError(f"{name} is empty; export it again.")
    if re.match(r"\s*<[!?a-zA-Z]", text):
        raise InputError(f"{name} holds HTML or XML, not a table; save it as CSV or .xlsx.")
    if re.match(r"\s*(\{\s*[\"}]|\[\s*[{\[\]])", text):
        return json_sheets(text, name)
    return text_sheets(text, name, encoding)


def _unpack(content: bytes, name: str, context: Context) -> tuple[bytes, str, str] | None:
    """What a compressed file holds, its name for messages, and the kind of packing."""
    for signature, (kind, opener) in _COMPRESSIONS.items():
        if content.startswith(signature):
            return _read_within_limit(opener, io.BytesIO(content), name), name, kind
    if not content.startswith(_ZIP_SIGNATURE):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{name} is not a sound .xlsx workbook or zip archive ({error}); save it again."
        ) from None
    if is_workbook(archive):
        return None
    member = _member(archive, name, context)
    return _read_within_limit(archive.open, member, name), f"{name}, {member}", "a zip archive"


def _member(archive: zipfile.ZipFile, name: str, context: Context) -> str:
    """The one file of an archive that holds a table, or the one that --sheet names."""
    paths = {
        entry.filename: PurePosixPath(entry.filename.lower())
        for entry in archive.filelist
        if not entry.is_dir() and not re.search(r"(^|/)(\.[^./]|__MACOSX)", entry.filename)
    }
    wanted = (context.peek("sheet") or "").lower()
    named = [member for member, path in paths.items() if wanted in (str(path), path.name)]
    if named:
        context.option("sheet")
    tables = [member for member, path in paths.items() if path.suffix in _TABLE_SUFFIXES]
    members = named or tables or list(paths)
    if not members:
        raise InputError(f"{name} is an empty archive; download it again.")
    if len(members) > 1:
        listed = ", ".join(map(repr, members[:12]))
        raise InputError(f"{name} holds the files {listed}; choose one with --sheet.")
    return members[0]


def _read_within_limit(opener: Callable[..., IO[bytes]], packed: object, name: str) -> bytes:
    """The size that an archive declares may be false, so the read itself is bounded."""
    try:
        with opener(packed) as file:
            content = file.read(limits.MAX_FILE_BYTES + 1)
    except Exception as error:  # each compression has errors of its own
        raise InputError(
            f"{name} cannot be unpacked ({error}); it is cut short, damaged or locked."
        ) from None
    if len(content) > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {limits.MAX_FILE_BYTES / 1e6:g} MB; "
            "keep one underlying and one date in the file."
        )
    return content
