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
    """Run the service of this TOML file until `stop` is set, or else until Ctrl-C or SIGTERM.

    `listen`, `broker` and `database` override the file. `on_ready(url)` is called once requests
    are answered; with port 0 a free port is chosen. It logs to the logger "agm_twin.live".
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
