"""Every element of a pandapipes network that carries water, and its flow.

The flows are those that the file sets, or else those of its saved results.
"""

import math
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.errors import bad_input
from agm_twin.core.water import WATER
from agm_twin.io.formats.draft import JOINT_DIAMETER_M
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.panda_json import Elements, PandaNet

ZERO_C_K = 273.15
KJ_KG_K = WATER.heat_capacity_kj_kg_k
PUMPS = ("circ_pump_pressure", "circ_pump_mass")
HEATERS = ("heat_consumer", "heat_exchanger")
LINKS = ("pipe", "valve", "pump", "press_control", "flow_control", *HEATERS, *PUMPS)
TAPS = ("ext_grid", "source", "sink")
_DENSITY_KG_M3 = 975.0  # near 75 °C
_CURVE_M3_H_PER_KG_S = 3600 / 999.84  # pandapipes reads a pump's curve at the density of 0 °C


@dataclass
class Link:
    """An element between two rows of the junction table. NaN stands for what is not known.

    A tap (an external grid, a source or a sink) has no `one`, and its flow enters at `other`.
    """

    kind: str
    key: int  # its index in its table
    one: int | None
    other: int
    flow_kg_s: float = math.nan  # from `one` to `other`
    is_set: bool = False  # the file dictates the flow
    heat_kw: float = math.nan  # that leaves the water
    drop_k: float = math.nan
    outlet_c: float = math.nan  # as the file sets it
    solved_outlet_c: float = math.nan
    length_m: float = 0.0
    diameter_m: float = JOINT_DIAMETER_M
    loss_w_k: float = 0.0
    roughness_m: float = 0.0
    loss_coefficient: float = 0.0
    pressure_pa: float = math.nan  # a circulation pump's lift, or an external grid's own
    curve_pa: tuple[float, ...] = ()  # a plain pump's lift over kg/s, highest power first

    @property
    def place(self) -> str:
        return f"{self.kind} {self.key}"

    @property
    def ends(self) -> tuple[int, int]:
        """Where the water enters and leaves."""
        one = self.other if self.one is None else self.one
        return (self.other, one) if self.flow_kg_s < 0 else (one, self.other)

    def lift_pa(self, flow_kg_s: float) -> float:
        """What it adds to the pressure."""
        if self.curve_pa:
            return max(float(np.polyval(self.curve_pa, max(flow_kg_s, 0))), 0)
        return 0.0 if math.isnan(self.pressure_pa) else self.pressure_pa

    def resistance(self, flow_kg_s: float) -> float:
        """The pressure loss over the square of the flow, by pandapipes' default friction."""
        friction = 0.0
        if self.length_m:
            reynolds = 4 * flow_kg_s / (math.pi * self.diameter_m * WATER.viscosity_pa_s)
            rough = 2 * math.log10(3.71 * self.diameter_m / max(self.roughness_m, 1e-9))
            friction = (64 / reynolds + max(rough, 1) ** -2) * self.length_m / self.diameter_m
        area_m2 = math.pi / 4 * self.diameter_m**2
        return (friction + self.loss_coefficient) / (2 * _DENSITY_KG_M3 * area_m2**2)


def diameters_m(table: Elements, default: float | None = None) -> Array:
    if table.has("inner_diameter_mm"):
        return table.numbers("inner_diameter_mm", default=default and 1e3 * default) / 1e3
    return table.numbers("diameter_m", default=default)


def loss_w_per_m_k(pipes: Elements, diameter_m: float | None = None) -> Array:
    """pandapipes applies its coefficient to the outer surface, or to the inner without one."""
    outer_m = pipes.numbers("outer_diameter_mm", default=0) / 1e3
    u_w_m2_k = pipes.numbers("u_w_per_m2k", "alpha_w_per_m2k", default=0)
    return u_w_m2_k * np.pi * np.where(outer_m > 0, outer_m, diameters_m(pipes, diameter_m))


def given(table: Elements, *names: str) -> Array:
    return table.numbers(*names, default=np.nan)


def saved(net: PandaNet, table: Elements, *names: str) -> Array:
    """A column of the results that were saved with the file, NaN if there are none."""
    results = net.all(f"res_{table.kind}")
    stored = pd.Series(given(results, *names), results.frame.index)
    return stored.reindex(table.frame.index).to_numpy()


def read_links(net: PandaNet, junctions: Elements, notes: Notes) -> list[Link]:
    valves, pipes = net.all("valve"), net.active("pipe")
    opened, at_pipe = valves.flags("opened", True), valves.texts("et") == "pi"
    shut = np.isin(pipes.frame.index, valves.where(at_pipe & ~opened).numbers("element"))
    notes.about(valves.labels(~opened) + pipes.labels(shut), "Left out, as they are shut")
    notes.about(valves.labels(opened & at_pipe), "Open valves at pipes' ends were left out")
    tables = {kind: net.active(kind) for kind in (*LINKS, *TAPS)}
    tables |= {"pipe": pipes.where(~shut), "valve": valves.where(opened & ~at_pipe)}
    links = [link for table in tables.values() for link in _links(net, table, junctions)]
    pumps = (link for link in links if link.kind == "pump")
    for pump, type_ in zip(pumps, tables["pump"].texts("std_type"), strict=True):
        terms = np.array(net.pump_polynomial(type_), dtype=float)
        pump.curve_pa = tuple(1e5 * terms * _CURVE_M3_H_PER_KG_S ** np.arange(len(terms))[::-1])
    throttles = valves.where(opened & at_pipe)
    of_pipe = {link.key: link for link in links if link.kind == "pipe"}
    for key, zeta in zip(
        throttles.numbers("element"), throttles.numbers("loss_coefficient", default=0), strict=True
    ):
        if key in of_pipe:
            of_pipe[key].loss_coefficient += zeta
    live = junctions.flags("in_service", True)
    return [link for link in links if all(live[end] for end in link.ends)]


def _links(net: PandaNet, table: Elements, junctions: Elements) -> list[Link]:
    kind = table.kind
    set_kg_s = given(table, "controlled_mdot_kg_per_s", "mdot_flow_kg_per_s", "mdot_kg_per_s")
    set_kg_s = np.where(table.flags("control_active", True), set_kg_s, np.nan)
    if kind in TAPS:
        one, other = np.full(len(table), None), table.rows_in(junctions, "junction")
        set_kg_s *= table.numbers("scaling", default=1) * (-1 if kind == "sink" else 1)
        saved_kg_s = -saved(net, table, "mdot_kg_per_s")
    else:
        starts, ends = ("from_junction", "junction"), ("to_junction", "element")
        if kind in PUMPS:  # early releases called the flow side "from"
            starts, ends = ("return_junction", "to_junction"), ("flow_junction", "from_junction")
        one, other = table.rows_in(junctions, *starts), table.rows_in(junctions, *ends)
        saved_kg_s = saved(net, table, "mdot_from_kg_per_s")
        saved_kg_s = np.abs(saved_kg_s) if kind in PUMPS else saved_kg_s
    fixes = [kind not in ("ext_grid", *PUMPS) or t != "p" for t in table.texts("type")]
    holds = np.array([text != "t" for text in table.texts("type")], dtype=bool)
    columns = {
        "key": table.frame.index.to_numpy(),
        "one": one,
        "other": other,
        "flow_kg_s": np.where(np.isnan(set_kg_s), saved_kg_s, set_kg_s),
        "is_set": ~np.isnan(set_kg_s),
        "heat_kw": given(table, "qext_w") / 1e3 if kind in HEATERS else np.full(len(table), np.nan),
        "drop_k": given(table, "deltat_k"),
        "outlet_c": np.where(fixes, given(table, "t_flow_k", "treturn_k", "t_k"), np.nan)
        - ZERO_C_K,
        "solved_outlet_c": saved(net, table, "t_outlet_k", "t_to_k") - ZERO_C_K,
        "length_m": 1e3 * np.abs(table.numbers("length_km", default=0)),
        "diameter_m": np.fmax(diameters_m(table, JOINT_DIAMETER_M), 1e-6),
        "loss_w_k": loss_w_per_m_k(table, JOINT_DIAMETER_M)
        * 1e3
        * np.abs(table.numbers("length_km", default=0)),
        "roughness_m": table.numbers("k_mm", default=0.1) / 1e3,
        "loss_coefficient": np.abs(table.numbers("loss_coefficient", default=0)),
        "pressure_pa": 1e5 * np.where(holds, given(table, "plift_bar", "p_bar"), np.nan),
    }
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [Link(kind, **dict(zip(columns, row, strict=True))) for row in rows]


def reached(links: list[Link], file: object) -> set[int]:
    """The junctions that are joined to a circulation pump or an external grid."""
    # Water does not run backwards through a consumer whose supply is cut off.
    graph = nx.DiGraph(link.ends for link in links)
    graph.add_edges_from(link.ends[::-1] for link in links if link.kind != "heat_consumer")
    held = {link.other for link in links if link.kind in (*PUMPS, "ext_grid")}
    held = held or {link.other for link in links if link.kind == "source"}
    if not held:
        raise bad_input(file, "", "has no circulation pump or external grid in service")
    graph.add_edges_from(("plant", junction) for junction in held)
    return nx.descendants(graph, "plant")
