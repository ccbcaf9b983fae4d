"""What the routes take and give, for /openapi.json. The tests hold the answers to these models."""

from typing import Any, Literal

from fastapi import FastAPI, Response
from pydantic import BaseModel, Field

from agm_twin.agm.document import ModelDocument

Values = list[float | None]


class Text(Response):
    media_type = "text/plain"


class Failure(BaseModel):
    error: str


class Receipt(BaseModel):
    accepted: int = Field(description="Stored.")
    repeated: int = Field(description="The service has these already.")
    conflicting: int = Field(description="Another value has the same tag and time, and stands.")
    late: int = Field(description="Their row has closed. Not stored.")
    future: int = Field(description="Stamped ahead of the service's clock. Not stored.")
    unknown: int = Field(description="Their tag is not known. Not stored.")
    unknown_tags: list[str] = Field(description="The first 20 of those tags.")


class Rows(BaseModel):
    time: list[str] = Field(description="The start of each row.")
    sensors: dict[str, Values]


class SensorForecast(BaseModel):
    forecast_c: Values
    lower_c: Values = Field(description="With upper_c, a 90 % interval.")
    upper_c: Values
    draw_probability: Values = Field(description="That the node draws this water, from 0 to 1.")


class ForecastAnswer(BaseModel):
    latest_row: str = Field(description="The start of the last row that the forecast has seen.")
    basis: Literal["model", "persistence"]
    time: list[str] = Field(description="The start of each row forecast, from lead 1.")
    sensors: dict[str, SensorForecast]


class SensorHeat(BaseModel):
    forecast_kw: Values
    lower_kw: Values = Field(description="With upper_kw, a 90 % interval.")
    upper_kw: Values


class HeatAnswer(BaseModel):
    latest_row: str = Field(description="The start of the last row that the forecast has seen.")
    weather_issued: str | None = Field(description="When its latest weather forecast was issued.")
    weather_steps: int = Field(description="In the other steps, the weather is carried on.")
    time: list[str] = Field(description="The start of each row forecast, from lead 1.")
    sensors: dict[str, SensorHeat]


class ShortSpell(BaseModel):
    substation: str
    start: str
    end: str
    short_k: float = Field(description="At worst; with the margin unless the water is on its way.")
    cause: Literal["on its way", "out of reach", "doubt"]


class AdviceAnswer(BaseModel):
    latest_row: str | None = Field(description="The start of the last row that it has seen.")
    basis: Literal["model", "curve"]
    messages: list[str] = Field(description="What is assumed or cannot be met, for people.")
    confidence: float
    time: list[str] = Field(description="The start of each row of the plan.")
    plan: dict[str, list[float]] = Field(description="By source, as /v1/what-if takes a plan.")
    limited_by: list[Literal["substation", "flow", "lowest", "ramp", "step", "curve"]]
    substation: list[str | None] = Field(description="With the least to spare of that water.")
    spare_k: Values = Field(description="What it has beyond its minimum and its margin.")
    shortfalls: list[ShortSpell] = Field(description="The worst 1,000 spells, the worst first.")


class WeatherReceipt(BaseModel):
    issued: str
    records: int
    used_from_row: str = Field(description="The start of the first row whose forecast uses it.")


class ModelHealth(BaseModel):
    form: str
    age_s: float | None = Field(description="From its taking over to the latest row.")
    error_k: float | None = Field(description="Recent RMS error of all sensors, one step ahead.")
    refits: int


class SensorHealth(BaseModel):
    flag: str = Field(description="ok, standing, missing, dead, placeholder, spike or stuck.")
    error_k: float | None
    bridged: int = Field(description="Rows that were missing or flagged.")


class HealthAnswer(BaseModel):
    status: Literal["ok", "starting", "degraded", "failing"]
    messages: list[str] = Field(description="Why the status is not ok, for people.")
    version: str
    latest_row: str | None
    backlog_rows: int
    refitting: bool
    readings: dict[str, int] = Field(description="Counts since the database was made.")
    refused_messages: dict[str, int] = Field(description="Counts since the service started.")
    unknown_tags: list[str] = Field(description="The latest 20, quoted, for people.")
    clocks: dict[str, str] = Field(description="The meters whose stamps cannot be used, and why.")
    left_out: dict[str, dict[str, int]] = Field(
        description="Readings that were no measurements, by column and kind, since the start."
    )
    model: ModelHealth | None
    sensors: dict[str, SensorHealth]


_FAILURES = {
    401: "The token is missing or wrong.",
    413: "The body is too large.",
    415: "The body is not marked as JSON.",
    422: "The request is malformed. Nothing was changed.",
    503: "Not now: nothing can be stored, or there is nothing to give yet.",
}


def _route(answer: type[BaseModel], *failures: int, body: Any = None) -> dict[str, Any]:
    codes = (401, *failures, *((413, 415, 422) if body else ()))
    request = {"required": True, "content": {"application/json": body}}
    return {
        "response_model": answer,
        "responses": {code: {"model": Failure, "description": _FAILURES[code]} for code in codes},
        "openapi_extra": {"requestBody": request} if body else None,
    }


_TIME = {"type": ["string", "number"], "description": "ISO 8601, or Unix seconds."}
_RECORD = {
    "type": "object",
    "description": "One time, as `time` or `time_s`, and any number of tags.",
    "properties": {"time": _TIME},
    "additionalProperties": {"type": ["number", "null"]},
}
_READINGS = {
    "schema": {"oneOf": [_RECORD, {"type": "array", "items": _RECORD}]},
    "example": {"time": "2025-01-31T06:15:00+01:00", "plant.supply_c": 84.2, "ambient_c": -3},
}
_TEMPERATURES = {"type": ["array", "number"], "items": {"type": "number"}}
_PLAN = {
    "schema": {
        "type": "object",
        "required": ["plan"],
        "properties": {"plan": {"type": "object", "additionalProperties": _TEMPERATURES}},
    },
    "example": {"plan": {"plant.supply_c": [85, 85, 80]}},
}
_NUMBER = {"type": ["number", "null"]}
_WEATHER_RECORD = {
    "type": "object",
    "required": ["time"],
    "properties": {"time": _TIME, "outdoor_c": _NUMBER, "solar_w_m2": _NUMBER},
}
_WEATHER = {
    "schema": {
        "type": "object",
        "required": ["forecast"],
        "properties": {"issued": _TIME, "forecast": {"type": "array", "items": _WEATHER_RECORD}},
    },
    "example": {
        "issued": "2025-01-31T06:00:00+01:00",
        "forecast": [{"time": "2025-01-31T07:00:00+01:00", "outdoor_c": -3.5}],
    },
}

ABOUT: dict[str, Any] = {
    "title": "agm-twin",
    "version": "1",
    "summary": "Forecasts of a district heating network's temperatures and heat, from its meters.",
    "generate_unique_id_function": lambda route: route.name,
}
POST_READINGS = _route(Receipt, 503, body=_READINGS)
GET_READINGS = _route(Rows, 422)
FORECAST = _route(ForecastAnswer, 422, 503)
WHAT_IF = _route(ForecastAnswer, 503, body=_PLAN)
WEATHER = _route(WeatherReceipt, 503, body=_WEATHER)
HEAT_FORECAST = _route(HeatAnswer, 422, 503)
ADVICE = _route(AdviceAnswer, 503)
MODEL = _route(ModelDocument, 503)
HEALTH = _route(HealthAnswer)


def add_token(app: FastAPI) -> None:
    """Describe the bearer token, which is checked before the routes and so unknown to them."""
    generate = app.openapi

    def described() -> dict[str, Any]:
        content = generate()
        content["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        return content | {"security": [{"token": []}, {}]}

    app.openapi = described  # type: ignore[method-assign]
