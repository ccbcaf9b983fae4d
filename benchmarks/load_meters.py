"""Loading meter data, beside `pandas.read_csv`. Run: python -m benchmarks.load_meters [NODES]

A year of 5-minute rows for 200 substations with three quantities each, and a tenth of it. pandas
only splits the cells; we also read the times, find the step, convert units and fill the grid.
"""

import gc
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from agm_twin.core.errors import InputError
from agm_twin.io.meters.series import read_series

ROWS = 365 * 288
NODES = [f"S{number:03}" for number in range(200)]
ZONE = "Europe/Berlin"
RULES = {
    "vl": {"to": "supply_c"},
    "rl": {"to": "return_c"},
    "energy": {"to": "heat_kw", "unit": "MWh"},
}
# Linux only. Unlike `ru_maxrss`, this peak does not begin at the parent's.
PEAK = """
import json, re, sys
from agm_twin.io.meters.series import read_series
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
read_series(sys.argv[1], json.loads(sys.argv[2]))
print(1024 * (peak() - before))
"""
Layout = Callable[[Path, int], tuple[dict[str, Any], dict[str, Any]]]


def stamps(rows: int, form: str = "%Y-%m-%d %H:%M:%S", zone: str | None = ZONE) -> pa.Array:
    times = pd.date_range("2023-01-01", periods=rows, freq="5min", tz=zone).tz_localize(None)
    return pa.array(times.strftime(form), pa.string())


def readings(rows: int, seed: int) -> list[np.ndarray]:
    """Supply, return and an energy counter."""
    random = np.random.default_rng(seed)
    counter_mwh = 1000 + np.cumsum(random.uniform(0, 0.02, rows))
    return [*random.normal([[80], [45]], 3, (2, rows)).round(2), counter_mwh.round(3)]


def save(columns: dict[str, Any], path: Path, separator: str = ",") -> None:
    options = arrow_csv.WriteOptions(
        include_header=False, delimiter=separator, quoting_style="none"
    )
    with path.open("wb") as file:
        file.write(f"{separator.join(columns)}\n".encode())
        arrow_csv.write_csv(pa.table(columns), file, options)


def own_format(folder: Path, rows: int, stray: bool = False) -> tuple[dict, dict]:
    times = stamps(rows, zone=None).to_pylist()
    columns = {"time": [*times[:-1], "1970-01-01 00:00:00" if stray else times[-1]]}
    for seed, node in enumerate(NODES):
        names = (f"{node}.{quantity}" for quantity in ("supply_c", "return_c", "heat_kw"))
        columns |= zip(names, readings(rows, seed), strict=True)
    save(columns, folder / "meters.csv")
    return {}, {}


def with_words(folder: Path, rows: int) -> tuple[dict, dict]:
    own_format(folder, rows)
    with (folder / "meters.csv").open("a") as file:
        file.write(f"2023-01-01 00:00:00{',Bad' * 3 * len(NODES)}\nEnd of report\n")
    return {"missing": ["Bad"]}, {"na_values": ["Bad"]}


def german_export(folder: Path, rows: int) -> tuple[dict, dict]:
    columns = {"Zeit": stamps(rows, "%d.%m.%Y %H:%M")[::-1]}
    for seed, node in enumerate(NODES):
        for name, values in zip(RULES, readings(rows, seed), strict=True):
            text = pa.array(values[::-1]).cast(pa.string())
            columns[f"{node} {name}"] = pc.replace_substring(text, ".", ",")
    save(columns, folder / "meters.csv", ";")
    rules = {f"{{node}} {name}": rule for name, rule in RULES.items()}
    return {"timezone": ZONE, "columns": rules}, {"sep": ";", "decimal": ","}


def file_each(folder: Path, rows: int) -> tuple[dict, dict]:
    times = stamps(rows, "%d/%m/%Y %H:%M")
    for seed, node in enumerate(NODES):
        values = dict(zip(RULES, readings(rows, seed), strict=True))
        save({"time": times, **values}, folder / f"{node}.csv")
    return {"timezone": ZONE, "columns": RULES}, {}


def long_table(folder: Path, rows: int) -> tuple[dict, dict]:
    tags = pa.array([f"{node} vl" for node in NODES])
    columns = {
        "time": stamps(rows).take(np.repeat(np.arange(rows), len(NODES))),
        "tag": tags.take(np.tile(np.arange(len(NODES)), rows)),
        "value": np.random.default_rng(0).normal(80, 3, rows * len(NODES)).round(2),
    }
    save(columns, folder / "meters.csv")
    return {"timezone": ZONE, "columns": {"{node} vl": "supply_c"}}, {}


LAYOUTS: dict[str, Layout] = {
    "Wide, our own format": own_format,
    "The same, with words among the numbers and a footer": with_words,
    "Wide, German, newest first, counters": german_export,
    "A file per substation, day first, counters": file_each,
    "Long, one quantity": long_table,
}


def cpu_s(job: Callable[[], object], repeats: int = 2) -> float:
    spent = []
    for _ in range(repeats):
        gc.collect()
        start = time.process_time()
        job()
        spent.append(time.process_time() - start)
    return min(spent)


def measure(layout: Layout, rows: int) -> tuple[float, float, float, float]:
    """Megabytes, our seconds and those of pandas, and our bytes of memory for each reading."""
    with tempfile.TemporaryDirectory() as scratch:
        mapping, options = layout(Path(scratch), rows)
        files = list(Path(scratch).iterdir())

        def ours() -> None:
            series = read_series(scratch, mapping)
            assert (len(series), len(series.nodes())) == (rows, len(NODES))

        theirs_s = cpu_s(lambda: [pd.read_csv(file, **options) for file in files])
        size_mb, per_reading = sum(file.stat().st_size for file in files) / 1e6, np.nan
        if rows == ROWS and sys.platform == "linux":
            command = [sys.executable, "-c", PEAK, scratch, json.dumps(mapping)]
            per_reading = int(subprocess.check_output(command)) / (rows * len(NODES))
            per_reading /= 1 if layout is long_table else 3
        return size_mb, cpu_s(ours), theirs_s, per_reading


def refused(folder: str) -> None:
    try:
        read_series(folder)
    except InputError:
        return
    raise AssertionError("the stray stamp was accepted")


def main() -> None:
    del NODES[int(sys.argv[1]) if sys.argv[1:] else len(NODES) :]
    print("| Layout | MB | Ours (s) | `read_csv` (s) | Ratio | Tenfold rows | Bytes a reading |")
    print("|---|---|---|---|---|---|---|")
    for name, layout in LAYOUTS.items():
        tenth_s = measure(layout, ROWS // 10)[1]
        size_mb, ours_s, theirs_s, per_reading = measure(layout, ROWS)
        times = f"{ours_s:.1f} | {theirs_s:.1f} | {ours_s / theirs_s:.2f} | {ours_s / tenth_s:.1f}"
        print(f"| {name} | {size_mb:.0f} | {times} | {per_reading:.0f} |", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        own_format(Path(scratch), ROWS, stray=True)
        spent_s = cpu_s(partial(refused, scratch), 1)
    print(f"The first file with one stamp in 1970 is refused in {spent_s:.1f} s.")


if __name__ == "__main__":
    main()
