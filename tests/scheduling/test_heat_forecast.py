"""A dispatch that takes its demand from `forecast`."""

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.scenario.scheduling.load import load_dispatch
from tests.api.test_heat_commands import plant


def case_with(folder, nodes_of, share, horizon="24h"):
    """Rooms that may not store heat, so that each gets just what is forecast for it."""
    agm_twin.init("six-bus", folder)
    case = load_dispatch(folder)
    frame, nodes = plant(3), nodes_of(case.districts[0])
    heat_kw = 45 * frame.pop("plant.heat_kw")
    frame = frame.assign(**{f"{node}.heat_kw": heat_kw / len(nodes) for node in nodes})
    table = agm_twin.forecast(None, frame, folder / "ahead.csv", horizon=horizon)
    if isinstance(case.times, pd.DatetimeIndex):
        table["time"] = case.times[table["lead"] - 1]
        table.to_csv(folder / "ahead.csv", index=False)
    keys = f'heat_forecast = "ahead.csv"\npipe_loss_share = {share}\n'
    keys += "min_indoor_c = 21\nmax_indoor_c = 21"
    file = folder / "scenario.toml"
    file.write_text(file.read_text().replace("min_return_c = 35", f"min_return_c = 35\n{keys}"))
    return table.groupby("lead")["forecast_kw"].sum().to_numpy()


@pytest.mark.parametrize(("ends", "kept"), [("loads", 1.0), ("sources", 0.8)])
def test_the_buildings_get_the_heat_that_is_forecast(tmp_path, ends, kept):
    forecast_kw = case_with(tmp_path, lambda district: getattr(district, ends), 0.2)
    buildings = agm_twin.dispatch(tmp_path).buildings
    served_kw = buildings.groupby(buildings.columns[0])["heat_kw"].sum()
    np.testing.assert_allclose(served_kw, kept * forecast_kw, rtol=1e-4)


def test_a_forecast_that_ends_early_is_refused(tmp_path):
    case_with(tmp_path, lambda district: district.sources, 0.1, horizon="6h")
    with pytest.raises(agm_twin.InputError, match=r"ahead\.csv.*has no \w+\.heat_kw for"):
        agm_twin.dispatch(tmp_path)
