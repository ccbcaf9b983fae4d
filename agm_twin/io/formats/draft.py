"""A network as another tool's file gives it, before it is validated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from agm_twin.core.errors import InputError, Problems, did_you_mean
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.projection import Location

SHORT_PIPE_M = 0.1  # stands for what has no length, such as a valve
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

Row = dict[str, Any]


@dataclass
class Draft:
    """Rows of the two tables. Each row's "place" says where in the file it came from."""

    format: str
    nodes: list[Row] = field(default_factory=list)
    pipes: list[Row] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    series: pd.DataFrame | None = None  # the file's own set-points
    location: Location = field(default_factory=Location)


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
