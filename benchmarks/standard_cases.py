"""Makes an edition of the standard cases. Run: python -m benchmarks.standard_cases FOLDER

A released edition never changes: write a new one beside it in scenarios/standard/. Each network's
heating curve and pump set-point are tuned on the weather of another region, with another seed.
"""

import shutil
import sys
import tempfile
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import pandas as pd

from agm_twin.io.bundled import bundled
from agm_twin.twin.best_plan import TwinWithoutAgm, merit_eur

WARM_UP_DAYS = 2
# The first day and the count of days that are tested. In Potsdam's reference year from October to
# April, these are the coldest five days, those nearest its mean, and those nearest the mean that
# one day in ten exceeds.
PERIODS = {
    "cold": (date(2027, 1, 2), 5),
    "typical": (date(2026, 11, 11), 5),
    "mild": (date(2026, 10, 10), 5),
    "season": (date(2026, 10, 1), 212),
}
# Three days chosen in the same way from region 13, the colder foreland of the Alps.
TUNING = {"weather.region": 13, "seed": 101, "warm_up": "12h", "days": 3.5}
TUNING_STARTS = ("2027-01-27T12:00:00", "2027-01-07T12:00:00", "2027-04-05T12:00:00")

TEMPLATE = """\
# A standard case: see docs/bench.md. It must never change.
version = 1
name = "{name}"
start = {start}
timezone = "Europe/Berlin"
days = {days}
warm_up = "{warm_up}d"
step = "30min"
seed = 1

[weather]
region = 4

[network]
differential_kpa = {kpa}
max_differential_kpa = 200

[heating_curve]
outdoor_c = [-12, {knee_c}]
supply_c = [{top_c}, {floor_c}]

[buildings]
table = "buildings.csv"
{rest}"""
TIGHT_GRID = "min_voltage_pu = 0.97\nmax_voltage_pu = 1.03\n"
USUAL = "design_supply_c = 95\ndesign_return_c = 55\n"
RESTS = {
    "town": f"""{USUAL}
[[plants]]
source = "plant"
bus = "bus8"
chp = [{{ name = "chp", heat_kw = 3000 }}]
heat_pump = [{{ name = "heat-pump", heat_kw = 3000 }}]
boiler = [{{ name = "boiler", heat_kw = 9000 }}]
tank = {{ name = "tank", capacity_kwh = 25000, heat_kw = 4000 }}

[grid]
peak_kw = 5000
pv_kw = 2000
{TIGHT_GRID}""",
    "ring": f"""{USUAL}
[[plants]]
source = "west"
bus = "bus4"
chp = [{{ name = "chp", heat_kw = 2000 }}]
boiler = [{{ name = "west-boiler", heat_kw = 6000 }}]
tank = {{ name = "tank", capacity_kwh = 12000, heat_kw = 2000 }}

[[plants]]
source = "east"
bus = "bus11"
flow_share = 0.55
max_flow_kg_s = 10
max_supply_c = 85
heat_pump = [{{ name = "heat-pump", heat_kw = 1500, source_c = 10 }}]
boiler = [{{ name = "east-boiler", heat_kw = 1500 }}]
""",
    "city": f"""{USUAL}
[[plants]]
source = "plant"
bus = "bus12"
chp = [{{ name = "chp-1", heat_kw = 5000 }}, {{ name = "chp-2", heat_kw = 5000 }}]
heat_pump = [{{ name = "heat-pump", heat_kw = 10000 }}]
boiler = [{{ name = "boiler", heat_kw = 30000 }}]
tank = {{ name = "tank", capacity_kwh = 80000, heat_kw = 13000 }}

[grid]
buses = 33
peak_kw = 16000
pv_kw = 6000
{TIGHT_GRID}""",
    "low-temperature": """design_supply_c = 65
design_return_c = 35
hot_water_supply_c = 50
hot_water_share = 0.12

[[plants]]
source = "plant"
bus = "bus8"
min_supply_c = 52
max_supply_c = 70
heat_pump = [
    { name = "river", heat_kw = 2000, source_c = 6, max_supply_c = 70 },
    { name = "air", heat_kw = 2000, max_supply_c = 70 },
]
boiler = [{ name = "boiler", heat_kw = 5000 }]
tank = { name = "tank", capacity_kwh = 15000, heat_kw = 2500 }
""",
}
RENOVATED = 0.6  # the low-temperature network is `town` with buildings that lose this much heat
# Where the search sets out, and each value's step and range.
USUAL_CURVE = {"top_c": (85, 5, 70, 95), "knee_c": (3, 3, -6, 12), "floor_c": (67, 2, 65, 75)}
LOW_CURVE = {"top_c": (64, 3, 55, 70), "knee_c": (3, 3, -6, 12), "floor_c": (56, 2, 52, 64)}
PUMPS = {"kpa": (75, 25, 50, 150)}


def write_case(file: Path, network: str, period: str, curve: dict) -> None:
    first, days = PERIODS[period]
    text = TEMPLATE.format(
        name=f"{network}-{period}-{file.parents[1].name}",
        start=first - timedelta(days=WARM_UP_DAYS),
        days=days + WARM_UP_DAYS,
        warm_up=WARM_UP_DAYS,
        rest=RESTS[network],
        **curve,
    )
    file.write_text(text, encoding="utf-8", newline="\n")


def copy_tables(network: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for table in bundled().get(network, bundled()["town"]).glob("*.csv"):
        shutil.copy(table, folder)
    if network == "low-temperature":
        buildings = pd.read_csv(folder / "buildings.csv")
        buildings["design_kw"] = (RENOVATED * buildings["design_kw"]).round(1)
        buildings.to_csv(folder / "buildings.csv", index=False, lineterminator="\n")


def tune(network: str, folder: Path) -> dict:
    """Moves one value at a time for as long as that pays. Bad service counts at its penalties."""
    grid = (LOW_CURVE if network == "low-temperature" else USUAL_CURVE) | PUMPS

    @cache
    def runs(values: tuple) -> list[dict]:
        write_case(folder / "trial.toml", network, "cold", dict(zip(grid, values, strict=True)))
        figures = []
        for start in TUNING_STARTS:
            twin = TwinWithoutAgm(folder / "trial.toml", settings=TUNING | {"start": start})
            while not twin.done:
                twin.step()
            figures.append(twin.kpis() | {"grid_violation_h": 0})  # not for a curve to mend
        return figures

    best = {key: first for key, (first, *_) in grid.items()}
    flawless = [k | {"discomfort_kh": 0, "unmet_heat_mwh": 0} for k in runs(tuple(best.values()))]

    def merit(curve: dict) -> float:
        return sum(map(merit_eur, runs(tuple(curve.values())), flawless))

    before = None
    while best != before:
        before = best
        for key, (_, step, lowest, highest) in grid.items():
            for move in (-step, step):
                trial = best | {key: best[key] + move}
                if lowest <= trial[key] <= highest and merit(trial) > merit(best):
                    best = trial
                    break
    return best


def main(edition: Path) -> None:
    for network in RESTS:
        with tempfile.TemporaryDirectory() as scratch:
            copy_tables(network, Path(scratch))
            curve = tune(network, Path(scratch))
        print(network, curve, flush=True)
        copy_tables(network, edition / network)
        for period in PERIODS:
            write_case(edition / network / f"{period}.toml", network, period, curve)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
