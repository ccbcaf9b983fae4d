import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agm_twin.live.messages import MOST_BYTES
from agm_twin.live.session import Session
from agm_twin.live.store import Store
from tests.live.harness import Gateway, Mosquitto, Replayed, records, serving, until, write_config

pytestmark = pytest.mark.usefixtures("refits_in_place")


@pytest.fixture(scope="module")
def nis(data):
    frame = pd.read_csv(data / "nis" / "series.csv", parse_dates=["time"])
    sent = records(frame)
    frame["time"] = frame["time"].dt.tz_localize("Europe/Belgrade")
    return sent, frame["time"], Replayed(frame, "L17", horizon="6h")


def nis_config(folder):
    return write_config(folder, sources=["L17"], horizon=None, timezone="Europe/Belgrade")


def test_nis_over_http_gives_the_forecasts_of_replay(tmp_path, nis):
    sent, times, replayed = nis
    with serving(nis_config(tmp_path)) as client:
        for start in range(0, len(sent), 53):
            client.send_readings(sent[start : start + 53])
            replayed.assert_same(client.forecast_from(times[start : start + 53].iloc[-1]))
        assert client.health()["model"]["refits"] >= 59


def test_nis_over_mqtt_gives_the_forecasts_of_replay(tmp_path, nis, broker):
    sent, times, replayed = nis
    with serving(nis_config(tmp_path), broker.url), Gateway(broker.url) as gateway:
        gateway.wait_for_service()
        for start in range(0, len(sent), 106):
            gateway.publish(*sent[start : start + 106])
            for sensor in ("L4.supply_c", "L12.supply_c", "L17.return_c"):
                answer = gateway.forecast_from(times[start : start + 106].iloc[-1], sensor)
                replayed.assert_same(answer)


def test_a_topic_for_each_meter_goes_through_the_mapping(tmp_path, broker, rows, replayed):
    (tmp_path / "tags.toml").write_text('[columns]\n"site/{node}/t" = "{node}.supply_c"')
    config = write_config(tmp_path, '[mqtt]\nsubscribe = ["#"]', mapping="tags.toml")
    with serving(config, broker.url) as client, Gateway(broker.url) as gateway:
        gateway.wait_for_service()
        for row in rows[:30]:
            for topic, key, column in [
                ("site/plant/t", "value", "plant.supply_c"),
                ("site/a", "t", "a.supply_c"),
                ("agm-twin/v1/readings/b/supply_c", "value", "b.supply_c"),
                ("weather/ambient_c", "value", "ambient_c"),
            ]:
                gateway.publish({"time": row["time"], key: row[column]}, topic=topic)
        replayed.assert_same(gateway.forecast_from(rows[29]["time"], "b.supply_c"))
        health = client.health()
    assert (health["refused_messages"]["mqtt"], health["readings"]["unknown"]) == (0, 0)


def test_a_bad_message_is_counted_and_skipped(tmp_path, broker, rows):
    with Gateway(broker.url) as gateway:
        gateway.publish(70, topic="agm-twin/v1/readings/a.supply_c", retain=True)
        with serving(write_config(tmp_path), broker.url) as client:
            gateway.wait_for_service()
            bad = [
                b"{",
                b"\xff",
                b" " * (MOST_BYTES + 1),
                {"a.supply_c": 1},
                rows[0] | {"time": ""},
            ]
            gateway.publish(*bad * 5, *rows[:4])
            client.forecast_from(rows[3]["time"])
            health = client.health()
        gateway.wait_for_service(b"offline")
    assert (health["refused_messages"]["mqtt"], health["readings"]["accepted"]) == (26, 16)


def test_a_bare_number_is_stamped_as_it_arrives(tmp_path, broker):
    with serving(write_config(tmp_path), broker.url) as client, Gateway(broker.url) as gateway:
        gateway.wait_for_service()
        before = pd.Timestamp.now("UTC")
        gateway.publish(71.5, topic="agm-twin/v1/readings/a/supply_c")
        [(_, _, time_ms, value, _)] = until(client.service.store.open_readings)
        assert client.service.store.columns() == ["a.supply_c"]
    assert value == 71.5
    assert before.timestamp() - 0.001 <= time_ms / 1000 <= pd.Timestamp.now("UTC").timestamp()


def test_it_rides_out_a_broker_restart_and_its_own(tmp_path, broker, rows, replayed):
    config = write_config(tmp_path)
    with Gateway(broker.url) as gateway:
        with serving(config, broker.url) as client:
            gateway.wait_for_service()
            gateway.publish(*rows[:40])
            broker.stop()
            until(lambda: client.health()["status"] == "degraded")
            assert "broker" in client.health()["messages"][0]
            broker.start()
            gateway.publish(*rows[40:60])
            replayed.assert_same(gateway.forecast_from(rows[59]["time"], "a.supply_c"))
            assert client.health()["status"] == "ok"
        gateway.publish(*rows[60:80])
        with serving(config, broker.url) as client:
            replayed.assert_same(client.forecast_from(rows[79]["time"]))
            assert client.health()["readings"]["accepted"] == 80 * 4


def test_what_a_full_disk_cannot_take_stays_with_the_broker(tmp_path, broker, rows):
    config = write_config(tmp_path)
    with Gateway(broker.url) as gateway:
        with serving(config, broker.url) as client:
            gateway.wait_for_service()
            client.service.store._query("PRAGMA max_page_count = 1")  # as many as it has now
            gateway.publish(*rows[:200])
            until(lambda: client.health()["status"] == "failing")
            assert client.health()["readings"]["accepted"] < 200 * 4
        with serving(config, broker.url) as client:
            until(lambda: client.health()["readings"]["accepted"] == 200 * 4)
            stored_c = client.stored("a.supply_c")["a.supply_c"]
    np.testing.assert_array_equal(stored_c, [row["a.supply_c"] for row in rows[:200]])


def test_a_name_cannot_leave_its_level_of_the_topic(tmp_path, broker, rows):
    with serving(write_config(tmp_path), broker.url), Gateway(broker.url) as gateway:
        gateway.wait_for_service()
        gateway.publish(*[row | {"x/+#ü.supply_c": 60} for row in rows[:4]])
        answer = gateway.forecast_from(rows[3]["time"], "x%2F%2B%23%C3%BC.supply_c")
    assert list(answer["sensors"]) == ["x/+#ü.supply_c"]


def test_tls_and_credentials_come_from_the_environment(tmp_path, monkeypatch, rows):
    settings = f"password_file {tmp_path}/users\ncertfile {tmp_path}/cert\nkeyfile {tmp_path}/key"
    broker = Mosquitto(tmp_path, settings)
    for command in [
        "mosquitto_passwd -b -c users twin secret",
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 "
        "-keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1",
    ]:
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    url, config = broker.url.replace("mqtt:", "mqtts:"), write_config(tmp_path)

    def assert_turned_away(cause):
        with serving(config, url) as client:
            until(lambda: cause in client.health()["messages"][0])

    with broker:
        assert_turned_away("certificate verify failed")
        monkeypatch.setenv("AGM_TWIN_MQTT_CA_FILE", str(tmp_path / "cert"))
        assert_turned_away("Not authorized")
        monkeypatch.setenv("AGM_TWIN_MQTT_USERNAME", "twin")
        monkeypatch.setenv("AGM_TWIN_MQTT_PASSWORD", "secret")
        with serving(config, url), Gateway(url) as gateway:
            gateway.wait_for_service()
            gateway.publish(*rows[:4])
            assert gateway.forecast_from(rows[3]["time"], "a.supply_c")["basis"] == "persistence"


def is_subscribed(client):
    return "broker" not in str(client.health()["messages"])


@pytest.mark.parametrize("whole_folder", [False, True])
def test_a_copy_beside_its_original_takes_nothing_from_it(tmp_path, broker, rows, whole_folder):
    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir()
    with serving(write_config(first), broker.url) as original, Gateway(broker.url) as gateway:
        until(lambda: is_subscribed(original))
        shutil.copytree(first, second) if whole_folder else second.mkdir()
        if not whole_folder:
            with closing(sqlite3.connect(first / "service.sqlite")) as database:
                database.execute("VACUUM INTO ?", [str(second / "service.sqlite")])
        with serving(write_config(second), broker.url) as copy:
            until(lambda: is_subscribed(copy))
            gateway.publish(*rows[:10])
            until(
                lambda: [c.health()["readings"]["accepted"] for c in (original, copy)] == [40] * 2
            )


def client_id(path):
    with closing(Store(path, 900, 0)) as store:
        return Session(store, "broker").client_id, store.identity


def test_the_session_outlasts_an_upgrade_a_restore_and_a_move(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "version_1", tmp_path / "old")
    with closing(sqlite3.connect(folder / "service.sqlite")) as database:
        database.execute("VACUUM INTO ?", [str(folder / "backup.sqlite")])
    own, identity = client_id(folder / "service.sqlite")
    assert own == f"agmtwin{identity[:16]}"  # as release 0.1.0 named it
    assert client_id(folder / "backup.sqlite")[0] != own
    (folder / "backup.sqlite").replace(folder / "service.sqlite")
    assert client_id(folder / "service.sqlite")[0] == own
    assert client_id(folder.rename(tmp_path / "moved") / "service.sqlite")[0] == own


def test_a_filter_that_the_file_no_longer_has_delivers_nothing(tmp_path, broker, rows):
    def config(topic):
        return write_config(tmp_path, f'[mqtt]\nsubscribe = ["{topic}"]')

    with Gateway(broker.url) as gateway:
        with serving(config("trial/+"), broker.url):
            gateway.wait_for_service()
        gateway.publish(rows[0] | {"a.supply_c": 20}, topic="trial/x")  # it waits at the broker
        with serving(config("field/#"), broker.url) as client:
            until(lambda: "trial" not in (tmp_path / "service.sqlite.session").read_text())
            for row in rows[:4]:
                gateway.publish(row | {"a.supply_c": 20}, topic="trial/x")
                gateway.publish(row, topic="field/x")
            client.forecast_from(rows[3]["time"])
            stored_c, health = client.stored("a.supply_c")["a.supply_c"], client.health()
    assert list(stored_c) == [row["a.supply_c"] for row in rows[:4]]
    assert health["refused_messages"]["mqtt"] == 1


@pytest.mark.parametrize("limit", ["retain_available false", "max_qos 0"])
def test_it_works_with_a_broker_that_can_do_less(tmp_path, rows, limit):
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\n{limit}") as broker,
        Gateway(broker.url) as gateway,
        serving(write_config(tmp_path), broker.url) as client,
    ):
        until(lambda: is_subscribed(client))
        gateway.publish(*rows[:4], qos=int("qos" not in limit))
        assert gateway.forecast_from(rows[3]["time"], "a.supply_c")["basis"] == "persistence"
