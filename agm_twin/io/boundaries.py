"""The columns of a series that steer a network, checked and sorted into its order."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.core.quantities import QUANTITIES
from agm_twin.metering.timeseries import Series
from agm_twin.network.checks import components
from agm_twin.network.graph import Network

TEMPERATURE_RANGE_C = QUANTITIES["supply_c"].limits
_ROUNDING = 1e-6  # of the loads' flow: a surplus this small comes from printing the numbers
_MOST_SUGGESTIONS = 10


@dataclass(frozen=True)
class Boundaries:
    """The fields of a `Boundary`, with one row for each step."""

    supply_c: Array
    source_flow_kg_s: Array
    load_flow_kg_s: Array
    ambient_c: Array
    load_heat_kw: Array
    load_return_c: Array
    closed: Mask | None


def boundaries(network: Network, series: Series) -> Boundaries:
    """Raises `InputError` with every column or value that is missing or impossible."""
    columns = _Columns(series, network)
    part = components(len(network.node_ids), network.pipe_from, network.pipe_to)
    closed = _closed(columns, network)
    load_kg_s = columns.required(_names(network.load_ids, "flow_kg_s"))
    source_kg_s = _source_flows(columns, network, part, load_kg_s)
    # A closed valve can start a source that was to stay off.
    running = (source_kg_s != 0) | (closed is not None)
    found = Boundaries(
        columns.required(_names(network.source_ids, "supply_c"), running),
        source_kg_s,
        load_kg_s,
        columns.required(["ambient_c"])[:, 0],
        *_demands(columns, network, load_kg_s > 0),
        closed,
    )
    columns.problems.raise_if_any()
    _warn_of_strays(series, network)
    return found


def _names(ids: Sequence[str], quantity: str) -> list[str]:
    return [f"{name}.{quantity}" for name in ids]


class _Columns:
    """A series, and what has been found wrong with it."""

    def __init__(self, series: Series, network: Network) -> None:
        self.series, self.problems = series, Problems(series.name)
        self.names = set(series.values.columns)
        known = {*network.node_ids, *network.pipe_ids}
        self._strays = [name for name in series.values if name.rpartition(".")[0] not in known]

    def has(self, names: list[str]) -> Mask:
        return np.array([name in self.names for name in names], bool)

    def read(self, names: list[str]) -> Array:
        return np.array(self.series.values.reindex(columns=names), dtype=np.float64, order="C")

    def report(self, rows: Mask, cause: str) -> None:
        """One problem for the first of these rows, however many there are."""
        others = int(rows.sum()) - 1
        more = f" (and in {others:,} more row{'s' * (others > 1)})" if others else ""
        self.problems.add(self.series.place(int(rows.argmax())), cause + more)

    def check(self, names: list[str], values: Array, needed: Mask | bool) -> None:
        if not names:
            return
        low, high = QUANTITIES[names[0].rpartition(".")[2]].limits
        for i in np.flatnonzero(((values < low) | (values > high)).any(axis=0)):
            rows = (values[:, i] < low) | (values[:, i] > high)
            value = values[rows.argmax(), i]
            limit = f"the least is {low:g}" if value < low else f"the most is {high:g}"
            self.report(rows, f"{names[i]} is {value:g}: {limit}")
        missing = np.isnan(values) & needed
        for i in np.flatnonzero(missing.any(axis=0)):
            if names[i] in self.names:
                self.report(missing[:, i], f"{names[i]} has no value")
            else:
                quantity = names[i].rpartition(".")[2]
                strays = [one for one in self._strays if one.endswith(quantity) or "." not in one]
                hint = self.hint(names[i], strays)
                self.problems.add("", f"the column {names[i]!r} is missing.{hint}")

    def hint(self, name: str, known: Iterable[str]) -> str:
        return did_you_mean(name, known) if len(self.problems.found) < _MOST_SUGGESTIONS else ""

    def required(self, names: list[str], needed: Mask | bool = True) -> Array:
        values = self.read(names)
        self.check(names, values, needed)
        return values


def _source_flows(columns: _Columns, network: Network, part: np.ndarray, load_kg_s: Array) -> Array:
    """In each connected part, the source without a flow balances, or else the first."""
    names = _names(network.source_ids, "flow_kg_s")
    flow_kg_s = columns.read(names)
    absent = np.asarray(np.isnan(flow_kg_s).all(axis=0))
    source_part, load_part = part[network.source_nodes], part[network.load_nodes]
    for label in np.unique(source_part):
        here = np.flatnonzero(source_part == label)
        free = here[absent[here]]
        balancing = free[0] if len(free) else here[0]
        flow_kg_s[:, balancing] = np.nan
        if len(free) > 1:
            listed = ", ".join(repr(names[i]) for i in free)
            columns.problems.add("", f"only one source can balance: give all but one of {listed}")
        given = here[~absent[here] & (here != balancing)]
        columns.check([names[i] for i in given], flow_kg_s[:, given], True)
        given_kg_s = flow_kg_s[:, given].sum(axis=1)
        taken_kg_s = np.abs(load_kg_s[:, load_part == label]).sum(axis=1)
        if (surplus := given_kg_s > taken_kg_s * (1 + _ROUNDING)).any():
            row = surplus.argmax()
            columns.report(
                surplus,
                f"the loads take {taken_kg_s[row]:.7g} kg/s but the other sources give "
                f"{given_kg_s[row]:.7g}, so {network.source_ids[balancing]!r} would run backwards",
            )
    return flow_kg_s


def _demands(columns: _Columns, network: Network, flowing: Mask) -> tuple[Array, Array]:
    """Heat and return temperature. A load that has either column needs a value while it flows."""
    heat_names, return_names = (_names(network.load_ids, name) for name in ("heat_kw", "return_c"))
    has_heat, has_return = columns.has(heat_names), columns.has(return_names)
    heat_kw = columns.read(heat_names)
    return_c = columns.required(return_names, flowing & has_return & ~has_heat)
    heat_kw[~np.isnan(return_c)] = np.nan
    columns.check(heat_names, heat_kw, flowing & has_heat & np.isnan(return_c))
    return heat_kw, return_c


def _closed(columns: _Columns, network: Network) -> Mask | None:
    valves = [name for name in columns.series.values if name.endswith(".open")]
    if not valves:
        return None
    index_of = {name: index for index, name in enumerate(network.pipe_ids)}
    closed = np.zeros((len(columns.series), len(index_of)), bool)
    for name, values in zip(valves, columns.read(valves).T, strict=True):
        pipe = name.removesuffix(".open")
        if pipe not in index_of:
            hint = columns.hint(pipe, index_of)
            columns.problems.add("", f"the column {name!r} names no pipe of the network.{hint}")
        elif (unclear := (values != 0) & (values != 1)).any():
            columns.report(unclear, f"{name} must be 1 (open) or 0 (closed)")
        else:
            closed[:, index_of[pipe]] = values == 0
    return closed


def _warn_of_strays(series: Series, network: Network) -> None:
    """A misspelt demand would otherwise pass for a load that draws nothing."""
    asking = dict.fromkeys([*series.nodes("heat_kw"), *series.nodes("return_c")])
    known = set(network.node_ids)
    idle = [load for load in network.load_ids if load not in asking]
    for node in [node for node in asking if node not in known][:_MOST_SUGGESTIONS]:
        if hint := did_you_mean(node, idle):
            message = f"{series.name}: {node!r} is not in the network, so it draws no heat.{hint}"
            logging.getLogger("agm_twin").warning(message)
