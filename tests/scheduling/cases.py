"""Small dispatch scenarios, written as a user would write them."""

import json
import shutil
import tomllib

from agm_twin.io.bundled import bundled

# One pipe that holds exactly 1.5 hours of its flow, and the building behind it.
FLOW_KG_S, LENGTH_M, LOSS_W_PER_M_K = 50.0, 3000.0, 0.5
DIAMETER_M = (4 * 1.5 * 3600 * FLOW_KG_S / (1000 * 3.141592653589793 * LENGTH_M)) ** 0.5
MW_PER_K = FLOW_KG_S * 4180 / 1e6
BUILDING_MW_PER_K, TIME_CONSTANT_H = 0.2, 30.0
BOILER = {"id": "boiler", "max_mw": 20, "cost_eur_mwh": 40}


def matpower(loads_mw, generators=(), lines=()):
    """Generators are (bus, min, max, c2, c1); lines are (from, to, x, limit[, tap, shift])."""
    tables = {
        "bus": [(n, 3 if n == 1 else 1, mw, 0, 0) for n, mw in enumerate(loads_mw, 1)],
        "gen": [(bus, 0, 0, 0, 0, 1, 100, 1, high, low) for bus, low, high, *_ in generators],
        "branch": [(a, b, 0, x, 0, mw, 0, 0, *(more or (0, 0)), 1) for a, b, x, mw, *more in lines],
        "gencost": [(2, 0, 0, 3, c2, c1, 0) for *_, c2, c1 in generators],
    }
    text = "mpc.baseMVA = 100;\n"
    for name, rows in tables.items():
        text += f"mpc.{name} = [\n" + "".join(" ".join(map(str, r)) + ";\n" for r in rows) + "];\n"
    return text


def _inline(value):
    if isinstance(value, dict):
        pairs = (f"{key} = {_inline(item)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def write(folder, content):
    text = "".join(f"{key} = {_inline(value)}\n" for key, value in content.items())
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"


def on_grid(folder, grid, period=None, **tables):
    (folder / "grid.m").write_text(grid)
    return write(folder, {"dispatch": {"grid": "grid.m", "hours": 1} | (period or {}), **tables})


def one_pipe(folder, network, price_eur_mwh=50, period=None, load_mw=0, **tables):
    """A day at 1 °C on one bus with a market. `network` adds to the heating network's keys."""
    (folder / "nodes.csv").write_text("id,kind\nplant,source\nhouse,load\n")
    (folder / "pipes.csv").write_text(
        "id,from,to,length_m,diameter_m,loss_w_per_m_k\n"
        f"pipe,plant,house,{LENGTH_M},{DIAMETER_M},{LOSS_W_PER_M_K}\n"
    )
    (folder / "buildings.csv").write_text(
        "id,flow_kg_s,loss_kw_per_k,time_constant_h\n"
        f"house,{FLOW_KG_S},{1000 * BUILDING_MW_PER_K},{TIME_CONSTANT_H}\n"
    )
    market = {"id": "market", "price_eur_mwh": price_eur_mwh, "import_mw": 100, "export_mw": 100}
    town = {"id": "town", "path": ".", "buildings": "buildings.csv"} | network
    period = {"hours": 24, "outdoor_c": 1} | (period or {})
    tables = {"markets": [market], "networks": [town]} | tables
    return on_grid(folder, matpower([load_mw]), period, **tables)


def wasteful(folder, price_eur_mwh, **tank):
    """An electric boiler and a lossy tank, which at a negative price are paid to waste heat."""
    sizes = {"capacity_mwh": 12, "charge_mw": 5, "discharge_mw": 5}
    network = {
        "heat_pumps": [{"id": "pump", "bus": 1, "max_mw": 30, "cop": 1}],
        "tanks": [{"id": "tank", **sizes, "efficiency": 0.8, "loss_per_h": 0} | tank],
    }
    return one_pipe(folder, network, price_eur_mwh, {"hours": len(price_eur_mwh)})


def six_bus(folder, period=None, network=None, **tables):
    """A copy of the bundled scenario with some keys changed."""
    shutil.copytree(bundled()["six-bus"], folder, dirs_exist_ok=True)
    content = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))
    content["dispatch"] |= period or {}
    content["networks"][0] |= network or {}
    return write(folder, content | tables)


def two_plants(folder, **network):
    """A ring with a plant at each side, a dead end, and a load at an inner node."""
    scenario = one_pipe(
        folder,
        {
            "source_flow_kg_s": {"east": 30},
            "boilers": [BOILER | {"source": "west"}],
            "heat_pumps": [{"id": "pump", "source": "east", "bus": 1, "max_mw": 8, "cop": 2}],
        }
        | network,
        [30] * 7 + [140] * 13 + [60] * 4,
    )
    (folder / "nodes.csv").write_text(
        "id,kind\nwest,source\neast,source\nnorth,load\nsouth,load\nstub,junction\n"
    )
    (folder / "pipes.csv").write_text(
        "id,from,to,length_m,diameter_m,loss_w_per_m_k\n"
        "a,west,north,1500,0.25,0.4\nb,north,east,2500,0.2,0.4\nc,south,east,1200,0.2,0.4\n"
        "d,west,south,3000,0.2,0.4\ne,south,stub,100,0.1,0.3\n"
    )
    (folder / "buildings.csv").write_text(
        "id,flow_kg_s,loss_kw_per_k,time_constant_h\nsouth,35,200,40\nnorth,45,250,30\n"
    )
    return scenario
