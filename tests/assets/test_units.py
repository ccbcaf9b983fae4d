import pytest

from agm_twin.assets.units import Boiler, Chp, HeatPump, Tank, Tariff
from agm_twin.core.errors import InputError
from agm_twin.io.config import validate

TARIFF = Tariff(fuel_eur_mwh=40, grid_fee_eur_mwh=30)
UNIT = {"name": "unit", "heat_kw": 100, "upkeep_eur_mwh": 2}


def cost_eur_mwh(unit, price_eur_mwh):
    return unit.cost_eur_mwh(*unit.per_heat(80, 40, 5), price_eur_mwh, TARIFF)


def test_a_boiler_pays_for_fuel_and_a_chp_earns_the_price_without_the_fee():
    assert cost_eur_mwh(Boiler(**UNIT, efficiency=0.8), 100) == pytest.approx(50 + 2)
    chp = Chp(**UNIT, heat_efficiency=0.5, power_efficiency=0.4)
    assert cost_eur_mwh(chp, 100) == pytest.approx(80 - 80 + 2)


def test_a_heat_pump_has_a_share_of_the_lorenz_cop_and_pays_the_fee():
    # 40 -> 80 °C has a logarithmic mean of 332.749 K, and 5 -> 0 °C one of 275.642 K.
    cop = 0.5 * 332.749 / (332.749 - 275.642)
    assert HeatPump(**UNIT).cop(80, 40, 5) == pytest.approx(cop, rel=1e-4)
    assert HeatPump(**UNIT, source_c=5).cop(80, 40, -20) == pytest.approx(cop, rel=1e-4)
    assert cost_eur_mwh(HeatPump(**UNIT), 100) == pytest.approx(130 / cop + 2, rel=1e-4)


def test_a_heat_pump_lifts_the_water_only_to_its_limit():
    pump = HeatPump(**UNIT, max_supply_c=70)
    assert [pump.most_share(c, 40) for c in (65, 100)] == [1, 0.5]
    assert pump.most_share(100, 75) == 0


@pytest.mark.parametrize(
    ("kind", "key"), [(HeatPump, "given_cop"), (Chp, "region"), (Tank, "efficiency")]
)
def test_a_scenario_does_not_know_what_only_the_dispatch_models(kind, key):
    with pytest.raises(InputError, match=f"{key}:? +unknown key") as refusal:
        validate({**UNIT, key: 0.9}, kind, "scenario.toml")
    assert str(refusal.value).count(key) == 1  # it is not offered as a known key either
