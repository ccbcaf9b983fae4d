"""Snapshots as bytes: a NumPy archive with a JSON index. Nothing in it is pickled."""

import io
import json
import zipfile
from typing import Any, BinaryIO

import numpy as np

from agm_twin.core.arrays import State
from agm_twin.core.errors import bad_input

VERSION = 1


def state_to_bytes(state: State) -> bytes:
    buffer = io.BytesIO()
    write_state(state, buffer)
    return buffer.getvalue()


def write_state(state: State, file: BinaryIO) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"a snapshot cannot hold {type(value).__name__}")
        key = f"a{len(arrays)}"
        arrays[key] = value
        return {"$array": key}

    index = json.dumps({"version": VERSION, "state": state}, default=set_aside)
    np.savez(file, index=np.frombuffer(index.encode(), np.uint8), **arrays)


def state_from_bytes(data: bytes, name: object = "snapshot") -> State:
    """The state in `data`. `name` is where it came from, for messages."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            index = json.loads(
                archive["index"].tobytes(),
                object_hook=lambda item: archive[item["$array"]] if "$array" in item else item,
            )
        version, state = index["version"], index["state"]
    except (ValueError, KeyError, TypeError, OSError, EOFError, zipfile.BadZipFile):
        raise bad_input(name, "", "this is not an agm-twin snapshot, or it is damaged") from None
    if version != VERSION:
        raise bad_input(name, "version", f"{version} is from a newer agm-twin; please upgrade")
    return state
