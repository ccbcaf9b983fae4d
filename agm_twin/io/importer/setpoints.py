"""The design point of a network's plants and loads, as a series for `simulate`."""

from collections import defaultdict

import networkx as nx

from agm_twin.core.water import WATER
from agm_twin.io.formats.draft import Draft, Row, steady_day
from agm_twin.io.importer.pipes import SIZE_PA_M
from agm_twin.io.importer.stations import graph_of
from agm_twin.network.pipe_types import capacity_kg_s

# What a network of today commonly runs at in winter.
ASSUMED = {"supply_c": 80.0, "return_c": 50.0, "ambient_c": 10.0}
_FULL_LOAD_H = 2000.0  # usual for dwellings in central Europe
_HOUSE_KW = 15.0  # for a load of which nothing is known, not even its pipe
_PIPE_USE = 0.5  # pipes come in steps and with reserves, so they carry this much of their limit
_KJ_KG_K = WATER.heat_capacity_kj_kg_k


class DesignPoint:
    """Fills each station's row from its columns, the mapping's defaults, or else `ASSUMED`."""

    def __init__(self, draft: Draft, defaults: dict[str, float | str]) -> None:
        self._draft = draft
        self._defaults = {name: x for name, x in defaults.items() if not isinstance(x, str)}
        self._assumed: dict[str, float] = {}
        self._loads = [node for node in draft.nodes if node["kind"] == "load"]
        self._sources = [node for node in draft.nodes if node["kind"] == "source"]
        stated = [node["supply_c"] for node in self._sources if "supply_c" in node]
        self._supply_c = max(stated) if stated else self._default("supply_c")
        for node in (*self._loads, *self._sources):
            self._find_heat(node)
        yearly = (n["id"] for n in self._loads if n.get("by_year") and "full_load_h" not in n)
        hours = self._defaults.get("full_load_h", _FULL_LOAD_H)
        draft.notes.about(yearly, f"Peak heat is the yearly heat over {hours:,.0f} h for")

    def _default(self, name: str) -> float:
        if name not in self._defaults:
            self._assumed[name] = ASSUMED[name]
        return self._defaults.get(name, ASSUMED[name])

    def _find_heat(self, node: Row) -> None:
        if "heat_kw" not in node and "yearly_kwh" in node:
            hours = node.get("full_load_h") or self._defaults.get("full_load_h") or _FULL_LOAD_H
            node |= {"heat_kw": node["yearly_kwh"] / hours, "by_year": True}
        if node["kind"] == "load" and not {"heat_kw", "flow_kg_s"} & node.keys():
            node |= {n: self._defaults[n] for n in ("heat_kw", "flow_kg_s") if n in self._defaults}
        if "heat_kw" in node:
            node["heat_kw"] *= node.get("heat_factor", self._defaults.get("heat_factor", 1))

    def _cooling(self, load: Row) -> Row:
        for given in (load, self._defaults):
            for name in ("return_c", "drop_k"):
                if name in given:
                    return {name: given[name]}
        if self._supply_c < ASSUMED["return_c"] + 15:  # a network of low temperature
            self._assumed["drop_k"] = max(5.0, min(25.0, self._supply_c - 30))
            return {"drop_k": self._assumed["drop_k"]}
        return {"return_c": self._default("return_c")}

    def _drop_k(self, load: Row) -> float:
        cooling = self._cooling(load)
        return max(1.0, abs(cooling.get("drop_k") or self._supply_c - cooling.get("return_c", 0)))

    def _flow_kg_s(self, load: Row) -> float:
        if "flow_kg_s" in load:
            return abs(float(load["flow_kg_s"]))
        return abs(float(load["heat_kw"])) / (_KJ_KG_K * self._drop_k(load))

    def flows_kg_s(self, *, guessing: bool) -> dict[str, float]:
        """Of the loads whose demand is known. If `guessing`, the others are taken for houses."""
        unknown = self._unknown() if guessing else []
        for load in unknown:
            load["heat_kw"] = _HOUSE_KW
        what = f"The files give no demand, so {_HOUSE_KW:g} kW was assumed for"
        self._draft.notes.about((load["id"] for load in unknown), what)
        known = (load for load in self._loads if {"heat_kw", "flow_kg_s"} & load.keys())
        return {load["id"]: self._flow_kg_s(load) for load in known}

    def _unknown(self) -> list[Row]:
        return [load for load in self._loads if not {"heat_kw", "flow_kg_s"} & load.keys()]

    def _guess_from_pipes(self) -> None:
        """Each load draws what its pipe is made for, as far as the plants' pipes carry it."""
        unknown, usual_kg_s = self._unknown(), defaultdict[str, float](float)
        for pipe in self._draft.pipes if unknown else ():
            for end in (pipe["from"], pipe["to"]):
                usual_kg_s[end] += _PIPE_USE * capacity_kg_s(pipe["diameter_m"], SIZE_PA_M)
        wanted_kg_s = sum(usual_kg_s[load["id"]] for load in unknown)
        fed_kg_s = sum(usual_kg_s[source["id"]] for source in self._sources)
        for load in unknown:
            flow_kg_s = usual_kg_s[load["id"]] * min(1, fed_kg_s / wanted_kg_s)
            load["heat_kw"] = float(f"{flow_kg_s * _KJ_KG_K * self._drop_k(load):.2g}")
        what = "The files give no demand, so it was guessed from the pipes' sizes for"
        self._draft.notes.about((load["id"] for load in unknown), what)

    def add_series(self) -> None:
        """The pipes must have passed the network's checks."""
        self._guess_from_pipes()
        draft = self._draft
        ambient = [row["ambient_c"] for row in draft.nodes if "ambient_c" in row]
        columns = {"ambient_c": ambient[0] if ambient else self._default("ambient_c")}
        columns |= self._source_columns()
        for load in self._loads:
            given: Row = {name: load[name] for name in ("flow_kg_s", "heat_kw") if name in load}
            if len(given) < 2:
                given |= self._cooling(load)
            if "flow_kg_s" in given and "drop_k" in given:
                given["heat_kw"] = given["flow_kg_s"] * _KJ_KG_K * given.pop("drop_k")
            columns |= {f"{load['id']}.{name}": value for name, value in given.items()}
        draft.series = steady_day(columns)
        assumed = (f"{name} = {value:g}" for name, value in self._assumed.items())
        draft.notes.about(assumed, "The set-points assume, unless a mapping has these [defaults]")

    def _source_columns(self) -> dict[str, float]:
        """In each part of the network, one plant balances and the others feed what is given."""
        parts = nx.connected_components(graph_of(self._draft)) if len(self._sources) > 1 else ()
        part_of = {name: at for at, part in enumerate(parts) for name in part}
        plants, flows_kg_s = defaultdict(list), defaultdict[int, float](float)
        for load in self._loads:
            flows_kg_s[part_of.get(load["id"], 0)] += self._flow_kg_s(load)
        for source in self._sources:
            plants[part_of.get(source["id"], 0)].append(source)
        columns, shared = {}, []
        for part, sources in plants.items():
            sizes = [abs(s.get("heat_kw") or s.get("flow_kg_s") or float("inf")) for s in sources]
            ranks = [(s["balances"], size) for s, size in zip(sources, sizes, strict=True)]
            first = sources[ranks.index(max(ranks))]
            for source in (first, *(other for other in sources if other is not first)):
                columns[f"{source['id']}.supply_c"] = source.get("supply_c", self._supply_c)
                if source is first:
                    continue
                name = next((name for name in ("flow_kg_s", "heat_kw") if name in source), "")
                value = abs(source[name]) if name else flows_kg_s[part] / (2 * len(sources))
                columns[f"{source['id']}.{name or 'flow_kg_s'}"] = value
                shared += [source["id"]] * (not name)
        self._draft.notes.about(shared, "The files give no output, so a share was assumed for")
        return columns
