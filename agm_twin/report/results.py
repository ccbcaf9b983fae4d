"""Reading a results folder in batches, since its tables may not fit into memory."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from agm_twin.core.arrays import Array, Indices
from agm_twin.io.tables.formulas import unguarded
from agm_twin.report.timeline import Timeline

_CELLS_PER_BATCH = 500_000
_TEXT = {"time", "start", "end", "sensor", "load", "source", "reason", "result", "kind"}
_FIGURE = re.compile(r"(_k|_s|^lead|(^|_)(coverage|rows))$")


class Results:
    """The tables of a run or a replay, as Parquet or CSV. An absent table reads as empty."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        file = self.folder / "kpis.json"
        self.kpis: dict[str, Any] = json.loads(file.read_bytes()) if file.is_file() else {}
        self._headers: dict[str, dict[str, str]] = {}

    def columns(self, table: str) -> list[str]:
        return list(self._header(table))

    def time_column(self, table: str) -> str:
        return "time_s" if "time_s" in self._header(table) else "time"

    def batches(self, table: str, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """These columns, all of which must exist. Text comes dictionary-encoded."""
        header, path = self._header(table), self._path(table)
        if not header:
            return
        stored = [header[column] for column in columns]
        read = _parquet_batches if path.suffix == ".parquet" else _csv_batches
        for batch in read(path, stored):
            if batch.num_rows:
                yield batch.select(stored).rename_columns(list(columns))

    def blocks(self, table: str, columns: Sequence[str]) -> Iterator[tuple[slice, Array]]:
        """Numeric columns as matrices of rows by columns, each with its place in the table."""
        start = 0
        for batch in self.batches(table, columns):
            values = np.stack([numbers(column) for column in batch.columns]).T
            yield slice(start, start + len(values)), values
            start += len(values)

    def whole(self, table: str) -> pd.DataFrame:
        """All of a small table. Times stay as they are stored; see `Timeline.on_clock`."""
        columns = [name for name in self.columns(table) if name in _TEXT or _FIGURE.search(name)]
        parts = [
            pd.DataFrame({name: _plain(batch[name]) for name in columns})
            for batch in self.batches(table, columns)
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def timeline(self, table: str) -> Timeline | None:
        """The rows of a table that has one per step, or None if it has none."""
        name = self.time_column(table)
        parts = [_plain(batch[name]) for batch in self.batches(table, [name])]
        return Timeline(pd.concat(parts), self.kpis.get("step_s")) if parts else None

    def _path(self, table: str) -> Path:
        parquet = self.folder / f"{table}.parquet"
        return parquet if parquet.is_file() else parquet.with_suffix(".csv")

    def _header(self, table: str) -> dict[str, str]:
        """Each column's name, and its spelling in the file."""
        if table not in self._headers:
            path = self._path(table)
            header = {}
            if path.suffix == ".parquet":
                header = {name: name for name in pyarrow.parquet.read_schema(path).names}
            elif path.is_file():
                with path.open(encoding="utf-8-sig", newline="") as file:
                    header = {unguarded(name): name for name in next(csv.reader(file), [])}
            self._headers[table] = header
        return self._headers[table]


def _parquet_batches(path: Path, columns: list[str]) -> Iterator[pa.RecordBatch]:
    text = [column for column in columns if column in _TEXT - {"time", "start", "end"}]
    rows = int(np.clip(_CELLS_PER_BATCH // len(columns), 16, 2**17))
    with pyarrow.parquet.ParquetFile(path, read_dictionary=text, pre_buffer=False) as file:
        # One reader for the whole file would hold on to every row group that it has passed.
        for group in range(file.num_row_groups):
            yield from file.iter_batches(rows, [group], columns, use_threads=False)
            pa.default_memory_pool().release_unused()


def _csv_batches(path: Path, columns: list[str]) -> Iterator[pa.RecordBatch]:
    text = pa.dictionary(pa.int32(), pa.string())
    convert = pyarrow.csv.ConvertOptions(
        include_columns=columns,
        column_types={column: text if column in _TEXT else pa.float64() for column in columns},
    )
    with path.open("rb") as file:
        header = _to_end_of_row(file)
        # Arrow's own streaming reader would read far ahead of its consumer.
        while lines := _to_end_of_row(file, file.read(16 * _CELLS_PER_BATCH)):
            options = pyarrow.csv.ReadOptions(use_threads=False, block_size=2**30)
            table = pyarrow.csv.read_csv(pa.py_buffer(header + lines), options, None, convert)
            for batch in table.to_batches():
                arrays = [_unguarded_text(column) for column in batch.columns]
                yield pa.record_batch(arrays, names=batch.schema.names)


def _to_end_of_row(file: BinaryIO, start: bytes = b"") -> bytes:
    """`start` and the rest of its last row, in which a quoted name may hold line breaks."""
    text = start + file.readline()
    while text.count(b'"') % 2 and (more := file.readline()):
        text += more
    return text


def _unguarded_text(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return column
    texts = pa.array(map(unguarded, column.dictionary.to_pylist()), pa.string())
    return pa.DictionaryArray.from_arrays(column.indices, texts)


def _plain(column: pa.Array) -> pd.Series:
    return (
        column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    ).to_pandas()


def numbers(column: pa.Array) -> Array:
    return np.asarray(column.to_numpy(zero_copy_only=False), dtype=np.float64)


def positions(column: pa.Array, names: Sequence[str]) -> Indices:
    """Where each cell of a text column is in `names`, or -1."""
    encoded = column.dictionary_encode()
    found = pd.Index(names).get_indexer(encoded.dictionary.to_pylist())
    return found[encoded.indices.to_numpy()].astype(np.int64)


def rows_of(column: pa.Array, timeline: Timeline) -> Indices:
    """The row of each cell of a time column, in which the same few times recur."""
    encoded = column.dictionary_encode()
    return timeline.rows(encoded.dictionary.to_pandas())[encoded.indices.to_numpy()]
