"""Sources and loads whose pipes are unknown."""

from collections.abc import Sequence

import pandas as pd

from agm_twin.network.graph import Network


def terminals(sources: Sequence[str], loads: Sequence[str]) -> Network:
    """A network for their names and their balance of flows. Its pipes are never simulated."""
    ids = [*sources, *loads]
    kinds = ["source"] * len(sources) + ["load"] * len(loads)
    prefix = "p" * max(map(len, ids))  # so that no pipe has a node's name
    pipes = pd.DataFrame({"id": [f"{prefix}{at}" for at in range(1, len(ids))], "to": ids[1:]})
    pipes = pipes.assign(**{"from": ids[0]}, length_m=1.0, diameter_m=1.0, loss_w_per_m_k=0.0)
    return Network.from_tables(pd.DataFrame({"id": ids, "kind": kinds}), pipes)
