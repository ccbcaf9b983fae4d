import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agm_twin.io.meters.series import read_series
from tests.io.meter_files import assert_same, clean, refusal, saved

COUNTER = {"columns": {"e": {"to": "a.heat_kw", "unit": "kWh"}}}


def counter(readings, step="1h"):
    times = pd.date_range("2024-01-01", periods=len(readings), freq=step)
    return pd.DataFrame({"time": times, "e": readings})


def at_minutes(minutes, **columns):
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, unit="min")
    return pd.DataFrame({"time": times, **{f"{n}.supply_c": v for n, v in columns.items()}})


@given(
    st.sampled_from([0.1, 1 / 3, 1, 7, 7.5, 90, 240, 900, 950, 2700, 86400, 30 * 86400]),
    st.sampled_from([0, 3, 450, -100]),
    st.lists(st.floats(-500, 1e9), min_size=1, max_size=30),
)
def test_a_clean_file_passes_bit_for_bit(tmp_path_factory, step_s, start_s, values):
    frame = pd.DataFrame({"time_s": start_s + step_s * np.arange(len(values))})
    frame[["St. Mary's.supply_c", "A.flow_kg_s", "a.flow_kg_s", "ambient_c"]] = np.c_[(values,) * 4]
    frame[["zero.supply_c", "pipe.1.flow_kg_s", "pipe.open", "loss_kw"]] = [0.0, 0.0, 1.0, -999.0]
    series = read_series(saved(tmp_path_factory.mktemp("clean"), frame), lone_step_s=step_s)
    assert_same(series, frame)
    assert series.step_s == pytest.approx(step_s, abs=1e-6)
    assert (series.flags, series.notes) == ((), ())


@given(st.sampled_from(["10s", "1min", "4min", "15min", "45min", "1h"]), st.integers(0, 1000))
def test_jitter_repeats_order_and_missing_rows_change_nothing_else(step, seed):
    random, frame = np.random.default_rng(seed), clean(rows=200, step=step)
    lost = np.flatnonzero(random.random(198) < 0.2) + 1
    kept = frame.drop(lost)
    untidy = pd.concat([kept, kept.sample(frac=0.3, random_state=seed)])
    most_s = 1 if step == "10s" else 5
    untidy["time"] += pd.to_timedelta(random.integers(-most_s, most_s + 1, len(untidy)), unit="s")
    frame.iloc[lost, 1:] = np.nan
    assert_same(read_series(untidy.sample(frac=1, random_state=seed)), frame)


def test_stamps_that_are_all_a_few_seconds_late():
    assert_same(read_series(clean().assign(time=lambda f: f["time"] + pd.Timedelta("4s"))), clean())


def test_a_gap_of_hours_stays_a_gap(tmp_path):
    frame = clean()
    series = read_series(saved(tmp_path, frame.drop(range(10, 30))))
    frame.iloc[10:30, 1:] = np.nan
    assert_same(series, frame)
    assert series.place(30) == "row 12"


def test_repeats_that_disagree_are_refused_until_a_rule_is_given():
    frame = at_minutes([0, 15, 15, 30], a=[60, 61, 63, 64])
    assert "a.supply_c is 61 and 63" in refusal(frame)
    for rule, value in {"mean": 62, "first": 61, "last": 63}.items():
        assert list(read_series(frame, {"repeats": rule}).column("a.supply_c")) == [60, value, 64]


def test_mixed_steps_are_averaged_onto_the_longer_without_their_placeholders():
    minutes = [*range(0, 90, 15), *range(90, 150, 5)]
    values = [60] * 6 + [60, 63, 66, 70, 0, 72, -39.9, -999, 50, 80, 80, 80]
    series = read_series(at_minutes(minutes, a=values))
    np.testing.assert_array_equal(series.column("a.supply_c"), [60] * 6 + [63, 71, np.nan, 80])
    assert [(flag.kind, flag.rows) for flag in series.flags] == [("placeholder", 3)]


def test_irregular_readings_count_for_the_time_they_hold():
    frame = at_minutes([0, 3, 12, 16, 23, 29, 37], a=[60, 70, 80, 50, 60, 70, 70])
    means = read_series(frame, {"step": "15min"}).column("a.supply_c")
    expected = [(3 * 60 + 9 * 70 + 3 * 80) / 15, (80 + 7 * 50 + 6 * 60 + 70) / 15]
    assert means[:2] == pytest.approx(expected)


@given(st.integers(0, 1000))
def test_irregular_times_leave_no_false_gaps(seed):
    minutes = np.cumsum(np.random.default_rng(seed).integers(2, 12, 300))
    assert set(read_series(at_minutes(minutes, a=61.3)).column("a.supply_c")) == {61.3}


def test_a_slow_column_holds_over_its_own_step_only():
    frame = clean(rows=48)
    hourly = frame["ambient_c"].where((frame.index % 4 == 0) & (frame.index != 20))
    series = read_series(frame.assign(ambient_c=hourly))
    np.testing.assert_array_equal(series.column("ambient_c"), np.repeat(hourly[::4], 4))
    np.testing.assert_array_equal(series.column("school.supply_c"), frame["school.supply_c"])


def test_stamps_may_mark_the_end_of_a_row():
    frame = clean()
    assert_same(
        read_series(frame.assign(time=frame["time"] + pd.Timedelta("15min")), {"stamp": "end"}),
        frame,
    )
    counted = read_series(counter([10, 11, 13, 16]), COUNTER | {"stamp": "end"})
    assert counted.values["a.heat_kw"].set_axis(counted.times.hour).dropna().to_dict() == {
        0: 1,
        1: 2,
        2: 3,
    }


@pytest.mark.parametrize("step", ["15min", "1h", "1D"])
def test_a_counter_that_reads_40000_0_40002(step):
    series = read_series(counter([40_000, 0, 40_002], step), COUNTER)
    assert np.nansum(series.column("a.heat_kw")) * series.step_s / 3600 == pytest.approx(2)
    assert [(flag.start, flag.rows) for flag in series.flags] == [(series.times[1], 1)]


@pytest.mark.parametrize(
    ("readings", "expected_kw"),
    [
        ([0, 0, 1, 3, 3], [0, 1, 2, 0]),
        ([0, 40_000, 40_002, 40_003], [np.nan, 2, 1]),
        ([500, 501, 0, 0], [1, np.nan, np.nan]),
        ([500, 501, 17, 505, 506], [1, 2, 2, 1]),
        ([500, 501, 99_999, 505, 506], [1, 2, 2, 1]),
        ([99_998, 99_999, 1, 3, 4], [1, np.nan, 2, 1]),
        ([10, 11, 70_000, 70_002, 70_003], [1, np.nan, 2, 1]),
        ([10, 11, *[0] * 5, 20, 22], [1, *[np.nan] * 6, 2]),
    ],
)
def test_a_counter_survives_zeros_dips_peaks_and_resets(readings, expected_kw):
    series = read_series(counter(readings), COUNTER)
    np.testing.assert_array_equal(series.column("a.heat_kw"), [*expected_kw, np.nan])


def test_a_counter_does_not_fill_a_gap():
    series = read_series(counter(np.arange(1, 13) * 2).drop(range(4, 9)), COUNTER)
    np.testing.assert_array_equal(series.column("a.heat_kw")[:-1], [2] * 3 + [np.nan] * 6 + [2] * 2)


def test_amounts_per_row_are_not_taken_for_a_counter():
    frame = counter([2, 3, 1] * 10, "15min")
    assert "counter = false" in refusal(frame, COUNTER)
    mapping = {"columns": {"e": COUNTER["columns"]["e"] | {"counter": False}}}
    assert list(read_series(frame, mapping).column("a.heat_kw")) == [8, 12, 4] * 10


def test_a_long_table_gives_the_wide_result_across_a_clock_change(tmp_path):
    frame = clean("2024-10-27", zone="Europe/Berlin")
    local = frame.assign(time=frame["time"].dt.tz_localize(None))
    long = local.melt("time", var_name="Tag", value_name="Value", ignore_index=False)
    for rows in (long, long.sort_index(kind="stable")):
        assert_same(read_series(saved(tmp_path, rows), {"timezone": "Europe/Berlin"}), frame)


def test_a_column_may_name_the_node(tmp_path):
    text = "time_s,substation,supply_c\n0,007,80\n0,12,70\n60,007,81\n60,12,71\n"
    series = read_series(saved(tmp_path, text), {"nodes": {"12": "school"}})
    assert series.values.to_dict("list") == {"007.supply_c": [80, 81], "school.supply_c": [70, 71]}


def test_files_per_substation_and_month_are_joined_and_outdoor_sensors_averaged(tmp_path):
    frame = clean()
    for node, shift_k in (("Plant", 1), ("school", -1)):
        own = frame.filter(regex=f"time|{node}").rename(columns=lambda name: name.split(".")[-1])
        own["ambient_c"] = frame["ambient_c"] + shift_k
        saved(tmp_path, own[:25], f"export_{node}_01.csv")
        saved(tmp_path, own[20:], f"export_{node}_02.csv")
    saved(tmp_path, "not a table", "notes.txt")
    assert_same(read_series(tmp_path, {"files": "export_{node}_*.csv"}), frame)


def test_files_with_different_kinds_of_time_are_refused(tmp_path):
    saved(tmp_path, "time,supply_c\n2024-01-01 00:00,1\n", "a.csv")
    saved(tmp_path, "time,supply_c\n2024-01-01 00:00Z,1\n", "b.csv")
    assert "has absolute times, but" in refusal(tmp_path)


def test_valves_may_be_words_and_missing_values_too(tmp_path):
    text = "time_s,p.open,a.supply_c\n0,open,n/a\n1,FALSE,Bad\n2,1,#N/A\n"
    series = read_series(saved(tmp_path, text), {"missing": ["bad"]})
    assert list(series.column("p.open")) == [1, 0, 1]
    assert np.isnan(series.column("a.supply_c")).all()


def test_the_callers_frame_is_left_alone():
    frame = clean().assign(ambient_c=-999.0)
    series = read_series(frame)
    assert np.isnan(series.column("ambient_c")).all()
    assert (frame["ambient_c"] == -999).all()


def test_a_grid_past_the_limit_is_refused():
    assert "The limits are 20,000,000" in refusal(clean(), {"step": "0.001s"})


def test_a_hard_space_in_a_tag_is_a_space(tmp_path):
    text = "time_s,tag,value\n0,a vl,70\n60,a\xa0vl,71\n"
    series = read_series(saved(tmp_path, text), {"columns": {"{node} vl": "supply_c"}})
    assert list(series.column("a.supply_c")) == [70, 71]


@pytest.mark.parametrize("rows", [3, 20_000])
def test_a_missing_code_may_have_a_decimal_comma(tmp_path, rows):
    text = "time_s;a.heat_kw\n0;-1,5\n" + "".join(f"{s};2,5\n" for s in range(1, rows))
    heat_kw = read_series(saved(tmp_path, text), {"missing": ["-1,5"]}).column("a.heat_kw")
    np.testing.assert_array_equal(heat_kw[:2], [np.nan, 2.5])


def test_a_plan_in_our_format_is_not_read_through_the_mapping_of_an_export():
    mapping = {"time": "Zeit", "stamp": "end", "columns": {"vl": "a.supply_c"}, "timezone": "UTC"}
    assert_same(read_series(clean(), mapping, partial=True), clean(zone="UTC"))


def test_a_large_long_table_may_have_padding_empty_rows_and_a_total(tmp_path):
    frame = clean(rows=2000)
    lines = frame.melt("time", var_name="tag").to_csv(index=False).splitlines()
    lines[5] = f" {lines[5].replace(',', ' , ', 1)}"
    lines = [lines[0], ",,", *lines[1:], "", "Total,,5"]
    assert_same(read_series(saved(tmp_path, "\n".join(lines))), frame)
    assert "row 11: has no time" in refusal(
        saved(tmp_path, "\n".join([*lines[:10], ",ambient_c,1", *lines[11:]]))
    )
