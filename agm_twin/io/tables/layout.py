"""Finding the header, and a row of units, among the first rows of a file."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from agm_twin.core.errors import Problems, bad_input
from agm_twin.io.tables.cells import key_of, tidy
from agm_twin.io.tables.settings import MOST_COLUMNS, setting

HEAD_ROWS = 100
_VALUE = re.compile(
    r"[-+−]?[.,]?\d[\d.,:/ '\xa0TZ+-]*([eE][-+]?\d+|[AP]M)?"
    r"|\d{1,2}[-. ]+[^\W\d]{3,9}[-. ]+\d{2}[\d :]*|[^\W\d]{3,9} \d{1,2},? \d{4}[\d :,APM]*"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|-+|%|[°º] ?[cf]|deg ?[cf]|[cfk]|[cmk]?m|s|h|min|bar|k?pa|[kmg]?(wh?|j)|kg|t"
    r"|[℃℉]|°\w|[кмг]?(втч?|кал|дж|па)|[千兆]瓦|sec|gpm|psi|[km]*btu"
    r"|m[3³]|\S{1,4}/\(?\S{1,3}( ?k)?\)?|units?|einheit|utc|[ymdhs]{2,4}[-./:][-./: ymdhs]+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TableLayout:
    names: list[str]  # empty for a column that has none
    units: dict[str, str]
    header: int  # rows count from 0 here
    first_data: int

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [f"the header is row {self.header + 1}"] * (self.header > 0)
        return (*notes, *["there is a row of units"] * bool(self.units))


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time."""
    return bool(_VALUE.fullmatch(cell))


def find_layout(
    head: Sequence[Sequence[str]], file: object, header_row: int | None, keys: Collection[str]
) -> TableLayout:
    """`keys` are headers, such as "time" or "id", that give the header row away."""
    rows = [[cell.strip() for cell in row] for row in head]
    if not any(map(any, rows)):
        raise bad_input(file, "", "is empty")
    if max(map(len, rows)) > MOST_COLUMNS:
        raise bad_input(file, "", f"is over the limit of {MOST_COLUMNS:,} columns")
    if header_row is not None and not any(any(row) for row in rows[header_row - 1 : header_row]):
        raise bad_input(file, f"row {header_row}", "is empty, so it cannot be the header_row")
    header = header_row - 1 if header_row else _header(rows, file, keys)
    names = _names(rows, header, file)
    units: dict[str, str] = {}
    first_data = header + 1
    while first_data < min(len(rows), header + 4) and _describes(rows, first_data, names):
        given = _by_name(names, rows[first_data])
        units = units | given if _are_units(rows[first_data]) else given | units
        first_data += 1
    above = rows[header - 1] if header else []
    if not units and len(above) == len(names) and _are_units(above):
        units = _by_name(names, above)
    return TableLayout(names, units, header, first_data)


def _by_name(names: list[str], row: list[str]) -> dict[str, str]:
    cells = zip(names, row, strict=False)
    return {name: re.sub(r"^[\[(](.*)[\])]$", r"\1", cell).strip() for name, cell in cells if cell}


def _header(rows: list[list[str]], file: object, keys: Collection[str]) -> int:
    counts = [sum(map(bool, row)) for row in rows]
    used = [at for at, count in enumerate(counts) if count]
    width = Counter(counts[at] for at in reversed(used[len(used) // 2 :])).most_common(1)[0][0]
    wide = [at for at in used if counts[at] >= min(width, max(2, 0.6 * width))]
    keyed = [at for at in wide if any(_is_key(cell, keys) for cell in rows[at])]
    wordy = [at for at in wide if not any(map(is_value, rows[at]))]
    if named := [at for at in keyed if at in wordy] or [a for a in keyed if counts[a] >= width]:
        return max(named, key=lambda at: min(counts[at], width))
    titled = [at for at in wordy if not _are_units(rows[at])]
    if titled and len(wordy) == len(wide):
        return titled[0]
    for at in titled:
        below = [other for other in wide if other > at and not _are_units(rows[other])][:3]
        if below and not any(other in wordy for other in below):
            return at
    if wide and not is_value(rows[wide[0]][0]):
        return wide[0]
    cause = f"has no row of column names. Add one, or for meter data: {setting('header_row=N')}"
    raise bad_input(file, "", cause)


def _is_key(cell: str, keys: Collection[str]) -> bool:
    """Also with a unit or a time zone in brackets."""
    return key_of(cell.partition("(")[0].partition("[")[0]) in keys


def _are_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def _describes(rows: list[list[str]], at: int, names: list[str]) -> bool:
    """Whether a row below the header holds units or descriptions, and not data."""
    if any(map(is_value, rows[at])):
        return False
    skipped = at + 2 < len(rows) and _are_units(rows[at + 1])
    below = [cell for row in rows[at + 1 + skipped :][:1] for cell in row if cell]
    # A row of a series must have a time. In a table of ids, a row of words may well be data.
    timed = any(key_of(name) in ("time", "time_s") for name in names) or any(
        re.search(r"\d[-./:]\w+[-./:]\d|\d:\d", cell) for cell in below
    )
    return _are_units(rows[at]) or (timed and len(below) > 1 and all(map(is_value, below)))


def _names(rows: list[list[str]], header: int, file: object) -> list[str]:
    names = [tidy(cell) for cell in rows[header]]
    names[0] = names[0].removeprefix("# ")
    repeated = _repeated(names)
    if repeated and header and sum(map(bool, rows[header - 1])) > 1:
        # The row above names groups of columns, each once, as merged cells are saved.
        group = ""
        for at, above in enumerate((rows[header - 1] + [""] * len(names))[: len(names)]):
            group = tidy(above) or group
            names[at] = f"{group}.{names[at]}" if group and names[at] and at else names[at]
    check_distinct(names, file, f"row {header + 1}")
    return names


def check_distinct(names: Sequence[str], file: object, place: str) -> None:
    problems = Problems(file)
    for name in _repeated(names):
        problems.add(place, f"the column {name!r} appears more than once")
    problems.raise_if_any()


def _repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if name and count > 1]
