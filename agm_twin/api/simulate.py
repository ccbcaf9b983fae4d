"""The network alone, driven by a series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, RunError
from agm_twin.core.water import WATER, Water
from agm_twin.io.boundaries import TEMPERATURE_RANGE_C, boundaries
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.network import NetworkLike, network_files, read_network
from agm_twin.io.output import check_not_input
from agm_twin.io.tables.write import TableWriter, check_table_name, write_table
from agm_twin.network.hydraulics import gauge_pressures
from agm_twin.network.model import Boundary, NetworkModel, NetworkStep

_PART_CELLS = 2_000_000
_FEWEST_ROWS = 16  # in a part: each column costs time, however short it is


def simulate(
    network: NetworkLike,
    series: SeriesLike,
    output: Path | str | None = None,
    *,
    initial_c: float | None = None,
    density: float = WATER.density_kg_m3,
    heat_capacity: float = WATER.heat_capacity_j_kg_k,
    viscosity: float = WATER.viscosity_pa_s,
    method: str = "exact",
    min_return_c: float = 30.0,
    pressures: bool = False,
    min_differential_kpa: float = 100.0,
    static_kpa: float = 300.0,
    mapping: MappingLike = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Simulate a network alone: temperatures, flows, heat, losses and pressures.

    Args:
        network: Whatever `read_network` takes.
        series: A file or DataFrame with `ambient_c`, each source's `supply_c`, and `flow_kg_s` for
            each load and all sources but one. It may give a load's `return_c` or `heat_kw`, and a
            pipe's `open` (1 or 0).
        output: A table file to write, whose suffix sets the format.
        initial_c: The temperature of all water at the start, in °C. The default is the first row's
            steady state.
        density: The water's density, in kg/m³.
        heat_capacity: The water's heat capacity, in J/(kg K).
        viscosity: The water's dynamic viscosity, in Pa s.
        method: "exact" for plug flow, or "paper" for the classic node method.
        min_return_c: The coldest return of a load that asks for `heat_kw`, in °C.
        pressures: Add each node's pressures and each source's pump power.
        min_differential_kpa: The pressure difference that the pumps keep at the worst load, in kPa.
        static_kpa: The return pressure at the balancing source, in kPa.
        mapping: A TOML file, or a dict of its keys, that ties your columns to nodes and units.
        progress: Called as `progress(done, total)` with a count of rows.

    Returns:
        A row for each row of `series`. A column's name ends in its unit.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
        RunError: The hydraulics do not converge.
    """
    options = Options(
        initial_c, density, heat_capacity, viscosity, method, min_return_c,
        pressures, min_differential_kpa, static_kpa,
    )  # fmt: skip
    simulation = Simulation(network, series, output, options, mapping)
    result = pd.concat(simulation.parts(progress), ignore_index=True)
    if output is not None:
        write_table(result, output)
    return result


@dataclass(frozen=True)
class Options:
    initial_c: float | None
    density: float
    heat_capacity: float
    viscosity: float
    method: str
    min_return_c: float
    pressures: bool
    min_differential_kpa: float
    static_kpa: float

    def check(self, problems: Problems) -> None:
        ranges = dict.fromkeys(("initial_c", "min_return_c"), TEMPERATURE_RANGE_C)
        ranges |= dict.fromkeys(("min_differential_kpa", "static_kpa"), (0, 10_000))
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                problems.add(name, f"is {value:g}, but must be from {low:g} to {high:g}")


class Simulation:
    """A checked run, which hands out its result in parts so that it need not fit in memory."""

    def __init__(
        self,
        network: NetworkLike,
        series: SeriesLike,
        output: Path | str | None,
        options: Options,
        mapping: MappingLike,
    ) -> None:
        problems, water, found = Problems(), WATER, None
        options.check(problems)
        with problems.collecting():
            water = Water(options.density, options.heat_capacity, options.viscosity)
        with problems.collecting():
            if output is not None:
                check_table_name(output)
                check_not_input(output, series, *network_files(network))
        with problems.collecting():
            found = read_network(network)
            self._model = NetworkModel(found, water=water, method=options.method)
            unknown = np.isnan(found.elevation_m)
            if options.pressures and unknown.any() and not unknown.all():
                node = found.node_ids[unknown.argmax()]
                problems.add(
                    "", f"pressures need elevation_m at all nodes or none; {node!r} lacks it"
                )
        with problems.collecting():
            ids = found.node_ids + found.pipe_ids if found else ()
            self._series = read_series(series, mapping, nodes=ids)
            if found:
                self._inputs = boundaries(found, self._series)
        problems.raise_if_any()
        self._options, self._network = options, self._model.network
        self.rows = len(self._series)
        self.totals_kwh = dict.fromkeys(("supplied", "delivered", "lost", "unmet"), 0.0)

    def write(self, output: Path, progress: Callable[[int, int], None] | None = None) -> None:
        if output.suffix.lower() == ".xlsx":
            write_table(pd.concat(self.parts(progress), ignore_index=True), output)
            return
        with TableWriter(output) as writer:
            for part in self.parts(progress):
                writer.append(part)

    def parts(self, progress: Callable[[int, int], None] | None = None) -> Iterator[pd.DataFrame]:
        size = min(max(_PART_CELLS // (8 * len(self._network.node_ids)), _FEWEST_ROWS), 2000)
        for first in range(0, self.rows, size):
            rows = range(first, min(first + size, self.rows))
            yield self._table(rows, [self._step(row) for row in rows])
            if progress:
                progress(rows.stop, self.rows)

    def _step(self, row: int) -> NetworkStep:
        inputs, options, step_s = self._inputs, self._options, self._series.step_s
        boundary = Boundary(
            inputs.supply_c[row], inputs.source_flow_kg_s[row], inputs.load_flow_kg_s[row],
            inputs.ambient_c[row], inputs.load_heat_kw[row], inputs.load_return_c[row],
            options.min_return_c, None if inputs.closed is None else inputs.closed[row],
            options.min_differential_kpa,
        )  # fmt: skip
        try:
            if row == 0:
                self._model.start(boundary, options.initial_c, step_s=step_s)
            return self._model.step(step_s, boundary)
        except RunError as error:
            times = self._series.times
            raise RunError(f"At {times.name} {times[row]}, {error}.") from None

    def _table(self, rows: range, steps: list[NetworkStep]) -> pd.DataFrame:
        names = list(NetworkStep.__slots__)
        got = {name: np.array([getattr(step, name) for step in steps]) for name in names}
        fields = ("source_heat_kw", "load_heat_kw", "loss_kw", "unmet_kw")
        for total, field in zip(self.totals_kwh, fields, strict=True):
            self.totals_kwh[total] += got[field].sum() * self._series.step_s / 3600
        blocks = self._blocks(got)
        names = [f"{name}.{quantity}" for ids, quantity, _ in blocks for name in ids]
        cells = [block[2] for block in blocks]
        values = np.column_stack([*cells, got["loss_kw"], got["stored_kwh"]])
        table = pd.DataFrame(values, columns=[*names, "loss_kw", "stored_kwh"])
        times = self._series.times[rows.start : rows.stop]
        table.insert(0, times.name, times)
        # With it the result is itself a series that `simulate`, `fit` and `predict` can read.
        table.insert(1, "ambient_c", self._inputs.ambient_c[rows.start : rows.stop])
        return table

    def _blocks(self, got: dict[str, Array]) -> list[tuple[tuple[str, ...], str, Array]]:
        network = self._network
        nodes, sources, loads = network.node_ids, network.source_ids, network.load_ids
        blocks = [
            (nodes, "supply_c", got["supply_c"]),
            (nodes, "return_c", got["return_c"]),
            (sources, "flow_kg_s", got["source_flow_kg_s"]),
            (loads, "flow_kg_s", got["load_flow_kg_s"]),
            (network.pipe_ids, "flow_kg_s", got["pipe_flow_kg_s"]),
            (sources, "heat_kw", got["source_heat_kw"]),
            (loads, "heat_kw", got["load_heat_kw"]),
            (loads, "unmet_kw", got["unmet_kw"]),
            (nodes, "supply_drop_kpa", got["supply_drop_kpa"]),
        ]
        if not self._options.pressures:
            return blocks
        elevation_m = np.nan_to_num(network.elevation_m)
        datum = network.source_nodes[np.isnan(self._inputs.source_flow_kg_s[0]).argmax()]
        supply_kpa, return_kpa = gauge_pressures(
            got["supply_drop_kpa"], got["differential_kpa"], elevation_m - elevation_m[datum],
            self._options.static_kpa, self._model.water,
        )  # fmt: skip
        return [
            *blocks,
            (nodes, "differential_kpa", got["differential_kpa"]),
            (nodes, "supply_kpa", supply_kpa),
            (nodes, "return_kpa", return_kpa),
            (sources, "pump_kw", got["pump_kw"]),
        ]
