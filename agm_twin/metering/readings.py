"""What the meters at a network's ends have read."""

from dataclasses import dataclass, replace

from agm_twin.core.arrays import Array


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

    def __len__(self) -> int:
        return len(self.ambient_c)

    def __getitem__(self, rows: slice) -> "Readings":
        return replace(
            self,
            supply_c=self.supply_c[rows],
            return_c=self.return_c[rows],
            flow_kg_s=self.flow_kg_s[rows],
            heat_kw=self.heat_kw[rows],
            ambient_c=self.ambient_c[rows],
        )
