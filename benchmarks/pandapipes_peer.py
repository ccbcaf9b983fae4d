"""The same network and inputs in pandapipes, with Colebrook friction and the same water."""

import numpy as np
import pandapipes as pp

from agm_twin.core.arrays import Array
from agm_twin.core.water import WATER
from agm_twin.network.graph import Network
from agm_twin.network.model import Boundary

_KELVIN = 273.15
_SOLVER = {"friction_model": "colebrook", "iter": 100, "max_iter_colebrook": 100}


def _supply_side(network: Network, start_c: float, ambient_c: float, sides: int, sections: int):
    fluid = pp.create_constant_fluid(
        "constant water",
        "liquid",
        density=WATER.density_kg_m3,
        viscosity=WATER.viscosity_pa_s,
        heat_capacity=WATER.heat_capacity_j_kg_k,
        molar_mass=18.0,
        compressibility=1.0,
        der_compressibility=0.0,
    )
    net = pp.create_empty_network(fluid=fluid)
    nodes = len(network.node_ids)
    height_m = np.tile(np.nan_to_num(network.elevation_m), sides)
    pp.create_junctions(net, sides * nodes, 20, start_c + _KELVIN, height_m=height_m)
    ends = (network.pipe_from, network.pipe_to)
    for start, end in [ends, (ends[1] + nodes, ends[0] + nodes)][:sides]:
        pp.create_pipes_from_parameters(
            net,
            start,
            end,
            length_km=network.length_m / 1000,
            inner_diameter_mm=network.diameter_m * 1000,
            k_mm=network.roughness_mm,
            u_w_per_m2k=network.loss_w_per_m_k / (np.pi * network.diameter_m),
            text_k=ambient_c + _KELVIN,
            sections=sections,
        )
    return net


def steady(network: Network, load_kg_s: Array, source_kg_s: Array) -> tuple[Array, Array]:
    """The supply pipes' flows, and the nodes' pressures in kPa above the balancing source's."""
    net = _supply_side(network, 70, 10, sides=1, sections=1)
    balancing = np.isnan(source_kg_s)
    (root,) = network.source_nodes[balancing]
    pp.create_ext_grid(net, root, p_bar=20, t_k=70 + _KELVIN)
    pp.create_sinks(net, network.load_nodes, load_kg_s)
    if not balancing.all():
        pp.create_sources(net, network.source_nodes[~balancing], source_kg_s[~balancing])
    # One solve is over long before pandapipes would have compiled its kernels.
    pp.pipeflow(net, tolerance_colebrook=1e-8, use_numba=False, **_SOLVER)
    return net.res_pipe["mdot_from_kg_per_s"].to_numpy(), 100 * (
        net.res_junction["p_bar"] - 20
    ).to_numpy()


def by_pressure(network: Network, load_kg_s: Array, first_kpa: float) -> tuple[Array, Array]:
    """The supply pipes' flows and the nodes' differentials, from both sides in full.

    The first source holds its differential, and the others run on their curves. A booster sits in
    the supply pipe alone.
    """
    net, nodes = _supply_side(network, 70, 10, sides=2, sections=1), len(network.node_ids)
    node_table, pipe_table = network.to_tables()

    def add_pump(start: int, end: int, row) -> None:
        end_m3_h = row["pump_flow_kg_s"] / WATER.density_kg_m3 * 3600
        curve = [-row["pump_head_kpa"] / 100 / end_m3_h**2, 0, row["pump_head_kpa"] / 100]
        pp.create_pump_from_parameters(net, start, end, row["id"], poly_coefficents=curve)

    first, *others = network.source_nodes
    lift_bar = first_kpa / 100
    pp.create_circ_pump_const_pressure(net, first + nodes, first, 20, lift_bar, 70 + _KELVIN)
    for node in others:
        add_pump(node + nodes, node, node_table.iloc[node])
    for pipe in np.flatnonzero(pipe_table["pump_head_kpa"] > 0):
        outlet = pp.create_junction(net, 20, 70 + _KELVIN)
        add_pump(network.pipe_from[pipe], outlet, pipe_table.iloc[pipe])
        net.pipe.loc[pipe, "from_junction"] = outlet
    pp.create_flow_controls(net, network.load_nodes, network.load_nodes + nodes, load_kg_s)
    # It takes a pump's head as fixed within each of Newton's steps, so these must be short.
    pp.pipeflow(net, use_numba=False, alpha=0.3, **_SOLVER | {"iter": 400})
    node_kpa = 100 * net.res_junction["p_bar"].to_numpy()
    flow_kg_s = net.res_pipe["mdot_from_kg_per_s"].to_numpy()[: len(network.pipe_ids)]
    return flow_kg_s, node_kpa[:nodes] - node_kpa[nodes : 2 * nodes]


class Transient:
    """Supply and return of a network with one source, from the steady state of `first`."""

    def __init__(self, network: Network, first: Boundary, sections: int = 1) -> None:
        self._network, self._pump_c, self._steps = network, float(first.supply_c[0]), 0
        self._net = net = _supply_side(network, self._pump_c, first.ambient_c, 2, sections)
        nodes, (source,), loads = len(network.node_ids), network.source_nodes, network.load_nodes
        # The pump keeps its first temperature for ever, so a heat exchanger varies the supply.
        pump = pp.create_junction(net, 20, self._pump_c + _KELVIN)
        pp.create_circ_pump_const_pressure(
            net, source + nodes, pump, 20, 10, self._pump_c + _KELVIN
        )
        pp.create_heat_exchanger(net, pump, source, qext_w=0.0, inner_diameter_mm=500)
        pp.create_heat_consumers(
            net, loads, loads + nodes, 1000 * first.load_heat_kw, first.load_flow_kg_s
        )
        self.step(1e12, first)

    def step(self, step_s: float, boundary: Boundary) -> None:
        net = self._net
        net.heat_consumer["controlled_mdot_kg_per_s"] = boundary.load_flow_kg_s
        net.heat_consumer["qext_w"] = 1000 * boundary.load_heat_kw
        w_per_k = boundary.load_flow_kg_s.sum() * WATER.heat_capacity_j_kg_k
        net.heat_exchanger["qext_w"] = w_per_k * (self._pump_c - boundary.supply_c[0])
        pp.pipeflow(
            net,
            mode="sequential",
            transient=True,
            dt=step_s,
            simulation_time_step=self._steps,
            **_SOLVER,
        )
        self._steps += 1

    def result(self) -> tuple[Array, Array, Array]:
        """Supply and return temperatures by node, and flows by pipe."""
        nodes, pipes = len(self._network.node_ids), len(self._network.pipe_ids)
        node_c = self._net.res_junction["t_k"].to_numpy() - _KELVIN
        flow_kg_s = self._net.res_pipe["mdot_from_kg_per_s"].to_numpy()
        return node_c[:nodes], node_c[nodes : 2 * nodes], flow_kg_s[:pipes].copy()
