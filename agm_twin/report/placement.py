"""Where to draw the nodes of a network that has no coordinates."""

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial.distance import cdist

from agm_twin.core.arrays import Array, Indices

# Relaxing takes time and memory with the square of the nodes.
_MOST_RELAXED = 600
_RELAXATIONS = 120


def place_nodes(nodes: int, pipe_from: Indices, pipe_to: Indices, length_m: Array) -> Array:
    """Nodes by x and y, wider than high. Long pipes are drawn longer, but not to scale."""
    if not len(length_m):
        return np.column_stack([np.arange(nodes, dtype=np.float64), np.zeros(nodes)])
    drawn = np.clip(np.sqrt(length_m / np.median(length_m)), 0.5, 3)
    graph = _connected(nodes, pipe_from, pipe_to, drawn)
    xy = _fan_out(graph)
    if nodes <= _MOST_RELAXED:
        xy = _relax(xy, csgraph.dijkstra(graph, directed=False))
    xy -= xy.mean(axis=0)
    (xx, both), (_, yy) = xy.T @ xy
    turn = np.arctan2(2 * both, xx - yy) / 2
    return xy @ np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])


def _connected(nodes: int, start: Indices, end: Indices, drawn: Array) -> csr_array:
    """The pipes as a graph, with unseen links that keep separate parts side by side."""
    ends, first = np.unique(np.sort([start, end], axis=0), axis=1, return_index=True)
    shape = (nodes, nodes)
    graph = csr_array((drawn[first], tuple(ends.astype(np.int32))), shape)
    _, part = csgraph.connected_components(graph, directed=False)
    heads = np.unique(part, return_index=True)[1].astype(np.int32)
    return graph + csr_array((np.full(len(heads) - 1, 4.0), (heads[:-1], heads[1:])), shape)


def _fan_out(graph: csr_array) -> Array:
    """Each branch of the shortest-path tree gets a wedge as wide as its share of the nodes.

    Wedges do not overlap, so no two pipes of a tree cross.
    """
    nodes = graph.shape[0]
    far = csgraph.dijkstra(graph, directed=False, indices=0).argmax()
    from_far = csgraph.dijkstra(graph, directed=False, indices=far)
    from_other = csgraph.dijkstra(graph, directed=False, indices=from_far.argmax())
    centre = np.maximum(from_far, from_other).argmin()
    reach, parent = csgraph.dijkstra(
        graph, directed=False, indices=centre, return_predecessors=True
    )
    order = np.argsort(reach, kind="stable")[1:].tolist()
    parents = parent.tolist()
    tips = [0] * nodes
    for node in reversed(order):
        tips[node] = tips[node] or 1
        tips[parents[node]] += tips[node]
    taken, spot = [0] * nodes, [0j] * nodes
    for node in order:
        above = parents[node]
        taken[node] = taken[above]
        taken[above] += tips[node]
        angle = 2 * np.pi * (taken[node] + tips[node] / 2) / tips[centre]
        spot[node] = spot[above] + (reach[node] - reach[above]) * np.exp(1j * angle)
    return np.column_stack([np.real(spot), np.imag(spot)])


def _relax(xy: Array, apart: Array) -> Array:
    """Stress majorisation: distances on the page approach those along the pipes."""
    np.fill_diagonal(apart, np.inf)
    weight = apart**-2.0
    # Adding a constant makes the Laplacian invertible, and only shifts the result.
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1)
    for _ in range(_RELAXATIONS):
        pull = 1 / (apart * np.maximum(cdist(xy, xy), 1e-9))
        xy = inverse @ (pull.sum(axis=1)[:, None] * xy - pull @ xy)
    return xy
