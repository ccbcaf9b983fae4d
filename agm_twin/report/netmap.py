"""The map of the network with its time slider. `web/map.js` draws it."""

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.network.graph import Network
from agm_twin.report.digest import Digest
from agm_twin.report.packing import Packed
from agm_twin.report.page import WEB, Page
from agm_twin.report.placement import place_nodes

# At two bytes each, about 3 MB of the page.
_MOST_VALUES = 1_200_000
_LAYERS = {
    "supply_c": ("Supply temperature", "°C"),
    "return_c": ("Return temperature", "°C"),
    "differential_kpa": ("Differential pressure", "kPa"),
    "supply_drop_kpa": ("Supply pressure drop", "kPa"),
}


class NetworkMap:
    """Asks `digest` for its values; add it to a page once the digest has been read."""

    def __init__(self, network: Network, digest: Digest) -> None:
        self._network, self._timeline = network, digest.timeline
        nodes, pipes = network.node_ids, network.pipe_ids
        self._rows = digest.timeline.sample(
            _MOST_VALUES // (len(_LAYERS) * len(nodes) + len(pipes))
        )
        self._layers = {
            quantity: digest.sample([f"{node}.{quantity}" for node in nodes], self._rows)
            for quantity in _LAYERS
        }
        self._flow_kg_s = digest.sample([f"{pipe}.flow_kg_s" for pipe in pipes], self._rows)

    def add_to(self, page: Page) -> None:
        network = self._network
        xy, corner = coordinates(network)
        layers = [
            {"name": name, "unit": unit, "values": Packed(self._layers[quantity], 1)}
            for quantity, (name, unit) in _LAYERS.items()
            if np.isfinite(self._layers[quantity]).any()
        ]
        if not layers:
            return
        # Three decimals tell a trickle from standing water; large flows get by with two.
        flow_decimals = 3 if np.all(np.abs(self._flow_kg_s) < 30) else 2
        shown = self._timeline.shown[self._rows]
        data = outline(network, xy, corner is not None) | {
            "flowKgS": Packed(self._flow_kg_s, flow_decimals),
            "layers": layers,
            "times": Packed(shown, 3) if shown.name == "time_s" else shown,
            "first": int(np.nansum(np.abs(self._flow_kg_s), axis=1).argmax()),
            "note": self._timeline.sample_note(self._rows),
        }
        page.widget("map", data, WEB / "map.js")


def outline(network: Network, xy: Array, to_scale: bool) -> dict[str, object]:
    """What every map needs of the nodes and pipes."""
    kinds = np.zeros(len(xy))
    kinds[network.load_nodes], kinds[network.source_nodes] = 1, 2
    return {
        "nodes": network.node_ids,
        "kinds": Packed(kinds, 0),
        "x": Packed(xy[:, 0]),
        "y": Packed(xy[:, 1]),
        "toScale": to_scale,
        "pipes": network.pipe_ids,
        "from": Packed(network.pipe_from, 0),
        "to": Packed(network.pipe_to, 0),
        "lengthM": Packed(network.length_m, 1),
        "diameterMm": Packed(1000 * network.diameter_m, 0),
    }


def coordinates(network: Network) -> tuple[Array, Array | None]:
    """Nodes by x and y. If these are the network's own metres, also the corner they count from."""
    nodes, _ = network.to_tables()
    xy = nodes.reindex(columns=["x_m", "y_m"]).to_numpy(dtype=np.float64)
    if np.isfinite(xy).all() and np.ptp(xy, axis=0).max() >= 1:
        return xy - xy.min(axis=0), xy.min(axis=0)
    return place_nodes(len(xy), network.pipe_from, network.pipe_to, network.length_m), None
