from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from agm_twin.core.errors import InputError, RunError
from agm_twin.io.state import state_from_bytes, state_to_bytes
from agm_twin.network import transport
from agm_twin.network.model import NetworkModel, NetworkStep
from tests.network.building import (
    assert_energy_balances,
    boundary,
    cut_pipe,
    follow_the_water,
    run,
)
from tests.network.test_properties import random_network, random_row


def assert_same_steps(model, rows, expected):
    for row, wanted in zip(rows, expected, strict=True):
        step = model.step(600, row)
        for name in NetworkStep.__slots__:
            assert_array_equal(getattr(step, name), getattr(wanted, name))


@pytest.mark.parametrize("walls", [False, True])
@pytest.mark.parametrize("method", ["exact", "paper"])
def test_a_restored_model_gives_the_same_numbers_again(method, walls):
    rng = np.random.default_rng(5)
    net = random_network(rng, 25, 6, 3, walls)
    rows = [row for _ in range(15) for row in [random_row(rng, net)] * 2]
    model = run(net, 600, rows[:11], method=method).model
    state, stored_kwh = model.snapshot(), model.stored_kwh
    expected = [model.step(600, row) for row in rows[11:]]
    fresh = NetworkModel(net, method=method)
    for again, saved in ((model, state), (fresh, state_from_bytes(state_to_bytes(state)))):
        again.restore(saved)
        assert again.stored_kwh == stored_kwh
        assert_same_steps(again, rows[11:], expected)


def test_a_snapshot_of_the_first_release_still_opens():
    # P, ten rows of 300 s after its inlet rose from 60 to 80 °C.
    model = NetworkModel(cut_pipe())
    model.restore(state_from_bytes((Path(__file__).parent / "pipe-v1.snapshot").read_bytes()))
    outlet_c = [model.step(300, boundary(80, 2)).supply_c[0] for _ in range(5)]
    assert_allclose(outlet_c, [58.238] * 3 + [75.797, 77.533], atol=1e-3)


def test_a_foreign_or_damaged_snapshot_is_refused():
    model = run(cut_pipe(2), 60, [boundary(80, 2)]).model
    state = model.snapshot()
    with pytest.raises(InputError, match="another network"):
        NetworkModel(cut_pipe(3)).restore(state)
    state["heat"]["return"]["end"] += 1000
    with pytest.raises(InputError, match="damaged"):
        model.restore(state)


@pytest.mark.parametrize(
    ("step_s", "bad", "message"),
    [
        (600, boundary(80, np.nan), "flow of 'l' is nan"),
        (600, boundary(80, -1), "flow of 'l' is -1"),
        (600, boundary(80, np.inf), "flow of 'l' is inf"),
        (600, boundary(np.nan, 2), "not a finite number"),
        (600, boundary(80, 2, ambient_c=np.inf), "not a finite number"),
        (600, boundary(80, 2, load_heat_kw=[-np.inf]), "not a finite number"),
        (0, boundary(80, 2), "step of 0 s"),
    ],
)
def test_a_step_that_fails_changes_nothing(step_s, bad, message):
    rows = [boundary(80, 3), boundary(70, 1)]
    model, twin = (run(cut_pipe(3, wall_j_per_m_k=900), 600, rows).model for _ in range(2))
    with pytest.raises(RunError, match=message):
        model.step(step_s, bad)
    assert_same_steps(model, rows, [twin.step(600, row) for row in rows])


@pytest.mark.parametrize(("method", "wobble"), [("exact", 0), ("exact", 0.5), ("paper", 0.5)])
def test_memory_stays_bounded_through_weeks_of_trickle(method, wobble):
    rng, count = np.random.default_rng(3), 3 * 7 * 1440
    inlet_c, flow_kg_s = rng.uniform(60, 90, count), 1e-4 * (1 + wobble * rng.random(count))
    rows = [boundary(t, q) for t, q in zip(inlet_c, flow_kg_s, strict=True)]
    got = run(cut_pipe(), 60, rows, method=method)
    assert len(got.model.snapshot()["heat"]["supply"]["mass_kg"]) <= 8192 < count / 3
    assert_energy_balances(got)


def test_a_front_survives_when_a_pipe_runs_out_of_parcels(monkeypatch):
    monkeypatch.setattr(transport, "most_parcels", lambda pipes: 64)
    rng = np.random.default_rng(4)
    flow_kg_s, ambient_c = rng.uniform(1, 3, 600), np.full(600, 10.0)
    inlet_c = np.where(np.arange(600) < 100, 60.0, 80.0)
    got = run(cut_pipe(), 10, [boundary(t, q) for t, q in zip(inlet_c, flow_kg_s, strict=True)])
    assert len(got.model.snapshot()["heat"]["supply"]["mass_kg"]) <= 64
    expected_c = follow_the_water(10, flow_kg_s, inlet_c, ambient_c, samples=500)
    assert_allclose(got.supply["l"], expected_c, atol=0.05)
