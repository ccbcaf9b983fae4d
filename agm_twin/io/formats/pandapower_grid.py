"""A pandapower grid as power-grid-model input."""

import re
from typing import Any

import networkx as nx
import numpy as np

from agm_twin.assets.grid import STIFF_SOURCE_VA, Components, GridData, component
from agm_twin.core.arrays import Indices, Mask
from agm_twin.core.errors import bad_input
from agm_twin.io.formats import pandapower_branches as branches
from agm_twin.io.formats.notes import Notes, unique_ids
from agm_twin.io.formats.panda_json import Elements, PandaNet

_READ = (
    *("bus", "switch", "line", "trafo", "trafo3w", "impedance", "ext_grid", "gen", "load", "sgen"),
    *("storage", "motor", "ward", "shunt", "asymmetric_load", "asymmetric_sgen"),
)
# Saved options that change how pandapower finds its solution, but not the solution.
_SOLVER_OPTIONS = ("algorithm", "init", "max_iteration", "tolerance_mva", "numba", "lightsim2grid")
_PHOTOVOLTAIC = re.compile(r"(?<![a-z])pv(?![a-z])|solar|photovolt", re.IGNORECASE)


def convert_pandapower(net: PandaNet) -> tuple[GridData, dict[int, str]]:
    """The grid, and the pandapower element behind each of its component ids."""
    grid = _Converter(net)
    with np.errstate(all="ignore"):  # a zero rating becomes NaN, which validation reports
        grid.add_branches()
        grid.add_sources()
        grid.add_constant_power()
        load_mva, pv_mva = grid.households_mva(), grid.add_generators()
    grid.notes.about(net.out_of_service(_READ), "Left out, as they are out of service")
    grid.notes.about(net.other_tables(_READ), "Tables that were not read")
    names, keys = grid.buses.cells("name"), list(grid.buses.frame.index)
    data = GridData(
        components=grid.parts,
        bus_ids=tuple(unique_ids(names, keys, "bus")),
        bus_nodes=grid.nodes,
        load_kw=1e3 * load_mva.real,
        load_kvar=1e3 * load_mva.imag,
        pv_kw=1e3 * pv_mva.real,
        pv_kvar=1e3 * pv_mva.imag,
        notes=tuple(grid.notes),
    )
    return data, dict(enumerate(grid.labels))


class _Converter:
    def __init__(self, net: PandaNet) -> None:
        self.net = net
        self.notes = Notes()
        self.options = net.mapping("user_pf_options")
        followed = (f"{k} = {v}" for k, v in self.options.items() if k in branches.OPTIONS)
        self.notes.about(followed, "Solved with the file's saved options")
        others = sorted(self.options.keys() - {*branches.OPTIONS, *_SOLVER_OPTIONS})
        self.notes.about(others, "Saved options that were not followed")
        self.parts: Components = {}
        self.labels: list[str] = []  # by component id
        self.buses = net.all("bus")
        if not len(self.buses):
            raise bad_input(net.file, "", "has no buses")
        self.kv = self.buses.numbers("vn_kv")
        self.live = self.buses.flags("in_service", True)
        self.switches = net.all("switch")
        self.add("node", self.buses.labels(), u_rated=1e3 * self.kv)
        self.nodes = np.arange(len(self.buses))
        self._join_switched_buses()

    def add(self, kind: str, labels: list[str], **attributes: Any) -> Indices:
        ids = len(self.labels) + np.arange(len(labels))
        self.labels += labels
        rows = component(kind, len(ids), id=ids, **attributes)
        self.parts[kind] = np.concatenate((self.parts.get(kind, rows[:0]), rows), dtype=rows.dtype)
        return ids

    def attach(self, kind: str, table: Elements, **attributes: Any) -> None:
        bus = table.rows_in(self.buses, "bus")
        self.add(kind, table.labels(), node=self.nodes[bus], status=self.live[bus], **attributes)

    def end(self, table: Elements, column: str, switch_type: str = "") -> tuple[Indices, Mask]:
        """The node at one end of each branch, and whether that end is connected."""
        bus = table.rows_in(self.buses, column)
        switches = self.switches
        opened = switches.where((switches.texts("et") == switch_type) & ~switches.flags("closed"))
        cut = set(zip(opened.numbers("element"), opened.rows_in(self.buses, "bus"), strict=True))
        closed = [pair not in cut for pair in zip(table.frame.index, bus, strict=True)]
        return self.nodes[bus], self.live[bus] & np.array(closed, dtype=bool)

    def connect(self, kind: str, table: Elements, one: Any, other: Any, values: Any) -> None:
        ends = {"from_node": one[0], "to_node": other[0], "from_status": one[1]}
        self.add(kind, table.labels(), **ends, to_status=other[1], **values)
        rows = self.parts[kind]
        shorted = rows["from_node"] == rows["to_node"]
        names = [self.labels[id_] for id_ in rows["id"][shorted]]
        self.notes.about(names, "Left out, as a closed switch joins their ends")
        self.parts[kind] = rows[~shorted]

    def _join_switched_buses(self) -> None:
        switches = self.switches
        closed = switches.where((switches.texts("et") == "b") & switches.flags("closed", True))
        ideal = closed.numbers("z_ohm", default=0) <= 0
        one, other = (closed.rows_in(self.buses, name) for name in ("bus", "element"))
        joins = ideal & self.live[one] & self.live[other]
        for group in nx.connected_components(nx.Graph(zip(one[joins], other[joins], strict=True))):
            self.nodes[list(group)] = min(group)
        lossy = closed.where(~ideal)
        ends = self.end(lossy, "bus"), self.end(lossy, "element")
        self.connect("generic_branch", lossy, *ends, branches.switches(lossy, self.options))

    def add_branches(self) -> None:
        table, frequency_hz = self.net.active("line"), self.net.value("f_hz") or 50
        if not isinstance(frequency_hz, int | float):
            raise bad_input(self.net.file, "f_hz", "is not a number")
        ends = self.end(table, "from_bus", "l"), self.end(table, "to_bus", "l")
        self.connect("line", table, *ends, branches.lines(table, frequency_hz, self.options))

        table = self.net.active("trafo")
        hv, lv = self.end(table, "hv_bus", "t"), self.end(table, "lv_bus", "t")
        values = branches.transformers(table, self.kv[hv[0]], self.kv[lv[0]], self.options)
        self.connect("generic_branch", table, hv, lv, values)

        table = self.net.active("impedance")
        ends = self.end(table, "from_bus"), self.end(table, "to_bus")
        self.connect(
            "generic_branch", table, *ends, branches.impedances(table, self.kv[ends[1][0]])
        )
        uneven = [table.numbers(f"{c}ft_pu") != table.numbers(f"{c}tf_pu") for c in "rx"]
        uneven += [table.numbers(f"{c}_pu", default=0) != 0 for c in ("gf", "bf", "gt", "bt")]
        self.notes.about(
            table.labels(np.any(uneven, axis=0)), "Only rft_pu and xft_pu were read of"
        )

        table = self.net.active("trafo3w")
        star_kv = self.kv[table.rows_in(self.buses, "hv_bus")]
        star = self.add("node", table.labels(), u_rated=1e3 * star_kv), True
        for side in branches.WINDINGS:
            bus = self.end(table, f"{side}_bus", "t3")
            values = branches.winding(table, side, star_kv, self.kv[bus[0]], self.options)
            one, other = (bus, star) if side == "hv" else (star, bus)
            self.connect("generic_branch", table, one, other, values)

        for table in (self.net.active("trafo"), self.net.active("trafo3w")):
            tabulated = table.flags("tap_dependency_table") | table.flags("tap_dependent_impedance")
            self.notes.about(table.labels(tabulated), "Tap characteristics were not read for")

    def add_sources(self) -> None:
        generators = self.net.active("gen")
        for table in (self.net.active("ext_grid"), generators.where(generators.flags("slack"))):
            angle_rad = np.radians(table.numbers("va_degree", default=0)) * branches.with_angles(
                self.options
            )
            u_pu = table.numbers("vm_pu")
            self.attach("source", table, u_ref=u_pu, u_ref_angle=angle_rad, sk=STIFF_SOURCE_VA)

    def households_mva(self) -> Any:
        loads, unbalanced = self.net.active("load"), self.net.active("asymmetric_load")
        shares = [name for name in loads.frame.columns if str(name).startswith("const_")]
        dependent = [loads.numbers(name, default=0) != 0 for name in shares]
        if dependent:
            names = loads.labels(np.any(dependent, axis=0))
            self.notes.about(names, "Taken as constant power, whatever the voltage")
        self.notes.about(unbalanced.labels(), "Spread evenly over the phases")
        return self._by_bus(loads, _mva(loads)) + self._by_bus(unbalanced, _phases_mva(unbalanced))

    def add_generators(self) -> Any:
        """Add the generators of constant power, and return the photovoltaics by bus."""
        pv_mva = np.zeros(len(self.buses), dtype=complex)
        for kind, power in (("sgen", _mva), ("asymmetric_sgen", _phases_mva)):
            table = self.net.active(kind)
            texts = table.texts("type") + " " + table.texts("name")
            solar = np.array([bool(_PHOTOVOLTAIC.search(text)) for text in texts], dtype=bool)
            pv_mva += self._by_bus(table, power(table) * solar)
            self._inject(table.where(~solar), power(table)[~solar])
            total_kw = 1e3 * power(table)[~solar].real.sum()
            what = f"Not marked as PV, so their power is constant, at {total_kw:,.0f} kW in all"
            self.notes.about(table.labels(~solar), what)

        table = self.net.active("gen")
        table = table.where(~table.flags("slack"))
        solved = self.net.all("res_gen")
        stored = dict(zip(solved.frame.index, solved.numbers("q_mvar", default=0), strict=True))
        q_mvar = np.array([stored.get(key, 0.0) for key in table.frame.index])
        self._inject(table, _mva(table).real + 1j * q_mvar)
        self.notes.about(
            table.labels(),
            "Generators do not hold their voltage, but keep the reactive power of the file's "
            "results (none, without results)",
        )
        return pv_mva

    def add_constant_power(self) -> None:
        table = self.net.active("storage")
        self._inject(table, -_mva(table))
        self.notes.about(table.labels(), "Storage keeps the power that the file gives it")

        table = self.net.active("motor")
        p_mw = table.numbers("pn_mech_mw") * table.numbers("loading_percent", default=100)
        p_mw *= table.numbers("scaling", default=1) / table.numbers(
            "efficiency_percent", default=100
        )
        self._inject(table, -p_mw * (1 + 1j * np.tan(np.arccos(table.numbers("cos_phi")))))

        table = self.net.active("ward")
        self._inject(table, -table.numbers("ps_mw") - 1j * table.numbers("qs_mvar"))
        base = self.kv[table.rows_in(self.buses, "bus")] ** 2
        g_s, b_s = table.numbers("pz_mw") / base, -table.numbers("qz_mvar") / base
        self.attach("shunt", table, g1=g_s, b1=b_s)

        table = self.net.active("shunt")
        rated_kv = table.numbers("vn_kv", default=0)
        rated_kv = np.where(rated_kv > 0, rated_kv, self.kv[table.rows_in(self.buses, "bus")])
        y_s = _mva(table) * table.numbers("step", default=1) / rated_kv**2
        self.attach("shunt", table, g1=y_s.real, b1=-y_s.imag)
        tabulated = table.labels(table.flags("step_dependency_table"))
        self.notes.about(tabulated, "Step characteristics were not read for")

    def _inject(self, table: Elements, mva: Any) -> None:
        self.attach(
            "sym_gen", table, type=0, p_specified=1e6 * mva.real, q_specified=1e6 * mva.imag
        )

    def _by_bus(self, table: Elements, mva: Any) -> Any:
        total = np.zeros(len(self.buses), dtype=complex)
        np.add.at(total, table.rows_in(self.buses, "bus"), mva)
        return total


def _mva(table: Elements, phase: str = "") -> Any:
    power = table.numbers(f"p{phase}_mw") + 1j * table.numbers(f"q{phase}_mvar", default=0)
    return power * table.numbers("scaling", default=1)


def _phases_mva(table: Elements) -> Any:
    return _mva(table, "_a") + _mva(table, "_b") + _mva(table, "_c")
