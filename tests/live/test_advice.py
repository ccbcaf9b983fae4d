"""Advice beside the forecasts: its plan, its small steps and its fallbacks."""

import json
import threading

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.live import advisor
from agm_twin.live.load import load_setup
from agm_twin.live.openapi import AdviceAnswer
from tests.live.harness import Gateway, Mosquitto, recording, records, serving, until, write_config

pytestmark = pytest.mark.usefixtures("refits_in_place")

CURVE = "curve = { outdoor_c = [-10, 20], supply_c = [100, 70] }"  # 80 °C at the recording's 10 °C


def config(folder, minimum, more=""):
    return write_config(folder, f"[advice]\nmin_supply_c = {minimum}\n{CURVE}\n{more}")


def advice_when(client, condition):
    def fetch():
        answer = client.get("/v1/advice")
        return answer.status_code == 200 and condition(answer.json()) and answer.json()

    return AdviceAnswer.model_validate(until(fetch))


def advice_after(client, frame):
    client.send_readings(records(frame))
    stamp = frame["time"].iloc[-1].isoformat()
    return advice_when(client, lambda answer: answer["latest_row"] == stamp)


def test_it_advises_and_falls_back_on_the_curve_whenever_it_is_blind(tmp_path):
    frame = recording(210)
    frame.loc[200:, "plant.supply_c"] = -999
    with serving(config(tmp_path, 72, "ramp_k_per_h = 80")) as client:
        early = advice_after(client, frame[:5])
        assert (early.basis, early.plan) == ("curve", {"plant.supply_c": [80.0] * 8})
        assert "no model" in early.messages[0]

        advice = advice_after(client, frame[5:200])
        least_c = 10 + (72 - 10) / 0.98**2  # for b, which is two rows away
        assert advice.basis == "model"
        np.testing.assert_allclose(advice.plan["plant.supply_c"], least_c + 0.75, atol=0.75)
        assert (advice.limited_by[-1], advice.substation[-1]) == ("substation", "b")
        assert client.post("/v1/what-if", json={"plan": advice.plan}).status_code == 200
        assert client.get("/page-state").json()["advice"]["table"]["rows"][-1][-1] == "b"

        client.service.last_accepted -= 4 * 3600
        stale = advice_when(client, lambda answer: answer["basis"] == "curve")
        assert "stale" in stale.messages[0]
        assert stale.plan["plant.supply_c"] == [100.0] * 8  # the air is unknown by now
        assert pd.Timestamp(stale.time[0]) == frame["time"][200] + pd.Timedelta("4h")

        client.send_readings(records(frame[200:]))
        dead = advice_when(client, lambda answer: "plant.supply_c" in str(answer["messages"]))
        assert (dead.basis, dead.plan["plant.supply_c"][0]) == ("curve", 80)
    with serving(config(tmp_path, 72)) as client:  # its rows are of long ago
        assert "stale" in advice_when(client, lambda answer: answer["latest_row"]).messages[0]


def test_it_leaves_the_supply_seen_in_small_steps_and_publishes_the_advice(tmp_path):
    frame = recording(150)
    with (
        Mosquitto(tmp_path) as broker,
        Gateway(broker.url) as gateway,
        serving(config(tmp_path, 50), broker.url) as client,
    ):
        advice = advice_after(client, frame)
        served = client.get("/v1/advice").json()
        until(lambda: json.loads(gateway.heard.get("agm-twin/v1/advice", "{}")) == served)
    coolest_c = frame["plant.supply_c"].quantile(0.05) - 2
    np.testing.assert_allclose(min(advice.plan["plant.supply_c"]), coolest_c, atol=0.3)
    assert advice.limited_by[-1] == "step"


def test_intake_and_forecasts_go_on_while_an_advice_hangs_or_fails(tmp_path, monkeypatch):
    began, release, frame = threading.Event(), threading.Event(), recording(60)

    def hanging(*_, **__):
        began.set()
        release.wait()
        raise FloatingPointError

    monkeypatch.setattr(advisor, "advice_from", hanging)
    with serving(config(tmp_path, 60)) as client:
        try:
            client.send_readings(records(frame[:50]))
            until(began.is_set)
            assert client.send_readings(records(frame[50:]))["accepted"] == 40
            client.forecast_from(frame["time"][59])
        finally:
            release.set()
        assert advice_when(client, lambda a: "failed" in a["messages"][0]).basis == "curve"


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("min_supply_c = 60", "advice.curve"),
        ("min_supply_c = 60\ncurve = {}", "advice.curve.supply_c"),
        (f"min_supply_c = 600\n{CURVE}", "600 is not from"),
        (f"min_supply_c = 60\n{CURVE}\nplant_max_c = {{ plnt = 90 }}", "Did you mean 'plant'"),
    ],
)
def test_a_wrong_section_is_refused(tmp_path, table, cause):
    with pytest.raises(agm_twin.InputError, match=cause):
        load_setup(write_config(tmp_path, f"[advice]\n{table}"))
