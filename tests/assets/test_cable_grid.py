import numpy as np
import pytest

from agm_twin.assets import cable_grid
from agm_twin.assets.cable_grid import CableGrid
from agm_twin.assets.grid import PowerGrid, feeder


def _meshed_and_weak(parts):
    """A ring, lossy insulation, a line without a rating, and a source of default impedance."""
    parts["line"] = np.concatenate([parts["line"], parts["line"][:1]])
    ring = parts["line"][-1]
    ring["id"], ring["to_node"], ring["i_n"] = 999, parts["node"]["id"][-1], np.nan
    parts["line"]["tan1"] = 0.01
    parts["source"]["sk"], parts["source"]["u_ref"] = np.nan, 1.02


@pytest.mark.parametrize("change", [None, _meshed_and_weak])
@pytest.mark.parametrize("buses", [3, 15, 60])
def test_it_gives_what_the_library_gives(buses, change, monkeypatch):
    data = feeder(buses, 5000, 2000, seed=buses)
    if change:
        change(data.components)
    ours = CableGrid.of(data.components, data.bus_nodes)
    monkeypatch.setattr(cable_grid, "MOST_NODES", 0)
    library, random = PowerGrid(data), np.random.default_rng(0)
    for load, pv in [(0, 0), (1, 0), (0.2, 1), (2, 0.5)]:
        extra_kw = random.uniform(-100, 100, buses)
        kw, kvar = data.drawn(load, pv)
        voltage_pu, *figures = ours.solve(kw + extra_kw, kvar)
        step = library.solve(load, pv, extra_kw)
        assert voltage_pu == pytest.approx(step.voltage_pu, abs=1e-8)
        expected = [step.loading_percent, step.import_kw, step.loss_kw]
        assert figures == pytest.approx(expected, rel=1e-6, abs=1e-3)


def test_a_grid_with_an_open_line_or_an_island_is_left_to_the_library():
    data = feeder(5, 1000, 0)
    parts = data.components
    assert CableGrid.of(parts | {"line": parts["line"][1:]}, data.bus_nodes) is None
    parts["line"]["to_status"][0] = 0
    assert CableGrid.of(parts, data.bus_nodes) is None
