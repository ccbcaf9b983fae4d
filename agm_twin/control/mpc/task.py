"""What the planner is given, and what it gives back."""

from dataclasses import dataclass

from agm_twin.control.interface import Observation
from agm_twin.control.mpc.demand import DemandAhead
from agm_twin.control.mpc.grid_limits import GridLimits
from agm_twin.control.mpc.horizon import Horizon
from agm_twin.control.mpc.network import Linearised
from agm_twin.core.arrays import Array, Mask


@dataclass(frozen=True)
class Plan:
    knots_c: Array  # the present set-point, then each period's end, by source
    offsets_k: Array  # by row; the first is already on its way to the buildings
    unit_mw: dict[str, Array]  # by period
    grid_binds: bool = False  # in the first period


@dataclass(frozen=True, kw_only=True)
class Task:
    now: Observation
    horizon: Horizon
    about: Plan  # about which the network was linearised
    demand: DemandAhead
    network: Linearised
    grid: GridLimits | None
    margin_k: Array  # rows by loads
    ambient_c: Array
    headroom_k: float  # kept from the plants' lowest supply and the units' limits, for the probe
    owed_kh: float | None  # the warmth that rooms are owed, if they must keep their mean
    stopped: Mask  # the plants that have no unit left, and leave their flow to the others

    @property
    def price_eur_mwh(self) -> Array:
        return self.horizon.mean(self.now.price_eur_mwh)
