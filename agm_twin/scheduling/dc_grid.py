"""The power grid as dispatch sees it: a DC power flow."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from agm_twin.core.arrays import Array, Indices
from agm_twin.scheduling.settings import Generator


@dataclass(frozen=True, eq=False)
class DcGrid:
    """A line carries `mw_per_rad * (angle at its start - angle at its end - shift_rad)`."""

    node_of_bus: dict[str, int]  # buses joined by a closed switch share a node
    slack_bus: str
    load_mw: Array  # by node, as are the next two; this one follows `load_scale`
    pv_mw: Array
    constant_mw: Array
    line_ids: tuple[str, ...]
    line_ends: Indices  # nodes, [2, lines]
    mw_per_rad: Array
    shift_rad: Array
    lowest_mw: Array  # the limits of each line's flow
    highest_mw: Array
    generators: tuple[Generator, ...] = ()
    # Points (MW, €/h) of a convex curve that adds to a generator's cost.
    cost_curves: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def nodes(self) -> int:
        return len(self.load_mw)

    @cached_property
    def node_names(self) -> list[str]:
        names = {node: bus for bus, node in reversed(self.node_of_bus.items())}
        return [names.get(node, f"inner node {node}") for node in range(self.nodes)]

    @cached_property
    def island(self) -> Indices:
        """The number of each node's island."""
        links = sparse.coo_array((np.ones(len(self.line_ids)), self.line_ends), (self.nodes,) * 2)
        return connected_components(links, directed=False)[1].astype(np.int64)

    @cached_property
    def references(self) -> Indices:
        """The node of each island whose angle is zero."""
        first = np.unique(self.island, return_index=True)[1]
        slack = self.node_of_bus[self.slack_bus]
        first[self.island[slack]] = slack
        return first

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        lines = len(self.line_ids)
        places = (np.tile(np.arange(lines), 2), self.line_ends.ravel())
        return sparse.csr_array((np.repeat([1.0, -1.0], lines), places), (lines, self.nodes))

    @cached_property
    def _factors(self) -> Any:
        susceptance = self._incidence.T @ sparse.diags_array(self.mw_per_rad) @ self._incidence
        held = np.isin(np.arange(self.nodes), self.references)
        free = sparse.diags_array(1.0 * ~held)
        return splu(sparse.csc_array(free @ susceptance @ free + sparse.diags_array(1.0 * held)))

    def _angles_rad(self, injection_mw: Array) -> Array:
        balanced = injection_mw.copy()
        balanced[self.references] = 0
        return self._factors.solve(balanced)

    def flows_mw(self, injection_mw: Array) -> Array:
        """Flows[lines, steps] from injections[nodes, steps]. The references take up the rest."""
        shifted_mw = (self.mw_per_rad * self.shift_rad)[:, None]
        angles_rad = self._angles_rad(injection_mw + self._incidence.T @ shifted_mw)
        return self.mw_per_rad[:, None] * (self._incidence @ angles_rad) - shifted_mw

    def sensitivities(self, lines: Indices) -> Array:
        """The share[lines, nodes] of an injection at each node that flows over these lines."""
        ends = self._incidence[lines].T.toarray()
        return (self._angles_rad(ends) * self.mw_per_rad[lines]).T

    def congestion_prices(self, line_prices: Array) -> Array:
        """What prices[lines, steps] on flows add to the price[nodes, steps] of a withdrawal."""
        return self._angles_rad(self._incidence.T @ (self.mw_per_rad[:, None] * line_prices))
