import numpy as np
import pytest

from agm_twin.assets.market import HOURS, day_ahead_eur_mwh, wandering


def test_wandering_values_have_unit_spread_and_forget_in_their_memory():
    values = wandering(0, 1, memory_h=8)
    assert (values.mean(), values.std()) == pytest.approx((0, 1), abs=0.1)
    assert np.corrcoef(values[8:], values[:-8])[0, 1] == pytest.approx(np.exp(-1), abs=0.06)


def test_made_up_prices_keep_their_mean_and_peak_in_the_evening():
    hours = np.arange(HOURS)
    weekend, sun_w_m2 = (hours // 24 % 7 >= 5) * 1.0, np.full(HOURS, 120.0)  # Germany's mean
    prices = day_ahead_eur_mwh(85, hours % 24.0, weekend, sun_w_m2, seed=0)
    assert prices.mean() == pytest.approx(85, rel=0.05)
    by_hour = prices.reshape(-1, 24).mean(axis=0)
    assert (by_hour.argmin(), by_hour.argmax()) == (3, 18)
