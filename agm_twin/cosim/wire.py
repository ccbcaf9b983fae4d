"""Values as they cross mosaik's protocol, which is JSON."""

import base64
from typing import Any

import numpy as np

from agm_twin.forecasting.predictor import Outlook
from agm_twin.io.state import state_from_bytes, state_to_bytes


def to_wire(value: Any) -> Any:
    """Arrays become lists, which any simulator can read. Floats survive that exactly."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Outlook):
        return {"outlook": _packed(value.to_state())}
    return {"state": _packed(value)} if isinstance(value, dict) else value


def from_wire(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], int | float | list):
        return np.array(value, dtype=float)
    if isinstance(value, dict) and len(value) == 1:
        ((kind, text),) = value.items()
        if isinstance(text, str):
            state = state_from_bytes(base64.b64decode(text))
            return Outlook.from_state(state) if kind == "outlook" else state
    return value


def _packed(state: dict[str, Any]) -> str:
    return base64.b64encode(state_to_bytes(state)).decode()
