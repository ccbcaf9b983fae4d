"""Pumps, boosters and valves, against closed forms and against pandapipes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from agm_twin import simulate
from agm_twin.core.errors import RunError
from agm_twin.network import conduits
from agm_twin.network.graph import Network
from agm_twin.network.model import NetworkModel
from tests.network.building import boundary, run, tables
from tests.network.friction import drop_kpa


def equipped(*pipes, **by_node):
    """Pipes as for `tables`, and the columns of some nodes."""
    nodes, pipes = tables(*pipes)
    for node, columns in by_node.items():
        nodes.loc[nodes["id"] == node, list(columns)] = list(columns.values())
    return Network.from_tables(nodes, pipes)


def test_a_pump_with_room_to_spare_changes_nothing():
    row = boundary(80, [3, 4])
    free, limited = (
        run(equipped("s-l1", "l1-l2", s={"pump_head_kpa": kpa}), 60, [row]) for kpa in (np.nan, 900)
    )
    assert_allclose(limited.differential_kpa, free.differential_kpa)
    assert limited.load_flow_kg_s.tolist() == [[3, 4]]


def test_the_farthest_substation_goes_short_when_the_pump_is_on_its_curve():
    net = equipped("s-l1", "l1-l2", s={"pump_head_kpa": 400, "pump_flow_kg_s": 20})
    got = run(net, 60, [boundary(80, [1, 8], load_return_c=[40, 40])])
    (near, far), (near_kpa, far_kpa, head_kpa) = got.load_flow_kg_s[0], got.differential_kpa[0]
    assert near == 1 and near_kpa > 100 > far_kpa
    assert far == pytest.approx(8 * np.sqrt(far_kpa / 100))
    assert head_kpa == pytest.approx(400 * (1 - ((near + far) / 20) ** 2))
    assert head_kpa - far_kpa == pytest.approx(2 * drop_kpa(net, np.array([near + far, far])).sum())
    assert_allclose(got.unmet_kw, [[0, (8 - far) * 4.18 * (got.supply["l2"][0] - 40)]])


def test_valves_and_bypasses_pass_their_kv():
    net = equipped("s-l", l={"valve_kv_m3_h": 7.2, "bypass_kv_m3_h": 3.6})
    rows = [boundary(80, kg_s, load_return_c=[40], min_differential_kpa=400) for kg_s in (1, 9, 0)]
    got = run(net, 60, rows)
    assert_allclose(got.load_flow_kg_s[:, 0], [1 + 2, 4 + 2, 2], rtol=1e-6)
    assert_allclose(got.load_heat_kw[:, 0], 4.18 * np.array([1, 4, 0]) * (got.supply["l"] - 40))


def test_a_plant_by_pressure_joins_the_balancing_one_only_when_it_is_needed():
    net = equipped("s1-l", "s2-l")
    set_kpa = 100 + 2 * drop_kpa(net, np.array([2.0, 2.0]))[0]
    feeds = {"source_kg_s": [np.nan] * 2}
    rows = [
        boundary([80, 80], 5, **feeds, source_differential_kpa=np.array([np.nan, kpa]))
        for kpa in (50, set_kpa, 900)
    ]
    got = run(net, 60, rows)
    assert_allclose(got.source_flow_kg_s, [[5, 0], [3, 2], [0, 5]], atol=1e-4)
    assert_allclose(got.differential_kpa[:2, 0], 100, atol=1e-3)


def test_a_booster_relieves_the_plant_and_never_drives_water_round_a_ring():
    booster = {"pump_head_kpa": 80, "pump_flow_kg_s": 12}
    got = run(equipped("s-a", ("a-l", booster)), 60, [boundary(80, 6)])
    friction_kpa = 2 * drop_kpa(got.model.network, np.array([6.0, 6.0])).sum()
    assert got.differential_kpa[0, -1] == pytest.approx(100 + friction_kpa - 60)
    assert got.booster_kw.item() == pytest.approx(60 * 0.006)
    ring = run(equipped(("s-l", booster), ("s-l", {"id": "back"})), 60, [boundary(80, 1)])
    assert_allclose(ring.pipe_flow_kg_s, [[1, 0]], atol=0.05)
    assert ring.flow["back"] >= 0


def test_pressures_that_do_not_balance_name_a_place(monkeypatch):
    monkeypatch.setattr(conduits, "_MOST_ROUNDS", 2)
    with pytest.raises(RunError, match=r"did not converge.* at '"):
        run(equipped("s-l", s={"pump_head_kpa": 50}), 60, [boundary(80, 5)])


def test_a_snapshot_holds_the_stores_and_the_search():
    net = equipped("s1-l", "s2-l", s2={"store_m3": 5, "store_loss_w_per_k": 20})
    asked = {"load_heat_kw": np.array([200.0]), "load_return_c": np.array([40.0])}
    rows = [boundary([c, np.nan], np.nan, [np.nan, -0.2], **asked) for c in (70, 90, 75, 85)]
    first, second = run(net, 3600, rows[:2]).model, NetworkModel(net)
    second.restore(first.snapshot())
    for row in rows[2:]:
        one, other = first.step(3600, row), second.step(3600, row)
        assert (one.store_kwh, one.load_flow_kg_s) == (other.store_kwh, other.load_flow_kg_s)


@pytest.mark.parametrize("scale", [0.8, 1.0, 1.3])
def test_two_plants_a_pump_curve_and_a_booster_agree_with_pandapipes(scale):
    """`s1` holds 400 kPa, `s2` runs on its curve, and a ring feeds a boosted branch."""
    pytest.importorskip("pandapipes")
    from benchmarks.pandapipes_peer import by_pressure

    booster = {"pump_head_kpa": 150, "pump_flow_kg_s": 9}
    pipes = "s1-a", "a-l1", "a-l2", "l1-b", "l2-b", "s2-b", ("l2-l3", booster)
    net = equipped(*pipes, s2={"pump_head_kpa": 500, "pump_flow_kg_s": 14})
    load_kg_s = scale * np.array([3, 4, 3.5])
    table = {"time_s": [0, 60], "ambient_c": 10, "s1.supply_c": 80, "s2.supply_c": 80}
    table |= {"s1.differential_kpa": 400, "s2.differential_kpa": 2000}
    table |= {f"{load}.flow_kg_s": kg_s for load, kg_s in zip(net.load_ids, load_kg_s, strict=True)}
    ours = simulate(net, pd.DataFrame(table), pressures=True).iloc[0]
    pipe_kg_s, differential_kpa = by_pressure(net, load_kg_s, 400)
    assert ours["s1.flow_kg_s"] > 1 and ours["s2.flow_kg_s"] > 1
    assert_allclose([ours[f"{pipe}.flow_kg_s"] for pipe in net.pipe_ids], pipe_kg_s, rtol=0.01)
    found_kpa = [ours[f"{node}.differential_kpa"] for node in net.node_ids]
    assert_allclose(found_kpa, differential_kpa, rtol=0.01)
