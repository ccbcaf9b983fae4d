"""`replay` and `forecast` for a plant alone, and the weather files that `forecast` takes."""

import json

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import InputError
from agm_twin.io.meters.series import read_series
from agm_twin.io.weather_ahead import weather_after
from tests.forecasting.heat.test_heat_forecaster import town

VALUES = ["forecast_kw", "lower_kw", "upper_kw"]


def plant(days, **options):
    frame = town(days, **options).rename(columns={"heat_kw": "plant.heat_kw"})
    return frame.reset_index(names="time")


def issued_after(table, time, step="1h"):
    return table[table["time"] - table["lead"] * pd.Timedelta(step) == time]


@pytest.fixture(scope="module")
def replayed():
    frame = plant(12)
    return frame, agm_twin.replay(frame, "plant", horizon="24h", known_weather=True)


def test_a_plant_alone_is_replayed_and_reported(cli, tmp_path):
    plant(4)[["time", "plant.heat_kw", "outdoor_c"]].to_csv(tmp_path / "plant.csv", index=False)
    out = tmp_path / "out"
    for format in ("parquet", "csv"):
        arguments = "--source", "plant", "--known-weather", "--format", format, "-o", out
        assert cli("replay", tmp_path / "plant.csv", *arguments).status == 0
    table = pd.read_csv(out / "heat_forecasts.csv")
    assert list(table) == ["time", "lead", "sensor", *VALUES] and len(table) == 96 * 6
    assert not list(out.glob("*.parquet"))
    assert json.loads((out / "kpis.json").read_text())["known_weather"] is True
    assert "Ridge regression on the same inputs" in (out / "report.html").read_text("utf-8")


def test_the_scores_are_those_of_the_table_and_the_baseline_gets_the_weather(replayed):
    frame, result = replayed
    both = result.heat_forecasts.merge(frame, on="time")
    error = (both["forecast_kw"] - both["plant.heat_kw"]).abs().sum() / both["plant.heat_kw"].sum()
    kpis, blind = result.kpis, agm_twin.replay(frame, "plant", horizon="24h").kpis
    assert kpis["heat_error"] == pytest.approx(error)
    assert kpis["heat_error"] < kpis["heat_ridge_error"] < 0.7 * blind["heat_ridge_error"]


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("step", ["15min", "1h"])
def test_no_forecast_uses_a_later_row(known, step):
    frame = plant(3, step=step)[:70]
    other = frame.copy()
    other.loc[50:, "plant.heat_kw"] *= 3
    other.loc[50 + 8 * known :, "outdoor_c"] += 9
    horizon = f"{8 * pd.Timedelta(step).seconds}s"
    tables = [
        agm_twin.replay(each, "plant", horizon=horizon, known_weather=known).heat_forecasts
        for each in (frame, other)
    ]
    pd.testing.assert_frame_equal(*(table[: 50 * 8] for table in tables), check_exact=True)
    assert not tables[0][50 * 8 : 51 * 8].equals(tables[1][50 * 8 : 51 * 8])


def test_forecast_gives_the_replays_values_and_allows_for_the_weather_forecasts_error(replayed):
    frame, result = replayed
    weather = frame[["time", "outdoor_c"]][240:]
    table = agm_twin.forecast(None, frame[:240], horizon="24h", weather=weather)
    theirs = issued_after(result.heat_forecasts, frame["time"][239])
    assert table["forecast_kw"].to_numpy() == pytest.approx(theirs["forecast_kw"].to_numpy())
    assert (table["upper_kw"].to_numpy() > theirs["upper_kw"].to_numpy()).all()


def test_the_command_needs_no_model_for_heat(cli, tmp_path, caplog):
    frame, out = plant(4), tmp_path / "ahead.csv"
    frame[:72].to_csv(tmp_path / "plant.csv", index=False)
    frame[["time", "outdoor_c"]][72:84].to_csv(tmp_path / "weather.csv", index=False)
    weather = "--weather", tmp_path / "weather.csv", "--horizon", "24h"
    said = cli("forecast", tmp_path / "plant.csv", *weather, "-o", out)
    assert said.status == 0 and "no outdoor_c in 12 of the 24 rows ahead" in caplog.text
    assert pd.read_csv(out)[VALUES].notna().to_numpy().sum() == 24 * 3


def test_heat_follows_from_flow_and_temperatures_and_a_long_gap_keeps_the_clock():
    frame = plant(24)
    frame = frame.assign(**{"plant.supply_c": 80.0, "plant.return_c": 40.0})
    true_kw = frame.pop("plant.heat_kw")
    frame["plant.flow_kg_s"] = true_kw / (4.18 * 40)
    result = agm_twin.replay(frame.drop(range(200, 505)), "plant", known_weather=True)
    last = issued_after(result.heat_forecasts, frame["time"][23 * 24 + 4])  # over the morning peak
    assert last["forecast_kw"].to_numpy() == pytest.approx(true_kw[23 * 24 + 5 :][:6], rel=0.08)


def test_a_wrong_source_or_missing_weather_is_named():
    with pytest.raises(InputError, match=r"plnt\.heat_kw.*Did you mean 'plant'"):
        agm_twin.replay(plant(2), "plnt")
    with pytest.raises(InputError, match=r"outdoor_c.*--known-weather needs"):
        agm_twin.replay(plant(2).drop(columns="outdoor_c"), "plant", known_weather=True)


def ahead(times, outdoor_c, zone="Europe/Berlin", steps=12):
    series = read_series(plant(1, zone=zone))  # it ends as 3 January begins
    weather = pd.DataFrame({"time": times, "outdoor_c": outdoor_c})
    values, notes = weather_after(weather, series, steps)
    return values[:, 0], " ".join(notes)


def test_weather_in_another_zone_is_put_on_the_series_clock():
    times = pd.date_range("2023-01-02 20:00", periods=24, freq="h", tz="UTC")
    assert ahead(times, np.arange(24.0))[0] == pytest.approx(np.arange(3.0, 15))


@pytest.mark.parametrize(("own", "theirs"), [(None, "UTC"), ("Europe/Berlin", None)])
def test_a_zone_on_one_side_only_is_refused(own, theirs):
    with pytest.raises(InputError, match=r"have none. Name theirs with --timezone"):
        ahead(pd.date_range("2023-01-03", periods=24, freq="h", tz=theirs), 2.0, zone=own)


def test_short_gaps_are_interpolated_and_long_ones_left_open():
    times = pd.date_range("2023-01-03", periods=24, freq="h", tz="Europe/Berlin")
    kept = np.r_[0:3, 6:10, 17:24]
    values, notes = ahead(times[kept], kept / 2, steps=24)
    np.testing.assert_allclose(values, np.r_[0:10, [np.nan] * 7, 17:24] / 2)
    assert "interpolated, in 3 rows" in notes and "no outdoor_c in 7 of the 24" in notes


def test_weather_of_other_days_or_in_kelvin_is_refused():
    times = pd.date_range("2023-01-03", periods=24, freq="h", tz="Europe/Berlin")
    with pytest.raises(
        InputError, match=r"runs from 2023-01-01 .* has no outdoor_c for the 12 rows"
    ):
        ahead(times - pd.Timedelta("2D"), 2.0)
    with pytest.raises(InputError, match="outdoor_c"):
        ahead(times, 275.0)
    assert "Check its unit" in ahead(times, 36.0)[1]


def test_the_real_chronos_is_scored_and_blended_where_it_is_asked():
    pytest.importorskip("chronos", reason="needs the extra 'chronos'")
    frame, options = plant(5), {"horizon": "6h", "known_weather": True}
    alone = agm_twin.replay(frame, "plant", **options).heat_forecasts
    both = agm_twin.replay(frame, "plant", **options, chronos=True, chronos_every=36)
    changed = alone[both.heat_forecasts["forecast_kw"] != alone["forecast_kw"]]
    assert set(changed.index // 6) == {71, 107}  # its first answer only shows its skill
    assert 0 < both.kpis["heat_chronos_error"] < 0.2
