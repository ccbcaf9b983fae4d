"""The built-in controllers on the bundled scenarios. Run: python -m benchmarks.control [TABLE ...]

The tables are `curves`, `town`, `elsewhere` and `speed`; all by default.
"""

import sys
import time

import pandas as pd

import agm_twin

PLAIN = {"predictor.frozen": False}
OUTAGE = {"at": "3d 4h", "lasts": "6h", "kind": "sensor", "sensor": "*", "fault": "dead"}
ELSEWHERE = {
    "town, cold fortnight": ("town", {"start": "2026-01-03T00:00:00"}),
    "town, mild fortnight": ("town", {"start": "2026-04-06T00:00:00"}),
    "town, bad sensors": ("town", {"sensors.outliers": 0.1, "events[4]": OUTAGE}),
    "city": ("city", {}),
}
KEEP_MEAN = {"mpc.keep_mean": [False, True]}
SERVICE = ["discomfort_kh", "unmet_heat_mwh", "grid_violation_h"]


def compared(scenario: str, controllers: list[str], settings: dict, **options) -> pd.DataFrame:
    table = agm_twin.compare(scenario, controllers, settings=PLAIN | settings, **options)
    assert (table.status == "complete").all(), table.failure.max()
    first = table[table["case"] == table["case"][0]].set_index("seed").loc[table.seed]
    return table.assign(
        saving=100 * (1 - table.cost_eur / first.cost_eur.to_numpy()),
        worse=(table[SERVICE] > first[SERVICE].to_numpy() + 1e-3).any(axis=1),
    )


def summary(table: pd.DataFrame) -> pd.DataFrame:
    means = ["cost_eur", "mean_indoor_c", "mean_supply_c", *SERVICE]
    return table.groupby("case", sort=False).agg(
        saving=("saving", "mean"),
        least=("saving", "min"),
        most=("saving", "max"),
        **{key: (key, "mean") for key in means},
        seeds_worse=("worse", "sum"),
    )


def curves() -> pd.DataFrame:
    """Lines from some temperature at -12 °C down to the plant's lowest, 65 °C."""
    sweep = {
        "heating_curve.supply_c[1]": [75, 80, 85, 90, 95],
        "heating_curve.outdoor_c[2]": [-3, 0, 3, 6, 10],
    }
    table = compared("town", ["heating-curve"], {"predictor.refit": "never"}, sweep=sweep)
    return table.sort_values("cost_eur").set_index(list(sweep))[["cost_eur", *SERVICE]]


def town() -> pd.DataFrame:
    controllers = ["heating-curve", "constant", "feedback", "price-follower", "mpc"]
    sweep = KEEP_MEAN | {"heating-curve.offset_k": [0, -0.75]}
    return summary(compared("town", controllers, {}, sweep=sweep, seeds=5))


def elsewhere() -> pd.DataFrame:
    tables = {
        name: summary(compared(scenario, ["heating-curve", "mpc"], settings, sweep=KEEP_MEAN))
        for name, (scenario, settings) in ELSEWHERE.items()
    }
    return pd.concat(tables).drop(columns=["least", "most"])


def speed() -> pd.DataFrame:
    """Whole mosaik runs of `city`, after one that compiles."""
    agm_twin.run("city", days=1, controller="mpc")
    cpu_s = {}
    for controller in ("heating-curve", "mpc"):
        began = time.process_time()
        agm_twin.run("city", controller=controller)
        cpu_s[controller] = time.process_time() - began
    return pd.DataFrame({"cpu_s": cpu_s}).assign(ratio=lambda t: t.cpu_s / t.cpu_s.iloc[0])


if __name__ == "__main__":
    for make in (curves, town, elsewhere, speed):
        if make.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(make().round(3).to_string(), end="\n\n", flush=True)
