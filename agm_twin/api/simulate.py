"""The network alone, driven by a series."""

import logging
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
from agm_twin.network.model import NetworkModel, NetworkStep
from agm_twin.network.plausibility import HOTTEST_AMBIENT_C, Watch
from agm_twin.network.pumping import LEAST_NEED_KPA

_PART_CELLS = 2_000_000
_FEWEST_ROWS = 16  # in a part: each column costs time, however short it is
_NEGLIGIBLE_KW = 1e-6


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
    water_c: float | None = None,
    mapping: MappingLike = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Simulate a network alone: temperatures, flows, heat, losses and pressures.

    What is implausible, such as boiling water, is logged as a warning with its place and time.

    Args:
        network: Whatever `read_network` takes.
        series: A file or DataFrame with `ambient_c` and each source's `supply_c`. A load has its
            `flow_kg_s`, or else `heat_kw` with `return_c` or `drop_k`. All sources but one have
            `flow_kg_s`, `heat_kw` or `differential_kpa`. A pipe may have `open` (1 or 0).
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
        water_c: Take the density and viscosity of water at this temperature, in °C.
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
        pressures, min_differential_kpa, static_kpa, water_c,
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
    water_c: float | None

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
            water = water if options.water_c is None else water.at(options.water_c)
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
        self._watch = Watch(self._network, water, options.static_kpa, self._inputs.holders)
        self._boosters = tuple(self._network.pipe_ids[i] for i in self._model.equipment.boosters)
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
        for warning in (*self._assumptions(), *self._watch.warnings(self._time_of)):
            logging.getLogger("agm_twin").warning(warning)

    def _time_of(self, row: int) -> str:
        return f"{self._series.times.name} {self._series.times[row]}"

    def _assumptions(self) -> list[str]:
        notes = self._series.stand_in_notes("ambient_c")
        if self._inputs.outdoor_c is None and self._model.equipment.in_air.any():
            notes.append("there is no outdoor_c, so the pipes in the air lose heat to ambient_c")
        return [f"{self._series.name}: {note}" for note in notes]

    def _step(self, row: int) -> NetworkStep:
        options, step_s = self._options, self._series.step_s
        boundary = self._inputs.row(row, options.min_return_c, options.min_differential_kpa)
        try:
            if row == 0:
                self._model.start(boundary, options.initial_c, step_s=step_s)
            return self._model.step(step_s, boundary)
        except RunError as error:
            raise RunError(f"At {self._time_of(row)}, {error}.") from None

    def _table(self, rows: range, steps: list[NetworkStep]) -> pd.DataFrame:
        names = list(NetworkStep.__slots__)
        got = {name: np.array([getattr(step, name) for step in steps]) for name in names}
        got["supply_kpa"], got["return_kpa"] = self._watch.gauges_kpa(
            got["supply_drop_kpa"], got["differential_kpa"]
        )
        self._look_at(rows, got)
        heats_kw = got["source_heat_kw"], got["load_heat_kw"], got["loss_kw"], abs(got["unmet_kw"])
        for total, heat_kw in zip(self.totals_kwh, heats_kw, strict=True):
            self.totals_kwh[total] += heat_kw.sum() * self._series.step_s / 3600
        blocks = self._blocks(got)
        names = [f"{name}.{quantity}" for ids, quantity, _ in blocks for name in ids]
        cells = [block[2] for block in blocks]
        values = np.column_stack([*cells, got["loss_kw"], got["stored_kwh"]])
        table = pd.DataFrame(values, columns=[*names, "loss_kw", "stored_kwh"])
        times = self._series.times[rows.start : rows.stop]
        table.insert(0, times.name, times)
        # With it the result is itself a series that `simulate`, `fit` and `predict` can read.
        table.insert(1, "ambient_c", self._inputs.ambient_c[rows.start : rows.stop])
        if self._inputs.outdoor_c is not None:
            table.insert(2, "outdoor_c", self._inputs.outdoor_c[rows.start : rows.stop])
        return table

    def _look_at(self, rows: range, got: dict[str, Array]) -> None:
        network, watch, first = self._network, self._watch, rows.start
        sources, loads, equipment = network.source_ids, network.load_ids, self._model.equipment
        asked = {k: v[first : rows.stop] for k, v in vars(self._inputs).items() if v is not None}
        sides_c = got["supply_c"], got["return_c"]
        watch.see_water(first, sides_c, (got["supply_kpa"], got["return_kpa"]))
        needed_kpa = max(self._options.min_differential_kpa, LEAST_NEED_KPA * equipment.has_limits)
        watch.see_flows(first, got["pipe_flow_kg_s"], got["differential_kpa"], needed_kpa)
        if self._options.method == "paper":
            watch.see_paper_step(first, got["pipe_flow_kg_s"], self._series.step_s)
        ambient_c = asked["ambient_c"][:, None]
        watch.note("ambient", first, ["ambient_c"], ambient_c, ambient_c - HOTTEST_AMBIENT_C)
        given_kw = np.where(asked["load_heat_kw"] < 0, 0, -got["load_heat_kw"])
        watch.note("heating", first, loads, given_kw, given_kw - _NEGLIGIBLE_KW)
        watch.note(
            "unmet", first, loads, abs(got["unmet_kw"]), abs(got["unmet_kw"]) - _NEGLIGIBLE_KW
        )
        got["source_differential_kpa"] = got["differential_kpa"][:, network.source_nodes]
        for kind in ("flow_kg_s", "heat_kw", "differential_kpa"):
            if (wanted := asked.get(f"source_{kind}")) is not None:
                # A plant that has stopped, because the others hold more, misses nothing.
                found = got[f"source_{kind}"]
                found = np.minimum(found, wanted) if kind == "differential_kpa" else found
                watch.see_setpoints(kind, first, sources, wanted, found)
        curve_kpa = equipment.full_lift_kpa(got["pipe_flow_kg_s"])
        watch.see_setpoints("booster", first, self._boosters, curve_kpa, got["booster_kpa"])

    def _blocks(self, got: dict[str, Array]) -> list[tuple[tuple[str, ...], str, Array]]:
        network = self._network
        nodes, sources, loads = network.node_ids, network.source_ids, network.load_ids
        stores = tuple(sources[source] for source in self._model.equipment.store_sources)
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
            (stores, "stored_kwh", got["store_kwh"]),
            (stores, "hot_share", got["store_hot_share"]),
        ]
        if not self._options.pressures:
            return blocks
        return [
            *blocks,
            (nodes, "differential_kpa", got["differential_kpa"]),
            (nodes, "supply_kpa", got["supply_kpa"]),
            (nodes, "return_kpa", got["return_kpa"]),
            (sources, "pump_kw", got["pump_kw"]),
            (self._boosters, "lift_kpa", got["booster_kpa"]),
            (self._boosters, "pump_kw", got["booster_kw"]),
        ]
