"""Reaching a simulator in another process, over mosaik's own protocol."""

import asyncio
import itertools
import socket
from contextlib import suppress
from typing import Any

import numpy as np
from mosaik.proxies import BaseProxy, extract_version
from mosaik.starters import Starter
from mosaik_api_v3.connection import FAILURE, REQUEST, decode, encode

from agm_twin.core.errors import InputError, RunError, did_you_mean
from agm_twin.cosim.simulators import CAN_BE_REMOTE, SIMULATORS
from agm_twin.cosim.wire import to_wire
from agm_twin.guests.channels import PATIENCE_S, parse_address, silence
from agm_twin.scenario.model import Scenario
from agm_twin.twin.recorder import RecorderPart

# The outputs in which NaN means that there is no value. In any other it is a failure.
_MAY_LACK = ("measured_", "request_heat", "request_return", "feed_flow", "indoor_")


def check_name(name: str) -> None:
    if name not in CAN_BE_REMOTE:
        raise InputError(
            f"{name!r} is not a simulator that can run as its own process "
            f"({', '.join(CAN_BE_REMOTE)}).{did_you_mean(name, CAN_BE_REMOTE)}"
        )


class RemoteStarter(Starter):
    """Like mosaik's `connect`, but a simulator that fails or vanishes raises an error.

    mosaik's own proxy only logs the first, and waits for ever on a connection that was reset.
    """

    api_version = None

    def __init__(self, address: str, scenario: Scenario, timeout_s: float) -> None:
        self._address = parse_address(address)
        self._scenario, self._timeout_s = scenario, timeout_s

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
                        streams = await asyncio.open_connection(*self._address)
                        return _Proxy(label, *streams, self._scenario, self._timeout_s)
                    except (OSError, UnicodeError) as error:
                        cause = str(error)
                    await asyncio.sleep(0.25)
        raise RunError(
            f"{label} cannot be reached ({cause}). "
            f"Start it with `agm-twin sim {sim_id} --listen ...`"
        )


class _Proxy(BaseProxy):
    def __init__(
        self,
        label: str,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        scenario: Scenario,
        timeout_s: float,
    ) -> None:
        self._label, self._reader, self._writer = label, reader, writer
        self._scenario, self._timeout_s = scenario, timeout_s
        self._foreign = False
        self._time_s: int | None = None  # of a foreign simulator's step
        self._ids = itertools.count()
        keep_alive(writer)

    @property
    def meta(self) -> Any:
        return self._meta

    async def init(self, sid: str, **parameters: Any) -> list[int]:
        self._name, run = sid, parameters.pop("_run")
        self._meta = await self.send(("init", [sid], parameters))
        if sid.title() not in self._meta["models"]:
            raise RunError(
                f"{self._label} is another simulator: it offers {', '.join(self._meta['models'])}"
            )
        model = self._meta["models"][sid.title()]
        offered = {name for key in ("attrs", "persistent") for name in model.get(key, ())}
        self._foreign = f"{sid}_checkpoint" not in offered
        if not self._foreign:
            await self.send(("join_run", [to_wire(run)], {}))
        outputs = SIMULATORS[sid].kind.outputs
        if lacking := [n for n in outputs if n in RecorderPart.inputs and n not in offered]:
            raise RunError(
                f"{self._label} lacks the outputs {', '.join(lacking)}, which a run records. "
                "With --simulator in place of --connect, a model needs far fewer"
            )
        return extract_version(self._meta)

    async def send(self, request: Any) -> Any:
        method, arguments, keywords = request
        if method == "step":
            arguments = (arguments[0], _wired(arguments[1]), *arguments[2:])
            self._time_s = arguments[0] if self._foreign else None
        try:
            async with asyncio.timeout(None if self._time_s is None else self._timeout_s) as limit:
                message = [REQUEST, next(self._ids), [method, arguments, keywords]]
                self._writer.write(encode(message))
                await self._writer.drain()
                kind, _, answer = await decode(self._reader)
        except (OSError, EOFError, ValueError):
            if limit.expired():
                raise self._failure(f"hangs: {silence(method, self._timeout_s)}") from None
            raise self._failure("was lost: its process or the connection has died") from None
        if kind == FAILURE:
            raise self._failure(f"reports: {answer[1]}")
        if kind == REQUEST:
            raise self._failure(f"calls mosaik's {answer[0]}, which needs a World of your own")
        if method == "get_data" and self._foreign and self._name != "predictor":
            self._check_numbers(answer)
        return answer

    def _check_numbers(self, data: dict[str, Any]) -> None:
        for values in (values for values in data.values() if isinstance(values, dict)):
            for name, value in values.items():
                with suppress(TypeError, ValueError):
                    if name.startswith(_MAY_LACK) or np.isfinite(value).all():
                        continue
                if value is not None:
                    raise self._failure(f"sent {value!s:.60} as {name}")

    def _failure(self, what: str) -> RunError:
        when = "" if self._time_s is None else f", at {self._scenario.time_at(self._time_s)},"
        return RunError(f"{self._label}{when} {what}")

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
