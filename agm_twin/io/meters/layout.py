"""Which columns of a table of meter data hold the time, the node, the tag and the value."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Indices
from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.io.meters.flagged import flag_columns
from agm_twin.io.meters.mapping import Mapping, matching
from agm_twin.io.meters.stamps import CLOCKS, DATES, STAMPS, time_columns
from agm_twin.io.meters.units import find_unit, header_unit
from agm_twin.io.tables.binary import from_frame
from agm_twin.io.tables.cells import Table, key_of, labels, tidy, without_padding
from agm_twin.io.tables.read import load_table, without_rows
from agm_twin.io.tables.settings import MOST_FILES, setting

_TAGS = (
    *("tag", "tagname", "tag_name", "sensor", "sensor_id", "point", "datapoint", "datenpunkt"),
    *("signal", "variable", "quantity", "channel", "metric", "parameter", "name", "topic"),
)
_VALUES = ("value", "wert", "messwert", "reading", "val", "værdi", "värde", "valeur", "значение")
_UNITS: tuple[str, ...] = (
    "unit",
    "units",
    "uom",
    "engunits",
    "eng_units",
    "einheit",
    "enhed",
    "enhet",
    "unité",
)
_UNITS += ("eenheid", "jednostka", "единица", "ед._изм.", "单位")
_PLACES: tuple[str, ...] = (
    "node",
    "substation",
    "station",
    "meter",
    "building",
    "site",
    "house",
    "consumer",
)
_PLACES += ("customer", "device", "hast", "zähler", "gebäude", "anlage", "måler", "installation")
_NUMBERED = ("", "_id", "id", "-id", "_no", "_nr", "nr", "_number", "nummer", "_name")
_NODES = (*(place + suffix for place in _PLACES for suffix in _NUMBERED), "id")
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_MOST_SIGNALS = 20_000
ANY_COLUMN = ""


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
    flags: dict[str, str]  # for a column of values, that of its quality flags
    unused: list[str]  # the further columns of a long table


def open_tables(
    source: pd.DataFrame | Path, mapping: Mapping, problems: Problems
) -> list[MeterTable]:
    """The tables of a file, a folder or a DataFrame."""
    named = [*_time_names(mapping), mapping.tag or "", mapping.node or ""]
    keys = {*STAMPS, *DATES, *CLOCKS, *_TAGS, *_NODES, *map(key_of, filter(None, named))}
    if isinstance(source, pd.DataFrame):
        table = without_rows(from_frame(source, "the series", keys), mapping)
        return [_laid_out(without_padding(table), None, mapping)]
    tables = []
    for path in _files(source, mapping) if source.is_dir() else [source]:
        with problems.collecting():
            found = matching(mapping.files or "", path.name)
            node = tidy(found.groupdict().get("node", path.stem) if found else path.stem)
            tables.append(_laid_out(load_table(path, mapping, keys), node, mapping))
    return tables


def files_left_aside(source: pd.DataFrame | Path, mapping: Mapping) -> list[str]:
    if isinstance(source, pd.DataFrame) or not source.is_dir():
        return []
    aside = set(source.iterdir()) - set(_files(source, mapping))
    return sorted(path.name for path in aside if not path.name.startswith("."))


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
    named = [_column(table, "time", name, ()) or "" for name in _time_names(mapping)]
    time = named or time_columns(table)
    value = _column(table, "value", mapping.value, _VALUES)
    if value is None and table.find(_TAGS):
        with_unit = (name for name in table.columns if key_of(header_unit(name).name) in _VALUES)
        value = next(with_unit, None)
    tag = _column(table, "tag", mapping.tag, _TAGS if value else ())
    if mapping.tag and not value:
        raise bad_input(
            table.file, "header", f"which column holds the values? {setting('value=NAME')}"
        )
    owner = _column(table, "node", mapping.node, _NODES)
    if owner and not mapping.node and not _tells_rows_apart(table, owner, time):
        owner = None
    if value and owner and not tag and "value" not in map(key_of, mapping.columns):
        tag, owner = owner, None
    unit = table.find(_UNITS)
    others = [name for name in table.columns if name not in (*time, owner, tag, unit)]
    flags = flag_columns(table, others, mapping)
    plain = {name: name for name in others if name not in flags.values()}
    groups = []
    for rows, (its_node, its_tag) in _split(table, [owner, tag]):
        signals = {its_tag: value} if value and its_tag else plain
        groups.append(Group(rows, its_node or node, signals, _units(table, rows, signals, unit)))
    by = " and ".join(repr(name) for name in (owner, tag) if name)
    unused = [name for name in plain if name != value] if value and tag else []
    return MeterTable(table, time, groups, f"long, by {by}" if by else "wide", flags, unused)


def _units(
    table: Table, rows: Indices, signals: dict[str, str], unit: str | None
) -> dict[str, str]:
    """What the table says of each signal's unit, beyond the signal's own name."""
    stated = {
        name: table.units.get(column, "") or header_unit(column).unit * (name != column)
        for name, column in signals.items()
    }
    units = labels(table.columns[unit].take(rows))[1] if unit else []
    if len({find_unit(text) or text for text in units}) > 1:
        whose = repr(next(iter(signals))) if len(signals) == 1 else "a column"
        cause = f"{whose} comes in more than one unit: {', '.join(units[:5])}"
        raise bad_input(table.file, unit or "", cause)
    if units and len(signals) == 1:
        return dict.fromkeys(signals, units[0])
    # Beside several columns, it speaks of those that can have it.
    return stated | ({ANY_COLUMN: units[0]} if units else {})


def _tells_rows_apart(table: Table, name: str, time: list[str]) -> bool:
    """A column called id may as well number the rows, and one called site may only label them."""
    if any("." in header and key_of(header).endswith("_c") for header in table.columns):
        return False
    return 2 * len(labels(table.columns[name])[1]) <= len(table.rows) or _repeats(table, time)


def _repeats(table: Table, time: list[str]) -> bool:
    """Whether at least every other row has the time of another."""
    codes = np.array([labels(table.columns[name])[0] for name in time])
    return 2 * np.unique(codes, axis=1).shape[1] <= len(table.rows)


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


def _column(table: Table, key: str, given: str | None, usual: tuple[str, ...]) -> str | None:
    if given is None:
        return table.find(usual)
    if found := table.find([given]):
        return found
    hint = did_you_mean(given, table.columns)
    raise bad_input(table.file, "header", f"has no column {given!r}, the mapping's {key}.{hint}")
