"""The aggregate model from a network's pipes and a series' mean flows."""

from pathlib import Path

import networkx as nx
import numpy as np

from agm_twin.agm.derive import derive_model
from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems
from agm_twin.core.water import WATER, Water
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.model import check_model_name, write_model
from agm_twin.io.network import NetworkLike, network_files, read_network
from agm_twin.metering.flows import flow_from
from agm_twin.metering.timeseries import Series
from agm_twin.network.graph import Network

_METER_ERROR = 0.05  # of the loads' flow: so much surplus only means that a source is off


def derive(
    network: NetworkLike,
    series: SeriesLike,
    output: Path | str | None = None,
    *,
    method: str = "exact",
    density: float = WATER.density_kg_m3,
    heat_capacity: float = WATER.heat_capacity_j_kg_k,
    viscosity: float = WATER.viscosity_pa_s,
    mapping: MappingLike = None,
) -> AggregateModel:
    """Derive the aggregate model from a network's pipes and a series' mean flows.

    Args:
        network: Whatever `read_network` takes.
        series: A file or DataFrame with `flow_kg_s` for each load, and for all sources but one,
            which balances. Its step becomes the model's.
        output: A JSON file to write the model to.
        method: The transport that the model follows, "exact" or "paper", as in `simulate`.
        density: The water's density, in kg/m³.
        heat_capacity: The water's heat capacity, in J/(kg K).
        viscosity: The water's dynamic viscosity, in Pa s.
        mapping: A TOML file, or a dict of its keys, that ties your columns to nodes and units.

    Returns:
        The model that `simulate` obeys at this step and these flows.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
    """
    problems = Problems()
    with problems.collecting():
        check_model_name(output, series, *network_files(network))
    with problems.collecting():
        water = Water(density, heat_capacity, viscosity)
    names: tuple[str, ...] = ()
    with problems.collecting():
        network = read_network(network)
        names = network.node_ids + network.pipe_ids
    with problems.collecting():
        series = read_series(series, mapping, nodes=names)
    problems.raise_if_any()
    assert isinstance(network, Network) and isinstance(series, Series)
    flows = _mean_flows(network, series, water)
    model = derive_model(network, *flows, series.step_s, method=method, water=water)
    if output is not None:
        write_model(model, output)
    return model


def _mean_flows(network: Network, series: Series, water: Water) -> tuple[Array, Array]:
    """Of the loads and of the sources, with NaN for each source that balances."""
    problems = Problems(series.name)
    nodes = network.load_ids + network.source_ids
    given = series.array(nodes, "flow_kg_s")
    for column in np.flatnonzero((given < 0).any(axis=0)):
        row = int(np.argmax(given[:, column] < 0))
        cause = f"{nodes[column]}.flow_kg_s is {given[row, column]:g}, but cannot be negative"
        problems.add(series.place(row), cause)
    flow_kg_s = flow_from(
        given,
        *(series.array(nodes, name) for name in ("heat_kw", "supply_c", "return_c")),
        water=water,
    )
    rows = np.isfinite(flow_kg_s).sum(axis=0)
    means = np.nansum(flow_kg_s, axis=0) / np.where(rows > 0, rows, np.nan)
    loads, sources = np.split(means, [len(network.load_ids)])
    for load in np.flatnonzero(np.isnan(loads) & np.isnan(given[:, : len(loads)]).all(axis=0)):
        problems.add(f"{nodes[load]}.flow_kg_s", "is missing or empty; each load needs its flow")
    for island in nx.connected_components(network.graph.to_undirected(as_view=True)):
        here = [at for at, source in enumerate(network.source_ids) if source in island]
        free = [network.source_ids[at] for at in here if np.isnan(sources[at])]
        if len(free) > 1:
            names = ", ".join(f"{source}.flow_kg_s" for source in free)
            problems.add("", f"only one source can balance the flows: give all but one of {names}")
        elif here:
            balancing = free[0] if free else network.source_ids[here[0]]
            sources[network.source_ids.index(balancing)] = np.nan
            given_kg_s = np.nansum(sources[here])
            taken_kg_s = loads[[load in island for load in network.load_ids]].sum()
            if given_kg_s > taken_kg_s * (1 + _METER_ERROR):
                problems.add(
                    "",
                    f"on average the loads take {taken_kg_s:.4g} kg/s but the other sources give "
                    f"{given_kg_s:.4g}, so {balancing!r} would run backwards",
                )
    problems.raise_if_any()
    return loads, sources
