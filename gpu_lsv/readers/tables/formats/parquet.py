"""Rows from a Parquet file."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

from gpu_lsv.errors import InputError
from gpu_lsv.readers.tables.sheets import Row, Sheet, bounded, require_size, require_unpacked_size
from gpu_lsv.spelling import to_cell

PARQUET_SIGNATURE = b"PAR1"
# One long text in a dictionary can stand for gigabytes, so the size is checked as rows unpack.
_BATCH_ROWS = 256


def parquet_sheet(content: bytes, name: str) -> Sheet:
    """The file's column names, and then its rows, counted from 0."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            f"{name} is a Parquet file, which needs pyarrow; "
            "run pip install 'gpu-lsv[parquet]', or save it as CSV."
        ) from None

    def rows() -> Iterator[Row]:
        try:
            yield from _rows(parquet.ParquetFile(io.BytesIO(content)), name)
        except InputError:
            raise
        except (ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"{name} is not a sound Parquet file ({error}); export it again."
            ) from None

    return Sheet(name=name, rows=bounded(rows(), name), details={"file": "Parquet"})


def _rows(file: Any, name: str) -> Iterator[Row]:
    sizes = file.metadata
    height, width = sizes.num_rows, sizes.num_columns
    require_size(name, rows=height, columns=width, cells=height * width)
    groups = map(sizes.row_group, range(sizes.num_row_groups))
    require_unpacked_size(name, sum(group.total_byte_size for group in groups))
    yield -1, tuple(map(to_cell, file.schema_arrow.names))
    done = unpacked = 0
    for batch in file.iter_batches(batch_size=_BATCH_ROWS, use_threads=False):
        columns = [_plain(column) for column in batch.columns]
        unpacked += sum(column.nbytes for column in columns)
        require_unpacked_size(name, unpacked)
        cells = (map(to_cell, column.to_pylist()) for column in columns)
        yield from enumerate(zip(*cells, strict=True), start=done)
        done += batch.num_rows


def _plain(column: Any) -> Any:
    """A column in types that Python has: no categories, and no nanoseconds."""
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        return column.dictionary_decode()
    if pyarrow.types.is_timestamp(column.type):
        return column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
    return column
