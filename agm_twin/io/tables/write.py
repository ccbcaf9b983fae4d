"""Tables out, in the format that the file name says: atomic, at full precision, formula-safe."""

import csv
import io
import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as compute
import pyarrow.csv as arrow_csv
import pyarrow.parquet as parquet

from agm_twin.core.errors import bad_input
from agm_twin.io.output import atomic_file
from agm_twin.io.tables.formulas import guarded

FORMATS = ("parquet", "csv")  # of the tables in a folder of results
SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_GROUP_CELLS = 4_000_000  # Parquet keeps a note per column and group, so groups must not be small
_GROUP_ROWS, _MOST_GROUP_CELLS = 256, 32_000_000  # nor short, where there are very many columns
_WIDE = 256  # columns of floats, from which on they are taken as one block and not one by one


def check_table_name(path: Path | str) -> None:
    """Refuse a name that says no format. Call it before a long computation."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise bad_input(path, "", f"the name must end in one of {', '.join(SUFFIXES)}")


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise bad_input("", "format", f"is {format!r}, but must be 'parquet' or 'csv'")


def write_table(frame: pd.DataFrame, path: Path | str) -> None:
    """Write the columns of `frame`, without its index."""
    check_table_name(path)
    if Path(path).suffix.lower() == ".xlsx":
        _write_workbook(frame, Path(path))
        return
    with TableWriter(path) as writer:
        writer.append(frame)


class TableWriter:
    """A Parquet, CSV or TSV file written in parts, which appears under its name on `close`.

    As a context manager it closes on success, and leaves the earlier file alone on an error.
    """

    def __init__(self, path: Path | str) -> None:
        self._suffix = Path(path).suffix.lower()
        if self._suffix not in (".csv", ".tsv", ".parquet"):
            raise bad_input(path, "", "the name must end in one of .csv, .tsv, .parquet")
        self._stack = ExitStack()
        self._file = self._stack.enter_context(
            self._stack.enter_context(atomic_file(path)).open("wb")
        )
        self._columns: list[Any] | None = None
        self._waiting: list[pd.DataFrame] = []
        self._waiting_cells = 0
        self._parquet: parquet.ParquetWriter | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        if error[0] is None:
            self.close()
        else:
            self._stack.__exit__(*error)

    def append(self, frame: pd.DataFrame) -> None:
        if self._columns is None:
            self._columns = list(frame.columns)
        elif list(frame.columns) != self._columns:
            raise ValueError("every part of a table needs the same columns")
        self._waiting.append(frame.copy())
        self._waiting_cells += frame.size
        long_enough = min(_GROUP_ROWS * frame.shape[1], _MOST_GROUP_CELLS)
        if self._waiting_cells >= max(_GROUP_CELLS, long_enough * (self._suffix == ".parquet")):
            self._flush()

    def close(self) -> None:
        with self._stack:
            if self._columns is None:
                self.append(pd.DataFrame())
            if self._waiting:
                self._flush()

    def _flush(self) -> None:
        parts = [part for part in self._waiting if len(part)] or self._waiting[:1]
        frame = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
        self._waiting, self._waiting_cells = [], 0
        if self._suffix == ".parquet":
            self._write_parquet(frame)
        else:
            self._write_text(frame, "," if self._suffix == ".csv" else "\t")

    def _write_parquet(self, frame: pd.DataFrame) -> None:
        head, block = _split_wide(frame)
        table = pa.Table.from_pandas(head, preserve_index=False, nthreads=1)
        table = table.replace_schema_metadata()
        if block.size:
            flat, rows = pa.array(block.T.ravel(), from_pandas=True), len(block)
            tail = [flat.slice(first, rows) for first in range(0, block.size, rows)]
            table = pa.table([*table.columns, *tail], names=[str(name) for name in frame])
        if self._parquet is None:
            repeating = [field.name for field in table.schema if field.type != pa.float64()]
            self._parquet = self._stack.enter_context(
                parquet.ParquetWriter(self._file, table.schema, use_dictionary=repeating)
            )
        schema = self._parquet.schema
        self._parquet.write_table(table if table.schema == schema else table.cast(schema))

    def _write_text(self, frame: pd.DataFrame, separator: str) -> None:
        if self._file.tell() == 0:
            line = io.StringIO()
            csv.writer(line, delimiter=separator).writerow(guarded(str(name)) for name in frame)
            self._file.write(line.getvalue().removesuffix("\r\n").encode() + b"\n")
        if frame.empty:
            return
        head, block = _split_wide(frame)
        arrays = [_for_text(column) for _, column in head.items()]
        # Arrow quotes either all text or none of it.
        quoting = "needed" if any(_needs_quotes(array, separator) for array in arrays) else "none"
        if block.size and quoting == "none":
            self._file.writelines(_wide_lines(arrays, block, separator))
            return
        arrays += [pa.array(column, from_pandas=True) for column in block.T]
        table = pa.table(arrays, names=[str(name) for name in frame])
        options = arrow_csv.WriteOptions(
            include_header=False, delimiter=separator, quoting_style=quoting
        )
        arrow_csv.write_csv(table, self._file, options)


def _split_wide(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The leading columns, and the floats that follow them if those are many."""
    others = np.flatnonzero(frame.dtypes.to_numpy() != np.dtype(np.float64))
    first = others[-1] + 1 if len(others) else 0
    if frame.empty or frame.shape[1] - first < _WIDE:
        first = frame.shape[1]
    return frame.iloc[:, :first], frame.iloc[:, first:].to_numpy(np.float64)


def _wide_lines(head: list[pa.Array], block: np.ndarray, separator: str) -> Iterator[bytes]:
    leading = [array.cast(pa.string()).fill_null("").to_pylist() for array in head]
    for *cells, row in zip(*leading, block, strict=True):
        texts = pa.array(row, from_pandas=True).cast(pa.string()).fill_null("")
        joined = compute.binary_join(pa.ListArray.from_arrays([0, len(row)], texts), separator)
        yield (separator.join([*cells, joined[0].as_py()]) + "\n").encode()


def _for_text(column: pd.Series) -> pa.Array:
    if pd.api.types.is_numeric_dtype(column.dtype):
        return pa.array(column, from_pandas=True)
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        texts = [time.isoformat(" ") for time in distinct]
    else:
        texts = [guarded(value) if isinstance(value, str) else str(value) for value in distinct]
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), pa.array(texts, "str"))


def _needs_quotes(array: pa.Array, separator: str) -> bool:
    if not isinstance(array, pa.DictionaryArray):
        return False
    text = "".join(array.dictionary.to_pylist())
    return any(mark in text for mark in (separator, '"', "\n", "\r"))


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        size = f"{len(frame):,} rows of {frame.shape[1]:,} columns"
        raise bad_input(path, "", f"{size} do not fit in a sheet; write .parquet or .csv")

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, float) and math.isfinite(value):
            text, kind = repr(float(value)), "n"  # openpyxl itself would round to 16 digits
        elif isinstance(value, pd.Timestamp) and value.tz is not None:
            text, kind = value.isoformat(" "), "s"  # a sheet's dates cannot hold an offset
        elif isinstance(value, str | float):
            text, kind = ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)), "s"
        else:
            return value
        made = WriteOnlyCell(sheet, text)
        made.data_type = kind
        return made

    with atomic_file(path) as scratch:
        book = Workbook(write_only=True)
        sheet = book.create_sheet("table")
        sheet.freeze_panes = "B2"
        sheet.append([cell(str(name)) for name in frame])
        for row in frame.itertuples(index=False, name=None):
            sheet.append([cell(value) for value in row])
        book.save(scratch)
