"""Workbooks, Parquet files and DataFrames."""

import datetime as dt
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

from agm_twin.core.errors import InputError, bad_input, did_you_mean
from agm_twin.core.wording import listed
from agm_twin.io.tables.cells import Column, Table, key_of, text_column, tidy
from agm_twin.io.tables.formulas import guarded
from agm_twin.io.tables.layout import HEAD_ROWS, check_distinct, find_layout, is_value
from agm_twin.io.tables.numbers import EITHER
from agm_twin.io.tables.settings import (
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_WORKBOOK_BYTES,
    TableSettings,
    setting,
)

_MOST_SHEET_CELLS = 20_000_000  # empty ones count, and cost the file nothing


def from_frame(frame: pd.DataFrame, file: str, keys: Collection[str]) -> Table:
    """Rows count from 1. An index of times, or one with a name, becomes a column."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    names = [tidy(guarded(_header(name))) for name in frame.columns]
    check_distinct(names, file, "header")
    columns = {
        name: _column(cells, key_of(name) in keys)
        for name, (_, cells) in zip(names, frame.items(), strict=True)
    }
    return Table(file, columns, np.arange(1, len(frame) + 1))


def _header(name: Any) -> str:
    return ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _column(cells: pd.Series, is_key: bool) -> Column:
    if pd.api.types.is_datetime64_any_dtype(cells.dtype):
        return pd.DatetimeIndex(cells)
    if pd.api.types.is_timedelta64_dtype(cells.dtype):
        cells = cells.dt.total_seconds()
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return cells.to_numpy(dtype=np.float64, na_value=np.nan)
    codes, distinct = pd.factorize(cells)
    texts = pa.array([_text(value, is_key) for value in distinct], pa.string())
    return text_column(texts).take(pa.array(codes, mask=codes < 0))


def _text(value: Any, is_key: bool = True) -> str:
    """A typed cell as text that reads back as the same thing."""
    if isinstance(value, str):
        return guarded(value) if value.startswith("'") else value
    if isinstance(value, dt.timedelta):  # how a sheet holds 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    text = "" if value is None else str(value)
    return text + "0" if not is_key and EITHER.fullmatch(text) else text


def read_parquet(path: Path, keys: Collection[str]) -> Table:
    try:
        with parquet.ParquetFile(path) as file:
            size = file.metadata
            if size.num_columns > MOST_COLUMNS or size.num_rows * size.num_columns > MOST_CELLS:
                limit = f"{MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells"
                raise bad_input(path, "", f"is over the limit of {limit}")
            flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
            nested = [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]
            frame = file.read(flat, use_pandas_metadata=True).to_pandas(split_blocks=True)
    except (pa.ArrowException, OSError) as error:
        raise bad_input(path, "", f"is not a readable Parquet file: {error}") from None
    notes = (f"not used, since they are nested: {listed(nested)}",) * bool(nested)
    return replace(from_frame(frame, str(path), keys), notes=notes)


def read_workbook(path: Path, settings: TableSettings, keys: Collection[str]) -> Table:
    """Formulas give the value that was saved with them; none is worked out."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            rows, notes = _sheet_rows(file, path, settings.sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own parsers through
        raise bad_input(path, "", f"is not a readable xlsx workbook: {error}") from None
    head = [list(map(_text, row)) for row in rows[: HEAD_ROWS + (settings.header_row or 0)]]
    layout = find_layout(head, path, settings.header_row, keys)
    body = rows[layout.first_data :]
    by_column = list(zip_longest(*body))
    by_column += [(None,) * len(body)] * (len(layout.names) - len(by_column))
    columns = {
        name: text_column(pa.array([_text(c, key_of(name) in keys) for c in cells], pa.string()))
        for name, cells in zip(layout.names, by_column, strict=False)
        if name
    }
    numbers = layout.first_data + 1 + np.arange(len(body))
    return Table(str(path), columns, numbers, layout.units, (*notes, *layout.notes))


def _sheet_rows(file: Any, path: Path, wanted: str | None) -> tuple[list[Any], list[str]]:
    from openpyxl import load_workbook

    if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MOST_WORKBOOK_BYTES:
        limit = f"{MOST_WORKBOOK_BYTES // 10**6} MB"
        raise bad_input(path, "", f"unpacks to over the limit of {limit}. Save it as CSV")
    sheets = {s.title: s for s in load_workbook(file, read_only=True, data_only=True).worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs write wrong ones
    if wanted is not None and wanted not in sheets:
        raise bad_input(path, "", f"has no sheet {wanted!r}.{did_you_mean(wanted, sheets)}")
    title = wanted or _data_sheet(sheets, path)
    rows, width = [], 1
    for row in sheets[title].iter_rows(values_only=True):
        rows.append(row)
        width = max(width, len(row))
        if len(rows) * width > _MOST_SHEET_CELLS:
            raise bad_input(path, "", f"is over the limit of {_MOST_SHEET_CELLS:,} cells a sheet")
    return rows, [f"the sheet {title!r} is read"] * (len(sheets) > 1)


def _data_sheet(sheets: dict[str, Any], path: Path) -> str:
    """The one visible sheet that holds a table, beside any number with notes."""
    sizes = {}
    for title, sheet in sheets.items():
        head = islice(sheet.iter_rows(values_only=True), HEAD_ROWS)
        rows = [[_text(cell) for cell in row if cell is not None] for row in head]
        wide = [row for row in rows if len(row) > 1 and sheet.sheet_state == "visible"]
        sizes[title] = (sum(any(map(is_value, row)) for row in wide), len(wide))
    best = max(sizes, key=lambda title: sizes[title])
    rivals = [title for title, (rows, _) in sizes.items() if rows > max(1, sizes[best][0] / 4)]
    if len(rivals) > 1:
        listed = ", ".join(map(repr, rivals))
        cause = f"has tables on the sheets {listed}. Keep one, or for meter data: "
        cause += setting("sheet=NAME")
        raise bad_input(path, "", cause)
    return best
