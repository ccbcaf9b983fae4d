"""The fingerprint that release 0.1.0 stored, rebuilt byte for byte. It must never change.

That release hashed the `repr` of its classes and the arrays that its readers gave. The classes are
described here, so today's may be renamed and extended. The arrays are today's: whoever changes
what a reader gives for a file of 0.1.0 must bring back the old values here. The samples in
`tests/released/` hold that for the bundled weather and grid. The last bits of the ground's
temperature vary with the processor, so such work is known only on the kind that stored it.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.io.latitudes import latitude_deg
from agm_twin.io.weather import read_weather
from agm_twin.network.graph import Network
from agm_twin.scenario.model import Scenario

_UNIT = "name heat_kw min_load ramp_per_h upkeep_eur_mwh"
# For each table of a scenario file, the name of its class and then its keys.
_TABLES = {
    "": "ScenarioFile version name start timezone days step seed network weather prices buildings "
    "plants grid sensors predictor heating_curve controller events",
    "network": "NetworkSection path method step min_return_c differential_kpa min_differential_kpa "
    "max_differential_kpa density_kg_m3 heat_capacity_j_kg_k",
    "weather": "WeatherSection file region forecast_error_k",
    "prices": "PricesSection fuel_eur_mwh grid_fee_eur_mwh heat_value_eur_mwh fuel_co2_kg_mwh "
    "grid_co2_kg_mwh file zone mean_eur_mwh forecast_error_eur_mwh",
    "buildings": "BuildingsSection flow design_outdoor_c design_supply_c design_return_c "
    "radiator_oversize valve_oversize bypass_share time_constant_h setpoint_c setback_k "
    "comfort_min_c comfort_night_min_c comfort_max_c hot_water_share internal_gain_share "
    "solar_m2_per_kw table design_kw demand mapping step max_offset_k",
    "plants": "PlantSettings source bus flow_share max_flow_kg_s min_supply_c max_supply_c "
    "ramp_k_per_h pump_efficiency chp heat_pump boiler tank",
    "chp": f"Chp {_UNIT} heat_efficiency power_efficiency",
    "heat_pump": f"HeatPump {_UNIT} lorenz_efficiency source_c source_cooling_k max_supply_c",
    "boiler": f"Boiler {_UNIT} efficiency",
    "tank": "Tank name capacity_kwh heat_kw loss_per_day initial_share",
    "grid": "GridSection file buses peak_kw pv_kw load_scale min_voltage_pu max_voltage_pu",
    "sensors": "SensorSettings noise_k flow_noise outliers dropouts dropout_length",
    "predictor": "PredictorSection horizon window refit form order frozen",
    "heating_curve": "HeatingCurve outdoor_c supply_c",
    "controller": "ControllerSection name step options",
    "events": "Event at lasts kind differential_kpa share source unit pipe sensor fault offset",
}
_FILLED_COLUMNS = {"roughness_mm", "wall_j_per_m_k"}


def first_fingerprint(scenario: Scenario, controller: str, code: bytes) -> str:
    file, weather, grid = scenario.file, scenario.weather, scenario.grid
    if (latitude_deg(file.timezone) or 0) < 0 and not file.weather.mapping:
        path = scenario.path.parent / file.weather.file if file.weather.file else None
        weather = read_weather(
            path, scenario.start, region=file.weather.region, days=file.days, northern=True
        )
    changed = file.model_dump(exclude_defaults=True, by_alias=True)
    keys = _repr("", file.model_dump(by_alias=True) | {"version": 1}, changed)
    values = [*_tables(scenario.network), scenario.design_kw, scenario.demand_kw]
    for signal in (weather.outdoor_c, weather.solar_w_m2, weather.ground_c, scenario.prices):
        values += [signal.times_s, signal.values, signal.step_s] if signal else [None]
    values += [rows[name] for rows in grid.components.values() for name in rows.dtype.names or ()]
    values += [grid.bus_ids, grid.bus_nodes, grid.load_kw, grid.load_kvar, grid.pv_kw, grid.pv_kvar]
    digest = hashlib.sha256(f"'0.1.0'{controller!r}{code!r}{keys}".encode())
    for value in values:
        digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return digest.hexdigest()


def _repr(table: str, value: Any, changed: Any) -> str:
    """`changed` is what of `value` differs from the defaults."""
    if table not in _TABLES or value is None:
        return repr(value)
    if isinstance(value, tuple):
        items = [_repr(table, *pair) for pair in zip(value, changed or (), strict=False)]
        return f"({', '.join(items)}{',' * (len(items) == 1)})"
    kind, *keys = _TABLES[table].split()
    changed = changed or {}
    keys += [key for key in changed if key not in keys]  # a later key in use must spoil the match
    return f"{kind}({', '.join(f'{k}={_repr(k, value[k], changed.get(k))}' for k in keys)})"


def _tables(network: Network) -> Iterator[Any]:
    """The nodes and the pipes, without the columns that only later releases fill in."""
    nodes = pd.DataFrame({"id": ["a", "b"], "kind": ["source", "load"]})
    pipe = {"id": "p", "from": "a", "to": "b", "length_m": 1, "diameter_m": 1, "loss_w_per_m_k": 1}
    bare = nodes, pd.DataFrame([pipe])
    tables = zip(network.to_tables(), bare, Network.from_tables(*bare).to_tables(), strict=True)
    for table, given, filled in tables:
        later = {*filled} - {*given} - _FILLED_COLUMNS
        yield table.drop(columns=[c for c in later if {*table[c]} == {*filled[c]}]).to_csv()
