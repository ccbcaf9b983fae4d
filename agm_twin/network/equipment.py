"""Pumps, valves, bypasses and stores: optional columns of a network's two tables."""

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.water import Water
from agm_twin.network.graph import Network, column
from agm_twin.network.kernels.pumps import CURVE


class Equipment:
    """What a network has besides pipes. Each array follows its `source_ids` or `load_ids`.

    A valve or a bypass passes its `opening` times the root of the differential in kPa, in kg/s.
    """

    def __init__(self, network: Network, water: Water) -> None:
        nodes, pipes = network.to_tables()
        sources, loads = nodes.iloc[network.source_nodes], nodes.iloc[network.load_nodes]
        self.pumps = _curves(sources, np.inf)
        self.boosters = np.flatnonzero(column(pipes, "pump_head_kpa") > 0)
        self.booster_curves = _curves(pipes.iloc[self.boosters], 0.0)

        self.store_sources = np.flatnonzero(column(sources, "store_m3") > 0)
        stores = sources.iloc[self.store_sources]
        self.store_kg = column(stores, "store_m3") * water.density_kg_m3
        self.store_loss_w_per_k = np.nan_to_num(column(stores, "store_loss_w_per_k"))
        self.store_share = np.nan_to_num(column(stores, "store_initial_share"), nan=0.5)

        # A store that charges is one more load, behind the others.
        loads = pd.concat([loads, stores])
        self.valve_opening = opening(column(loads, "valve_kv_m3_h"), water)  # NaN if not given
        self.bypass_opening = np.nan_to_num(opening(column(loads, "bypass_kv_m3_h"), water))
        self.least_kg_s = np.nan_to_num(column(loads, "bypass_kg_s"))

        around = pipes["ambient"] if "ambient" in pipes else pd.Series("", pipes.index)
        self.in_air: Mask = (around.astype(str).str.strip().str.lower() == "air").to_numpy(bool)
        self.own_ambient_c = column(pipes, "ambient_c")

    @property
    def has_limits(self) -> bool:
        """Whether pressures can change the flows, even without a plant that is set by pressure."""
        sized = np.isfinite(self.pumps["head_kpa"]).any() or np.isfinite(self.valve_opening).any()
        return bool(sized or self.bypass_opening.any() or len(self.boosters))

    def full_lift_kpa(self, pipe_kg_s: Array) -> Array:
        """What each booster would give at full speed. The last axis is that of the pipes."""
        flow_kg_s = pipe_kg_s[..., self.boosters]
        return heads_kpa(self.booster_curves, flow_kg_s).clip(0) * (flow_kg_s > 0)


def opening(kv_m3_h: Array | float, water: Water) -> Array:
    """Kv is the flow in m³/h of water of 1,000 kg/m³ at a drop of 100 kPa (IEC 60534)."""
    return np.asarray(kv_m3_h) * np.sqrt(10 * water.density_kg_m3) / 3600


def heads_kpa(curves: np.ndarray, flow_kg_s: Array) -> Array:
    flow_kg_s = np.maximum(flow_kg_s, curves["peak_kg_s"])
    return curves["head_kpa"] + flow_kg_s * (curves["slope"] - curves["bend"] * flow_kg_s)


def _curves(table: pd.DataFrame, absent_kpa: float) -> np.ndarray:
    """Parabolas from the head at no flow, the slope there, and the flow at no head."""
    head_kpa, end_kg_s = column(table, "pump_head_kpa"), column(table, "pump_flow_kg_s")
    curves = np.zeros(len(table), CURVE)
    curves["head_kpa"] = np.where(np.isnan(head_kpa), absent_kpa, head_kpa)
    curves["slope"] = slope = np.nan_to_num(column(table, "pump_slope_kpa_s_kg"))
    bend = np.maximum(np.nan_to_num((head_kpa + slope * end_kg_s) / end_kg_s**2), 0)
    curves["bend"] = bend
    np.divide(slope, 2 * bend, out=curves["peak_kg_s"], where=(slope > 0) & (bend > 0))
    return curves
