"""A pump's curve: a parabola of the flow, and level to the left of its peak."""

import numpy as np

from agm_twin.network.compiled import Records, helper

# head = head_kpa + slope * flow - bend * flow**2. The records of pipes and conduits begin so.
CURVE = np.dtype([("head_kpa", "f8"), ("slope", "f8"), ("bend", "f8"), ("peak_kg_s", "f8")])


@helper
def pump_head(curve: Records, flow_kg_s: float) -> tuple[float, float]:
    """The head in kPa, which is negative past the curve's end, and its derivative."""
    flow = max(flow_kg_s, curve.peak_kg_s)
    slope = curve.slope - 2 * curve.bend * flow if flow_kg_s > curve.peak_kg_s else 0.0
    return curve.head_kpa + flow * (curve.slope - curve.bend * flow), slope
