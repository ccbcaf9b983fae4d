"""Weather and prices in tables, with and without a mapping."""

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError, check
from agm_twin.io.prices import read_prices
from agm_twin.io.weather import read_weather
from agm_twin.scenario.load import load_scenario
from tests.io.meter_files import saved
from tests.io.test_weather import berlin, epw


def table(folder, head, *cells, name="a.csv"):
    rows = "".join(f"2024-01-13 {hour:02}:00,{cell}\n" for hour, cell in enumerate(cells))
    return saved(folder, f"{head}\n{rows}", name)


@pytest.mark.parametrize(
    ("head", "cell"),
    [
        ("time,price_eur_mwh\n,EUR/kWh", "0.12"),
        ("Zeit,Spotpreis (Cent/kWh)", "12"),
        ("time,price_eur_mwh,unit", "12,ct/kWh"),
        ("Date (CET),Wind,Solar,Auction\n,Power (MW),Power (MW),Price (EUR/MWh)", "5,6,120"),
        ("time,price €/MWh,volume", "120,9"),
    ],
)
def test_prices_are_found_and_converted_by_their_unit(tmp_path, head, cell):
    path = table(tmp_path, head, cell, cell)
    assert read_prices(path, berlin("2024-01-13")).mean(0, 3600, 2) == pytest.approx([120, 120])
    assert check(path).kind == "prices"


def test_prices_in_another_currency_need_a_rate(tmp_path):
    path = table(tmp_path, "time,price_eur_mwh\n,DKK/MWh", 746, 746)
    with pytest.raises(InputError, match="'DKK/MWh' does not fit"):
        check(path)
    rule = {"to": "price_eur_mwh", "unit": "EUR/MWh", "scale": 1 / 7.46}
    prices = read_prices(path, berlin("2024-01-13"), mapping={"columns": {"price*": rule}})
    assert prices.values == pytest.approx([100, 100])


def test_prices_of_two_zones_are_never_averaged(tmp_path):
    path = table(tmp_path, "time,DK1 [EUR/MWh],DK2 [EUR/MWh]", "1,2", "1,2")
    assert list(read_prices(path, berlin("2024-01-13"), zone="DK2").values) == [2, 2]
    with pytest.raises(InputError, match="several zones"):
        read_prices(path, berlin("2024-01-13"))
    with pytest.raises(InputError, match="and so does"):
        check(path, mapping={"columns": {"DK*": "price_eur_mwh"}})


def test_a_table_may_be_in_utc_and_change_to_quarter_hours(tmp_path):
    minutes = np.array([*range(0, 360, 60), *range(360, 720, 15)])
    times = pd.Timestamp("2024-01-13") + pd.to_timedelta(minutes, unit="min")
    path = saved(tmp_path, pd.DataFrame({"time (UTC)": times, "price_eur_mwh": minutes}))
    means = read_prices(path, berlin("2024-01-13 01:00")).mean(0, 900, 48)
    assert means == pytest.approx([*np.repeat(minutes[:6], 4), *minutes[6:]])


def test_smards_older_layout_through_midnight(tmp_path):
    text = "Datum;Anfang;Ende;Belgien [€/MWh] Original\n"
    text += "05.02.2022;23:00;00:00;1,5\n06.02.2022;00:00;01:00;-2\n"
    prices = read_prices(saved(tmp_path, text), berlin("2022-02-05 23:00"))
    assert (list(prices.values), prices.end_s) == ([1.5, -2], 7200)


@pytest.mark.parametrize(
    ("head", "cell"),
    [
        ("time,outdoor_c,humidity,place", "5,80,x"),
        ("time,outdoor_c [°F]", "41"),
        ("time,outdoor_c\n,K", "278.15"),
        ("time,station,tl,rf", "105,5,80"),
    ],
)
def test_weather_is_known_beside_other_columns_and_in_other_units(tmp_path, head, cell):
    checked = check(table(tmp_path, head, cell, cell))
    assert (checked.kind, checked.facts["air"]) == ("weather", "5.00 to 5.00 °C, mean 5.00")


def test_weather_beside_meters_is_no_weather_file(tmp_path):
    with pytest.raises(InputError, match="--mapping"):
        check(table(tmp_path, "time,outdoor_c,Vorlauf", "5,80", "5,80"))


def test_a_scenario_reads_both_through_mappings(tmp_path):
    agm_twin.init("seven-node", tmp_path / "s")
    file = tmp_path / "s" / "scenario.toml"
    times = pd.date_range(load_scenario(file).start.tz_localize(None), periods=24 * 40, freq="h")
    saved(file.parent, pd.DataFrame({"Zeit": times, "Luft": 41.0, "P": 7.0}), "both.csv")
    saved(file.parent, 'columns.Luft = { to = "outdoor_c", unit = "°F" }', "w.toml")
    saved(file.parent, 'columns.P = { to = "price_eur_mwh", unit = "ct/kWh" }', "p.toml")
    keys = '\n[weather]\nfile = "both.csv"\nmapping = "w.toml"\n'
    keys += '[prices]\nfile = "both.csv"\nmapping = "p.toml"\n'
    file.write_text(file.read_text("utf-8") + keys, "utf-8")
    scenario = load_scenario(file)
    assert (set(scenario.weather.outdoor_c.values), set(scenario.prices.values)) == ({5}, {70})
    assert "both.csv: not used: Luft" in scenario.notes


def test_a_fault_in_the_weather_stops_only_the_run_that_meets_it(tmp_path):
    path = table(tmp_path, "time,outdoor_c\n2023-03-26 02:00,1", *[5] * 24)
    weather = read_weather(path, berlin("2024-01-13"), days=1)
    assert set(weather.outdoor_c.values) == {5} and "row 2" in "".join(weather.notes)
    with pytest.raises(InputError, match="does not exist"):
        read_weather(path, berlin("2023-03-26"), days=1)


@pytest.mark.parametrize("wild", [-999, 88])
def test_one_impossible_value_is_a_gap_with_its_time(tmp_path, wild):
    values = [1, wild, 3, *[4] * 21]
    for path in (epw(tmp_path / "a.epw", values), table(tmp_path, "time,outdoor_c", *values)):
        weather = read_weather(
            path, berlin("2024-01-01" if path.suffix == ".epw" else "2024-01-13"), days=1
        )
        assert weather.outdoor_c.mean(0, 3600, 3) == pytest.approx([1, 2, 3])
        assert "01:00" in weather.notes[0]


def test_weather_in_an_unnamed_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match="another unit"):
        check(table(tmp_path, "time,outdoor_c", 278, 279))


def test_a_pvgis_year_keeps_to_utc(tmp_path):
    rows = "".join(f"20150113:{hour:02}00,{hour},50,{10 * hour}\n" for hour in range(24))
    path = saved(tmp_path, f"Elevation (m): 5\ntime(UTC),T2m,RH,G(h)\n{rows}\nT2m: air\n")
    weather = read_weather(path, berlin("2024-01-13 06:00"), days=0.5)
    assert weather.outdoor_c.mean(0, 3600, 2) == pytest.approx([5, 6])
    assert weather.solar_w_m2.mean(0, 3600, 2) == pytest.approx([50, 60])


def test_published_downloads_load_as_they_are(data):
    path = data / "exports" / "energy-charts-2023.csv"
    expected = pd.read_csv(path, skiprows=[1]).iloc[:, -1]
    assert read_prices(path, berlin("2023-01-01")).mean(0, 3600, 58) == pytest.approx(expected)
    path = data / "exports" / "geosphere-ferlach.csv"
    air = read_weather(path, berlin("2020-01-01 01:00"), days=10).outdoor_c
    assert air.mean(0, 3600, 399) == pytest.approx(pd.read_csv(path)["TTX"], abs=1e-6)
    path = data / "exports" / "pvgis-tmy.csv"
    sun = read_weather(path, berlin("2023-01-01 01:00"), days=365).solar_w_m2
    expected = pd.read_csv(path, skiprows=17, nrows=8760)["G(h)"]
    assert sun.mean(0, 3600, 8760) == pytest.approx(expected, abs=1e-6)
