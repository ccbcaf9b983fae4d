"""A table as it comes out of a file, before anybody has said what its columns mean."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.io.tables.formulas import unguarded

# Numbers (NaN if empty), trimmed text (null if empty; perhaps as a dictionary), or times.
Column: TypeAlias = Array | pa.Array | pd.DatetimeIndex

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|i alt)\W*|```.*|# .*", re.IGNORECASE)
_STATISTIC = re.compile(r"(min|max|avg|average|mean|mittel|count|end of)[a-z .:]*", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    file: str
    columns: dict[str, Column]
    rows: Indices  # each row's number in the file
    units: dict[str, str] = field(default_factory=dict)  # from a row of units
    notes: tuple[str, ...] = ()  # what was assumed or left out
    semicolons: bool = False  # then a point may well group thousands

    def find(self, names: Collection[str]) -> str | None:
        """The header that goes by the earliest of these names, in any spelling."""
        headers = {key_of(header): header for header in reversed(self.columns)}
        return next((headers[key] for key in map(key_of, names) if key in headers), None)

    def take(self, chosen: Indices) -> "Table":
        columns = {name: column.take(chosen) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[chosen])


@lru_cache(maxsize=20_000)
def key_of(name: str) -> str:
    """A header without its letter case, and with underscores between its words."""
    return "_".join(name.casefold().replace("_", " ").split())


def tidy(text: str) -> str:
    """A name as it was meant: without padding, our formula guard, split accents or hard spaces."""
    text = unguarded(text.strip().strip("\0\ufeff")).replace("\xa0", " ")
    return unicodedata.normalize("NFC", text)


def text_column(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    cells = cells.cast(pa.large_string())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    cells = pc.utf8_trim(cells, " \t\r\n\0\xa0")
    empty = pc.equal(cells, "")
    return pc.if_else(empty, None, cells) if pc.any(empty).as_py() else cells


def coded_column(cells: pa.ChunkedArray) -> pa.Array:
    """As `text_column`, for cells that hold each distinct text once."""
    whole = cells.combine_chunks()
    texts, codes = text_column(whole.dictionary), whole.indices
    if texts.null_count:
        codes = pc.if_else(texts.is_valid().take(codes), codes, None)
    return pa.DictionaryArray.from_arrays(codes, texts.fill_null(""), safe=False)


def distinct(column: pa.Array) -> tuple[Indices, pa.Array, Indices]:
    """Each row's place among the texts that occur, those texts, and the first row of each.

    An empty cell counts as a text, which is null.
    """
    if not isinstance(column, pa.DictionaryArray):
        column = column.cast(pa.large_string()).dictionary_encode()
    empty = len(column.dictionary)
    codes = (column.indices.fill_null(empty) if column.null_count else column.indices).to_numpy()
    first = np.full(empty + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    used = np.argsort(first)[: np.sum(first < len(codes))]
    if not np.array_equal(used, np.arange(len(used))):
        places = np.zeros(empty + 1, codes.dtype)
        places[used] = np.arange(len(used))
        codes = places[codes]
    return codes, column.dictionary.take(pa.array(used, mask=used == empty)), first[used]


def labels(column: Column) -> tuple[Indices, list[str]]:
    """The distinct names in a column, and each row's place among them (-1 if it is empty)."""
    cells = column if isinstance(column, pa.Array) else pa.array(column, from_pandas=True)
    codes, texts, _ = distinct(cells)
    tidied = np.array([text and tidy(text) for text in texts.to_pylist()], object)
    merged, names = pd.factorize(tidied)
    return merged.astype(np.int32)[codes], list(names)


def filled(column: Column) -> Mask:
    if isinstance(column, pa.Array):
        return column.is_valid().to_numpy(zero_copy_only=False)
    return ~np.asarray(pd.isna(column))


def without_padding(table: Table) -> Table:
    """Without empty rows, and without totals and remarks below the data."""
    used = np.zeros(len(table.rows), dtype=bool)
    for column in table.columns.values():
        used |= filled(column)
        if used.all():
            break
    kept = np.flatnonzero(used)
    while len(kept) > 1 and _is_footer(table, kept[-1], kept[0]):
        note = f"row {table.rows[kept[-1]]} is a total or a remark, and is left out"
        table, kept = replace(table, notes=(*table.notes, note)), kept[:-1]
    return table if len(kept) == len(used) else table.take(kept)


def _is_footer(table: Table, row: int, first_row: int) -> bool:
    texts = [column for column in table.columns.values() if isinstance(column, pa.Array)]
    cells = [(column[row].as_py() or "", column[first_row].as_py() or "") for column in texts]
    words = [(cell, first) for cell, first in cells if re.search(r"[^\W\d_]{2}|`", cell)]
    if len(words) != 1:
        return False
    word, first = words[0]
    below_times = bool(re.match(r"\d+[-./:]\d", first))
    others_empty = sum(bool(cell) for cell, _ in cells) < len(cells)
    if _TOTAL.fullmatch(word):
        return below_times or others_empty or first[:1].isdigit()
    return below_times and bool(_STATISTIC.fullmatch(word))
