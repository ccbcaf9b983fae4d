"""`demo`: a co-simulated town that streams its sensors to the service."""

import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from agm_twin.api.run import run
from agm_twin.control.design import supply_range_c
from agm_twin.core.errors import InputError
from agm_twin.live import require_extra
from agm_twin.live.addresses import parse_broker, parse_listen
from agm_twin.live.config import AdviceSection, Config, Mqtt
from agm_twin.live.lifetime import stop_on_signal
from agm_twin.live.load import Setup, prepare
from agm_twin.scenario.load import load_scenario
from agm_twin.scenario.model import Scenario

_WARM_UP_S = 2 * 86_400


def demo(
    scenario: str | Path = "town",
    *,
    speed: float = 900,
    days: float | None = None,
    listen: str = "127.0.0.1:8000",
    broker: str | None = None,
    on_status: Callable[[str], None] = lambda text: None,
    stop: threading.Event | None = None,
) -> None:
    """Stream a scenario's sensors, its first two days at once and then at `speed` times real time.

    They go to a service of the demo's own, which stays up until `stop` is set or Ctrl-C. With a
    `broker` they go there instead, and the demo ends with the scenario.
    """
    require_extra()
    from agm_twin.live.demo import Pacer, Send, ended_by, over_http, over_mqtt
    from agm_twin.live.runner import running

    if not 1 <= speed <= 1e9:
        raise InputError(f"The speed is {speed:g}, but must be from 1 (real time) to 1e9.")
    address, remote = parse_listen(listen), parse_broker(broker) if broker else None
    loaded = load_scenario(scenario, {} if days is None else {"days": days})

    def stream(send: Send, stop: threading.Event) -> None:
        on_status(f"Streaming {scenario}: two days at once, then at {speed:g} times real time")
        run(scenario, days=days, on_row=Pacer(send, speed, _WARM_UP_S, stop), stop=stop)
        on_status("The scenario has ended")

    with stop_on_signal(stop) as stopping, ended_by(stopping):
        if remote is not None:
            with over_mqtt(remote, f"{Mqtt().prefix}/v1", stopping) as send:
                stream(send, stopping)
            return
        with (
            tempfile.TemporaryDirectory(prefix="agm-twin-demo-") as folder,
            running(_setup(loaded, Path(folder)), address) as server,
        ):
            on_status(f"Serving at {server.url} (Ctrl-C stops it)")
            stream(over_http(server.address, server.token), stopping)
            server.wait(stopping)


def _setup(scenario: Scenario, folder: Path) -> Setup:
    site = scenario.site
    lowest_c, highest_c = supply_range_c(site)
    config = Config.model_construct(
        sources=list(scenario.network.source_ids),
        loads=list(scenario.network.load_ids),
        step=scenario.row_s,
        horizon=scenario.file.predictor.horizon,
        timezone=scenario.file.timezone,
        ahead=float("inf"),
        advice=AdviceSection.model_validate(
            {
                "min_supply_c": scenario.file.buildings.hot_water_supply_c,
                "curve": scenario.file.heating_curve.model_dump(),
                "plant_min_c": dict(zip(site.sources, lowest_c, strict=True)),
                "plant_max_c": dict(zip(site.sources, highest_c, strict=True)),
            }
        ),
    )
    return replace(prepare(config, folder / "demo.toml"), name=scenario.file.name or "Demo")
