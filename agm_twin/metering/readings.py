"""What the meters at a network's ends have read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array, Indices
from agm_twin.core.quantities import METERED, QUANTITIES

FIELDS = (*METERED, "ambient_c")


@dataclass(frozen=True)
class Readings:
    """Rows on a regular grid. Columns are the sources, then the loads. NaN is not measured."""

    sources: tuple[str, ...]
    loads: tuple[str, ...]
    step_s: float
    supply_c: Array  # rows by nodes, as are the next three
    return_c: Array
    flow_kg_s: Array
    heat_kw: Array
    ambient_c: Array  # one value a row
    others: Mapping[str, Array] = field(default_factory=dict)  # any further quantity, by name
    held: frozenset[str] = frozenset()  # sensors that log only changes, so that their rows repeat

    def __len__(self) -> int:
        return len(self.ambient_c)

    def __getitem__(self, rows: slice | Indices) -> "Readings":
        return self.replacing({name: values[rows] for name, values in self.arrays().items()})

    def arrays(self) -> dict[str, Array]:
        """Every quantity that is held, by name."""
        return {**{name: getattr(self, name) for name in FIELDS}, **self.others}

    def get(self, name: str) -> Array:
        """Any declared quantity: rows by nodes, or one value a row. All NaN if it was not read."""
        if name in (held := self.arrays()):
            return held[name]
        return np.full(self.supply_c.shape if QUANTITIES[name].per_node else len(self), np.nan)

    @property
    def outdoor_c(self) -> Array:
        """The air's temperature, for which `ambient_c` stands in if it was never read."""
        read_c = self.get("outdoor_c")
        return read_c if np.isfinite(read_c).any() else self.ambient_c

    def replacing(self, arrays: Mapping[str, Array]) -> "Readings":
        """These readings with new values for the named quantities."""
        others = {**self.others, **arrays}
        fields: dict[str, Any] = {name: others.pop(name) for name in FIELDS if name in others}
        return replace(self, others=others, **fields)
