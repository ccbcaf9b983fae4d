"""Calling a simulator that runs elsewhere, and never waiting for ever.

Both channels raise `RunError` with a cause that begins with "it".
"""

import itertools
import json
import pickle
import queue
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from agm_twin.core.errors import InputError, RunError

PATIENCE_S = 30.0  # for a remote simulator that is still starting
_FAREWELL_S = 10.0  # for a simulator to close its files
_REQUEST, _SUCCESS, _FAILURE = range(3)  # of mosaik's protocol


def parse_address(address: str) -> tuple[str, int]:
    """`HOST:PORT`, or a port alone for the loopback address."""
    host, _, port = str(address).rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise InputError(f"{address!r} is not an address such as 127.0.0.1:5678")
    return host.strip("[]") or "127.0.0.1", int(port)


def silence(method: str, timeout_s: float) -> str:
    return f"it did not answer {method} within {timeout_s:g} s. If it is only slow, raise --timeout"


class ChildChannel:
    """A class, as `my_file.py:Class` or `package.module:Class`, in a process that we start."""

    def __init__(self, name: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "agm_twin.guests.host"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._answers: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._busy = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self._write((name, sys.path))

    def call(self, method: str, arguments: Any, keywords: Any, timeout_s: float) -> Any:
        self._busy = True
        self._write((method, arguments, keywords))
        try:
            answer = self._answers.get(timeout=timeout_s)
        except queue.Empty:
            raise RunError(silence(method, timeout_s)) from None
        if answer is None:
            raise RunError(f"its process died in {method}, with status {self._process.wait()}")
        self._busy = False
        try:
            succeeded, result = pickle.loads(answer)
        except Exception as error:
            raise RunError(f"its {method} gave more than plain data ({error})") from None
        if not succeeded:
            raise RunError(result)
        return result

    def close(self) -> None:
        if not self._busy:
            with suppress(RunError):
                self.call("finalize", (), {}, _FAREWELL_S)
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()  # type: ignore[union-attr]

    def _write(self, message: Any) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the reader tells of a process that has died
            self._process.stdin.write(pickle.dumps(message))
            self._process.stdin.flush()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._answers.put(pickle.load(pipe))
        self._answers.put(None)


class SocketChannel:
    """A simulator that listens at an address, in mosaik's protocol: JSON after its length."""

    def __init__(self, address: str) -> None:
        place, until = parse_address(address), time.monotonic() + PATIENCE_S
        while True:
            try:
                self._socket = socket.create_connection(place, PATIENCE_S)
                break
            except (OSError, UnicodeError) as error:
                if time.monotonic() > until:
                    raise RunError(f"it cannot be reached ({error})") from None
                time.sleep(0.25)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file = self._socket.makefile("rb")
        self._ids = itertools.count()

    def call(self, method: str, arguments: Any, keywords: Any, timeout_s: float) -> Any:
        keywords = {key: value for key, value in keywords.items() if key != "offers"}
        try:
            self._socket.settimeout(timeout_s)
            self._send(method, arguments, keywords)
            length = int.from_bytes(self._file.read(4), "big")
            kind, _, answer = json.loads(self._file.read(length))
        except TimeoutError:
            raise RunError(silence(method, timeout_s)) from None
        except (OSError, ValueError, TypeError):
            raise RunError(f"it was lost in {method}: its process or connection died") from None
        if kind == _REQUEST:
            raise RunError(f"it calls mosaik's {answer[0]}, which needs a World")
        if kind == _FAILURE:
            cause = answer if isinstance(answer, str) else ": ".join(answer[:2])
            raise RunError(f"it raised {cause}")
        return answer

    def close(self) -> None:
        with self._socket, self._file, suppress(OSError):
            self._send("stop", [], {})

    def _send(self, *content: Any) -> None:
        message = json.dumps([_REQUEST, next(self._ids), content], default=str).encode()
        self._socket.sendall(len(message).to_bytes(4, "big") + message)
