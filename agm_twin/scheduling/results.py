"""A solved dispatch as tables and key figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.scheduling.case import MW_PER_KG_S_K, DispatchCase
from agm_twin.scheduling.playback import Playback
from agm_twin.scheduling.solve import Baselines, Optimum

VERSION = 1
TABLES = ("schedule", "units", "prices", "lines", "buildings")
_OVERLOAD_MW = 1e-3


@dataclass(frozen=True)
class DispatchResult:
    """What `dispatch` writes. Each column's name ends in its unit; docs/dispatch.md lists them.

    Attributes:
        kpis: The status, the cost and the other figures of `kpis.json`.
        schedule: Power, heat and temperatures, with a row for each step.
        units: Each unit's totals of power and heat.
        prices: The marginal price at each bus and step.
        lines: The flow on each line at each step.
        buildings: Each load's temperatures and heat at each step.
        notes: What was assumed or is in doubt.
    """

    kpis: dict[str, Any]
    schedule: pd.DataFrame
    units: pd.DataFrame
    prices: pd.DataFrame
    lines: pd.DataFrame
    buildings: pd.DataFrame
    notes: tuple[str, ...]


def collect(
    optimum: Optimum,
    heat_model: str,
    playbacks: Sequence[Playback | None],
    baselines: Baselines,
) -> DispatchResult:
    case = optimum.formulation.case
    prices, lines = _grid_tables(optimum)
    overloaded = lines[lines["flow_mw"].abs() > lines["limit_mw"] + _OVERLOAD_MW]
    kpis = {
        "version": VERSION,
        "heat_model": heat_model,
        **_solver_figures(optimum),
        **_savings(optimum.solution.cost, baselines),
        **_energy(optimum),
        "grid_violation_h": overloaded[case.times.name].nunique() * case.step_h,
        **_playback_figures(optimum, playbacks),
        "refits": 0,
    }
    notes = [*case.notes]
    if unplayed := [d.settings.id for d in case.districts if d.pipes is None]:
        notes.append(f"Not played back, for want of pipe data: {', '.join(unplayed)}.")
    if case.districts and kpis["cost_without_storage_eur"] is None:
        notes.append("No schedule was proven without the networks' storage, so no saving is given.")
    tables = (_schedule(optimum, playbacks), _units(optimum), prices, lines)
    return DispatchResult(kpis, *tables, _buildings(optimum, playbacks), tuple(notes))


def _long(case: DispatchCase, labels: dict[str, Any], values: dict[str, Array]) -> pd.DataFrame:
    """A row for each thing and step, from labels[things] and values[things, steps]."""
    things = len(next(iter(labels.values())))
    return pd.DataFrame(
        {
            case.times.name: case.times[np.tile(np.arange(case.steps), things)],
            **{key: np.repeat(names, case.steps) for key, names in labels.items()},
            **{key: array.ravel() for key, array in values.items()},
        }
    )


def _schedule(optimum: Optimum, playbacks: Sequence[Playback | None]) -> pd.DataFrame:
    formulation, value = optimum.formulation, optimum.solution.value
    case = formulation.case
    columns = {case.times.name: case.times, "demand_mw": case.demand_mw.sum(axis=0)}

    def add(names: Sequence[str], arrays: dict[str, Array]) -> None:
        for index, name in enumerate(names):
            columns.update({f"{name}.{key}": array[index] for key, array in arrays.items()})

    for units in formulation.units:
        add(units.ids, {key: value(output) for key, output in units.outputs.items()})
    for district, rows, played in zip(
        case.districts, formulation.districts, playbacks, strict=True
    ):
        planned = {"supply_c": rows.source_c, "return_c": rows.return_c, "heat_mw": rows.source_mw}
        arrays = {key: value(expression) for key, expression in planned.items()}
        if played:
            arrays |= {"simulated_return_c": played.return_c, "simulated_heat_mw": played.source_mw}
        add([f"{district.settings.id}.{source}" for source in district.sources], arrays)
    return pd.DataFrame(columns)


def _units(optimum: Optimum) -> pd.DataFrame:
    case, rows = optimum.formulation.case, []
    network = {u.id: n.id for n in case.file.networks for units in n.units.values() for u in units}
    for units in optimum.formulation.units:
        power_mwh, heat_mwh = (
            optimum.solution.value(units.outputs[key]).sum(axis=1) * case.step_h
            if key in units.outputs
            else np.zeros(len(units.ids))
            for key in ("power_mw", "heat_mw")
        )
        buses = units.buses or [""] * len(units.ids)
        for name, *rest in zip(units.ids, buses, power_mwh, heat_mwh, strict=True):
            rows.append((name, units.kind, network.get(name, ""), *rest))
    return pd.DataFrame(rows, columns=["unit", "kind", "network", "bus", "power_mwh", "heat_mwh"])


def _grid_tables(optimum: Optimum) -> tuple[pd.DataFrame, pd.DataFrame]:
    case, flow = optimum.formulation.case, optimum.formulation.flow
    grid, flow_mw = case.grid, flow.flows_mw(optimum.solution)
    nodal_eur_mwh, line_eur_mwh = flow.prices_eur_mwh(optimum.solution)
    by_bus = {"price_eur_mwh": nodal_eur_mwh[list(grid.node_of_bus.values())]}
    limit_mw = np.where(flow_mw > 0, grid.highest_mw[:, None], -grid.lowest_mw[:, None])
    by_line = {
        "flow_mw": flow_mw,
        "limit_mw": np.where(np.isfinite(limit_mw), limit_mw, np.nan),
        "price_eur_mwh": line_eur_mwh,
    }
    start, end = np.array(grid.node_names)[grid.line_ends]
    return (
        _long(case, {"bus": list(grid.node_of_bus)}, by_bus),
        _long(
            case, {"line": np.array(grid.line_ids, dtype=str), "from": start, "to": end}, by_line
        ),
    )


def _buildings(optimum: Optimum, playbacks: Sequence[Playback | None]) -> pd.DataFrame:
    formulation, value = optimum.formulation, optimum.solution.value
    case, frames = formulation.case, []
    for district, rows, played in zip(
        case.districts, formulation.districts, playbacks, strict=True
    ):
        supply_c, heat_mw = value(rows.supply_c), value(rows.load_mw)
        arrays = {
            "indoor_c": value(rows.indoor_c),
            "heat_kw": 1000 * heat_mw,
            "supply_c": supply_c,
            "return_c": supply_c - heat_mw / (MW_PER_KG_S_K * district.flow_kg_s[:, None]),
        }
        if played:
            arrays["simulated_indoor_c"] = played.indoor_c
            arrays["simulated_heat_kw"] = 1000 * played.load_mw
            arrays["simulated_supply_c"] = played.supply_c
        labels = {"network": [district.settings.id] * len(district.loads), "load": district.loads}
        frames.append(_long(case, labels, arrays))
    if not frames:
        planned = ["indoor_c", "heat_kw", "supply_c", "return_c"]
        return pd.DataFrame(columns=[case.times.name, "network", "load", *planned])
    return pd.concat(frames, ignore_index=True)


def _solver_figures(optimum: Optimum) -> dict[str, Any]:
    outcome, formulation = optimum.outcome, optimum.formulation
    overlap_mw = formulation.modes().overlap_mw(outcome.relaxed)
    return {
        "status": "optimal" if optimum.proven else "feasible",
        "cost_eur": optimum.solution.cost,
        "bound_eur": min(outcome.bound, optimum.solution.cost),
        "gap": outcome.gap,
        "solve_s": optimum.setup_s + outcome.total_s,
        "relaxed_cost_eur": outcome.relaxed.cost,
        "relaxed_solve_s": optimum.setup_s + outcome.relaxed_s,
        "relaxed_tank_conflicts": int(np.count_nonzero(overlap_mw)),
        "solves": formulation.solves,
        "variables": formulation.program.variable_count,
        "rows": formulation.program.row_count,
    }


def _savings(cost_eur: float, baselines: Baselines) -> dict[str, Any]:
    rigid_eur, buildings_eur = baselines.rigid_eur, baselines.buildings_only_eur
    return {
        "cost_without_storage_eur": rigid_eur,
        "storage_saving_eur": None if rigid_eur is None else rigid_eur - cost_eur,
        "pipe_saving_eur": None if buildings_eur is None else buildings_eur - cost_eur,
    }


def _energy(optimum: Optimum) -> dict[str, Any]:
    formulation, value = optimum.formulation, optimum.solution.value
    case, districts = formulation.case, formulation.districts

    def total_mw(key: str, kind: str | None = None) -> Array:
        groups = [u for u in formulation.units if key in u.outputs and kind in (None, u.kind)]
        return sum((value(u.outputs[key]).sum(axis=0) for u in groups), np.zeros(case.steps))

    fed_mwh = case.step_h * total_mw("heat_mw").sum()
    delivered_mwh = case.step_h * sum(value(rows.load_mw).sum() for rows in districts)
    carried_mw = sum(
        MW_PER_KG_S_K * district.source_flow_kg_s @ value(rows.source_c - rows.return_c)
        for district, rows in zip(case.districts, districts, strict=True)
    )
    served_mw = np.array([case.demand_mw.sum(axis=0), carried_mw + np.zeros(case.steps)])
    missed_mw = np.abs([total_mw("power_mw"), total_mw("heat_mw")] - served_mw).sum()
    indoor_c = [value(rows.indoor_c).ravel() for rows in districts]
    return {
        "heat_fed_mwh": fed_mwh,
        "chp_heat_mwh": case.step_h * total_mw("heat_mw", "chp").sum(),
        "heat_delivered_mwh": delivered_mwh,
        "heat_loss_mwh": fed_mwh - delivered_mwh,
        "wind_curtailed_mwh": case.step_h * total_mw("curtailed_mw").sum(),
        "mean_indoor_c": np.concatenate(indoor_c).mean() if indoor_c else None,
        "energy_balance_error": missed_mw / max(np.abs(served_mw).sum(), 1e-3),
    }


def _playback_figures(optimum: Optimum, playbacks: Sequence[Playback | None]) -> dict[str, Any]:
    case, value = optimum.formulation.case, optimum.solution.value
    pairs = [(r, p) for r, p in zip(optimum.formulation.districts, playbacks, strict=True) if p]

    def errors(key: str) -> Array:
        each = [getattr(played, key) - value(getattr(rows, key)) for rows, played in pairs]
        return np.concatenate(each) if each else np.full(1, np.nan)

    beyond_k = np.concatenate([p.beyond_k for _, p in pairs]) if pairs else np.full(1, np.nan)
    figures = {
        "comfort_violation_k": beyond_k.max(),
        "discomfort_kh": beyond_k.mean() * case.steps * case.step_h,
        "unmet_heat_mwh": np.maximum(-errors("load_mw"), 0).sum() * case.step_h,
        "indoor_error_k": np.abs(errors("indoor_c")).max(),
        "supply_error_k": np.abs(errors("supply_c")).max(),
        "forecast_rmse_k": np.sqrt(np.mean(errors("supply_c") ** 2)),
        "return_error_k": np.abs(errors("return_c")).max(),
        "plant_heat_error_mw": np.abs(errors("source_mw")).max(),
    }
    return {key: float(figure) if pairs else None for key, figure in figures.items()}
