"""Numbers from text, with either decimal mark and any grouping of thousands.

Most cells say by their form what they mean. Only the likes of 1,234 and 1.234 do not: they follow
the other cells of their column, or else those of the table.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from agm_twin.arrays import Array, Mask
from agm_twin.errors import bad_input
from agm_twin.io.table_cells import Table, filled
from agm_twin.io.table_settings import setting

EMPTY_WORDS = ("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "-", "--", "---", "–")
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{} '’\xa0]\d{{3}})+"
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        rf"|{_GROUPED.format(other)}(?:[{mark}]\d*)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_WORDS = {word.casefold(): np.nan for word in EMPTY_WORDS}
_WORDS |= {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    found = set()
    for cell in cells:
        fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
        if len(fitting) == 1:
            found.add(fitting[0])
    return found


class Numbers:
    """Reads the columns of one table as numbers."""

    def __init__(self, table: Table, decimal: str | None, ids: Collection[str] = ()) -> None:
        self._table, self._decimal, self._ids = table, decimal, ids

    def read(self, name: str, words: dict[str, float] | None = None) -> tuple[Array, Mask]:
        """The numbers, and which cells hold something else. `words` stand for numbers too."""
        column = self._table.columns[name]
        if isinstance(column, pd.DatetimeIndex):
            return np.full(len(column), np.nan), filled(column)
        if isinstance(column, np.ndarray):
            return column, np.zeros(len(column), dtype=bool)
        coded = column.dictionary_encode()
        codes = coded.indices.fill_null(-1).to_numpy()
        cells = [_plain(cell) for cell in coded.dictionary.to_pylist()]
        words = _WORDS | {word.casefold(): value for word, value in (words or {}).items()}
        mark = self._mark(name, cells, codes)
        read = [_number(cell, mark, words) for cell in cells] + [np.nan]
        return np.array(read, dtype=float)[codes], np.array([x is None for x in read])[codes]

    def _mark(self, name: str, cells: list[str], codes: np.ndarray) -> str:
        unclear = [at for at, cell in enumerate(cells) if EITHER.fullmatch(cell)]
        if self._decimal or not unclear:
            return self._decimal or "."
        marks = marks_in(cells) or self._table_marks
        if len(marks) == 1:
            return next(iter(marks))
        if not marks and all("." in cells[at] for at in unclear):
            return "."
        cause = (
            f"{name} is {cells[unclear[0]]!r}: is that a decimal mark, or does it group "
            "thousands? Write the numbers with a decimal point and no groups, or for a series "
            f"name the decimal mark: {setting('decimal=,', 'decimal=.')}"
        )
        row = self._table.rows[np.argmax(codes == unclear[0])]
        raise bad_input(self._table.file, f"row {row}", cause)

    @cached_property
    def _table_marks(self) -> set[str]:
        marks: set[str] = set()
        for name, column in self._table.columns.items():
            if isinstance(column, pa.Array) and name not in self._ids:
                marks |= marks_in(pc.unique(column.drop_null())[:2000].to_pylist())
        return marks


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def _number(cell: str, likely: str, words: dict[str, float]) -> float | None:
    if cell.casefold() in words:
        return words[cell.casefold()]
    for mark in (likely, "," if likely == "." else "."):
        if _FORMS[mark].fullmatch(cell):
            return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
    return None
