"""The keys of a scenario file. docs/scenarios.md explains them."""

from datetime import date, datetime, time
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from agm_twin.assets.buildings import BuildingSettings
from agm_twin.assets.plant import PlantSettings
from agm_twin.assets.sensors import SensorSettings
from agm_twin.assets.units import Tariff
from agm_twin.control.curve import HeatingCurve
from agm_twin.core.settings import (
    Duration,
    NotNegative,
    Positive,
    Section,
    WaterC,
    ZoneName,
    duration_s,
    readable_version,
)
from agm_twin.core.water import WATER
from agm_twin.scenario.events import Event

VERSION = 1
MOST_DAYS = 3660


def _whole_seconds(step_s: float) -> float:
    if not (1 <= step_s <= 86400 and step_s.is_integer()):
        raise ValueError("a step must be a whole number of seconds, from 1s to 1d")
    return step_s


def _midnight(value: Any) -> Any:
    if isinstance(value, int | float) or str(value).isdigit():  # pydantic would count from 1970
        raise ValueError(f"{value} is not a date such as 2026-01-12 or 2026-01-12T06:00:00")
    return datetime.combine(value, time()) if type(value) is date else value


def _this_era(start: datetime) -> datetime:
    if not 1950 <= start.year <= 2150:
        raise ValueError(f"{start.year} is outside the years 1950 to 2150")
    return start


def _period_or_never(value: Any) -> Any:
    if value != "never" and not duration_s(value):
        raise ValueError("must be longer than 0 s, or 'never'")
    return value if value == "never" else duration_s(value)


def _within_a_day(span_s: float) -> float:
    if span_s > 86400:
        raise ValueError("is over the limit of 1d")
    return span_s


Step = Annotated[Duration, AfterValidator(_whole_seconds)]
Span = Annotated[Duration, Field(gt=0)]


class NetworkSection(Section):
    path: str = "."
    model: str | None = None
    seen_flow_kg_s: tuple[NotNegative, NotNegative] | None = None
    method: Literal["exact", "paper"] = "exact"
    step: Step | None = None
    min_return_c: WaterC = 22.0
    differential_kpa: Positive = 100.0
    min_differential_kpa: Positive = 50.0
    max_differential_kpa: Positive = 300.0
    static_kpa: Annotated[float, Field(ge=0, le=10_000)] = 300.0
    water_c: Annotated[float, Field(ge=0, le=200)] | None = None
    density_kg_m3: Annotated[float, Field(ge=500, le=2000)] = WATER.density_kg_m3
    heat_capacity_j_kg_k: Annotated[float, Field(ge=1000, le=10000)] = WATER.heat_capacity_j_kg_k


class WeatherSection(Section):
    file: str | None = None
    mapping: str | None = None
    region: Annotated[int, Field(ge=1, le=15)] = 4
    ground_offset_k: Annotated[float, Field(ge=-60, le=60)] = 0.0
    forecast_error_k: Annotated[float, Field(ge=0, le=20)] = 1.5


class PricesSection(Tariff):
    file: str | None = None
    mapping: str | None = None
    zone: str | None = None
    mean_eur_mwh: Annotated[float, Field(ge=-1e4, le=1e4)] = 85.0
    forecast_error_eur_mwh: NotNegative = 10.0


class BuildingsSection(BuildingSettings):
    table: str | None = None
    own_columns: bool = False
    design_kw: Positive | None = None
    demand: str | None = None
    mapping: str | None = None
    step: Step | None = None
    max_offset_k: Annotated[float, Field(ge=0, le=10)] = 1.0


class GridSection(Section):
    file: str | None = None
    buses: Annotated[int, Field(ge=2, le=10_000)] = 15
    peak_kw: Positive | None = None
    pv_kw: NotNegative | None = None
    load_scale: NotNegative = 1.0
    min_voltage_pu: Annotated[float, Field(gt=0, le=1)] = 0.95
    max_voltage_pu: Annotated[float, Field(ge=1, le=2)] = 1.05


class PredictorSection(Section):
    horizon: Annotated[Span, AfterValidator(_within_a_day)] = 6 * 3600.0
    window: Span | None = None
    refit: Annotated[float | Literal["never"], BeforeValidator(_period_or_never)] | None = None
    form: Literal["auto", "paper", "flow"] = "auto"
    order: Annotated[int, Field(ge=1, le=48)] = 4
    frozen: bool = False
    network: bool | str = False  # true: the scenario's own pipes. Or the path of another drawing


class ControllerSection(Section):
    name: str = "heating-curve"
    step: Step | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class ScenarioFile(Section):
    version: Annotated[int, Field(ge=1), readable_version(VERSION)] = VERSION
    name: str | None = None
    start: Annotated[datetime, BeforeValidator(_midnight), AfterValidator(_this_era)]
    timezone: ZoneName = "Europe/Berlin"
    days: Annotated[float, Field(gt=0, le=MOST_DAYS)] = 14.0
    warm_up: Duration = 0.0
    step: Step = 900.0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    network: NetworkSection = NetworkSection()
    weather: WeatherSection = WeatherSection()
    prices: PricesSection = PricesSection()
    buildings: BuildingsSection = BuildingsSection()
    plants: Annotated[tuple[PlantSettings, ...], Field(min_length=1)]
    grid: GridSection = GridSection()
    sensors: SensorSettings = SensorSettings()
    predictor: PredictorSection = PredictorSection()
    heating_curve: HeatingCurve = HeatingCurve()
    controller: ControllerSection = ControllerSection()
    events: tuple[Event, ...] = ()
