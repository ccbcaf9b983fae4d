"""The JSON that pandapower and pandapipes write, read as plain data.

Their own `from_json` imports the modules and builds the objects that a file names, so it is not
used. A table is JSON text inside the JSON, in pandas' "split" layout.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import bad_input
from agm_twin.core.wording import listed
from agm_twin.io.formats.files import parse_json


@dataclass(frozen=True)
class Elements:
    """One table. Where a column has several names, they are those of different releases."""

    file: object
    kind: str
    frame: pd.DataFrame

    def __len__(self) -> int:
        return len(self.frame)

    def where(self, chosen: Mask) -> "Elements":
        return Elements(self.file, self.kind, self.frame[chosen])

    def labels(self, chosen: Mask | None = None) -> list[str]:
        index = self.frame.index if chosen is None else self.frame.index[chosen]
        return [f"{self.kind} {key}" for key in index]

    def has(self, name: str) -> bool:
        return name in self.frame.columns

    def cells(self, *names: str) -> list[Any]:
        name = next(filter(self.has, names), None)
        return [None] * len(self) if name is None else self.frame[name].tolist()

    def texts(self, *names: str) -> Any:
        return np.array([c if isinstance(c, str) else "" for c in self.cells(*names)], dtype=object)

    def flags(self, name: str, default: bool = False) -> Mask:
        return np.array([default if c is None else bool(c) for c in self.cells(name)], dtype=bool)

    def numbers(self, *names: str, default: float | None = None) -> Array:
        """A column of finite numbers. `default` stands for absent ones."""
        cells = self.cells(*names)
        values = np.array([c if isinstance(c, int | float) else np.nan for c in cells], dtype=float)
        wrong = ~np.isfinite(values)
        if default is not None:
            absent = np.array([cell is None or cell != cell for cell in cells], dtype=bool)
            values[absent], wrong = default, wrong & ~absent
        if wrong.any():
            raise bad_input(self.file, listed(self.labels(wrong)), f"{names[0]} is not a number")
        return values

    def rows_in(self, other: "Elements", *names: str) -> Indices:
        """The rows of `other` that a column refers to."""
        rows = other.frame.index.get_indexer(pd.Index(self.numbers(*names)))
        if (rows < 0).any():
            cause = f"{names[0]} names a {other.kind} that is not in the file"
            raise bad_input(self.file, listed(self.labels(rows < 0)), cause)
        return np.asarray(rows, dtype=np.int64)


class PandaNet:
    def __init__(self, content: dict[str, Any], file: object) -> None:
        self.file = file
        self._items = self._opened(content.get("_object"), "the network")

    def value(self, name: str) -> Any:
        item = self._items.get(name)
        return item.get("_object", item) if isinstance(item, dict) else item

    def mapping(self, name: str) -> dict[str, Any]:
        return self._opened(self.value(name) or {}, name)

    def all(self, kind: str) -> Elements:
        """A table, which is empty if the file has none of that name."""
        parts = self.mapping(kind)
        try:
            index = pd.Index(parts.get("index", []), dtype="int64")
            frame = pd.DataFrame(parts.get("data"), index, parts.get("columns"), dtype=object)
            if index.has_duplicates or frame.columns.has_duplicates:
                raise ValueError("an index or a column repeats")
        except (TypeError, ValueError, OverflowError) as error:
            raise bad_input(self.file, kind, f"is not a valid table: {error}") from None
        return Elements(self.file, kind, frame)

    def pump_polynomial(self, type_: str) -> list[float]:
        """A type's lift in bar over m³/h, highest power first. Empty if the file has none."""
        item: Any = self.mapping("std_types")
        for key in ("pump", type_, "reg_par"):
            item = self._opened(item, "std_types").get(key) or {}
            item = item.get("_object", item) if isinstance(item, dict) else item
        terms = item if isinstance(item, list) else []
        return terms if all(isinstance(x, int | float) and np.isfinite(x) for x in terms) else []

    def active(self, kind: str) -> Elements:
        elements = self.all(kind)
        return elements.where(elements.flags("in_service", True))

    def out_of_service(self, kinds: Collection[str]) -> list[str]:
        tables = map(self.all, kinds)
        return [name for t in tables for name in t.labels(~t.flags("in_service", True))]

    def other_tables(self, known: Collection[str]) -> list[str]:
        """The names and sizes of the input tables that hold something and are not `known`."""
        sizes = {
            name: len(self.mapping(name).get("index") or ())
            for name, item in self._items.items()
            if isinstance(item, dict) and item.get("_class") == "DataFrame"
            if name not in known and not name.startswith(("res_", "_")) and "geodata" not in name
        }
        return [f"{name} ({size})" for name, size in sizes.items() if size]

    def _opened(self, item: Any, place: str) -> dict[str, Any]:
        try:
            item = parse_json(item) if isinstance(item, str) else item
        except (ValueError, RecursionError):
            item = None
        if not isinstance(item, dict):
            raise bad_input(self.file, place, "is not in the layout that to_json writes")
        return item
