"""`sim`: one simulator as its own process."""

from collections.abc import Callable

from agm_twin.cosim.remote import check_name
from agm_twin.cosim.server import serve_one_run
from agm_twin.cosim.world import run_coroutine


def sim(
    name: str,
    listen: str = "127.0.0.1:5678",
    *,
    on_listening: Callable[[str, int], None] = lambda host, port: None,
) -> None:
    """Run one simulator: wait for a mosaik world to connect, and return when its run has ended.

    mosaik's protocol has no authentication: listen beyond loopback only on a network you trust.

    Args:
        name: "network", "predictor", "buildings", "plants", "grid", "sensors" or "weather".
        listen: Where to wait, as "HOST:PORT". With port 0 a free port is chosen.
        on_listening: Called as `on_listening(host, port)` once a world can connect.

    Raises:
        InputError: The name or the address cannot be used.
    """
    check_name(name)
    run_coroutine(serve_one_run(name, listen, on_listening))
