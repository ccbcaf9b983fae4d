"""A service's file, with everything that it names read and checked."""

import hashlib
import json
import math
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any

from agm_twin.agm.model import AggregateModel
from agm_twin.control.advice.minimums import Minimums
from agm_twin.core.errors import InputError, Problems
from agm_twin.core.settings import named_zone
from agm_twin.forecasting.heat.calendar import NO_HOLIDAYS, holidays_of
from agm_twin.forecasting.pipes.predictor import check_sources
from agm_twin.forecasting.predictor import Predictor
from agm_twin.io.meters.mapping import Mapping, read_mapping
from agm_twin.io.minimums import read_minimums
from agm_twin.io.model import read_model
from agm_twin.io.network import read_network
from agm_twin.io.output import plain
from agm_twin.live.config import Config, check, read_service_file
from agm_twin.network.graph import Network


@dataclass(frozen=True)
class Setup:
    name: str
    config: Config
    sources: tuple[str, ...]
    loads: tuple[str, ...] | None  # None: every other node that reports a supply temperature
    step_s: int
    zone: tzinfo | None
    mapping: Mapping
    model: AggregateModel | None
    history: Path | None
    database: Path
    minimums: Minimums | None = None  # of the advice
    network: Network | None = None

    @property
    def wait_rows(self) -> int:
        # With one, a single stray stamp could close a row.
        return max(2, math.ceil(self.config.wait / self.step_s))

    @property
    def keep_rows(self) -> int:
        return math.ceil(self.config.keep / self.step_s)

    @cached_property
    def valves(self) -> list[str]:
        """The columns in which the pipes' states may be reported."""
        return [f"{pipe}.open" for pipe in self.network.pipe_ids] if self.network else []

    @cached_property
    def model_digest(self) -> str:
        content = None if self.model is None else plain(self.model.to_dict())
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()

    @property
    def predictor_options(self) -> dict[str, Any]:
        """Only what the file sets, so that the defaults are the predictor's, as in `replay`."""
        config = self.config
        given = {"horizon_s": config.horizon, "window_s": config.window, "refit_s": config.refit}
        options = {name: value for name, value in given.items() if value is not None}
        never = {"refit_s": None} if config.refit == "never" else {}
        return options | {"form": config.form} | never


def load_setup(path: Path) -> Setup:
    """Raises InputError with every problem."""
    return prepare(read_service_file(path), path)


def prepare(config: Config, path: Path) -> Setup:
    """`path` names the service, and the files in `config` are relative to it."""
    problems, folder = Problems(path), path.parent
    mapping, model = Mapping(), None
    with problems.collecting():
        mapping = read_mapping(folder / config.mapping if config.mapping else None)
    if config.step is None and not config.model:
        config = config.model_copy(update={"step": mapping.step})
    if config.model:
        with problems.collecting():
            model = read_model(folder / config.model)
            config = _filled_from(model, config, problems)
    if model is not None or not config.model:
        check(config, problems)
    minimums = None
    with problems.collecting():
        if config.advice:
            minimums = read_minimums(config.advice.min_supply_c, folder)
            if config.loads:
                minimums.check(config.loads)
    network = None
    with problems.collecting():
        if config.network:
            network = read_network(folder / config.network)
            check_sources(network, config.sources or network.source_ids)
    timezone = config.timezone or mapping.timezone
    try:
        zone = named_zone(timezone) if timezone else None
    except InputError as error:
        problems.add("timezone", str(error))
    problems.raise_if_any()
    assert config.sources is not None and config.step is not None
    setup = Setup(
        name=path.stem,
        config=config,
        sources=tuple(config.sources),
        loads=tuple(config.loads) if config.loads else None,
        step_s=int(config.step),
        zone=zone,
        mapping=mapping.model_copy(update={"timezone": timezone, "step": config.step}),
        model=model,
        history=folder / config.history if config.history else None,
        database=folder / (config.database or f"{path.stem}.sqlite"),
        minimums=minimums,
        network=network,
    )
    # Let the predictor object to its options now, not when the first row closes.
    with problems.collecting():
        Predictor(("source",), ("load",), setup.step_s, **setup.predictor_options)
    with problems.collecting():
        if config.holidays not in (None, NO_HOLIDAYS):
            holidays_of(str(config.holidays))
    problems.raise_if_any()
    return setup


def _filled_from(model: AggregateModel, config: Config, problems: Problems) -> Config:
    own: dict[str, Any] = {"sources": list(model.sources), "loads": list(model.loads)}
    own["step"] = model.step_s
    for key, value in own.items():
        given = getattr(config, key)
        if given is not None and (given != value if key == "step" else {*given} != {*value}):
            problems.add(key, "differs from the model file's; leave it out to take the model's")
    return config.model_copy(update=own)
