"""Our forecasts beside persistence, the paper's AGM, ridge regression and gradient boosting.

    python -m benchmarks.forecasting --data DIR [--town RUN] [--no-plan] [--nis-source L4]

All are strictly online and scored on the same rows: those in which the load and the source draw
water. DIR holds `pongau/` and `nis/`; RUN is a folder written by `agm-twin run town`.
"""

import argparse
import os
import tempfile
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import agm_twin
from agm_twin.forecasting.baselines import PaperModel
from agm_twin.forecasting.panel import Panel
from agm_twin.forecasting.predictor import Predictor
from agm_twin.forecasting.refitting import FitSettings
from agm_twin.forecasting.replaying import stream, stream_with
from agm_twin.io.meters.series import read_series
from agm_twin.io.readings import to_readings
from agm_twin.metering.flows import standing
from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import screen
from benchmarks import forecast_rivals as rivals
from benchmarks.forecast_rivals import DAY

LEADS = {1: "15 min", 4: "1 h", 24: "6 h"}
METHODS = ["persistence", "paper", "ridge", "boosting", "ours"]


@dataclass
class Case:
    name: str
    readings: Readings
    first: int  # the first row scored
    loads: range  # that the rivals are run on


def by_target(forecasts, rows):
    """From a forecast for each row of issue, to {lead: rows forecast by sensors}."""
    picked = np.array([forecast[np.array(list(LEADS)) - 1] for forecast in forecasts])
    blank = np.full((max(LEADS), picked.shape[2]), np.nan)
    return {lead: np.vstack([blank[:lead], picked[:, at]])[:rows] for at, lead in enumerate(LEADS)}


def streamed(readings, known_supply):
    """Ours, its bounds and the paper's model by lead, and the readings as screened online."""
    predictor = Predictor(readings.sources, readings.loads, readings.step_s)
    paper, count = {"paper": PaperModel(predictor.history, FitSettings())}, len(readings.sources)
    panel = Panel(predictor, paper, {})
    issued, supply_c = [], readings.supply_c.copy()
    plan_c = readings.supply_c[:, :count] if known_supply else None
    for row, (forecast, theirs) in enumerate(stream_with(predictor, panel, readings, plan_c)):
        issued.append([*forecast, theirs["paper"].forecast_c])
        health = list(predictor.health().values())[: supply_c.shape[1]]
        supply_c[row, [sensor.flag not in ("ok", "standing") for sensor in health]] = np.nan
    kinds = [by_target(kind, len(readings)) for kind in zip(*issued, strict=True)]
    return *kinds, replace(readings, supply_c=supply_c)


def truth_c(readings):
    count, clean = len(readings.sources), screen(readings)[0]
    still = standing(clean)
    idle = still[:, count:] | still[:, :count].all(axis=1, keepdims=True)
    return clean.supply_c[:, count:], idle


def score(case, known_supply):
    """A row for each sensor and lead, and the coverage on running rows and on all."""
    ours, lower, upper, paper, screened = streamed(case.readings, known_supply)
    read_c, idle = truth_c(case.readings)
    rows = []
    for load in case.loads:
        paper_c = {lead: values[:, load] for lead, values in paper.items()}
        last_c = pd.Series(screened.supply_c[:, len(screened.sources) + load]).ffill()
        for lead in LEADS:
            data = rivals.features(screened, load, lead, paper_c, known_supply)
            forecasts = [
                last_c.shift(lead),
                paper_c[lead],
                rivals.online(rivals.ridge, *data, lead, case.first, DAY),
                rivals.online(rivals.boosting, *data, lead, case.first, 3 * DAY),
                ours[lead][:, load],
            ]
            error_k = (np.array(forecasts) - read_c[:, load])[:, case.first :]
            scored = np.isfinite(error_k).all(axis=0) & ~idle[case.first :, load]
            rmse_k = np.sqrt(np.mean(error_k[:, scored] ** 2, axis=1))
            rows.append([case.name, screened.loads[load], lead, *rmse_k])
    inside = np.array(
        [
            (lower[h][:, : idle.shape[1]] <= read_c) & (read_c <= upper[h][:, : idle.shape[1]])
            for h in LEADS
        ]
    )
    read = np.isfinite(read_c) & (np.arange(len(read_c)) >= case.first)[:, None]
    coverage = inside[:, read & ~idle].mean(), inside[:, read].mean()
    return pd.DataFrame(rows, columns=["data", "sensor", "lead", *METHODS]), coverage


def recovery(readings, known_supply, change):
    """The error one hour ahead for each day around the change, refitted and never refitted."""
    read_c, idle = truth_c(readings)
    plan_c = readings.supply_c[:, : len(readings.sources)] if known_supply else None
    days = {"3 days before": (-3, 0), "day 1": (0, 1), "day 2": (1, 2), "days 3 to 7": (2, 7)}
    print("\n| town, 1 h ahead | " + " | ".join(days) + " |\n" + "|---" * (len(days) + 1) + "|")
    for form, refit_s in product(["flow", "paper"], [86_400, None]):
        name, settings = (
            f"{form}, {'refitted' if refit_s else 'never refitted'}",
            {"form": form, "refit_s": refit_s},
        )
        predictor = Predictor(readings.sources, readings.loads, readings.step_s, **settings)
        forecasts = (forecast.forecast_c for forecast in stream(predictor, readings, plan_c))
        error_k = by_target(forecasts, len(readings))[4][:, : idle.shape[1]] - read_c
        error_k[idle] = np.nan
        spans = (
            error_k[change + start * DAY : change + stop * DAY] for start, stop in days.values()
        )
        print(f"| {name} | " + " | ".join(f"{np.sqrt(np.nanmean(e**2)):.3f}" for e in spans) + " |")


def report(scores):
    shown = scores.assign(sensor=scores["sensor"].where(scores["data"] != "town", "every eighth"))
    squares = shown.assign(**{method: shown[method] ** 2 for method in METHODS})
    pooled = squares.groupby(["data", "sensor", "lead"], sort=False).mean() ** 0.5
    print(f"RMSE in K at {' / '.join(LEADS.values())}\n")
    print("| Sensor | " + " | ".join(METHODS) + " | ours over ridge |\n" + "|---" * 7 + "|")
    for (data, sensor), group in pooled.groupby(["data", "sensor"], sort=False):
        cells = [" / ".join(f"{value:.2f}" for value in group[method]) for method in METHODS]
        print(f"| {data} {sensor} | " + " | ".join(cells) + f" | {ratio(group, 'ridge'):.2f} |")
    real = scores[scores["data"] != "town"].assign(best=lambda t: t[METHODS[:-1]].min(axis=1))
    if len(real):
        print(f"\nOurs over ridge at worst: {(real['ours'] / real['ridge']).max():.3f}.")
        ratios = (f"{ratio(real, rival):.3f} of {rival}" for rival in [*METHODS[:-1], "best"])
        print("\nGeometric mean over the real sensors and leads: " + ", ".join(ratios) + ".")


def ratio(scores, rival):
    return np.exp(np.log(scores["ours"] / scores[rival]).mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=os.environ.get("AGM_TWIN_DATA"))
    parser.add_argument("--town", type=Path, help="results of `run town`; by default it is run")
    parser.add_argument("--no-town", action="store_true")
    parser.add_argument("--no-plan", action="store_true", help="forecast the supply too")
    parser.add_argument("--nis-source", default="L17")
    options = parser.parse_args()
    cases = []
    if options.data:
        pongau = to_readings(read_series(options.data / "pongau" / "series.csv"), "p1")
        nis = to_readings(read_series(options.data / "nis" / "series.csv"), options.nis_source)
        cases += [Case("Pongau", pongau, DAY, range(3)), Case("Niš", nis, 14 * DAY, range(2))]
    if not options.no_town:
        with tempfile.TemporaryDirectory() as folder:
            if not options.town:
                agm_twin.run("town", folder)
            series = read_series(Path(options.town or folder, "measured.parquet"))
        town = to_readings(series, series.nodes("supply_c")[0])
        cases.append(Case("town", town, 2 * DAY, range(0, len(town.loads), 8)))
    if not cases:
        parser.error("give --data, or leave out --no-town")
    results = [score(case, not options.no_plan) for case in cases]
    report(pd.concat([scores for scores, _ in results]))
    print("\n| In the 90 % interval | rows with flow | all rows |\n|---|---|---|")
    for case, (_, (running, every)) in zip(cases, results, strict=True):
        print(f"| {case.name} | {running:.1%} | {every:.1%} |")
    if not options.no_town:
        recovery(town, not options.no_plan, 7 * DAY)


if __name__ == "__main__":
    main()
