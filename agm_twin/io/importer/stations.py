"""Which nodes are plants and loads, and whether a plant reaches each load."""

from collections import Counter

import networkx as nx

from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.io.formats.draft import Draft, Row
from agm_twin.io.importer.mapping import NetworkMapping
from agm_twin.io.importer.records import STATIONS
from agm_twin.io.meters.mapping import matching

_DEMANDS = ("heat_kw", "flow_kg_s", "yearly_kwh")


def name_stations(rows: list[Row], mapping: NetworkMapping) -> set[str]:
    """Give the rows that the mapping lists their kind. Returns the names that matched."""
    found = set()
    for kind, names in (("load", mapping.loads), ("source", mapping.sources)):
        exact, patterns = set(names), [name for name in names if "*" in name]
        for row in rows if names else ():
            own = [row[key] for key in ("id", "name", "node") if row.get(key)]
            hits = {*exact.intersection(own), *(p for p in patterns for n in own if matching(p, n))}
            if hits:
                row["kind"] = kind
                found |= hits
            if hits and kind == "source" and names[0] in hits and len(names) > 1:
                row["kind"] = "balancing source"
    return found


def settle_kinds(draft: Draft, mapping: NetworkMapping, file: object, *, sure: bool) -> None:
    problems, ids = Problems(file), [node["id"] for node in draft.nodes]
    found = name_stations(draft.nodes, mapping)
    for key, names in (("sources", mapping.sources), ("loads", mapping.loads)):
        for name in [name for name in names if name not in found][:10]:
            problems.add(key, f"no node is called {name!r}.{did_you_mean(name, ids)}")
    for node in draft.nodes:
        if (kind := node.get("kind")) not in (*STATIONS, "junction", None):
            hint = did_you_mean(kind, (*STATIONS, "junction"))
            hint = hint or " Say what it is in the `values` of a mapping."
            cause = f"kind is {kind!r}, not source, junction or load.{hint}"
            problems.add(node["place"], cause, file=node.get("file"))
    problems.raise_if_any()
    _infer_loads(draft, mapping, sure)
    for node in draft.nodes:
        node["balances"] = node.get("kind") == "balancing source"
        node["kind"] = "source" if node["balances"] else node.get("kind", "junction")
    kinds = {node["kind"] for node in draft.nodes}
    if "source" not in kinds:
        advice = 'Add a point at the plant with "kind": "source", or name its node in a mapping: '
        problems.add("", "has no source", advice + f'sources = ["{_likely_source(draft)}"]')
    elif "load" not in kinds:
        advice = 'Add a point with "kind": "load" for each, or in a mapping: loads = ["…"] or '
        problems.add("", "has no load", advice + "free_ends_are_loads = true")
    problems.raise_if_any()


def _infer_loads(draft: Draft, mapping: NetworkMapping, sure: bool) -> None:
    def become_loads(nodes: list[Row], why: str) -> None:
        for node in nodes:
            node["kind"] = "load"
        draft.notes.about((node["id"] for node in nodes), why)

    unknown = [node for node in draft.nodes if "kind" not in node]
    asking = [node for node in unknown if any(node.get(name) for name in _DEMANDS)]
    if sure:
        become_loads(unknown, "Points without a kind became loads")
    elif len(asking) < len(unknown) and not mapping.loads:
        # Where every node has heat, that of the inner ones is the sum of what lies behind them.
        become_loads(asking, "Nodes with a demand became loads")
    degrees = Counter(pipe.get(end) for pipe in draft.pipes for end in ("from", "to"))
    free = [n for n in draft.nodes if degrees[n["id"]] == 1 and n.get("kind") not in STATIONS]
    if mapping.free_ends_are_loads:
        become_loads(free, "The free ends became loads")
    # A drawing of both lines shows a load as a link between them, so a free end is none.
    inferring = mapping.free_ends_are_loads is None and not draft.drawn_twice
    if inferring and all(node.get("kind") != "load" for node in draft.nodes):
        become_loads(free, "No point is a load, so the free ends became loads")


def _likely_source(draft: Draft) -> str:
    """The node with the most heat or flow, or else an end of the widest pipe."""

    def size(row: Row, names: tuple[str, ...]) -> float:
        return max((row[n] for n in names if isinstance(row.get(n), float)), default=0.0)

    largest = max(draft.nodes, key=lambda node: size(node, _DEMANDS), default={})
    widest = max(draft.pipes, key=lambda pipe: size(pipe, ("diameter_m",)))
    return str(largest["id"] if size(largest, _DEMANDS) else widest.get("from", "…"))


def graph_of(draft: Draft) -> nx.Graph:
    graph = nx.Graph((pipe.get("from", ""), pipe.get("to", "")) for pipe in draft.pipes)
    graph.add_nodes_from(node["id"] for node in draft.nodes)
    return graph


def leave_out_unreached(draft: Draft) -> None:
    sources = {node["id"] for node in draft.nodes if node["kind"] == "source"}
    graph = graph_of(draft)
    if len(graph) > len(draft.nodes):
        return  # a pipe names a node that is not there, which the network's checks report
    fed = {node for part in nx.connected_components(graph) if part & sources for node in part}
    for node in draft.nodes:
        if node["id"] not in fed and node["kind"] == "load":
            named = node | {"place": node["id"]}
            draft.flag(named, "Loads that no plant reaches were left out", serious=True)
    cut = [pipe for pipe in draft.pipes if pipe["from"] not in fed]
    draft.notes.about((pipe["id"] for pipe in cut), "Pipes that no plant reaches were left out")
    draft.nodes = [node for node in draft.nodes if node["id"] in fed]
    draft.pipes = [pipe for pipe in draft.pipes if pipe["from"] in fed]


def fill_heights(draft: Draft) -> None:
    """A node without a height gets that of the nearest one along the pipes."""
    heights = {n["id"]: n["elevation_m"] for n in draft.nodes if "elevation_m" in n}
    if not heights or len(heights) == len(draft.nodes):
        return
    graph, queue = graph_of(draft), list(heights)
    for name in queue:
        for neighbour in graph[name]:
            if neighbour not in heights:
                heights[neighbour] = heights[name]
                queue.append(neighbour)
    level = [node for node in draft.nodes if "elevation_m" not in node and node["id"] in heights]
    for node in level:
        node["elevation_m"] = heights[node["id"]]
    draft.notes.about((node["id"] for node in level), "These take the height of a neighbour")
