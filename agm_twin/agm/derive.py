"""The aggregate model from pipes and constant flows: equations (3) to (5) of Lu et al.

Water runs from high pressure to low, so the flows order the nodes even in a meshed network. One
sweep in that order carries a source's response to every load. Paths are never listed: they join
where their water does, and pulses merge once there are thousands, keeping weight and mean delay.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agm_twin.agm.model import AggregateModel
from agm_twin.agm.pulses import NONE, Pulses, fading, joined, pulse
from agm_twin.agm.taps import MOST_TAPS, Taps
from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import InputError, did_you_mean
from agm_twin.core.water import WATER, Water
from agm_twin.network.graph import Network
from agm_twin.network.hydraulics import Hydraulics
from agm_twin.network.model import METHODS

_MOST_PATHS = 8192  # that reach a node before any two are merged
_MOST_PULSES = 256  # for what is spread out anyway: the ambient, and heat that walls give back
_MOST_LAGS = 1_000_000
_NOTHING_LEFT = 36.0  # time constants; exp(-36) is below rounding


class _Pipe(NamedTuple):
    inlet: int
    outlet: int
    flow_kg_s: float
    transit: float  # in rows, as are the next two
    wall: float
    time_constant: float


def derive_model(
    network: Network,
    load_flow_kg_s: Array,
    source_flow_kg_s: Array,
    step_s: float,
    *,
    method: str = "exact",
    water: Water = WATER,
) -> AggregateModel:
    """The model at these flows. The balancing source's flow is NaN."""
    if method not in METHODS:
        hint = did_you_mean(method, METHODS)
        raise InputError(f"method is {method!r}, but must be exact or paper.{hint}")
    hydraulics = Hydraulics(network, water)
    topology = hydraulics.topology(source_flow_kg_s, None)
    flows = hydraulics.flows(topology, load_flow_kg_s, source_flow_kg_s)
    paper = method == "paper"
    pipes = _flowing_pipes(network, flows.pipe_kg_s, step_s, water, paper)
    passing_kg_s = np.zeros(len(network.node_ids))
    passing_kg_s[network.source_nodes] = flows.source_kg_s
    for pipe in pipes:
        passing_kg_s[pipe.outlet] += pipe.flow_kg_s
    most_lags = min(MOST_TAPS // (len(network.source_ids) * len(network.load_ids)), _MOST_LAGS)
    out = _Sweep(pipes, passing_kg_s, paper, most_lags)
    turned = [pipe._replace(inlet=pipe.outlet, outlet=pipe.inlet) for pipe in pipes]
    home = _Sweep(turned, passing_kg_s, paper, most_lags)

    # Per kg/s of the sender, the way back is the way out (3g).
    lines = [out.taps(network.load_nodes, source) for source in network.source_nodes.tolist()]
    response = _stacked([line for source in lines for line in source])
    response = response.reshape(len(lines), len(network.load_ids), -1)
    supply = np.ascontiguousarray((response * flows.source_kg_s[:, None, None]).transpose(1, 0, 2))
    back = response * flows.load_kg_s[:, None]
    taps = Taps(
        supply=supply,
        supply_ambient=np.maximum(1 - supply.sum(axis=(1, 2)), 0.0),
        supply_offset_k=np.zeros(len(supply)),
        back=back,
        back_ambient=np.maximum(1 - back.sum(axis=(1, 2)), 0.0),
        back_offset_k=np.zeros(len(back)),
        supply_ambient_spread=_spread(out.taps(network.load_nodes, None)),
        back_ambient_spread=_spread(home.taps(network.source_nodes, None)),
    )
    return AggregateModel(
        network.source_ids,
        network.load_ids,
        step_s,
        taps,
        heat_capacity_j_kg_k=water.heat_capacity_j_kg_k,
    )


def _flowing_pipes(
    network: Network, flow_kg_s: Array, step_s: float, water: Water, paper: bool
) -> list[_Pipe]:
    used = np.flatnonzero(flow_kg_s)
    forward, size_kg_s = flow_kg_s[used] > 0, np.abs(flow_kg_s[used])
    mass_kg = network.volume_m3[used] * water.density_kg_m3
    per_kg = network.length_m[used] / water.heat_capacity_j_kg_k
    wall_kg = np.zeros(len(used)) if paper else network.wall_j_per_m_k[used] * per_kg
    with np.errstate(divide="ignore"):
        time_constant_s = (mass_kg + wall_kg) / (network.loss_w_per_m_k[used] * per_kg)
    columns = (
        np.where(forward, network.pipe_from[used], network.pipe_to[used]),
        np.where(forward, network.pipe_to[used], network.pipe_from[used]),
        size_kg_s,
        mass_kg / (size_kg_s * step_s),
        wall_kg / (size_kg_s * step_s),
        time_constant_s / step_s,
    )
    return [_Pipe(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


class _Sweep:
    """One side of the network, from where its water enters to where it leaves."""

    def __init__(self, pipes: list[_Pipe], passing_kg_s: Array, paper: bool, lags: int) -> None:
        self._passing_kg_s, self._paper, self._most_lags = passing_kg_s.tolist(), paper, lags
        self._walls = any(pipe.wall for pipe in pipes)
        self._leaving: list[list[_Pipe]] = [[] for _ in passing_kg_s]
        for pipe in pipes:
            self._leaving[pipe.inlet].append(pipe)
        self._order = list(self._downstream(pipes))

    def _downstream(self, pipes: list[_Pipe]) -> Iterator[int]:
        """Each node after all that feed it, depth first so that few responses wait at a time."""
        waiting = [0] * len(self._leaving)
        for pipe in pipes:
            waiting[pipe.outlet] += 1
        ready = [node for node, count in enumerate(waiting) if not count]
        while ready:
            yield (node := ready.pop())
            for pipe in self._leaving[node]:
                waiting[pipe.outlet] -= 1
                if not waiting[pipe.outlet]:
                    ready.append(pipe.outlet)

    def taps(self, outputs: Indices, source: int | None) -> list[Array]:
        """The outputs' taps on 1 kg/s that enters at the node `source`, or else on the ambient."""
        arriving: dict[int, list[Pulses]] = {}
        if source is not None and self._passing_kg_s[source] > 0:
            arriving[source] = [pulse(0.0, 1 / self._passing_kg_s[source])]
        found = dict.fromkeys(outputs.tolist(), np.zeros(1))
        most = _MOST_PULSES if source is None or self._walls else _MOST_PATHS
        for node in self._order:
            here = joined(arriving.pop(node, []))
            if len(here.lag):
                here = here.on_rows() if self._paper else here.thinned(most)
                self._check(here.lag.max(initial=0))
            elif source is not None:
                continue
            if node in found:
                found[node] = here.taps()
            for pipe in self._leaving[node]:
                if self._passing_kg_s[pipe.outlet] <= 0:
                    continue
                parts = [here.through(self._passage(pipe))]
                if source is None:
                    parts.append(self._cooling(pipe))
                share = pipe.flow_kg_s / self._passing_kg_s[pipe.outlet]
                arriving.setdefault(pipe.outlet, []).append(joined(parts).scaled(share))
        return list(found.values())

    def _exposure(self, pipe: _Pipe) -> float:
        """The time constants for which the water cools. Equation (1b) adds half a row."""
        return (pipe.transit + (0.5 if self._paper else pipe.wall)) / pipe.time_constant

    def _passage(self, pipe: _Pipe) -> Pulses:
        if (exposure := self._exposure(pipe)) > _NOTHING_LEFT:
            return NONE
        self._check(pipe.transit)
        plug = pulse(pipe.transit, math.exp(-exposure))
        if self._paper:
            whole = math.floor(pipe.transit)
            late = pipe.transit - whole
            return Pulses(np.array([whole, whole + 1.0]), plug.weight * [1 - late, late])
        if not pipe.wall:
            return plug
        return plug.through(fading(pipe.wall / (1 + pipe.wall / pipe.time_constant)))

    def _cooling(self, pipe: _Pipe) -> Pulses:
        """What the ambient adds at the pipe's outlet."""
        if not (exposure := self._exposure(pipe)):
            return NONE
        if self._paper:
            return pulse(0.0, -math.expm1(-exposure))
        return fading(pipe.time_constant, pipe.transit + pipe.wall)

    def _check(self, lag: float) -> None:
        if lag > self._most_lags:
            raise InputError(
                f"a delay of {lag:,.0f} rows is over the limit of {self._most_lags:,} for a "
                "network of this size: use a longer step, and a flow of 0 for loads that all but "
                "stand still"
            )


def _stacked(lines: list[Array]) -> Array:
    stacked = np.zeros((len(lines), max(map(len, lines))))
    for row, line in zip(stacked, lines, strict=True):
        row[: len(line)] = line
    return stacked


def _spread(lines: list[Array]) -> Array:
    spread = _stacked(lines)
    spread[spread.sum(axis=1) == 0, 0] = 1.0
    return spread / spread.sum(axis=1, keepdims=True)
