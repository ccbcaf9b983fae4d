"""Small mosaik simulators of the kind that a user writes."""

import math
import os
import time as clock

import mosaik_api_v3


class Rule(mosaik_api_v3.Simulator):
    """Answers `rule(time, inputs)` for each entity."""

    attrs = ()
    kind = "time-based"
    own_step_s = None

    def __init__(self):
        model = {"public": True, "params": ["design_kw"], "attrs": list(self.attrs)}
        super().__init__({"type": self.kind, "models": {"Model": model}})
        self.entities, self.answers = {}, {}

    def init(self, sid, time_resolution=1.0, step_s=3600):
        self.step_s = self.own_step_s or step_s
        return self.meta

    def create(self, num, model, **parameters):
        eids = [f"e{len(self.entities) + number}" for number in range(num)]
        self.entities |= dict.fromkeys(eids, parameters)
        return [{"eid": eid, "type": model} for eid in eids]

    def step(self, time, inputs, max_advance):
        for eid, parameters in self.entities.items():
            seen = {name: sum(sent.values()) for name, sent in inputs.get(eid, {}).items()}
            self.answers[eid] = self.rule(time, parameters | seen)
        return None if self.kind == "event-based" else time + self.step_s

    def get_data(self, outputs):
        return {eid: self.answers[eid] for eid in outputs}


class House(Rule):
    attrs = ("outdoor_c", "heat_kw", "flow_kg_s", "indoor_c")

    def rule(self, time, seen):
        print("what a guest prints does no harm")
        return {"heat_kw": 40 - seen["outdoor_c"], "flow_kg_s": 0.6, "indoor_c": 26.0}


class Sized(Rule):
    attrs = ("heat_kw",)

    def rule(self, time, seen):
        return {"heat_kw": 0.2 * seen["design_kw"]}


class FixedReturn(Rule):
    attrs = ("flow_kg_s", "return_c")

    def rule(self, time, seen):
        return {"flow_kg_s": 0.5, "return_c": 25}


class HeatAndReturn(Rule):
    attrs = ("heat_kw", "return_c")

    def rule(self, time, seen):
        return {"heat_kw": 50, "return_c": 45}


class Seldom(Rule):
    attrs = ("heat_kw", "outdoor_c")
    kind = "event-based"

    def rule(self, time, seen):
        return {"heat_kw": 20 + time / 3600} if time % 10800 == 0 else {}


class Slow(Seldom):
    kind, own_step_s = "time-based", 10800


class Boiler(Rule):
    attrs = ("demand_kw", "heat_kw", "fuel_kw")

    def rule(self, time, seen):
        return {"heat_kw": seen["demand_kw"], "fuel_kw": seen["demand_kw"] / 0.92}


class Hot(Rule):
    attrs = ("supply_c",)

    def rule(self, time, seen):
        return {"supply_c": 88}


class Flood(Rule):
    attrs = ("heat_kw",)

    def rule(self, time, seen):
        return {"heat_kw": 3000}


class Off(Flood):
    def rule(self, time, seen):
        return {"heat_kw": 0}


class Thermostat(Rule):
    attrs = ("outdoor_c", "a.supply_c", "setpoint_c", "tank.setpoint_kw")

    def rule(self, time, seen):
        return {"setpoint_c": 80 - seen["outdoor_c"] / 2, "tank.setpoint_kw": 0}


class Resistors(Rule):
    """A grid whose voltage falls by 1 % for each 100 kW that a plant draws at a bus."""

    def __init__(self):
        super().__init__()
        self.meta["models"] = {
            "Grid": {"public": True, "params": ["bus_ids"], "attrs": []},
            "Bus": {"public": False, "params": [], "attrs": ["plant_kw", "voltage_pu"]},
        }

    def create(self, num, model, bus_ids):
        self.entities = {bus: {} for bus in bus_ids}
        children = [{"eid": bus, "type": "Bus"} for bus in reversed(bus_ids)]
        return [{"eid": "grid", "type": model, "children": children}]

    def rule(self, time, seen):
        return {"voltage_pu": 1 - seen["plant_kw"] / 1e4}


class Raises(House):
    def rule(self, time, seen):
        return super().rule(time, seen) | (self.fault() if time >= 5 * 3600 else {})

    def fault(self):
        raise ValueError("the boiler room is flooded")


class Hangs(Raises):
    def fault(self):
        clock.sleep(3600)


class SendsNaN(Raises):
    def fault(self):
        return {"heat_kw": math.nan}


class Dies(Raises):
    def fault(self):
        os._exit(7)


class WholeGrid(mosaik_api_v3.Simulator):
    """Has the attributes that docs/mosaik.md lists for the grid, and no more."""

    outputs = ("voltage_pu", "grid_loading_percent", "grid_import_kw", "grid_violation")

    def __init__(self, fault=None):
        attrs = ["unit_power_kw", "pump_kw", *self.outputs]
        super().__init__({"models": {"Grid": {"public": True, "params": [], "attrs": attrs}}})
        self.fault = fault

    def init(self, sid, time_resolution, scenario, settings):
        return self.meta

    def create(self, num, model):
        return [{"eid": "grid", "type": model}]

    def step(self, time, inputs, max_advance):
        self.import_kw = sum(*inputs["grid"]["pump_kw"].values())
        if self.fault and time == 5 * 3600:
            self.import_kw = self.fault()
        return time + 3600

    def get_data(self, outputs):
        return {"grid": dict(zip(self.outputs, ([0.99] * 5, 10, self.import_kw, 0), strict=True))}
