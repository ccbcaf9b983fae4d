"""One reader for every table: CSV, TSV, xlsx and Parquet, told apart by their content."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from agm_twin.core.errors import Problems, bad_input
from agm_twin.core.wording import listed
from agm_twin.io.tables.binary import read_parquet, read_workbook
from agm_twin.io.tables.cells import Table, filled, key_of, labels, without_padding
from agm_twin.io.tables.delimited import read_delimited
from agm_twin.io.tables.numbers import Numbers
from agm_twin.io.tables.settings import MOST_BYTES, TableSettings

_IDS = ("id", "from", "to", "kind", "name", "node", "load", "source", "sensor")
_LENGTHS = ("mm", "cm", "m", "km", "in", "ft")


def read_table(path: Path | str, *, settings: TableSettings | None = None) -> pd.DataFrame:
    """A table whose index is the row in the file.

    Ids stay text. In a column of numbers, a cell that is none stays as it was typed, so that the
    caller can name it.
    """
    settings = settings or TableSettings()
    table = load_table(Path(path), settings, _IDS)
    ids = [name for name in table.columns if key_of(name) in _IDS]
    numbers, problems, columns = Numbers(table, settings.decimal, ids), Problems(path), {}
    for name in table.columns:
        with problems.collecting():
            columns[name] = _text(table, name) if name in ids else _values(table, name, numbers)
        named, stated = key_of(name).rpartition("_")[2], table.units.get(name)
        if named in _LENGTHS and stated in _LENGTHS and named != stated:
            problems.add("header", f"{name} must be in {named}, but the row of units says {stated}")
    problems.raise_if_any()
    return pd.DataFrame(columns, index=table.rows)


def load_table(path: Path, settings: TableSettings, keys: Collection[str]) -> Table:
    """The cells of a file. `keys` are headers of ids or times, as `key_of` spells them."""
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise bad_input(path, "", cause)
        if path.stat().st_size > MOST_BYTES:
            raise bad_input(path, "", f"is over the limit of {MOST_BYTES // 10**9} GB")
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            table = read_parquet(path, keys)
        elif magic == b"PK\x03\x04":
            table = read_workbook(path, settings, keys)
        elif magic == b"\xd0\xcf\x11\xe0":
            raise bad_input(path, "", "is an old or a locked workbook. Save it as xlsx or CSV")
        else:
            table = read_delimited(path, settings, keys)
    except OSError as error:
        raise bad_input(path, "", f"cannot be read: {error.strerror}") from None
    return without_padding(without_rows(table, settings))


def without_rows(table: Table, settings: TableSettings) -> Table:
    """Without those that `skip_rows` names."""
    skipped = np.isin(table.rows, settings.skipped_in(table.file))
    if not skipped.any():
        return table
    note = f"left out by `skip_rows`: row {listed(table.rows[skipped])}"
    return replace(table, notes=(*table.notes, note)).take(np.flatnonzero(~skipped))


def _text(table: Table, name: str) -> np.ndarray:
    codes, names = labels(table.columns[name])
    return np.array([*names, None], dtype=object)[codes]


def _values(table: Table, name: str, numbers: Numbers) -> np.ndarray | pd.DatetimeIndex:
    column = table.columns[name]
    if not isinstance(column, pa.Array):
        return column
    if pc.any(pc.match_substring_regex(column, r"^0\d+$")).as_py():
        return _text(table, name)  # such as 007
    values, other = numbers.read(name)
    if not other.any():
        return values
    mostly_text = 2 * other.sum() > filled(column).sum()
    return _text(table, name) if mostly_text else np.where(other, _text(table, name), values)
