"""A program written against a release keeps working. Additions pass, and removals fail."""

from pathlib import Path

import pytest

from tests.live.harness import Gateway, Mosquitto, recording, records, serving, until, write_config
from tools.pin_release import surface


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.fixture
def pinned(release):
    return set(Path(__file__).with_name(f"{release}.txt").read_text("utf-8").splitlines())


def test_nothing_that_was_released_is_gone(pinned, today):
    assert sorted(fact for fact in pinned - today if " requires " not in fact) == []


def test_no_released_call_needs_a_further_argument(pinned, today):
    released = {fact.partition(" takes ")[0] for fact in pinned}
    assert sorted(f for f in today - pinned if f.rpartition(" requires ")[0] in released) == []


def test_the_released_topics_carry_readings_and_forecasts(tmp_path):
    *first, second, third, last = records(recording(20, loads=["a"]))
    with (
        Mosquitto(tmp_path) as broker,
        serving(write_config(tmp_path, loads=["a"]), broker.url) as client,
        Gateway(broker.url) as gateway,
    ):
        gateway.wait_for_service()
        assert gateway.heard["agm-twin/v1/status"] == b"online"
        gateway.publish(*first, topic="agm-twin/v1/readings")
        gateway.publish({"time": second["time"], "supply_c": 70}, topic="agm-twin/v1/readings/a")
        gateway.publish(
            {"time": second["time"], "value": 81}, topic="agm-twin/v1/readings/plant/supply_c"
        )
        gateway.publish(third, last, topic="agm-twin/v1/readings")
        until(lambda: len(client.stored("a.supply_c")) > len(first))
        until(lambda: "agm-twin/v1/forecast/a.supply_c" in gateway.heard)
        assert client.stored("a.supply_c", "plant.supply_c").iloc[len(first)].tolist() == [70, 81]
