"""`advise` and `replay`'s saving, on pipes whose least supply has a closed form."""

import numpy as np
import pandas as pd
import pytest

import agm_twin
from agm_twin.cli import main

AMBIENT_C, KJ_KG_K = 10.0, 4.186
# Each load's delay in rows, the share of the excess over ambient that arrives, and its flow.
PATHS = {"near": (2, 0.97, 3.0), "far": (8, 0.90, 1.0)}


def least_c(load, minimum_c):
    return AMBIENT_C + (minimum_c - AMBIENT_C) / PATHS[load][1]


@pytest.fixture(scope="module")
def meters():
    rows, random = 5 * 96, np.random.default_rng(0)
    plant_c = 82 + np.interp(np.arange(rows + 8), np.arange(0, 600, 6), random.uniform(-4, 4, 100))
    frame = {
        "time": pd.date_range("2025-01-06", periods=rows, freq="15min"),
        "ambient_c": AMBIENT_C,
        "plant.supply_c": plant_c[8:] + random.normal(0, 0.1, rows),
        "plant.flow_kg_s": 4.0,
    }
    for load, (delay, kept, flow_kg_s) in PATHS.items():
        arriving_c = AMBIENT_C + kept * (plant_c[8 - delay :][:rows] - AMBIENT_C)
        frame[f"{load}.supply_c"] = arriving_c + random.normal(0, 0.1, rows)
        frame[f"{load}.flow_kg_s"] = flow_kg_s
    return pd.DataFrame(frame)


@pytest.fixture(scope="module")
def model(meters):
    return agm_twin.fit(meters, "plant")


def test_at_constant_flow_the_advice_is_the_closed_forms_least_supply(model, meters):
    result = agm_twin.advise(model, meters, min_supply_c=65)
    settled = result.plan[8:]
    assert len(result.plan) == 96
    assert settled["plant.supply_c"].between(least_c("far", 65), least_c("far", 65) + 1.5).all()
    assert set(settled["limited_by"]) == {"substation"}
    assert set(settled["substation"]) == {"far"}
    assert result.shortfalls.empty
    assert any("extrapolation" in note for note in result.notes)
    steps_k = np.diff(np.r_[meters["plant.supply_c"].iloc[-1], result.plan["plant.supply_c"]])
    assert np.abs(steps_k).max() <= 12 / 4 + 0.02


def test_the_command_reads_a_table_and_writes_a_plan_that_forecast_takes(
    model, meters, tmp_path, capsys
):
    files = [tmp_path / name for name in ("model.json", "meters.csv", "min.csv", "plan.csv")]
    agm_twin.write_model(model, files[0])
    meters.to_csv(files[1], index=False)
    files[2].write_text("load,min_supply_c\nnear,74\n*,60\n")
    with pytest.raises(SystemExit) as end:
        main(["advise", *map(str, [*files[:2], "--min-supply-c", files[2], "-o", files[3]])])
    assert not end.value.code
    assert "near" in capsys.readouterr().out
    supply_c = pd.read_csv(files[3])["plant.supply_c"][8:]
    assert supply_c.between(least_c("near", 74), least_c("near", 74) + 1.5).all()
    ahead = agm_twin.forecast(model, meters, horizon="24h", plan=files[3])
    assert ahead.query("sensor == 'near.supply_c'")["lower_c"].min() >= 74


def test_a_minimum_out_of_reach_gives_the_best_plan_and_names_who_and_when(model, meters):
    minimums = {"far": 85, "near": 60}
    result = agm_twin.advise(model, meters, min_supply_c=minimums, plant_max_c=90, horizon="6h")
    np.testing.assert_allclose(result.plan["plant.supply_c"][8:], 90, atol=0.01)
    assert set(result.shortfalls["substation"]) == {"far"}
    spell = result.shortfalls.set_index("cause").loc["out of reach"]
    assert spell["start"] == result.plan["time"][PATHS["far"][0]]
    assert spell["end"] > result.plan["time"].iloc[-1]
    assert spell["short_k"] > 85 - (AMBIENT_C + 0.9 * 80)
    assert any("far from 11 Jan 2025, 02:00" in note for note in result.notes)


def test_seen_minimums_lie_within_what_the_substations_got(model, meters):
    plan = agm_twin.advise(model, meters, min_supply_c="seen", horizon="6h").plan
    lowest_c, usual_c = meters["plant.supply_c"].quantile([0, 0.5])
    assert plan["plant.supply_c"][8:].between(lowest_c, usual_c).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_supply_c": {"fra": 60}}, "Did you mean 'far'"),
        ({"min_supply_c": 333.15}, "333.15 is not from 20 to 200"),
        ({"min_supply_c": float("nan")}, "nan is not from"),
        ({"min_supply_c": "sixty"}, "no number, no file"),
        ({"confidence": 99}, "confidence"),
        ({"plant_min_c": 90, "plant_max_c": 80}, "above plant_max_c"),
        ({"plant_max_c": {"plnat": 80}}, "Did you mean 'plant'"),
    ],
)
def test_wrong_limits_are_refused(model, meters, tmp_path, options, cause):
    with pytest.raises(agm_twin.InputError, match=cause):
        agm_twin.advise(model, meters, tmp_path / "plan.csv", **{"min_supply_c": 60} | options)
    assert not list(tmp_path.iterdir())


def test_replays_range_holds_the_closed_forms_saving(meters, tmp_path):
    result = agm_twin.replay(meters, "plant", tmp_path, horizon="3h", min_supply_c=65)
    kpis, cooler_k = result.kpis, meters["plant.supply_c"].mean() - least_c("far", 65)
    assert kpis["saving_supply_low_k"] <= cooler_k - 1 <= kpis["saving_supply_high_k"]
    assert kpis["saving_supply_high_k"] == pytest.approx(cooler_k, abs=0.5)
    # At constant flow the return falls with the supply, so both pipes lose less.
    kw_per_k = sum(KJ_KG_K * flow_kg_s * (1 - kept) for _, kept, flow_kg_s in PATHS.values())
    saved_mwh = 2 * kw_per_k * kpis["saving_supply_k"] * 5 * 24 / 1000
    assert kpis["saving_loss_mwh"] == pytest.approx(saved_mwh, rel=0.05)
    assert kpis["saving_extra_flow_high"] == pytest.approx(0, abs=1e-9)
    assert kpis["saving_extrapolated"] > 0.95
    assert pd.read_parquet(tmp_path / "advised_supply.parquet")["extrapolated"][8:].all()
    assert "What advice would have saved" in (tmp_path / "report.html").read_text("utf-8")
