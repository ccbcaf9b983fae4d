"""`mpc` beside the optimum of a constant-flow run. Run: python -m benchmarks.control_optimum

The optimum is one linear program over the whole run. It knows the taps derived from the pipes,
each building, every hot-water draw, the weather and the prices. It needs no margins and is spared
the grid's limits and the units' minimum loads, so no controller should reach it. What is not linear
(the COP, the radiators) is linearised anew until the cost settles. As a check on the program, it
first reproduces the heating curve's cost with that run's decisions held fixed.
"""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from agm_twin import Twin
from agm_twin.agm.derive import derive_model
from agm_twin.assets.buildings import THERMOSTAT_RESPONSE_S
from agm_twin.assets.substation import HOT_WATER_RETURN_C, HOT_WATER_SUPPLY_C
from agm_twin.control.design import substations
from agm_twin.control.mpc.controller import NO_MODEL
from agm_twin.optimise.affine import Affine
from agm_twin.optimise.qp import Program
from agm_twin.optimise.storage import add_tank
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.buildings import BuildingsPart

SCENARIO = "seven-node"
SEEDS = (1, 2, 3)
ROUNDS = 4
SHORTFALL_EUR = 1e4
FIGURES = ("mean_indoor_c", "discomfort_kh", "unmet_heat_mwh")


@dataclass
class Truth:
    """The heating curve's run, and what its buildings met. Arrays are nodes by hours."""

    series: pd.DataFrame
    kpis: dict
    envelopes: object  # as they started
    met: dict[str, np.ndarray]

    def of(self, nodes, quantity: str) -> np.ndarray:
        return self.series[[f"{node}.{quantity}" for node in nodes]].to_numpy().T


def record(settings: dict) -> Truth:
    twin = Twin(SCENARIO, settings=settings)
    users = twin._parts[BuildingsPart]._users
    envelopes, rows, met = copy.deepcopy(users._envelopes), [], []
    while not twin.done:
        met.append(users.snapshot()["step"])
        twin.step()
        rows.append(twin.row)
    by_name = {name: np.array([step[name] for step in met]).T for name in met[0]}
    return Truth(pd.DataFrame(rows), twin.kpis(), envelopes, by_name)


class Optimum:
    def __init__(self, settings: dict, truth: Truth) -> None:
        scenario = load_scenario(SCENARIO, settings)
        self.site, self.truth, self.hours = scenario.site, truth, len(truth.series)
        site = self.site
        assert site.row_s == 3600
        self.load_kg_s = truth.of(site.loads, "flow_kg_s").mean(axis=1)
        self.source_kg_s = truth.of(site.sources, "flow_kg_s").mean(axis=1)
        given_kg_s = np.append(np.nan, self.source_kg_s[1:])
        method = scenario.file.network.method
        self.taps = derive_model(scenario.network, self.load_kg_s, given_kg_s, 3600, method=method)
        self.about = {
            "supply_c": truth.of(site.sources, "supply_c"),
            "return_c": truth.of(site.sources, "return_c"),
            "arriving_c": truth.of(site.loads, "supply_c"),
            "space_kw": truth.of(site.loads, "heat_kw") - truth.met["hot_water_kw"],
            **{unit.name: truth.of([unit.name], "heat_kw")[0] / 1000 for unit in scenario.units},
        }

    def cost_eur(self, *, as_recorded_h: int, keep_mean: bool = False) -> float:
        """The least cost, if the first hours go as under the heating curve."""
        about = dict(self.about)
        for _ in range(1 if as_recorded_h == self.hours else ROUNDS):
            self.program, self.unknown = Program(), {}
            self._build(about, keep_mean)
            for name in sorted(self.unknown.keys() - {"arriving_c", "return_c"}):
                departure = (self.unknown[name] - self.about[name])[..., :as_recorded_h]
                self.program.constrain_softly(departure, 0, 0, price=1e3)
            solution = self.program.solve(tolerance=1e-6)
            assert solution.status == "optimal", solution.status
            about = {name: solution.value(value) for name, value in self.unknown.items()}
        series, tariff = self.truth.series, self.site.tariff
        pumping_eur = series.pump_kw @ (series.price_eur_mwh + tariff.grid_fee_eur_mwh) / 1000
        return sum(solution.value(cost).sum() for cost in self.costs) + pumping_eur

    def _build(self, about: dict, keep_mean: bool) -> None:
        site, program, taps, self.costs = self.site, self.program, self.taps.linear(), []
        limits = np.array([[p.min_supply_c, p.max_supply_c, p.ramp_k_per_h] for p in site.plants])
        lowest_c, highest_c, ramp_k = limits.T[:, :, None]
        supply_c = program.variables(about["supply_c"].shape, lowest_c, highest_c)
        program.constrain(supply_c[:, 1:] - supply_c[:, :-1], -ramp_k, ramp_k)
        space_kw = self._buildings(keep_mean)
        load_kw = space_kw + self.truth.met["hot_water_kw"]

        arriving_c = self._through(taps.supply, taps.supply_ambient, supply_c)
        needed = substations(site).needed_supply_c
        kj_kg_k, flow_kg_s = site.heat_capacity_kj_kg_k, self.load_kg_s[:, None]
        drop_k = about["arriving_c"] - HOT_WATER_RETURN_C
        left_kg_s = (flow_kg_s - self.truth.met["hot_water_kw"] / (kj_kg_k * drop_k)).T
        at_kw = np.maximum(about["space_kw"], 1)
        at_c, above_c = (needed(kw.T, left_kg_s).T for kw in (at_kw, at_kw + 1))
        needed_c = (space_kw - at_kw) * (above_c - at_c) + at_c
        for spare_k in (arriving_c - needed_c, arriving_c - HOT_WATER_SUPPLY_C):
            program.constrain_softly(spare_k, lower=0, price=SHORTFALL_EUR)
        cooled_c = arriving_c - load_kw / (kj_kg_k * flow_kg_s)
        return_c = self._through(taps.back, taps.back_ambient, cooled_c)
        heat_mw = (supply_c - return_c) * (kj_kg_k * self.source_kg_s[:, None] / 1000)
        self._value_pipes(taps.supply, supply_c, self.load_kg_s)
        self._value_pipes(taps.back, cooled_c, self.source_kg_s)
        self.unknown.update(
            supply_c=supply_c, arriving_c=arriving_c, return_c=return_c, space_kw=space_kw
        )
        for index, plant in enumerate(site.plants):
            self._plant(index, plant, heat_mw[index], about)
        for cost in self.costs:
            program.add_cost(cost)

    def _through(self, taps: np.ndarray, ambient: np.ndarray, inputs_c: Affine) -> Affine:
        """Before the start, the inputs were as in the first hour."""
        hours = np.arange(self.hours)
        lags = [
            sparse.csr_array(
                (np.ones(self.hours), (hours, np.maximum(hours - lag, 0))), [self.hours] * 2
            )
            for lag in range(taps.shape[2])
        ]
        matrix = sum(sparse.kron(taps[:, :, lag], shift) for lag, shift in enumerate(lags))
        ambient_c = np.outer(ambient, self.truth.series.ambient_c)
        return inputs_c.mapped(matrix, ambient_c.shape) + ambient_c

    def _value_pipes(self, taps: np.ndarray, inputs_c: Affine, output_kg_s: np.ndarray) -> None:
        """The heat that is on its way at the end, less that at the start."""
        to_come = taps[:, :, ::-1].cumsum(axis=2)[:, :, ::-1][:, :, 1:]
        mwh_per_k = np.tensordot(output_kg_s, to_come, 1) * self.site.heat_capacity_kj_kg_k / 1000
        last_c = inputs_c[:, ::-1][:, : mwh_per_k.shape[1]]
        self._value((last_c - inputs_c[:, :1]) * mwh_per_k)

    def _value(self, stored_mwh: Affine) -> None:
        self.costs.append(stored_mwh * -self.site.tariff.heat_value_eur_mwh)

    def _buildings(self, keep_mean: bool) -> Affine:
        program, met, envelopes = self.program, self.truth.met, self.truth.envelopes
        loads, site = len(self.site.loads), self.site
        space_kw = program.variables((loads, self.hours), 0) * 1000
        end_c = [program.variables((loads, self.hours)) for _ in range(2)]  # air and structure
        start_c = [
            Affine.join([first_c[:, None], own_c[:, :-1]], axis=1)
            for first_c, own_c in zip(envelopes.temperature_c, end_c, strict=True)
        ]
        causes = [*start_c, space_kw + met["gains_kw"], Affine.of(met["outdoor_c"])]
        effects = [_one_step(envelopes, *unit) for unit in np.eye(4)]
        air_c, structure_c, mean_c = (
            sum(cause * effect[i][:, None] for cause, effect in zip(causes, effects, strict=True))
            for i in range(3)
        )
        program.constrain(air_c - end_c[0], 0, 0)
        program.constrain(structure_c - end_c[1], 0, 0)
        comfort_max_c = site.buildings.comfort_max_c
        program.constrain_softly(mean_c, met["lowest_c"], comfort_max_c, price=SHORTFALL_EUR)
        remaining = np.exp(-3600 / THERMOSTAT_RESPONSE_S)
        offset_k = (end_c[0] - start_c[0] * remaining) / (1 - remaining) - met["setpoint_c"]
        # Sunshine may warm a room beyond what its thermostat allows, so that limit gives way.
        program.constrain(offset_k, lower=-site.max_offset_k)
        program.constrain_softly(offset_k, upper=site.max_offset_k, price=SHORTFALL_EUR)
        if keep_mean:
            weights = np.repeat(site.design_kw / site.design_kw.sum() / self.hours, self.hours)
            program.constrain(mean_c.mapped(weights[None], (1,)), self.truth.kpis["mean_indoor_c"])
        for i, own_c in enumerate(end_c):
            capacity_mwh_k = envelopes._capacity_kwh_per_k[i] / 1000
            self._value((own_c[:, -1] - envelopes.temperature_c[i]) * capacity_mwh_k)
        return space_kw

    def _plant(self, index: int, plant, heat_mw: Affine, about: dict) -> None:
        program, series, tariff = self.program, self.truth.series, self.site.tariff
        supply_c, return_c = about["supply_c"][index], about["return_c"][index]

        def eur_mwh(unit, out_c, back_c) -> np.ndarray:
            states = zip(out_c, back_c, series.outdoor_c, series.price_eur_mwh, strict=True)
            return np.array(
                [unit.cost_eur_mwh(*unit.per_heat(*s[:3]), s[3], tariff) for s in states]
            )

        for unit in plant.producers:
            made_mw = self.unknown[unit.name] = program.variables(
                self.hours, 0, unit.heat_kw / 1000
            )
            heat_mw -= made_mw
            cost = eur_mwh(unit, supply_c, return_c)
            self.costs.append(made_mw * cost)
            for name, warmer in (
                ("supply_c", eur_mwh(unit, supply_c + 1, return_c)),
                ("return_c", eur_mwh(unit, supply_c, return_c + 1)),
            ):
                rise_k = self.unknown[name][index] - about[name][index]
                self.costs.append(rise_k * ((warmer - cost) * about[unit.name]))
        if tank := plant.tank:
            first_mwh = tank.capacity_kwh * tank.initial_share / 1000
            rows = add_tank(program, tank, self.hours, 1.0, first_mwh)
            heat_mw += rows.charge_mw - rows.discharge_mw
            self._value(rows.stored_mwh[-1:] - first_mwh)
        program.constrain_softly(heat_mw, 0, 0, price=SHORTFALL_EUR)


def _one_step(envelopes, air_c, structure_c, heat_kw, outdoor_c) -> list[np.ndarray]:
    """The air and the structure after an hour, and the air's mean in it."""
    trial, ones = copy.deepcopy(envelopes), np.ones_like(envelopes.air_c)
    trial.temperature_c = np.outer([air_c, structure_c], ones)
    mean_c, _ = trial.step(heat_kw * ones, outdoor_c)
    return [*trial.temperature_c, mean_c]


def main() -> None:
    rows = []
    for seed in SEEDS:
        settings = {"seed": seed}
        truth = record(settings)
        optimum, curve_eur = Optimum(settings, truth), truth.kpis["cost_eur"]
        check = optimum.cost_eur(as_recorded_h=optimum.hours) / curve_eur
        for keep_mean in (False, True):
            own = {**settings, "controller.options.keep_mean": keep_mean}
            twin = Twin(SCENARIO, controller="mpc", settings=own)
            while not twin.done:
                twin.step()
            kpis = twin.kpis()
            learning_h = round(kpis["controller_notes_h"][NO_MODEL])
            saved_eur = curve_eur - kpis["cost_eur"]
            best_eur, later_eur = (
                curve_eur - optimum.cost_eur(as_recorded_h=hours, keep_mean=keep_mean)
                for hours in (1, learning_h)
            )
            rows.append(
                {
                    "seed": seed,
                    "keep_mean": keep_mean,
                    "curve, program / run": check,
                    "optimum saves (%)": 100 * best_eur / curve_eur,
                    "mpc saves (%)": 100 * saved_eur / curve_eur,
                    "share (%)": 100 * saved_eur / best_eur,
                    "learning (h)": learning_h,
                    "share after it (%)": 100 * saved_eur / later_eur,
                    **{key: kpis[key] for key in FIGURES},
                }
            )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
