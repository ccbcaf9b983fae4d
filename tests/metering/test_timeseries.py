import numpy as np
import pandas as pd

from agm_twin.metering.timeseries import Series

SERIES = Series(
    "a.csv",
    pd.date_range("2026-03-29 00:00", periods=2, freq="h", tz="Europe/Berlin", name="time"),
    3600.0,
    pd.DataFrame({"ambient_c": [1.0, 2.0], "st. 1.supply_c": [70.0, 71.0], "b.heat_kw": [5.0, 6]}),
    file_rows=np.array([2, 0]),
)


def test_a_node_may_have_a_dot_in_its_name_and_lack_a_quantity():
    assert (SERIES.nodes(), SERIES.nodes("heat_kw")) == (["st. 1", "b"], ["b"])
    expected = [[np.nan, 70], [np.nan, 71]]
    np.testing.assert_array_equal(SERIES.array(["b", "st. 1"], "supply_c"), expected)


def test_rows_past_the_end_follow_the_clock_change():
    assert list(SERIES.times_at(np.array([1, 2])).hour) == [1, 3]


def test_a_row_that_the_file_lacks_is_placed_by_its_time():
    assert [SERIES.place(0), SERIES.place(1)] == ["row 2", "time 2026-03-29 01:00:00+01:00"]
