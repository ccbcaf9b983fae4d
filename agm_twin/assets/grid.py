"""The power grid: a balanced AC power flow by power-grid-model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from power_grid_model import CalculationMethod, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError

from agm_twin.assets.cable_grid import CableGrid
from agm_twin.core.arrays import Array, Indices
from agm_twin.core.errors import RunError

Components = dict[str, NDArray[Any]]

STIFF_SOURCE_VA = 1e20  # a short-circuit power that makes the source an ideal slack
_TRANSFORMERS = ("transformer", "three_winding_transformer")
_RATED_BRANCHES = ("line", "asym_line", *_TRANSFORMERS, "generic_branch")

# A 20 kV aluminium cable by cross-section (95, 150, 240 mm²): ohm/km, ohm/km, nF/km, A.
_CABLES = np.array([[0.313, 0.132, 216, 252], [0.206, 0.116, 250, 319], [0.122, 0.112, 304, 421]])
_FEEDER_V = 20e3
_FEEDER_DROP_PU = 0.03
_FEEDER_LOADING = 0.6
_KVAR_PER_KW = 0.33  # a power factor of 0.95


@dataclass(frozen=True, eq=False)
class GridData:
    """A grid whose households and photovoltaics follow profiles. All else in it is constant."""

    components: Components  # power-grid-model input, without what the arrays below hold
    bus_ids: tuple[str, ...]
    bus_nodes: Indices  # each bus's row in the nodes; buses behind a closed switch share one
    load_kw: Array
    load_kvar: Array
    pv_kw: Array
    pv_kvar: Array
    notes: tuple[str, ...] = ()  # what the import left out or changed

    def drawn(self, load_scale: float, pv_scale: float) -> tuple[Array, Array]:
        """The kW and kvar of the households less those of the photovoltaics, at each bus."""
        return (
            load_scale * self.load_kw - pv_scale * self.pv_kw,
            load_scale * self.load_kvar - pv_scale * self.pv_kvar,
        )


@dataclass(frozen=True, eq=False)
class GridStep:
    voltage_pu: Array
    loading_percent: float  # of the most loaded branch
    import_kw: float
    loss_kw: float


def component(kind: str, count: int, **attributes: Any) -> NDArray[Any]:
    """`count` rows of power-grid-model input."""
    rows = initialize_array("input", kind, count)  # type: ignore[arg-type]
    for name, values in attributes.items():
        rows[name] = values
    return rows


class PowerGrid:
    """Solves one grid again and again. No solve depends on an earlier one."""

    def __init__(self, data: GridData) -> None:
        self.data = data
        given = {kind: rows for kind, rows in data.components.items() if len(rows)}
        parts, buses = dict(given), len(data.bus_ids)
        ids = max(int(rows["id"].max()) for rows in parts.values()) + 1 + np.arange(buses)
        nodes = parts["node"]["id"][data.bus_nodes]
        loads = component(
            "sym_load", buses, id=ids, node=nodes, status=1, type=0, p_specified=0, q_specified=0
        )
        parts["sym_load"] = np.concatenate(
            (parts.get("sym_load", loads[:0]), loads), dtype=loads.dtype
        )
        self._model = PowerGridModel(parts)  # type: ignore[arg-type]
        self._cables = CableGrid.of(given, data.bus_nodes)
        self._demand = initialize_array("update", "sym_load", buses)  # type: ignore[arg-type]
        self._demand["id"] = ids
        self._branches = [kind for kind in _RATED_BRANCHES if kind in parts]
        self._outputs = ["node", "source", *self._branches]

    def solve(self, load_scale: float, pv_scale: float, extra_kw: Array) -> GridStep:
        """The grid with its loads and photovoltaics scaled, and `extra_kw` drawn at each bus."""
        data = self.data
        own_kw, net_kvar = data.drawn(load_scale, pv_scale)
        net_kw = own_kw + extra_kw
        # power-grid-model would read NaN as "keep the value".
        if not np.isfinite(net_kw).all():
            bus = data.bus_ids[int(np.argmin(np.isfinite(net_kw)))]
            raise RunError(f"the power drawn at bus {bus!r} is not a finite number")
        if self._cables and (solved := self._cables.solve(net_kw, net_kvar)):
            return GridStep(*solved)
        self._demand["p_specified"] = 1e3 * net_kw
        self._demand["q_specified"] = 1e3 * net_kvar
        self._model.update(update_data={"sym_load": self._demand})  # type: ignore[dict-item]
        result = self._power_flow(net_kw)
        loadings = (np.fmax.reduce(result[kind]["loading"], initial=0) for kind in self._branches)
        return GridStep(
            voltage_pu=result["node"]["u_pu"][data.bus_nodes],
            loading_percent=100 * float(max(loadings, default=0)),
            import_kw=float(result["source"]["p"].sum()) / 1e3,
            loss_kw=float(result["node"]["p"].sum()) / 1e3,
        )

    def _power_flow(self, net_kw: Array) -> Any:
        # The first method reuses one factorisation; the second converges nearer to collapse.
        for method in (CalculationMethod.iterative_current, CalculationMethod.newton_raphson):
            try:
                return self._model.calculate_power_flow(
                    calculation_method=method,
                    output_component_types=self._outputs,  # type: ignore[arg-type]
                )
            except PowerGridError:
                continue
        worst = int(np.argmax(np.abs(net_kw)))
        raise RunError(
            f"the power flow found no solution with {net_kw.sum():,.0f} kW drawn in all and "
            f"{net_kw[worst]:,.0f} kW at bus {self.data.bus_ids[worst]!r}; "
            "the grid may be too weak for that"
        )


def feeder(buses: int, peak_kw: float, pv_kw: float, *, seed: int = 0) -> GridData:
    """A radial 20 kV cable grid: a trunk from `bus0` to the last bus, with laterals.

    At `peak_kw` no cable is loaded above 60 %. Sections are 0.1 to 3 km long, chosen so that the
    voltage then falls by about 3 %, or by what those lengths allow.
    """
    random = np.random.default_rng(seed)
    parents = _radial_tree(buses, random)
    load_share, pv_share = (np.append(0.0, random.dirichlet([k] * (buses - 1))) for k in (6, 2))
    carried_kw = peak_kw * load_share
    for bus in range(buses - 1, 0, -1):
        carried_kw[parents[bus]] += carried_kw[bus]
    needed_a = 1e3 * carried_kw[1:] * np.hypot(1, _KVAR_PER_KW) / (3**0.5 * _FEEDER_V)
    needed_a /= _FEEDER_LOADING
    size = np.minimum(np.searchsorted(_CABLES[:, 3], needed_a), len(_CABLES) - 1)
    r_ohm_km, x_ohm_km, c_nf_km, rated_a = _CABLES[size].T
    parallel = np.maximum(np.ceil(needed_a / rated_a), 1)

    length_km = random.uniform(0.6, 1.4, buses - 1)
    drop_pu = np.append(0.0, (r_ohm_km + _KVAR_PER_KW * x_ohm_km) * length_km / parallel)
    drop_pu *= 1e3 * carried_kw / _FEEDER_V**2
    for bus in range(1, buses):
        drop_pu[bus] += drop_pu[parents[bus]]
    length_km *= np.clip(_FEEDER_DROP_PU / max(drop_pu.max(), 1e-12), 0.1 / 0.6, 3 / 1.4)

    lines = component(
        "line",
        buses - 1,
        id=buses + np.arange(buses - 1),
        from_node=parents[1:],
        to_node=np.arange(1, buses),
        from_status=1,
        to_status=1,
        r1=r_ohm_km * length_km / parallel,
        x1=x_ohm_km * length_km / parallel,
        c1=1e-9 * c_nf_km * length_km * parallel,
        tan1=0,
        i_n=rated_a * parallel,
    )
    source = component("source", 1, id=2 * buses, node=0, status=1, u_ref=1, sk=STIFF_SOURCE_VA)
    nodes = component("node", buses, id=np.arange(buses), u_rated=_FEEDER_V)
    return GridData(
        components={"node": nodes, "line": lines, "source": source},
        bus_ids=tuple(f"bus{bus}" for bus in range(buses)),
        bus_nodes=np.arange(buses),
        load_kw=peak_kw * load_share,
        load_kvar=_KVAR_PER_KW * peak_kw * load_share,
        pv_kw=pv_kw * pv_share,
        pv_kvar=np.zeros(buses),
    )


def _radial_tree(buses: int, random: np.random.Generator) -> Indices:
    """Each bus's parent, which has a lower number."""
    parents = np.zeros(buses, dtype=np.int64)
    on_trunk = random.random(buses) < min(0.6, 20 / buses)
    on_trunk[[1, -1]] = True
    tip = 0
    for bus in range(1, buses):
        if on_trunk[bus]:
            parents[bus], tip = tip, bus
        else:
            parents[bus] = random.integers(max(tip, bus - 3), bus)
    return parents
