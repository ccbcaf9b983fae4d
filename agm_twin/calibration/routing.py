"""How the pipes' flows answer a further draw or a change of friction, around one mean state."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.network.checks import components
from agm_twin.network.graph import Network

# An answer below this share of a pipe's flow is left out, so that far parts of a large network
# stay apart in the fit's equations.
_NEGLIGIBLE = 0.01
_CHUNK = 256


class Routing:
    """The network as resistors: each pipe's is the slope of its pressure drop over its flow."""

    def __init__(self, network: Network, pipe_kg_s: Array, closed: Mask, roots: Indices) -> None:
        """`pipe_kg_s` is rows by pipes. In each island, the first of `roots` supplies a draw."""
        pipes, nodes = np.arange(len(closed)), len(network.node_ids)
        self._mean_kg_s = pipe_kg_s.mean(axis=0, dtype=np.float64)
        size_kg_s = np.abs(pipe_kg_s).mean(axis=0, dtype=np.float64)
        self._size_kg_s = np.maximum(size_kg_s, _NEGLIGIBLE * max(np.median(size_kg_s), 1e-6))
        island = components(nodes, network.pipe_from[~closed], network.pipe_to[~closed])
        self.meshed = bool((~closed).sum() > nodes - island.max() - 1)
        ease = network.diameter_m**5 / (network.length_m * self._size_kg_s)
        ease = np.clip(ease / np.median(ease), 1e-4, 1e4) if self.meshed else np.ones(len(ease))
        ends = np.concatenate([network.pipe_to, network.pipe_from])
        signs = np.concatenate([~closed, -1.0 * ~closed])
        order = np.concatenate([roots, np.arange(nodes)])
        self._free = np.ones(nodes, bool)
        self._free[order[np.unique(island[order], return_index=True)[1]]] = False
        entries = sparse.csr_array((signs, (ends, np.tile(pipes, 2))), (nodes, len(pipes)))
        self._inflow = entries[self._free]
        self._carried = sparse.diags_array(ease) @ self._inflow.T
        self._solve = splu(sparse.csc_array(self._inflow @ self._carried)).solve

    def of_draw(self, drawn_kg_s: Array) -> Array:
        """The pipes' flows for a draw at each node, or for several columns of draws."""
        return np.asarray(self._carried @ self._solve(drawn_kg_s[self._free]))

    def of_draws(self, nodes: Indices, drawn_kg_s: Array) -> sparse.csr_array:
        """Pipes by these nodes: the flow that each one's draw adds."""

        def answers() -> Iterator[Array]:
            for first in range(0, len(nodes), _CHUNK):
                at = slice(first, first + _CHUNK)
                draws = np.zeros((len(self._free), len(nodes[at])))
                draws[nodes[at], np.arange(draws.shape[1])] = drawn_kg_s[at]
                yield self.of_draw(draws)

        return self._thinned(answers())

    def of_friction(self) -> sparse.csr_array:
        """Pipes by pipes: the change of flow by the logarithm of each one's resistance."""
        count = len(self._mean_kg_s)
        if not self.meshed:
            return sparse.csr_array((count, count))

        def answers() -> Iterator[Array]:
            # At the same pressures a pipe carries q / 2 less, which must go round by the others.
            held_back = sparse.diags_array(self._mean_kg_s / 2).tocsc()
            for first in range(0, count, _CHUNK):
                less = held_back[:, first : first + _CHUNK].toarray()
                yield self._carried @ self._solve(self._inflow @ less) - less

        return self._thinned(answers())

    def _thinned(self, answers: Iterator[Array]) -> sparse.csr_array:
        least_kg_s = _NEGLIGIBLE * self._size_kg_s[:, None]
        kept = [sparse.csr_array(np.where(np.abs(a) > least_kg_s, a, 0.0)) for a in answers]
        return sparse.hstack([sparse.csr_array((len(least_kg_s), 0)), *kept], format="csr")
