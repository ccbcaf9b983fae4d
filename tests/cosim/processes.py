"""Simulators that listen on loopback, as real processes or, more cheaply, as threads."""

import queue
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import contextmanager

import pandas as pd

import agm_twin

COMMAND = [sys.executable, "-m", "agm_twin"]
PATIENCE_S = 300
TABLES = ("series", "measured", "forecasts", "delays", "scores", "refits")


@contextmanager
def process(*arguments):
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as started:
        try:
            yield started
        finally:
            started.kill()


def address_of(simulator):
    """From the line that `agm-twin sim` prints once it listens."""
    line = simulator.stdout.readline()
    assert " is listening on " in line, simulator.stderr.read()
    return line.split()[-1]


def in_thread(name):
    """Returns the simulator's address, and a future of how it ends."""
    ports, ended = queue.Queue(), Future()

    def serve():
        try:
            agm_twin.sim(name, "127.0.0.1:0", on_listening=lambda host, port: ports.put(port))
            ended.set_result(None)
        except Exception as error:
            ended.set_exception(error)

    threading.Thread(target=serve, daemon=True).start()
    return f"127.0.0.1:{ports.get(timeout=PATIENCE_S)}", ended


def assert_same_results(one, other):
    for table in TABLES:
        frames = (pd.read_parquet(folder / f"{table}.parquet") for folder in (one, other))
        pd.testing.assert_frame_equal(*frames, check_exact=True, obj=table)
    for file in ("kpis.json", "model.json"):
        assert (one / file).read_text() == (other / file).read_text()
