"""The numbers that pipes lack, from their types or from the heat that they must carry."""

import math
import re
from dataclasses import fields
from functools import lru_cache

import networkx as nx

from agm_twin.core.errors import InputError, Problems
from agm_twin.io.formats.draft import SHORT_PIPE_M, Draft, Row
from agm_twin.io.importer.vocabulary import CHOICES, meaning
from agm_twin.network import pipe_types
from agm_twin.network.pipe_types import PipeType, capacity_kg_s, figures_of

SIZE_COLUMNS = ("diameter_m", "dn", "outer_diameter_mm")
INSULATION_COLUMNS = ("dn", "series", "insulation_mm", "casing_mm")  # each says enough for a loss
TYPE_COLUMNS = tuple(field.name for field in fields(PipeType))
SIZE_PA_M = 100.0  # the usual rule for sizing district heating pipes
_SMALLEST_DN = 20
_FIGURE = r"(\d+(?:[.,]\d+)?)"
_DESIGNATION = re.compile(
    rf"(?P<twice>2 ?x ?(?:dn|ø)? ?)?{_FIGURE}(?P<plus> ?\+ ?[\d.,]+)?"
    rf"(?: ?x ?{_FIGURE})?(?: ?/ ?{_FIGURE})?"
)


@lru_cache(maxsize=10_000)
def designated(text: str) -> Row:
    """What a designation says, such as "DN 50", "KMR 32/140-2v", "60,3x2,9/125" or "2x50/200"."""
    lowered = re.sub(r"\bp235\w*|\bpe ?\d+(?= \w*\d)", "", text.lower())
    found = _DESIGNATION.search(lowered)
    if not found:
        raise InputError(f"dn is {text!r}, which names no size")
    size, wall, casing = (found[n] and float(found[n].replace(",", ".")) for n in (2, 4, 5))
    words = f"{lowered[: found.start()]} {lowered[found.end() :]}"
    row: Row = {"wall_mm": wall, "casing_mm": casing}
    row |= {name: meaning(CHOICES[name], words) for name in ("material", "series")}
    if found["twice"] or found["plus"] or meaning(CHOICES["laying"], words) == "twin":
        row["laying"] = "twin"
    steel_mm = min(pipe_types.OUTER_DIAMETERS_MM, key=lambda mm: abs(mm - float(size)))
    nominal = "dn" in words or (size in pipe_types.SIZES and not wall)
    if "dn" not in words and row["material"] in ("plastic", "copper"):
        row["outer_diameter_mm"] = size
    elif not nominal and (wall or abs(steel_mm - float(size)) < 1):
        row["outer_diameter_mm"] = size if wall else steel_mm
    else:
        row["dn"] = size
    return {name: value for name, value in row.items() if value}


def complete_pipes(draft: Draft, file: object, *, walls: bool) -> None:
    """A pipe with a diameter and a loss stays as it is, unless `walls` are asked for."""
    problems, buried, assumed = Problems(file), {}, []
    for pipe in draft.pipes:
        if pipe.get("length_m") == 0:
            draft.flag(pipe, f"Pipes of no length became joints of {SHORT_PIPE_M} m without loss")
            pipe |= {"length_m": SHORT_PIPE_M, "loss_w_per_m_k": 0.0, "wall_j_per_m_k": 0.0}
        if pipe.get("laying") == "air" and (walls or "loss_w_per_m_k" not in pipe):
            pipe.setdefault("ambient", "air")
        derived = "loss_w_per_m_k" not in pipe and "loss_w_per_m2_k" not in pipe
        try:
            type_ = _complete(pipe, walls)
        except InputError as error:
            problems.add(pipe["place"], str(error), file=pipe.get("file"))
            continue
        if type_ and derived and "loss_w_per_m_k" in pipe:
            if type_.laying != "air":
                buried[type_.depth_m, type_.soil_w_per_m_k] = True
            if type_.insulation_mm is type_.casing_mm is None and not pipe.get("has_series"):
                assumed.append(pipe["id"])
    problems.raise_if_any()
    if len(buried) == 1:
        ((depth_m, soil),) = buried
        where = f"buried under {depth_m:g} m of soil of {soil:g} W/(m K)"
        draft.notes.append(f"Heat losses follow from the pipes' types, {where}.")
    draft.notes.about(assumed, f"Insulation of series {PipeType.series} was assumed for")


def _complete(pipe: Row, walls: bool) -> PipeType | None:
    lacking = {"diameter_m", "loss_w_per_m_k"} - pipe.keys()
    insulated = any(name in pipe for name in (*INSULATION_COLUMNS, "default_series"))
    typed = insulated or "outer_diameter_mm" in pipe or "wall_mm" in pipe
    type_ = None
    checkable = isinstance(bore := pipe.get("diameter_m", 1.0), float) and 1e-3 <= bore <= 3
    if typed and (lacking or walls) and checkable and any(name in pipe for name in SIZE_COLUMNS):
        given = {name: pipe[name] for name in TYPE_COLUMNS if name in pipe}
        if "dn" in given:
            given = designated(str(given.pop("dn"))) | given | _twin(pipe)
        if "default_series" in pipe:
            given.setdefault("series", pipe["default_series"])
        if str(given.get("series")).removesuffix(".0") in ("1", "2", "3"):
            given["series"], pipe["has_series"] = int(float(given["series"])), True
        figures = figures_of(type_ := PipeType(**given))
        pipe.setdefault("diameter_m", figures.diameter_m)
        pipe.setdefault("wall_j_per_m_k", round(figures.wall_j_per_m_k, 1))
        if insulated and "loss_w_per_m2_k" not in pipe:
            pipe.setdefault("loss_w_per_m_k", round(figures.loss_w_per_m_k, 6))
    if isinstance(pipe.get("diameter_m"), float) and "loss_w_per_m2_k" in pipe:
        pipe.setdefault("loss_w_per_m_k", pipe["loss_w_per_m2_k"] * math.pi * pipe["diameter_m"])
    return type_


def _twin(pipe: Row) -> Row:
    """A twin pipe is buried too, so a column that says "buried" does not overrule its name."""
    twin = designated(str(pipe["dn"])).get("laying") and pipe.get("laying") != "air"
    return {"laying": "twin"} if twin else {}


def size_pipes(draft: Draft, flows_kg_s: dict[str, float], gradient_pa_m: float | None) -> None:
    """Size service pipes, and with a gradient all pipes without a size, for the loads' flows.

    Each load draws along its shortest route from a plant.
    """
    unsized = [pipe for pipe in draft.pipes if not any(name in pipe for name in SIZE_COLUMNS)]
    chosen = {id(pipe): pipe for pipe in unsized if gradient_pa_m}
    chosen |= {id(p): p for p in draft.pipes if p.get("service") and flows_kg_s.get(p["to"])}
    if not chosen:
        return
    gradient_pa_m = gradient_pa_m or SIZE_PA_M
    carried_kg_s = _carried(draft, flows_kg_s)
    sizes = [dn for dn in pipe_types.SIZES if dn >= _SMALLEST_DN]
    bores_m = (figures_of(PipeType(dn=dn)).diameter_m for dn in sizes)
    most_kg_s = [capacity_kg_s(bore_m, gradient_pa_m) for bore_m in bores_m]
    for pipe in chosen.values():
        flow_kg_s = carried_kg_s.get(frozenset((pipe["from"], pipe["to"])), 0)
        if pipe.get("service"):
            for name in (
                *TYPE_COLUMNS,
                "loss_w_per_m_k",
                "loss_w_per_m2_k",
                "wall_j_per_m_k",
                "ambient",
            ):
                if name not in ("series", "depth_m", "soil_w_per_m_k"):
                    pipe.pop(name, None)
        pipe["dn"] = next(
            (dn for dn, most in zip(sizes, most_kg_s, strict=True) if most >= flow_kg_s), sizes[-1]
        )
    what = f"Sized for the loads' flow at {gradient_pa_m:g} Pa/m"
    draft.notes.about((pipe["id"] for pipe in chosen.values()), what)


def _carried(draft: Draft, flows_kg_s: dict[str, float]) -> dict[frozenset[str], float]:
    graph, root = nx.Graph(), object()
    graph.add_weighted_edges_from((root, n["id"], 0) for n in draft.nodes if n["kind"] == "source")
    for pipe in draft.pipes:
        length_m = pipe["length_m"] if isinstance(pipe.get("length_m"), float) else 0
        graph.add_edge(pipe.get("from", ""), pipe.get("to", ""), weight=max(length_m, SHORT_PIPE_M))
    before, distances = nx.dijkstra_predecessor_and_distance(graph, root)
    behind_kg_s, carried = dict(flows_kg_s), {}
    for node in sorted(distances, key=lambda name: -distances[name]):
        if distances[node]:
            parent, flow_kg_s = before[node][0], behind_kg_s.get(node, 0)
            carried[frozenset((node, parent))] = flow_kg_s
            behind_kg_s[parent] = behind_kg_s.get(parent, 0) + flow_kg_s
    return carried
