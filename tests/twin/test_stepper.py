import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin import Action, InputError, RunError, Twin
from agm_twin.io.state import state_from_bytes, state_to_bytes
from tests.scenario.building import write_scenario

STEPS = {"step": "30min", "network.step": "10min", "controller.step": "1h", "days": 1.5}


def run_on(twin, steps):
    """What the controller was shown after each step, and the KPIs at the end."""
    shown = [twin.step() for _ in range(steps)]
    return [(now.supply_c, now.tank_kwh, now.agm.forecast) for now in shown], twin.kpis(), twin.row


def test_stepping_by_hand_gives_what_mosaik_gives(tmp_path):
    path = write_scenario(tmp_path, STEPS | {"controller.name": "feedback"})
    twin, rows = Twin(path), []
    while not twin.done:
        twin.step()
        rows.append(twin.row)
    result = agm_twin.run(path)
    hourly = result.series.drop(columns="time")[1::2].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.DataFrame(rows), hourly, check_exact=True)
    assert twin.kpis().items() <= result.kpis.items()
    with pytest.raises(RunError, match="has ended"):
        twin.step()


@pytest.mark.parametrize("before", [0, 26])
def test_snapshot_run_on_restore_run_on_gives_the_same_numbers_twice(tmp_path, before):
    path = write_scenario(
        tmp_path, STEPS | {"controller.name": "feedback", "predictor.refit": "6h"}
    )
    twin, other = Twin(path), Twin(path)
    run_on(twin, before)
    state = twin.snapshot()
    first = run_on(twin, 8)
    twin.restore(state)
    twin.step(Action(100, differential_kpa=200, indoor_offset_k=1))
    twin.restore(state)
    np.testing.assert_equal(run_on(twin, 8), first)
    other.restore(state_from_bytes(state_to_bytes(state)))
    np.testing.assert_equal(run_on(other, 8), first)


def test_an_action_takes_effect_and_a_bad_one_changes_nothing(tmp_path):
    twin = Twin(write_scenario(tmp_path))
    with pytest.raises(InputError, match="NaN"):
        twin.step(Action(np.nan))
    assert twin.step(Action(88, unit_heat_kw={"chp": 120})).time_s == 3600
    assert (twin.row["plant.supply_c"], twin.row["chp.heat_kw"]) == pytest.approx((88, 120))
    assert twin.reset().time_s == 0
    assert twin.kpis().get("hours", 0) == 0


def test_a_snapshot_of_another_scenario_is_refused_and_changes_nothing(tmp_path):
    path = write_scenario(tmp_path)
    twin, other = Twin(path), Twin(path, settings={"step": "30min"})
    twin.step()
    before = twin.snapshot()
    for wrong in (other.snapshot(), {}):
        with pytest.raises(InputError, match="snapshot"):
            twin.restore(wrong)
        np.testing.assert_equal(twin.snapshot(), before)
