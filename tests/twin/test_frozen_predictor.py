"""`predictor.frozen` scores a predictor that is never refitted beside the usual one."""

from agm_twin.twin.stepper import Twin


def finished(twin):
    while not twin.done:
        twin.step()
    return twin.kpis()


def test_it_scores_as_a_run_without_refits_does_and_survives_a_restore():
    twin = Twin("town", settings={"days": 1.5, "predictor.frozen": True})
    for _ in range(10):
        twin.step()
    state = twin.snapshot()
    kpis = finished(twin)
    twin.restore(state)
    assert finished(twin) == kpis
    never = {"days": 1.5, "predictor.frozen": False, "predictor.refit": "never"}
    alone = finished(Twin("town", settings=never))
    assert kpis["forecast_frozen_rmse_k"] == alone["forecast_rmse_k"] != kpis["forecast_rmse_k"]
    assert "forecast_frozen_rmse_k" not in alone
