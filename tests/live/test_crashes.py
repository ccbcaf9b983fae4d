"""The service as a process of its own, killed and starved of disk."""

import json
import multiprocessing
import random
import resource
import threading
from contextlib import contextmanager, suppress

import httpx
import numpy as np
import pytest

from tests.live.harness import JSON, Client, Gateway, free_port, is_listening, until, write_config

COLUMNS = ["plant.supply_c", "ambient_c", "a.supply_c", "b.supply_c"]


class Life:
    """`serve` in a process that is forked with its imports done, which makes restarts cheap."""

    def __init__(self, config, broker=None):
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["tests.live.warmed"])
        self._config, self._broker, self.port = config, broker, free_port()

    @contextmanager
    def __call__(self, refit_process=False):
        from tests.live.warmed import serve_until_killed

        options = {"listen": f"127.0.0.1:{self.port}", "broker": self._broker}
        self.process = self._context.Process(
            target=serve_until_killed, args=[self._config, refit_process], kwargs=options
        )
        self.process.start()
        try:
            until(lambda: is_listening(self.port) or not self.process.is_alive())
            with Client(f"http://127.0.0.1:{self.port}") as client:
                yield client
        finally:
            self.process.kill()
            self.process.join()

    def kill_after(self, seconds):
        timer = threading.Timer(seconds, self.process.kill)
        timer.start()
        return timer


def assert_all_stored(client, rows):
    expected = [[row[column] for column in COLUMNS] for row in rows]
    np.testing.assert_array_equal(client.stored(*COLUMNS), expected)
    assert client.health()["readings"]["accepted"] == len(rows) * len(COLUMNS)


def test_fifty_kills_lose_no_acknowledged_reading_and_change_no_forecast(tmp_path, rows, replayed):
    """What has been acknowledged is never sent again, so any loss would stay to the end."""
    draw, life = random.Random(1), Life(write_config(tmp_path))
    messages = [{"time": row["time"], column: row[column]} for row in rows for column in COLUMNS]
    done = 0
    for kill in range(50):
        with life(refit_process=kill % 5 == 2) as client:
            # Every fifth kill falls into the start, and every fifth after the predictor catches up.
            if kill % 5:
                quota = 4 * (len(rows) * kill // 51)
                for message in messages[done:quota]:
                    client.send_readings(message)
                done = max(done, quota)
            if kill % 5 == 4:
                replayed.assert_same(client.forecast_from(rows[done // 4 - 1]["time"]))
            timer = life.kill_after(draw.uniform(0, 0.03))
            with suppress(httpx.TransportError):
                for message in messages[done : done + 20]:
                    client.send_readings(message)
                    done += 1
            timer.join()
        assert life.process.exitcode == -9
    with life() as client:
        client.send_readings(messages[done:])
        replayed.assert_same(client.forecast_from(rows[-1]["time"]))
        assert_all_stored(client, rows)


def test_kills_lose_nothing_that_came_over_mqtt(tmp_path, broker, rows, replayed):
    draw, life = random.Random(2), Life(write_config(tmp_path), broker.url)
    with Gateway(broker.url) as gateway:
        for start in range(0, 200, 20):
            with life():
                gateway.wait_for_service()
                timer = life.kill_after(draw.uniform(0, 0.015))
                gateway.publish(*rows[start : start + 20])
                timer.join()
            gateway.wait_for_service(b"offline")
        with life() as client:
            replayed.assert_same(client.forecast_from(rows[199]["time"]))
            assert_all_stored(client, rows[:200])


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_on_a_full_disk_it_refuses_readings_and_then_recovers(tmp_path, rows, replayed):
    life = Life(write_config(tmp_path))
    with life() as client:
        client.send_readings(rows[:30])
        client.forecast_from(rows[29]["time"])
        room = (tmp_path / "service.sqlite-wal").stat().st_size + 50_000
        hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        resource.prlimit(life.process.pid, resource.RLIMIT_FSIZE, (room, hard))
        for done in range(30, 100):
            answer = client.post("/v1/readings", content=json.dumps(rows[done]), headers=JSON)
            if answer.status_code != 200:
                break
        assert answer.status_code == client.get("/v1/health").status_code == 503
        assert "cannot be written" in answer.json()["error"]
        assert_all_stored(client, rows[:done])
        replayed.assert_same(client.forecast_from(rows[done - 1]["time"]))
        resource.prlimit(life.process.pid, resource.RLIMIT_FSIZE, (hard, hard))
        assert client.send_readings(rows[done:110])["accepted"] == 4 * (110 - done)
        replayed.assert_same(client.forecast_from(rows[109]["time"]))
        assert client.health()["status"] == "ok"


def test_sigterm_ends_it_in_good_order(tmp_path, rows):
    life = Life(write_config(tmp_path))
    with life() as client:
        client.send_readings(rows[:10])
        client.forecast_from(rows[9]["time"])
        life.process.terminate()
        life.process.join(60)
        assert life.process.exitcode == 0
    assert (tmp_path / "service.sqlite.snapshot").exists()
    assert not (tmp_path / "service.sqlite-wal").exists()
