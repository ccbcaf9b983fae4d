import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.api.demo import demo
from agm_twin.core.errors import RunError
from agm_twin.live import demo as sending
from tests.live.harness import PATIENCE_S, Client, until
from tests.scenario.building import write_scenario

pytestmark = pytest.mark.usefixtures("refits_in_place")


@contextmanager
def watching(scenario, **options):
    """A client of the demo's service. What the demo has said is its `.said`."""
    said, stop = [], threading.Event()
    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(demo, scenario, listen="0", on_status=said.append, stop=stop, **options)
        try:
            until(lambda: said or ended.done())
            with Client(re.search(r"http://\S+", said[0])[0]) as client:
                client.said = said
                yield client
        finally:
            stop.set()
            ended.result(PATIENCE_S)


def test_the_service_gets_what_the_sensors_read_and_stays_up_after_the_end(tmp_path):
    scenario, measured = write_scenario(tmp_path, {"timezone": "Europe/Berlin"}), {}
    agm_twin.run(scenario, days=2.5, on_row=measured.__setitem__)
    expected = pd.DataFrame.from_dict(measured, orient="index")
    with watching(scenario, days=2.5, speed=1e9) as client:
        until(lambda: "The scenario has ended" in client.said)
        assert client.forecast_from("2026-01-14T11:00+01:00")["basis"] == "model"
        names = ["plant.supply_c", "a.supply_c", "b.return_c", "c.flow_kg_s", "ambient_c"]
        np.testing.assert_array_equal(client.stored(*names), expected[names])


def test_it_can_be_stopped_while_it_waits_for_the_next_row(tmp_path):
    with watching(write_scenario(tmp_path, {"timezone": "UTC"}), days=3, speed=1) as client:
        client.forecast_from("2026-01-14T00:00Z")
    assert "The scenario has ended" not in client.said


def test_after_the_warm_up_rows_keep_their_pace_however_long_sending_takes(monkeypatch):
    now, sent_s = SimpleNamespace(s=100.0), []

    def wait(seconds):
        now.s += seconds

    monkeypatch.setattr(sending, "time", SimpleNamespace(monotonic=lambda: now.s))
    pacer = sending.Pacer(
        lambda body: (sent_s.append(now.s - 100), wait(0.25)), 900, 7200, SimpleNamespace(wait=wait)
    )
    for stamp in pd.date_range("2026-01-12", periods=5, freq="1h", tz="UTC"):
        pacer(stamp, {"a.supply_c": 70.0})
    assert sent_s == [0, 0.25, 0.5, 4.5, 8.5]  # an hour at 900 times real time is 4 s


def test_a_broker_without_a_service_is_reported(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(sending, "_PATIENCE_S", 0.5)
    with pytest.raises(RunError, match=f"at 127.0.0.1:{broker.port} for 0.5 s"):
        demo(write_scenario(tmp_path), broker=broker.url)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["twon"], "Did you mean 'town'"),
        (["--speed", "0"], "must be from 1"),
        (["--days=-1"], "days"),
    ],
)
def test_bad_arguments_are_refused(cli, arguments, cause):
    result = cli("demo", "--listen", "0", *arguments)
    assert (result.status, cause in result.err) == (2, True)
