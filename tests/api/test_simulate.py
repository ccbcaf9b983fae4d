"""`simulate` as its users meet it. Expected values are closed forms on pipe P."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import agm_twin
import agm_twin.api.simulate as module
from agm_twin import InputError, simulate
from agm_twin.network import hydraulics
from tests.network.building import MASS_KG, TAU_S, P, tables

PIPE = tables("s-l")
PARALLEL = tables("s-l", ("s-l", {"id": "long", "length_m": 4000}))
TWO_SOURCES = tables("s1-a", "s2-a", "a-l", loss_w_per_m_k=0)


def series(rows=3, step_s=300, **columns):
    """A steady feed of pipe P. `a__b` stands for the column a.b, and None drops a column."""
    columns = {"ambient_c": 10.0, "s__supply_c": 80.0, "l__flow_kg_s": 2.0} | columns
    given = {name.replace("__", "."): value for name, value in columns.items() if value is not None}
    return pd.DataFrame({"time_s": np.arange(rows) * step_s, **given})


def two_sources(**columns):
    feeds = {"s__supply_c": None, "s1__supply_c": 80, "s2__supply_c": 60, "l__flow_kg_s": 4}
    return series(**feeds | columns)


@pytest.fixture
def command(cli, tmp_path, monkeypatch):
    """Save a network and a series, and run the command on them."""
    monkeypatch.chdir(tmp_path)

    def call(network, table, *options, output="out.csv"):
        (tmp_path / "net").mkdir(exist_ok=True)
        network[0].to_csv("net/nodes.csv", index=False)
        network[1].to_csv("net/pipes.csv", index=False)
        table.to_csv("in.csv", index=False)
        return cli("simulate", "net", "in.csv", "-o", output, *options)

    return call


def test_the_command_writes_every_promised_column(command):
    table = series(20, s__supply_c=[60] + [80] * 19, l__return_c=40)
    done = command(tables("s-a", "a-l", length_m=500), table)
    assert (done.status, done.err) == (0, "")
    assert "Wrote 20 rows to out.csv" in done.out
    result = pd.read_csv("out.csv")
    assert set(result) == {
        *("time_s", "ambient_c", "loss_kw", "stored_kwh", "l.unmet_kw", "s.heat_kw", "l.heat_kw"),
        *(f"{n}.{name}" for n in "sal" for name in ("supply_c", "return_c", "supply_drop_kpa")),
        *(f"{name}.flow_kg_s" for name in ("s", "l", "s-a", "a-l")),
    }
    assert result["time_s"].tolist() == table["time_s"].tolist()
    assert_allclose(result["l.supply_c"], [58.238] * 14 + [75.797] + [77.533] * 5, atol=1e-3)


@pytest.mark.parametrize("method", ["exact", "paper"])
def test_the_written_file_balances_its_energy(command, method):
    rng = np.random.default_rng(0)
    flow_kg_s = rng.uniform(0, 4, 50) * rng.choice([0, 1, 1], 50)
    table = series(50, 900, s__supply_c=rng.uniform(60, 90, 50), l__flow_kg_s=flow_kg_s)
    command(PARALLEL, table.assign(**{"l.heat_kw": 200}), "--method", method, "--initial-c", 50)
    result = pd.read_csv("out.csv")
    gained_kwh = (result["s.heat_kw"] - result["l.heat_kw"] - result["loss_kw"]).cumsum() / 4
    start_kwh = 2 * 5 * MASS_KG * 4.18 * 50 / 3600
    within_kwh = 1e-9 * result["s.heat_kw"].sum() / 4
    assert_allclose(result["stored_kwh"], start_kwh + gained_kwh, atol=within_kwh, rtol=0)
    assert_allclose(result["l.heat_kw"] + result["l.unmet_kw"], 200)


@pytest.mark.parametrize(
    ("name", "read"),
    [("out.csv", pd.read_csv), ("out.parquet", pd.read_parquet), ("out.xlsx", pd.read_excel)],
)
def test_a_file_written_in_parts_holds_what_python_returns(command, monkeypatch, name, read):
    table = series(40, s__supply_c=np.linspace(60, 80, 40), l__heat_kw=100)
    expected = simulate(PIPE, table)
    monkeypatch.setattr(module, "_PART_CELLS", 1)
    assert command(PIPE, table, output=name).status == 0
    assert_frame_equal(read(name), expected, check_dtype=False, rtol=1e-12)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_timestamps_come_back_as_they_went_in(command, zone):
    times = pd.date_range("2025-03-30", periods=5, freq="h", tz=zone)
    command(PIPE, series(5).drop(columns="time_s").assign(time=times))
    written = pd.read_csv("out.csv")["time"]
    assert [pd.Timestamp(text) for text in written] == list(times)


def test_the_water_can_be_chosen(command):
    options = "--density", 500, "--heat-capacity", 2000, "--viscosity", 0.001
    command(PIPE, series(l__flow_kg_s=0.07854), *options)
    row = pd.read_csv("out.csv").iloc[0]
    assert row["l.supply_c"] == pytest.approx(10 + 70 * np.exp(-300 / (0.07854 * 2000)))
    assert row["l.supply_drop_kpa"] == pytest.approx(2 * 0.032, rel=1e-4)


def test_the_paper_method_cools_for_half_a_step_more():
    result = simulate(PIPE, series(step_s=3600), method="paper")
    assert_allclose(result["l.supply_c"], 10 + 70 * np.exp(-(MASS_KG / 2 + 1800) / TAU_S))


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        ({}, {}, [0, 0, 80]),
        ({"l__heat_kw": 100}, {}, [20.9, 79.1, 30]),
        ({"l__heat_kw": 100}, {"min_return_c": 55}, [10.45, 89.55, 55]),
        ({"l__return_c": 20}, {}, [25.08, 0, 20]),
        ({"l__return_c": 70, "l__heat_kw": 100}, {}, [4.18, 0, 70]),
    ],
)
def test_what_a_load_draws(columns, options, expected):
    lossless = tables("s-l", loss_w_per_m_k=0)
    row = simulate(lossless, series(l__flow_kg_s=0.1, **columns), **options).iloc[-1]
    assert_allclose(row[["l.heat_kw", "l.unmet_kw", "l.return_c"]], expected, atol=1e-9)


def test_measurements_do_not_steer_the_run():
    measured = series(l__supply_c=[5, np.nan, 300], s__return_c=1, s__flow_kg_s=9, s__heat_kw=7)
    assert_frame_equal(simulate(PIPE, measured), simulate(PIPE, series()))


def test_a_result_is_a_series_that_gives_itself_again():
    first = simulate(TWO_SOURCES, two_sources(s2__flow_kg_s=[3, 1, 0], l__heat_kw=300))
    assert_frame_equal(simulate(TWO_SOURCES, first), first)


@pytest.mark.parametrize(
    ("given", "root"), [({"s2__flow_kg_s": 3}, "s1"), ({"s1__flow_kg_s": 1}, "s2")]
)
def test_the_source_without_a_flow_balances(given, root):
    row = simulate(TWO_SOURCES, two_sources(**given)).iloc[0]
    assert_allclose(row[["s1.flow_kg_s", "s2.flow_kg_s", "l.supply_c"]], [1, 3, 65])
    assert row[f"{root}.supply_drop_kpa"] == 0


def test_derive_balances_as_simulate_does_when_the_source_meters_disagree():
    table = two_sources(s1__flow_kg_s=0.5, s2__flow_kg_s=3)  # 1 kg/s at 80 °C and 3 at 60 °C
    predicted = agm_twin.predict(agm_twin.derive(TWO_SOURCES, table), table)
    assert_allclose([predicted["l.supply_c"], simulate(TWO_SOURCES, table)["l.supply_c"]], 65)


def test_derive_refuses_a_source_that_gives_more_than_the_loads_take():
    with pytest.raises(InputError, match=r"take 4 kg/s .* give 14\.4, so 's1' would run backwards"):
        agm_twin.derive(TWO_SOURCES, two_sources(s2__flow_kg_s=14.4))
    table = two_sources(s2__flow_kg_s=4.1)
    assert_allclose(agm_twin.predict(agm_twin.derive(TWO_SOURCES, table), table)["l.supply_c"], 60)


def test_a_networkx_graph_is_a_network():
    graph = nx.Graph([("s", "l", P)])
    nx.set_node_attributes(graph, {"s": "source", "l": "load"}, "kind")
    assert_allclose(agm_twin.simulate(graph, series())["l.supply_c"], 77.533, atol=1e-3)


def test_headers_and_suffixes_may_be_in_capitals(tmp_path):
    for name, table in zip(("nodes", "pipes"), PIPE, strict=True):
        table.rename(columns=str.upper).to_csv(tmp_path / f"{name}.CSV", index=False)
    assert_allclose(simulate(tmp_path, series())["l.supply_c"], 77.533, atol=1e-3)


def test_a_table_far_past_the_limit_is_refused_unread(tmp_path):
    PIPE[0].to_csv(tmp_path / "nodes.csv", index=False)
    (tmp_path / "pipes.csv").write_text("p,s,l\n" * 600_000)
    with pytest.raises(InputError, match="is too long; the limit is 250,000 pipes"):
        simulate(tmp_path, series())


@pytest.mark.parametrize("states", [[1, 0, 1], [True, False, True]])
def test_a_valve_column_closes_its_pipe(states):
    result = simulate(PARALLEL, series(l__flow_kg_s=10, long__open=states))
    assert_allclose(result["s-l.flow_kg_s"], [6.725, 10, 6.725], atol=5e-4)


def test_pressures_follow_friction_height_and_the_pump(command):
    hilly = PIPE[0].assign(elevation_m=PIPE[0]["id"].map({"s": 100, "l": 110})), PIPE[1]
    options = "--viscosity", 0.001, "--min-differential-kpa", 50, "--static-kpa", 200
    command(hilly, series(l__flow_kg_s=7.854), "--pressures", *options)
    row, head_kpa = pd.read_csv("out.csv").iloc[0], 50 + 2 * 110.87
    assert_allclose(row[["s.return_kpa", "s.supply_kpa"]], [200, 200 + head_kpa], atol=0.01)
    return_kpa = 200 + 110.87 - 98.07
    assert_allclose(row[["l.return_kpa", "l.supply_kpa"]], [return_kpa, return_kpa + 50], atol=0.01)
    assert row["s.pump_kw"] == pytest.approx(head_kpa * 0.007854, rel=1e-4)


@pytest.mark.parametrize(
    ("network", "table", "message"),
    [
        (PIPE, series(ambient_c=None), "'ambient_c' is missing"),
        (PIPE, series(s__supply_c=None, ss__supply_c=80), "Did you mean 'ss.supply_c'"),
        (PIPE, series(l__flow_kg_s=[2, np.nan, 2]), "l.flow_kg_s has no value"),
        (PIPE, series(l__flow_kg_s=[2, -1, -3]), r"is -1: the least is 0 \(and in 1 more row\)"),
        (PIPE, series(l__heat_kw=[5, np.nan, 5]), "l.heat_kw has no value"),
        (PIPE, series(s__supply_c=[80, 800, 80]), "s.supply_c is 800"),
        (PIPE, series(4).assign(time_s=[0, 300, 600, 1200]), "has no value"),
        (PARALLEL, series(long__open=[1, 0.5, 1]), "must be 1 .open. or 0"),
        (PARALLEL, series(lung__open=1), "Did you mean 'long'"),
        (TWO_SOURCES, two_sources(), "only one source can balance"),
        (TWO_SOURCES, two_sources(s2__flow_kg_s=[3, 5, 3]), "'s1' would run backwards"),
    ],
)
def test_a_series_that_cannot_steer_the_network_is_refused(network, table, message):
    with pytest.raises(InputError, match=message):
        simulate(network, table)


def test_a_misspelt_demand_is_warned_of(caplog):
    simulate(tables("s-lodge"), series(l__flow_kg_s=None, lodge__flow_kg_s=2, lodje__heat_kw=9))
    assert "Did you mean 'lodge'" in caplog.text


def test_all_problems_come_in_one_message_and_the_earlier_result_stays(command, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    table = series(ambient_c=None, l__flow_kg_s=[2, -1, 2])
    done = command(PIPE, table, "--heat-capacity", 4.18, "--initial-c", "nan")
    assert done.status == 2
    for part in ("in.csv", "row 3", "ambient_c", "l.flow_kg_s is -1", "is 4.18", "initial_c"):
        assert part in done.err
    assert (tmp_path / "out.csv").read_text() == "earlier"


@pytest.mark.parametrize("output", ["in.csv", "net/../in.csv", "net/pipes.csv"])
def test_an_input_is_not_overwritten(command, output):
    done = command(PIPE, series(), output=output)
    assert done.status == 2 and "is an input" in done.err
    assert "loss_kw" not in pd.read_csv(output)


def test_no_table_of_a_dhnx_folder_is_overwritten(tmp_path):
    for name in ("producers", "consumers"):
        (tmp_path / f"{name}.csv").write_text("id\n1\n")
    with pytest.raises(InputError, match="is an input"):
        simulate(tmp_path, series(), tmp_path / "consumers.csv")


def test_a_bad_network_and_a_bad_output_name_are_listed_together(command):
    broken = tables("s-l", ("l-l2", {"diameter_m": 150}), ("l3-a", {"length_m": -1}))
    done = command(broken, series(), output="out.doc")
    assert done.status == 2
    for part in ("pipes.csv", "millimetres", "length_m is -1", "reaches the load 'l3'", "out.doc"):
        assert part in done.err


def test_a_solve_that_fails_names_time_and_pipe_and_writes_nothing(command, monkeypatch, tmp_path):
    monkeypatch.setattr(hydraulics, "_MOST_ROUNDS", 2)
    monkeypatch.setattr(module, "_PART_CELLS", 1)
    done = command(PARALLEL, series(21, l__flow_kg_s=[0] * 20 + [10]))
    assert done.status == 1
    assert "time_s 6000" in done.err
    assert "'long'" in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "net"]
