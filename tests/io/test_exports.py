"""What operators' exports say beside their numbers: flags, stamps, changes, ids and files."""

import re

import numpy as np
import pandas as pd
import pytest

from agm_twin import check
from agm_twin.io.meters.series import read_series
from tests.io.meter_files import assert_same, clean, refusal, saved


def flagged(flags, header="quality"):
    rows = {"time_s": 60 * np.arange(len(flags)), "tag": "a.supply_c", "value": 70.0, header: flags}
    return pd.DataFrame(rows)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Quality", "Good", "Bad_CommunicationError"),
        ("quality_flag", "GoodLocalOverride", "Uncertain"),
        ("Qualität", "gültig", "Ersatzwert"),
        ("Status", "OK", "Fehler"),
        ("Качество", "хорошее", "плохое"),
        ("Quality", 192, 24),
        ("StatusCode", 0, 0x80050000),
        ("valid", "true", "false"),
    ],
)
def test_readings_with_a_bad_flag_are_left_out_and_counted(tmp_path, header, good, bad):
    series = read_series(saved(tmp_path, flagged([good, bad, bad, good], header)))
    assert list(np.isnan(series.column("a.supply_c"))) == [False, True, True, False]
    assert [(flag.kind, flag.rows) for flag in series.flags] == [("bad quality", 2)]


def test_flags_of_unknown_meaning_are_asked_about():
    frame = flagged([1, 0, 1, 1])
    assert "--read good=FLAG" in refusal(frame)
    assert np.isnan(read_series(frame, {"good": ["1"]}).column("a.supply_c")).sum() == 1
    assert read_series(frame, {"quality": ""}).notes[-1] == "not used: quality"
    assert read_series(flagged(["on", "off"], "status")).notes[-1] == "not used: status"


@pytest.mark.parametrize(
    ("form", "mapping"),
    [("{} Quality", {}), ("{}_status", {}), ("Quality ({})", {}), ("{}!", {"quality": "*!"})],
)
def test_in_a_wide_table_a_flag_speaks_only_of_its_own_column(form, mapping):
    frame = pd.DataFrame({"time_s": [0, 60], "a.supply_c": ["70", "I/O Timeout"], "b.supply_c": 71})
    frame[form.format("a.supply_c")] = ["Good", "Bad"]
    np.testing.assert_array_equal(read_series(frame, mapping).values, [[70, 71], [np.nan, 71]])


def changes(band_k, scan_s, seed):
    """A supply that rests through each night, and a historian's log of it."""
    seconds = np.arange(0, 4 * 86400, scan_s)
    true_c = 75 + 12 * np.maximum(np.sin(2 * np.pi * (seconds / 86400 - 0.25)), 0)
    true_c += np.random.default_rng(seed).normal(0, 0.02, len(seconds))
    logged = [0]
    for at, value in enumerate(true_c):
        if abs(value - true_c[logged[-1]]) >= band_k:
            logged.append(at)
    log = pd.DataFrame({"time_s": seconds[logged], "a.supply_c": true_c[logged].round(2)})
    return log, true_c.reshape(-1, 900 // scan_s).mean(axis=1)


@pytest.mark.parametrize(
    ("band_k", "scan_s"), [(0.2, 10), (0.5, 60), (1, 5), (0.3, 300), (0.5, 900)]
)
def test_a_logged_change_holds_until_the_next(band_k, scan_s):
    log, true_c = changes(band_k, scan_s, 0)
    series = read_series(log, {"step": "15min"})
    assert series.column("a.supply_c") == pytest.approx(true_c[: len(series)], abs=band_k + 0.01)
    assert len(series) > 0.9 * len(true_c) and "no longer than 1 d" in series.notes[0]
    brief = read_series(log, {"step": "15min", "hold": "2h"}).column("a.supply_c")
    assert np.isfinite(brief[:8]).all() and np.isnan(brief[8:24]).all()


def test_held_values_are_not_taken_for_a_stuck_sensor():
    log = changes(0.3, 10, 0)[0].melt("time_s", var_name="tag")
    log.loc[log["value"] < 75.4, "value"] = 75.13
    seconds = np.arange(0, 4 * 86400, 900)
    load = {"time_s": seconds, "tag": "b.supply_c", "value": 70 + 2 * np.sin(seconds / 5000)}
    both = pd.concat([log, pd.DataFrame(load)])
    assert check(both, mapping={"step": "15min", "ambient_c": 5}, source="a").flags.empty


@pytest.mark.parametrize("seed", range(5))
def test_an_outage_of_a_polled_meter_stays_a_gap(seed):
    random = np.random.default_rng(seed)
    seconds = np.cumsum(random.integers(100, 500, 400)) + 21600 * (np.arange(400) >= 200)
    frame = pd.DataFrame({"time_s": seconds, "a.supply_c": random.normal(70, 0.3, 400).round(2)})
    assert np.isnan(read_series(frame, {"step": "15min"}).column("a.supply_c")).sum() >= 22


def test_check_names_the_columns_that_have_gaps():
    frame = clean()
    frame.loc[5:9, "school.heat_kw"] = np.nan
    assert "school.heat_kw (5)" in check(frame).facts["gaps"]


@pytest.mark.parametrize(
    ("head", "stamp"),
    [
        ("time", "2024-03-{day} {hour:02}:00"),
        ("Zeit", "{day}.03.2024 {hour:02}:00:00"),
        ("time", "202403{day}{hour:02}"),
        ("Datum;Uhrzeit", "{day}.03.2024;{hour}:00"),
        ("Date;Hour", "2024-03-{day};{hour}"),
        ("Date;Hour Ending", "03/{day}/2024;{hour:02}:00"),
        ("Date;Interval;Time", "2024-03-{day};x;{before:02}:00-{hour:02}:00"),
    ],
)
def test_days_from_1_to_24_o_clock_begin_at_midnight(tmp_path, head, stamp):
    rows = [stamp.format(day=d, hour=h, before=h - 1) for d in (13, 14) for h in range(1, 25)]
    series = read_series(saved(tmp_path, f"{head};a.supply_c\n" + ";70\n".join([*rows, ""])))
    assert list(series.times) == list(pd.date_range("2024-03-13", periods=48, freq="h"))


@pytest.mark.parametrize("header", ["Period end", "EndTime", "Zeit bis", "interval_ending"])
def test_a_header_may_say_that_stamps_are_ends(header):
    late = clean().assign(time=lambda frame: frame["time"] + pd.Timedelta("15min"))
    assert_same(read_series(late.rename(columns={"time": header})), clean())


def test_days_that_only_look_an_hour_late_are_asked_about():
    frame = clean("2024-03-13 01:00", rows=48, step="1h")
    assert "stamp=end" in read_series(frame).notes[0]
    assert read_series(frame, {"stamp": "start"}).notes == ()


@pytest.mark.parametrize(
    ("header", "step_s"),
    [
        ("Time [sec]", 2),
        ("t (s)", 2),
        ("Zeit in min", 120),
        ("elapsed_ms", 0.002),
        ("Time, h", 7200),
    ],
)
def test_elapsed_time_may_have_any_unit(tmp_path, header, step_s):
    series = read_series(saved(tmp_path, pd.DataFrame({header: [0, 2, 4], "a.supply_c": 70})))
    assert (series.times.name, series.step_s) == ("time_s", step_s)


@pytest.mark.parametrize(
    ("header", "utc"),
    [("time (UTC)", 20), ("Zeit [UTC+1]", 19), ("TimeUTC", 20), ("Date GMT-03:00", 23)],
)
def test_a_header_may_give_the_offset_from_utc(header, utc):
    series = read_series(clean().rename(columns={"time": header}), {"timezone": "Asia/Tokyo"})
    assert series.times[0] == pd.Timestamp(f"2024-01-12 {utc}:00Z")


def two_meters(header):
    return pd.DataFrame(
        {"time_s": [0, 60, 120] * 2, header: [7] * 3 + [8] * 3, "supply_c": range(70, 76)}
    )


@pytest.mark.parametrize("header", ["Substation ID", "meter_no", "Zählernummer", "BuildingId"])
def test_usual_columns_of_ids_name_the_nodes(header):
    assert read_series(two_meters(header)).nodes() == ["7", "8"]


def test_the_advice_on_an_unusual_one_leads_to_the_nodes_and_not_to_their_mean(tmp_path):
    path = saved(tmp_path, two_meters("Węzeł"))
    message = refusal(path)
    assert "repeats=" not in message and "(one of Węzeł): --read node=NAME" in message
    assert read_series(path, {"node": "Węzeł"}).nodes() == ["7", "8"]


def test_a_header_may_mean_another_thing_in_each_file_and_parts_add_up(tmp_path):
    for name, value in (("boiler", 300), ("chp", 500), ("air", 4)):
        saved(
            tmp_path,
            f"time_s,W1\n0,{value}\n60,{value}\n120,{'' if value == 300 else value}\n",
            f"{name}.csv",
        )
    message = refusal(tmp_path, {"columns": {"W1": "works.heat_kw"}})
    assert "repeats=" not in message and '"air.csv:W1"' in message
    part = {"to": "works.heat_kw", "unit": "kW", "sum": True}
    columns = {"boiler.csv:W1": part, "c*.csv:W1": part, "W1": "outdoor_c"}
    series = read_series(tmp_path, {"columns": columns})
    np.testing.assert_array_equal(series.column("works.heat_kw"), [800, 800, np.nan])
    assert list(series.column("outdoor_c")) == [4, 4, 4]


def test_a_sum_goes_on_through_monthly_files_and_takes_no_temperatures(tmp_path):
    saved(tmp_path, "time_s,Q1 [kW],Q2 [MW]\n0,1,2\n60,1,2\n", "01.csv")
    saved(tmp_path, "time_s,Q1 [kW],Q2 [MW]\n120,3,4\n180,3,4\n", "02.csv")
    series = read_series(tmp_path, {"columns": {"Q*": {"to": "a.heat_kw", "sum": True}}})
    assert list(series.column("a.heat_kw")) == [2001, 2001, 4003, 4003]
    assert "add up" in refusal(tmp_path, {"columns": {"Q*": {"to": "a.supply_c", "sum": True}}})


FAULTS = ["2023-03-26 02:30,70", "2023-05-01 00:00,hot", "2023-05-01 00:00,1\n2023-05-01 00:00,2"]
SOUND = "2024-01-01 00:00,70\n2024-01-01 01:00,71\n"


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_outside_the_span_asked_for_does_not_matter(tmp_path, fault):
    path = saved(tmp_path, f"time,a.supply_c\n{fault}\n{SOUND}")
    assert refusal(path, {"timezone": "Europe/Oslo"})
    series = read_series(path, {"timezone": "Europe/Oslo", "start": "2024-01-01"})
    assert list(series.column("a.supply_c")) == [70, 71]


@pytest.mark.parametrize("fault", [*FAULTS[:2], "yesterday,70", "2024-01-01 02:00,7,0"])
@pytest.mark.parametrize("key", [2, "meters.csv:2"])
def test_one_bad_row_can_be_skipped(tmp_path, fault, key):
    path = saved(tmp_path, f"time,a.supply_c\n{fault}\n{SOUND}")
    series = read_series(path, {"timezone": "Europe/Oslo", "skip_rows": [key]})
    assert list(series.column("a.supply_c")) == [70, 71]
    assert series.notes == ("left out by `skip_rows`: row 2",)


@pytest.mark.parametrize("zone", ["Europe/Helsinki", "Europe/London", "America/Toronto"])
def test_the_offset_advised_for_a_logger_on_winter_time_is_that_of_its_zone(zone):
    frame = clean("2024-03-09", rows=24 * 30, step="1h")
    offset = re.search(r"--timezone (\S+)\.", refusal(frame, {"timezone": zone}))[1]
    assert read_series(frame, {"timezone": offset}).times[0] == pd.Timestamp("2024-03-09", tz=zone)


def test_a_reading_in_an_odd_form_is_not_advised_away(tmp_path):
    assert "missing=" not in refusal(saved(tmp_path, "time_s,a.heat_kw\n0,1\n60,1.25-\n"))
    assert "missing=" in refusal(saved(tmp_path, "time_s,a.heat_kw\n0,1\n60,offline\n"))


def test_every_column_and_file_that_is_not_used_is_listed(tmp_path):
    saved(tmp_path, "time_s,tag,value,remark,\n0,a.supply_c,70,x,5\n0,pump,on,y,5\n")
    saved(tmp_path, "", "more.xls")
    notes = "\n".join(check(tmp_path).notes)
    assert all(name in notes for name in ("remark", "pump", "column 5", "more.xls"))
    assert "not used: humidity" in check(clean().assign(humidity=40.0)).notes


def test_either_temperature_stands_in_for_the_other():
    air = read_series(clean().rename(columns={"ambient_c": "outdoor_c"}))
    assert list(air.readings(["Plant"], []).ambient_c) == list(clean()["ambient_c"])
    assert air.notes == ("there is no ambient_c, so outdoor_c stands in for it",)
    assert list(read_series(clean()).column("outdoor_c")) == list(clean()["ambient_c"])
    both = read_series(clean().assign(outdoor_c=-20.0))
    assert both.notes == () and both.column("ambient_c").min() > -20


def test_a_plant_alone_with_its_heat_and_the_air_is_a_series(tmp_path):
    path = saved(tmp_path, clean()[["time"]].assign(**{"works.heat_kw": 900.0, "outdoor_c": 3.0}))
    assert check(path).kind == check(path, source="works").kind == "series"
