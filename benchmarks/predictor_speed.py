"""CPU time of the online predictor a row, beside a step of an empty mosaik world.

    python -m benchmarks.predictor_speed RUN

RUN is a folder written by `agm-twin run town`. Its substations are repeated to each size. The
second week is timed, with a plan, a forecast of 24 steps after each row, and daily refits.
"""

import argparse
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

import mosaik
import mosaik_api_v3
import numpy as np
from loguru import logger

from agm_twin.core.quantities import METERED
from agm_twin.forecasting.predictor import Predictor
from agm_twin.forecasting.replaying import stream
from agm_twin.io.meters.series import read_series
from agm_twin.io.readings import to_readings

SIMULATORS, STEPS = 9, 700


class Empty(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["given", "made"]}
        super().__init__({"type": "time-based", "models": {"Empty": model}})

    def create(self, num, model):
        return [{"eid": "only", "type": model}]

    def step(self, time, inputs, max_advance):
        return time + 1

    def get_data(self, outputs):
        return {"only": {"made": 0.0}}


def empty_step_s():
    with mosaik.World({"Empty": {"python": f"{__name__}:Empty"}}, skip_greetings=True) as world:
        logger.remove()
        entities = [world.start("Empty").Empty() for _ in range(SIMULATORS)]
        for at in range(1, SIMULATORS):
            world.connect(entities[at - 1], entities[at], ("made", "given"))
        started = time.process_time()
        world.run(STEPS, print_progress=False)
        return (time.process_time() - started) / STEPS


def row_s(town, loads):
    nodes = np.r_[0, 1 + np.arange(loads) % len(town.loads)]
    columns = {quantity: getattr(town, quantity)[:, nodes] for quantity in METERED}
    readings = replace(town, loads=tuple(map(str, range(loads))), **columns)
    predictor = Predictor(readings.sources, readings.loads, readings.step_s)
    forecasts = stream(predictor, readings, readings.supply_c[:, :1])
    for _ in islice(forecasts, len(readings) // 2):
        pass
    started = time.process_time()
    rows = sum(1 for _ in forecasts)
    return (time.process_time() - started) / rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    series = read_series(parser.parse_args().run / "measured.parquet")
    town = to_readings(series, series.nodes("supply_c")[0])
    print("| Loads | ms a row | Over an empty world's step |\n|---|---|---|")
    for loads in (4, 112, 1120):
        ours_s, empty_s = row_s(town, loads), empty_step_s()
        print(f"| {loads:,} | {1000 * ours_s:.1f} | {ours_s / empty_s:.1f} |")


if __name__ == "__main__":
    main()
