"""A stream against the file reader, and under clocks that disagree."""

import json
import random
from collections import Counter
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agm_twin.io.meters.mapping import read_mapping
from agm_twin.io.meters.series import read_series
from agm_twin.live.answers import stored_values
from agm_twin.live.clock import StampClock
from agm_twin.live.intake import Intake
from agm_twin.live.messages import Parser
from agm_twin.live.store import Store

START_S = 1_736_121_600


class Stream:
    def __init__(self, folder, step_s, mapping=None, wait_rows=2):
        self.store, self.clock = Store(folder / "test.sqlite", step_s, 0), StampClock(step_s)
        self.store._query("PRAGMA synchronous = OFF")
        self.mapping, self.wait_rows = read_mapping(mapping), wait_rows
        self.parser = Parser(self.mapping, self.clock, None, None)
        self.restart()

    def restart(self):
        self.intake = Intake(
            self.store,
            self.clock,
            wait_rows=self.wait_rows,
            ahead_s=900,
            sources=["plant"],
            mapping=self.mapping,
        )

    def send(self, content):
        return self.intake.accept([self.parser.parse(json.dumps(content).encode()).readings])

    def rows(self, columns, count):
        first = self.clock.row_of(1000 * START_S)
        return stored_values(self.store, columns, range(first, first + count))

    def close(self):
        self.store.close()


RULES = {
    "TV": {"to": "plant.supply_c", "unit": "°F", "missing": [3276.7]},
    "VOL": {"to": "a.flow_kg_s", "unit": "m3/h"},
    "E": {"to": "a.heat_kw", "unit": "MWh"},
    "DE": {"to": "b.heat_kw", "unit": "kWh", "counter": False},
    "P1": {"to": "plant.heat_kw", "unit": "MW", "sum": True},
    "P2": {"to": "plant.heat_kw", "sum": True},
    "a.supply_c": "a.supply_c",
    "north": "ambient_c",
    "south": "ambient_c",
}
LEVELS = {"TV": 180, "VOL": 9, "DE": 20, "P1": 2, "P2": 300, "a.supply_c": 70, "north": 3}
CODES = (-39.9, -999, 3276.7, 0, -9999, 3.4e38, None)
HOURS = 14


def messy_meter(tag, draw):
    """Its readings as (stamp, tag, value), at a pace of its own."""
    step_s = draw.choice([300, 900, 900] if tag == "E" else [60, 300, 900, 900, 3600])
    count, total, readings = HOURS * 3600 // step_s, 500.0, []
    for at in range(count):
        calm = at % 12 != 7 or at < 12 or draw.random() < 0.3
        if tag == "E":
            total += draw.uniform(0.01, 0.02)
            if not calm and draw.random() < 0.25:
                total = 1.0  # the meter is replaced
            value = total if calm else draw.choice([total, 0, total - 0.3, total + 5, -999, None])
        else:
            value = LEVELS.get(tag, 4) * draw.uniform(0.9, 1.1) if calm else draw.choice(CODES)
        if calm or draw.random() < 0.8:
            jitter_s = draw.randint(-3, 3) * (step_s >= 300 and tag in ("TV", "north"))
            readings.append((START_S + at * step_s + jitter_s, tag, value and round(value, 5)))
    return readings


def as_file(readings, path):
    table = pd.DataFrame(readings).set_axis(["time", "tag", "value", "quality"], axis=1)
    table["time"] = pd.to_datetime(table["time"], unit="s", utc=True)
    table.to_csv(path, index=False)
    return path


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from(["start", "end"]))
def test_a_stream_of_messy_readings_gives_the_rows_of_the_file(tmp_path_factory, seed, stamp):
    draw, folder = random.Random(seed), tmp_path_factory.mktemp("stream")
    readings = sorted(
        (*reading, "Bad" if draw.random() < 0.02 and reading[1] != "E" else "Good")
        for tag in RULES
        for reading in messy_meter(tag, draw)
    )
    mapping = {"columns": RULES, "step": "15min", "stamp": stamp, "hold": "0s"}
    series = read_series(as_file(readings, folder / "meters.csv"), mapping)
    by_minute = {}
    for time_s, tag, value, quality in readings:
        record = {"time": time_s, tag: value, "quality": quality}
        by_minute.setdefault(round(time_s / 60), []).append(record)
    with closing(Stream(folder, 900, mapping)) as stream:
        for records in by_minute.values():
            assert stream.send(records)["accepted"] == len(records)
            if draw.random() < 0.03:
                stream.restart()
        columns, count = list(series.values), 4 * (HOURS - 3)
        streamed = stream.rows(columns, count)
    times = pd.date_range(pd.Timestamp(START_S, unit="s", tz="UTC"), periods=count, freq="15min")
    expected = series.values.set_axis(series.times).reindex(times)
    assert expected.notna().mean().min() > 0.5
    pd.testing.assert_frame_equal(pd.DataFrame(streamed, times, columns), expected, rtol=1e-9)


def test_one_placeholder_among_a_rows_readings_is_left_out_and_counted(tmp_path):
    with closing(Stream(tmp_path, 900)) as stream:
        for minute in range(90):
            value = -39.9 if minute == 50 else 81.0
            stream.send({"time": START_S + 60 * minute, "plant.supply_c": value})
        assert stream.rows(["plant.supply_c"], 6).ravel().tolist() == [81.0] * 6
        assert stream.intake.left_out == {("plant.supply_c", "placeholder"): 1}


def test_a_log_of_changes_holds_for_the_time_that_the_mapping_states(tmp_path):
    changes = {0: 60.0, 450: 62.0, 4500: 65.0}
    with closing(Stream(tmp_path, 900, {"hold": "2h"})) as stream:
        for time_s in range(0, 20 * 900, 450):
            own = {"a.supply_c": changes[time_s]} if time_s in changes else {}
            stream.send({"time": START_S + time_s, "plant.supply_c": 80, **own})
        rows = stream.rows(["a.supply_c"], 15).ravel()
    np.testing.assert_array_equal(rows, [61, *[62] * 4, *[65] * 8, np.nan, np.nan])


def test_meters_that_all_report_off_the_grid_keep_their_values(tmp_path):
    with closing(Stream(tmp_path, 900)) as stream:
        for row in range(6):
            stream.send({"time": START_S + 900 * row + 600, "plant.supply_c": 80 + row})
        assert stream.rows(["plant.supply_c"], 6).ravel().tolist() == [80, 81, 82, 83, 84, 85]


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([300, 900, 3600]))
def test_no_punctual_reading_is_lost_to_skewed_clocks_pauses_or_backlogs(
    tmp_path_factory, seed, step_s
):
    draw, ticks = random.Random(seed), 70
    nodes = ["plant", *"abcd"[: draw.randint(1, 4)]]
    skews_s = {node: draw.choice([0, 0, draw.randint(-899, 899)]) for node in nodes}
    backlogs, paused_until, tally = {node: [] for node in nodes}, Counter(), Counter()
    with closing(Stream(tmp_path_factory.mktemp("clocks"), step_s)) as stream:
        for tick in range(ticks):
            for node in draw.sample(nodes, len(nodes)):
                if tick < ticks - 20 and tick >= paused_until[node] and draw.random() < 0.08:
                    paused_until[node] = min(tick + draw.choice([1, 3, 8, 30]), ticks - 20)
                if draw.random() < 0.01:  # the clock is set forward
                    skews_s[node] = max(skews_s[node], draw.choice([0, 720]))
                record = {"time": START_S + tick * step_s + skews_s[node], f"{node}.supply_c": 70}
                if tick < paused_until[node]:
                    backlogs[node] += [record] * (node != "a")
                    continue
                backlog, backlogs[node], first = backlogs[node], [], draw.random() < 0.5
                for earlier in backlog * first:
                    stream.send(earlier)
                assert stream.send(record)["accepted"] == 1, (tick, node, skews_s)
                tally.update(stream.send(backlog) if backlog and not first else {})
            if draw.random() < 0.05:
                stream.restart()
        # Nothing was bought by stalling.
        now = stream.clock.row_of(1000 * (START_S + ticks * step_s))
        assert stream.intake.next_row >= now - 900 // step_s - 2


@pytest.mark.parametrize("stray", ["plant", "a"])
def test_a_meter_that_is_years_ahead_closes_no_row_while_the_others_pause(tmp_path, stray):
    with closing(Stream(tmp_path, 3600)) as stream:
        for tick in range(90):
            for node in ("plant", "a", "b"):
                time_s = START_S - 10**8 + 3600 * tick + (node == stray and tick > 5) * 10**8
                if node == stray or not 20 < tick < 70:
                    record = {"time": time_s // 3600 * 3600, f"{node}.supply_c": 70}
                    assert stream.send(record)["accepted"] == 1
        assert list(stream.intake.far_ahead()) == [f"{stray}.supply_c"]
        assert stream.intake.next_row * 3600 > START_S - 10**8 + 3600 * 80
