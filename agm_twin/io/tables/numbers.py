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

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import bad_input
from agm_twin.io.tables.cells import Table, filled
from agm_twin.io.tables.settings import setting

EMPTY_WORDS = ("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "-", "--", "---", "–")
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SAMPLE_CELLS = 50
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
        column = column.cast(pa.large_string())
        words = _WORDS | {word.casefold(): value for word, value in (words or {}).items()}
        early = marks_in(column[:_SAMPLE_CELLS].drop_null().to_pylist())
        mark = self._decimal or ("".join(early) if len(early) == 1 else "")
        values, rest, codes, cells = _plain_ones(column, mark)
        if not self._decimal and mark and marks_in(cells) - {mark}:
            mark = ""  # a later cell has the other mark
            values, rest, codes, cells = _plain_ones(column, mark)
        mark = mark or self._mark(name, cells, codes, rest)
        read = [_number(cell, mark, words) for cell in cells]
        other = np.zeros(len(column), dtype=bool)
        values[rest] = np.array(read, dtype=float)[codes]
        other[rest] = np.array([number is None for number in read], dtype=bool)[codes]
        return values, other

    def _mark(self, name: str, cells: list[str], codes: Indices, places: Indices) -> str:
        unclear = [at for at, cell in enumerate(cells) if EITHER.fullmatch(cell)]
        if not unclear:
            return "."
        marks = marks_in(cells) or self._table_marks
        if len(marks) == 1:
            return next(iter(marks))
        if not (marks or self._table.semicolons) and all("." in cells[at] for at in unclear):
            return "."
        cause = (
            f"{name} is {cells[unclear[0]]!r}: is that a decimal mark, or does it group "
            "thousands? Write the numbers with a decimal point and no groups, or for meter data "
            f"name the decimal mark: {setting('decimal=,', 'decimal=.')}"
        )
        row = self._table.rows[places[np.argmax(codes == unclear[0])]]
        raise bad_input(self._table.file, f"row {row}", cause)

    @cached_property
    def _table_marks(self) -> set[str]:
        marks: set[str] = set()
        for name, column in self._table.columns.items():
            if isinstance(column, pa.Array) and name not in self._ids:
                marks |= marks_in(pc.unique(column.drop_null())[:2000].to_pylist())
        return marks


def _plain_ones(column: pa.Array, mark: str) -> tuple[Array, Indices, Indices, list[str]]:
    """Arrow reads the cells with nothing but digits, a minus and this mark.

    Returns their numbers, the places of the other cells, and those as codes and distinct texts.
    """
    others = pc.binary_length(pc.ascii_ltrim(column, f"0123456789-{mark}")).cast(pa.bool_())
    others = pc.or_(others, pc.ends_with(column, "-"))
    plain = pc.if_else(others, None, column) if pc.any(others).as_py() else column
    try:
        plain = pc.replace_substring(plain, ",", ".") if mark == "," else plain
        values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    except pa.ArrowInvalid:  # such as 1.234.567
        values, others = np.full(len(column), np.nan), column.is_valid()
    rest = np.flatnonzero(others.fill_null(False).to_numpy(zero_copy_only=False))
    coded = column.take(rest).dictionary_encode()
    return values, rest, coded.indices.to_numpy(), list(map(_plain, coded.dictionary.to_pylist()))


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def _number(cell: str, likely: str, words: dict[str, float]) -> float | None:
    if cell.casefold() in words:
        return words[cell.casefold()]
    for mark in (likely, "," if likely == "." else "."):
        if _FORMS[mark].fullmatch(cell):
            return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
    return None
