"""`serve`: the online predictor as a service."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from agm_twin.live import require_extra
from agm_twin.live.addresses import parse_broker, parse_listen
from agm_twin.live.lifetime import stop_on_signal
from agm_twin.live.load import load_setup


def serve(
    config: Path | str,
    *,
    listen: str | None = None,
    broker: str | None = None,
    database: Path | str | None = None,
    on_ready: Callable[[str], None] = lambda url: None,
    stop: threading.Event | None = None,
) -> None:
    """Forecast from readings that stream in over HTTP or MQTT. This needs the extra `live`.

    It returns when it is stopped, and logs to the logger "agm_twin.live".

    Args:
        config: The service's TOML file.
        listen: "HOST:PORT", in place of the file's. With port 0 a free port is chosen.
        broker: An MQTT broker as "mqtt://HOST:PORT" or "mqtts://HOST:PORT", in place of the file's.
        database: The SQLite file for the readings, in place of the file's.
        on_ready: Called as `on_ready(url)` once requests are answered.
        stop: Set this event to end the service. Without it, Ctrl-C or SIGTERM does.

    Raises:
        InputError: The settings cannot be used, or the extra is not installed.
        RunError: The service failed.
    """
    require_extra()
    from agm_twin.live.runner import running

    setup = load_setup(Path(config))
    if database is not None:
        setup = replace(setup, database=Path(database))
    address = parse_listen(listen or setup.config.listen)
    broker = broker or setup.config.mqtt.broker
    with (
        stop_on_signal(stop) as stopping,
        running(setup, address, parse_broker(broker) if broker else None) as server,
    ):
        on_ready(server.url)
        server.wait(stopping)
