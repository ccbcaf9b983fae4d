"""The paper's Case II on public meters: python -m benchmarks.paper_meters DATA

As in the paper, a model of order 3 is fitted to two thirds of the rows and scored on the rest,
with the source's supply known. Rows that are flagged or stand still are not scored.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

from agm_twin import fit
from agm_twin.agm.metrics import score
from agm_twin.io.meters.series import read_series
from agm_twin.io.readings import to_readings
from agm_twin.metering.flows import standing
from agm_twin.metering.screen import cleaned

SOURCES = {"nis": "L17", "pongau": "p1"}
AS_PRINTED = {"form": "paper", "order": 3, "screen": False, "offset": False}
MODELS = {"LSE": AS_PRINTED | {"estimator": "lse"}, "Huber": AS_PRINTED, "Defaults": {}}


def table_rows(folder, source):
    table = pd.read_csv(folder / "series.csv")
    raw = to_readings(read_series(table), source)
    clean, split = cleaned(raw), 2 * len(table) // 3
    models = [fit(table[:split], source, **options) for options in MODELS.values()]
    predictions = [model.predict(raw)[0] for model in models]
    still = standing(clean)
    measured = pd.DataFrame(clean.supply_c).mask(still | still[:, :1]).iloc[:, 1:]
    for at, load in enumerate(raw.loads):
        earlier_c, later_c = measured.iloc[:split, at], measured.iloc[split:, at].to_numpy()
        rivals = [earlier_c.mean() + 0 * later_c, *(found_c[split:, at] for found_c in predictions)]
        scores = (score(found_c, later_c) for found_c in rivals)
        cells = " | ".join(f"{s.rmse_k:.2f} ({s.r2:.2f})" for s in scores)
        yield f"| {folder.name} {load} | {cells} | {models[-1].form} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=os.environ.get("AGM_TWIN_DATA"))
    data = parser.parse_args().data
    if data is None or not all((data / name / "series.csv").is_file() for name in SOURCES):
        parser.error("name the folder that holds nis/series.csv and pongau/series.csv")
    print("Held-out RMSE in K, with R² in brackets.\n")
    print(f"| Sensor | Mean | {' | '.join(MODELS)} | Form of the defaults |\n{'|---' * 6}|")
    for name, source in SOURCES.items():
        print(*table_rows(data / name, source), sep="\n")


if __name__ == "__main__":
    main()
