import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.scenario.load import load_scenario
from agm_twin.twin.weather import WeatherPart
from tests.scenario.building import write_scenario


def test_a_forecast_past_the_end_of_the_files_repeats_their_last_day(tmp_path):
    times = pd.date_range("2026-01-12", periods=24, freq="h", name="time")
    outdoor_c, price = np.linspace(-5, 3, 24), np.linspace(60, 120, 24)
    pd.DataFrame({"outdoor_c": outdoor_c}, times).to_csv(tmp_path / "weather.csv")
    pd.DataFrame({"price_eur_mwh": price}, times).to_csv(tmp_path / "prices.csv")
    settings = {
        "weather": {"file": "weather.csv", "forecast_error_k": 0},
        "prices": {"file": "prices.csv", "forecast_error_eur_mwh": 0},
    }
    seen = []

    class Watcher(agm_twin.Controller):
        def act(self, now):
            seen.append(now)
            return agm_twin.Action(80)

    series = agm_twin.run(write_scenario(tmp_path, settings), controller=Watcher()).series
    np.testing.assert_allclose(series["outdoor_c"], outdoor_c)
    np.testing.assert_allclose(seen[-1].outdoor_c, np.tile(outdoor_c, 3)[23 : 23 + 36])
    np.testing.assert_allclose(seen[-1].price_eur_mwh, np.tile(price, 3)[23 : 23 + 36])


def test_the_forecast_error_grows_from_none_to_the_stated_one_a_day_ahead(tmp_path):
    path = write_scenario(tmp_path, {"days": 200, "weather.forecast_error_k": 2})
    weather = WeatherPart(load_scenario(path))
    rows = [weather.step(3600 * hour, {}) for hour in range(0, 4800, 6)]
    true_c = np.array([row["outdoor_c"] for row in rows])
    forecast_c = np.array([row["outdoor_forecast_c"] for row in rows])
    assert np.array_equal(forecast_c[:, 0], true_c)
    assert np.std(forecast_c[:-4, 24] - true_c[4:]) == pytest.approx(2, rel=0.1)
