"""Networks of random layout, solved by pandapipes and by us."""

import numpy as np
import pytest

import agm_twin

pp = pytest.importorskip("pandapipes")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

# The elements in series between supply and return.
STATIONS = [
    ["consumer"],
    ["consumer_by_drop"],
    ["consumer", "exchanger"],
    ["exchanger", "consumer"],
    ["control", "exchanger"],
    ["exchanger", "control"],
    ["control", "exchanger", "exchanger"],
    ["valve", "exchanger"],
    ["exchanger", "valve"],
    ["control"],
    ["valve"],
    ["thin_pipe"],
    ["producer"],
]
PLANTS = ["pressure_pump", "mass_pump", "grid_and_sink", "two_grids"]


class Variant:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.net = net = pp.create_empty_network(fluid="water")
        self.drawn_kw = self.set_kg_s = self.route_m = 0.0
        count = 5
        self.supply = [self.junction(f"s{n}") for n in range(count)]
        self.back = [self.junction(f"r{n}") for n in range(count)]
        edges = [(0, 1), *((int(random.integers(1, n)), n) for n in range(2, count))]
        for edge in edges + [(1, 4)] * (seed % 3 == 0):
            length_km = random.uniform(0.05, 0.3)
            self.route_m += 1e3 * length_km
            for side in (self.supply, self.back):
                ends = self.either_way(*(side[n] for n in edge))
                pp.create_pipe_from_parameters(
                    net, *ends, length_km, 80, u_w_per_m2k=1.5, text_k=281
                )
        plant = PLANTS[seed % len(PLANTS)]
        # A plant that sets its flow needs a station that sets none.
        last = ["valve", "exchanger"] if plant in PLANTS[1:3] else STATIONS[seed % 9]
        chosen = [STATIONS[seed % len(STATIONS)], STATIONS[random.integers(9)], STATIONS[0], last]
        for node, station in enumerate(chosen, 1):
            self.add_station(node, station)
        self.add_plant(plant, flow_kg_s=self.set_kg_s + 0.5 * sum("valve" in s for s in chosen))

    def junction(self, name=None):
        return pp.create_junction(self.net, 5, 345, name=name)

    def either_way(self, one, other):
        return (one, other) if self.random.random() < 0.5 else (other, one)

    def add_station(self, node, elements):
        net, inlet, outlet = self.net, self.supply[node], self.back[node]
        if elements == ["producer"]:
            middle = self.junction()
            pp.create_flow_control(net, outlet, middle, 0.2)
            pp.create_heat_exchanger(net, middle, inlet, -12e3, 50)
            return
        stops = [inlet, *(self.junction() for _ in elements[1:]), outlet]
        for kind, *ends in zip(elements, stops, stops[1:], strict=False):
            heat_w, flow_kg_s = self.random.uniform(8e3, 20e3), self.random.uniform(0.3, 0.6)
            if kind == "consumer":
                pp.create_heat_consumer(net, *ends, heat_w, controlled_mdot_kg_per_s=flow_kg_s)
            elif kind == "consumer_by_drop":
                pp.create_heat_consumer(net, *ends, heat_w, deltat_k=heat_w / 4190 / flow_kg_s)
            elif kind == "exchanger":
                pp.create_heat_exchanger(net, *self.either_way(*ends), heat_w, 50)
            elif kind == "control":
                pp.create_flow_control(net, *ends, flow_kg_s)
            elif kind == "valve":
                pp.create_valve(net, *self.either_way(*ends), "ju", 20, loss_coefficient=70)
            else:
                pp.create_pipe_from_parameters(net, *self.either_way(*ends), 0.003, 8, text_k=281)
            self.drawn_kw += heat_w / 1e3 * kind.startswith(("consumer", "exchanger"))
            self.set_kg_s += flow_kg_s * kind.startswith("con")

    def add_plant(self, kind, flow_kg_s):
        net, supply, back = self.net, self.supply[0], self.back[0]
        if kind == "pressure_pump":
            pp.create_circ_pump_const_pressure(net, back, supply, 6, 1, t_flow_k=358)
        elif kind == "mass_pump":
            pp.create_circ_pump_const_mass_flow(net, back, supply, 6, flow_kg_s, t_flow_k=358)
        else:
            pp.create_ext_grid(net, supply, 6, 358)
            if kind == "two_grids":
                pp.create_ext_grid(net, back, 5, type="p")
            else:
                pp.create_sink(net, back, flow_kg_s)


@pytest.mark.parametrize("seed", range(16))
def test_any_layout_keeps_pandapipes_heat_lengths_and_temperatures(seed, tmp_path):
    variant = Variant(seed)
    net = variant.net
    pp.to_json(net, str(tmp_path / "unsolved.json"))
    pp.pipeflow(net, mode="sequential", use_numba=False, iter=100)
    pp.to_json(net, str(tmp_path / "solved.json"))
    theirs_c = net.res_junction.t_k - 273.15
    plant_kg_s = abs(net.res_pipe.mdot_from_kg_per_s[0])
    for name, tolerance_k in (("solved", 0.15), ("unsolved", 0.25)):
        result = agm_twin.convert(tmp_path / f"{name}.json")
        network, row = result.network, agm_twin.simulate(result.network, result.setpoints).iloc[-1]
        assert network.length_m.sum() == pytest.approx(variant.route_m, abs=0.5)
        drawn_kw = sum(row[f"{load}.heat_kw"] for load in network.load_ids)
        assert drawn_kw == pytest.approx(variant.drawn_kw, rel=1e-3)
        assert row["s0.flow_kg_s"] == pytest.approx(plant_kg_s, rel=0.02)
        # pandapipes leaves out the last pipe if it is drawn away from a grid of pressure alone.
        if not np.isnan(return_c := net.res_pipe.t_outlet_k[1] - 273.15):
            assert row["s0.return_c"] == pytest.approx(return_c, abs=tolerance_k)
        assert row["s3.supply_c"] == pytest.approx(theirs_c[variant.supply[3]], abs=tolerance_k)
