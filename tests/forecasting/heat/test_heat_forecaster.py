"""Loads here come from a law of their own, which is none of the forecaster's terms."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agm_twin import HeatForecaster, InputError
from agm_twin.forecasting.heat.calendar import holiday_region
from agm_twin.io.state import state_from_bytes, write_state


def town(days, start="2023-01-02", step="1h", zone=None, noise=0.02, seed=0):
    """Buildings of 20 h inertia that hold 18 °C, with a morning peak."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(
        start, periods=days * (pd.Timedelta("1D") // pd.Timedelta(step)), freq=step, tz=zone
    )
    hours = np.asarray((times - times[0]).total_seconds()) / 3600
    fronts_c = np.interp(hours, np.arange(days + 1) * 24, rng.normal(3, 4, days + 1))
    outdoor_c = fronts_c - 2 * np.cos(2 * np.pi * (hours - 3) / 24)
    felt_c = pd.Series(outdoor_c).ewm(halflife="14h", times=times).mean().to_numpy()
    peak = 1 + 0.3 * np.exp(-(((times.hour + times.minute / 60 - 7) / 1.5) ** 2))
    heat_kw = (100 + 40 * (18 - (felt_c + outdoor_c) / 2)) * peak.to_numpy()
    heat_kw *= 1 + noise * rng.normal(size=len(times))
    return pd.DataFrame({"heat_kw": heat_kw, "outdoor_c": outdoor_c}, times)


def forecaster_for(frame, **options):
    step_s = (frame.index[1] - frame.index[0]).total_seconds()
    return HeatForecaster(list(frame.filter(like="heat")), step_s, start=frame.index[0], **options)


def issue(forecaster, frame, rows, known=True):
    """[row, (forecast, lower, upper), step, sensor]"""
    heat_kw = frame.filter(like="heat").to_numpy()
    weather = frame.reindex(columns=["outdoor_c", "solar_w_m2"]).to_numpy()
    issued = []
    for row in rows:
        forecaster.update(heat_kw[row], *weather[row])
        issued.append(forecaster.forecast(*(weather[row + 1 :].T if known else ())))
    return np.array(issued)


def last_day(frame, **options):
    """The forecast of the frame's last day, from the midnight before it."""
    forecaster = forecaster_for(frame, **options)
    return issue(forecaster, frame, range(len(frame) - forecaster.steps))[-1, 0, :, 0]


def error(forecast_kw, frame):
    true_kw = frame["heat_kw"].to_numpy()[-len(forecast_kw) :]
    return np.abs(forecast_kw - true_kw).sum() / true_kw.sum()


@pytest.mark.parametrize("step", ["15min", "1h", "3h"])
def test_a_week_ahead_is_near_the_noise(step):
    frame = town(28, step=step)
    assert error(last_day(frame, horizon_s=7 * 86400), frame) < 0.03  # the noise gives 0.016


def test_intervals_hold_nine_in_ten_and_are_wider_without_a_weather_forecast():
    frame, widths = town(50), {}
    for known in (True, False):
        issued = issue(forecaster_for(frame), frame, range(len(frame) - 24), known)
        _, lower_kw, upper_kw = issued[480:, :, -1, 0].T
        true_kw = frame["heat_kw"].to_numpy()[480 + 24 :]
        assert 0.84 < np.mean((lower_kw <= true_kw) & (true_kw <= upper_kw)) < 0.97
        widths[known] = np.mean(upper_kw - lower_kw)
    assert widths[False] > 2 * widths[True]


def test_the_interval_widens_from_where_the_weather_forecast_ends():
    frame = town(16)
    forecaster = forecaster_for(frame, horizon_s=48 * 3600)
    issue(forecaster, frame, range(14 * 24))
    outdoor_c = frame["outdoor_c"].to_numpy()[14 * 24 :]
    whole, short = forecaster.forecast(outdoor_c), forecaster.forecast(outdoor_c[:12])
    assert np.array(short)[:, :12] == pytest.approx(np.array(whole)[:, :12])
    assert (short.upper_kw - short.lower_kw)[-1] > 1.5 * (whole.upper_kw - whole.lower_kw)[-1]


def test_the_sun_counts_where_it_is_given():
    frame = town(21)
    clear = np.repeat(np.r_[np.random.default_rng(1).uniform(size=20), 1.0], 24)
    sun_w_m2 = 500 * clear * np.maximum(np.cos(2 * np.pi * (frame.index.hour - 12) / 24), 0)
    frame["heat_kw"] -= 0.5 * sun_w_m2
    assert error(last_day(frame.assign(solar_w_m2=sun_w_m2)), frame) < 0.6 * error(
        last_day(frame), frame
    )


def test_an_office_is_forecast_to_rest_on_a_holiday_of_its_time_zone():
    frame = town(33, start="2023-03-06", zone="Europe/Berlin").loc[:"2023-04-07"]  # Good Friday
    closed = (frame.index.dayofweek >= 5) | (frame.index >= "2023-04-07")
    frame["heat_kw"] *= np.where(closed, 0.6, 1.0)
    assert error(last_day(frame), frame) < 0.08
    assert error(last_day(frame, holidays="none"), frame) > 0.4


def test_holidays_come_from_the_option_or_else_the_zone():
    berlin = pd.Timestamp("2024-01-01", tz="Europe/Berlin")
    assert [holiday_region(berlin, given) for given in (None, "DK", "none")] == ["DE", "DK", None]
    assert holiday_region(berlin.tz_convert("UTC"), None) is None
    with pytest.raises(InputError, match="'DE-XX' is not a known country or region"):
        HeatForecaster(["a"], 3600, start=berlin, holidays="DE-XX")


def test_a_nightly_shutdown_is_forecast_as_no_heat():
    frame = town(12, step="15min")
    frame.loc[frame.index.hour < 5, "heat_kw"] = 0.0
    forecast_kw = last_day(frame)
    assert forecast_kw[:20].max() < 1e-6 and error(forecast_kw, frame) < 0.04


def test_it_follows_the_end_and_the_start_of_a_season():
    frame = town(42)
    frame.iloc[20 * 24 : 40 * 24, 0] = 0.0
    assert last_day(frame[: 22 * 24]).max() < 0.05 * frame["heat_kw"].max()  # after one day off
    assert error(last_day(frame), frame) < 0.06  # after one day on


def test_it_follows_a_season_that_starts_from_hot_water_alone():
    frame = town(25)
    frame.iloc[: 21 * 24, 0] = 100.0
    assert error(last_day(frame), frame) < 0.15


def test_placeholders_gaps_and_a_leap_of_the_counter_do_little_harm():
    frame = town(15)
    frame.iloc[[100, 300, 320], 0] = -9999.0, 1e30, 5e6
    frame.iloc[200:240], frame.iloc[310, 1] = np.nan, -99.9
    assert error(last_day(frame), frame) < 0.04


def test_a_meter_that_joins_late_has_no_forecast_before_and_a_fair_one_soon():
    frame = town(20)
    frame["other.heat_kw"] = frame["heat_kw"]
    frame.iloc[: 14 * 24, 0] = np.nan
    issued = issue(forecaster_for(frame), frame, range(19 * 24))
    assert np.isnan(issued[: 14 * 24, :, :, 0]).all() and np.isfinite(issued[14 * 24 :]).all()
    assert error(issued[-1, 0, :, 0], frame) < 0.07


def test_a_weather_forecast_that_is_always_too_cold_is_put_right():
    frame = town(22)
    forecaster, outdoor_c = forecaster_for(frame), frame["outdoor_c"].to_numpy()
    for row in range(21 * 24):
        forecaster.update(frame["heat_kw"].to_numpy()[[row]], outdoor_c[row])
        forecast = forecaster.forecast(outdoor_c[row + 1 :] - 3)  # which would add 15 %
    assert error(forecast.forecast_kw[:, 0], frame) < 0.03


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(["7min", "15min", "1h", "2h"]), st.integers(1, 47), st.floats(1e-3, 1e4))
def test_a_snapshot_carries_on_exactly_and_the_size_of_a_load_is_no_matter(step, cut, scale):
    frame = town(5, start="2023-01-02 00:30", step=step)[:60]
    frame.iloc[10:14, 0] = 0.0
    whole = issue(forecaster_for(frame), frame, range(48))
    first, second, file = forecaster_for(frame), forecaster_for(frame), io.BytesIO()
    issue(first, frame, range(cut))
    write_state(first.snapshot(), file)
    second.restore(state_from_bytes(file.getvalue(), "snapshot"))
    np.testing.assert_array_equal(issue(second, frame, range(cut, 48)), whole[cut:])
    assert (whole[:, 1] >= 0).all() and (np.diff(whole[:, [1, 0, 2]], axis=1) >= 0).all()
    scaled = frame.assign(heat_kw=frame["heat_kw"] * scale)
    assert issue(forecaster_for(frame), scaled, range(48)) / scale == pytest.approx(whole, abs=1e-3)


def test_bad_input_is_named_and_changes_nothing():
    forecaster = HeatForecaster(["a", "b"], 3600)
    with pytest.raises(InputError, match="call update"):
        forecaster.forecast()
    with pytest.raises(InputError, match="needs 2 values"):
        forecaster.update([1.0])
    with pytest.raises(InputError, match="other sensors"):
        forecaster.restore(HeatForecaster(["a"], 3600).snapshot())
    with pytest.raises(InputError, match="damaged"):
        forecaster.restore(forecaster.snapshot() | {"model": {}, "row": 5})
    assert forecaster.rows == 0
