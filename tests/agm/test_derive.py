import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import gamma

from agm_twin import InputError, derive, predict, simulate
from tests.agm.networks import TWO_SOURCE_FLOWS, grid, inputs, pipe_p, tables, two_sources, worst_k

METHODS = pytest.mark.parametrize("method", ["exact", "paper"])
RING = [("s1", "k", 1500, 0.065), ("c", "b", 700, 0.05)]


def against_the_simulator(network, series, **options):
    predicted = predict(derive(network, series, **options), series)
    assert predicted.shape[1] == 1 + (network[0]["kind"] != "junction").sum()
    return worst_k(predicted, simulate(network, series, **options))


def test_one_pipe_has_the_closed_form_delay_and_loss():
    model = derive(pipe_p(), inputs(pipe_p(), {"a": 2.0}, step_s=300))
    delay_s, kept = 7853.98 / 2, np.exp(-0.3 * 1000 / (2 * 4180))
    late = delay_s / 300 - 13
    assert model.delay_s[0, 0] == pytest.approx(delay_s, abs=0.01)
    assert model.linear().supply[0, 0, 13:] == pytest.approx([kept * (1 - late), kept * late], 1e-4)


@METHODS
@pytest.mark.parametrize("more_pipes", [[], RING], ids=["tree", "ring"])
@pytest.mark.parametrize("step_s", [60, 900, 3600])
def test_the_model_equals_the_simulator_from_the_first_row(method, more_pipes, step_s):
    network = two_sources(*more_pipes)
    series = inputs(network, TWO_SOURCE_FLOWS, step_s=step_s)
    assert against_the_simulator(network, series, method=method) < 1e-9


@METHODS
@pytest.mark.parametrize(
    "idle", [{"c": 0.0}, {"a": 0.0}, {"s2": 0.0}, dict.fromkeys(TWO_SOURCE_FLOWS, 0.0)]
)
def test_nodes_without_flow_follow_the_simulator_too(method, idle):
    network = two_sources()
    series = inputs(network, TWO_SOURCE_FLOWS | idle)
    assert against_the_simulator(network, series, method=method) < 1e-9


@pytest.mark.parametrize(("method", "limit_k"), [("paper", 1e-9), ("exact", 2e-3)])
def test_a_changing_ambient_reaches_the_load_with_its_own_delays(method, limit_k):
    network = two_sources()
    series = inputs(network, TWO_SOURCE_FLOWS).assign(ambient_c=5 + 8 * np.sin(np.arange(300) / 9))
    assert against_the_simulator(network, series, method=method) < limit_k


def test_other_water_is_honoured_where_loads_give_heat_instead_of_a_return():
    series = inputs(pipe_p(), {"a": 2.0}).drop(columns="a.return_c")
    series["a.heat_kw"] = np.linspace(100, 500, len(series))  # ends on the return's floor
    assert against_the_simulator(pipe_p(), series, density=970, heat_capacity=4200) < 1e-9


def test_a_wall_on_each_of_many_pipes_spreads_a_front_as_tanks_in_series_do():
    count, length_m, wall, flow_kg_s = 40, 25, 30_000, 2.0
    kinds = {f"n{i}": "junction" for i in range(count + 1)} | {"n0": "source", f"n{count}": "load"}
    nodes, pipes = tables(
        kinds, [(f"n{i}", f"n{i + 1}", length_m, 0.1) for i in range(count)], wall
    )
    network = nodes, pipes.assign(loss_w_per_m_k=0.0)
    taps = derive(network, inputs(network, {f"n{count}": flow_kg_s})).linear().supply[0, 0]
    arrival = gamma(count, loc=7853.98 / flow_kg_s, scale=wall * length_m / 4180 / flow_kg_s)
    rows = np.arange(len(taps))[:, None] + np.linspace(0.0005, 0.9995, 1000)
    assert taps.cumsum() == pytest.approx(arrival.cdf(rows * 900).mean(axis=1), abs=1e-3)


def test_walls_give_what_the_simulator_tends_to_at_short_steps():
    network, parts = two_sources(wall=5000), 60
    series = inputs(network, TWO_SOURCE_FLOWS, rows=40)
    fine = series.loc[series.index.repeat(parts)].assign(time_s=np.arange(40 * parts) * 900 / parts)
    means = simulate(network, fine.reset_index(drop=True)).groupby(lambda row: row // parts).mean()
    assert worst_k(predict(derive(network, series), series), means) < 0.02


@pytest.mark.parametrize(
    ("size", "method", "limit_k"), [(5, "exact", 1e-9), (16, "paper", 1e-9), (16, "exact", 5e-3)]
)
def test_a_mesh_needs_no_list_of_its_paths(size, method, limit_k):
    network, flows = grid(size)  # 70 paths from corner to corner, and 155 million
    series = inputs(network, flows, rows=60)
    assert against_the_simulator(network, series, method=method) < limit_k


@given(
    st.lists(
        st.tuples(st.integers(0, 99), st.floats(10, 2000), st.floats(0.05, 5)),
        min_size=1,
        max_size=8,
    )
)
def test_on_any_tree_the_delay_is_the_sum_of_mass_over_flow(branches):
    parents = [parent % (node + 1) for node, (parent, _, _) in enumerate(branches)]
    kinds = {"n0": "source"} | {f"n{node + 1}": "load" for node in range(len(branches))}
    pipes = [
        (f"n{parents[i]}", f"n{i + 1}", length, 0.1) for i, (_, length, _) in enumerate(branches)
    ]
    network = tables(kinds, pipes)
    drawn = [0.0] + [flow for _, _, flow in branches]
    model = derive(
        network, inputs(network, {f"n{i}": drawn[i] for i in range(1, len(drawn))}, rows=3)
    )
    for node in range(len(branches), 0, -1):
        drawn[parents[node - 1]] += drawn[node]
    delay_s = [0.0]
    for i, (_, length, _) in enumerate(branches):
        delay_s.append(delay_s[parents[i]] + length * np.pi / 4 * 10 / drawn[i + 1])
    assert model.delay_s[:, 0] == pytest.approx(delay_s[1:])


def test_the_simulators_own_output_will_do_as_the_series():
    network = two_sources()
    series = inputs(network, TWO_SOURCE_FLOWS)
    results = simulate(network, series).assign(ambient_c=10.0)
    assert worst_k(predict(derive(network, results), series), results) < 1e-9


def test_all_missing_flows_are_listed():
    network = two_sources()
    with pytest.raises(InputError) as caught:
        derive(network, inputs(network, {"a": 1.0, "b": -1.0}))
    for words in ("c.flow_kg_s", "b.flow_kg_s is -1", "only one source can balance"):
        assert words in str(caught.value)


def test_an_endless_delay_is_refused():
    nodes, pipes = pipe_p()
    with pytest.raises(InputError, match="use a longer step"):
        derive((nodes, pipes.assign(loss_w_per_m_k=0.0)), inputs(pipe_p(), {"a": 1e-6}, step_s=1))
