"""Somebody else's model, stepped as mosaik would step it."""

import hashlib
import math
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agm_twin.core.errors import InputError, RunError, bad_input, did_you_mean, import_extra
from agm_twin.guests.channels import ChildChannel, SocketChannel
from agm_twin.guests.links import ById, ForeignEntity, Links, Role
from agm_twin.guests.table import TieTable, conversion, read_tie_table
from agm_twin.scenario.controllers import short_name
from agm_twin.scenario.model import Scenario

TIMEOUT_S = 60.0
_LEAST_START_S = 300.0  # imports and compilers take far longer than a step
_AT_THE_END = ("stored_kwh",)  # every other answer is a mean over the step


@dataclass(frozen=True)
class GuestSpec:
    """`where` is an FMU's file, `my_file.py:Class`, `package.module:Class` or `HOST:PORT`."""

    where: str
    is_fmu: bool = False
    table: Path | None = None
    timeout_s: float = TIMEOUT_S
    entities: Any = None  # in place of `where`, for a model that runs in the user's own world

    @property
    def label(self) -> str:
        return short_name(self.where) or getattr(self.entities, "sid", "")

    @property
    def is_remote(self) -> bool:
        return not self.is_fmu and self.where.rpartition(":")[2].isdigit()

    def digest(self) -> str:
        """Changes with the model's file and its table."""
        files = [Path(self.where if self.is_fmu else self.where.rpartition(":")[0]), self.table]
        contents = [file.read_bytes() for file in files if file and file.is_file()]
        return hashlib.sha256(b"\0".join([self.where.encode(), *contents])).hexdigest()


class Guest:
    """A running model that stands in for `places`: by our id, the parameters that it may ask for.

    It raises `InputError` if it cannot be set up, and `RunError` if it fails later.
    """

    def __init__(
        self,
        spec: GuestSpec,
        role: Role,
        places: Mapping[str, Mapping[str, Any]],
        scenario: Scenario,
        step_s: int,
        closing: ExitStack,
    ) -> None:
        self.label, self.notes = spec.label, list[str]()
        self._spec, self._step_s, self._end_s = spec, step_s, scenario.end_s
        self._density_kg_m3 = scenario.water.density_kg_m3
        table = read_tie_table(spec.table)
        try:
            meta = self._start(table, scenario, closing)
            asked = [{"bus_ids": [*places]}] if role.by_child else places.values()
            entities = [self._create(meta, table, role, offers) for offers in asked]
            self._setup("setup_done")
        except RunError as error:
            if spec.is_remote:
                raise RunError(f"simulator {spec.where} could not start: {error}") from None
            raise bad_input(spec.where, "", f"could not start: {error}") from None
        file = spec.table or spec.where
        self.links = Links(role, [*places], entities, table, file, self._density_kg_m3)
        untied = set(entities[0].inputs) - {link.theirs for link in self.links.inputs}
        if spec.is_fmu and untied:
            names = ", ".join(sorted(untied))
            self.notes.append(f"Inputs of {self.label} that keep their start values: {names}.")
        self._on_its_own_clock = meta.get("type", "time-based") == "time-based"
        self._wanted: dict[str, list[str]] = {}
        for link in self.links.outputs:
            self._wanted.setdefault(link.eid, []).append(link.theirs)
        self._next_s: float = 0
        self._held: ById = {}

    def exchange(self, time_s: int, shown: ById) -> ById:
        """Its answers for our step. A longer step of its own holds; shorter ones are averaged."""
        inputs: dict[str, dict[str, Any]] = {}
        for link, value in self.links.sent(shown):
            inputs.setdefault(link.eid, {})[link.theirs] = {f"agm-twin.{link.id}": value}
        if not self._on_its_own_clock:  # our inputs are its events
            self._next_s = time_s
        means: ById = {}
        now_s, end_s = time_s, time_s + self._step_s
        while now_s < end_s:
            if self._next_s == now_s:
                self._step(now_s, inputs, end_s - 1)
            until_s = int(min(self._next_s, end_s))
            share = (until_s - now_s) / self._step_s
            for id_, values in self._held.items():
                mean = means.setdefault(id_, {})
                for name, value in values.items():
                    last = name in _AT_THE_END
                    mean[name] = value if last else mean.get(name, 0.0) + share * value
            now_s = until_s
        return means

    def _step(self, time_s: int, inputs: Any, max_advance: int) -> None:
        timeout_s = self._spec.timeout_s
        next_s = self._channel.call("step", (time_s, inputs, max_advance), {}, timeout_s)
        if next_s is None and not self._on_its_own_clock:
            next_s = math.inf
        elif not isinstance(next_s, int) or next_s <= time_s:
            raise RunError(f"its step at {time_s} s returned {next_s!r}, not a later whole second")
        self._next_s = next_s
        data = self._channel.call("get_data", (self._wanted,), {}, timeout_s)
        if not isinstance(data, dict) or data.get("time", time_s) != time_s:
            raise RunError("its get_data must return a dict of values for the time of its step")
        sent = self.links.received(lambda link: data.get(link.eid, {}).get(link.theirs))
        for id_, values in sent.items():
            self._held.setdefault(id_, {}).update(values)

    def _setup(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        timeout_s = max(self._spec.timeout_s, _LEAST_START_S)
        return self._channel.call(method, arguments, keywords, timeout_s)

    def _start(self, table: TieTable, scenario: Scenario, closing: ExitStack) -> Any:
        spec, step_s = self._spec, self._step_s
        offers = {
            "time_resolution": 1.0,
            "step_s": step_s,
            "step_size": step_s,
            "start_date": f"{scenario.start:%Y-%m-%d %H:%M:%S}",
            "duration_s": scenario.end_s,
        }
        parameters, name = dict(table.init), spec.where
        if spec.is_fmu:
            import_extra("fmpy", "fmi")
            folder = tempfile.TemporaryDirectory(prefix="agm-twin-", ignore_cleanup_errors=True)
            name, own_s = "agm_twin.guests.fmu:FmuSimulator", int(table.step or step_s)
            parameters = {
                "path": spec.where,
                "scratch": closing.enter_context(folder),
                "step_s": own_s,
                "start_s": table.start,
                "duration_s": math.ceil(scenario.end_s / own_s) * own_s,
            }
        elif table.step or table.start:
            raise bad_input(spec.table, "", "step and start are for FMUs; use [init] instead")
        elif spec.is_remote:
            parameters["time_resolution"] = 1.0
        self._channel = SocketChannel(name) if spec.is_remote else ChildChannel(name)
        closing.callback(self._channel.close)
        meta = self._setup("init", self.label, offers=offers, **parameters)
        if not isinstance(meta, dict) or not meta.get("models"):
            raise RunError("its init must return its meta, with at least one model")
        return meta

    def _create(
        self, meta: Any, table: TieTable, role: Role, offers: Mapping[str, Any]
    ) -> ForeignEntity:
        public = [name for name, model in meta["models"].items() if model.get("public")]
        name = table.model or (public[0] if len(public) == 1 else "")
        if name not in public:
            hint = did_you_mean(name, public)
            raise RunError(f"set `model` in a table to one of {', '.join(public)}.{hint}")
        model, chosen = meta["models"][name], {}
        for key in offers.keys() & set(model.get("params", ())):
            chosen[key] = offers[key]
            if key == "design_kw":
                try:
                    unit = model.get("units", {}).get(key)
                    chosen[key] /= conversion(key, unit, self._density_kg_m3)[1]
                except ValueError as error:
                    raise InputError(f"{self.label}: {error}") from None
            elif self._spec.is_fmu:
                del chosen[key]
        created = self._setup("create", 1, name, **chosen | table.parameters)
        try:
            return _entity(created[0], meta, role.shown)
        except (LookupError, TypeError):
            raise RunError("its create must return entities with an eid and a known type") from None


def _entity(created: Any, meta: Any, shown: Sequence[str]) -> ForeignEntity:
    model = meta["models"][created["type"]]

    def listed(*keys: str) -> list[str]:
        return list(dict.fromkeys(name for key in keys for name in model.get(key, ())))

    anything = shown if model.get("any_inputs") else ()
    return ForeignEntity(
        eid=created["eid"],
        type=created["type"],
        inputs=[*listed("inputs", "attrs", "trigger", "non-trigger"), *anything],
        outputs=listed("outputs", "attrs", "persistent", "non-persistent"),
        info=created.get("extra_info") or {},
        children=[_entity(child, meta, shown) for child in created.get("children") or ()],
        units=model.get("units", {}),
    )
