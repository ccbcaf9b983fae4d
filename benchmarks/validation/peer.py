"""The same networks in pandapipes: steady meshed flows, and a temperature front."""

import networkx as nx
import numpy as np
import pandas as pd

from agm_twin import Network, simulate
from agm_twin.core.water import WATER
from agm_twin.network.model import Boundary
from benchmarks import networks, pandapipes_peer
from benchmarks.validation import closed_forms


def _streets(graph: nx.Graph, sources: list, rng: np.random.Generator) -> Network:
    for node, data in graph.nodes(data=True):
        data.update(kind="source" if node in sources else "load", elevation_m=rng.uniform(0, 40))
    for *_, data in graph.edges(data=True):
        data.update(length_m=rng.uniform(50, 300), diameter_m=rng.choice([0.08, 0.1, 0.15]))
        data.update(loss_w_per_m_k=0.3)
    return Network(graph)


def meshes() -> dict[str, tuple[Network, np.ndarray]]:
    """Networks, each with the flows of its loads."""
    rng = np.random.default_rng(0)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 8))
    cases = {
        "Ring, two plants, hills": (_streets(nx.cycle_graph(24), [0, 11], rng), 1.0),
        "Street grid, three plants, hills": (_streets(grid, [0, 30, 60], rng), 1.0),
        "Tree with cross links": (networks.tree(1023, loops=20), 0.3),
    }
    return {
        name: (network, mean_kg_s * rng.uniform(0.5, 1.5, len(network.load_ids)))
        for name, (network, mean_kg_s) in cases.items()
    }


def steady(network: Network, load_kg_s: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tools' flows by pipe, and their supply pressures by node above the first source's."""
    sources = network.source_ids
    source_kg_s = np.array([np.nan, *[load_kg_s.sum() / len(sources)] * (len(sources) - 1)])
    flows = zip(sources[1:] + network.load_ids, [*source_kg_s[1:], *load_kg_s], strict=True)
    series = {"time_s": [0, 60], "ambient_c": 10}
    series |= {f"{name}.supply_c": 70 for name in sources}
    series |= {f"{name}.flow_kg_s": flow for name, flow in flows}
    row = simulate(network, pd.DataFrame(series), pressures=True).iloc[-1]
    flow_kg_s = row[[f"{name}.flow_kg_s" for name in network.pipe_ids]].to_numpy()
    node_kpa = row[[f"{name}.supply_kpa" for name in network.node_ids]].to_numpy()
    peer_kg_s, peer_kpa = pandapipes_peer.steady(network, load_kg_s, source_kg_s)
    reynolds = 4 * np.abs(flow_kg_s) / (np.pi * network.diameter_m * WATER.viscosity_pa_s)
    return (
        pd.DataFrame({"ours": flow_kg_s, "peer": peer_kg_s, "turbulent": reynolds >= 4000}),
        pd.DataFrame({"ours": node_kpa - row[f"{sources[0]}.supply_kpa"], "peer": peer_kpa}),
    )


def front(sections: int) -> np.ndarray:
    """What `closed_forms.front` is to pandapipes, which gives values at the end of each step."""
    network = closed_forms.pipe()
    cold, hot = (
        Boundary(np.array([supply_c]), np.array([np.nan]), np.array([2.0]), 10, np.array([100.0]))
        for supply_c in (60.0, 80.0)
    )
    model, outlet_c = pandapipes_peer.Transient(network, cold, sections), []
    for _ in range(closed_forms.FRONT_ROWS):
        model.step(closed_forms.FRONT_STEP_S, hot)
        outlet_c.append(model.result()[0][network.load_nodes[0]])
    return np.array(outlet_c)
