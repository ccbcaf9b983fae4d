"""This checkout's numbers and CPU time beside those of the release.

    python -m benchmarks.against_release [--release PYTHON] [--data DIR] [CASE ...]

DIR holds `pongau/` and `nis/`. Both sides run the release's own edition of each scenario. A
difference is the largest in any column, as a share of that column's largest value.
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.installed import add_release_option, measure, release_python

SOURCES = {"pongau": "p1", "nis": "L17"}
CASES = ("town", "ring", "six-bus", *SOURCES)


def compute(command, path, tables, rows=None, **options):
    """The numbers that a command gives, by table and column."""
    import pandas as pd

    import agm_twin

    result = getattr(agm_twin, command)(pd.read_csv(path, nrows=rows) if rows else path, **options)
    frames = {name: getattr(result, name) for name in tables}
    frames["kpis"] = pd.json_normalize(result.kpis)
    return {
        f"{name}: {column}": values.to_numpy(float)
        for name, frame in frames.items()
        for column, values in frame.select_dtypes("number").items()
        if not column.endswith(("time_s", "solve_s"))
    }


def calls(case, python, folder, data):
    """The arguments of `compute`, and those of a short call of the same kind."""
    if case in SOURCES:
        path, tables = str((data / case / "series.csv").resolve()), ["forecasts", "scores"]
        call = {"command": "replay", "path": path, "tables": tables, "source": SOURCES[case]}
        return call, call | {"rows": 300}
    copy = [python, "-I", "-m", "agm_twin", "init", case, folder / case]
    subprocess.run(copy, check=True, stdout=subprocess.DEVNULL)
    call = {"path": str(folder / case)}
    if case == "six-bus":
        call |= {"command": "dispatch", "tables": ["schedule", "prices", "buildings"]}
        return call, call
    call |= {"command": "run", "tables": ["series", "measured", "forecasts"]}
    return call, call | {"days": 2}


def difference(then, now):
    """Infinite if the column is gone, has another length, or has its gaps elsewhere."""
    if now is None or not np.array_equal(known := np.isfinite(then), np.isfinite(now)):
        return np.inf
    scale = np.abs(then[known]).max(initial=1.0)  # a column of rounding errors has no scale
    return np.abs(now[known] - then[known]).max(initial=0.0) / scale


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--data", type=Path, default=os.environ.get("AGM_TWIN_DATA"))
    add_release_option(parser)
    options = parser.parse_args()
    cases = options.cases or CASES
    if unknown := {*cases} - {*CASES}:
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    if not options.data and SOURCES.keys() & cases:
        parser.error("the replays need --data")
    with release_python(options.release) as python, tempfile.TemporaryDirectory() as folder:
        print("| Case | Columns | Largest difference | Release, CPU s | Now, CPU s | Ratio |")
        print("|---" * 6 + "|")
        for case in cases:
            call, short = calls(case, python, Path(folder), options.data)
            then = measure(compute, call, python=python, warm_up=short)
            now = measure(compute, call, warm_up=short)
            off, where = max((difference(v, now.values.get(k)), k) for k, v in then.values.items())
            worst = f"{off:.1e} ({where})" if off else "0"
            times = f"{then.cpu_s:.1f} | {now.cpu_s:.1f} | {now.cpu_s / then.cpu_s:.2f}"
            print(f"| {case} | {len(then.values)} | {worst} | {times} |", flush=True)


if __name__ == "__main__":
    main()
