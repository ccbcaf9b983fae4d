"""A whole service, running in threads of this process."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import uvicorn
from fastapi import FastAPI

from agm_twin.core.errors import InputError, RunError
from agm_twin.live.access import token_for
from agm_twin.live.addresses import Address
from agm_twin.live.load import Setup
from agm_twin.live.mqtt import Bridge
from agm_twin.live.service import Service
from agm_twin.live.web import make_app

_MOST_CONNECTIONS = 1_000


@dataclass(frozen=True)
class Running:
    service: Service
    address: Address  # with the port that was chosen for port 0
    token: str | None
    threads: tuple[threading.Thread, ...]

    @property
    def url(self) -> str:
        return f"http://{self.address}"

    def wait(self, stop: threading.Event) -> None:
        """Until `stop` is set. A service that has lost a part ends, so that it is restarted."""
        while not stop.wait(0.2):
            for thread in self.threads:
                if not thread.is_alive():
                    raise RunError(f"The service's {thread.name} thread has failed; see the log.")


@contextmanager
def running(setup: Setup, listen: Address, broker: Address | None = None) -> Iterator[Running]:
    """Serve during the block. Afterwards intake stops first, so the snapshot comes last."""
    token = token_for(listen)
    with ExitStack() as stack:
        listener = stack.enter_context(_bind(listen))
        service = stack.enter_context(Service(setup))
        threads = [service.follower.thread]
        if service.advisor:
            threads.append(service.advisor.thread)
        if broker is not None:
            threads.append(stack.enter_context(Bridge(service, broker)).thread)
        threads.append(stack.enter_context(_serving(make_app(service, token), listener)))
        address = Address(listen.host, listener.getsockname()[1])
        yield Running(service, address, token, tuple(threads))


def _bind(listen: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
    try:
        listener = socket.create_server((listen.host, listen.port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise InputError(
            f"Cannot listen on {listen}: {cause}. Choose another with --listen."
        ) from None
    # Connections inherit this. Without it every small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _serving(app: FastAPI, listener: socket.socket) -> Iterator[threading.Thread]:
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=3,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        while thread.is_alive() and not server.started:
            time.sleep(0.01)
        yield thread
    finally:
        server.should_exit = True
        thread.join()
