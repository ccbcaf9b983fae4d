import math
import random
import time
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin.live import intake as module
from agm_twin.live.clock import StampClock, midnight_origin_s
from agm_twin.live.intake import Intake, Reading
from agm_twin.live.signals import Selection
from agm_twin.live.store import Store

STEP_S = 900
A, B = "a.supply_c", "b.supply_c"
NAN = math.nan


class Bench:
    """An intake on a fresh file. Rows count from the epoch; a fraction lies inside its row."""

    def __init__(self, folder, wait_rows=2):
        self.store = Store(folder / "test.sqlite", STEP_S, 0)
        self.wait_rows = wait_rows
        self.restart()

    def restart(self):
        self.intake = Intake(
            self.store, StampClock(STEP_S), wait_rows=self.wait_rows, ahead_s=900, sources=["a"]
        )

    def send(self, *readings):
        message = [
            Reading(name, round(row * STEP_S * 1000), value) for name, row, value in readings
        ]
        return dict(+self.intake.accept([message]))

    def send_rows(self, rows, columns=(A, B)):
        for row in rows:
            for column in columns:
                self.send((column, row, float(row)))

    def closed(self, column=A):
        pick = Selection(self.store.columns(), [column])
        return {row: pick(cells)[0] for row, cells in self.store.rows(0, 10_000)}

    def close(self):
        self.store.close()


@pytest.fixture
def bench(tmp_path):
    """Rows 0 to 2 of two meters are closed."""
    with closing(Bench(tmp_path)) as made:
        made.send_rows(range(3))
        assert list(made.closed()) == [0, 1, 2]
        yield made


def test_a_row_closes_with_its_last_reading_and_not_before(bench):
    bench.send((A, 3, 70.0))
    assert 3 not in bench.closed()
    bench.send((B, 3, 60.0))
    assert (bench.closed(A)[3], bench.closed(B)[3]) == (70.0, 60.0)


def test_a_missing_reading_holds_its_row_for_two_steps_and_stays_missing(bench):
    bench.send_rows([3, 4], [A])
    assert 3 not in bench.closed()
    assert bench.send((A, 5, 5.0)) == {"accepted": 1, "missing": 1}
    assert math.isnan(bench.closed(B)[3])


def test_a_null_tells_that_there_is_nothing_to_wait_for(bench):
    bench.send((A, 3, 70.0), (B, 3, NAN))
    assert math.isnan(bench.closed(B)[3])


def test_a_meter_that_is_silent_for_a_day_is_no_longer_waited_for(bench):
    bench.send_rows(range(3, 98), [A])
    assert max(bench.closed()) == 95
    bench.send_rows(range(98, 104), [A])
    assert max(bench.closed()) == 103
    assert bench.send((B, 103, 1.0)) == {"accepted": 1}  # the row takes it all the same
    assert bench.closed(B)[103] == 1.0
    bench.send((A, 104, 1.0))
    assert bench.send((B, 104, 1.0)) == {"accepted": 1}


def test_of_two_readings_with_one_stamp_the_first_stands(bench):
    bench.send((A, 3, 70.0))
    assert bench.send((A, 3, 70.0)) == {"repeated": 1}
    assert bench.send((A, 3, 99.0)) == {"conflicting": 1}
    bench.send((B, 3, 60.0))
    assert bench.send((A, 3, 70.0)) == {"repeated": 1}
    assert bench.send((A, 3, 99.0)) == {"late": 1}
    assert bench.closed()[3] == 70.0


def test_rows_out_of_order_close_in_order(bench):
    bench.send_rows([4])
    assert 4 not in bench.closed()
    assert bench.send((A, 3, 3.0), (B, 3, 3.0)) == {"accepted": 2, "out_of_order": 2}
    assert bench.closed() == {row: row for row in range(5)}


def test_an_outage_of_everything_can_be_filled_in_or_skipped(bench):
    bench.send(*[(column, row, 1.0) for row in range(40, 2, -1) for column in (A, B)])
    assert list(bench.closed()) == list(range(41))
    bench.send_rows([500, 501, 502])
    assert list(bench.closed())[41:] == [500, 501, 502]


@pytest.mark.parametrize("columns", [[A], [A, B]])
def test_stray_stamps_far_ahead_close_nothing(bench, columns):
    for row in range(3, 9):
        bench.send((A, row, float(row)))
        bench.send(*[(column, 90_000 + row, 1.0) for column in columns])
        assert bench.send((B, row, float(row))) == {"accepted": 1}
    assert bench.closed(B) == {row: row for row in range(9)}


def test_a_stray_first_reading_does_not_set_the_clock(tmp_path):
    with closing(Bench(tmp_path)) as bench:
        bench.send((A, 90_000, 1.0))
        bench.send_rows(range(5))
        assert list(bench.closed()) == [0, 1, 2, 3, 4]


def test_a_stamp_ahead_of_the_machines_clock_is_not_taken(bench):
    assert bench.send((A, time.time() / STEP_S + 4, 1.0)) == {"future": 1}
    assert bench.intake.open_readings == 0


def test_stamps_a_few_seconds_off_the_grid_keep_their_row(bench):
    bench.send((A, 3 - 4 / STEP_S, 70.0), (B, 3 + 7 / STEP_S, 60.0))
    assert (bench.closed(A)[3], bench.closed(B)[3]) == (70.0, 60.0)


def test_a_meter_faster_than_the_step_gives_its_mean(tmp_path):
    with closing(Bench(tmp_path)) as bench:
        for fifth in range(21):
            bench.send((A, fifth / 5, 60.0 + fifth))
        assert bench.closed() == {0: 62.0, 1: 67.0, 2: 72.0, 3: 77.0}
        assert bench.intake.counts["late"] == 0


def test_a_meter_that_speeds_up_loses_nothing(bench):
    for fifth in range(15, 26):
        bench.send((A, fifth / 5, float(fifth)), (B, fifth / 5, float(fifth)))
    assert (bench.closed()[3], bench.closed()[4]) == (17.0, 22.0)


def test_open_readings_and_nodes_are_bounded(bench, monkeypatch):
    monkeypatch.setattr(module, "MOST_OPEN_READINGS", 10)
    monkeypatch.setattr(module, "MOST_NODES", 2)
    for row in range(100, 50, -1):
        bench.send((A, row, 1.0))
        assert bench.intake.open_readings <= 10
    assert bench.send(("c.supply_c", 200, 1.0)) == {"unknown": 1}


readings = st.tuples(st.sampled_from([A, B]), st.integers(0, 40), st.sampled_from([1.0, 2.0, NAN]))


@given(st.lists(st.lists(readings, max_size=4), max_size=30))
def test_a_restart_after_every_message_changes_nothing(tmp_path_factory, messages):
    results = []
    for restarts in (False, True):
        with closing(Bench(tmp_path_factory.mktemp("intake"))) as bench:
            for message in messages:
                bench.send(*[(column, half / 2, value) for column, half, value in message])
                if restarts:
                    bench.restart()
            results.append((bench.closed(A), bench.closed(B), bench.intake.counts))
    np.testing.assert_equal(*results)
    assert sum(results[0][2][name] for name in module.OUTCOMES) == sum(map(len, messages))


@given(st.integers(0, 10**6))
def test_repeats_and_disorder_within_the_wait_give_the_clean_rows(tmp_path_factory, seed):
    draw = random.Random(seed)
    sent = [(column, row, float(row)) for row in range(12) for column in (A, B)]
    sent += draw.sample(sent, 8)
    sent.sort(key=lambda reading: reading[1] + draw.uniform(0, 2))
    with closing(Bench(tmp_path_factory.mktemp("intake"), wait_rows=4)) as bench:
        for reading in sent:
            bench.send(reading)
        assert bench.closed(A) == bench.closed(B) == {row: row for row in range(12)}
        assert bench.intake.counts["repeated"] == 8


def test_local_time_runs_on_through_the_hour_that_repeats():
    clock = StampClock(STEP_S, ZoneInfo("Europe/Berlin"))
    first = int(datetime.fromisoformat("2024-10-26T23:00:00Z").timestamp()) // STEP_S
    time_ms = 0
    for row in range(first, first + 16):
        time_ms = clock.parse_ms(clock.stamp(row)[:19], time_ms)
        assert clock.row_of(time_ms) == row
    with pytest.raises(ValueError, match="does not exist"):
        clock.parse_ms("2024-03-31 02:30", 0)


def test_hourly_rows_start_on_the_local_hour():
    zone = ZoneInfo("Asia/Kolkata")
    clock = StampClock(3600, zone, midnight_origin_s(3600, zone))
    row = clock.row_of(clock.parse_ms("2025-01-05 06:10", 0))
    assert clock.stamp(row) == "2025-01-05T06:00:00+05:30"
