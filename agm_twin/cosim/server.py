"""Being the simulator of a mosaik world in another process."""

import asyncio
from collections.abc import Callable
from typing import Any

from mosaik_api_v3.connection import FAILURE, REQUEST, SUCCESS, decode, encode

from agm_twin.core.errors import InputError, RunError
from agm_twin.cosim.adapter import PartSimulator
from agm_twin.cosim.remote import keep_alive
from agm_twin.cosim.simulators import SIMULATORS
from agm_twin.guests.channels import parse_address

_METHODS = ("init", "join_run", "create", "setup_done", "step", "get_data")
_BROKEN = (OSError, EOFError, ValueError, TypeError)


async def serve_one_run(name: str, address: str, listening: Callable[[str, int], None]) -> None:
    """Wait for a mosaik world, and be its simulator until it ends."""
    world: asyncio.Future[Any] = asyncio.Future()
    callers: set[asyncio.StreamWriter] = set()

    async def greet(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Only a caller that opens with `init` is a world. Others may be health checks."""
        callers.add(writer)
        try:
            request = await _next_request(reader)
        except _BROKEN:
            request = None
        if request and request[1] == "init" and not world.done():
            world.set_result((request, reader, writer))
        else:
            callers.discard(writer)
            writer.close()

    try:
        server = await asyncio.start_server(greet, *parse_address(address))
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen on {address}: {error}") from None
    try:
        listening(*server.sockets[0].getsockname()[:2])
        first = await world
        server.close()
        await _answer(SIMULATORS[name](remote=True), *first)
    except _BROKEN:
        raise RunError("the mosaik world went away before its run had ended") from None
    finally:
        server.close()
        for writer in callers:
            writer.close()


async def _answer(
    simulator: PartSimulator,
    request: Any,
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
) -> None:
    """mosaik's own loop would wait for ever on a connection that was reset, and hide a failure."""
    keep_alive(writer)
    failure = None
    while request[1] != "stop":
        number, method, arguments, keywords = request
        try:
            if method not in _METHODS:
                raise RunError(f"{method!r} is not a method of this simulator")
            answer = encode([SUCCESS, number, getattr(simulator, method)(*arguments, **keywords)])
        except Exception as error:
            failure = str(error)
            answer = encode([FAILURE, number, [type(error).__name__, failure]])
        try:
            writer.write(answer)
            await writer.drain()
            request = await _next_request(reader)
        except _BROKEN:
            if failure is None:
                raise
            break
    if failure is not None:
        raise RunError(failure)


async def _next_request(reader: asyncio.StreamReader) -> tuple[int, str, list[Any], dict[str, Any]]:
    kind, number, (method, arguments, keywords) = await decode(reader)
    if kind != REQUEST:
        raise ValueError("not a request")
    return number, method, arguments, keywords
