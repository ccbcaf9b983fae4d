"""The sources and loads of a pandapipes network, and their set-points as a series."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.errors import bad_input
from agm_twin.core.water import Water
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.panda_json import Elements, PandaNet

_ZERO_C_K = 273.15
_DEFAULT_AMBIENT_K = 293.15
_KJ_PER_KG_K = Water().heat_capacity_j_kg_k / 1e3
_HOURS = 24


@dataclass(frozen=True)
class Terminal:
    """A source or a load. NaN stands for what the file does not set."""

    kind: str
    place: str
    junction: int  # a row of the junction table, on the supply side
    back: int | None = None  # the same on the return side
    flow_kg_s: float = math.nan
    supply_c: float = math.nan
    heat_kw: float = math.nan
    return_c: float = math.nan


def sources(net: PandaNet, junctions: Elements, notes: Notes) -> list[Terminal]:
    """The first one balances the flow."""
    found = []
    for kind in ("circ_pump_pressure", "circ_pump_mass"):
        table = net.active(kind)
        flow_kg_s = _given(table, "mdot_flow_kg_per_s", "mdot_kg_per_s")
        found += _terminals(
            "source",
            table,
            junction=table.rows_in(junctions, "flow_junction", "from_junction"),
            back=table.rows_in(junctions, "return_junction", "to_junction"),
            flow_kg_s=_or(flow_kg_s, np.abs(_result(net, table, "mdot_from_kg_per_s"))),
            supply_c=_given(table, "t_flow_k", "t_k") - _ZERO_C_K,
        )
    grids, feeds = net.active("ext_grid"), net.active("source")
    if found:
        notes.about(grids.labels() + feeds.labels(), "Left out, as pumps drive the circuit")
        return found
    for table in (grids, feeds):
        rows = table.rows_in(junctions, "junction")
        given_kg_s = _given(table, "mdot_kg_per_s") * table.numbers("scaling", default=1)
        found += _terminals(
            "source",
            table,
            junction=rows,
            flow_kg_s=_or(given_kg_s, -_result(net, table, "mdot_kg_per_s")),
            supply_c=_or(_given(table, "t_k"), _given(junctions, "tfluid_k")[rows]) - _ZERO_C_K,
        )
    if not found:
        raise bad_input(net.file, "", "has no circulation pump or external grid in service")
    return found


def consumers(net: PandaNet, junctions: Elements) -> list[Terminal]:
    table, sinks = net.active("heat_consumer"), net.active("sink")
    heat_kw, drop_k = _given(table, "qext_w") / 1e3, _given(table, "deltat_k")
    flow_kg_s = _given(table, "controlled_mdot_kg_per_s")
    flow_kg_s = _or(flow_kg_s, heat_kw / (_KJ_PER_KG_K * np.where(drop_k > 0, drop_k, np.nan)))
    return _terminals(
        "load",
        table,
        junction=table.rows_in(junctions, "from_junction"),
        back=table.rows_in(junctions, "to_junction"),
        flow_kg_s=_or(flow_kg_s, _result(net, table, "mdot_from_kg_per_s")),
        heat_kw=_or(heat_kw, flow_kg_s * _KJ_PER_KG_K * drop_k),
        return_c=_given(table, "treturn_k") - _ZERO_C_K,
    ) + _terminals(
        "load",
        sinks,
        junction=sinks.rows_in(junctions, "junction"),
        flow_kg_s=_given(sinks, "mdot_kg_per_s") * sinks.numbers("scaling", default=1),
    )


def exchangers(
    net: PandaNet, junctions: Elements, crossing: list[Elements], notes: Notes
) -> list[Terminal]:
    """The flow controls and heat exchangers that lead from supply to return."""
    bypasses, table = crossing
    notes.about(bypasses.labels(), "Bypasses became loads that draw no heat")
    controls = net.active("flow_control")
    controls = controls.where(controls.flags("control_active", True))
    set_kg_s = _given(controls, "controlled_mdot_kg_per_s")
    leaving, arriving = (
        dict(zip(controls.numbers(end), set_kg_s, strict=True))
        for end in ("from_junction", "to_junction")
    )
    ends = zip(table.numbers("from_junction"), table.numbers("to_junction"), strict=True)
    in_series_kg_s = np.array([arriving.get(a, leaving.get(b, np.nan)) for a, b in ends])
    return _terminals(
        "load",
        table,
        junction=table.rows_in(junctions, "from_junction"),
        flow_kg_s=_or(_result(net, table, "mdot_from_kg_per_s"), in_series_kg_s),
        heat_kw=_given(table, "qext_w") / 1e3,
    ) + _terminals(
        "load",
        bypasses,
        junction=bypasses.rows_in(junctions, "from_junction"),
        flow_kg_s=_given(bypasses, "controlled_mdot_kg_per_s"),
    )


def ambient_c(net: PandaNet, pipes: Elements, notes: Notes) -> float:
    default_k = net.mapping("user_pf_options").get("ambient_temperature")
    default_k = default_k if isinstance(default_k, int | float) else _DEFAULT_AMBIENT_K
    each_c = pipes.numbers("text_k", default=default_k) - _ZERO_C_K
    if not len(pipes):
        return default_k - _ZERO_C_K
    mean_c = float(np.average(each_c, weights=np.abs(pipes.numbers("length_km")) + 1e-12))
    if np.ptp(each_c) > 0.01:
        notes.append(
            f"The pipes' ambient temperatures run from {each_c.min():.1f} to {each_c.max():.1f} "
            f"°C; the series holds their mean by length, {mean_c:.1f} °C."
        )
    return mean_c


def series(terminals: dict[str, Terminal], ambient: float, notes: Notes) -> pd.DataFrame:
    """A day of hourly rows that hold the set-points, in the columns that `simulate` reads."""
    feeds = {id_: t for id_, t in terminals.items() if t.kind == "source"}
    loads = {id_: t for id_, t in terminals.items() if t.kind == "load"}
    hottest_c = max((t.supply_c for t in feeds.values() if t.supply_c > 0), default=math.nan)
    estimated = [t.place for t in list(terminals.values())[1:] if math.isnan(t.flow_kg_s)]
    notes.about(estimated, "The file neither sets nor stores these flows, so the series estimates")
    loads = {id_: _with_flow(load, hottest_c) for id_, load in loads.items()}
    share_kg_s = sum(load.flow_kg_s for load in loads.values()) / len(feeds)
    columns = {"ambient_c": ambient}
    for position, (id_, feed) in enumerate(feeds.items()):
        columns[f"{id_}.supply_c"] = feed.supply_c
        if position:
            columns[f"{id_}.flow_kg_s"] = float(np.nan_to_num(feed.flow_kg_s, nan=share_kg_s))
    for id_, load in loads.items():
        columns[f"{id_}.flow_kg_s"] = load.flow_kg_s
        if not math.isnan(load.heat_kw):
            columns[f"{id_}.heat_kw"] = load.heat_kw
        elif not math.isnan(load.return_c):
            columns[f"{id_}.return_c"] = load.return_c
    rounded = {name: round(value, 9) for name, value in columns.items()}
    return pd.DataFrame({"time_s": 3600 * np.arange(_HOURS), **rounded})


def _with_flow(load: Terminal, supply_c: float) -> Terminal:
    """Without a flow, the one that carries the heat from the plant's temperature, or over 30 K."""
    if not math.isnan(load.flow_kg_s):
        return load
    drop_k = supply_c - load.return_c if supply_c > load.return_c else 30.0
    return replace(load, flow_kg_s=float(np.nan_to_num(load.heat_kw)) / (_KJ_PER_KG_K * drop_k))


def _terminals(kind: str, table: Elements, **columns: np.ndarray) -> list[Terminal]:
    return [
        Terminal(kind, place, **{name: values[row].item() for name, values in columns.items()})
        for row, place in enumerate(table.labels())
    ]


def _given(table: Elements, *names: str) -> Array:
    return table.numbers(*names, default=np.nan)


def _result(net: PandaNet, table: Elements, name: str) -> Array:
    """A column of the results that were saved with the file, NaN if there are none."""
    results = net.all(f"res_{table.kind}")
    stored = pd.Series(_given(results, name), results.frame.index)
    return stored.reindex(table.frame.index).to_numpy()


def _or(values: Array, fallback: Array) -> Array:
    return np.where(np.isnan(values), fallback, values)
