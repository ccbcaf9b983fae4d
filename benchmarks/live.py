"""The service under 1,000 substations at 5 min. Run: python -m benchmarks.live

At 100 times real time a month takes 7.2 hours. So the month goes in an hour of rows at a time, each
as soon as the last has its forecast. Then the rows around the next refits are paced at 100 times
real time, while forecasts are requested. `--broker` sends an MQTT message per substation and row.
"""

import argparse
import http.client
import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil

from agm_twin.live.addresses import parse_broker
from agm_twin.live.answers import encode
from agm_twin.live.broker import new_client
from agm_twin.network.model import Boundary, NetworkModel
from benchmarks.networks import tree

STEP_S, HOUR_ROWS, DAY_ROWS, SPEED = 300, 12, 288, 100
START = datetime(2025, 1, 6, tzinfo=UTC)
QUANTITIES = ("supply_c", "return_c", "flow_kg_s", "heat_kw")
SOURCE = "n0"
PACED_ROWS = 24  # from a refit's start; its model is judged in row 12
PATIENCE_S = 600


class Row(NamedTuple):
    stamp: str
    tags: list[list[tuple[str, Any]]]  # by sender


def meter_rows(substations: int) -> Iterator[Row]:
    """The simulator's values, with noise and drop-outs."""
    network, random = tree(2 * substations - 1), np.random.default_rng(0)
    model, wander, plant_k = NetworkModel(network), np.zeros(substations), 0.0
    names = [[f"{node}.{name}" for name in QUANTITIES] for node in (SOURCE, *network.load_ids)]
    for row in itertools.count():
        cold = np.cos(2 * np.pi * row / DAY_ROWS) + np.sin(2 * np.pi * row / DAY_ROWS / 9)
        wander = 0.95 * wander + random.normal(0, 0.04, substations)
        plant_k = 0.9 * plant_k + random.normal(0, 0.7)
        flow_kg_s = 0.3 * (0.7 + 0.1 * cold) * np.exp(wander)
        supply_c, ambient_c = np.array([85 + 4 * cold + plant_k]), 2 - 4 * cold
        given = Boundary(supply_c, np.array([np.nan]), flow_kg_s, ambient_c, 125 * flow_kg_s)
        if row == 0:
            model.start(given)
        step = model.step(STEP_S, given)
        values = np.array(
            [
                np.r_[supply_c, step.supply_c[network.load_nodes]],
                np.r_[step.source_return_c, step.load_return_c],
                np.r_[step.source_flow_kg_s, step.load_flow_kg_s],
                np.r_[step.source_heat_kw, step.load_heat_kw],
            ]
        )
        values[:2] += random.normal(0, 0.1, values[:2].shape)
        values[2:] *= random.normal(1, 0.01, values[2:].shape)
        values[:, 1:][:, random.random(substations) < 0.002] = np.nan
        stamp = (START + timedelta(seconds=row * STEP_S)).isoformat()
        senders = [*map(zip, names, values.T.round(3).tolist()), [("ambient_c", ambient_c)]]
        yield Row(stamp, [[("time", stamp), *own] for own in senders])


class Served:
    """`agm-twin serve` as a process of its own, and a connection to it."""

    def __init__(self, stack: ExitStack, broker: str | None, release: str | None = None) -> None:
        config = Path(stack.enter_context(tempfile.TemporaryDirectory()), "service.toml")
        config.write_text(f'sources = ["{SOURCE}"]\nstep = "5min"\n')
        python = [release, "-I"] if release else [sys.executable]
        command = [*python, "-c", "from agm_twin.cli import main; main()", "serve", config]
        options = ["--listen", "127.0.0.1:0", *(["--broker", broker] if broker else [])]
        child = stack.enter_context(subprocess.Popen(command + options, stdout=subprocess.PIPE))
        stack.callback(child.terminate)
        self.process, self.folder = psutil.Process(child.pid), config.parent
        self._address = child.stdout.readline().split()[2].decode().removeprefix("http://")
        self._mqtt = broker and new_client(parse_broker(broker))
        if self._mqtt:
            self._mqtt.loop_start()
            self.wait(lambda: "broker" not in str(self.health()["messages"]))

    def request(self, path: str, body: bytes | None = None) -> bytes:
        connection = http.client.HTTPConnection(self._address, timeout=PATIENCE_S)
        headers = {"Content-Type": "application/json"}
        connection.request("POST" if body else "GET", path, body, headers)
        answer = connection.getresponse()
        content = answer.read()
        connection.close()
        assert answer.status == 200 or (answer.status == 503 and not body), content
        return content

    def health(self) -> dict[str, Any]:
        return json.loads(self.request("/v1/health"))

    def send(self, rows: list[Row]) -> None:
        if not self._mqtt:
            self.request("/v1/readings", encode([dict(chain(*row.tags)) for row in rows]))
            return
        for row in rows:
            for tags in row.tags:
                self._mqtt.publish("agm-twin/v1/readings", encode(dict(tags)), qos=1)

    def has_forecast(self, row: Row) -> bool:
        answer = self.request(f"/v1/forecast?sensor={SOURCE}.return_c")
        return json.loads(answer).get("latest_row") == row.stamp

    def wait_for_forecast(self, row: Row) -> None:
        self.wait(lambda: self.has_forecast(row))

    def wait(self, condition: Callable[[], bool]) -> None:
        deadline, pause_s = time.monotonic() + PATIENCE_S, 0.02
        while not condition():
            assert time.monotonic() < deadline, "the service has stalled"
            time.sleep(pause_s)
            pause_s = min(1.3 * pause_s, 0.25)

    def usage(self) -> dict[str, float]:
        children = self.process.children()
        return {
            "cpu_s": sum(self.process.cpu_times()[:2]),
            "refit_cpu_s": sum(sum(child.cpu_times()[:2]) for child in children),
            "service_mb": self.process.memory_info().rss / 1e6,
            "refit_mb": sum(child.memory_info().rss for child in children) / 1e6,
            "files_mb": sum(path.stat().st_size for path in self.folder.iterdir()) / 1e6,
        }


def time_requests(service: Served, until_s: float, times_ms: dict[Any, list[float]]) -> None:
    routes = {"one sensor": f"/v1/forecast?sensor={SOURCE}.return_c", "all": "/v1/forecast"}
    before = service.health()["refitting"]
    while time.monotonic() < until_s - 0.2:
        taken_ms = {}
        for name, path in routes.items():
            time.sleep(0.05)
            start = time.perf_counter()
            service.request(path)
            taken_ms[name] = 1e3 * (time.perf_counter() - start)
        after = service.health()["refitting"]
        for name, ms in taken_ms.items():
            times_ms[name, "during a refit" if before or after else "without"].append(ms)
        before = after


def feed_at_once(service: Served, rows: Iterator[Row], days: int) -> None:
    print(
        "| Days | Times real time | Slowest hour (s) | CPU a row (ms) | Refits' CPU a day (s) ",
        end="",
    )
    print("| Service (MB) | Refit process (MB) | Files (MB) |\n" + "|---" * 8 + "|")
    for first in range(0, days, 5):
        count, before, log = min(5, days - first), service.usage(), []
        for _ in range(24 * count):
            hour = list(islice(rows, HOUR_ROWS))
            start = time.monotonic()
            service.send(hour)
            service.wait_for_forecast(hour[-1])
            log.append({"taken_s": time.monotonic() - start, **service.usage()})
        table = pd.DataFrame(log)
        cells = [
            3600 / table["taken_s"].mean(),
            table["taken_s"].max(),
            1e3 * (log[-1]["cpu_s"] - before["cpu_s"]) / (count * DAY_ROWS),
            (log[-1]["refit_cpu_s"] - before["refit_cpu_s"]) / count,
            *table[["service_mb", "refit_mb", "files_mb"]].max(),
        ]
        figures = " | ".join(f"{cell:,.0f}" for cell in cells)
        print(f"| {first + 1}–{first + count} | {figures} |", flush=True)


def feed_paced(service: Served, rows: Iterator[Row], refits: int) -> None:
    times_ms: dict[Any, list[float]] = defaultdict(list)
    late = []
    for _ in range(refits):
        while not service.health()["refitting"]:
            service.send([row := next(rows)])
            service.wait_for_forecast(row)
        due_s = time.monotonic()
        for row in islice(rows, PACED_ROWS):
            service.send([row])
            due_s += STEP_S / SPEED
            time_requests(service, due_s, times_ms)
            time.sleep(max(0, due_s - time.monotonic()))
            late.append(not service.has_forecast(row))
    print(f"\n{sum(late)} of {len(late)} paced rows had no forecast when the next was due.")
    show_requests(times_ms)


def show_requests(times_ms: dict[Any, list[float]]) -> None:
    print("\n| Forecast of | When | Requests | Median (ms) | 95 % (ms) | Longest (ms) |")
    print("|---" * 6 + "|")
    for (name, when), own in sorted(times_ms.items()):
        figures = " | ".join(f"{ms:.1f}" for ms in np.percentile(own, [50, 95, 100]))
        print(f"| {name} | {when} | {len(own)} | {figures} |")


def beside_release(release: str, substations: int, hours: int, broker: str | None) -> None:
    """Both services get the same hours in turn. The first three are a warm-up."""
    with ExitStack() as stack:
        # On one broker, both hear every message.
        services, rows = (
            [Served(stack, broker, own) for own in (None, release)],
            meter_rows(substations),
        )
        for hour in range(-3, hours):
            if hour == 0:
                before_s = np.array([service.usage()["cpu_s"] for service in services])
            sent = list(islice(rows, HOUR_ROWS))
            for service in services[: 1 if broker else 2]:
                service.send(sent)
            for service in services:
                service.wait_for_forecast(sent[-1])
        after_s = np.array([service.usage()["cpu_s"] for service in services])
    ours_ms, theirs_ms = 1e3 * (after_s - before_s) / (hours * HOUR_ROWS)
    print(f"CPU a row: {ours_ms:.0f} ms, {ours_ms / theirs_ms:.2f} times the release's")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--substations", type=int, default=1000)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--refits", type=int, default=2)
    parser.add_argument("--broker", metavar="URL")
    parser.add_argument("--release", metavar="PYTHON", help="compare with this installed release")
    parser.add_argument("--hours", type=int, default=24, help="of that comparison")
    options = parser.parse_args()
    if options.release:
        beside_release(options.release, options.substations, options.hours, options.broker)
        return
    with ExitStack() as stack:
        service, rows = Served(stack, options.broker), meter_rows(options.substations)
        feed_at_once(service, rows, options.days)
        feed_paced(service, rows, options.refits)
        health = service.health()
        print(f"\nReadings: {health['readings']}\nModel: {health['model']}")


if __name__ == "__main__":
    main()
