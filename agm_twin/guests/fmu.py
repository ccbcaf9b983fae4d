"""An FMU for co-simulation (FMI 2 or 3) behind mosaik's simulator API, with an entity an instance.

This runs in the guest's own process.
"""

import math
from pathlib import Path
from typing import Any

import fmpy
from fmpy.simulation import apply_start_values

from agm_twin.core.errors import InputError, RunError, did_you_mean

MODEL = "FMU"
_NOT_NUMBERS = ("String", "Binary", "Clock")


class FmuSimulator:
    def init(
        self, sid: str, *, path: str, scratch: str, step_s: int, start_s: float, duration_s: int
    ) -> dict[str, Any]:
        """The FMU is unpacked into `scratch`. Its own time is `start_s` at mosaik's time 0."""
        self._path, self._scratch = path, Path(scratch)
        self._step_s, self._start_s, self._stop_s = step_s, start_s, start_s + duration_s
        try:
            described = self._described = fmpy.read_model_description(path, validate=False)
        except Exception as error:
            raise InputError(f"it cannot be read as an FMU ({error})") from None
        if described.coSimulation is None or described.fmiVersion == "1.0":
            raise InputError("it is not for co-simulation with FMI 2 or 3; export it as such")
        if fmpy.platform not in (platforms := fmpy.supported_platforms(path)):
            has = ", ".join(platforms) or "nothing"
            raise InputError(f"it is built for {has}, but this machine is {fmpy.platform}")
        self._variables = {
            variable.name: variable
            for variable in described.modelVariables
            if variable.type not in _NOT_NUMBERS and not variable.dimensions
        }
        self._instances: dict[str, Any] = {}
        self._unstarted: set[str] = set()
        model = {
            "public": True,
            "params": self._named("parameter"),
            "inputs": self._named("input"),
            "outputs": self._named("output", "local"),
            "units": {name: _unit(variable) for name, variable in self._variables.items()},
        }
        return {"type": "time-based", "models": {MODEL: model}}

    def create(self, num: int, model: str, /, **parameters: Any) -> list[dict[str, Any]]:
        described, eid = self._described, str(len(self._instances))
        settable = [v.name for v in described.modelVariables if v.start is not None]
        for name in parameters.keys() - set(settable):
            raise InputError(f"it has no parameter {name!r}.{did_you_mean(name, settable)}")
        # A copy of the library has global variables of its own.
        alone = described.coSimulation.canBeInstantiatedOnlyOncePerProcess
        folder = self._scratch / (eid if alone else "0")
        if not folder.exists():
            fmpy.extract(self._path, folder)
        fmu = fmpy.instantiate_fmu(str(folder), described, "CoSimulation")
        left = apply_start_values(fmu, described, dict(parameters))
        if left:
            raise InputError(f"its {', '.join(left)} cannot be set")
        self._instances[eid] = fmu
        self._unstarted.add(eid)
        return [{"eid": eid, "type": model}]

    def setup_done(self) -> None:
        pass

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        """The inputs hold over the step, and the outputs at its end stand for all of it."""
        for eid, fmu in self._instances.items():
            values = {name: sum(sent.values()) for name, sent in inputs.get(eid, {}).items()}
            if eid in self._unstarted:
                self._unstarted.remove(eid)
                self._initialise(fmu, values)
            self._set(fmu, values)
            result = fmu.doStep(self._start_s + time, self._step_s)
            if isinstance(result, tuple) and (result[1] or result[2]):  # FMI 3
                raise RunError("it asked to end the simulation")
        return time + self._step_s

    def get_data(self, outputs: Any) -> dict[str, dict[str, float]]:
        return {
            eid: {name: self._get(self._instances[eid], self._variables[name]) for name in names}
            for eid, names in outputs.items()
        }

    def finalize(self) -> None:
        for eid in self._instances.keys() - self._unstarted:
            self._instances[eid].terminate()

    def _initialise(self, fmu: Any, values: dict[str, float]) -> None:
        """With the first inputs, so that a model can start in balance with them."""
        if self._described.fmiVersion == "2.0":
            fmu.setupExperiment(startTime=self._start_s, stopTime=self._stop_s)
            fmu.enterInitializationMode()
        else:
            fmu.enterInitializationMode(startTime=self._start_s, stopTime=self._stop_s)
        self._set(fmu, values)
        fmu.exitInitializationMode()

    def _set(self, fmu: Any, values: dict[str, float]) -> None:
        for name, value in values.items():
            if not math.isnan(value):  # a missing reading leaves the last one in place
                variable = self._variables[name]
                kind = self._accessor(variable)
                exact = value if kind in ("Real", "Float64", "Float32") else round(value)
                getattr(fmu, f"set{kind}")([variable.valueReference], [exact])

    def _get(self, fmu: Any, variable: Any) -> float:
        return float(getattr(fmu, f"get{self._accessor(variable)}")([variable.valueReference])[0])

    def _accessor(self, variable: Any) -> str:
        if variable.type == "Enumeration":
            return "Integer" if self._described.fmiVersion == "2.0" else "Int64"
        return variable.type

    def _named(self, *causalities: str) -> list[str]:
        return [name for name, one in self._variables.items() if one.causality in causalities]


def _unit(variable: Any) -> str:
    return variable.unit or getattr(variable.declaredType, "unit", None) or ""
