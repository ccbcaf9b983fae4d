"""The adviser in closed loop. Run: python -m benchmarks.advice [--days N] [SCENARIO ...] [--speed]

For each scenario it makes these runs, and scores all on true values after two days of warm-up:

- the controller `advice`, and the same with 10 % outliers and every sensor dead for six hours;
- hindsight: a plan that is corrected by the true temperatures of the run before, until the coldest
  substation is at its minimum. It is the best plan found, and no bound;
- the best curve: of all curves of two straight parts, the one with the coolest mean that lies above
  the hindsight plan as often as the advice does. It is then shifted until it is as safe;
- a recording under that curve plus 3 K, over which `replay` estimates the saving.
"""

import argparse
import time
import tomllib
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import agm_twin
from agm_twin.agm.flow_form import FlowModel
from agm_twin.control.advice.adviser import advice_from, delays_s
from agm_twin.control.advice.controller import FollowAdvice
from agm_twin.control.advice.limits import PlantLimits
from agm_twin.control.design import supply_range_c
from agm_twin.core.quantities import METERED
from agm_twin.metering.flows import STANDING_SHARE, running_level

WARM_UP_S = 2 * 86_400
OUTAGE = {"at": "4d 4h", "lasts": "6h", "kind": "sensor", "sensor": "*", "fault": "dead"}
SCENARIOS = Path(__file__).parents[1] / "scenarios"
# The twin's own predictor is not needed.
PLAIN = {"predictor.frozen": False, "predictor.refit": "never", "predictor.horizon": "15min"}
CORRECTIONS, OPERATORS_MARGIN_K = 2, 3.0


@dataclass
class Run:
    site: agm_twin.Site
    true: dict[str, np.ndarray]  # by row
    meters: pd.DataFrame

    @property
    def scored(self) -> slice:
        return np.s_[round(WARM_UP_S / self.site.row_s) :]

    def spare_k(self, minimum_c: float) -> np.ndarray:
        """Rows by loads, NaN where a load does not draw."""
        flow_kg_s = self.true["load_kg_s"]
        draws = flow_kg_s > STANDING_SHARE * running_level(flow_kg_s)
        return np.where(draws, self.true["load_c"] - minimum_c, np.nan)

    def figures(self, minimum_c: float) -> dict[str, float]:
        spare_k, true = self.spare_k(minimum_c)[self.scored], self.true
        met, drawn = (spare_k >= 0).sum(axis=0), np.isfinite(spare_k).sum(axis=0)
        per_mwh = self.site.row_s / 3.6e6
        return {
            "supply_c": true["source_c"][self.scored].mean(),
            "safe_%": 100 * met.sum() / drawn.sum(),
            "worst_load_%": 100 * (met / np.maximum(drawn, 1))[drawn > 0].min(),
            "loss_mwh": true["loss_kw"][self.scored].sum() * per_mwh,
            "flow_kg_s": true["load_kg_s"][self.scored].sum(axis=1).mean(),
            "unmet_mwh": true["unmet_kw"][self.scored].sum() * per_mwh,
        }


def run(scenario: str, settings: dict, controller=None, plan_c=None) -> Run:
    twin = agm_twin.Twin(scenario, controller=controller, settings=PLAIN | settings)
    now, rows, readings = twin.now, [], []
    site, start = now.site, now.time
    nodes = (*site.sources, *site.loads)
    columns = {
        "source_c": [f"{node}.supply_c" for node in site.sources],
        "source_kg_s": [f"{node}.flow_kg_s" for node in site.sources],
        "load_c": [f"{node}.supply_c" for node in site.loads],
        "load_kg_s": [f"{node}.flow_kg_s" for node in site.loads],
        "unmet_kw": [f"{node}.unmet_kw" for node in site.loads],
        **{name: [name] for name in ("loss_kw", "outdoor_c", "ambient_c")},
    }
    while not twin.done:
        now = twin.step(None if plan_c is None else agm_twin.Action(plan_c[len(rows)]))
        row = twin.row
        rows.append([np.array([row[name] for name in names]) for names in columns.values()])
        readings.append(np.concatenate([getattr(now, name) for name in METERED]))
    true = {key: np.array([row[at] for row in rows]) for at, key in enumerate(columns)}
    meters = pd.DataFrame(readings, columns=[f"{n}.{name}" for name in METERED for n in nodes])
    times = pd.date_range(start, periods=len(rows), freq=pd.Timedelta(seconds=site.row_s))
    weather = {name: true[name][:, 0] for name in ("ambient_c", "outdoor_c")}
    return Run(site, true, meters.assign(time=times, **weather))


def corrected(last: Run, model, minimum_c: float) -> np.ndarray:
    """Each row's supply, less what the coldest load had to spare of its water.

    Only the delays come from the model, for the true flows of each row.
    """
    site, true, spare_k = last.site, last.true, last.spare_k(minimum_c)
    rows, step_s = len(spare_k), site.row_s
    flow_kg_s = np.hstack([true["source_kg_s"], true["load_kg_s"]])
    smooth_kg_s = pd.DataFrame(flow_kg_s).rolling(8, min_periods=1).mean().to_numpy()
    delay = np.array([delays_s(model, each[None]) for each in smooth_kg_s]) / step_s
    origin = np.clip(np.arange(rows)[:, None] - delay.round(), 0, rows - 1).astype(int)
    least_k = np.full(rows, np.nan)
    np.fmin.at(least_k, origin.ravel(), spare_k.ravel())
    least_k = pd.Series(least_k).rolling(3, center=True, min_periods=1).min().ffill().bfill()
    plan_c = pd.DataFrame(true["source_c"] - least_k.to_numpy()[:, None])
    plan_c = plan_c.rolling(3, center=True, min_periods=1).mean().to_numpy()
    return np.clip(plan_c, *supply_range_c(site))


def best_curve(outdoor_c: np.ndarray, needed_c: np.ndarray, scored: slice) -> np.ndarray:
    """By row. The curve may rise or fall on either side of its knee."""
    best_c = np.full(len(needed_c), np.inf)
    slopes = np.arange(-1, 1.01, 0.1)
    for knee_c, cold, warm in product(np.quantile(outdoor_c, [0.25, 0.5, 0.75]), slopes, slopes):
        curve_c = np.where(outdoor_c < knee_c, cold, warm) * (outdoor_c - knee_c)
        curve_c += np.quantile((needed_c - curve_c)[scored], 0.99)
        best_c = min(best_c, curve_c, key=lambda each_c: each_c[scored].mean())
    return best_c


def closed_loop(scenario: str, settings: dict, minimum_c: float) -> None:
    runs = {"advice": run(scenario, settings, FollowAdvice(min_supply_c=minimum_c))}
    advice, site = runs["advice"], runs["advice"].site
    file = tomllib.loads((SCENARIOS / scenario / "scenario.toml").read_text("utf-8"))
    faults = {"sensors.outliers": 0.1, "events": [*file.get("events", []), OUTAGE]}
    runs["bad sensors"] = run(scenario, settings | faults, FollowAdvice(min_supply_c=minimum_c))
    week = advice.meters[-round(7 * 86_400 / site.row_s) :]
    model, last = agm_twin.fit(week, list(site.sources)), advice
    for _ in range(CORRECTIONS):
        last = run(scenario, settings, plan_c=corrected(last, model, minimum_c))
    runs["hindsight"] = last
    needed_c = corrected(last, model, minimum_c).max(axis=1)
    curve_c = best_curve(last.true["outdoor_c"][:, 0], needed_c, last.scored)
    tried = run(scenario, settings, plan_c=curve_c)
    # As safe: its worst load is short as often as the advice's, and a row in a thousand at least.
    misses = max(1 - advice.figures(minimum_c)["worst_load_%"] / 100, 1e-3)
    curve_c -= np.nanquantile(tried.spare_k(minimum_c)[tried.scored], misses, axis=0).min()
    runs["best curve"] = run(scenario, settings, plan_c=curve_c)
    recording = runs["recording"] = run(scenario, settings, plan_c=curve_c + OPERATORS_MARGIN_K)
    table = pd.DataFrame({name: each.figures(minimum_c) for name, each in runs.items()}).T
    print(table.round(2).to_string(), flush=True)

    lowest_c, highest_c = (dict(zip(site.sources, c, strict=True)) for c in supply_range_c(site))
    limits = {"plant_min_c": lowest_c, "plant_max_c": highest_c}
    meters, sources = recording.meters[recording.scored], list(site.sources)
    kpis = agm_twin.replay(meters, sources, min_supply_c=minimum_c, advice=limits).kpis
    before, after = table.loc["recording"], table.loc["advice"]
    found = {
        "supply{}_k": before["supply_c"] - after["supply_c"],
        "loss{}_mwh": before["loss_mwh"] - after["loss_mwh"],
        "extra_flow{}": after["flow_kg_s"] / before["flow_kg_s"] - 1,
    }
    for key, value in found.items():
        likely, low, high = (kpis[f"saving_{key.format(end)}"] for end in ("", "_low", "_high"))
        print(f"{key.format('')}: {value:.3f}; replay {likely:.3f} ({low:.3f} to {high:.3f})")


def speed(loads: int = 1000, step_s: int = 300, rows: int = 6) -> None:
    """An advice for a day ahead from a cold start, with a limit on the flow."""
    random, names = np.random.default_rng(0), tuple(f"s{n}" for n in range(loads))
    flow_kg_s = np.r_[0.5 * loads, np.full(loads, 0.5)]
    far = random.uniform(0.1, 1, (loads, 1))
    flow = FlowModel(
        *(("plant",), names, step_s, flow_kg_s, np.array([True]), np.ones((loads, 1))),
        *(far * flow_kg_s[0] * 4 * 3600, far * flow_kg_s[0] * 200, 0 * far, 0 * far),
        *(np.full(loads, value) for value in (200.0, 20.0, 300.0, 0.0, 1000.0)),
        np.zeros(1),
    )
    model = agm_twin.AggregateModel(("plant",), names, step_s, flow=flow)
    predictor = agm_twin.Predictor(
        ["plant"], names, step_s, horizon_s=86_400, model=model, refit_s=None
    )
    for row in range(rows):
        supply_c = np.r_[85, 84 - 3.5 * far[:, 0]] + random.normal(0, 0.15, loads + 1)
        predictor.update(supply_c, 8.0, flow_kg_s=flow_kg_s * (1 + 0.2 * np.sin(row / 10)))
        predictor.forecast()
    plant = PlantLimits(np.array([60.0]), np.array([100.0]), np.array([12.0]), 2 * flow_kg_s[0])
    began_s = time.process_time()
    advice = advice_from(predictor.outlook(), random.uniform(60, 70, loads), plant, 0.99)
    taken_s = time.process_time() - began_s
    assert advice is not None
    print(f"{loads:,} loads: {taken_s:.2f} s of CPU, {taken_s / step_s:.2%} of a step")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", default=["town", "ring", "city"])
    parser.add_argument("--start", default="2025-10-01", help="the first day")
    parser.add_argument("--days", type=float, default=212, help="by default, October to April")
    parser.add_argument("--min-supply-c", type=float, default=70.0)
    parser.add_argument("--speed", action="store_true", help="time 1,000 substations instead")
    options = parser.parse_args()
    if options.speed:
        speed()
    for name in () if options.speed else options.scenarios:
        print(f"\n{name}, {options.days:g} days from {options.start}", flush=True)
        period = {"start": f"{options.start}T00:00:00", "days": options.days}
        closed_loop(name, period, options.min_supply_c)
