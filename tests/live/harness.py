"""A small made-up network, a service on loopback, and a real Mosquitto."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import httpx
import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.live.addresses import parse_broker, parse_listen
from agm_twin.live.load import load_setup
from agm_twin.live.runner import running

TOKEN = "a-token-for-the-tests"
JSON = {"Content-Type": "application/json"}
PARTS = ("forecast_c", "lower_c", "upper_c", "draw_probability")
PATIENCE_S = 120


def recording(rows, loads=("a", "b")):
    """Load n gets the plant's water n + 1 rows later, with 2 % of its warmth lost in each."""
    random = np.random.default_rng(1)
    plant_c = 80 + np.repeat(random.uniform(-8, 8, 1000), 3)
    frame = {
        "time": pd.date_range("2025-01-06", periods=rows, freq="15min", tz="UTC"),
        "plant.supply_c": plant_c[10 : 10 + rows],
        "ambient_c": np.full(rows, 10.0),
    }
    for delay, load in enumerate(loads, 1):
        arriving_c = 10 + (plant_c[10 - delay :][:rows] - 10) * 0.98**delay
        frame[f"{load}.supply_c"] = arriving_c + np.random.default_rng(delay).normal(0, 0.05, rows)
    return pd.DataFrame(frame)


def records(frame):
    return [row | {"time": row["time"].isoformat()} for row in frame.to_dict("records")]


def write_config(folder, tables="", **keys):
    keys = {"sources": ["plant"], "step": "15min", "horizon": "2h", **keys}
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    path = folder / "service.toml"
    path.write_text("\n".join([*lines, tables]), encoding="utf-8")
    return path


def until(condition):
    """The first true value of `condition()`."""
    deadline, pause_s = time.monotonic() + PATIENCE_S, 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause_s)
        pause_s = min(1.5 * pause_s, 0.1)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Client(httpx.Client):
    def __init__(self, url, **options):
        super().__init__(base_url=url, trust_env=False, verify=False, timeout=PATIENCE_S, **options)

    def send_readings(self, content):
        answer = self.post("/v1/readings", content=json.dumps(content), headers=JSON)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def answers(self):
        return is_listening(self.base_url.port)

    def health(self):
        return self.get("/v1/health").json()

    def forecast_from(self, stamp):
        """Wait for the forecast from the row with this stamp."""

        def fetch():
            content = self.get("/v1/forecast").json()
            return (
                content if pd.Timestamp(content.get("latest_row")) == pd.Timestamp(stamp) else None
            )

        return until(fetch)

    def stored(self, *sensors):
        content = self.get("/v1/readings", params={"sensor": sensors, "rows": 10_000}).json()
        return pd.DataFrame(
            content["sensors"], pd.to_datetime(content["time"], utc=True), dtype=float
        )


@contextmanager
def serving(config, broker=None):
    """A client of the service, which runs in this process. The service is its `.service`."""
    with (
        running(
            load_setup(config), parse_listen("127.0.0.1:0"), broker and parse_broker(broker)
        ) as server,
        Client(server.url) as client,
    ):
        client.service = server.service
        yield client


class Replayed:
    """The forecasts of `replay`, to hold a service's against."""

    def __init__(self, frame, source="plant", **options):
        table = agm_twin.replay(frame, source, **{"horizon": "2h", **options}).forecasts
        table["issued"] = table["time"] - table["lead"] * (frame["time"][1] - frame["time"][0])
        self._by_row = table.groupby("issued")

    def assert_same(self, answer):
        expected = self._by_row.get_group(pd.Timestamp(answer["latest_row"]))
        assert answer["sensors"]
        for sensor, served in answer["sensors"].items():
            # Where the service says null, `replay` has no row.
            own = expected[expected["sensor"] == sensor].set_index("time")
            times = pd.to_datetime(answer["time"], utc=True)
            assert own.index.isin(times).all()
            own = own.reindex(times)
            for part in PARTS:  # answers are rounded to a thousandth of a kelvin
                np.testing.assert_allclose(np.array(served[part], float), own[part], 0, 5.1e-4)


def find_mosquitto():
    path = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        pytest.skip("Mosquitto is not installed; on Debian: apt-get install mosquitto")
    return path


def stay_this_user():
    """Started by root, Mosquitto would become a user who cannot read the test's folder."""
    return "user root\n" if os.geteuid() == 0 else ""


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self._program, self.port = find_mosquitto(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"{stay_this_user()}persistence true\npersistence_location {folder}/\n"
            f"max_queued_messages 100000\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self._process = subprocess.Popen(
            [self._program, "-c", self._config], stderr=subprocess.DEVNULL
        )
        until(lambda: is_listening(self.port) or self._process.poll() is not None)
        assert self._process.poll() is None, "Mosquitto did not start"
        return self

    def stop(self, *_):
        self._process.terminate()
        self._process.wait()

    __enter__, __exit__ = start, stop


class Gateway:
    """An MQTT client that publishes readings, and keeps the latest of what the service says."""

    def __init__(self, url):
        from agm_twin.live.broker import new_client

        self.heard = {}
        self._client = client = new_client(parse_broker(url))
        client.on_connect = lambda *_: client.subscribe(
            [(f"+/v1/{kind}", 0) for kind in ("status", "forecast/#", "heat-forecast/#", "advice")]
        )
        client.on_message = lambda _, __, message: self.heard.update(
            {message.topic: message.payload}
        )

    def __enter__(self):
        self._client.loop_start()
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def wait_for_service(self, status=b"online"):
        until(lambda: self.heard.get("agm-twin/v1/status") == status)

    def publish(self, *contents, topic="agm-twin/v1/readings", retain=False, qos=1):
        """Returns once the broker has them all."""
        until(self._client.is_connected)
        payloads = [c if isinstance(c, bytes) else json.dumps(c) for c in contents]
        for sent in [self._client.publish(topic, payload, qos, retain) for payload in payloads]:
            sent.wait_for_publish(PATIENCE_S)

    def forecast_from(self, stamp, level):
        def fetch():
            content = json.loads(self.heard.get(f"agm-twin/v1/forecast/{level}", "{}"))
            return (
                content if pd.Timestamp(content.get("latest_row")) == pd.Timestamp(stamp) else None
            )

        return until(fetch)
