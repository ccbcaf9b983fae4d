import ipaddress
import sys
from typing import Annotated

from typer import Argument, Option


def command(
    name: Annotated[
        str, Argument(help="network, predictor, buildings, plants, grid, sensors or weather.")
    ],
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Where to wait for mosaik.")
    ] = "127.0.0.1:5678",
) -> None:
    """Run one mosaik simulator as its own process, for one run."""
    from agm_twin.api.sim import sim

    def announce(host: str, port: int) -> None:
        print(f"{name} is listening on {host}:{port}", flush=True)
        if not ipaddress.ip_address(host).is_loopback:
            print(
                "mosaik has no authentication: anyone who reaches this port can use it.",
                file=sys.stderr,
            )

    sim(name, listen, on_listening=announce)
