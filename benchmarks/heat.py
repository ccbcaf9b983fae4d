"""The load forecast beside Chronos-2 and the baselines, on the last third of each recording.

    python -m benchmarks.heat DATA [--cache FOLDER]

DATA holds flensburg/ and nis/. Forecasts are issued at midnight, with the recorded weather unless
the column says otherwise. An error is the sum of the absolute errors over the sum of the heat.
Chronos-2 takes about three CPU minutes, so its answers are kept in the cache.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from agm_twin.forecasting.blend import Blend
from agm_twin.forecasting.clock import DAY_S, HOUR_S, Clock
from agm_twin.forecasting.heat.baselines import Ridge, Yesterday
from agm_twin.forecasting.heat.history import HeatHistory
from agm_twin.forecasting.heat.second_opinion import chronos_kw
from agm_twin.forecasting.pretrained import load_chronos
from agm_twin.io.meters.series import read_series

SETS = ("flensburg/series.csv", "nis/series.csv", "nis/hourly-2022.csv")
EVERY_DAYS = {1: 1, 7: 5}  # by horizon in days: how often a forecast is scored
WARMING_DAYS = 14  # of issued forecasts before the first that is scored, for the intervals
# The made-up error of a weather forecast: at first, more with each day, and how long it lasts.
ERROR_K, ERROR_K_PER_DAY, ERROR_LASTS_H = 1.0, 0.4, 12.0


def with_errors(weather, step_s, rng):
    kept = np.exp(-step_s / HOUR_S / ERROR_LASTS_H)
    noise = rng.normal(size=len(weather))
    noise[1:] *= np.sqrt(1 - kept**2)
    days = np.arange(len(weather)) * step_s / DAY_S
    error_k = lfilter([1], [1, -kept], noise) * (ERROR_K + ERROR_K_PER_DAY * days)
    return weather + np.outer(error_k, [1, 0])


def ours(history, days, origins, told):
    """The forecasts after `origins`, and the CPU seconds of a row with its forecast."""
    forecaster, issued, spent_s = history.forecaster(days * DAY_S, None), {}, []
    first = origins[0] - WARMING_DAYS * DAY_S / history.step_s
    for row in range(origins[-1] + 1):
        started = time.process_time()
        forecaster.update(history.heat_kw[row], *history.weather[row])
        if row >= first:
            given = told(history.weather[row + 1 : row + 1 + forecaster.steps])
            forecast = forecaster.forecast(*given.T)
            spent_s.append(time.process_time() - started)
            if row in origins:
                issued[row] = forecast
    return np.array([*issued.values()]), np.mean(spent_s[5:])  # the first rows load the kernels


def baselines(history, steps, origins):
    count, step_s = len(history.nodes), history.step_s
    ridge = Ridge(history.forecaster(step_s, None).calendar, count, step_s, steps)
    yesterday, issued = Yesterday(count, step_s, steps), []
    for row in range(origins[-1] + 1):
        yesterday.learn(row, history.heat_kw[row])
        ridge.learn(row, history.heat_kw[row], history.weather[row])
        if row in origins:
            issued.append([yesterday.predict(row), ridge.predict(row, history.weather[row + 1 :])])
    return dict(zip(("yesterday", "ridge"), np.swapaxes(issued, 0, 1), strict=True))


def chronos(history, steps, origins, file):
    if not file.exists():
        load_chronos()
        calendar, started = history.forecaster(history.step_s, None).calendar, time.process_time()
        issued = [
            chronos_kw(history, calendar, row, history.weather[row + 1 : row + 1 + steps])
            for row in origins
        ]
        np.savez(file, issued=issued, cpu_s=(time.process_time() - started) / len(origins))
    with np.load(file) as kept:
        return kept["issued"], float(kept["cpu_s"])


def blended(history, origins, own, theirs):
    clock = Clock(history.step_s, own.shape[2])
    blend, issued = Blend(clock, len(history.nodes), 1), []
    for row in range(origins[0], origins[-1] + 1):
        clock.go_to(row)
        blend.learn(history.heat_kw[row])
        if row in origins:
            issued.append(blend.mix(own[len(issued)], [theirs[len(issued)]]))
    return np.array(issued)


def scores(name, data, days, cache):
    series = read_series(data / name)
    history, day = HeatHistory.of(series), round(DAY_S / series.step_s)
    steps, rng = days * day, np.random.default_rng(0)
    midnights = np.flatnonzero(series.times == series.times.normalize())
    scored = midnights[(midnights >= 2 * len(series) / 3) & (midnights + steps <= len(series))]
    origins = (scored[:: EVERY_DAYS[days]] - 1).tolist()
    own, row_s = ours(history, days, origins, lambda weather: weather)
    file = cache / f"{name.replace('/', '-')}-{days}d.npz"
    theirs, chronos_s = chronos(history, steps, origins, file)
    issued = {"ours": own, "chronos": theirs, "blend": blended(history, origins, own, theirs)}
    for kind, told in {
        "weather with errors": lambda weather: with_errors(weather, series.step_s, rng),
        "no weather": lambda weather: weather[:0],
    }.items():
        issued[kind] = ours(history, days, origins, told)[0]
    true_kw = np.array([history.heat_kw[row + 1 : row + 1 + steps] for row in origins])
    values_kw = baselines(history, steps, origins) | {k: v[:, 0] for k, v in issued.items()}
    for span in (1,) if days == 1 else (3, 7):
        read = np.isfinite(true_kw) & (np.arange(steps) < span * day)[:, None]
        row = {"set": name, "days": span, "origins": len(origins)}
        for model, forecast_kw in values_kw.items():
            row[model] = 100 * np.abs(forecast_kw - true_kw)[read].sum() / true_kw[read].sum()
        for model, each in issued.items():
            inside = (each[:, 1] <= true_kw) & (true_kw <= each[:, 2])
            row[f"inside: {model}"] = 100 * inside[read].mean()
        yield row | {"ms a row": 1000 * row_s, "chronos ms": 1000 * chronos_s}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--cache", type=Path, default=Path("build/heat"))
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    for days in EVERY_DAYS:
        for name in SETS:
            table = pd.DataFrame(scores(name, arguments.data, days, arguments.cache))
            print(table.round(2).T.to_string(header=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
