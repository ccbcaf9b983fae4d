"""`replay` and `forecast` as their users call them."""

import json

import numpy as np
import pandas as pd
import pytest

import agm_twin
from tests.agm.recordings import COOLING_S, DAY, as_table, recording, rms
from tests.tutorial import run_tutorial

TABLE = as_table(recording(2))
COLUMNS = ["time", "lead", "sensor", "forecast_c", "lower_c", "upper_c", "draw_probability"]
STEP = pd.Timedelta("15min")


def beside_readings(forecasts, table):
    read = table.melt("time", var_name="sensor", value_name="read_c")
    return forecasts.merge(read, on=["time", "sensor"]).dropna()


@pytest.fixture(scope="module")
def replayed():
    return agm_twin.replay(TABLE, "plant", horizon="2h", known_supply=True)


def test_replay_writes_forecasts_scores_a_model_and_a_report(cli, tmp_path):
    TABLE[:DAY].to_csv(series := tmp_path / "series.csv", index=False)
    done = cli("replay", series, "--source", "plant", "-o", tmp_path / "out", "--format", "csv")
    assert done.status == 0, done.err
    assert "96 rows replayed" in done.out
    forecasts = pd.read_csv(tmp_path / "out" / "forecasts.csv", parse_dates=["time"])
    assert list(forecasts) == COLUMNS
    assert set(forecasts["sensor"]) == {"a.supply_c", "b.supply_c", "plant.return_c"}
    assert len(forecasts) == DAY * 24 * 3
    assert set(forecasts["time"] - forecasts["lead"] * STEP) == set(TABLE["time"][:DAY])
    assert json.loads((tmp_path / "out" / "kpis.json").read_text())["form"] == "flow"
    assert agm_twin.read_model(tmp_path / "out" / "model.json").loads == ("a", "b")
    assert "b.supply_c" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_scores_follow_from_the_forecasts(replayed):
    both = beside_readings(replayed.forecasts, TABLE).query("sensor == 'b.supply_c' and lead == 4")
    score = replayed.scores.query("sensor == 'b.supply_c' and lead == 4").iloc[0]
    assert score["rows"] == len(both)
    assert score["rmse_k"] == pytest.approx(rms(both["forecast_c"] - both["read_c"]), 1e-4)
    assert score["persistence_rmse_k"] == pytest.approx(rms(TABLE["b.supply_c"].diff(4)[4:]), 1e-4)
    inside = both["read_c"].between(both["lower_c"], both["upper_c"])
    assert score["coverage"] == pytest.approx(inside.mean())


@pytest.mark.parametrize("known_supply", [False, True])
def test_rows_after_a_time_change_no_forecast_issued_up_to_it(known_supply):
    table, other = TABLE[:DAY], TABLE[:DAY].copy()
    unknown = table.columns.drop(["time", *["plant.supply_c"] * known_supply])
    other.loc[60:, unknown] *= 1.3
    other.loc[70:75, unknown] = np.nan
    one, two = (
        agm_twin.replay(each, "plant", known_supply=known_supply).forecasts
        for each in (table, other)
    )
    early = one["time"] - one["lead"] * STEP < table["time"][60]
    pd.testing.assert_frame_equal(one[early], two[early], check_exact=True)
    assert not one[~early].equals(two[~early])


def test_gaps_and_bad_readings_are_flagged_counted_and_not_scored():
    table = TABLE[:DAY].copy()
    table.loc[30, "a.supply_c"] = -999
    result = agm_twin.replay(table.drop(range(50, 70)), "plant", horizon="15min")
    rows = result.scores.set_index("sensor")["rows"]
    assert (rows["a.supply_c"], rows["b.supply_c"]) == (DAY - 22, DAY - 21)
    flags = result.flags.query("sensor == 'a.supply_c'").set_index("kind")["rows"]
    assert flags.to_dict() == {"gap": 20, "placeholder": 1}
    assert result.kpis["bridged"]["a.supply_c"] == 21


def test_seconds_in_give_seconds_out():
    table = TABLE[:30].drop(columns="time").assign(time_s=np.arange(30) * 900)
    forecasts = agm_twin.replay(table, "plant", horizon="30min").forecasts
    assert (forecasts["time_s"].min(), forecasts["time_s"].max()) == (900, 31 * 900)
    assert forecasts["time_s"].dtype == table["time_s"].dtype


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (TABLE[:10], "too few rows"),
        (as_table(recording(source_c=np.full(60, 80.0), swing=0, noise_k=0)), "is constant"),
    ],
)
def test_readings_that_teach_nothing_are_said_to(table, note):
    assert note in " ".join(agm_twin.replay(table, "plant").notes)


def test_replay_lists_every_problem_and_keeps_earlier_results(cli, tmp_path):
    TABLE.drop(columns="ambient_c").to_csv(series := tmp_path / "series.csv", index=False)
    (out := tmp_path / "out").mkdir()
    (out / "kpis.json").write_text("earlier")
    done = cli("replay", series, "--source", "plan", "--horizon", "soon", "--form", "x", "-o", out)
    assert done.status == 2
    for part in ("Did you mean 'plant'?", "ambient_c", "'soon'", "'x'"):
        assert part in done.err
    assert [file.read_text() for file in out.iterdir()] == ["earlier"]


def test_forecast_follows_the_plan_after_the_last_row(cli, tmp_path, replayed):
    last = TABLE["time"].iloc[-1]
    plan = pd.DataFrame({"time": pd.date_range(last + STEP, periods=6, freq="h")})
    plan.assign(**{"plant.supply_c": 95}).to_csv(tmp_path / "plan.csv", index=False)
    TABLE.to_csv(tmp_path / "series.csv", index=False)
    agm_twin.write_model(replayed.model, tmp_path / "model.json")
    files = tmp_path / "model.json", tmp_path / "series.csv", "--plan", tmp_path / "plan.csv"
    assert cli("forecast", *files, "-o", tmp_path / "next.csv").status == 0
    table = pd.read_csv(tmp_path / "next.csv", parse_dates=["time"])
    assert list(table) == COLUMNS
    b = table.query("sensor == 'b.supply_c'")
    assert list(b["time"]) == [last + lead * STEP for lead in range(1, 25)]
    assert b["forecast_c"].iloc[0] < 90
    # At its mean flow b is 5,300 s away. A fifth more or less is worth 0.6 K.
    assert b["forecast_c"].iloc[-1] == pytest.approx(10 + 85 * np.exp(-5300 / COOLING_S), abs=0.6)


@pytest.mark.parametrize("name", ["series.csv", "plan.csv"])
def test_forecast_does_not_overwrite_an_input(tmp_path, replayed, name):
    TABLE[:9].to_csv(series := tmp_path / "series.csv", index=False)
    TABLE[9:].to_csv(plan := tmp_path / "plan.csv", index=False)
    with pytest.raises(agm_twin.InputError, match="is an input"):
        agm_twin.forecast(replayed.model, series, tmp_path / name, plan=plan)


@pytest.mark.parametrize("given", ["measured.csv", ""])
def test_replay_does_not_take_its_input_for_an_earlier_result(cli, tmp_path, given):
    TABLE[:9].to_csv(tmp_path / "measured.csv", index=False)
    done = cli("replay", tmp_path / given, "--source", "plant", "-o", tmp_path)
    assert done.status == 2 and "is an input" in done.err
    assert [file.name for file in tmp_path.iterdir()] == ["measured.csv"]


def test_replay_removes_its_earlier_tables_and_no_file_of_the_user(tmp_path):
    (tmp_path / "measured.csv").write_text("mine")
    agm_twin.replay(TABLE[:9], "plant", tmp_path)
    assert (tmp_path / "measured.csv").read_text() == "mine"
    agm_twin.replay(TABLE[:9], "plant", tmp_path, format="csv")
    assert not list(tmp_path.glob("*.parquet"))


def test_a_folder_in_a_results_place_stops_all_of_them(tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(agm_twin.InputError, match="is a folder"):
        agm_twin.replay(TABLE[:9], "plant", tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"report.html", "new-results"}
    assert (tmp_path / "new-results" / "report.html").is_file()


def test_a_plan_that_leaves_rows_open_says_how_many(replayed, caplog):
    agm_twin.forecast(replayed.model, TABLE[:9], plan=TABLE[9:13], horizon="1h")
    assert not caplog.text
    agm_twin.forecast(replayed.model, TABLE[:9], plan=TABLE[9:12], horizon="2h")
    assert "no plant.supply_c in 5 of the 8 rows ahead" in caplog.text


@pytest.mark.parametrize("source", [7, [7]])
def test_a_source_may_be_given_as_a_number(source):
    table = TABLE[:60].rename(columns=lambda name: name.replace("plant", "7"))
    assert "7.return_c" in set(agm_twin.replay(table[:5], source).forecasts["sensor"])
    assert agm_twin.fit(table, source, form="paper").sources == ("7",)
    assert agm_twin.check(table, source=source).kind == "series"


def test_a_series_is_not_taken_for_a_model(replayed):
    with pytest.raises(agm_twin.InputError, match=r"a model must be .* not DataFrame"):
        agm_twin.forecast(TABLE, replayed.model)


def test_forecast_works_from_a_single_row(replayed):
    table = agm_twin.forecast(replayed.model, TABLE[-1:], horizon="1h")
    assert len(table) == 4 * 3
    assert (table["upper_c"] - table["lower_c"] > 1).all()


@pytest.mark.parametrize(
    ("series", "plan", "message"),
    [
        (TABLE[::2], None, "the step is 1800 s, but the model was made for 900 s"),
        (TABLE.drop(columns="plant.supply_c"), None, "the source 'plant' needs this column"),
        (TABLE, TABLE[:4], "has no value for the 24 rows"),
        (TABLE[:9], TABLE.drop(columns="plant.supply_c"), "a plan needs this column"),
        (TABLE[:9], TABLE.assign(**{"plant.supply_c": 353}), "must be from 0 to 200 °C"),
    ],
)
def test_forecast_refuses_what_does_not_fit(replayed, series, plan, message):
    with pytest.raises(agm_twin.InputError, match=message):
        agm_twin.forecast(replayed.model, series, plan=plan)


def test_on_pongau_it_beats_persistence_and_the_papers_model(data):
    result = agm_twin.replay(data / "pongau" / "series.csv", "p1")
    scores = result.scores.query("lead in (4, 24)")
    assert len(scores) == 6
    assert (scores["rmse_k"] < scores[["persistence_rmse_k", "paper_rmse_k"]].min(axis=1)).all()
    assert 0.85 < np.average(result.scores["coverage"], weights=result.scores["rows"]) < 0.95


def test_on_nis_it_is_within_the_limits_at_every_lead(data):
    series = pd.read_csv(data / "nis" / "series.csv", parse_dates=["time"])
    forecasts = agm_twin.replay(data / "nis" / "series.csv", "L17", known_supply=True).forecasts
    late = series[series["time"] >= series["time"][0] + pd.Timedelta("14D")]
    for load, limit_k in {"L4": 0.75, "L12": 1.35}.items():
        drawing = late[(late["L17.heat_kw"] > 0) & (late[f"{load}.heat_kw"] > 0)]
        both = beside_readings(forecasts, drawing[["time", f"{load}.supply_c"]])
        assert (both["forecast_c"] - both["read_c"]).groupby(both["lead"]).agg(rms).max() < limit_k
        assert 0.85 < both["read_c"].between(both["lower_c"], both["upper_c"]).mean() < 0.95


def test_the_manual_runs(tmp_path):
    run_tutorial("forecasting.md", tmp_path)
