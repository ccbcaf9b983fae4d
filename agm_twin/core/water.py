"""The heat carrier. Its properties do not change during a run.

`agm-twin --help` shows the defaults, so this module does without NumPy.
"""

from dataclasses import dataclass

from agm_twin.core.errors import Problems, bad_input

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

    def at(self, temperature_c: float) -> "Water":
        """With the density and viscosity of pure water at this temperature.

        The density is that of Kell, J. Chem. Eng. Data 20 (1975) 97, and the viscosity follows
        Vogel's law. They are within 0.2 % and 3 % of the steam tables.
        """
        if not 0 <= temperature_c <= 200:
            raise bad_input("", "water_c", f"is {temperature_c:g}, but must be from 0 to 200 °C")
        if (self.density_kg_m3, self.viscosity_pa_s) != (WATER.density_kg_m3, WATER.viscosity_pa_s):
            raise bad_input("", "water_c", "sets the density and the viscosity; give it or them")
        numerator = sum(factor * temperature_c**power for power, factor in enumerate(_KELL))
        density_kg_m3 = numerator / (1 + 16.879850e-3 * temperature_c)
        viscosity_pa_s = 2.414e-5 * 10 ** (247.8 / (temperature_c + 133.15))
        return Water(float(density_kg_m3), self.heat_capacity_j_kg_k, viscosity_pa_s)


WATER = Water()
_KELL = (999.83952, 16.945176, -7.9870401e-3, -46.170461e-6, 105.56302e-9, -280.54253e-12)
