"""The service's TOML file."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from agm_twin.control.advice.limits import AdviceSettings
from agm_twin.control.curve import HeatingCurve
from agm_twin.core.errors import Problems
from agm_twin.core.settings import Duration, Section, WaterC, duration_s, readable_version
from agm_twin.io.config import read_toml, validate
from agm_twin.live.addresses import parse_broker, parse_listen
from agm_twin.live.intake import MOST_NODES

VERSION = 1
DAY_S = 86_400
MOST_LEADS = 1_000
MOST_WAIT_ROWS = 1_000
MOST_KEPT_S = 400 * DAY_S


def _period(text: object) -> object:
    return text if text == "never" else duration_s(text)


def _accepted_by(parse: Callable[[str], object]) -> AfterValidator:
    return AfterValidator(lambda text: parse(text) and text)


def _topic_filter(text: str) -> str:
    *levels, last = text.split("/")
    plain = [level for level in [*levels, "" if last == "#" else last] if level != "+"]
    if not text or not text.isprintable() or any(set(level) & {"+", "#"} for level in plain):
        raise ValueError(f"{text!r} is not an MQTT topic filter such as 'meters/+/#'")
    return text


def _prefix(text: str) -> str:
    if not text.isprintable() or set(text) & {"+", "#"} or not text.strip("/"):
        raise ValueError(f"{text!r} cannot begin an MQTT topic")
    return text.rstrip("/")


Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")]
File = Annotated[str, Field(min_length=1, max_length=4000, pattern=r"^[^\x00]*$")]
Nodes = Annotated[list[Name], Field(min_length=1, max_length=MOST_NODES)]


class Mqtt(Section):
    broker: Annotated[str, _accepted_by(parse_broker)] | None = None
    subscribe: list[Annotated[Name, AfterValidator(_topic_filter)]] = []
    prefix: Annotated[Name, AfterValidator(_prefix)] = "agm-twin"


class OperatorsCurve(HeatingCurve):
    """It has no default, as only the operator knows what is safe."""

    outdoor_c: Annotated[tuple[float, ...], Field(min_length=1)]
    supply_c: tuple[WaterC, ...]


class AdviceSection(AdviceSettings):
    min_supply_c: Any  # `read_minimums` checks it
    curve: OperatorsCurve
    step_k: Annotated[float, Field(gt=0, le=20)] = 2.0


class Config(Section):
    version: Annotated[int, Field(ge=1), readable_version(VERSION)] = VERSION
    sources: Nodes | None = None
    loads: Nodes | None = None
    step: Duration | None = None
    horizon: Duration = 6 * 3600
    window: Duration | None = None
    refit: Annotated[float | Literal["never"] | None, BeforeValidator(_period)] = None
    form: Literal["auto", "flow", "paper"] = "auto"
    timezone: str | None = None
    holidays: Name | None = None
    mapping: File | None = None
    model: File | None = None
    network: File | None = None
    history: File | None = None
    database: File | None = None
    keep: Duration = 30 * DAY_S
    wait: Duration = 0
    ahead: Duration = 15 * 60
    listen: Annotated[str, _accepted_by(parse_listen)] = "127.0.0.1:8000"
    mqtt: Mqtt = Mqtt()
    advice: AdviceSection | None = None


def read_service_file(path: Path) -> Config:
    return validate(read_toml(path), Config, path)


def check(config: Config, problems: Problems) -> None:
    """What the keys must meet together, once a model file has filled in its own."""
    for key in ("sources", "step"):
        if getattr(config, key) is None:
            problems.add(key, "is missing; only a model file can stand in for it")
    named = Counter([*(config.sources or []), *(config.loads or [])])
    for node in (node for node, times in named.items() if times > 1):
        problems.add(
            "loads" if node in (config.loads or []) else "sources", f"{node!r} is named twice"
        )
    if len(named) > MOST_NODES:
        problems.add("loads", f"the limit is {MOST_NODES:,} sources and loads together")
    if not DAY_S <= config.keep <= MOST_KEPT_S:
        problems.add("keep", f"must be from 1d to {MOST_KEPT_S // DAY_S}d")
    if config.advice and config.sources:
        config.advice.check(config.sources, problems, "advice.")
    if config.step is None:
        return
    if not 1 <= config.step <= DAY_S or config.step % 1:
        problems.add("step", "must be a whole number of seconds from 1s to 1d")
        return
    if not config.step <= config.horizon <= MOST_LEADS * config.step:
        problems.add("horizon", f"must be from one step to {MOST_LEADS:,} steps")
    if config.wait > MOST_WAIT_ROWS * config.step:
        problems.add("wait", f"must be at most {MOST_WAIT_ROWS:,} steps")
