"""The compose files' own commands, run as plain processes. Only addresses and paths are moved."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pytest
import yaml

import agm_twin
from tests.live.harness import TOKEN, Client, find_mosquitto, free_port, stay_this_user, until

DOCKER = Path(__file__).parents[2] / "docker"
DOCKERFILE = (DOCKER / "Dockerfile").read_text()
_LONGEST_S = 600


def services(name):
    return yaml.safe_load((DOCKER / name).read_text())["services"]


class Compose(ExitStack):
    """Each service has a folder for its paths, and a free port of loopback for each of its own."""

    def __init__(self, name, folder, **variables):
        super().__init__()
        self.services, self._folder, self._variables = services(name), folder, variables
        self._ports = {}

    def port(self, service, number):
        assert service in self.services
        return self._ports.setdefault((service, str(number)), free_port())

    def path(self, service, inside):
        return self._folder / service / inside.lstrip("/")

    def _moved(self, service, text):
        def address(found):
            owner = service if found[1] in ("0.0.0.0", "127.0.0.1") else found[1]
            return f"127.0.0.1:{self.port(owner, found[2])}"

        text = re.sub(r"\$\{(\w+):[-?](.*?)\}", lambda m: self._variables.get(m[1], m[2]), text)
        text = re.sub(r"([\w.]+):(\d+)", address, text)
        text = re.sub(
            r"listener (\d+) 0\.0\.0\.0",
            lambda found: f"listener {self.port(service, found[1])} 127.0.0.1",
            text,
        )
        assert "0.0.0.0" not in text
        return re.sub(r"(?<![^ =])/\S+", lambda found: str(self.path(service, found[0])), text)

    def _mount(self, service, volume):
        outside, inside = volume.split(":")[:2]
        target = self.path(service, inside)
        target.parent.mkdir(parents=True, exist_ok=True)
        if not outside.startswith("./"):
            target.mkdir(exist_ok=True)
            return
        user = stay_this_user() if target.name == "mosquitto.conf" else ""
        target.write_text(user + self._moved(service, (DOCKER / outside).read_text()))

    def execute(self, service, command):
        own = self.services[service].get("environment", {})
        environment = os.environ | {key: self._moved(service, own[key]) for key in own}
        folders = [Path(sys.executable).parent, os.environ["PATH"], "/usr/sbin"]
        environment |= {"PATH": os.pathsep.join(map(str, folders)), "no_proxy": "*"}
        words = [self._moved(service, word) for word in command]
        return self.enter_context(_process(words, environment))

    def up(self, service):
        own = self.services[service]
        for volume in own.get("volumes", []):
            self._mount(service, volume)
        entrypoint = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.MULTILINE)[1])
        return self.execute(service, [*(entrypoint if "build" in own else []), *own["command"]])


@contextmanager
def _process(words, environment):
    with subprocess.Popen(words, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_split_run_gives_the_results_of_one_process(tmp_path):
    expected = agm_twin.run("town", days=0.5)
    with Compose("split.compose.yaml", tmp_path, DAYS="0.5") as compose:
        for process in reversed([compose.up(service) for service in compose.services]):
            assert process.wait(_LONGEST_S) == 0
    for name in ("series", "forecasts"):
        written = pd.read_parquet(compose.path("run", f"/data/out/{name}.parquet"))
        pd.testing.assert_frame_equal(written, getattr(expected, name), check_exact=True)


def test_the_demo_reaches_the_service_through_the_broker(tmp_path):
    find_mosquitto()
    with Compose("live.compose.yaml", tmp_path, DAYS="0.5", AGM_TWIN_TOKEN=TOKEN) as compose:
        _, *health_check = compose.services["service"]["healthcheck"]["test"]
        assert compose.execute("service", health_check).wait() == 1
        compose.up("broker")
        service = compose.up("service")
        with Client(f"http://127.0.0.1:{compose.port('service', 8000)}") as client:
            until(client.answers)
            assert compose.execute("service", health_check).wait() == 0
            assert compose.up("demo").wait(_LONGEST_S) == 0
            assert client.get("/v1/forecast").status_code == 401
            client.auth = ("", TOKEN)
            answer = client.forecast_from("2026-01-12T11:45+01:00")
            assert (answer["basis"], len(answer["sensors"])) == ("model", 41)
            assert client.health()["status"] == "ok"
        service.terminate()
        assert service.wait(_LONGEST_S) == 0
    assert compose.path("service", "/data/town.sqlite.snapshot").exists()


@pytest.mark.parametrize("name", ["split.compose.yaml", "live.compose.yaml"])
def test_only_the_service_is_published_and_only_on_loopback(name):
    for service, own in services(name).items():
        assert own.get("ports") == (["127.0.0.1:8000:8000"] if service == "service" else None)


def test_the_image_does_not_run_as_root():
    assert int(re.findall(r"^USER (\d+)$", DOCKERFILE.rpartition("FROM ")[2], re.MULTILINE)[-1])
