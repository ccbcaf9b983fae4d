"""The reports of `replay` and `fit`."""

import numpy as np
import pandas as pd
import pytest

from agm_twin.io.tables.write import write_table
from agm_twin.report import sensors
from agm_twin.report.accuracy import by_lead, coverage_card, error_card, typical_verdict
from agm_twin.report.fit import write_fit_report
from agm_twin.report.replay import write_replay_report
from tests.report import samples
from tests.report.browsing import (
    MARKUP_NAMES,
    assert_charts_drawn,
    assert_fits_width,
    assert_shown_as_text,
    opened,
)
from tests.report.reading import chart, prose

SECONDS = pd.Index(np.arange(192) * 900.0, name="time_s")
NETWORK = samples.ring(MARKUP_NAMES)
MODEL = samples.model_of(MARKUP_NAMES, unidentified=["<b>x</b>"])


@pytest.fixture
def replay(tmp_path):
    samples.write_results(tmp_path, NETWORK, SECONDS, suffix=".csv")
    (tmp_path / "series.csv").unlink()  # real meters come without the truth
    write_replay_report(tmp_path, tmp_path / "replay.html", title="meters", model=MODEL, notes=[])
    return tmp_path / "replay.html"


@pytest.fixture
def fit(tmp_path):
    tables = samples.predictor_tables(NETWORK, SECONDS)
    measured = tables["measured"].drop(columns="time_s")
    write_fit_report(
        tmp_path / "fit.html",
        title="meters",
        model=MODEL,
        times=SECONDS,
        measured=measured,
        predicted=measured + 0.5,
        scores=pd.DataFrame({"sensor": measured.columns, "rmse_k": [1, 1, 5, 9.0], "rows": 50}),
        flags=tables["flags"],
    )
    return tmp_path / "fit.html"


@pytest.mark.parametrize("name", ["replay", "fit"])
def test_the_page_shows_what_was_learned_on_a_narrow_screen(name, browser, request):
    path = request.getfixturevalue(name)
    text = prose(path)
    assert "Heat takes 10 min to 20 min from plant to substation" in text
    assert "could not identify the delay to <b>x</b>" in text
    assert "the source hardly varies" in text
    assert "<script>.supply_c (stuck, 10 readings)" in text
    with opened(browser, path, width=380) as page:
        assert_charts_drawn(page, 3)
        assert_shown_as_text(page)
        assert_fits_width(page)


def test_a_fit_states_the_error_of_the_substations_without_the_return(fit):
    assert "supply temperatures to 3.00 K" in prose(fit)  # the root of (1 + 1 + 25) / 3


def test_a_replay_shows_its_gaps_flagged_readings_and_refits(replay):
    _, measured, aside, _ = chart(replay, "<script>", "15 min")["traces"]
    assert np.flatnonzero(np.isnan(measured["y"])).tolist() == [*range(30, 40), *range(96, 106)]
    assert aside["x"].tolist() == SECONDS[96:106].tolist()
    assert "periodic rejected 0.200 0.300" in prose(replay)


def test_a_placeholder_does_not_set_the_scale():
    measured_c = np.r_[np.full(50, 80.0), np.full(20, -999.0), 80, 80, 80, 150, 80, 80, 80]
    drawn = sensors.chart(
        "a.supply_c", SECONDS[:77], measured_c, measured_c < 0, np.full(77, 80.0), [{}]
    )
    assert drawn.layout["yaxis"]["range"] == [79, 81]
    assert drawn.note == "Off the scale: 21 stray readings."


def test_the_error_over_time_sets_the_forecast_beside_persistence(replay):
    forecast, persistence = chart(replay, title="Typical error over time")["traces"]
    assert np.nanmedian(forecast["y"]) == pytest.approx(0.25)
    # Four rows of 5 sin(row / 8) move it by 10 sin(1/4) |cos|, and the median of |cos| is 0.707.
    assert np.nanmedian(persistence["y"]) == pytest.approx(10 * np.sin(0.25) * 0.707, rel=0.15)


def test_errors_are_pooled_by_their_squares_and_their_rows():
    scores = pd.DataFrame({"lead": 1, "rmse_k": [1, 5], "coverage": [0.9, 0.1], "rows": [7, 1]})
    assert by_lead(scores).loc[1].tolist() == pytest.approx([2.0, 0.8])
    assert "too narrow" in coverage_card(scores).note


def test_a_forecast_that_loses_to_persistence_is_called_out():
    card = error_card({"forecast_rmse_k": 1.5, "forecast_persistence_rmse_k": 1.0})
    assert (card.note, card.tone) == ("RMSE, 50 % above persistence", "warning")


def test_a_model_that_is_never_refitted_is_shown_beside_the_refitted_one(tmp_path):
    samples.write_results(tmp_path, NETWORK, SECONDS)
    tables = samples.predictor_tables(NETWORK, SECONDS)
    forecasts = tables["forecasts"]
    after_change = forecasts["time_s"] >= SECONDS[120]
    forecasts["frozen_c"] = forecasts["forecast_c"] + np.where(after_change, 1.0, 0.0)
    write_table(forecasts, tmp_path / "forecasts.parquet")
    write_table(tables["scores"].assign(frozen_rmse_k=0.8), tmp_path / "scores.parquet")
    write_replay_report(tmp_path, path := tmp_path / "replay.html", title="meters")
    assert "0.25 K with refits, and 0.80 K without" in prose(path)
    refitted, frozen = chart(path, title="With and without refits")["traces"]
    assert refitted["y"][[1, -1]] == pytest.approx([0.25, 0.25])
    assert frozen["y"][[1, -1]] == pytest.approx([0.25, 1.25])


def test_one_bad_substation_does_not_speak_for_all():
    scores = pd.DataFrame({"sensor": [f"{n}.supply_c" for n in "abc"], "lead": 4})
    kpis = samples.KPIS | {"forecast_rmse_k": 3.0}
    assert "only 1.00 K" in typical_verdict(scores.assign(rmse_k=[1, 1, 5]), kpis)
    assert typical_verdict(scores.assign(rmse_k=3), kpis) == ""
