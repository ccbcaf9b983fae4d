"""power-grid-model's own JSON, with its loads set apart so that they can follow a profile."""

import json
from typing import Any

import numpy as np
from power_grid_model.errors import PowerGridError
from power_grid_model.utils import json_deserialize

from agm_twin.assets.grid import Components, GridData
from agm_twin.core.errors import bad_input
from agm_twin.io.formats.notes import Notes

_UNUSED = ("sensor", "fault", "regulator")


def is_power_grid_model(content: dict[str, Any]) -> bool:
    return {"version", "type", "data"} <= content.keys() or isinstance(content.get("node"), list)


def parse_components(content: dict[str, Any], file: object) -> Components:
    if "data" not in content:  # the layout of early releases, without a header
        content = {"version": "1.0", "type": "input", "is_batch": False, "data": content}
    if content["type"] != "input" or content.get("is_batch"):
        raise bad_input(file, "", f"is a dataset of type {content['type']!r}; give the 'input' one")
    try:
        dataset: Any = json_deserialize(json.dumps({"attributes": {}, **content}))
    except PowerGridError as error:
        cause = str(error).strip().splitlines()[0]
        raise bad_input(file, "", f"is not valid power-grid-model input: {cause}") from None
    return {getattr(kind, "value", kind): rows for kind, rows in dataset.items()}


def convert_power_grid_model(parts: Components) -> GridData:
    """`parts` must be valid."""
    notes = Notes()
    unused = [kind for kind in parts if kind.endswith(_UNUSED)]
    notes.about((f"{k} ({len(parts[k])})" for k in unused if len(parts[k])), "Not used")
    node_ids = parts["node"]["id"]
    order = np.argsort(node_ids)
    load_kva = np.zeros(len(node_ids), dtype=complex)
    for kind in {"sym_load", "asym_load"} & parts.keys():
        loads = parts[kind][parts[kind]["status"] == 1]
        kva = (loads["p_specified"] + 1j * loads["q_specified"]) / 1e3
        nodes = order[np.searchsorted(node_ids, loads["node"], sorter=order)]
        np.add.at(load_kva, nodes, kva if kva.ndim == 1 else kva.sum(axis=1))
        names = (f"{kind} {id_}" for id_ in loads["id"][loads["type"] != 0])
        notes.about(names, "Taken as constant power, whatever the voltage")
    unbalanced = [kind for kind in parts if kind.startswith("asym_") and kind not in unused]
    notes.about((k for k in unbalanced if len(parts[k])), "Spread evenly over the phases")
    generators = [f"{k} {id_}" for k in parts if k.endswith("_gen") for id_ in parts[k]["id"]]
    notes.about(generators, "Generators keep the power that the file gives them")
    return GridData(
        components={k: v for k, v in parts.items() if k not in unused and "load" not in k},
        bus_ids=tuple(map(str, node_ids)),
        bus_nodes=np.arange(len(node_ids)),
        load_kw=load_kva.real,
        load_kvar=load_kva.imag,
        pv_kw=np.zeros(len(node_ids)),
        pv_kvar=np.zeros(len(node_ids)),
        notes=tuple(notes),
    )
