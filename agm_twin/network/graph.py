"""A district heating network: checked once, then held as arrays and as a networkx graph."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array, Indices
from agm_twin.network.checks import clean_tables, refuse_if_too_large

if TYPE_CHECKING:
    import networkx as nx


class Network:
    """Nodes joined by pipe pairs: each pipe stands for a supply pipe and its return twin.

    A network never changes: to alter one, edit `graph.copy()` or `to_tables()` and make another.

    Args:
        graph: Any networkx graph. Its nodes need `kind` (source, junction or load). Its edges need
            `length_m` and the inner `diameter_m` in m, and `loss_w_per_m_k` in W/(m K). An edge
            without an `id` takes its key if that is text, or else `<from>-<to>`.

    Attributes:
        node_ids: The names of all nodes.
        source_ids: The names of the nodes that feed heat in.
        load_ids: The names of the substations.
        pipe_ids: The names of the pipes.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
    """

    def __init__(self, graph: "nx.Graph") -> None:
        refuse_if_too_large(graph.number_of_nodes(), graph.number_of_edges(), "The graph")
        files = ("The node list", "The edge list")
        self._compile(*clean_tables(*_tables_of(graph), files, ("node", "edge")))

    @classmethod
    def from_tables(
        cls,
        nodes: pd.DataFrame,
        pipes: pd.DataFrame,
        *,
        files: tuple[str, str] = ("nodes.csv", "pipes.csv"),
    ) -> Self:
        """Make a network from the two tables of a network folder.

        Args:
            nodes: A row for each node, with `id` and `kind`.
            pipes: A row for each pipe, with `id`, `from`, `to` and the numbers that an edge needs.
            files: What messages call the two tables. They give a frame's index as the row.

        Returns:
            The checked network.

        Raises:
            InputError: The input cannot be used. The message lists every problem.
        """
        network = cls.__new__(cls)
        network._compile(*clean_tables(nodes, pipes, (str(files[0]), str(files[1]))))
        return network

    def _compile(self, nodes: pd.DataFrame, pipes: pd.DataFrame) -> None:
        self._nodes, self._pipes = nodes, pipes
        self.node_ids: tuple[str, ...] = tuple(nodes["id"].tolist())
        self.pipe_ids: tuple[str, ...] = tuple(pipes["id"].tolist())
        self.source_nodes: Indices = np.flatnonzero(nodes["kind"] == "source")
        self.load_nodes: Indices = np.flatnonzero(nodes["kind"] == "load")
        self.source_ids: tuple[str, ...] = tuple(nodes["id"].iloc[self.source_nodes].tolist())
        self.load_ids: tuple[str, ...] = tuple(nodes["id"].iloc[self.load_nodes].tolist())
        index = pd.Index(nodes["id"])
        self.pipe_from: Indices = index.get_indexer(pipes["from"]).astype(np.int64)
        self.pipe_to: Indices = index.get_indexer(pipes["to"]).astype(np.int64)
        self.length_m = column(pipes, "length_m")
        self.diameter_m = column(pipes, "diameter_m")
        self.loss_w_per_m_k = column(pipes, "loss_w_per_m_k")
        self.roughness_mm = column(pipes, "roughness_mm")
        self.wall_j_per_m_k = column(pipes, "wall_j_per_m_k")
        self.elevation_m = column(nodes, "elevation_m")  # NaN where it is not given
        self.volume_m3: Array = np.pi / 4 * self.diameter_m**2 * self.length_m

    def to_tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give the network as tables, with defaults filled in.

        Returns:
            Copies of the node table and the pipe table.
        """
        return self._nodes.copy(), self._pipes.copy()

    @cached_property
    def graph(self) -> "nx.MultiGraph":
        """A frozen `MultiGraph`. Edges are keyed by pipe id and hold their `from` and `to`."""
        import networkx as nx

        graph = nx.MultiGraph()
        graph.add_nodes_from((row.pop("id"), row) for row in filled_cells(self._nodes))
        graph.add_edges_from(
            (row["from"], row["to"], row["id"], row) for row in filled_cells(self._pipes)
        )
        return nx.freeze(graph)

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self.node_ids)} nodes, {len(self.pipe_ids)} pipes, "
            f"{len(self.source_ids)} sources, {len(self.load_ids)} loads>"
        )


def column(table: pd.DataFrame, name: str) -> Array:
    return np.array(table.get(name, np.full(len(table), np.nan)), dtype=np.float64)


def filled_cells(table: pd.DataFrame) -> list[dict[str, Any]]:
    def given(value: Any) -> bool:
        return not (pd.api.types.is_scalar(value) and pd.isna(value))

    rows = table.to_dict("records")
    return [{name: value for name, value in row.items() if given(value)} for row in rows]


def _tables_of(graph: "nx.Graph") -> tuple[pd.DataFrame, pd.DataFrame]:
    nodes = [{"id": "", **data} | {"id": str(node)} for node, data in graph.nodes(data=True)]
    if graph.is_multigraph():
        edges = graph.edges(keys=True, data=True)
    else:
        edges = ((start, end, 0, data) for start, end, data in graph.edges(data=True))
    pipes = []
    for start, end, key, data in edges:
        start, end = str(start), str(end)
        # An undirected graph hands out an edge's ends in either order.
        if not graph.is_directed() and (str(data.get("to")), str(data.get("from"))) == (start, end):
            start, end = end, start
        name = key if isinstance(key, str) else f"{start}-{end}" + (f"-{key}" if key else "")
        ends = {"from": start, "to": end}
        pipes.append({"id": name, **ends, **data} | ends)
    return (
        pd.DataFrame(nodes, index=[repr(row["id"]) for row in nodes]),
        pd.DataFrame(pipes, index=[repr(row["id"]) for row in pipes]),
    )
