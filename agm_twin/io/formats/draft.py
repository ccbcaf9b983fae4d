"""A network as another tool's file gives it, before it is validated."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.errors import InputError, Problems, did_you_mean
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.projection import Location

SHORT_PIPE_M = 0.1  # stands for what has no length, such as a valve
JOINT_DIAMETER_M = 0.1
VERSION = 1  # of the GeoJSON and GraphML that we write

NODE_COLUMNS = ("id", "kind", "x_m", "y_m", "elevation_m")
# Each name by which a pipe's number may be given: its column, and the factor to that unit.
PIPE_NUMBERS = {
    "length_m": ("length_m", 1.0),
    "length_km": ("length_m", 1e3),
    "diameter_m": ("diameter_m", 1.0),
    "diameter_mm": ("diameter_m", 1e-3),
    "loss_w_per_m_k": ("loss_w_per_m_k", 1.0),
    "roughness_mm": ("roughness_mm", 1.0),
    "wall_j_per_m_k": ("wall_j_per_m_k", 1.0),
}
PIPE_COLUMNS = ("id", "from", "to", *dict.fromkeys(column for column, _ in PIPE_NUMBERS.values()))
# What a pipe's type takes in their place.
_TYPE_NUMBERS = ("dn", "series", "insulation_mm", "casing_mm", "depth_m", "soil_w_per_m_k")
PIPE_NUMBERS |= {name: (name, 1.0) for name in _TYPE_NUMBERS}
_HOURS = 24

Row = dict[str, Any]


@dataclass(frozen=True)
class FlaggedSpot:
    """Something that was repaired or left out, for the notes and the map."""

    what: str
    place: str
    point: tuple[float, float] | None  # as x_m and y_m
    nodes: tuple[str, ...]  # between which it lies, where there is no point
    serious: bool  # heat is missing from the network because of it


@dataclass
class Draft:
    """Rows of the two tables. Each row's "place" says where in the file it came from."""

    format: str
    nodes: list[Row] = field(default_factory=list)
    pipes: list[Row] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    series: pd.DataFrame | None = None  # the file's own set-points
    location: Location = field(default_factory=Location)
    flags: list[FlaggedSpot] = field(default_factory=list)
    drawn_twice: bool = False  # the file has both supply and return lines
    _ids: set[str] = field(default_factory=set)

    def flag(
        self, row: Row, what: str, point: Iterable[float] | None = None, *, serious: bool = False
    ) -> None:
        if point is None and all(isinstance(row.get(axis), float) for axis in ("x_m", "y_m")):
            point = row["x_m"], row["y_m"]
        x_m, y_m, *_ = (0.0, 0.0) if point is None else point
        nodes = tuple(row[end] for end in ("from", "to") if end in row)
        at = None if point is None else (float(x_m), float(y_m))
        self.flags.append(FlaggedSpot(what, row["place"], at, nodes, serious))

    def all_notes(self) -> tuple[str, ...]:
        """Those of the flags first, and of them the serious ones."""
        places: dict[str, list[str]] = {}
        for flag in sorted(self.flags, key=lambda flag: not flag.serious):
            places.setdefault(flag.what, []).append(flag.place)
        notes = Notes()
        for what, each in places.items():
            notes.about(each, what)
        return (*notes, *self.notes)

    def add_beside(self, node: Row, station: Row) -> str:
        """Give a station a node of its own, a joint away from one that is taken."""
        self._ids = self._ids or {row["id"] for row in (*self.nodes, *self.pipes)}
        id_ = str(station.get("id") or node["id"])
        base, count = id_, 1
        while id_ in self._ids or f"to_{id_}" in self._ids:
            count += 1
            id_ = f"{base}_{count}"
        self._ids |= {id_, f"to_{id_}"}
        where = {name: node[name] for name in NODE_COLUMNS[2:] if name in node}
        self.nodes.append(station | where | {"id": id_})
        ends = {"id": f"to_{id_}", "from": node["id"], "to": id_, "place": station["place"]}
        sizes = {"length_m": SHORT_PIPE_M, "diameter_m": JOINT_DIAMETER_M, "loss_w_per_m_k": 0.0}
        self.pipes.append(ends | sizes)
        self.flag(ends | {"place": id_}, "Added, since a node is only one source or one load")
        return id_


def steady_day(columns: dict[str, float]) -> pd.DataFrame:
    """A day of hourly rows that hold these set-points, for `simulate`."""
    row = np.array([round(value, 9) for value in columns.values()])
    table = pd.DataFrame(np.tile(row, (_HOURS, 1)), columns=list(columns))
    table.insert(0, "time_s", 3600 * np.arange(_HOURS))
    return table


class PipeProperties:
    """Finds pipes' numbers among a file's properties, as the user's `--set` directs."""

    def __init__(self, chosen: Mapping[str, str | float] | None = None) -> None:
        self.names: dict[str, str] = {}
        self.defaults: dict[str, float] = {}
        problems = Problems()
        for name, given in (chosen or {}).items():
            if name not in PIPE_NUMBERS:
                hint = did_you_mean(name, PIPE_NUMBERS) or f" Known: {', '.join(PIPE_NUMBERS)}."
                problems.add(f"--set {name}", f"is not a number that a pipe has.{hint}")
            elif isinstance(value := number(given), float):
                self.defaults[name] = value
            else:
                self.names[name] = str(given).strip().lower()
        problems.raise_if_any()

    def __bool__(self) -> bool:
        return bool(self.names or self.defaults)

    @property
    def read(self) -> set[str]:
        return {*PIPE_NUMBERS, *self.names.values()}

    def check_names(self, present: set[str], file: object) -> None:
        problems = Problems(file)
        for name in set(self.names.values()) - present:
            problems.add("--set", f"no pipe has a property {name!r}.{did_you_mean(name, present)}")
        problems.raise_if_any()

    def numbers(self, properties: Row, fallback: Row | None = None) -> Row:
        """Columns from properties with lower-case keys. Text is left for validation to report."""

        def converted(given: Mapping[str, Any]) -> Row:
            values = {name: number(value) for name, value in given.items()}
            return {
                PIPE_NUMBERS[name][0]: value * PIPE_NUMBERS[name][1]
                if isinstance(value, float)
                else value
                for name, value in values.items()
                if value is not None
            }

        return (
            converted(self.defaults)
            | converted(fallback or {})
            | converted({name: properties.get(name) for name in PIPE_NUMBERS})
            | converted({name: properties.get(theirs) for name, theirs in self.names.items()})
        )


def number(cell: Any) -> float | str | None:
    """A cell as a float, as None if it is empty, and otherwise as text."""
    if cell is None or cell is pd.NA or not (text := str(cell).strip()):
        return None
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return text
    return None if math.isnan(value) else value


def check_version(version: Any, file: object) -> None:
    if number(version) not in (None, *range(1, VERSION + 1)):
        raise InputError(f"{file} has version {version!r}, from a newer agm-twin; please upgrade")
