"""A small clean series, and the means to write it untidily."""

import numpy as np
import pandas as pd
import pytest

from agm_twin.core.errors import InputError
from agm_twin.io.meters.series import read_series


def clean(start="2024-01-12 20:00", rows=40, step="15min", zone=None):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=rows, freq=step, tz=zone),
            "Plant.supply_c": random.uniform(70, 90, rows).round(2),
            "school.supply_c": random.uniform(60, 80, rows).round(2),
            "school.heat_kw": random.uniform(900, 2000, rows).round(1),
            "ambient_c": random.uniform(-5, 5, rows).round(1),
        }
    )


def saved(folder, content, name="meters.csv", encoding="utf-8"):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def assert_same(series, frame):
    assert list(series.times) == list(frame.iloc[:, 0])
    assert sorted(series.values) == sorted(frame.columns[1:])
    np.testing.assert_array_equal(series.values[frame.columns[1:]], frame.iloc[:, 1:])


def refusal(source, mapping=None):
    with pytest.raises(InputError) as caught:
        read_series(source, mapping)
    return str(caught.value)
