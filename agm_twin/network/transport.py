"""The heat in the pipes of both sides, and the room that the compiled sweep works in."""

from typing import Any

import numpy as np

from agm_twin.core.arrays import Array, State
from agm_twin.core.errors import RunError
from agm_twin.core.water import Water
from agm_twin.network.graph import Network
from agm_twin.network.kernels.parcels import PARCEL
from agm_twin.network.kernels.pipe import PAPER_EXCESS_K
from agm_twin.network.kernels.streams import PIECE
from agm_twin.network.kernels.sweep import CONTENT, NODE, OUT_OF_PARCELS, PIPE, SETTINGS, sweep
from agm_twin.network.kernels.terminals import order_nodes

STREAM_TOLERANCE_K = 5e-4
PARCEL_TOLERANCE_K = 2e-3
_ROUNDING_K = 1e-12
_MOST_PIECES = 32
_FEW_PARCELS = 8  # not worth merging


def most_parcels(pipes: int) -> int:
    """How many parcels one pipe may hold: about four million on each side in all."""
    return min(max(4_000_000 // pipes, 64), 8192)


class Side:
    """The supply pipes or the return pipes: their state, and the next one in the making."""

    def __init__(self, pipes: int, sign: float) -> None:
        self.sign, self.used, self.next_used = sign, 0, 0
        self.contents, self.next_contents = np.zeros(pipes, CONTENT), np.zeros(pipes, CONTENT)
        self.parcels, self.next_parcels = np.zeros(0, PARCEL), np.zeros(0, PARCEL)

    def commit(self) -> None:
        self.contents, self.next_contents = self.next_contents, self.contents
        self.parcels, self.next_parcels = self.next_parcels, self.parcels
        self.used = self.next_used

    def snapshot(self) -> State:
        tables = (self.contents, self.parcels[: self.used])
        return {name: table[name].copy() for table in tables for name in table.dtype.names or ()}

    def prepare(self, state: State) -> None:
        """Make a snapshot the next state."""
        self.next_used = len(state["mass_kg"])
        self.next_parcels = np.zeros(self.next_used, PARCEL)
        for records in (self.next_contents, self.next_parcels):
            for name in records.dtype.names or ():
                records[name] = state[name]
        first, end = self.next_contents["first"], self.next_contents["end"]
        # The kernels do not check their indices.
        if not ((first >= 0) & (first < end) & (end <= self.next_used)).all():
            raise ValueError("parcels out of range")


class Transport:
    """Moves heat along given flows. A step changes nothing until `commit`."""

    def __init__(self, network: Network, water: Water, paper: bool) -> None:
        self._paper = paper
        self._mass_kg = network.volume_m3 * water.density_kg_m3
        count, nodes = len(self._mass_kg), len(network.node_ids)
        self._pipes = pipes = np.zeros(count, PIPE)
        pipes["start"], pipes["end"] = network.pipe_from, network.pipe_to
        pipes["area_m2"] = network.volume_m3 / network.length_m
        wall_j_k = 0.0 if paper else network.wall_j_per_m_k * network.length_m
        pipes["wall_kg"] = wall_j_k / water.heat_capacity_j_kg_k
        capacity_j_k = (self._mass_kg + pipes["wall_kg"]) * water.heat_capacity_j_kg_k
        pipes["cooling_per_s"] = network.loss_w_per_m_k * network.length_m / capacity_j_k
        self._dry_cooling_per_s, self._wet = pipes["cooling_per_s"].copy(), False
        self._walls = bool(pipes["wall_kg"].any())
        ends = np.concatenate([network.pipe_from, network.pipe_to])
        self._touching = np.argsort(ends, kind="stable") % count
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=nodes))])
        self._order, self._rank, self._waiting = (np.arange(nodes) for _ in range(3))
        self._pieces = np.zeros(4 * nodes + 256, PIECE)
        self._settings = np.zeros(1, SETTINGS)
        self._most = most_parcels(count)
        self._half_step_s: float | None = None
        self._pipe_ids = network.pipe_ids
        self.nodes = np.zeros(nodes, NODE)
        self.supply, self.back = Side(count, 1.0), Side(count, -1.0)

    def fill(self, temperature_c: float) -> float:
        """Put one temperature everywhere. Returns the heat held in kg K."""
        count = len(self._pipes)
        state = {
            "first": np.arange(count),
            "end": np.arange(count) + 1,
            "forward": 1.0,
            "wall_c": temperature_c,
            "mass_kg": self._mass_kg,
            "base_c": temperature_c,
            "excess_k": PAPER_EXCESS_K if self._paper else 0.0,
            "span": 0.0,
        }
        self.restore({"supply": state, "return": state, "order": np.arange(len(self._order))})
        return 2 * temperature_c * float((self._mass_kg + self._pipes["wall_kg"]).sum())

    def refill_keeping_ages(self, temperature_c: float, pipe_kg_s: Array) -> float:
        """For the paper's method: as if each flowing pipe had always been fed `temperature_c`."""
        for side in (self.supply, self.back):
            side.parcels["base_c"] = temperature_c
            side.parcels["excess_k"][side.contents["first"][pipe_kg_s == 0]] = PAPER_EXCESS_K
        return 2 * temperature_c * float(self._mass_kg.sum())

    def sort(self, pipe_kg_s: Array) -> None:
        """Put the nodes in the order of these flows."""
        if not order_nodes(
            self._pipes, self._starts, self._touching, pipe_kg_s,
            self._order, self._rank, self._waiting,
        ):  # fmt: skip
            stuck = (self._waiting[self._pipes["start"]] > 0) & (pipe_kg_s != 0)
            self._order[:] = self._rank[:] = np.arange(len(self._order))
            name = self._pipe_ids[np.argmax(stuck)]
            raise RunError(f"the flows did not converge: water circles near pipe {name!r}")

    def configure(self, step_s: float, ambient_c: float, steady: bool, row_s: float) -> None:
        """Set up a step. `steady` says that the flows are those of the step before.

        Fronts multiply only when flows change or walls blur them. Otherwise nothing is merged.
        """
        most = self._most
        if steady and not self._walls:
            merging = (_ROUNDING_K, PARCEL_TOLERANCE_K / 64, most, most, most * 3 // 4)
        else:
            merging = (STREAM_TOLERANCE_K, PARCEL_TOLERANCE_K, _MOST_PIECES, _FEW_PARCELS, most)
        if self._paper:
            self._half_step_s = row_s / 2
            merging = (np.inf, *merging[1:])
        self._settings[0] = (step_s, ambient_c, *merging)

    def advance(self, side: Side, pipe_kg_s: Array) -> tuple[Array, float, float]:
        """Sweep one side. Returns its node temperatures, and the heat lost and held in kg K."""
        node_c = np.empty(len(self.nodes))
        used, lost, held = sweep(
            self._pipes, self._order, self._starts, self._touching, pipe_kg_s, side.sign,
            side.contents, side.next_contents, side.parcels, side.next_parcels,
            self.nodes, self._pieces, self._settings, self._half_step_s, node_c,
        )  # fmt: skip
        if used >= 0:
            side.next_used = used
            return node_c, lost, held
        if used == OUT_OF_PARCELS:
            side.next_parcels = np.empty(2 * max(len(side.next_parcels), side.used) + 16, PARCEL)
        else:
            self._pieces = np.empty(2 * len(self._pieces), PIECE)
        self.nodes["standing_m2"] = self.nodes["standing_m2_c"] = 0
        return self.advance(side, pipe_kg_s)

    def surround(self, warmer_k: Array) -> None:
        """Say by how much each pipe's surroundings are warmer than the ambient."""
        self._pipes["warmer_k"] = warmer_k

    def soak(self, loss_factor: Array | None) -> None:
        """Say how many times its own loss each pipe has. None is once."""
        if self._wet or loss_factor is not None:
            factor = 1.0 if loss_factor is None else loss_factor
            self._pipes["cooling_per_s"] = self._dry_cooling_per_s * factor
            self._wet = loss_factor is not None

    def supply_in_the_making(self, pipe_kg_s: Array) -> Any:
        """What `foresee_supply` needs to know of the last sweep."""
        step_s, ambient_c = self._settings[0].item()[:2]
        paper_share = 1.0 if self._paper else None
        return (
            self._pipes, self._mass_kg, self._order, self._starts, self._touching, pipe_kg_s,
            self.supply.next_contents, self.supply.next_parcels, step_s, paper_share, ambient_c,
        )  # fmt: skip

    def commit(self) -> None:
        self.supply.commit()
        self.back.commit()

    def snapshot(self) -> State:
        # Another order would sum the same numbers differently, and change the last digit.
        order = self._order.copy()
        return {"supply": self.supply.snapshot(), "return": self.back.snapshot(), "order": order}

    def restore(self, state: State) -> None:
        """Raises `ValueError` or `KeyError`, and changes nothing, if the state does not fit."""
        self.supply.prepare(state["supply"])
        self.back.prepare(state["return"])
        if not np.array_equal(np.sort(state["order"]), np.arange(len(self._order))):
            raise ValueError("not an order of the nodes")
        self._order[:], self._rank[:] = state["order"], np.argsort(state["order"])
        self.commit()
