"""`predictor.network` blends the simulator into a scenario's forecasts."""

import pytest

import agm_twin
from tests.scenario.building import NODES, PIPES, write_scenario

# While the valve is shut, c gets its water the long way round.
LOOP = [*PIPES, ("link", "a", "c", 900, *PIPES[3][4:])]
VALVE = {"kind": "valve", "pipe": "to-c", "at": "6h", "lasts": "2h"}
SETTINGS = {"days": 0.4, "step": "15min", "events": [VALVE], "predictor.horizon": "1h"}


def test_it_gains_from_the_pipes_reports_the_valve_and_survives_a_restore(tmp_path):
    path = write_scenario(tmp_path, SETTINGS, nodes=NODES, pipes=LOOP)
    without, piped = (agm_twin.run(path, settings={"predictor.network": n}) for n in (False, True))
    assert piped.kpis["forecast_rmse_k"] < without.kpis["forecast_rmse_k"]
    assert piped.measured.index[piped.measured["to-c.open"] == 0].tolist() == [*range(24, 32)]
    twin = agm_twin.Twin(path, settings={"predictor.network": "."})
    for _ in range(26):
        twin.step()
    state = twin.snapshot()
    twin.step()
    twin.restore(state)
    while not twin.done:
        twin.step()
    assert twin.kpis()["forecast_rmse_k"] == pytest.approx(piped.kpis["forecast_rmse_k"], rel=1e-9)
