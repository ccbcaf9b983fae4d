"""The normal equations of one Gauss-Newton step.

Each sensor's derivatives are first taken by what happens in the pipes on its path, and summed over
the rows. One sparse matrix then turns these into derivatives by the parameters. So the cost goes
with the sensors and their paths, and not with the number of parameters.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from agm_twin.calibration.metered import MeteredNetwork, MeteredRun
from agm_twin.calibration.observations import Gauge, Observations
from agm_twin.calibration.parameters import Parameters
from agm_twin.calibration.routing import Routing
from agm_twin.calibration.tracing import BY_CONTENT, BY_FLOW, BY_LOSS, BY_WALL, Tracer, content_kg
from agm_twin.calibration.weighting import Weighting, smoothed
from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.water import WATER

# What can happen in a pipe. BY_FLOW is a flow that moves with the network's total, and
# _BY_STEADY_FLOW a constant one. After the last come the sensors' offsets, and the two parameters
# of the walls, which are summed over the path at once.
_BY_STEADY_FLOW, _BY_FRICTION, _EFFECTS = 3, 4, 5
_FRICTION_BY_VOLUME = -2.5  # the pressure drop goes with the diameter to the power of -5
_FRICTION_BY_FLOW = 1.9  # its exponent, between a smooth pipe's and a rough one's
_MESH_STATES = 3  # a mesh is linearised for so many shares of its first source
_MOST_VALVE_STATES = 6
_MOST_ROWS = 4096  # at a time, which bounds the memory
_BATCH = 32  # sensors whose sums are added up at once
_THREADS = 2
_STIFF = 1e4
_MOST_TIED_BYPASSES = 500  # among more, one alone hardly bears on the total


@dataclass(frozen=True)
class FitState:
    """The fit at one `x`: its network, the run of that, and the smoothed readings less the run."""

    x: Array
    twin: MeteredNetwork
    run: MeteredRun
    misses: Array


def normal_equations(
    state: FitState,
    weighting: Weighting,
    parameters: Parameters,
    observations: Observations,
    tracer: Tracer,
    closed: Mask | None,
) -> tuple[sparse.csr_array, Array]:
    """J'WJ and J'W times the misses, where J holds the derivatives by the parameters."""
    information, gradient = _held_total(state, parameters), np.zeros(parameters.count)
    for rows, shut in _hydraulic_states(state, closed, weighting.weights.sum(axis=1) > 0):
        sums = _Sums(state, weighting, parameters, observations, tracer, rows, shut)
        chain = sums.chain()
        squares, products = sums.added_up()
        information += chain.T @ (squares @ chain)
        gradient += chain.T @ products
    return sparse.csr_array(information), gradient


def _held_total(state: FitState, parameters: Parameters) -> sparse.csr_array:
    """Where the sources' meters fix what unmetered loads and bypasses take, a step must keep it."""
    balance = state.twin.balance
    hidden_kg_s = balance.typical_kg_s * balance.hidden
    total_kg_s = np.bincount(balance.part, hidden_kg_s)
    fixed = np.isfinite(balance.surplus_kg_s) & (total_kg_s > 0)
    per_kg_s = (fixed / np.maximum(total_kg_s, 1e-12))[balance.part]
    shares = sparse.csc_array((per_kg_s, (balance.part, np.arange(len(per_kg_s)))))
    sizes = sparse.diags_array(hidden_kg_s[balance.hidden]) @ parameters.picks("size")
    bypasses = parameters.bypasses()
    if len(parameters.bypassed) > _MOST_TIED_BYPASSES:
        level = parameters.picks("bypass_level")
        bypasses = bypasses @ level.T @ level
    totals = shares[:, np.flatnonzero(balance.hidden)] @ sizes
    totals += shares[:, parameters.bypassed] @ bypasses
    return sparse.csr_array(_STIFF * (totals.T @ totals))


def _hydraulic_states(
    state: FitState, closed: Mask | None, used: Mask
) -> Iterator[tuple[Indices, Mask]]:
    """Groups of rows in which the water takes much the same ways, and their closed pipes."""
    network, fed_kg_s = state.twin.network, state.run.flows.source_kg_s
    label = np.zeros(len(used), np.int64)
    if closed is not None:
        _, label, counts = np.unique(closed, axis=0, return_inverse=True, return_counts=True)
        label = np.minimum(np.argsort(np.argsort(-counts))[label.ravel()], _MOST_VALVE_STATES)
    if len(network.pipe_ids) >= len(network.node_ids) and fed_kg_s.shape[1] > 1:
        share = fed_kg_s[:, 0] / np.maximum(fed_kg_s.sum(axis=1), 1e-12)
        edges = np.quantile(share, np.arange(1, _MESH_STATES) / _MESH_STATES)
        label = _MESH_STATES * label + np.searchsorted(edges, share)
    for each in np.unique(label[used]):
        rows = np.flatnonzero(used & (label == each))
        shut = np.zeros(len(network.pipe_ids), bool) if closed is None else closed[rows].all(axis=0)
        for part in np.array_split(rows, -(-len(rows) // _MOST_ROWS)):
            yield part, np.asarray(shut)


class _Sums:
    """The sums over one group of rows, by effect and element."""

    def __init__(
        self,
        state: FitState,
        weighting: Weighting,
        parameters: Parameters,
        observations: Observations,
        tracer: Tracer,
        rows: Indices,
        shut: Mask,
    ) -> None:
        self._state, self._weighting, self._rows = state, weighting, rows
        self._parameters, self._observations, self._tracer = parameters, observations, tracer
        network, balance = state.twin.network, state.twin.balance
        self._elements = len(network.pipe_ids) + len(network.source_ids)
        self._size = _EFFECTS * self._elements + len(weighting.memory) + 2
        self._walls_kg = np.pad(
            parameters.wall_derivatives_kg(network), ((0, 0), (0, len(network.source_ids)))
        )
        count = balance.sources
        balancing = np.lexsort((-balance.typical_kg_s[:count], balance.metered[:count]))
        roots = network.source_nodes[balancing]
        self._routing = Routing(network, state.run.pipe_kg_s[rows], shut, roots)
        total_kg_s = state.run.flows.source_kg_s.sum(axis=1)
        self._level = total_kg_s / max(total_kg_s[rows].mean(), 1e-12)
        self._used = np.ones(self._size, bool)

    def chain(self) -> sparse.csr_array:
        """The effects, and then the sensors' offsets, by the parameters."""
        parameters, x, network = self._parameters, self._state.x, self._state.twin.network
        count, mass_kg = len(network.source_ids), content_kg(network)
        volume, offsets = parameters.log_factors("volume", x), parameters.picks("offset")
        content = sparse.diags_array(network.volume_m3 * WATER.density_kg_m3 / mass_kg) @ volume
        by_roughness = sparse.diags_array(self._friction_by_roughness())
        friction = _FRICTION_BY_VOLUME * volume
        friction += by_roughness @ parameters.log_factors("roughness", x)
        flow, steady_flow = self._hidden_flows()
        flow += self._routing.of_friction() @ friction
        none = sparse.csr_array((count, parameters.count))
        gauges = sparse.diags_array(parameters.gauge_sd_kpa) @ parameters.picks("gauge_offset")
        blocks = [
            *(parameters.log_factors("loss", x), -offsets[:count]),
            *(content, none, flow, none, steady_flow, none, friction, none),
            *(offsets[count:], gauges, parameters.picks("wall"), parameters.picks("wall_level")),
        ]
        chain = sparse.vstack(blocks, format="csr")
        self._used = np.diff(chain.indptr) > 0
        return chain

    def _hidden_flows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Pipes by parameters: the flows to the unmetered loads, and those to the bypasses."""
        parameters, twin, routing = self._parameters, self._state.twin, self._routing
        balance, load_nodes = twin.balance, twin.tapped.load_nodes
        hidden = balance.hidden[balance.sources :]
        hidden_kg_s = self._state.run.flows.load_kg_s[:, hidden][self._rows].mean(axis=0)
        flow = routing.of_draws(load_nodes[hidden], hidden_kg_s) @ parameters.picks("size")
        nodes = load_nodes[parameters.bypassed - balance.sources]
        unit_kg_s = np.full(len(nodes), parameters.bypass_unit_kg_s)
        own = sparse.vstack([parameters.picks("bypass"), parameters.picks("end_bypass")])
        everywhere_kg_s = np.zeros(len(twin.network.node_ids))
        everywhere_kg_s[nodes[: parameters.picks("bypass").shape[0]]] = parameters.bypass_unit_kg_s
        level = sparse.csr_array(routing.of_draw(everywhere_kg_s)[:, None])
        steady_flow = routing.of_draws(nodes, unit_kg_s) @ own
        return flow, steady_flow + level @ parameters.picks("bypass_level")

    def _friction_by_roughness(self) -> Array:
        """d log f / d log k at each pipe's mean flow, by the formula of Swamee and Jain (1976)."""
        network = self._state.twin.network
        flow_kg_s = np.abs(self._state.run.pipe_kg_s[self._rows]).mean(axis=0)
        reynolds = 4 * flow_kg_s / (np.pi * network.diameter_m * WATER.viscosity_pa_s)
        rough = np.minimum(1e-3 * network.roughness_mm / (3.7 * network.diameter_m), 0.1)
        both = rough + 5.74 / np.maximum(reynolds, 4000) ** 0.9
        return np.asarray(-2 * rough / (both * np.log(both)))

    def added_up(self) -> tuple[sparse.csr_array, Array]:
        squares, products = sparse.csr_array((self._size, self._size)), np.zeros(self._size)
        columns = iter(np.flatnonzero(self._weighting.weights[self._rows].any(axis=0)))
        with ThreadPoolExecutor(_THREADS) as threads:
            while batch := list(threads.map(self._of_sensor, islice(columns, _BATCH))):
                for at, _, product in batch:
                    products[at] += product
                entries = np.concatenate([square.ravel() for _, square, _ in batch])
                across = np.concatenate([np.tile(at, len(at)) for at, _, _ in batch])
                down = np.concatenate([np.repeat(at, len(at)) for at, _, _ in batch])
                squares += sparse.csr_array((entries, (down, across)), squares.shape)
        return squares, products

    def _of_sensor(self, column: int) -> tuple[Indices, Array, Array]:
        rows = self._rows[self._weighting.weights[self._rows, column] > 0]
        nodes, gauges = self._observations.node_at, self._observations.gauges
        walls = np.zeros((2, len(rows)))
        if column < len(nodes):
            elements, traced, _ = self._tracer.trace(nodes[column], rows)
            effects = {effect: traced[:, effect] for effect in (BY_LOSS, BY_CONTENT, BY_FLOW)}
            walls = self._walls_kg[:, elements] @ traced[:, BY_WALL]
        else:
            elements, effects = self._of_gauge(gauges[column - len(nodes)], rows)
        effects[_BY_STEADY_FLOW] = effects[BY_FLOW]
        effects[BY_FLOW] = effects[BY_FLOW] * self._level[rows]
        places = [np.array([_EFFECTS * self._elements + column, self._size - 2, self._size - 1])]
        blocks = [np.ones((1, len(rows))), walls]
        for effect, derivatives in effects.items():
            at = effect * self._elements + elements
            places.append(at[self._used[at]])
            blocks.append(derivatives[self._used[at]])
        weighted = smoothed(np.concatenate(blocks), np.diff(rows) == 1)
        weighted = self._weighting.weighed(weighted, rows, column)
        product = weighted @ self._weighting.weighed(self._state.misses[rows, column], rows, column)
        return np.concatenate(places).astype(np.int32), weighted @ weighted.T, product

    def _of_gauge(self, gauge: Gauge, rows: Indices) -> tuple[Indices, dict[int, Array]]:
        """A pipe's friction counts by its share of a flow from the reference to the gauge."""
        network, run = self._state.twin.network, self._state.run
        drawn = np.zeros(len(network.node_ids))
        drawn[[gauge.node, gauge.reference]] = 1, -1
        share = self._routing.of_draw(drawn)
        pipes = np.flatnonzero(np.abs(share) > 1e-3)
        start_kpa, end_kpa = (
            run.supply_drop_kpa[np.ix_(rows, ends[pipes])].T
            for ends in (network.pipe_from, network.pipe_to)
        )
        by_friction = gauge.per_drop * share[pipes, None] * (end_kpa - start_kpa)
        flow_kg_s = run.pipe_kg_s[np.ix_(rows, pipes)].T
        by_flow = _FRICTION_BY_FLOW * by_friction / np.where(flow_kg_s == 0, np.inf, flow_kg_s)
        return pipes, {BY_FLOW: by_flow, _BY_FRICTION: by_friction}
