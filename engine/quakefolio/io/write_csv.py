"""Writing tables that open safely in a spreadsheet: no text becomes a formula, and no digit is lost."""

import codecs
import csv
import io
import json
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from quakefolio.io.tables.convert import is_text
from quakefolio.io.tables.numbers import text_bytes
from quakefolio.io.tables.spreadsheet.header import GUARDED
from quakefolio.io.write_xlsx import open_book
from quakefolio.kernels.compile import frozen
from quakefolio.kernels.text import append_cells, find_numbers

_SLICE_ROWS = 8192


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column as numbers, booleans or text. NaN is blank, bytes are hexadecimal and nested values are JSON."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return _plain(cells.cast(kind.value_type))
    if pa.types.is_floating(kind):
        cells = cells.cast(pa.float32()) if kind == pa.float16() else cells
        return pc.if_else(pc.is_nan(cells), None, cells) if pc.any(pc.is_nan(cells)).as_py() else cells
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_decimal(kind):
        return cells
    if is_text(kind) or pa.types.is_null(kind) or (pa.types.is_temporal(kind) and not pa.types.is_interval(kind)):
        return cells.cast(pa.string())
    return pa.chunked_array([[_spelt(cell) for cell in cells.to_pylist()]], pa.string())


def _spelt(cell: Any) -> str | None:
    if isinstance(cell, list | dict):
        return json.dumps(cell, ensure_ascii=False, default=_spelt)
    return cell.hex() if isinstance(cell, bytes) else None if cell is None else str(cell)


@dataclass(frozen=True)
class _Cells:
    """A column as it stands in the file. Cell i is taken from `data` at `starts[i]`."""

    data: np.ndarray
    starts: np.ndarray
    widths: np.ndarray
    """Its bytes in the file, with any quotes. A blank has none."""
    quoted: bool = False

    @classmethod
    def of(cls, texts: pa.Array, *, quoted: bool = False) -> "_Cells":
        offsets, data = text_bytes(texts)
        widths = np.diff(offsets) + np.int64(2 * quoted)
        if texts.null_count:
            widths *= texts.is_valid().to_numpy(zero_copy_only=False)
        return cls(data, offsets[:-1], widths, quoted)


def _float_cells(column: pa.Array) -> _Cells:
    """The fewest digits that read back as the same number. orjson finds them four times as fast as pyarrow does."""
    numbers = column.to_numpy(zero_copy_only=False)
    data = np.frombuffer(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY), np.uint8)
    starts, widths = np.empty((2, len(numbers)), np.int64)
    find_numbers(data, starts, widths)
    if not np.isfinite(numbers).all():
        starts[np.isinf(numbers)] = len(data) + (numbers[np.isinf(numbers)] > 0)
        widths[np.isnan(numbers)], widths[numbers == np.inf], widths[numbers == -np.inf] = 0, len("inf"), len("-inf")
        data = np.append(data, np.frombuffer(b"-inf", np.uint8))
    return _Cells(data, starts, widths)


def _text_cells(column: pa.Array) -> _Cells:
    """Text that a spreadsheet would take for a formula gains an apostrophe."""
    offsets, data = text_bytes(column)
    initials = data[offsets[:-1][offsets[:-1] < offsets[1:]]].tobytes()
    if initials and not initials.isalnum():  # no formula starts with a letter or a digit, and the pattern is slow
        is_risky = pc.match_substring_regex(column, f"^{GUARDED}")
        column = pc.if_else(is_risky, pc.binary_join_element_wise("'", column, ""), column)
    if (data[offsets[0] : offsets[-1]] == ord('"')).any():
        column = pc.replace_substring(column, '"', '""')
    return _Cells.of(column, quoted=True)


def _cells(column: pa.ChunkedArray) -> _Cells:
    if column.type != pa.float64():  # which is most of a table, and is plain enough with its NaNs
        column = _plain(column)
    cells = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_floating(cells.type):
        return _float_cells(cells)
    return _text_cells(cells) if cells.type == pa.string() else _Cells.of(cells.cast(pa.string()))


def _lines(table: pa.Table) -> bytearray:
    columns = [_cells(column) for column in table.columns]
    line_lengths = np.full(table.num_rows, len(columns))  # the commas and the line's end
    for cells in columns:
        line_lengths += cells.widths
    ends = np.cumsum(line_lengths) - line_lengths
    lines = bytearray(line_lengths.sum())
    for cells, separator in zip(columns, b"," * (len(columns) - 1) + b"\n", strict=True):
        arrays = frozen(cells.data, np.uint8), frozen(cells.starts, np.int64), frozen(cells.widths, np.int64)
        append_cells(*arrays, cells.quoted, separator, ends, np.frombuffer(lines, np.uint8))
    return lines


def _slices(table: pa.Table) -> Iterator[pa.Table]:
    return (table.slice(start, _SLICE_ROWS) for start in range(0, table.num_rows, _SLICE_ROWS))


def csv_lines(table: pa.Table) -> Iterator[bytearray]:
    """The table's lines without a header, some thousands at a time."""
    return map(_lines, _slices(table))


def csv_header(names: list[str]) -> bytearray:
    line = io.StringIO()
    csv.writer(line).writerow(re.sub(f"^(?={GUARDED})", "'", name) for name in names)
    return bytearray(line.getvalue().removesuffix("\r\n") + "\n", "utf-8")


def _prepend(file: IO[bytes], start: bytes, folder: Path) -> None:
    with tempfile.TemporaryFile(dir=folder) as copy:
        file.seek(0)
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        file.seek(0)
        file.write(start)
        shutil.copyfileobj(copy, file)


def write_csv(batches: Iterable[pa.Table], path: Path) -> None:
    """UTF-8. Excel needs a byte-order mark to see that, and others trip on one, so only non-ASCII files have it."""
    marked = False
    with path.open("w+b") as file, ThreadPoolExecutor(min(pa.cpu_count(), 8)) as pool:
        for table in batches:
            header = [] if file.tell() else [csv_header(table.column_names)]
            for text in chain(header, pool.map(_lines, _slices(table))):
                if not marked and not text.isascii():
                    _prepend(file, codecs.BOM_UTF8, path.parent)
                    marked = True
                file.write(text)


def join_csv(parts: Sequence[Path], is_ascii: bool, path: Path) -> None:
    """One file, as `write_csv` would give it, from `parts` of which only the first has a header.

    Each part is deleted once it is copied, so that the lines never take twice their room.
    """
    with path.open("wb") as file:
        if not is_ascii:
            file.write(codecs.BOM_UTF8)
        for part in parts:
            with part.open("rb") as lines:
                shutil.copyfileobj(lines, file, 2**18)
            part.unlink()


def write_xlsx(sheets: Mapping[str, Iterable[pa.Table]], path: Path) -> None:
    """A sheet per table. One that is too long for a sheet continues on "name (2)" and so on."""
    with open_book(path) as book:
        for name, batches in sheets.items():
            for at, table in enumerate(batches):
                if at == 0:
                    book.add_sheet(name, table.column_names)
                for rows in _slices(table):
                    book.add_rows([_plain(cells).combine_chunks() for cells in rows.columns])
            if book.table != name:
                book.add_sheet(name, [])
