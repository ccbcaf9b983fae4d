import pytest

from agm_twin import Action, Controller
from tests.control.observing import played

# At one price and with a boiler alone, all heat costs the same: 48 / 0.92 + 1 EUR/MWh.
BOILER_EUR_MWH = 48 / 0.92 + 1
BOILER_AND_TANK = {"plants[1].chp": None, "plants[1].heat_pump": None}


class Scripted(Controller):
    def __init__(self, action):
        self.action = action

    def act(self, now):
        return self.action(round(now.time_s / 3600))


def test_cost_and_co2_follow_from_fuel_and_pumping(tmp_path):
    kpis, rows = played(tmp_path, "constant", BOILER_AND_TANK)
    heat_mwh, pump_mwh = rows["boiler.heat_kw"].sum() / 1000, rows.pump_kw / 1000
    pumping_eur = pump_mwh @ (rows.price_eur_mwh + 30)
    assert kpis["operating_cost_eur"] == pytest.approx(heat_mwh * BOILER_EUR_MWH + pumping_eur)
    assert kpis["co2_t"] == pytest.approx(heat_mwh / 0.92 * 0.201 + pump_mwh.sum() * 0.38)
    assert kpis["peak_heat_kw"] == rows["plant.heat_kw"].max()


def test_draining_the_tank_saves_no_more_than_its_standing_loss(tmp_path):
    settings = BOILER_AND_TANK | {"prices": {"heat_value_eur_mwh": BOILER_EUR_MWH}}
    kept, drained = (
        played(
            tmp_path, Scripted(lambda _, kw=kw: Action(85, unit_heat_kw={"tank": kw})), settings
        )[0]
        for kw in (0, 200)
    )
    assert kept["operating_cost_eur"] - drained["operating_cost_eur"] > 0.73 * BOILER_EUR_MWH
    assert kept["cost_eur"] - drained["cost_eur"] == pytest.approx(0, abs=0.0075 * BOILER_EUR_MWH)


def test_travel_clipping_and_notes_are_counted(tmp_path):
    def action(hour):
        return Action(80 + 5 * (hour % 2), indoor_offset_k=3 * (hour == 4), note="odd" * (hour % 2))

    kpis, _ = played(tmp_path, Scripted(action))
    assert kpis["supply_travel_k"] == pytest.approx(23 * 5)
    assert kpis["offset_travel_k"] == pytest.approx(2)
    assert kpis["clipped_h"] == {"indoor_offset_k": 1}
    assert kpis["controller_notes_h"] == {"odd": 12}


def test_the_warm_up_is_the_same_for_all_and_is_not_counted(tmp_path):
    settings = BOILER_AND_TANK | {"warm_up": "6h"}
    (kpis, rows), (_, other) = (played(tmp_path, n, settings) for n in ("constant", "feedback"))
    assert rows[:6].equals(other[:6]) and not rows[6:].equals(other[6:])
    assert kpis["hours"] == 18
    assert kpis["operating_cost_eur"] == pytest.approx(rows.cost_eur[6:].sum())
    assert kpis["pump_cost_eur"] == pytest.approx(
        rows.pump_kw[6:] @ (rows.price_eur_mwh[6:] + 30) / 1000
    )
    assert kpis["marginal_heat_eur_mwh"] == pytest.approx(BOILER_EUR_MWH)
    assert kpis["energy_balance_error"] < 1e-9
