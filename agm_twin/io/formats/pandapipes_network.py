"""The supply side of a pandapipes network. Its return side is taken to mirror it."""

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Mask
from agm_twin.core.errors import bad_input
from agm_twin.io.formats import pandapipes_setpoints as setpoints
from agm_twin.io.formats.draft import JOINT_DIAMETER_M, SHORT_PIPE_M, Draft, Row
from agm_twin.io.formats.notes import unique_ids
from agm_twin.io.formats.panda_json import Elements, PandaNet
from agm_twin.io.formats.pandapipes_links import (
    HEATERS,
    LINKS,
    PUMPS,
    TAPS,
    ZERO_C_K,
    Link,
    diameters_m,
    given,
    loss_w_per_m_k,
    reached,
    read_links,
    saved,
)
from agm_twin.io.formats.pandapipes_pumps import booster_columns, pump_columns
from agm_twin.io.formats.pandapipes_sides import Terminal, supply_side, terminals
from agm_twin.io.formats.pandapipes_state import complete_flows, complete_temperatures

_READ = ("junction", *LINKS, *TAPS)


def convert_pandapipes(net: PandaNet) -> Draft:
    fluid = net.mapping("fluid")
    if fluid.get("is_gas"):
        raise bad_input(net.file, "", f"is a gas network ({fluid.get('name')}), not one for heat")
    draft, junctions = Draft("pandapipes"), net.all("junction")
    links = _live_links(net, junctions, draft)
    set_c = [link.outlet_c for link in links if link.kind in (*PUMPS, "ext_grid")]
    hottest_c = float(np.fmax.reduce([*set_c, np.nan]))
    if np.isnan(hottest_c):
        hottest_c = float(np.fmax.reduce([*given(junctions, "tfluid_k"), ZERO_C_K])) - ZERO_C_K
    worked_out = set(map(id, complete_flows(links, len(junctions), hottest_c)))
    supply = supply_side(links)
    found = terminals(links, supply, draft.notes)
    if not found or found[0].kind != "source":
        raise bad_input(net.file, "", "has nothing that feeds water into a supply side")
    _note_terminals(draft, found, worked_out)

    names = _add_nodes(draft, net, junctions, np.isin(np.arange(len(junctions)), list(supply)))
    inner = [link for link in links if link.one in supply and link.other in supply]
    pipes = _table_of(net, "pipe", inner)
    _add_pipes(draft, pipes, _rows(pipes, inner, names))
    back = [link for link in links if link.one not in supply and link.other not in supply]
    _compare_return_side(draft, _table_of(net, "pipe", back), pipes)
    boosters = booster_columns(inner, back, draft.notes)
    _add_fittings(draft, net, inner, names, boosters)
    _add_boosters(draft, boosters)
    # A house that also produces heat keeps its junction's name for its load.
    turns = sorted(found, key=lambda t: t.kind == "source" and t.link.kind not in (*PUMPS, *TAPS))
    ids = {id(terminal): _node_of(draft, terminal, names) for terminal in turns}
    _name_pipes_uniquely(draft)
    nodes = {node["id"]: node for node in draft.nodes}
    for plant in (t for t in found if t.kind == "source" and t.link.curve_pa):
        curve_pa = np.array(plant.link.curve_pa)
        nodes[ids[id(plant)]] |= pump_columns(curve_pa, plant.link.place, draft.notes)

    ambient_c = setpoints.ambient_c(net, pipes, draft.notes)
    junction_c = saved(net, junctions, "t_k") - ZERO_C_K
    if np.isnan(junction_c).all():
        junction_c = complete_temperatures(links, len(junctions), ambient_c, hottest_c)
        unset = (t.link.place for t in found if t.kind == "source" and np.isnan(t.link.outlet_c))
        what = "The file neither sets nor stores the temperature of these, so it is estimated"
        draft.notes.about(unset, what)
    by_id = {ids[id(terminal)]: terminal for terminal in found}
    draft.series = setpoints.series(by_id, ambient_c, junction_c, hottest_c, draft.notes)
    # Curves act against the first plant's head, so that must be the file's.
    first, pumped = found[0], any("pump_head_kpa" in row for row in draft.nodes + draft.pipes)
    if pumped and first.link.kind not in TAPS and (head_pa := first.link.lift_pa(first.flow_kg_s)):
        draft.series[f"{ids[id(first)]}.differential_kpa"] = head_pa / 1e3
    if fluid.get("name", "water") != "water":
        draft.notes.append(f"The fluid is {fluid['name']}; set its density and heat capacity.")
    draft.notes.about(net.out_of_service(_READ), "Left out, as they are out of service")
    draft.notes.about(net.other_tables(_READ), "Tables that were not read")
    draft.notes.append("Static pressures and the routes of pipes between their ends are not kept.")
    return draft


def _live_links(net: PandaNet, junctions: Elements, draft: Draft) -> list[Link]:
    links = read_links(net, junctions, draft.notes)
    live = reached(links, net.file)
    cut = (x.place for x in links if x.kind in (*HEATERS, "sink") and not live >= {*x.ends})
    draft.notes.about(cut, "Left out, as no source reaches them")
    loose = junctions.labels(~np.isin(np.arange(len(junctions)), list(live)))
    draft.notes.about(loose, "Left out, as they are on neither the supply nor the return side")
    return [link for link in links if live >= {*link.ends}]


def _note_terminals(draft: Draft, found: list[Terminal], worked_out: set[int]) -> None:
    passing = [t for t in found if t.kind == "load" and t.link.kind not in (*HEATERS, *TAPS)]
    bypasses = (t.link.place for t in passing if np.isnan(t.heat_kw))
    draft.notes.about(bypasses, "Bypasses became loads that draw no heat")
    estimated = (t.link.place for t in found[1:] if id(t.link) in worked_out)
    what = "The file neither sets nor stores these flows, so the series estimates"
    draft.notes.about(estimated, what)


def _table_of(net: PandaNet, kind: str, links: list[Link]) -> Elements:
    table = net.all(kind)
    return table.where(np.isin(table.frame.index, [x.key for x in links if x.kind == kind]))


def _add_nodes(
    draft: Draft, net: PandaNet, junctions: Elements, supply: Mask
) -> dict[int | None, Row]:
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


def _rows(table: Elements, links: list[Link], names: dict[int | None, Row]) -> pd.DataFrame:
    """The ids and ends of a table's elements."""
    own = [link for link in links if link.kind == table.kind]
    texts = zip(table.texts("name"), own, strict=True)
    return pd.DataFrame(
        {
            "id": [name or link.place.replace(" ", "_") for name, link in texts],
            "from": [names[link.one]["id"] for link in own],
            "to": [names[link.other]["id"] for link in own],
            "place": table.labels(),
        }
    )


def _add_pipes(draft: Draft, table: Elements, rows: pd.DataFrame) -> None:
    length_m = 1e3 * table.numbers("length_km")
    draft.pipes += rows.assign(
        length_m=np.where(length_m == 0, SHORT_PIPE_M, length_m),
        diameter_m=diameters_m(table),
        loss_w_per_m_k=loss_w_per_m_k(table) * (length_m != 0),
        roughness_mm=table.numbers("k_mm", default=0.1),
    ).to_dict("records")
    short = f"Pipes of no length became {SHORT_PIPE_M} m long, without heat loss"
    draft.notes.about(table.labels(length_m == 0), short)
    if table.has("inner_diameter_mm"):
        stale = np.abs(table.numbers("diameter_m", default=np.nan) - diameters_m(table)) > 1e-6
        what = "As in pandapipes, inner_diameter_mm counts and not the differing diameter_m of"
        draft.notes.about(table.labels(stale), what)
    for name, what in (("loss_coefficient", "Local pressure losses"), ("qext_w", "Heat inputs")):
        present = table.numbers(name, default=0) != 0
        draft.notes.about(table.labels(present), f"{what} ({name}) were left out of")


def _add_fittings(
    draft: Draft,
    net: PandaNet,
    inner: list[Link],
    names: dict[int | None, Row],
    boosters: dict[str, Row],
) -> None:
    what = f"These became plain pipes of {SHORT_PIPE_M} m, with no effect on pressure or flow"
    for kind in LINKS[1:]:
        table = _table_of(net, kind, inner)
        sizes = {"length_m": SHORT_PIPE_M, "diameter_m": diameters_m(table, JOINT_DIAMETER_M)}
        rows = _rows(table, inner, names).assign(**sizes, loss_w_per_m_k=0.0).to_dict("records")
        draft.pipes += rows
        for row in rows:
            if "pump_head_kpa" not in boosters.get(row["place"], {}):
                draft.flag(row, what)


def _add_boosters(draft: Draft, boosters: dict[str, Row]) -> None:
    for row in draft.pipes:
        row |= boosters.get(row["place"], {})
        if not row.pop("forwards", True):
            row["from"], row["to"] = row["to"], row["from"]


def _node_of(draft: Draft, terminal: Terminal, names: dict[int | None, Row]) -> str:
    """Give a source or load a node: its junction, or a new one if that is taken."""
    junction, place = names[terminal.junction], terminal.link.place
    if junction["kind"] == "junction":
        junction["kind"] = terminal.kind
        return str(junction["id"])
    id_ = f"{junction['id']}_{place.replace(' ', '_')}"
    return draft.add_beside(junction, {"id": id_, "kind": terminal.kind, "place": place})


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
        volume_m3 = length_m @ (np.pi / 4 * diameters_m(pipes) ** 2)
        loss_w_k = length_m @ loss_w_per_m_k(pipes)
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
