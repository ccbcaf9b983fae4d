import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    config: Annotated[Path, Argument(help="The service's TOML file.")],
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Beyond loopback it needs AGM_TWIN_TOKEN.")
    ] = None,
    broker: Annotated[
        str | None, Option(metavar="URL", help="An MQTT broker: mqtt[s]://HOST:PORT.")
    ] = None,
    database: Annotated[Path | None, Option(help="The SQLite file for the readings.")] = None,
) -> None:
    """Forecast from readings that stream in over HTTP or MQTT."""
    from agm_twin.api.serve import serve

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("agm_twin.live").setLevel(logging.INFO)
    serve(
        config,
        listen=listen,
        broker=broker,
        database=database,
        on_ready=lambda url: print(f"Serving at {url} (Ctrl-C stops it)", flush=True),
    )
