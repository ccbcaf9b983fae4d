"""The co-simulation's AC grid reduced to a DC power flow: reactances and thermal ratings."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from agm_twin.assets.grid import GridData
from agm_twin.scheduling.dc_grid import DcGrid

_SWITCH_MW_PER_RAD = 1e8
_PHASES = (("aa", "ba"), ("bb", "ca"), ("cc", "cb"))  # a self and a mutual reactance each


class _Branch(NamedTuple):
    name: str
    start: int  # node ids
    end: int
    mw_per_rad: float
    limit_mw: float
    shift_rad: float = 0.0


def dc_grid(data: GridData) -> DcGrid:
    """The first source's bus is the slack. What it may import is the scenario's to say."""
    parts = data.components
    volts = dict(zip(parts["node"]["id"].tolist(), parts["node"]["u_rated"], strict=True))
    branches = [*_lines(parts, volts), *_transformers(parts, volts), *_stars(parts)]
    ids = dict.fromkeys([*volts, *(branch.end for branch in branches)])
    index = {id_: node for node, id_ in enumerate(ids)}
    constant_mw = np.zeros(len(index))
    for kind, sign in (("sym_load", 1), ("asym_load", 1), ("sym_gen", -1), ("asym_gen", -1)):
        for row in _in_service(parts, kind, "status"):
            constant_mw[index[row["node"]]] += sign * np.sum(row["p_specified"]) / 1e6
    for row in _in_service(parts, "shunt", "status"):
        constant_mw[index[row["node"]]] += row["g1"] * volts[row["node"]] ** 2 / 1e6
    limit_mw = np.nan_to_num([branch.limit_mw for branch in branches], nan=np.inf, posinf=np.inf)
    slack = index[next(_in_service(parts, "source", "status"))["node"]]
    ends = [[index[branch.start], index[branch.end]] for branch in branches]
    return DcGrid(
        node_of_bus=dict(zip(data.bus_ids, data.bus_nodes.tolist(), strict=True)),
        slack_bus=data.bus_ids[int(np.argmax(data.bus_nodes == slack))],
        load_mw=np.bincount(data.bus_nodes, data.load_kw, len(index)) / 1000,
        pv_mw=np.bincount(data.bus_nodes, data.pv_kw, len(index)) / 1000,
        constant_mw=constant_mw,
        line_ids=tuple(branch.name for branch in branches),
        line_ends=np.array(ends, dtype=np.int64).reshape(-1, 2).T,
        mw_per_rad=np.array([branch.mw_per_rad for branch in branches]),
        shift_rad=np.array([branch.shift_rad for branch in branches]),
        lowest_mw=-limit_mw,
        highest_mw=limit_mw,
        notes=data.notes,
    )


def _in_service(parts: dict[str, Any], kind: str, *switches: str) -> Iterator[Any]:
    switches = switches or ("from_status", "to_status")
    return (row for row in parts.get(kind, ()) if all(row[switch] for switch in switches))


def _branch(kind: str, row: Any, volts: float, ohm: float, limit_va: float) -> _Branch:
    mw_per_rad = volts**2 / ohm / 1e6 if ohm else _SWITCH_MW_PER_RAD
    ends = int(row["from_node"]), int(row["to_node"])
    return _Branch(f"{kind}{row['id']}", *ends, mw_per_rad, limit_va / 1e6 or np.inf)


def _lines(parts: dict[str, Any], volts: dict[int, float]) -> Iterator[_Branch]:
    for kind in ("line", "asym_line"):
        for row in _in_service(parts, kind):
            if kind == "line":
                ohm = row["x1"]
            else:
                ohm = sum(row[f"x_{a}"] - row[f"x_{b}"] for a, b in _PHASES) / 3
            rated_v = volts[row["from_node"]]
            yield _branch(kind, row, rated_v, ohm, 3**0.5 * rated_v * row["i_n"])
    for row in _in_service(parts, "link"):
        yield _branch("link", row, 0, 0, np.inf)


def _reactance_pu(uk: float, pk_w: float, rated_va: float) -> float:
    return float(np.sqrt(max(uk**2 - (pk_w / rated_va) ** 2, 0)))


def _transformers(parts: dict[str, Any], volts: dict[int, float]) -> Iterator[_Branch]:
    for row in _in_service(parts, "transformer"):
        ohm = _reactance_pu(row["uk"], row["pk"], row["sn"]) * row["u2"] ** 2 / row["sn"]
        # A vector group turns every path of a mesh alike, so it moves no power.
        yield _branch("transformer", row, volts[row["to_node"]], ohm, row["sn"])
    for row in _in_service(parts, "generic_branch"):
        ohm = row["x1"] * np.nan_to_num(row["k"], nan=1)
        branch = _branch("branch", row, volts[row["to_node"]], ohm, row["sn"])
        yield branch._replace(shift_rad=np.nan_to_num(row["theta"]))


def _stars(parts: dict[str, Any]) -> Iterator[_Branch]:
    """A three-winding transformer is three branches to a node that takes its id."""
    for row in parts.get("three_winding_transformer", ()):
        rad_per_mw = {}
        for pair in ("12", "13", "23"):
            rated_va = min(row[f"sn_{side}"] for side in pair)
            reactance_pu = _reactance_pu(row[f"uk_{pair}"], row[f"pk_{pair}"], rated_va)
            rad_per_mw[pair] = reactance_pu * 1e6 / rated_va
        for side in (side for side in "123" if row[f"status_{side}"]):
            own = sum(x if side in pair else -x for pair, x in rad_per_mw.items()) / 2
            yield _Branch(
                f"transformer{row['id']}-{side}",
                int(row[f"node_{side}"]),
                int(row["id"]),
                1 / own if abs(own) > 1 / _SWITCH_MW_PER_RAD else _SWITCH_MW_PER_RAD,
                row[f"sn_{side}"] / 1e6,
            )
