"""A scenario whose network is an aggregate model, and shows no pipe."""

from pathlib import Path

from agm_twin.agm.model import AggregateModel
from agm_twin.core.errors import Problems, bad_input
from agm_twin.io.model import read_model
from agm_twin.scenario.schema import ScenarioFile

ABSENT = (
    "An aggregate model stands in for the pipes, so there are no pressures and no map. Each "
    "substation is taken to get the pumps' set-point, and pumping leaves out the pipes' friction."
)


def read_aggregate(path: Path) -> AggregateModel:
    model = read_model(path)
    if model.flow is None:
        cause = "has the paper's form, which knows one set of flows. Fit it with --form flow"
        raise bad_input(path, "form", cause)
    return model


def check_needs_no_pipes(file: ScenarioFile, problems: Problems) -> None:
    cause = "needs pipes, and network.model has none"
    for key in sorted({"path", "method"} & file.network.model_fields_set):
        problems.add(f"network.{key}", cause)
    if file.predictor.network is True:
        problems.add("predictor.network", cause)
    for number, plant in enumerate(getattr(file, "plants", ()), start=1):
        for key in ("differential_kpa", "pump_head_kpa"):
            if getattr(plant, key):
                problems.add(f"plants[{number}].{key}", cause)
    for number, event in enumerate(file.events, start=1):
        if event.kind in ("valve", "wet"):
            problems.add(f"events[{number}]", cause)
