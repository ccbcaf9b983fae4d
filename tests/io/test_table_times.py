import numpy as np
import pandas as pd
import pytest

from agm_twin.io.meters.series import read_series
from tests.io.meter_files import assert_same, clean, refusal, saved

BERLIN = {"timezone": "Europe/Berlin"}


def spelled(frame, form):
    return frame.assign(time=frame["time"].dt.strftime(form))


def on_the_wall_clock(frame):
    return frame.assign(time=frame["time"].dt.tz_localize(None))


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%dT%H:%M:%S.%f", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M:%S", "%d.%m.%y %H.%M"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d-%m-%Y %H:%M", "%d %b %Y %H:%M"),
        *("%d-%b-%y %H:%M:%S", "%a, %B %d, %Y %I:%M %p", "%Y%m%d%H%M", "%Y%m%dT%H%M%S"),
    ],
)
def test_usual_spellings(tmp_path, form):
    assert_same(read_series(saved(tmp_path, spelled(clean(), form))), clean())


def test_date_and_time_in_two_columns_with_midnight_as_24(tmp_path):
    text = "Datum;Uhrzeit;a.supply_c\n31.12.2023;23:00;1\n31.12.2023;24:00;2\n1.1.2024;1:00;3\n"
    times = read_series(saved(tmp_path, text), {"stamp": "start"}).times
    assert list(times) == list(pd.date_range("2023-12-31 23:00", periods=3, freq="h"))


def test_times_as_numbers(tmp_path):
    frame = clean()
    seconds = (frame["time"] - pd.Timestamp("1970")).dt.total_seconds()
    days = ((frame["time"] - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")).round(6)
    assert_same(read_series(saved(tmp_path, frame.assign(time=days))), frame)
    for counted in (seconds, seconds * 1000):
        assert_same(read_series(frame.assign(time=counted)), clean(zone="UTC"))
    assert "name the column time_s" in refusal(frame.assign(time=seconds - seconds[0]))


def test_an_unusual_spelling_takes_a_format():
    frame = spelled(clean(), "%Hh%M on %j/%Y")
    assert "time_format" in refusal(frame)
    assert_same(read_series(frame, {"time_format": "%Hh%M on %j/%Y"}), clean())


def test_day_or_month_first_is_asked_for(tmp_path):
    frame = clean("2024-02-01")
    path = saved(tmp_path, spelled(frame, "%d/%m/%Y %H:%M"))
    assert "row 2: '01/02/2024 00:00' is ambiguous" in refusal(path)
    assert "--read date_order=dmy" in refusal(path)
    assert_same(read_series(path, {"date_order": "dmy"}), frame)
    assert read_series(path, {"date_order": "mdy"}).times[0] == pd.Timestamp("2024-01-02")


def test_every_bad_time_and_number_is_listed(tmp_path):
    text = "time,a.supply_c\n2024-02-28,1\n2024-02-30,x\n,3\n2024-03-02 25:00,4\n"
    message = refusal(saved(tmp_path, text))
    for expected in ("4 problems", "'2024-02-30' is not", "row 4  has no time", "25:00", "'x'"):
        assert expected in message


def test_offsets_are_absolute_and_plain_times_stay_plain(tmp_path):
    assert read_series(saved(tmp_path, clean())).times.tz is None
    winter = read_series(saved(tmp_path, clean(zone="Asia/Kolkata")))
    assert winter.times[0].isoformat() == "2024-01-12T20:00:00+05:30"
    autumn = clean("2024-10-27", zone="Europe/Berlin")
    assert_same(read_series(saved(tmp_path, autumn)), autumn)
    mixed = "time,a.supply_c\n2024-01-01 00:00Z,1\n2024-01-01 01:00,1\n2024-01-01 02:00Z,1\n"
    assert "row 3: '2024-01-01 01:00' has no offset" in refusal(saved(tmp_path, mixed))


@pytest.mark.parametrize("step", ["1min", "15min", "1h"])
@pytest.mark.parametrize(("day", "energy_kwh"), [("2024-03-31", 230), ("2024-10-27", 250)])
def test_10_kw_over_the_days_on_which_clocks_change(tmp_path, step, day, energy_kwh):
    times = pd.date_range(day, f"{day} 23:59", freq=step, tz="Europe/Berlin").tz_localize(None)
    frame = pd.DataFrame({"time": times, "a.heat_kw": 10.0})
    for rows in (frame, frame[::-1], frame.sample(frac=1, random_state=1)):
        series = read_series(saved(tmp_path, rows), BERLIN)
        assert series.column("a.heat_kw").sum() * series.step_s / 3600 == pytest.approx(energy_kwh)


@pytest.mark.parametrize("step", ["15min", "1h"])
def test_row_order_tells_the_two_passes_of_an_hour_apart(step):
    frame = clean("2024-10-27", step=step, zone="Europe/Berlin")
    local = on_the_wall_clock(frame)
    by_clock = local.sort_values("time", kind="stable")
    for rows in (local, local[::-1], by_clock, local.loc[local.index.repeat(2)]):
        assert_same(read_series(rows, BERLIN), frame)
    assert "no order" in refusal(local.sample(frac=1, random_state=0), BERLIN)


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("step", ["15min", "1h"])
def test_a_repeated_hour_asks_for_the_time_zone(step, constant):
    frame = on_the_wall_clock(clean("2024-10-27", step=step, zone="Europe/Berlin"))
    message = refusal(frame[["time"]].assign(ambient_c=1.0) if constant else frame)
    assert "2024-10-27 02:00 is repeated" in message
    assert "--timezone" in message


def test_a_time_that_the_clocks_skipped_is_refused():
    frame = clean("2024-03-31")
    assert "02:00:00 does not exist in Europe/Berlin" in refusal(frame, BERLIN)
    assert len(read_series(frame, {"timezone": "+01:00"})) == len(frame)


@pytest.mark.parametrize("zone", [{}, BERLIN])
@pytest.mark.parametrize("stray", ["1970-01-01 01:00", "2099-12-31 23:45", "9999-12-31 00:00"])
@pytest.mark.parametrize("step", ["1s", "15min", "1D"])
def test_one_stray_stamp_is_named_and_can_be_cut_off(tmp_path, stray, step, zone):
    frame = spelled(clean(step=step), "%Y-%m-%d %H:%M:%S")
    frame.loc[len(frame)] = [stray, 1, 1, 1, 1]
    path = saved(tmp_path, frame)
    assert f"row 42: the time {stray[:10]}" in refusal(path, zone)
    kept = read_series(path, zone | {"start": "2024-01-01", "end": "2025-01-01"})
    np.testing.assert_array_equal(kept.values, clean().iloc[:, 1:])


@pytest.mark.parametrize("zone", ["Europe/Dublin", "America/Santiago", "Australia/Lord_Howe"])
def test_a_year_of_local_times_agrees_with_pandas(zone):
    """Zones with negative summer time, a change at midnight, and one of half an hour."""
    frame = clean("2023-01-01", rows=365 * 144, step="10min", zone=zone)
    local = frame.assign(time=frame["time"].dt.tz_localize(None))
    assert (read_series(local, {"timezone": zone}).times == frame["time"]).all()


def test_an_interval_may_end_as_the_clocks_go_forward(tmp_path):
    text = "time,a.heat_kw\n2024-03-31 01:00,1\n2024-03-31 02:00,2\n2024-03-31 04:00,3\n"
    series = read_series(saved(tmp_path, text), {"timezone": "Europe/Berlin", "stamp": "end"})
    assert dict(zip(series.times.hour, series.column("a.heat_kw"), strict=True)) == {
        0: 1,
        1: 2,
        3: 3,
    }
