"""The heat carrier. Its properties do not change with temperature."""

from dataclasses import dataclass

from agm_twin.core.errors import Problems

# Wide enough for brines and oils, narrow enough to catch kJ for J and mPa s for Pa s.
_RANGES = {
    "density_kg_m3": ("density", 100.0, 20_000.0, "kg/m³"),
    "heat_capacity_j_kg_k": ("heat capacity", 100.0, 20_000.0, "J/(kg K)"),
    "viscosity_pa_s": ("viscosity", 1e-6, 0.1, "Pa s"),
}


@dataclass(frozen=True)
class Water:
    """The default viscosity is that of water at 70 °C."""

    density_kg_m3: float = 1000.0
    heat_capacity_j_kg_k: float = 4180.0
    viscosity_pa_s: float = 0.0004

    def __post_init__(self) -> None:
        problems = Problems()
        for field, (name, low, high, unit) in _RANGES.items():
            value = getattr(self, field)
            if not low <= value <= high:
                problems.add(name, f"is {value:g}, but must be from {low:g} to {high:g} {unit}")
        problems.raise_if_any()

    @property
    def heat_capacity_kj_kg_k(self) -> float:
        return self.heat_capacity_j_kg_k / 1000


WATER = Water()
