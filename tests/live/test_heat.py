"""Weather forecasts in, and forecasts of heat out."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agm_twin
from tests.api.test_heat_commands import VALUES, issued_after, plant
from tests.live.harness import Gateway, Replayed, recording, records, serving, until, write_config

pytestmark = pytest.mark.usefixtures("refits_in_place")


def weather(frame, issued, more_k=0.0):
    rows = frame[["time"]].assign(outdoor_c=frame["outdoor_c"] + more_k)
    return {"issued": issued.isoformat(), "forecast": records(rows)}


def heat_from(client, stamp):
    def fetch():
        content = client.get("/v1/heat-forecast").json()
        return content if pd.Timestamp(content.get("latest_row")) == stamp else None

    return until(fetch)


def assert_same(answer, result, step):
    expected = issued_after(result.heat_forecasts, pd.Timestamp(answer["latest_row"]), step)
    assert set(answer["sensors"]) == set(expected["sensor"])
    for sensor, served in answer["sensors"].items():
        own = expected[expected["sensor"] == sensor]
        np.testing.assert_allclose([served[name] for name in VALUES], own[VALUES].T, 0, 5.1e-4)


def test_a_plant_alone_gives_replays_numbers_over_a_restart_and_uses_no_later_forecast(tmp_path):
    frame = plant(4, zone="Europe/Berlin")
    result = agm_twin.replay(frame, "plant", horizon="12h", known_weather=True)
    config = write_config(tmp_path, step="1h", horizon="12h", timezone="Europe/Berlin")
    times = frame["time"]
    with serving(config) as client:
        client.post("/v1/weather", json=weather(frame, times[0])).raise_for_status()
        wrong = weather(frame, times[70] + pd.Timedelta("20min"), more_k=9)
        assert (
            client.post("/v1/weather", json=wrong).json()["used_from_row"] == times[70].isoformat()
        )
        client.send_readings(records(frame[:50]))
        assert_same(heat_from(client, times[49]), result, "1h")
        assert client.health()["status"] == "ok"
        assert client.get("/page-state").json()["chart"]["unit"] == "kW"
    with serving(config) as client:
        client.send_readings(records(frame[50:70]))
        assert_same(heat_from(client, times[69]), result, "1h")
        client.send_readings(records(frame[70:71]))
        answer = heat_from(client, times[70])
    assert (answer["weather_issued"], answer["weather_steps"]) == (wrong["issued"], 12)
    true_kw = frame["plant.heat_kw"][71:83].sum()
    assert sum(answer["sensors"]["plant.heat_kw"]["forecast_kw"]) < 0.9 * true_kw


def test_with_substations_heat_and_temperatures_are_replays(tmp_path):
    frame, heat = recording(60), plant(1, step="15min")[:60]
    frame = frame.assign(**heat.drop(columns="time"))
    frame = frame.assign(
        **{"a.heat_kw": frame["plant.heat_kw"] / 2, "a.return_c": 40.0 + frame.index % 3}
    )
    with serving(write_config(tmp_path)) as client:
        client.send_readings(records(frame))
        last = frame["time"].iloc[-1]
        answer = heat_from(client, last)
        Replayed(frame).assert_same(client.forecast_from(last))
    assert (answer["weather_issued"], answer["weather_steps"]) == (None, 0)
    assert_same(answer, agm_twin.replay(frame, "plant", horizon="2h"), "15min")


def test_a_bad_weather_forecast_is_refused_with_its_faults(tmp_path):
    good = {"time": "2025-01-01T00:00Z", "outdoor_c": 3}
    with serving(write_config(tmp_path)) as client:
        for body, cause in (
            ([good, good | {"time": "2025-01-01T01:00Z", "outdoor_c": 276}], "record 2"),
            ([good, good], "the time of an earlier record"),
            ([good | {"time": "2025-01-01T00:00"}], "has no offset"),
            ([good | {"outdoor_c": None}], "has no outdoor_c"),
            ({"issued": "2199-01-01T00:00Z", "forecast": [good]}, "ahead of this machine"),
            ({"forecast": []}, "must be like"),
        ):
            answer = client.post("/v1/weather", json=body)
            assert answer.status_code == 422 and cause in answer.json()["error"]
        assert client.get("/v1/heat-forecast").status_code == 503


def test_the_released_database_takes_weather_and_keeps_its_rows(tmp_path):
    shutil.copytree(Path(__file__).with_name("version_1"), tmp_path, dirs_exist_ok=True)
    frame = plant(1, zone="UTC")
    with serving(tmp_path / "service.toml") as client:
        before = client.stored("plant.supply_c")
        client.post("/v1/weather", json=weather(frame, frame["time"][0])).raise_for_status()
    with serving(tmp_path / "service.toml") as client:
        assert len(before) and client.stored("plant.supply_c").equals(before)
        ((issued_ms, _),) = client.service.store.weather(2**40, 9)
    assert issued_ms == 1000 * frame["time"][0].timestamp()


def test_weather_comes_and_heat_goes_over_mqtt(tmp_path, broker):
    frame, config = plant(1, zone="UTC"), write_config(tmp_path, step="1h")
    with serving(config, broker.url), Gateway(broker.url) as gateway:
        gateway.wait_for_service()
        gateway.publish(weather(frame, frame["time"][0]), topic="agm-twin/v1/weather")
        gateway.publish(*records(frame[:10]))

        def latest():
            answer = json.loads(gateway.heard.get("agm-twin/v1/heat-forecast/plant.heat_kw", "{}"))
            return answer if answer.get("latest_row") == frame["time"][9].isoformat() else None

        answer = until(latest)
    assert_same(answer, agm_twin.replay(frame, "plant", horizon="2h", known_weather=True), "1h")
