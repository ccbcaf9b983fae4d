"""The power flow of a small grid of cables alone, where calling the library takes most of the time.

It is the library's model and its "iterative current" method, with the bus impedance matrix Z
written out. From the voltages U₀ without load,

    U ← U₀ − Z · conj(S / U).

Voltages are per unit and powers in kVA.
"""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from agm_twin.core.arrays import Array, Indices

MOST_NODES = 60  # beyond this, dense products lose their lead over the library's sparse factors
_TOLERANCE_PU = 1e-9  # of the last change; the library stops at 1e-8
_ROUNDS_UNCHECKED, _MOST_ROUNDS = 4, 25  # a check costs as much as a round
_HZ = 50.0
_DEFAULT_SK_VA, _DEFAULT_RX_RATIO = 1e10, 0.1  # the library's, for a source


class CableGrid:
    @classmethod
    def of(cls, parts: Mapping[str, NDArray[Any]], bus_nodes: Indices) -> Self | None:
        """None unless the grid is small, connected, switched on, and fed from one source."""
        if parts.keys() != {"node", "line", "source"} or len(parts["node"]) > MOST_NODES:
            return None
        nodes, lines, sources = parts["node"], parts["line"], parts["source"]
        switches = np.concatenate([lines["from_status"], lines["to_status"], sources["status"]])
        if len(sources) > 1 or (switches != 1).any():
            return None
        start, end = (1.0 * (lines[f"{e}_node"][:, None] == nodes["id"]) for e in ("from", "to"))
        if connected_components(start.T @ end, directed=False)[0] > 1:
            return None
        return cls(parts, bus_nodes, start, end)

    def __init__(
        self, parts: Mapping[str, NDArray[Any]], bus_nodes: Indices, start: Array, end: Array
    ) -> None:
        """`start` and `end` are lines by nodes, with 1 where the line has that end."""
        nodes, lines, source = parts["node"], parts["line"], parts["source"][0]
        rated_v = start @ nodes["u_rated"]
        series = (rated_v**2 / 1e3 / (lines["r1"] + 1j * lines["x1"]))[:, None]
        half = (rated_v**2 / 1e3 * np.pi * _HZ * lines["c1"] * (lines["tan1"] + 1j))[:, None]
        across = series * (start - end)
        self._currents = np.vstack([half * start + across, half * end - across])  # into each end
        self._admittance = np.vstack([start, end]).T @ self._currents
        rated_kva = np.tile(3**0.5 * rated_v * lines["i_n"] / 1e3, 2)
        self._percent_per_kva = np.nan_to_num(100 / rated_kva)

        sk_kva = np.nan_to_num(source["sk"], nan=_DEFAULT_SK_VA) / 1e3
        ratio = np.nan_to_num(source["rx_ratio"], nan=_DEFAULT_RX_RATIO)
        behind = sk_kva * np.hypot(ratio, 1) / (ratio + 1j) * (nodes["id"] == source["node"])
        impedance = np.linalg.inv(self._admittance + np.diag(behind))
        self._idle_pu = impedance @ behind * source["u_ref"]
        self._buses = bus_nodes
        self._to_nodes = impedance[:, bus_nodes]
        self._to_buses = self._to_nodes[bus_nodes]

    def solve(self, kw: Array, kvar: Array) -> tuple[Array, float, float, float] | None:
        """The fields of a `GridStep`, or None if the iteration does not settle."""
        drawn, idle_pu = kw + 1j * kvar, self._idle_pu[self._buses]
        voltage_pu = idle_pu
        with np.errstate(all="ignore"):
            for done in range(_MOST_ROUNDS):
                current = (drawn / voltage_pu).conj()
                before_pu, voltage_pu = voltage_pu, idle_pu - self._to_buses.dot(current)
                if done >= _ROUNDS_UNCHECKED:
                    change_pu = voltage_pu - before_pu
                    if np.vdot(change_pu, change_pu).real < _TOLERANCE_PU**2:
                        break
            else:
                return None
        node_pu = self._idle_pu - self._to_nodes.dot(current)
        loading_percent = (np.abs(self._currents.dot(node_pu)) * self._percent_per_kva).max()
        loss_kw = float(np.vdot(node_pu, self._admittance.dot(node_pu)).real)
        return np.abs(voltage_pu), float(loading_percent), float(kw.sum()) + loss_kw, loss_kw
