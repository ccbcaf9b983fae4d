import os

import pytest

from agm_twin.live.refitter import RefitProcess
from tests.live.harness import Mosquitto, Replayed, recording, records


@pytest.fixture(autouse=True)
def _no_settings_of_the_user(monkeypatch):
    for name in list(os.environ):
        if name == "AGM_TWIN_TOKEN" or name.startswith("AGM_TWIN_MQTT_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def rows():
    """Three days of the made-up network, as a gateway would send them."""
    return records(recording(288))


@pytest.fixture(scope="session")
def replayed():
    return Replayed(recording(288))


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as started:
        yield started


@pytest.fixture
def refits_in_place(monkeypatch):
    """Saves starting a process where the refits are not what is tested."""
    monkeypatch.setattr(RefitProcess, "_run", lambda self, job: job())
