"""Heat stores at nodes of their own: hot water above cold, each zone mixed."""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.state import Stateful
from agm_twin.core.water import Water
from agm_twin.network.equipment import Equipment


class Stores(Stateful):
    """A store that charges takes supply water in at its top and gives its cold to the return.

    One that discharges does the reverse. Arrays have a row of hot zones and one of cold zones.
    """

    stored = {"mass_kg": "mass_kg", "temperature_c": "temperature_c"}

    def __init__(self, equipment: Equipment, water: Water) -> None:
        self.sources, share = equipment.store_sources, equipment.store_share
        self._first_kg = equipment.store_kg * np.array([share, 1 - share])
        capacity_j_k = equipment.store_kg * water.heat_capacity_j_kg_k
        self._cooling_per_s = equipment.store_loss_w_per_k / capacity_j_k
        self.mass_kg, self.temperature_c = self._first_kg, np.zeros_like(self._first_kg)

    @property
    def held(self) -> Array:
        """Each store's heat above 0 °C, in kg K."""
        return (self.mass_kg * self.temperature_c).sum(axis=0)

    def fill(self, hot_c: Array | float, cold_c: float) -> None:
        self.mass_kg, self.temperature_c = self._first_kg, np.full_like(self._first_kg, cold_c)
        self.temperature_c[0] = hot_c

    def exchange(self, step_s: float, entering_kg_s: Array, inlet_c: Array, air_c: float) -> Array:
        """Let water into each zone, and as much out of the other. Returns each loss in kg K."""
        entering_kg = entering_kg_s * step_s
        staying_kg = np.maximum(self.mass_kg - entering_kg[::-1], 0)
        self.mass_kg = staying_kg + entering_kg
        share = np.divide(entering_kg, self.mass_kg, out=0 * staying_kg, where=entering_kg > 0)
        mixed_c = self.temperature_c + share * (inlet_c - self.temperature_c)
        fall_k = (mixed_c - air_c) * -np.expm1(-self._cooling_per_s * step_s)
        self.temperature_c = mixed_c - fall_k
        return (self.mass_kg * fall_k).sum(axis=0)
