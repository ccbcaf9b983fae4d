import zipfile

import numpy as np
import pandas as pd
import pytest

from agm_twin.core.errors import InputError
from agm_twin.io.formats.demandlib_data import demandlib_file
from agm_twin.io.weather import read_weather


def berlin(text):
    return pd.Timestamp(text, tz="Europe/Berlin")


def station(path, values, *, first="2021-01-01 00:00", column="TT_TU", step="1h", stamp="%Y%m%d%H"):
    times = pd.date_range(first, periods=len(values), freq=step)
    rows = [f"  44;{t.strftime(stamp)};  3; {v};eor" for t, v in zip(times, values, strict=True)]
    path.write_text("\n".join([f"STATIONS_ID;MESS_DATUM;QN;{column};eor", *rows, ""]))
    return path


def epw(path, temperatures, per_hour=1):
    hours = [1 + row // per_hour for row in range(len(temperatures))]
    rows = [
        f"1999,1,1,{h},0,?,{t},0,0,0,0,0,0,50" for h, t in zip(hours, temperatures, strict=True)
    ]
    head = ["LOCATION,Town,,,,0,50,8,1.0,100", f"DATA PERIODS,1,{per_hour},Data,Sunday,1/1,1/1"]
    path.write_text("\n".join(head + rows))
    return path


def test_the_reference_year_is_the_one_that_demandlib_reads():
    from demandlib.vdi import read_dwd_weather_file

    path = demandlib_file("vdi/resources_weather/TRY2010_12_Jahr.dat")
    weather = read_weather(None, berlin("2023-01-01"), region=12, days=365)
    theirs = pd.read_csv(path, sep=r"\s+", skiprows=38, header=None, encoding="latin-1")
    assert weather.solar_w_m2.mean(0, 3600, 8760) == pytest.approx(
        theirs[13] + theirs[14], abs=1e-6
    )
    expected_c = read_dwd_weather_file(path)["TAMB"].to_numpy()
    assert weather.outdoor_c.mean(0, 3600, 8760) == pytest.approx(expected_c, abs=1e-6)


def test_a_typical_year_follows_the_calendar_over_new_year_a_leap_day_and_summer_time():
    year = read_weather(None, berlin("2023-01-01"), days=365).outdoor_c.mean(0, 3600, 8760)
    later = read_weather(None, berlin("2023-12-31"), days=62).outdoor_c.mean(0, 3600, 62 * 24)
    days = year.reshape(365, 24)[[364, *range(59), 58, 59]]
    assert later == pytest.approx(days.ravel(), abs=1e-6)
    july = read_weather(None, berlin("2023-07-01 13:00"), days=1).outdoor_c
    assert july.mean(0, 3600, 1)[0] == pytest.approx(year[181 * 24 + 12])


def test_the_ground_is_the_same_whenever_the_run_starts():
    whole = read_weather(None, berlin("2022-01-01"), days=365).ground_c
    autumn = read_weather(None, berlin("2022-11-01"), days=10).ground_c
    assert autumn.mean(0, 86400, 10) == pytest.approx(whole.mean(304 * 86400, 86400, 10), abs=0.02)


def test_the_published_epw_loads_as_it_is(data):
    path = data / "exports" / "chicago.epw"
    weather = read_weather(path, pd.Timestamp("2023-01-01", tz="America/Chicago"), days=365)
    rows = pd.read_csv(path, skiprows=8, header=None)
    assert weather.outdoor_c.mean(0, 3600, 8760) == pytest.approx(rows[6], abs=1e-6)
    assert weather.solar_w_m2.mean(0, 3600, 8760) == pytest.approx(rows[13], abs=1e-6)
    assert weather.notes == ()
    assert "UTC-6" in read_weather(path, berlin("2023-01-01"), days=1).notes[0]


def test_the_published_station_file_is_january_in_berlin(data):
    path = data / "exports" / "dwd-station-2019-01.txt"
    weather = read_weather(path, berlin("2019-01-01"), days=31)
    assert weather.outdoor_c.mean(0, 3600, 744) == pytest.approx(pd.read_csv(path, sep=";").TT_TU)
    assert "no radiation" in weather.notes[0]


def test_epw_missing_codes_are_interpolated_and_reported(tmp_path):
    path = epw(tmp_path / "a.epw", [1, 99.9, 3, *[4] * 21])
    weather = read_weather(path, berlin("2022-01-01"), days=1)
    assert weather.outdoor_c.mean(0, 3600, 3) == pytest.approx([1, 2, 3])
    assert "1 h in all" in weather.notes[0]


def test_an_epw_without_radiation_takes_the_reference_years(tmp_path):
    path = epw(tmp_path / "a.epw", [1] * 24)
    path.write_text(path.read_text().replace(",0,50\n", ",0,9999\n").removesuffix("50") + "9999")
    ours, typical = (read_weather(file, berlin("2022-01-01"), days=1) for file in (path, None))
    assert ours.solar_w_m2.mean(0, 3600, 24) == pytest.approx(typical.solar_w_m2.mean(0, 3600, 24))


def test_an_epw_with_several_records_an_hour(tmp_path):
    weather = read_weather(epw(tmp_path / "a.epw", np.arange(96) / 4, 4), berlin("2022-01-01"))
    assert weather.outdoor_c.mean(3600, 900, 3) == pytest.approx([1, 1.25, 1.5])


def test_a_long_gap_stops_only_the_run_that_meets_it(tmp_path):
    path = station(tmp_path / "a.txt", [1] * 48 + [-999] * 12 + [2] * 60)
    with pytest.raises(
        InputError, match=r"no air temperature from 2021-01-03 00:00 CET to .*12:00"
    ):
        read_weather(path, berlin("2021-01-02"), days=2)
    before = read_weather(path, berlin("2021-01-01"), days=2).outdoor_c
    assert before.mean(0, 86400, 3) == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(("start", "days"), [("2020-12-30", 3), ("2021-01-02", 3), ("2024", 1)])
def test_a_run_outside_the_file_is_refused_with_the_files_span(tmp_path, start, days):
    with pytest.raises(InputError, match="from 2021-01-01 00:00 CET to 2021-01-03 00:00 CET, but"):
        read_weather(station(tmp_path / "a.txt", [1] * 48), berlin(start), days=days)


def test_a_folder_joins_an_archive_of_temperatures_with_radiation_in_joules(tmp_path):
    with zipfile.ZipFile(tmp_path / "stundenwerte_TU.zip", "w") as archive:
        archive.write(station(tmp_path / "a", [5] * 48), "produkt_tu_stunde.txt")
        archive.writestr("Metadaten.txt", "other things")
    station(tmp_path / "produkt_st.txt", [36] * 48, column="FG_LBERG", stamp="%Y%m%d%H:18")
    weather = read_weather(tmp_path, berlin("2021-01-01 12:00"), days=1)
    assert weather.outdoor_c.mean(0, 86400, 1) == pytest.approx(5)
    assert weather.solar_w_m2.mean(0, 86400, 1) == pytest.approx(100)


@pytest.mark.parametrize(("year", "start"), [(2021, "01:00"), (1999, "00:00")])
def test_ten_minute_stamps_are_utc_from_2000_and_cet_before(tmp_path, year, start):
    options = {"first": f"{year}-01-01 00:10", "step": "10min", "stamp": "%Y%m%d%H%M"}
    path = station(tmp_path / "a.txt", range(30), column="TT_10", **options)
    weather = read_weather(path, berlin(f"{year}-01-01 {start}"))
    assert weather.outdoor_c.mean(0, 600, 3) == pytest.approx([0, 1, 2])


def test_a_plain_table_is_on_the_scenarios_clock(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Time,outdoor_c,solar_w_m2\n2022-07-01 00:00,11,0\n2022-07-01 01:00,12,7\n")
    weather = read_weather(path, berlin("2022-07-01"))
    assert weather.outdoor_c.mean(0, 3600, 2) == pytest.approx([11, 12])
    assert weather.solar_w_m2.mean(0, 3600, 2) == pytest.approx([0, 7])


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: station(path, [1, "warm", 3]), "row 3: TT_TU is 'warm'"),
        (lambda path: station(path, [280, 281]), "outside -90 to 70"),
        (lambda path: station(path, [1, 2], column="RF_TU"), "no hourly or ten-minute"),
        (lambda path: station(path, []), "no data"),
        (lambda path: epw(path, [1] * 25), "line 27: needs a month, a day and an hour"),
        (lambda path: path.write_text("a,b\n1,2\n"), "not a weather file"),
        (lambda path: None, "does not exist"),
    ],
)
def test_a_broken_file_is_named_with_the_cause(tmp_path, write, message):
    write(tmp_path / "a.txt")
    with pytest.raises(InputError, match=f"a.txt.*{message}"):
        read_weather(tmp_path / "a.txt", berlin("2021-01-01"))
