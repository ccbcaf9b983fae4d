"""Delimited text. Python reads the first rows to learn the layout, and Arrow reads the bulk."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from agm_twin.core.arrays import Indices
from agm_twin.core.errors import Problems, bad_input
from agm_twin.core.wording import listed
from agm_twin.io.tables.cells import Column, Table, coded_column, filled, key_of, text_column
from agm_twin.io.tables.layout import HEAD_ROWS, TableLayout, find_layout, is_value
from agm_twin.io.tables.numbers import EITHER, EMPTY_WORDS, marks_in
from agm_twin.io.tables.settings import MOST_CELLS, TableSettings
from agm_twin.io.tables.text import as_utf8

_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_HEAD_BYTES = 8_000_000
_SMALL_BYTES = 100_000  # below this, reading every cell as text first costs nothing
_PLAIN_BYTES = b'0123456789+-.,;:/|\t\r\n "eETZ'  # of numbers, times and what parts them
_CODED = pa.dictionary(pa.int32(), pa.string())  # a long table repeats its times and tags
_CONVERTERS = {
    pa.float64(): pa.ChunkedArray.to_numpy,
    pa.string(): text_column,
    _CODED: coded_column,
}


def read_delimited(path: Path, settings: TableSettings, keys: Collection[str]) -> Table:
    """The columns named in `keys` stay text, and so does any that holds more than numbers."""
    data = as_utf8(path.read_bytes(), path, settings.encoding)
    if re.search(rb"[\x01-\x08]", data[:4096]):
        raise bad_input(path, "", "is not a table in CSV, TSV, xlsx or Parquet")
    end = data.find(b"\n") + _HEAD_BYTES
    found = islice(_LINE.finditer(data, 0, end), HEAD_ROWS + (settings.header_row or 0))
    lines = [line[0] for line in found]
    texts = [line.decode(errors="replace") for line in lines]
    try:
        separator = settings.separator or _separator(texts)
        reader = csv.reader(texts, delimiter=separator, skipinitialspace=True)
        records = [(row, reader.line_num) for row in reader]
        head = [row for row, _ in records]
        layout = find_layout(head, path, settings.header_row, keys)
        start = sum(map(len, lines[: records[layout.first_data - 1][1]]))
        body = _Body(path, data, start, separator, layout, head[layout.first_data :])
        body.skipped = settings.skipped_in(str(path))
        columns, rows = body.read(settings.decimal, keys)
    except (csv.Error, pa.ArrowInvalid) as error:
        cause = f"cannot be split into cells. Is a quotation mark left open? ({error!s:.100})"
        raise bad_input(path, "", cause) from None
    named = {name: column for name, column in zip(layout.names, columns, strict=False) if name}
    if not layout.names[0] and "time" not in map(key_of, named) and _holds_dates(columns[0]):
        named = {"time": columns[0]} | named  # as pandas writes an index without a name
    used = {id(column) for column in named.values()}
    unnamed = [at for at, c in enumerate(columns, 1) if id(c) not in used and filled(c).any()]
    notes = layout.notes + (f"not used, for want of a name: column {listed(unnamed)}",) * bool(
        unnamed
    )
    return Table(str(path), named, rows, layout.units, notes, separator == ";")


def _holds_dates(column: Column) -> bool:
    first = column[0].as_py() if isinstance(column, pa.Array) and len(column) else None
    return bool(re.match(r"\d+[-./]\d+[-./]\d", first or ""))


def _separator(lines: list[str]) -> str:
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
        return stated[1]

    def merit(separator: str) -> tuple[int, int]:
        sample = (line[:2000] for line in lines)
        rows = [row for row in csv.reader(sample, delimiter=separator) if len(row) > 1]
        return sum(is_value(cell.strip()) for row in rows for cell in row), len(rows)

    return max("\t;|,", key=merit)


def _letters(data: bytes) -> bytes:
    """What is left of text without its numbers, times and words for an empty cell."""
    data = data.translate(None, _PLAIN_BYTES)
    for word in sorted(EMPTY_WORDS, key=len, reverse=True):
        data = data.replace(word.encode().translate(None, _PLAIN_BYTES), b"")
    return data


class _Body:
    """The rows below the header."""

    def __init__(
        self,
        path: Path,
        data: bytes,
        start: int,
        separator: str,
        layout: TableLayout,
        sample: list[list[str]],
    ) -> None:
        self._path, self._data, self._start = path, data, start
        self._separator, self._layout = separator, layout
        self._sample = [[cell.strip() for cell in row] for row in sample if any(row)]
        usual = Counter(map(len, self._sample)).most_common(1)
        self._width = max(len(layout.names), usual[0][0] if usual else 0)
        self._ragged: list[tuple[int, str]] = []
        self.skipped: list[int] = []  # rows that may be as ragged as they like

    def read(self, decimal: str | None, keys: Collection[str]) -> tuple[list[Column], Indices]:
        self._check_size()
        table = self._typed(decimal, keys) if len(self._data) > _SMALL_BYTES else None
        if table is None:
            table = self._parse([pa.string()] * self._width, ".")
            table = self._with_ragged(table) if self._ragged else table
        rows = self._layout.first_data + 1 + np.arange(len(table))
        columns = [_CONVERTERS[cells.type](cells) for cells in table.columns]
        self._check_quotes(table, rows)
        if self._width > len(self._layout.names) and self._separator == ",":
            self._check_surplus(columns, rows)
        return columns, rows

    def _check_size(self) -> None:
        # Every cell takes a byte, unless its row is cut short.
        if len(self._data) * self._width > MOST_CELLS:
            lines = self._data.count(b"\n") or self._data.count(b"\r")
            if lines * self._width > MOST_CELLS:
                raise bad_input(self._path, "", f"is over the limit of {MOST_CELLS:,} cells")

    def _typed(self, decimal: str | None, keys: Collection[str]) -> pa.Table | None:
        """The quick way, for a file that goes on as plainly as it starts."""
        names = self._layout.names + [""] * self._width
        samples = [
            {row[at] for row in self._sample if at < len(row)} - set(EMPTY_WORDS)
            for at in range(self._width)
        ]
        free = [key_of(name) not in keys for name in names]
        cells = set().union(*(s for s, is_free in zip(samples, free, strict=False) if is_free))
        marks = {decimal} if decimal else marks_in(cells)
        if not marks and self._separator == ";" and any(map(EITHER.fullmatch, cells)):
            return None
        mark = "," if marks == {","} else "."
        plain = re.compile(rf"-?(0|[1-9]\d*)([{mark}]\d+)?([eE][-+]?\d+)?")
        others = {cell for cell in cells if not plain.fullmatch(cell)}
        types = [
            (pa.string() if sample & others else pa.float64()) if is_free else _CODED
            for sample, is_free in zip(samples, free, strict=False)
        ]
        if len(marks) > 1 or any(marks_in([cell]) or "," in cell for cell in others):
            return None  # how to read these depends on the rest of the table
        if self._words_come_later():
            return None  # the quick way would fail, and only after most of its work
        try:
            table = self._parse(types, mark)
        except pa.ArrowInvalid:
            return None
        return None if self._ragged else table

    def _words_come_later(self) -> bool:
        if _letters(" ".join(cell for row in self._sample for cell in row).encode()):
            return False
        return len(_letters(self._data)) > len(_letters(self._data[: self._start]))

    def _parse(self, types: list[pa.DataType], mark: str) -> pa.Table:
        def put_aside(row: arrow_csv.InvalidRow) -> str:
            self._ragged.append((row.number - 1, row.text))
            return "skip"

        self._ragged = []
        schema = pa.schema([(str(at), kind) for at, kind in enumerate(types)])
        if self._start == len(self._data):
            return schema.empty_table()
        return arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(self._data).slice(self._start)),
            arrow_csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=1 << 23),
            arrow_csv.ParseOptions(
                delimiter=self._separator,
                newlines_in_values=b'"' in self._data,
                ignore_empty_lines=False,
                invalid_row_handler=put_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=schema, null_values=EMPTY_WORDS, decimal_point=mark, check_utf8=False
            ),
        )

    def _with_ragged(self, table: pa.Table) -> pa.Table:
        """Put back the rows that have too few cells, or empty ones too many."""
        problems, rows = Problems(self._path), []
        for at, text in self._ragged:
            cells = next(csv.reader([text], delimiter=self._separator, skipinitialspace=True), [])
            place = f"row {self._layout.first_data + 1 + at}"
            if self._layout.first_data + 1 + at in self.skipped:
                cells = []
            elif text.count('"') % 2 and re.search(r"[\r\n]", text):
                problems.add(place, "a quotation mark is left open")
            elif "".join(cells[self._width :]).strip():
                problems.add(place, self._too_many(len(cells)))
            elif self._is_cut_off(text, cells):
                problems.add(place, "the file ends in the middle of this row. Was it cut off?")
            rows.append((cells + [""] * self._width)[: self._width])
        problems.raise_if_any()
        aside = pa.table(list(map(list, zip(*rows, strict=True))), schema=table.schema)
        places = [at for at, _ in self._ragged]
        if places[0] == len(table):  # a footer
            return pa.concat_tables([table, aside])
        others = np.delete(np.arange(len(table) + len(aside)), places)
        return pa.concat_tables([table, aside]).take(np.argsort(np.concatenate([others, places])))

    def _is_cut_off(self, text: str, cells: list[str]) -> bool:
        short = len(cells) < len(self._layout.names) and len(self._ragged) == 1
        return short and text[:1].isdigit() and self._data.endswith(text.encode())

    def _too_many(self, count: int) -> str:
        return (
            f"has {count} cells, but the header has {len(self._layout.names)}. Is there a decimal "
            f"comma or a stray {self._separator!r}?"
        )

    def _check_surplus(self, columns: list[Column], rows: Indices) -> None:
        """Cells past the header's end are most likely the halves of split numbers."""
        for column in columns[len(self._layout.names) :]:
            used = np.flatnonzero(filled(column))
            if len(used):
                raise bad_input(self._path, f"row {rows[used[0]]}", self._too_many(self._width))

    def _check_quotes(self, table: pa.Table, rows: Indices) -> None:
        last = table.columns[-1][-1].as_py() if len(table) else None
        if isinstance(last, str) and "\n" in last and self._data.count(b'"') % 2:
            raise bad_input(self._path, f"row {rows[-1]}", "a quotation mark is left open")
