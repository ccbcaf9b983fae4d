"""Which columns of a table of meter data hold the time, the node, the tag and the value."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from agm_twin.core.arrays import Indices
from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.io.meters.mapping import Mapping, matching
from agm_twin.io.meters.units import split_unit
from agm_twin.io.tables.binary import from_frame
from agm_twin.io.tables.cells import Table, key_of, labels, tidy, without_padding
from agm_twin.io.tables.read import load_table
from agm_twin.io.tables.settings import MOST_FILES, setting

_STAMPS = (
    *("time_s", "timestamp", "datetime", "date_time", "date/time", "time_stamp", "zeitstempel"),
    *("zeitpunkt", "datum/zeit", "datum/uhrzeit", "tidspunkt", "ts", "time_utc", "timestamp_utc"),
)
_DATES = ("date", "datum", "dato", "day")
_CLOCKS = ("time", "uhrzeit", "zeit", "tid", "clock")
_TAGS = (
    *("tag", "tagname", "tag_name", "sensor", "sensor_id", "point", "datapoint", "datenpunkt"),
    *("signal", "variable", "quantity", "channel", "metric", "parameter", "name", "topic"),
)
_VALUES = ("value", "wert", "messwert", "reading", "val")
_NODES = ("node", "substation", "station", "meter", "meter_id", "building", "site", "id")
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_MOST_SIGNALS = 20_000


@dataclass(frozen=True)
class Group:
    """Rows that belong together: all of a wide table, or those of one tag or node."""

    rows: Indices
    node: str | None  # whose the columns are that do not name a node themselves
    signals: dict[str, str]  # by the user's name for each, the column that holds its values
    units: dict[str, str]


@dataclass(frozen=True)
class MeterTable:
    table: Table
    time: list[str]
    groups: list[Group]
    shape: str  # in words


def open_tables(
    source: pd.DataFrame | Path, mapping: Mapping, problems: Problems
) -> list[MeterTable]:
    """The tables of a file, a folder or a DataFrame."""
    named = [*_time_names(mapping), mapping.tag or "", mapping.node or ""]
    keys = {*_STAMPS, *_DATES, *_CLOCKS, *_TAGS, *_NODES, *map(key_of, filter(None, named))}
    if isinstance(source, pd.DataFrame):
        return [_laid_out(without_padding(from_frame(source, "the series", keys)), None, mapping)]
    tables = []
    for path in _files(source, mapping) if source.is_dir() else [source]:
        with problems.collecting():
            found = matching(mapping.files or "", path.name)
            node = tidy(found.groupdict().get("node", path.stem) if found else path.stem)
            tables.append(_laid_out(load_table(path, mapping, keys), node, mapping))
    return tables


def _files(folder: Path, mapping: Mapping) -> list[Path]:
    def wanted(path: Path) -> bool:
        if mapping.files:
            return matching(mapping.files, path.name) is not None
        aside = path.name.lower().startswith((".", "~$", "readme", "license"))
        return path.suffix.lower() in _SUFFIXES and not aside

    files = sorted(path for path in folder.iterdir() if wanted(path) and path.is_file())
    if not files:
        kinds = (
            f"like {mapping.files!r}" if mapping.files else f"with a table ({' '.join(_SUFFIXES)})"
        )
        raise bad_input(folder, "", f"holds no file {kinds}")
    if len(files) > MOST_FILES:
        raise bad_input(folder, "", f"is over the limit of {MOST_FILES:,} files")
    return files


def _laid_out(table: Table, node: str | None, mapping: Mapping) -> MeterTable:
    if not len(table.rows):
        raise bad_input(table.file, "", "has no rows of data")
    time = _time_columns(table, mapping)
    value = _column(table, "value", mapping.value, _VALUES)
    tag = _column(table, "tag", mapping.tag, _TAGS if value else ())
    if mapping.tag and not value:
        raise bad_input(
            table.file, "header", f"which column holds the values? {setting('value=NAME')}"
        )
    owner = _column(table, "node", mapping.node, _NODES)
    if owner and not mapping.node and not _tells_rows_apart(table, owner):
        owner = None
    if value and owner and not tag and "value" not in map(key_of, mapping.columns):
        tag, owner = owner, None
    plain = {name: name for name in table.columns if name not in (*time, owner)}
    unit = table.find(["unit", "einheit"]) if tag else None
    groups = []
    for rows, (its_node, its_tag) in _split(table, [owner, tag]):
        if value and its_tag:
            units = labels(table.columns[unit].take(rows))[1] if unit else []
            if len(units) > 1:
                cause = f"{its_tag!r} comes in more than one unit: {', '.join(units[:5])}"
                raise bad_input(table.file, unit or "", cause)
            stated = dict.fromkeys([its_tag], units[0]) if units else {}
            groups.append(Group(rows, its_node or node, {its_tag: value}, stated))
        else:
            groups.append(Group(rows, its_node or node, plain, table.units))
    by = " and ".join(repr(name) for name in (owner, tag) if name)
    return MeterTable(table, time, groups, f"long, by {by}" if by else "wide")


def _tells_rows_apart(table: Table, name: str) -> bool:
    """A column called id may as well number the rows, and one called site may only label them."""
    if any("." in header and key_of(header).endswith("_c") for header in table.columns):
        return False
    return 2 * len(labels(table.columns[name])[1]) <= len(table.rows)


def _split(table: Table, names: list[str | None]) -> list[tuple[Indices, list[str | None]]]:
    """The rows of each combination of labels in these columns, in the order of appearance."""
    coded = [labels(table.columns[name]) if name else None for name in names]
    codes: Indices = np.zeros(len(table.rows), dtype=np.int64)
    count = 1
    for name, found in zip(names, coded, strict=True):
        if found is not None:
            if len(empty := np.flatnonzero(found[0] < 0)):
                raise bad_input(table.file, f"row {table.rows[empty[0]]}", f"{name} is empty")
            if count == 1:
                codes, count = found[0], len(found[1])
            else:
                codes, pairs = pd.factorize(codes.astype(np.int64) * len(found[1]) + found[0])
                count = len(pairs)
    if count > _MOST_SIGNALS:
        raise bad_input(table.file, "", f"is over the limit of {_MOST_SIGNALS:,} tags")
    order = np.argsort(codes.astype(np.int16), kind="stable")  # a radix sort
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return [(rows, [c[1][c[0][rows[0]]] if c else None for c in coded]) for rows in parts]


def _time_names(mapping: Mapping) -> list[str]:
    return [mapping.time] if isinstance(mapping.time, str) else mapping.time or []


def _time_columns(table: Table, mapping: Mapping) -> list[str]:
    if mapping.time:
        return [_column(table, "time", name, ()) or "" for name in _time_names(mapping)]
    date, clock, stamp = (_find(table, names) for names in (_DATES, _CLOCKS, _STAMPS))
    if clock and _holds(table, clock, r"^\d\d?[:.]\d\d([:.]\d\d\S*)?( ?[aApP][mM])?$|^1899|^1900"):
        if date:
            return [date, clock]
        clock = None if stamp else clock
    dated = (name for name in table.columns if _holds(table, name, r"^\d+[-./]\w+[-./]\d"))
    if found := (table.find(["time"]) and clock) or stamp or clock or date or next(dated, None):
        return [found]
    cause = (
        f"has no column 'time' or 'time_s' among {', '.join(map(repr, list(table.columns)[:8]))}. "
        f"Name the one with the times: {setting('time=NAME')}"
    )
    raise bad_input(table.file, "header", cause)


def _find(table: Table, names: tuple[str, ...]) -> str | None:
    bare = (name for name in table.columns if key_of(split_unit(name)[0]) in names)
    return table.find(names) or next(bare, None)


def _holds(table: Table, name: str, form: str) -> bool:
    column = table.columns[name]
    if isinstance(column, pd.DatetimeIndex):
        return bool(re.match(form, str(column[0])))
    return isinstance(column, pa.Array) and bool(re.match(form, column[0].as_py() or ""))


def _column(table: Table, key: str, given: str | None, usual: tuple[str, ...]) -> str | None:
    if given is None:
        return table.find(usual)
    if found := table.find([given]):
        return found
    hint = did_you_mean(given, table.columns)
    raise bad_input(table.file, "header", f"has no column {given!r}, the mapping's {key}.{hint}")
