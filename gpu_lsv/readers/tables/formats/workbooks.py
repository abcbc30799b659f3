"""Rows from a workbook.

openpyxl reads .xlsx, because it alone tells which cells are shown as percentages. calamine reads
.xls, .xlsb and .ods.
"""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.sheets import Row, Sheet, bounded, require_size, require_unpacked_size
from gpu_lsv.spelling import Cell, ShownAsPercent, to_cell

XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_NOT_DAMAGE = (InputError, KeyboardInterrupt, SystemExit, GeneratorExit)
_LAST_EXCEL_ROW = 2**20
_Worksheet = tuple[str, bool, Iterator[list[Cell]]]
"""A title, whether the sheet is in view, and its rows from the first."""


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip archive is an Office or OpenDocument file."""
    return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def workbook_sheets(content: bytes, name: str, wanted: str | None) -> list[Sheet]:
    """The worksheet with the title `wanted`, or else all that are in view."""
    worksheets = _open(content, name)
    chosen = [
        (title, rows)
        for title, in_view, rows in worksheets
        if (in_view if wanted is None else title.lower() == wanted.lower())
    ]
    if not chosen:
        titles = ", ".join(repr(title) for title, _, _ in worksheets)
        raise InputError(
            f"{name} has no sheet {wanted or 'in view'}; give --sheet one of {titles}."
        )
    return [
        Sheet(
            name=f"{name}, sheet {title!r}",
            rows=bounded(_numbered(rows, name), name),
            worksheet=title,
            details={"file": f"workbook, sheet {title!r}"},
        )
        for title, rows in chosen
    ]


def _open(content: bytes, name: str) -> list[_Worksheet]:
    try:
        if content.startswith(XLS_SIGNATURE):
            return _calamine_worksheets(content, name)
        archive = zipfile.ZipFile(io.BytesIO(content))
        _require_workbook_size(archive, name)
        if {"xl/workbook.bin", "content.xml"} & set(archive.namelist()):
            return _calamine_worksheets(content, name)
        return _xlsx_worksheets(content)
    except _NOT_DAMAGE:
        raise
    except BaseException as error:  # whatever a zip or XML layer raises, or a panic of Rust's
        raise _damaged(name, error) from None


def _require_workbook_size(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a large workbook before its XML is parsed, which would take minutes."""
    require_unpacked_size(name, sum(entry.file_size for entry in archive.filelist))
    for entry in archive.filelist:
        with archive.open(entry) as part:
            require_size(name, rows=part.read(entry.file_size).count(b"</row>"))


def _damaged(name: str, error: BaseException) -> InputError:
    return InputError(
        f"{name} is a damaged or password-protected workbook ({error}); "
        "open it, and save it as .xlsx or CSV."
    )


def _numbered(rows: Iterator[list[Cell]], name: str) -> Iterator[Row]:
    try:
        for number, cells in enumerate(rows, start=1):
            while cells and cells[-1] == "":
                cells.pop()
            if cells or number > _LAST_EXCEL_ROW:  # Excel formats empty rows up to its last
                yield number, tuple(cells)
    except _NOT_DAMAGE:
        raise
    except BaseException as error:
        raise _damaged(name, error) from None


def _xlsx_worksheets(content: bytes) -> list[_Worksheet]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [(s.title, s.sheet_state == "visible", _xlsx_rows(s)) for s in book.worksheets]


def _xlsx_rows(sheet: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # some writers declare a wrong range, which would cut the table
    for row in sheet.iter_rows():
        yield [_xlsx_cell(cell) for cell in row]


def _xlsx_cell(cell: Any) -> Cell:
    value = to_cell(cell.value)
    # A quoted or escaped percent sign in a format is a label and does not scale the number.
    if isinstance(value, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return ShownAsPercent(value)
    return value


def _calamine_worksheets(content: bytes, name: str) -> list[_Worksheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(title: str) -> Iterator[list[Cell]]:
        sheet = book.get_sheet_by_name(title)
        height, width = sheet.total_height + 1, sheet.total_width + 1
        require_size(name, rows=height, columns=width, cells=height * width)
        for row in sheet.to_python(skip_empty_area=False):
            yield list(map(to_cell, row))

    return [
        (sheet.name, sheet.visible == SheetVisibleEnum.Visible, rows(sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]
