"""No single cell harms what is learned from the others."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agm_twin import check, derive, fit, predict
from agm_twin.metering.counters import EARLIER_READINGS, LATER_READINGS
from agm_twin.metering.pace import SECOND, Pace
from agm_twin.metering.rows import Spans, TimeGrid, to_rows
from agm_twin.metering.values import Target
from tests.agm.networks import pipe_p
from tests.agm.recordings import as_table, recording

WILD = st.sampled_from([65535, -32767, 0, -5, 150, 850, 1e6, 3.4e38]) | st.floats(400, 1e12)


@cache
def metered(by_heat):
    table = as_table(recording())
    for node in ("plant", "a", "b") if by_heat else ():
        drop_k = table[f"{node}.supply_c"] - table[f"{node}.return_c"]
        table[f"{node}.heat_kw"] = 4.18 * table.pop(f"{node}.flow_kg_s") * drop_k
    return table


def predictions(table, source, form, inputs):
    return predict(fit(table, source, form=form), inputs).filter(regex="_c$").to_numpy()


@cache
def undisturbed(by_heat, form):
    return predictions(metered(by_heat), "plant", form, metered(by_heat))


@settings(max_examples=40)
@given(
    st.booleans(), st.sampled_from(["auto", "paper"]), st.integers(0, 383), st.integers(1, 10), WILD
)
def test_one_wild_value_moves_no_prediction_by_a_fifth_of_a_kelvin(
    by_heat, form, row, column, wild
):
    table = metered(by_heat).copy()
    table.iloc[row, column] = wild
    moved = predictions(table, "plant", form, metered(by_heat))
    np.testing.assert_allclose(moved, undisturbed(by_heat, form), rtol=0, atol=0.2)


def test_nor_in_a_real_branch_whose_fit_has_kinks(data):
    table = pd.read_csv(data / "pongau" / "series.csv")
    before = predictions(table, "p1", "auto", table)
    for row, column in ((100, "p2.flow_kg_s"), (212, "p2.supply_c"), (35, "p4.flow_kg_s")):
        spoiled = table.copy()
        spoiled.loc[row, column] = 65535
        np.testing.assert_allclose(predictions(spoiled, "p1", "auto", table), before, atol=0.2)


@pytest.mark.parametrize(("by_heat", "column"), [(False, "a.flow_kg_s"), (True, "a.heat_kw")])
def test_a_wild_flow_is_flagged_alone_and_makes_no_standstill(by_heat, column):
    table = metered(by_heat).copy()
    table.loc[77, column] = 65535
    flags = check(table, source="plant").flags
    assert flags[["column", "kind", "rows"]].to_numpy().tolist() == [[column, "spike", 1]]


@settings(max_examples=12)
@given(st.sampled_from([1, 2, 3]), st.floats(5, 11), st.integers(3, 7))
def test_a_warm_afternoon_is_no_spike_but_a_jump_is(step_h, peak_k, half_width_h):
    hours = np.arange(0, 240, step_h)
    air_c = 2 + peak_k * np.maximum(1 - np.abs(hours % 24 - 14) / half_width_h, 0)
    table = pd.DataFrame({"time_s": 3600 * hours, "a.supply_c": 80.0, "ambient_c": air_c})
    assert check(table).flags.empty
    table.loc[len(table) // 2, "ambient_c"] = 55
    assert check(table).flags["rows"].tolist() == [1]


@given(st.integers(0, 1000))
def test_a_window_of_a_counter_gives_the_row_that_the_whole_gives(seed):
    random, step = np.random.default_rng(seed), 900 * SECOND
    totals = 5000 + np.cumsum(random.uniform(1, 9, 150))
    totals[random.integers(150) :] += random.choice([0, -4000, 1e6])
    totals[random.integers(1, 150, 8)] = random.choice([0, 17, 9e7, np.nan], 8)
    times, targets = step * np.arange(150), [Target("a.heat_kw", amount=True, counter=True)]

    def rows(part, grid):
        spans = Spans.of(times[part], Pace(step), step)
        return to_rows(spans, totals[None, part].copy(), targets, grid)[0][0]

    whole = rows(slice(None), TimeGrid(0, step, 150))
    for row in range(0, 150, 3):
        part = slice(max(row - EARLIER_READINGS, 0), row + LATER_READINGS + 1)
        np.testing.assert_array_equal(rows(part, TimeGrid(row * step, step, 1)), whole[row])


def test_a_flow_from_heat_follows_the_heat_capacity_given():
    """2 kg/s of a brine carry 2 * 3.6 * 30 kW over 30 K."""
    network = pipe_p()
    table = pd.DataFrame({"time_s": [0, 900], "ambient_c": 10})
    by_heat = table.assign(**{"a.heat_kw": 216, "a.supply_c": 80, "a.return_c": 50})
    models = (
        derive(network, series, heat_capacity=3600)
        for series in (by_heat, table.assign(**{"a.flow_kg_s": 2}))
    )
    np.testing.assert_allclose(*(model.linear().supply for model in models))
