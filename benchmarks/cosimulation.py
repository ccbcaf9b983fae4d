"""A year of `city` against a mosaik world of empty simulators with the full wiring.

    python -m benchmarks.cosimulation [--days 365] [--scenario city] [--keep DIR]

Both are timed in CPU seconds, after a short run that compiles the kernels. The run's time covers
all of `agm-twin run`: reading the scenario, daily refits, checkpoints, tables and the report. The
empty world covers the same days in slices spread over the run, so both meet the same machine.
It has a connection for each attribute, as a user's own world has, while `run` joins its simulators
in a ring.
"""

import argparse
import math
import resource
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import mosaik_api_v3
from mosaik.starters import PythonStarter

from agm_twin import run
from agm_twin.cosim.adapter import ROOT, describe
from agm_twin.cosim.world import run_coroutine, run_world
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.recorder import RecorderPart
from agm_twin.twin.wiring import ORDER

MOST_SLICES = 24


class Empty(mosaik_api_v3.Simulator):
    """Takes every step, ignores its inputs and answers 0 for every output."""

    def __init__(self, kind, step_s):
        super().__init__(describe(kind))
        self.step_s = step_s

    def init(self, sid, time_resolution=1.0, **_):
        return self.meta

    def create(self, num, model):
        return [{"eid": ROOT, "type": model}]

    def step(self, time, inputs, max_advance):
        return time + self.step_s

    def get_data(self, outputs):
        return {ROOT: dict.fromkeys(outputs[ROOT], 0)}


def empty_world_s(scenario):
    if {scenario.row_s, scenario.controller_step_s} != {scenario.network_step_s}:
        sys.exit("the empty world has one step for all simulators, and so must the scenario")
    starts = {
        kind.name: (PythonStarter(partial(Empty, kind, scenario.row_s)), {}) for kind in ORDER
    }
    began = time.process_time()
    run_coroutine(run_world(scenario, starts, RecorderPart(scenario)))
    return time.process_time() - began


def megabytes(files):
    return sum(file.stat().st_size for file in files) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=float, default=365)
    parser.add_argument("--scenario", default="city")
    parser.add_argument("--keep", type=Path, help="a folder to copy the results to")
    arguments = parser.parse_args()
    scenario = load_scenario(arguments.scenario, {"days": arguments.days})
    rows = scenario.end_s // scenario.row_s
    slices = min(MOST_SLICES, math.ceil(arguments.days / 7))
    a_slice = load_scenario(arguments.scenario, {"days": arguments.days / slices})
    slice_rows = {round((n + 0.5) * rows / slices) for n in range(slices)}

    run(arguments.scenario, days=2)
    with tempfile.TemporaryDirectory() as scratch:
        folder, slices_s, halfway_mb = Path(scratch), [], []

        def progress(done, total):
            if done in slice_rows:
                slices_s.append(empty_world_s(a_slice))
            if done == total // 2:
                halfway_mb.append(megabytes(folder.rglob("*.npz")))

        began = time.process_time()
        kpis = run(arguments.scenario, folder, days=arguments.days, progress=progress).kpis
        empty_s = sum(slices_s)
        run_s = time.process_time() - began - empty_s
        results_mb, report_mb = megabytes(folder.iterdir()), megabytes([folder / "report.html"])
        if arguments.keep:
            shutil.copytree(folder, arguments.keep, dirs_exist_ok=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)

    print(f"{scenario.name}, {arguments.days:g} days, {rows:,} rows, {kpis['refits']} refits")
    print(f"run          {run_s:6.1f} s  {1000 * run_s / rows:.2f} ms a row")
    print(f"empty world  {empty_s:6.1f} s  {1000 * empty_s / rows:.2f} ms a row")
    print(f"ratio        {run_s / empty_s:6.2f}")
    print(f"peak memory  {peak_mb:6.0f} MB")
    print(f"on disk      {halfway_mb[0]:6.0f} MB halfway, {results_mb:.0f} MB at the end")
    print(f"report       {report_mb:6.1f} MB")
    print(f"energy balance error {kpis['energy_balance_error']:.0e}")
    print(f"unmet heat {kpis['unmet_heat_mwh']:.1f} of {kpis['heat_delivered_mwh']:,.0f} MWh")


if __name__ == "__main__":
    main()
