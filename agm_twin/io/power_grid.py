"""Power grids from pandapower's and power-grid-model's JSON."""

from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from power_grid_model import CalculationType
from power_grid_model.errors import PowerGridError
from power_grid_model.validation import validate_input_data

from agm_twin.assets.grid import Components, GridData, PowerGrid
from agm_twin.core.errors import Problems, RunError, bad_input
from agm_twin.core.wording import listed
from agm_twin.io.formats.files import read_json
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.panda_json import PandaNet
from agm_twin.io.formats.pandapower_grid import convert_pandapower
from agm_twin.io.formats.power_grid_model_input import (
    convert_power_grid_model,
    is_power_grid_model,
    parse_components,
)


def read_grid(path: Path | str) -> GridData:
    """The buses that have a supply. The result's `notes` list what was left out or changed."""
    content = read_json(Path(path))
    if content.get("_class") == "pandapowerNet":
        data, labels = convert_pandapower(PandaNet(content, path))
        _validate(data.components, labels, path)
    elif is_power_grid_model(content):
        parts = parse_components(content, path)
        _validate(parts, {}, path)
        data = convert_power_grid_model(parts)
    else:
        raise bad_input(path, "", "is neither pandapower's nor power-grid-model's JSON")
    return _energised(data, path)


def _validate(parts: Components, labels: dict[int, str], file: object) -> None:
    problems = Problems(file)
    given: Any = {kind: rows for kind, rows in parts.items() if len(rows)}
    if "source" not in given or not given["source"]["status"].any():
        problems.add("", "has no source or external grid in service")
    error: Any
    for error in validate_input_data(given, CalculationType.power_flow, symmetric=True) or []:
        ids = [id_[1] if isinstance(id_, tuple) else id_ for id_ in error.ids or []]
        problems.add(listed(labels.get(id_, f"id {id_}") for id_ in ids), str(error))
    problems.raise_if_any()


def _energised(data: GridData, file: object) -> GridData:
    """Without the dead buses, whose 0 p.u. would count as a violation in every step."""
    try:
        live = PowerGrid(data).solve(1, 1, np.zeros(len(data.bus_ids))).voltage_pu > 0
    except PowerGridError as error:
        raise bad_input(file, "", str(error).strip().splitlines()[0]) from None
    except RunError as error:
        raise bad_input(file, "", f"at the file's own loads, {error}") from None
    notes = Notes(data.notes)
    notes.about(
        compress(data.bus_ids, ~live), "Buses without supply were left out, with their loads"
    )
    by_bus = ("bus_nodes", "load_kw", "load_kvar", "pv_kw", "pv_kvar")
    return replace(
        data,
        bus_ids=tuple(compress(data.bus_ids, live)),
        notes=tuple(notes),
        **{name: getattr(data, name)[live] for name in by_bus},
    )
