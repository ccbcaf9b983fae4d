"""Does the twin from `town`'s own meters judge the built-in controllers as `town` does?

    python -m benchmarks.calibrated_twin [FOLDER]

`town` runs for a week without its events. Its meters are calibrated with and without its pipes.
Each twin is given `town`'s plants, grid, prices and seed. Finished
cases in FOLDER are not run again.
"""

import sys
import tempfile
import tomllib
from pathlib import Path

import pandas as pd

import agm_twin
from agm_twin.io.bundled import find_scenario

CONTROLLERS = ["heating-curve", "constant", "feedback", "price-follower", "mpc"]
FIGURES = ["cost_eur", "heat_loss_mwh", "mean_supply_c"]
WEEK = {"days": 7, "events": [], "predictor.frozen": False}


def changes(scenario: Path, folder: Path, settings: dict) -> pd.DataFrame:
    """Against the heating curve."""
    table = agm_twin.compare(scenario, CONTROLLERS, folder, settings=settings, workers=1)
    table = table.set_index("controller").loc[CONTROLLERS]
    shown = table[FIGURES] - table[FIGURES].iloc[0]
    return shown.assign(rank=table["cost_eur"].rank(), unmet_mwh=table["unmet_heat_mwh"])


def main(folder: Path) -> None:
    town = find_scenario("town")
    keys = tomllib.loads(town.read_text(encoding="utf-8"))
    given = {key: keys[key] for key in ("plants", "grid", "prices", "seed") if key in keys}
    meters = agm_twin.run(town, settings=WEEK | {"predictor.refit": "never"}).measured
    truth = changes(town, folder / "town", WEEK)
    print(f"town\n{truth.round(2)}", flush=True)
    for name, network in (("with pipes", town.parent), ("without pipes", None)):
        twin = folder / name.replace(" ", "-")
        kpis = agm_twin.calibrate(meters, "plant", twin, network=network).kpis
        heat = kpis["scenario_heat_kw"] / kpis["recorded_heat_kw"] - 1
        return_k = kpis["scenario_return_c"] - kpis["recorded_return_c"]
        found = changes(twin, twin / "compared", given)
        ratios = (found[FIGURES] / truth[FIGURES]).add_suffix(" / town's")
        print(f"\n{name}: heat {heat:+.1%}, return {return_k:+.2f} K")
        print(found.join(ratios).round(2).to_string(), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
