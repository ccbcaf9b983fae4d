"""One table or GIS layer, before anybody has said what its columns mean."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import bad_input
from agm_twin.io.formats.draft import Row, number
from agm_twin.io.formats.projection import Degrees
from agm_twin.io.tables.cells import Table, labels
from agm_twin.io.tables.numbers import Numbers
from agm_twin.network.checks import MOST_PIPES

Shape = Literal["table", "lines", "points", "areas"]
Parts = list[Array]  # of a geometry, each with a row of x, y and z (or NaN) for each vertex

FEATURE_ID = "@id"  # the id that GeoJSON keeps beside a feature's properties
_MOST_COLUMNS = 2_000


@dataclass
class Layer:
    name: str
    file: str
    format: str
    shape: Shape
    places: list[str] = field(default_factory=list)  # such as "row 7"
    rows: list[Row] = field(default_factory=list)
    geometries: list[Parts | None] = field(default_factory=list)  # empty for a table
    table: Table | None = None  # in place of `rows`
    decimal: str | None = None
    crs: str | None = None
    origin: Degrees | None = None  # from which our own GeoJSON counts its metres

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def columns(self) -> list[str]:
        rows: list[Any] = [self.table.columns] if self.table else self.rows
        names = list(dict.fromkeys(name for row in rows for name in row))
        if len(names) > _MOST_COLUMNS:
            raise bad_input(self.file, "", f"is over the limit of {_MOST_COLUMNS:,} columns")
        return names

    def find(self, name: str) -> str | None:
        """The column of this name, in any letter case."""
        same = (column for column in self.columns if column.casefold() == name.strip().casefold())
        return name if name in self.columns else next(same, None)

    def unit(self, column: str) -> str:
        """What a row of units says."""
        return self.table.units.get(column, "") if self.table else ""

    def texts(self, column: str) -> list[str]:
        if not self.table:
            return [_text(row.get(column)) for row in self.rows]
        codes, names = labels(self.table.columns[column])
        return list(np.array([*names, ""], dtype=object)[codes])

    def numbers(self, column: str) -> list[float | str | None]:
        """None for an empty cell, and its text for one that holds no number."""
        if not self.table:
            return [number(row.get(column)) for row in self.rows]
        values, other = Numbers(self.table, self.decimal).read(column)
        cells = zip(values.tolist(), other, self.texts(column), strict=True)
        return [text if odd else None if np.isnan(value) else value for value, odd, text in cells]

    def add(self, place: str, row: Row, geometry: Parts | None) -> None:
        self.places.append(place)
        self.rows.append(row)
        self.geometries.append(geometry)


def _text(cell: Any) -> str:
    if cell is None or cell != cell:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def check_count(file: object, count: int, what: str = "features", most: int = MOST_PIPES) -> None:
    if count > most:
        raise bad_input(file, "", f"has {count:,} {what}; the limit is {most:,}")


def by_shape(name: str, layers: list[Layer]) -> list[Layer]:
    """Those of one file's layers that hold something. Several are told apart by their shape."""
    filled = [layer for layer in layers if len(layer)]
    for layer in filled:
        layer.name = name if len(filled) == 1 else f"{name} {layer.shape}"
    return filled
