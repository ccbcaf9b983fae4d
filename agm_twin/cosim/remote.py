"""Reaching a simulator in another process, over mosaik's own protocol."""

import asyncio
import itertools
import socket
from contextlib import suppress
from typing import Any

from mosaik.proxies import BaseProxy, extract_version
from mosaik.starters import Starter
from mosaik_api_v3.connection import FAILURE, REQUEST, decode, encode

from agm_twin.core.errors import InputError, RunError, did_you_mean
from agm_twin.cosim.simulators import CAN_BE_REMOTE
from agm_twin.cosim.wire import to_wire

PATIENCE_S = 30.0  # for a simulator that is still starting


def check_name(name: str) -> None:
    if name not in CAN_BE_REMOTE:
        raise InputError(
            f"{name!r} is not a simulator that can run as its own process "
            f"({', '.join(CAN_BE_REMOTE)}).{did_you_mean(name, CAN_BE_REMOTE)}"
        )


def parse_address(address: str) -> tuple[str, int]:
    """`HOST:PORT`, or a port alone for the loopback address."""
    host, _, port = str(address).rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise InputError(f"{address!r} is not an address such as 127.0.0.1:5678")
    return host.strip("[]") or "127.0.0.1", int(port)


class RemoteStarter(Starter):
    """Like mosaik's `connect`, but a simulator that fails or vanishes raises an error.

    mosaik's own proxy only logs the first, and waits for ever on a connection that was reset.
    """

    api_version = None

    def __init__(self, address: str) -> None:
        self._address = parse_address(address)

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        return None

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> BaseProxy:
        label = f"simulator {sim_id!r} at {self._address[0]}:{self._address[1]}"
        cause = "no answer"
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_S):
                while True:
                    try:
                        return _Proxy(label, *await asyncio.open_connection(*self._address))
                    except (OSError, UnicodeError) as error:
                        cause = str(error)
                    await asyncio.sleep(0.25)
        raise RunError(
            f"{label} cannot be reached ({cause}). "
            f"Start it with `agm-twin sim {sim_id} --listen ...`"
        )


class _Proxy(BaseProxy):
    def __init__(
        self, label: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._label, self._reader, self._writer = label, reader, writer
        self._ids = itertools.count()
        keep_alive(writer)

    @property
    def meta(self) -> Any:
        return self._meta

    async def init(self, sid: str, **parameters: Any) -> list[int]:
        parameters["_run"] = to_wire(parameters["_run"])
        self._meta = await self.send(("init", [sid], parameters))
        if sid.title() not in self._meta["models"]:
            raise RunError(
                f"{self._label} is another simulator: it offers {', '.join(self._meta['models'])}"
            )
        return extract_version(self._meta)

    async def send(self, request: Any) -> Any:
        method, arguments, keywords = request
        if method == "step":
            arguments = (arguments[0], _wired(arguments[1]), *arguments[2:])
        try:
            self._writer.write(encode([REQUEST, next(self._ids), [method, arguments, keywords]]))
            await self._writer.drain()
            kind, _, answer = await decode(self._reader)
        except (OSError, EOFError, ValueError):
            raise RunError(
                f"{self._label} was lost: its process or the connection has died"
            ) from None
        if kind == FAILURE:
            raise RunError(f"{self._label} reports: {answer[1]}")
        return answer

    async def stop(self) -> None:
        with suppress(OSError):
            self._writer.write(encode([REQUEST, next(self._ids), ["stop", [], {}]]))
            self._writer.close()
            await asyncio.wait_for(self._writer.wait_closed(), 5)


def _wired(inputs: dict[str, Any]) -> dict[str, Any]:
    return {
        eid: {name: {k: to_wire(v) for k, v in senders.items()} for name, senders in values.items()}
        for eid, values in inputs.items()
    }


def keep_alive(writer: asyncio.StreamWriter) -> None:
    """Notice within about a minute when the other machine goes away without a word."""
    connection = writer.get_extra_info("socket")
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        ("TCP_KEEPIDLE", 30),
        ("TCP_KEEPINTVL", 10),
        ("TCP_KEEPCNT", 3),
        ("TCP_USER_TIMEOUT", 60_000),
    ):
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
