"""The curves of a pandapipes network's pumps, in the columns of ours."""

import math

import networkx as nx
import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.io.formats.draft import Row
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.pandapipes_links import Link
from agm_twin.io.formats.pandapipes_sides import STILL_KG_S

_SAME_FLOW = 0.01  # between a pipe and its return twin
_SAME_HEAD = 0.01  # of the head at no flow


def booster_columns(inner: list[Link], back: list[Link], notes: Notes) -> dict[str, Row]:
    """By place on the supply side. A pump in the return adds its head to its twin there."""
    curves = {link.place: np.array(link.curve_pa) for link in inner if link.curve_pa}
    ways, lost = dict.fromkeys(curves, True), []
    for pump in (link for link in back if link.curve_pa):
        if (twin := _twin(pump, inner)) is None:
            lost.append(pump.place)
            continue
        curves[twin.place] = np.polyadd(curves.get(twin.place, [0.0]), pump.curve_pa)
        ways[twin.place] = twin.flow_kg_s > 0
    notes.about(lost, "Left out, as these pumps of the return side have no clear twin")
    notes.about(curves, "These are boosters, with half of their head in each line")
    return {
        place: pump_columns(curve, place, notes) | {"forwards": ways[place]}
        for place, curve in curves.items()
    }


def _twin(pump: Link, inner: list[Link]) -> Link | None:
    """The pump that carries the same flow, or else a pipe of the one run that does."""
    if pump.flow_kg_s <= STILL_KG_S:
        return None
    alike = [x for x in inner if math.isclose(abs(x.flow_kg_s), pump.flow_kg_s, rel_tol=_SAME_FLOW)]
    if not alike or not nx.is_connected(run := nx.Graph(link.ends for link in alike)):
        return None
    # Branches with equal flows that meet at a fork are no run.
    in_line = all(len({x.ends[end] for x in alike}) == len(run) - 1 for end in (0, 1))
    return next((link for link in alike if link.curve_pa), alike[0]) if in_line else None


def pump_columns(curve_pa: Array, place: str, notes: Notes) -> Row:
    """Our parabola has the polynomial's head at no flow and its end, and is nearest between."""
    curve_kpa = np.trim_zeros(np.asarray(curve_pa), "f") / 1e3
    ends_kg_s = [root.real for root in np.roots(curve_kpa) if root.real > 0 and not root.imag]
    if not len(curve_kpa) or curve_kpa[-1] <= 0 or (len(curve_kpa) > 1 and not ends_kg_s):
        notes.append(f"The curve of {place} does not fall from a head to 0, and is left out.")
        return {}
    head_kpa = float(curve_kpa[-1])
    if not ends_kg_s:
        return {"pump_head_kpa": head_kpa}
    end_kg_s, share = float(min(ends_kg_s)), np.linspace(0, 1, 50)
    above_kpa = np.polyval(curve_kpa, share * end_kg_s) - head_kpa * (1 - share)
    bow = share * (1 - share)
    bow_kpa = max(float(above_kpa @ bow / (bow @ bow)), 0.0)
    if (off_kpa := np.abs(above_kpa - bow_kpa * bow).max()) > _SAME_HEAD * head_kpa:
        notes.append(f"The curve of {place} became a parabola that is up to {off_kpa:.0f} kPa off.")
    return {
        "pump_head_kpa": head_kpa,
        "pump_flow_kg_s": end_kg_s,
        "pump_slope_kpa_s_kg": (bow_kpa - head_kpa) / end_kg_s,
    }
