"""The figures of docs/calibration.md.

python -m benchmarks.calibration districts [--seeds 10] [--first 0]
python -m benchmarks.calibration real DATA
python -m benchmarks.calibration cost
"""

import argparse
import re
import resource
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import agm_twin
from agm_twin.core.quantities import METERED
from agm_twin.io.bundled import find_scenario
from benchmarks.districts import DAY, District, district

CASES = {
    "tree": {},
    "walls and bypasses": {"other_form": True},
    "mesh": {"loops": 3},
}
WEEK = 7 * DAY


def _rmse(misses) -> float:
    return float(np.sqrt(np.nanmean(np.square(misses))))


def _with_bypasses(network):
    """With a load for each bypass that the fit found at a street's end, as the docs describe."""
    nodes, pipes = network.to_tables()
    if "unmetered_flow_kg_s" in nodes:
        flow_kg_s = nodes["unmetered_flow_kg_s"].astype(float)
        ends = (nodes["kind"] == "junction") & (flow_kg_s > 0)
        nodes.loc[ends, "kind"], nodes["bypass_kg_s"] = "load", flow_kg_s.where(ends)
    return agm_twin.Network.from_tables(nodes, pipes)


def next_week(made: District, network, offset_k: pd.Series) -> dict[str, float]:
    """The second week by `simulate`, with the true flows, against the truth and the meters."""
    run = agm_twin.simulate(_with_bypasses(network), made.inputs)[WEEK:]
    metered = [f"{load}.supply_c" for load in made.supply_c if load not in made.unmetered]
    hidden = [f"{load}.supply_c" for load in made.unmetered]
    true_c, read_c = made.supply_c.add_suffix(".supply_c")[WEEK:], made.meters[metered][WEEK:]
    read_c = read_c.where((read_c - true_c[metered]).abs() < 10)  # without the planted outliers
    return {
        "meters_k": _rmse(run[metered] + offset_k.reindex(metered).fillna(0) - read_c),
        "unmetered_k": _rmse(run[hidden] - true_c[hidden]),
        "loss_percent": 100 * (run["loss_kw"].mean() / made.loss_kw[WEEK:].mean() - 1),
    }


def one_district(seed: int, faulty: bool, **case) -> dict[str, float]:
    made = district(seed, faulty=faulty, **case)
    found = agm_twin.calibrate(made.meters[:WEEK], "plant", network=made.drawn)
    before = next_week(made, made.drawn, pd.Series(dtype=float))
    row = {f"drawn_{name}": value for name, value in before.items()}
    row |= next_week(made, found.network, found.sensors.set_index("sensor")["offset_k"])
    kpis, pipes = found.kpis, found.network.to_tables()[1]
    row["unseen_k"] = kpis["rmse_after_k"]
    row["own_loss_percent"] = 100 * (kpis["loss_after_kw"] / made.loss_kw[:WEEK].mean() - 1)
    miss = (pipes["loss_w_per_m_k"] - made.truth.loss_w_per_m_k) / pipes["loss_sd_w_per_m_k"]
    row["within_2_sd"] = (miss.abs() < 2).mean()
    for kind, ids in made.faults.items():
        row[kind] = found.findings[found.findings["kind"] == kind]["id"][:3].isin(ids).any()
    if not faulty:
        row["false_finding"] = len(found.findings) > 0
    return row


def districts(seeds: range, cases: list[str]) -> None:
    for name in cases:
        for faulty in (False, True):
            table = pd.DataFrame(
                [one_district(seed, faulty, **CASES[name]) for seed in seeds], seeds
            )
            print(f"\n{name}, {'with faults' if faulty else 'healthy'}")
            print(table.round(2).to_string())
            sizes = table.astype(float).abs()
            print(sizes.agg(["mean", "median", "max"]).round(2).to_string(), flush=True)


def pongau(folder: Path) -> None:
    series, fitted_rows = pd.read_csv(folder / "series.csv"), 3 * DAY
    found = agm_twin.calibrate(series[:fitted_rows], "p1", network=folder)
    offset_k = found.sensors.set_index("sensor")["offset_k"]
    given, fitted = (agm_twin.simulate(net, series) for net in (folder, found.network))
    for sensor in ("p2.supply_c", "p3.supply_c"):
        before_k = _rmse((given[sensor] - series[sensor])[fitted_rows:])
        after_k = _rmse((fitted[sensor] + offset_k[sensor] - series[sensor])[fitted_rows:])
        print(f"Pongau, fourth day, {sensor}: {before_k:.2f} K given, {after_k:.2f} K fitted")


def verbier(folder: Path) -> None:
    """Each third of the supply sensors, drawn at random, is hidden from `calibrate` in turn."""
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "mapping.toml")
        with suppress(agm_twin.InputError):  # the draft cannot know the sources
            agm_twin.convert(folder, draft=draft)
        text = draft.read_text(encoding="utf-8")
        for key, value in {"sources": '["HS0", "HS1"]', "ambient_c": 5}.items():
            text = re.sub(rf"^[# ]*{key} =.*", f"{key} = {value}", text, count=1, flags=re.M)
        draft.write_text(text, encoding="utf-8")
        converted = agm_twin.convert(folder, mapping=draft)
    network, inputs = converted.network, converted.setpoints.head(2)
    measured = pd.read_csv(folder / "measured.csv", index_col="id")
    snapshot = {
        f"{node}.{name}": measured[name][node] for node in measured.index for name in METERED[:3]
    }
    snapshot = inputs.head(1).filter(regex="^time|^ambient|^outdoor").join(pd.DataFrame([snapshot]))
    sensors = np.random.default_rng(0).permutation([f"{n}.supply_c" for n in network.load_ids])
    misses_k = {"drawn": [], "calibrated": []}
    for hidden in np.array_split(sensors, 3):
        found = agm_twin.calibrate(snapshot.drop(columns=hidden), ["HS0", "HS1"], network=network)
        print(found.notes[0], f"Findings: {len(found.findings)}")
        for name, net in {"drawn": network, "calibrated": found.network}.items():
            run = agm_twin.simulate(net, inputs)
            misses_k[name] += list((run[hidden].iloc[0] - snapshot[hidden].iloc[0]).abs())
    for name, sizes_k in misses_k.items():
        print(f"Verbier, {name}: median {np.median(sizes_k):.2f} K, RMSE {_rmse(sizes_k):.2f} K")


def _cpu_s(work) -> float:
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def _copies(network, meters: pd.DataFrame, count: int):
    """So many copies of a network and its meters, all fed from its one plant."""
    nodes, pipes = network.to_tables()

    def renamed(ids: pd.Series, copy: int) -> pd.Series:
        return ids.where(ids == "plant", ids + f"-{copy}")

    all_nodes = [nodes.assign(id=renamed(nodes["id"], copy)) for copy in range(count)]
    all_pipes = [
        pipes.assign(**{name: renamed(pipes[name], copy) for name in ("id", "from", "to")})
        for copy in range(count)
    ]
    of_loads = [name for name in meters if name.rpartition(".")[0] in network.load_ids]
    shared = meters.drop(columns=of_loads)
    for name in {"plant.flow_kg_s", "plant.heat_kw"} & set(shared):
        shared[name] *= count
    own = [
        meters[of_loads].rename(columns=lambda n, c=c: n.replace(".", f"-{c}."))
        for c in range(count)
    ]
    tables = pd.concat(all_nodes).drop_duplicates("id"), pd.concat(all_pipes)
    larger = agm_twin.Network.from_tables(*(table.reset_index(drop=True) for table in tables))
    return larger, pd.concat([shared, *own], axis=1)


def cost(days: float) -> None:
    """The drawing is `city` with a quarter less loss, and one house in five has no meter."""
    unforecast = {"predictor.horizon": "15min", "predictor.refit": "never"}
    run = agm_twin.run("city", days=days, settings=unforecast)
    truth = agm_twin.read_network(find_scenario("city").parent)
    nodes, pipes = truth.to_tables()
    drawn = agm_twin.Network.from_tables(
        nodes, pipes.eval("loss_w_per_m_k = 0.75 * loss_w_per_m_k")
    )
    hidden = truth.load_ids[::5]
    meters = run.measured[[name for name in run.measured if name.rpartition(".")[0] not in hidden]]
    wanted = [f"{load}.{name}" for load in truth.load_ids for name in ("flow_kg_s", "return_c")]
    inputs = run.series[["time", "plant.supply_c", *wanted]].assign(ambient_c=8.0)
    agm_twin.calibrate(meters[: 2 * DAY], "plant", network=drawn)  # compiles and imports
    simulation_s = min(_cpu_s(lambda: agm_twin.simulate(truth, inputs)) for _ in range(3))
    print(f"One simulation: {simulation_s:.2f} CPU s")
    for count in (1, 10):
        network, series = _copies(drawn, meters, count)
        with tempfile.TemporaryDirectory() as folder:
            start_s, cpu_s = time.perf_counter(), time.process_time()
            kpis = agm_twin.calibrate(series, "plant", folder, network=network).kpis
            wall_s, cpu_s = time.perf_counter() - start_s, time.process_time() - cpu_s
        print(
            f"{len(network.pipe_ids):,} pipes: {cpu_s:.1f} CPU s or {cpu_s / simulation_s:.0f} "
            f"simulations of city, {cpu_s / wall_s:.1f} cores, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB, "
            f"{kpis['rmse_before_k']:.2f} K before, {kpis['rmse_after_k']:.2f} K after",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["districts", "real", "cost"])
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--days", type=float, default=28)
    given = parser.parse_args()
    if given.part == "districts":
        districts(range(given.first, given.first + given.seeds), given.case or list(CASES))
    elif given.part == "real":
        pongau(given.data / "pongau")
        verbier(given.data / "networks" / "verbier")
    else:
        cost(given.days)


if __name__ == "__main__":
    main()
