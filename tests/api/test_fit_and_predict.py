import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from agm_twin import InputError, derive, fit, forecast, predict, read_model, simulate
from agm_twin.api.fit import assess
from agm_twin.io.meters.series import read_series
from agm_twin.io.readings import to_readings
from agm_twin.metering import screen as screening
from benchmarks import paper_tests
from benchmarks.case_one import SOURCES, as_series, exact_readings, spoiled
from benchmarks.paper_tests import tap_error
from tests.agm.networks import TWO_SOURCE_FLOWS, inputs, pipe_p, two_sources, worst_k
from tests.tutorial import run_tutorial


def metered(network, series, **options):
    return simulate(network, series, **options).assign(ambient_c=series["ambient_c"])


@pytest.mark.parametrize("method", ["exact", "paper"])
@pytest.mark.parametrize(
    "kept", ["", r"^([abc]|s\d)\.", r"^([abc]|s\d)\..*_c$"], ids=["all", "meters", "no flows"]
)
def test_the_commands_recover_the_derived_model_from_a_simulation(cli, tmp_path, method, kept):
    network = two_sources()
    series, other = (inputs(network, TWO_SOURCE_FLOWS, seed=seed) for seed in (0, 1))
    measured = metered(network, series, method=method).filter(regex=f"time_s|ambient_c|{kept}")
    measured.to_csv(tmp_path / "measured.csv", index=False)
    other.to_csv(tmp_path / "inputs.csv", index=False)
    model, out = tmp_path / "model.json", tmp_path / "out.csv"
    assert (
        cli(
            "fit", tmp_path / "measured.csv", "--source", "s1", "--source", "s2", "-o", model
        ).status
        == 0
    )
    assert cli("predict", model, tmp_path / "inputs.csv", "-o", out).status == 0
    predicted = pd.read_csv(out)
    assert {"b.supply_c", "s1.return_c", "s2.return_c"} <= set(predicted)
    assert worst_k(predicted, simulate(network, other, method=method)) < 1e-8
    fitted, derived = read_model(model), derive(network, series, method=method)
    taps = fitted.linear().supply[fitted.loads.index("b")]
    assert tap_error(taps, derived.linear().supply[1]) < 1e-9


@pytest.mark.parametrize("flows", [False, True])
@pytest.mark.parametrize("memory", [0.0, 0.9, 0.99])
def test_a_fifth_of_every_sensors_readings_may_be_outliers(memory, flows):
    errors_k = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        exact = exact_readings(rng, memory=memory)
        measured = as_series(spoiled(exact, rng, 0.01, 0.2, inputs_too=True))[:400]
        truth = as_series(exact)
        if flows:
            for node, flow_kg_s in {"N1": 3, "N2": 3, "N3": 2, "N6": 2, "N7": 2}.items():
                wild = rng.choice([3, 0.3, 1], 400, p=[0.1, 0.1, 0.8]) * rng.normal(1, 0.01, 400)
                measured[f"{node}.flow_kg_s"], truth[f"{node}.flow_kg_s"] = (
                    flow_kg_s * wild,
                    flow_kg_s,
                )
        predicted = predict(fit(measured, SOURCES), truth).drop(columns="time_s")
        errors_k.append(
            np.sqrt(((predicted - truth[predicted.columns])[400:] ** 2).mean(skipna=False))
        )
    assert np.shape(errors_k) == (4, 5) and (np.mean(errors_k, axis=0) < 0.5).all()


@pytest.fixture(scope="module")
def variable_flow():
    series = inputs(pipe_p(), {"a": 2.0}, rows=500, memory=0.9)
    series["a.flow_kg_s"] = 2 + 1.2 * np.sin(np.arange(500) / 15)
    return series, metered(pipe_p(), series)


def test_flows_that_vary_bring_the_flow_aware_form(variable_flow):
    series, measured = variable_flow
    chosen, paper = (fit(measured[:400], "s", form=form) for form in ("auto", "paper"))
    assert (chosen.form, paper.form) == ("flow", "paper")
    chosen_k, paper_k = (worst_k(predict(m, series)[400:], measured[400:]) for m in (chosen, paper))
    assert chosen_k < paper_k / 5


def test_flows_may_follow_from_heat_without_any_measured_output(variable_flow):
    measured = variable_flow[1].filter(regex="time_s|_c$|heat_kw")
    model = fit(measured, "s")
    given = measured.drop(columns=["a.supply_c", "s.return_c"])
    assert model.form == "flow"
    assert np.abs(predict(model, given)["a.supply_c"] - measured["a.supply_c"]).mean() < 0.2


def test_the_source_without_a_flow_balances_as_it_does_in_simulate():
    swing = 1 + 0.4 * np.sin(np.arange(300) / 11)
    series = inputs(two_sources(), TWO_SOURCE_FLOWS, rows=300, memory=0.9)
    for node, flow_kg_s in TWO_SOURCE_FLOWS.items():
        series[f"{node}.flow_kg_s"] = flow_kg_s * swing
    measured = metered(two_sources(), series).filter(regex=r"^([abc]\.|s\d\.|time|ambient)")
    model = fit(measured, ["s1", "s2"], form="flow")
    (free,) = {"s1", "s2"} - set(TWO_SOURCE_FLOWS)
    given = series.join(measured[f"{free}.flow_kg_s"])
    assert worst_k(predict(model, series), predict(model, given)) < 1e-9
    assert not predict(model, series).attrs["notes"]
    one, two = (forecast(model, each[:60], horizon="2h")["forecast_c"] for each in (series, given))
    assert np.abs(one - two).max() < 1e-6


def test_a_source_that_also_feeds_unmetered_loads_balances_in_proportion(variable_flow):
    measured = variable_flow[1].filter(regex="time_s|_c$|flow").copy()
    measured["a.flow_kg_s"] /= 3
    model = fit(measured, "s")
    model = replace(model, flow=replace(model.flow, trunk_follows_loads=np.array([False])))
    without = measured.drop(columns="s.flow_kg_s")
    assert worst_k(predict(model, without), predict(model, measured)) < 1e-6


def test_a_supply_in_kelvin_is_refused_although_the_returns_could_be_had(one_pipe):
    model, series = one_pipe
    series["s.supply_c"] += 273.15
    with pytest.raises(InputError, match="no row has usable supply temperatures"):
        predict(model, series)


def test_a_flow_aware_model_says_when_it_has_no_flows(variable_flow):
    series, measured = variable_flow
    predicted = predict(fit(measured, "s"), series.drop(columns="a.flow_kg_s"))
    assert predicted.notna().all(axis=None) and "typical flows" in predicted.attrs["notes"][0]


@pytest.fixture
def one_pipe():
    series = inputs(pipe_p(), {"a": 2.0}, rows=100)  # taps on lags 4 and 5
    series["s.supply_c"] = np.linspace(70, 90, 100)
    return derive(pipe_p(), series), series


def test_short_gaps_and_bad_inputs_are_bridged_and_counted(one_pipe):
    model, series = one_pipe
    holed = series.copy()
    holed.loc[[10, 11, 30, 50], "s.supply_c"] = [np.nan, np.nan, -999, 24]
    predicted = predict(model, holed)
    assert worst_k(predicted, predict(model, series)) < 1e-9
    assert "4 of s.supply_c" in predicted.attrs["notes"][0]


def test_a_long_gap_stays_a_gap_and_is_announced(one_pipe):
    model, series = one_pipe
    series.loc[20:27, "s.supply_c"] = np.nan
    with pytest.warns(UserWarning, match="9 of a.supply_c"):
        predicted = predict(model, series)
    assert np.flatnonzero(predicted["a.supply_c"].isna()).tolist() == list(range(24, 33))


def test_a_return_without_its_inputs_is_left_out_with_the_reason(one_pipe):
    model, series = one_pipe
    predicted = predict(model, series.drop(columns="a.return_c"))
    assert list(predicted) == ["time_s", "a.supply_c"]
    assert predicted.attrs["notes"] == ["s.return_c is left out: it needs the return_c of a."]


def test_one_row_gives_the_steady_state(one_pipe):
    model, series = one_pipe
    row = series[:1].assign(**{"s.supply_c": 80.0})
    assert predict(model, row)["a.supply_c"][0] == pytest.approx(77.533, abs=5e-4)


def test_another_step_is_refused(one_pipe):
    model, series = one_pipe
    with pytest.raises(InputError, match="1800 s apart, but the model is for 900 s"):
        predict(model, series[::2])


def test_every_bad_option_is_listed_and_the_old_model_stays(cli, tmp_path, one_pipe):
    metered(pipe_p(), one_pipe[1]).to_csv(tmp_path / "in.csv", index=False)
    (model := tmp_path / "model.json").write_text("old")
    options = ["--order", 0, "--estimator", "ols", "--max-delay", "soon", "--report", "x.pdf"]
    result = cli("fit", tmp_path / "in.csv", "--source", "plant", "-o", model, *options)
    assert result.status == 2 and model.read_text() == "old"
    for words in ("order", "'ols'", "'soon'", "x.pdf", "plant.supply_c"):
        assert words in result.err


def test_a_source_that_only_flickers_gets_advice(cli, tmp_path, one_pipe):
    measured = metered(pipe_p(), one_pipe[1].assign(**{"s.supply_c": 80.0}))
    measured[["s.supply_c", "a.supply_c"]] += np.random.default_rng(0).normal(0, 0.1, (100, 2))
    measured.to_csv(series := tmp_path / "in.csv", index=False)
    printed = cli("fit", series, "--source", "s", "-o", tmp_path / "m.json").out
    assert "not identified" in printed and "nearly constant" in printed and "2 K or more" in printed


def test_the_reports_data_keeps_a_flagged_reading_but_does_not_score_it(one_pipe):
    model, series = one_pipe
    measured = metered(pipe_p(), series)
    measured.loc[[20, 40, 41, 60], "a.supply_c"] = [0, -999, -999, np.nan]
    raw = to_readings(read := read_series(measured), model.sources, model.loads)
    found = assess(model, read, raw, *screening.screen(raw))
    assert found.flags.sort_values("start").to_numpy().tolist() == [
        ["a.supply_c", "placeholder", 18000, 18900, 1],
        ["a.supply_c", "placeholder", 36000, 37800, 2],
        ["a.supply_c", "gap", 54000, 54900, 1],
    ]
    assert found.measured["a.supply_c"][20] == 0
    assert found.scores["rows"].tolist() == [96, 100] and found.scores["rmse_k"].max() < 1e-9


def test_the_fit_its_report_and_its_summary_share_one_screening(cli, tmp_path, one_pipe):
    metered(pipe_p(), one_pipe[1]).to_csv(series := tmp_path / "in.csv", index=False)
    files = ["-o", tmp_path / "m.json", "--report", tmp_path / "m.html"]
    with mock.patch.object(screening, "_screen", wraps=screening._screen) as screened:
        assert cli("fit", series, "--source", "s", *files).status == 0
    assert screened.call_count == 1


def test_an_input_is_not_overwritten(cli, tmp_path, one_pipe):
    metered(pipe_p(), one_pipe[1]).to_csv(series := tmp_path / "in.csv", index=False)
    assert "is an input" in cli("fit", series, "--source", "s", "-o", series).err


def test_pongau_gets_the_flow_aware_form_with_the_delays_of_its_pipes(cli, tmp_path, data):
    series, page = data / "pongau" / "series.csv", tmp_path / "fit.html"
    result = cli("fit", series, "--source", "p1", "-o", tmp_path / "m.json", "--report", page)
    assert "Standstill" in result.out and "p4" in page.read_text()
    fitted, derived = read_model(tmp_path / "m.json"), derive(data / "pongau", series)
    assert fitted.form == "flow"
    of_pipes_s = [derived.delay_s[derived.loads.index(load), 0] for load in fitted.loads]
    assert fitted.delay_s[:, 0] == pytest.approx(of_pipes_s, rel=0.2)


def test_the_papers_tests_run_and_only_the_claim_on_bad_inputs_fails(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["paper_tests", "--seeds", "3"])
    paper_tests.main()
    verdicts = re.findall(r"\| (yes|no) \|", capsys.readouterr().out)
    assert verdicts == ["yes"] * 6 + ["no"]


def test_the_manual_runs(tmp_path):
    run_tutorial("agm.md", tmp_path)
