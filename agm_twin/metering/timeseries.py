"""A series in memory: numbers on a regular grid of times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from agm_twin.core import quantities
from agm_twin.core.arrays import Array, Indices
from agm_twin.core.quantities import quantity_names, quantity_of
from agm_twin.metering.readings import FIELDS, Readings

QUANTITIES = quantities.METERED


@dataclass(frozen=True)
class Blanked:
    """Readings of one column that the reader left out, and why."""

    column: str
    kind: str
    start: pd.Timestamp | float
    end: pd.Timestamp | float  # the last of them
    rows: int


@dataclass(frozen=True)
class Series:
    """Row `i` holds the means over `[times[i], times[i] + step_s)`. A gap is a row of NaN."""

    name: str  # the file, for messages
    times: pd.Index  # timestamps named "time", or seconds named "time_s"
    step_s: float
    values: pd.DataFrame  # floats, in the columns of `core.quantities`, indexed from 0
    file_rows: Indices | None = None  # each row's line in the file, or 0 if it has none
    notes: tuple[str, ...] = ()  # what the reader assumed, merged or ignored
    flags: tuple[Blanked, ...] = ()
    held: frozenset[str] = frozenset()  # columns from a log of changes

    def __len__(self) -> int:
        return len(self.times)

    def nodes(self, quantity: str | None = None) -> list[str]:
        """The nodes that have this quantity, or any, in the order of the columns."""
        wanted = (quantity,) if quantity else quantity_names(per_node=True)
        parts = (column.rpartition(".") for column in self.values.columns)
        return list(dict.fromkeys(node for node, _, last in parts if node and last in wanted))

    def array(self, nodes: Sequence[str], quantity: str) -> Array:
        """Rows by nodes, with NaN for a node that lacks the quantity."""
        chosen = self.values.reindex(columns=[f"{node}.{quantity}" for node in nodes])
        return np.array(chosen, dtype=np.float64, order="C")

    def column(self, name: str) -> Array:
        """One column, or the temperature that stands in for it. All NaN if there is neither."""
        chosen = self.values.reindex(columns=[self.stand_in(name) or name])
        return np.array(chosen, dtype=np.float64)[:, 0]

    def stand_in(self, name: str) -> str | None:
        """`outdoor_c` for an `ambient_c` that was never read, and the other way round."""
        other = quantities.STAND_INS.get(name)
        if other not in self.values or not self.values[other].count():
            return None
        return None if name in self.values and self.values[name].count() else other

    def stand_in_notes(self, name: str) -> list[str]:
        """What to tell the user of a command that reads this column."""
        other = self.stand_in(name)
        return [f"there is no {name}, so {other} stands in for it"] if other else []

    def readings(self, sources: Sequence[str], loads: Sequence[str]) -> Readings:
        """These nodes' columns and those of the whole series, as the models take them."""
        nodes, present = [*sources, *loads], set(map(quantity_of, self.values.columns))
        arrays = {
            name: self.array(nodes, name) if quantity.per_node else self.column(name)
            for name, quantity in quantities.QUANTITIES.items()
            if name in FIELDS or quantity in present
        }
        fields = {name: arrays.pop(name) for name in FIELDS}
        return Readings(
            tuple(sources), tuple(loads), self.step_s, **fields, others=arrays, held=self.held
        )

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        if self.file_rows is not None and self.file_rows[row]:
            return f"row {self.file_rows[row]}"
        return f"{self.times.name} {self.times[row]}"

    def times_at(self, rows: Indices) -> pd.Index:
        """The times of these rows, which may lie past the end."""
        offsets_s = np.asarray(rows) * self.step_s
        if isinstance(self.times, pd.DatetimeIndex):
            return (self.times[0] + pd.to_timedelta(offsets_s, unit="s")).rename("time")
        whole = self.times.dtype.kind == "i" and self.step_s % 1 == 0
        return pd.Index(self.times[0] + offsets_s, name="time_s", dtype="int64" if whole else None)

    def table(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """Results for these rows, behind the same kind of time column."""
        return pd.DataFrame({self.times.name: self.times, **columns})
