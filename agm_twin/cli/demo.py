from typing import Annotated

from typer import Argument, Option

from agm_twin.cli.options import Days


def command(
    scenario: Annotated[str, Argument(help="A scenario file or a bundled name.")] = "town",
    speed: Annotated[float, Option(help="Times real time.")] = 900,
    days: Days = None,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Where the demo's own service listens.")
    ] = "127.0.0.1:8000",
    broker: Annotated[
        str | None, Option(metavar="URL", help="Start no service, and publish to this MQTT broker.")
    ] = None,
) -> None:
    """Watch live forecasts for a co-simulated town."""
    from agm_twin.api.demo import demo

    demo(
        scenario,
        speed=speed,
        days=days,
        listen=listen,
        broker=broker,
        on_status=lambda text: print(text, flush=True),
    )
