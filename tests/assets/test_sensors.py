import numpy as np
import pytest

from agm_twin.assets.sensors import Fault, Sensors, SensorSettings

PERFECT = {"noise_k": 0, "flow_noise": 0, "outliers": 0, "dropouts": 0}


def readings(seed=0, **settings):
    """500 rows of 100 thermometers and then 100 flow meters, whose truth is 50."""
    sensors = Sensors(SensorSettings(**PERFECT | settings), np.arange(200) < 100, 900, seed)
    return np.array([sensors.read(row, np.full(200, 50.0)) for row in range(500)])


def test_noise_is_in_kelvin_for_temperatures_and_relative_for_the_rest():
    values = readings(noise_k=0.2, flow_noise=0.05)
    assert (values[:, :100].std(), values[:, 100:].std()) == pytest.approx((0.2, 2.5), rel=0.02)
    assert values.mean() == pytest.approx(50, abs=0.03)


def test_outliers_come_at_their_rate():
    values, counts = np.unique(readings(outliers=0.1), return_counts=True)
    assert values == pytest.approx([15, 50, 150])
    assert counts / counts.sum() == pytest.approx([0.05, 0.9, 0.05], abs=0.004)


def test_dropouts_take_their_share_of_the_time_and_last_their_length():
    silent = np.isnan(readings(dropouts=0.1, dropout_length="1h"))
    assert silent.mean() == pytest.approx(0.1, abs=0.01)
    assert silent.sum() / (silent[1:] & ~silent[:-1]).sum() == pytest.approx(4, rel=0.07)


def test_the_seed_alone_decides_the_errors():
    assert np.array_equal(readings(1, noise_k=1), readings(1, noise_k=1))
    assert not np.array_equal(readings(1, noise_k=1), readings(2, noise_k=1))


def test_faults_hold_while_they_are_given():
    sensors = Sensors(SensorSettings(**PERFECT), np.ones(3, bool), 900, 0)
    kinds = ("dead", "stuck", "offset")
    faults = [Fault(np.arange(3) == i, kind, 2.0) for i, kind in enumerate(kinds)]
    rows = [sensors.read(i, np.full(3, 60.0 + i), faults * (0 < i < 3)) for i in range(4)]
    np.testing.assert_array_equal(rows, [[60] * 3, [np.nan, 60, 63], [np.nan, 60, 64], [63] * 3])
