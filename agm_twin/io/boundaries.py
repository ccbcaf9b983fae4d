"""The columns of a series that steer a network, checked and sorted into its order."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.core.quantities import QUANTITIES
from agm_twin.metering.timeseries import Series
from agm_twin.network.boundary import Boundary
from agm_twin.network.checks import components
from agm_twin.network.graph import Network, column

TEMPERATURE_RANGE_C = QUANTITIES["supply_c"].limits
_ROUNDING = 1e-6  # of the loads' flow: a surplus this small comes from printing the numbers
_MOST_SUGGESTIONS = 10
_ANY = -1e12  # as the least of a heat or a flow that may go either way
_STEERING = ("flow_kg_s", "heat_kw", "differential_kpa")
_BY_FLOW, _BY_HEAT, _BY_PRESSURE, _BALANCING = range(4)


@dataclass(frozen=True)
class Boundaries:
    """The fields of a `Boundary`, with one row for each step."""

    supply_c: Array
    source_flow_kg_s: Array
    load_flow_kg_s: Array
    ambient_c: Array
    load_heat_kw: Array
    load_return_c: Array
    load_drop_k: Array | None
    source_heat_kw: Array | None
    source_differential_kpa: Array | None
    closed: Mask | None
    outdoor_c: Array | None

    def row(self, row: int, min_return_c: float, min_differential_kpa: float) -> Boundary:
        given = {name: rows[row] for name, rows in vars(self).items() if rows is not None}
        return Boundary(
            **given, min_return_c=min_return_c, min_differential_kpa=min_differential_kpa
        )

    @property
    def holders(self) -> list[int]:
        """The sources that hold the pressure: those that balance, and then those that are set."""
        free = np.isnan(self.source_flow_kg_s[0])
        if self.source_heat_kw is not None:
            free &= np.isnan(self.source_heat_kw[0])
        set_kpa = self.source_differential_kpa
        later = np.zeros(len(free)) if set_kpa is None else ~np.isnan(set_kpa[0])
        return sorted(np.flatnonzero(free).tolist(), key=lambda source: later[source])


def boundaries(network: Network, series: Series) -> Boundaries:
    """Raises `InputError` with every column or value that is missing or impossible."""
    columns = _Columns(series, network)
    nodes, pipes = network.to_tables()
    closed = _closed(columns, network)
    stores = column(nodes, "store_m3")[network.source_nodes] > 0
    bypass = np.fmax(column(nodes, "bypass_kg_s"), column(nodes, "bypass_kv_m3_h"))
    load_kg_s, heat_kw, return_c, drop_k = _demands(
        columns, network, bypass[network.load_nodes] > 0
    )
    source_kg_s, source_kw, source_kpa = _feeds(columns, network, stores)
    if not (bypass > 0).any():
        _refuse_surplus(columns, network, load_kg_s, source_kg_s)
    # A closed valve can start a source that was to stay off.
    running = ((source_kg_s != 0) & (source_kw != 0) | (closed is not None)) & ~stores
    outdoor = "outdoor_c" in columns.names and ("ambient" in pipes or stores.any())
    found = Boundaries(
        columns.required(_names(network.source_ids, "supply_c"), running),
        source_kg_s,
        load_kg_s,
        columns.required([series.stand_in("ambient_c") or "ambient_c"])[:, 0],
        heat_kw,
        return_c,
        _if_given(drop_k),
        _if_given(source_kw),
        _if_given(source_kpa),
        closed,
        columns.required(["outdoor_c"])[:, 0] if outdoor else None,
    )
    columns.problems.raise_if_any()
    _warn_of_strays(series, network)
    return found


def _if_given(values: Array) -> Array | None:
    return None if np.isnan(values).all() else values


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

    def check(
        self, names: list[str], values: Array, needed: Mask | bool, low: float | None = None
    ) -> None:
        if not names:
            return
        limits = QUANTITIES[names[0].rpartition(".")[2]].limits
        low, high = limits[0] if low is None else low, limits[1]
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

    def required(
        self, names: list[str], needed: Mask | bool = True, low: float | None = None
    ) -> Array:
        values = self.read(names)
        self.check(names, values, needed, low)
        return values


def _feeds(columns: _Columns, network: Network, stores: Mask) -> list[Array]:
    """Each source's flow, heat and differential, of which only the first that it has counts.

    In each connected part, the source that has none of them balances. If no source holds the
    pressure, the first that has no flow balances, or else the first of all.
    """
    names = [np.array(_names(network.source_ids, quantity)) for quantity in _STEERING]
    values = [columns.read(one.tolist()) for one in names]
    present = np.array(
        [*(~np.isnan(one).all(axis=0) for one in values), np.ones(len(stores), bool)]
    )
    steering = present.argmax(axis=0)
    steering[stores & (steering > _BY_HEAT)] = _BY_FLOW
    part = components(len(network.node_ids), network.pipe_from, network.pipe_to)
    for label in np.unique(part[network.source_nodes]):
        here = np.flatnonzero((part[network.source_nodes] == label) & ~stores)
        if len(free := here[steering[here] == _BALANCING]) > 1:
            listed = ", ".join(map(repr, names[_BY_FLOW][free].tolist()))
            advice = "A source's heat_kw or differential_kpa will do in place of its flow"
            columns.problems.add(
                "", f"only one source can balance: give all but one of {listed}", advice
            )
        elif len(here) and steering[here].max() < _BY_PRESSURE:
            first = here[steering[here].argmax()]
            pressed = steering[first] == _BY_HEAT and present[_BY_PRESSURE, first]
            steering[first] = _BY_PRESSURE if pressed else _BALANCING
    for way, (named, given) in enumerate(zip(names, values, strict=True)):
        given[:, steering != way] = np.nan
        for chosen, low in ((~stores, 0.0), (stores, _ANY)):
            chosen = chosen & (steering == way)
            columns.check(named[chosen].tolist(), given[:, chosen], True, low)
    return values


def _refuse_surplus(
    columns: _Columns, network: Network, load_kg_s: Array, source_kg_s: Array
) -> None:
    """Where all loads have a flow, the sources that have one must leave room for the rest."""
    part = components(len(network.node_ids), network.pipe_from, network.pipe_to)
    source_part, load_part = part[network.source_nodes], part[network.load_nodes]
    for label in np.unique(source_part):
        here = np.flatnonzero(source_part == label)
        given_kg_s = np.nansum(source_kg_s[:, here], axis=1)
        taken_kg_s = np.abs(load_kg_s[:, load_part == label]).sum(axis=1)
        if (surplus := given_kg_s > taken_kg_s * (1 + _ROUNDING)).any():
            row, balancing = surplus.argmax(), here[np.isnan(source_kg_s[0, here]).argmax()]
            columns.report(
                surplus,
                f"the loads take {taken_kg_s[row]:.7g} kg/s but the other sources give "
                f"{given_kg_s[row]:.7g}, so {network.source_ids[balancing]!r} would run backwards",
            )


def _demands(columns: _Columns, network: Network, bypassed: Mask) -> list[Array]:
    """Flow, heat, return temperature and drop.

    A load with a flow needs one of the others while it flows, if it has any. A load without a flow
    needs its heat, and its return or drop while it draws. A bypass needs nothing.
    """
    names = [
        _names(network.load_ids, name) for name in ("flow_kg_s", "heat_kw", "return_c", "drop_k")
    ]
    flow_kg_s, heat_kw, return_c, drop_k = values = [columns.read(one) for one in names]
    has_flow, has_heat, has_return, has_drop = map(columns.has, names)
    sought = np.isnan(flow_kg_s).all(axis=0) & has_heat & (has_return | has_drop)
    only_bypass = bypassed & ~has_flow & ~has_heat
    heat_kw[:, only_bypass] = 0.0
    for load in np.flatnonzero(has_heat & ~has_flow & ~sought):
        cause = (
            f"{network.load_ids[load]!r} has heat_kw, but needs flow_kg_s, return_c or drop_k too"
        )
        columns.problems.add("", cause)
    columns.check(names[0], flow_kg_s, ~sought & ~only_bypass & (has_flow | ~has_heat))

    flowing, drawing = flow_kg_s > 0, sought & (np.abs(heat_kw) > 0)
    lacking = np.isnan(return_c) & np.isnan(drop_k)
    columns.check(names[1], heat_kw, sought | flowing & has_heat & lacking, _ANY)
    lacking &= drawing | flowing & ~has_heat
    columns.check(names[2], return_c, lacking & has_return)
    columns.check(names[3], drop_k, lacking & has_drop & ~has_return)
    level = drawing & np.isnan(return_c) & (drop_k == 0)
    for load in np.flatnonzero(level.any(axis=0)):
        columns.report(level[:, load], f"{names[3][load]} is 0, so no flow can carry its heat")
    return values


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
