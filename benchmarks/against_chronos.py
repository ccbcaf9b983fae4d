"""Our temperature forecasts beside those of Chronos-2, on the same rows.

    python -m benchmarks.against_chronos --data DIR [--cache DIR] [--tuning]

The last third of each recording is scored, in the rows in which the load and the source draw
water. Both models get the source's recorded supply as its plan. Chronos-2 gets, for each data set,
the set-up that did best before that third. `--tuning` scores those earlier rows instead. It needs
the extra `chronos`, and about seven CPU minutes unless its answers are in the cache.
"""

import argparse
import hashlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from agm_twin.forecasting.predictor import Predictor
from agm_twin.forecasting.pretrained import ask_chronos
from agm_twin.forecasting.replaying import stream
from agm_twin.forecasting.scoring import interval_score
from agm_twin.forecasting.second_opinion import CONTEXT_ROWS, SetUp
from agm_twin.io.meters.series import read_series
from agm_twin.io.readings import to_readings
from agm_twin.metering.flows import standing
from agm_twin.metering.screen import implausible

SET_UPS = {
    "level": SetUp(drop=False, masked=False),
    "level, standstill masked": SetUp(drop=False, masked=True),
    "drop": SetUp(drop=True, masked=False),
    "drop, standstill masked": SetUp(drop=True, masked=True),
}
BANDS = [(1, 1), (2, 6), (7, 24), (25, 96)]  # of leads: thinned origins leave few rows for each


class DataSet(NamedTuple):
    files: str
    source: str
    steps: int
    # The rows between two origins, before the last third and in it.
    tuning_every: int
    every: int


DATA_SETS = {
    "Pongau": DataSet("pongau/series.csv", "p1", 24, 7, 2),
    "Niš, 15 min": DataSet("nis/series.csv", "L17", 24, 59, 13),
    "Niš, hourly": DataSet("nis/hourly-2022.csv", "L17", 24, 19, 5),
    "RSE": DataSet("rse/*.csv", "plant", 96, 601, 151),
}


class Recording:
    def __init__(self, path, data_set):
        self.name, self.data_set, self.steps = path.stem, data_set, data_set.steps
        self.readings = readings = to_readings(read_series(path), data_set.source)
        self.supply_c = np.where(implausible(readings.supply_c), np.nan, readings.supply_c)
        self.standing = standing(readings)
        idle = self.standing[:, 1:] | self.standing[:, :1] | np.isnan(self.supply_c[:, :1])
        self.truth_c = np.where(idle, np.nan, self.supply_c[:, 1:])
        self.cut = 2 * len(readings) // 3

    def origins(self, tuning):
        """The rows after which a forecast is scored. No tuning forecast reaches the last third."""
        if tuning:
            return np.arange(self.cut // 3, self.cut - self.steps, self.data_set.tuning_every)
        return np.arange(self.cut, len(self.readings) - self.steps, self.data_set.every)

    def ahead(self, values, origins):
        return values[origins[:, None] + np.arange(1, self.steps + 1)]

    def ours(self, origins):
        """[origin, (forecast, lower, upper), lead, load], as are the other models' forecasts."""
        readings, wanted = self.readings[: origins[-1] + 1], set(origins.tolist())
        names = readings.sources, readings.loads, readings.step_s
        predictor = Predictor(*names, horizon_s=self.steps * readings.step_s)
        issued = enumerate(stream(predictor, readings, self.supply_c[:, :1]))
        return np.array([forecast for row, forecast in issued if row in wanted])[..., :-1]

    def chronos(self, origins, set_up, cache):
        answers = []
        for row in origins:
            past = slice(max(row + 1 - CONTEXT_ROWS, 0), row + 1)
            source_c = self.supply_c[past.start : past.stop + self.steps, :1]
            asked = self.supply_c[past, 1:], self.standing[past, 1:], source_c
            question, base_c = set_up.question(*asked)
            digest = hashlib.sha256(b"".join(part.tobytes() for part in question)).hexdigest()
            if not (file := cache / f"{digest[:24]}.npy").exists():
                np.save(file, ask_chronos([question])[0])
            answers.append(np.load(file) + base_c)
        return np.array(answers)

    def scores(self, origins, forecasts):
        """A row for each load and band of leads."""
        truth_c, rows = self.ahead(self.truth_c, origins), []
        forecast_c, lower_c, upper_c = forecasts.swapaxes(0, 1)
        score_k = interval_score(lower_c, upper_c, truth_c)
        held = (lower_c <= truth_c) & (truth_c <= upper_c)
        for load, name in enumerate(self.readings.loads):
            for first, last in BANDS:
                at = np.s_[:, first - 1 : last, load]
                if (scored := np.isfinite(truth_c[at])).any():
                    rmse_k = np.sqrt(np.mean((forecast_c - truth_c)[at][scored] ** 2))
                    inside = held[at].sum()
                    cell = rmse_k, score_k[at][scored].mean(), inside, scored.sum()
                    rows.append([self.name, name, first, *cell])
        columns = ["file", "load", "lead", "rmse_k", "score_k", "inside", "rows"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:3])


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def best_set_up(recordings, cache):
    def badness(set_up):
        tables = [
            each.scores(each.origins(True), each.chronos(each.origins(True), set_up, cache))
            for each in recordings
        ]
        return geometric_mean(pd.concat(tables)[["rmse_k", "score_k"]].to_numpy())

    return min(SET_UPS, key=lambda name: badness(SET_UPS[name]))


def compared(recordings, tuning, cache):
    """One row of the table."""
    set_up, ours, theirs = best_set_up(recordings, cache), [], []
    for each in recordings:
        origins = each.origins(tuning)
        ours.append(each.scores(origins, each.ours(origins)))
        theirs.append(each.scores(origins, each.chronos(origins, SET_UPS[set_up], cache)))
    ours, theirs = pd.concat(ours), pd.concat(theirs)
    return {
        "Chronos-2's set-up": set_up,
        "Forecasts": sum(len(each.origins(tuning)) for each in recordings),
        "RMSE": geometric_mean(ours["rmse_k"] / theirs["rmse_k"]),
        "Interval score": geometric_mean(ours["score_k"] / theirs["score_k"]),
        "In our interval": ours["inside"].sum() / ours["rows"].sum(),
        "In its interval": theirs["inside"].sum() / theirs["rows"].sum(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    data = os.environ.get("AGM_TWIN_DATA")
    parser.add_argument("--data", type=Path, default=data, required=not data)
    parser.add_argument("--cache", type=Path, default=Path(".cache/chronos"))
    parser.add_argument("--tuning", action="store_true")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    rows = {}
    for name, data_set in DATA_SETS.items():
        files = sorted(options.data.glob(data_set.files))
        recordings = [Recording(path, data_set) for path in files]
        rows[name] = compared(recordings, options.tuning, options.cache)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print("Ours over Chronos-2\n" + table.round(3).to_string())
    for column in table.filter(regex="RMSE|score"):
        print(f"{column}, geometric mean: {geometric_mean(table[column]):.3f}")


if __name__ == "__main__":
    main()
