"""The report of a year of a 223-node network, beside loading the same tables with pandas.

The tables hold made-up numbers in the shape of a real run's, so that no year need be simulated.
"""

import argparse
import multiprocessing
import resource
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.assets.layout import grow_network
from agm_twin.io.output import write_json
from agm_twin.io.tables.write import TableWriter
from agm_twin.network.graph import Network
from agm_twin.report.run import write_run_report

ROWS_A_DAY, DAYS_A_PART = 96, 5
LEADS = (1, 4, 24)
UNITS = {"chp": "chp", "heat-pump": "heat_pump", "boiler": "boiler", "tank": "tank"}
BUSES = [f"bus{index}" for index in range(100)]
TABLES = ("series", "measured", "forecasts", "delays")


def city() -> Network:
    return Network.from_tables(*grow_network(112, 223, seed=1, mean_load_kw=250)[:2])


def typical_values(network: Network) -> pd.Series:
    at_nodes = {"supply_c": 80, "return_c": 45, "supply_drop_kpa": 90, "differential_kpa": 250}
    at_loads = {"flow_kg_s": 1, "heat_kw": 150, "unmet_kw": 0, "indoor_c": 21}
    groups = [
        (network.node_ids, at_nodes),
        (network.load_ids, at_loads | {"indoor_setpoint_c": 21}),
        (network.pipe_ids, {"flow_kg_s": 40}),
        (UNITS, {"heat_kw": 4000, "power_kw": 1000, "fuel_kw": 5000, "stored_kwh": 9000}),
        (BUSES, {"voltage_pu": 1}),
    ]
    values = {f"{one}.{q}": v for ids, typical in groups for q, v in typical.items() for one in ids}
    totals = {"outdoor_c": 5, "price_eur_mwh": 90, "loss_kw": 900, "grid_import_kw": 8000}
    return pd.Series(values | totals | {"grid_loading_percent": 60})


def make_results(folder: Path, days: int, suffix: str) -> None:
    network, random = city(), np.random.default_rng(0)
    typical = typical_values(network)
    sensors = [f"{load}.supply_c" for load in network.load_ids] + ["plant.return_c"]
    times = pd.date_range("2025-01-01", periods=days * ROWS_A_DAY, freq="15min", tz="Europe/Berlin")
    writers = {name: TableWriter(folder / f"{name}{suffix}") for name in TABLES}
    for start in range(0, len(times), DAYS_A_PART * ROWS_A_DAY):
        part = times[start : start + DAYS_A_PART * ROWS_A_DAY].rename("time")
        wave = 0.04 * np.sin(2 * np.pi * np.arange(len(part)) / ROWS_A_DAY)[:, None]
        noise = 0.004 * random.standard_normal((len(part), len(typical)))
        series = pd.DataFrame(typical.to_numpy() * (1 + wave + noise), part, typical.index)
        writers["series"].append(series.reset_index())
        writers["measured"].append(series[sensors].reset_index())
        keys = pd.MultiIndex.from_product([part, LEADS, sensors], names=["time", "lead", "sensor"])
        guess_c = series[sensors].to_numpy().repeat(len(LEADS), axis=0).ravel()
        guess_c = guess_c + random.normal(0, 0.3, len(keys))
        columns = {"forecast_c": guess_c, "lower_c": guess_c - 0.5, "upper_c": guess_c + 0.5}
        writers["forecasts"].append(pd.DataFrame(columns, keys).reset_index())
        keys = pd.MultiIndex.from_product([part[::4], network.load_ids], names=["time", "load"])
        learned_s, true_s = random.uniform(2000, 4000, (2, len(keys)))
        columns = {"source": "plant", "learned_s": learned_s, "true_s": true_s}
        writers["delays"].append(pd.DataFrame(columns, keys).reset_index())
    for writer in writers.values():
        writer.close()
    write_json({"step_s": 900}, folder / "kpis.json")


def write_report(folder: Path) -> None:
    path = folder / "report.html"
    write_run_report(folder, path, title="city", network=city(), units=UNITS, bus_ids=BUSES)


def load_tables(folder: Path, suffix: str) -> list[pd.DataFrame]:
    read = pd.read_csv if suffix == ".csv" else pd.read_parquet
    return [read(folder / f"{name}{suffix}") for name in TABLES]


def cost(job: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """The job's CPU time in seconds, and the peak memory of its process in MB."""
    began = time.process_time()
    job(*arguments)
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def opening_s(path: Path) -> float | None:
    """The CPU time of the page's process until every chart is drawn. None without Chromium."""
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        return None
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page()
        page.set_default_timeout(600_000)
        devtools = page.context.new_cdp_session(page)
        devtools.send("Performance.enable")
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        metrics = devtools.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "ProcessTime")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    options = parser.parse_args()
    suffix = f".{options.format}"
    # A process for each job, so that each has its own peak of memory.
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as scratch, pool:
        folder = Path(scratch)
        pool.apply(make_results, (folder, options.days, suffix))
        tables_mb = sum(file.stat().st_size for file in folder.iterdir()) / 1e6
        report = pool.apply(cost, (write_report, folder))
        peer = pool.apply(cost, (load_tables, folder, suffix))
        report_mb = (folder / "report.html").stat().st_size / 1e6
        open_s = opening_s(folder / "report.html")
    print("| | CPU time (s) | Peak memory (MB) | Size (MB) |\n|---|---:|---:|---:|")
    print(f"| Writing the report | {report[0]:.1f} | {report[1]:,.0f} | {report_mb:.1f} |")
    print(f"| Loading the tables with pandas | {peer[0]:.1f} | {peer[1]:,.0f} | {tables_mb:,.0f} |")
    if open_s is not None:
        print(f"| Opening the report and drawing every chart | {open_s:.1f} | | |")


if __name__ == "__main__":
    main()
