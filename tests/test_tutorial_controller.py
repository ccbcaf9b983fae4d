import json

import pandas as pd

from tests.tutorial import run_tutorial


def test_the_tutorial_runs_and_shows_what_it_says(tmp_path):
    run_tutorial("tutorial-controller.md", tmp_path)
    assert json.loads((tmp_path / "first" / "kpis.json").read_text())["clipped_h"]["supply_ramp"]
    table = pd.read_csv(tmp_path / "compared" / "comparison.csv")
    assert table.cost_eur.is_monotonic_increasing
    assert table.heat_loss_mwh.is_monotonic_increasing
