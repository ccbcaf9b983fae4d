"""The supply side of a pandapipes network. Its return side is taken to mirror it."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices, Mask
from agm_twin.core.errors import bad_input
from agm_twin.io.formats import pandapipes_setpoints as setpoints
from agm_twin.io.formats.draft import SHORT_PIPE_M, Draft, Row
from agm_twin.io.formats.notes import unique_ids
from agm_twin.io.formats.panda_json import Elements, PandaNet
from agm_twin.io.formats.pandapipes_setpoints import Terminal

_FITTINGS = ("pump", "press_control", "flow_control", "heat_exchanger")
_READ = (
    *("junction", "pipe", "valve", *_FITTINGS, "heat_consumer", "sink", "source", "ext_grid"),
    *("circ_pump_pressure", "circ_pump_mass"),
)
_FITTING_DIAMETER_M = 0.1


@dataclass(frozen=True)
class _Links:
    """Elements that carry water between two junctions, given as rows of the junction table."""

    table: Elements
    one: Indices
    other: Indices

    def where(self, chosen: Mask) -> "_Links":
        return _Links(self.table.where(chosen), self.one[chosen], self.other[chosen])

    def pairs(self) -> list[tuple[int, int]]:
        return list(zip(self.one.tolist(), self.other.tolist(), strict=True))


def convert_pandapipes(net: PandaNet) -> Draft:
    fluid = net.mapping("fluid")
    if fluid.get("is_gas"):
        raise bad_input(net.file, "", f"is a gas network ({fluid.get('name')}), not one for heat")
    draft = Draft("pandapipes")
    junctions = net.all("junction")
    pipes, valves = _pipes_and_valves(net, junctions, draft)
    fittings = {kind: _links(net.active(kind), junctions) for kind in _FITTINGS}
    sources = setpoints.sources(net, junctions, draft.notes)
    loads = setpoints.consumers(net, junctions)
    supply, back, crossing = _sides(len(junctions), [pipes, valves], fittings, sources, loads)
    loads += setpoints.exchangers(net, junctions, crossing, draft.notes)
    draft.notes.about(
        (load.place for load in loads if not supply[load.junction]),
        "Left out, as no source reaches them",
    )
    loads = [load for load in loads if supply[load.junction]]
    loose = junctions.labels(~supply & ~back)
    draft.notes.about(loose, "Left out, as they are on neither the supply nor the return side")

    names = _add_nodes(draft, net, junctions, supply)
    _add_pipes(draft, pipes.where(supply[pipes.one]), names)
    _compare_return_side(
        draft, pipes.table.where(back[pipes.one]), pipes.table.where(supply[pipes.one])
    )
    within = [f.where(supply[f.one] & supply[f.other]) for f in (valves, *fittings.values())]
    _add_fittings(draft, within, names)
    ids = _mark_terminals(draft, [*sources, *loads], names)
    _name_pipes_uniquely(draft)

    ambient_c = setpoints.ambient_c(net, pipes.table.where(supply[pipes.one]), draft.notes)
    draft.series = setpoints.series(
        dict(zip(ids, [*sources, *loads], strict=True)), ambient_c, draft.notes
    )
    if fluid.get("name", "water") != "water":
        draft.notes.append(f"The fluid is {fluid['name']}; set its density and heat capacity.")
    draft.notes.about(net.out_of_service(_READ), "Left out, as they are out of service")
    draft.notes.about(net.other_tables(_READ), "Tables that were not read")
    draft.notes.append("Pressures and the routes of pipes between their ends are not kept.")
    return draft


def _links(table: Elements, junctions: Elements) -> _Links:
    links = _Links(
        table,
        table.rows_in(junctions, "from_junction", "junction"),
        table.rows_in(junctions, "to_junction", "element"),
    )
    live = junctions.flags("in_service", True)
    return links.where(live[links.one] & live[links.other])


def _pipes_and_valves(net: PandaNet, junctions: Elements, draft: Draft) -> tuple[_Links, _Links]:
    """The pipes that no valve shuts, and the open valves between junctions."""
    valves, pipes = net.all("valve"), net.active("pipe")
    opened, at_pipe = valves.flags("opened", True), valves.texts("et") == "pi"
    shut = np.isin(pipes.frame.index, valves.where(at_pipe & ~opened).numbers("element"))
    draft.notes.about(valves.labels(~opened) + pipes.labels(shut), "Left out, as they are shut")
    draft.notes.about(valves.labels(opened & at_pipe), "Open valves at pipes' ends were left out")
    return _links(pipes.where(~shut), junctions), _links(valves.where(opened & ~at_pipe), junctions)


def _sides(
    count: int,
    plain: list[_Links],
    fittings: dict[str, _Links],
    sources: list[Terminal],
    loads: list[Terminal],
) -> tuple[Mask, Mask, list[Elements]]:
    """The junctions on the supply and the return side, and the fittings that lead across."""
    file = plain[0].table.file
    supply, back = count, count + 1
    groups = nx.utils.UnionFind(range(count + 2))
    for links in (*plain, fittings["pump"], fittings["press_control"]):
        for pair in links.pairs():
            groups.union(*pair)
    groups.union(supply, *(source.junction for source in sources))
    groups.union(back, *(t.back for t in sources if t.back is not None))
    if groups[supply] == groups[back]:
        cause = "pipes or valves alone join supply and return; put a flow_control into the bypass"
        raise bad_input(file, "", cause)
    for load in loads:
        if load.back is not None and groups[load.back] != groups[supply]:
            groups.union(back, load.back)
    crossing = []
    for kind in ("flow_control", "heat_exchanger"):
        across = []
        for one, other in fittings[kind].pairs():
            across.append({groups[one], groups[other]} == {groups[supply], groups[back]})
            if not across[-1]:
                groups.union(one, other)
        crossing.append(fittings[kind].table.where(np.array(across, dtype=bool)))
    roots = np.array([groups[junction] for junction in range(count)])
    return roots == groups[supply], roots == groups[back], crossing


def _add_nodes(draft: Draft, net: PandaNet, junctions: Elements, supply: Mask) -> dict[int, Row]:
    """The nodes, by their rows in the junction table."""
    chosen, places = junctions.where(supply), net.all("junction_geodata")
    points = pd.DataFrame(
        {f"{axis}_m": places.numbers(axis, default=np.nan) for axis in "xy"}, places.frame.index
    )
    table = points.reindex(chosen.frame.index).assign(
        id=unique_ids(chosen.cells("name"), list(chosen.frame.index), "junction"),
        kind="junction",
        elevation_m=chosen.numbers("height_m", default=0),
        place=chosen.labels(),
    )
    draft.nodes = table.to_dict("records")
    return dict(zip(np.flatnonzero(supply).tolist(), draft.nodes, strict=True))


def _diameter_m(table: Elements, default: float | None = None) -> Array:
    if table.has("inner_diameter_mm"):
        return table.numbers("inner_diameter_mm", default=default and 1e3 * default) / 1e3
    return table.numbers("diameter_m", default=default)


def _loss_w_per_m_k(pipes: Elements) -> Array:
    """pandapipes applies its coefficient to the outer surface, or to the inner without one."""
    outer_m = pipes.numbers("outer_diameter_mm", default=0) / 1e3
    u_w_m2_k = pipes.numbers("u_w_per_m2k", "alpha_w_per_m2k", default=0)
    return u_w_m2_k * np.pi * np.where(outer_m > 0, outer_m, _diameter_m(pipes))


def _rows(links: _Links, names: dict[int, Row], **columns: object) -> list[Row]:
    table = links.table
    ends = {"from": links.one, "to": links.other}
    frame = pd.DataFrame({end: [names[j]["id"] for j in rows] for end, rows in ends.items()})
    ids = [
        name or label.replace(" ", "_")
        for name, label in zip(table.texts("name"), table.labels(), strict=True)
    ]
    return frame.assign(id=ids, place=table.labels(), **columns).to_dict("records")


def _add_pipes(draft: Draft, links: _Links, names: dict[int, Row]) -> None:
    table = links.table
    length_m = 1e3 * table.numbers("length_km")
    draft.pipes += _rows(
        links,
        names,
        length_m=np.where(length_m == 0, SHORT_PIPE_M, length_m),
        diameter_m=_diameter_m(table),
        loss_w_per_m_k=_loss_w_per_m_k(table) * (length_m != 0),
        roughness_mm=table.numbers("k_mm", default=0.1),
    )
    short = f"Pipes of no length became {SHORT_PIPE_M} m long, without heat loss"
    draft.notes.about(table.labels(length_m == 0), short)
    if table.has("inner_diameter_mm"):
        stale = np.abs(table.numbers("diameter_m", default=np.nan) - _diameter_m(table)) > 1e-6
        what = "As in pandapipes, inner_diameter_mm counts and not the differing diameter_m of"
        draft.notes.about(table.labels(stale), what)
    for name, what in (("loss_coefficient", "Local pressure losses"), ("qext_w", "Heat inputs")):
        given = table.numbers(name, default=0) != 0
        draft.notes.about(table.labels(given), f"{what} ({name}) were left out of")


def _add_fittings(draft: Draft, fittings: list[_Links], names: dict[int, Row]) -> None:
    for links in fittings:
        diameter_m = _diameter_m(links.table, _FITTING_DIAMETER_M)
        draft.pipes += _rows(
            links, names, length_m=SHORT_PIPE_M, diameter_m=diameter_m, loss_w_per_m_k=0.0
        )
    draft.notes.about(
        (label for links in fittings for label in links.table.labels()),
        f"These became plain pipes of {SHORT_PIPE_M} m, with no effect on pressure, flow or heat",
    )


def _mark_terminals(draft: Draft, terminals: list[Terminal], names: dict[int, Row]) -> list[str]:
    """Give each source and load a node: its junction, or a new one if that is taken."""
    ids, moved = [], []
    for terminal in terminals:
        node = junction = names[terminal.junction]
        if junction["kind"] != "junction":
            id_ = f"{junction['id']}_{terminal.place.replace(' ', '_')}"
            node = junction | {"id": id_, "place": terminal.place}
            ends = {"id": f"to_{id_}", "from": junction["id"], "to": id_, "place": terminal.place}
            sizes = {"length_m": SHORT_PIPE_M, "diameter_m": _FITTING_DIAMETER_M}
            draft.nodes.append(node)
            draft.pipes.append(ends | sizes | {"loss_w_per_m_k": 0.0})
            moved.append(id_)
        node["kind"] = terminal.kind
        ids.append(node["id"])
    draft.notes.about(moved, "Added, since a node is only one source or one load")
    return ids


def _name_pipes_uniquely(draft: Draft) -> None:
    """Also against the nodes, with which they share the columns of a result."""
    rows = draft.nodes + draft.pipes
    keys = [row["place"].split()[-1] for row in rows]
    ids = unique_ids([row["id"] for row in rows], keys, "pipe")
    for row, id_ in zip(draft.pipes, ids[len(draft.nodes) :], strict=True):
        row["id"] = id_


def _compare_return_side(draft: Draft, back: Elements, supply: Elements) -> None:
    def totals(pipes: Elements) -> str:
        length_m = 1e3 * pipes.numbers("length_km")
        volume_m3 = length_m @ (np.pi / 4 * _diameter_m(pipes) ** 2)
        loss_w_k = length_m @ _loss_w_per_m_k(pipes)
        return f"{length_m.sum():,.0f} m, {volume_m3:.4g} m³, {loss_w_k:.4g} W/K"

    if not len(back):
        draft.notes.append("The file has no return pipes; each supply pipe was given a twin.")
    elif totals(back) != totals(supply):
        draft.notes.append(
            f"The return pipes ({totals(back)}) were replaced by twins of the supply pipes "
            f"({totals(supply)})."
        )
    else:
        draft.notes.append(f"The return pipes match the supply pipes in all ({totals(back)}).")
