"""Networks from and to files."""

from pathlib import Path
from typing import Any

import networkx as nx

from agm_twin.errors import Problems, bad_input
from agm_twin.io.output import staged_folder
from agm_twin.network.graph import Network


def read_network(source: Any) -> Network:
    """A network from a folder, a networkx graph, or a pair of tables (nodes, pipes)."""
    from agm_twin.io.table import read_table

    if isinstance(source, Network):
        return source
    if isinstance(source, nx.Graph):
        return Network(source)
    if isinstance(source, tuple | list):
        return Network.from_tables(*source)
    if not Path(source).is_dir():
        raise bad_input(source, "", "is not a folder with nodes.csv and pipes.csv")
    files = (str(Path(source) / "nodes.csv"), str(Path(source) / "pipes.csv"))
    problems, tables = Problems(), []
    for file in files:
        with problems.collecting():
            tables.append(read_table(Path(file)))
    problems.raise_if_any()
    return Network.from_tables(tables[0], tables[1], files=files)


def write_network(network: Network, path: Path | str) -> None:
    from agm_twin.io.write import write_table

    nodes, pipes = network.to_tables()
    with staged_folder(path) as scratch:
        write_table(nodes, scratch / "nodes.csv")
        write_table(pipes, scratch / "pipes.csv")
