"""Telling whether stored work belongs to the run that is being asked for."""

import hashlib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agm_twin import __version__
from agm_twin.scenario.model import Scenario


def fingerprint(scenario: Scenario, controller: str) -> str:
    """Changes with the scenario's keys and data, the controller's file, and our version."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if is_dataclass(value):
            add([getattr(value, field.name) for field in fields(value) if field.name != "notes"])
        elif isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                add(item)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            add([value[name] for name in value.dtype.names])  # its padding holds anything
        else:
            digest.update(
                value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
            )

    file = Path(controller.rpartition(":")[0])
    add([__version__, controller, file.read_bytes() if file.is_file() else b"", scenario.file])
    add([table.to_csv() for table in scenario.network.to_tables()])
    add([scenario.design_kw, scenario.demand_kw, scenario.weather, scenario.prices, scenario.grid])
    return digest.hexdigest()
