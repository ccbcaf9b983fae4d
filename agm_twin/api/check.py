"""Every problem in a file, or else what we understood of it."""

import os
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pandas as pd

from agm_twin.core.errors import InputError, Problem, Problems, bad_input, did_you_mean
from agm_twin.core.wording import listed
from agm_twin.io.boundaries import boundaries
from agm_twin.io.bundled import SCENARIO_FILE, find_scenario, named_scenarios
from agm_twin.io.config import check_draft_name, read_toml
from agm_twin.io.identify import Checked, identify, network_size
from agm_twin.io.meters import review as review
from agm_twin.io.meters.draft import draft_mapping
from agm_twin.io.meters.mapping import Mapping, MappingLike, read_mapping
from agm_twin.io.meters.series import UnmappedError, read_series, spoken
from agm_twin.io.model import read_model
from agm_twin.io.network import TABLE_SUFFIXES, NetworkLike, read_network
from agm_twin.io.output import atomic_file
from agm_twin.io.readings import node_names, to_readings
from agm_twin.network.graph import Network

_NETWORK_TABLES = [name + suffix for name in ("nodes", "pipes") for suffix in TABLE_SUFFIXES]


def check(
    path: str | os.PathLike[str] | pd.DataFrame | Network | nx.Graph,
    *,
    mapping: MappingLike = None,
    source: str | Sequence[str] = (),
    network: NetworkLike | None = None,
    draft: str | os.PathLike[str] | None = None,
) -> Checked:
    """Check a scenario, network, series, mapping, model, service file or another tool's file.

    The keyword arguments apply only to a series, and `mapping` also to weather and prices.

    Args:
        path: A file, a folder, a bundled scenario's name, a series as a DataFrame, or a network.
        mapping: A TOML file, or a dict of its keys, that ties your columns to nodes and units.
        source: The node or nodes that feed heat in.
        network: Check the series as an input of `simulate` on this network.
        draft: A new TOML file, to which a mapping guessed from the headers is written.

    Returns:
        What the input holds.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
    """
    sources = node_names(source)
    if not isinstance(path, pd.DataFrame | Network | nx.Graph | str | os.PathLike):
        raise InputError(f"there is nothing to check in a {type(path).__name__}")
    for_series = bool(sources or network is not None or draft)
    if not isinstance(path, pd.DataFrame) and (checked := _other(path, mapping, not for_series)):
        mappable = checked.kind in ("weather", "prices")
        if for_series or (read_mapping(mapping).model_fields_set and not mappable):
            raise bad_input(
                path, "", f"is a {checked.kind}, but the options given are for a series"
            )
        return checked
    series = path if isinstance(path, pd.DataFrame) else Path(path)  # type: ignore[arg-type]
    mapping = read_mapping(mapping)
    if draft is not None:
        mapping = _write_draft(series, mapping, Path(draft))
    try:
        checked = _series(series, mapping, sources, network)
    except InputError as error:
        if draft is not None:
            hint = f"The draft is in {draft}. Edit it, and check again with --mapping {draft}"
        elif isinstance(error, UnmappedError):
            hint = f"\nThe draft would be:\n\n{draft_mapping(series, mapping)}"
        else:
            raise
        raise InputError([*error.problems, Problem("", "", hint)]) from None
    drafted = {"mapping": f"drafted in {draft}"} if draft else {}
    return replace(checked, facts=drafted | checked.facts)


def _other(
    given: str | os.PathLike[str] | Network | nx.Graph, mapping: MappingLike, tables: bool
) -> Checked | None:
    """None if it can only be a series."""
    if isinstance(given, Network | nx.Graph):
        return _network(given)
    path = Path(given)
    if not path.exists():
        if str(path) in named_scenarios():
            return _toml(find_scenario(path))
        beside = [str(file) for file in path.parent.glob("*")] if path.parent.is_dir() else []
        raise bad_input(
            path, "", f"does not exist.{did_you_mean(path, [*named_scenarios(), *beside[:999]])}"
        )
    if not (path.is_dir() or path.is_file()):
        raise bad_input(path, "", "is neither a file nor a folder")
    if path.suffix.lower() == ".toml" or (path / SCENARIO_FILE).is_file():
        return _toml(find_scenario(path))
    if foreign := identify(path, mapping, tables=tables):
        return foreign
    if path.name in _NETWORK_TABLES:
        return _network(path.parent)
    if any((path / name).is_file() for name in _NETWORK_TABLES):
        return _network(path)
    return _model(path) if path.suffix.lower() == ".json" else None


def _toml(path: Path) -> Checked:
    """The kind is the one that knows most of the file's keys, so a misspelt key does no harm."""
    from agm_twin.live.config import Config
    from agm_twin.scenario.schema import ScenarioFile

    keys = read_toml(path).keys()
    if "dispatch" in keys:
        return _dispatch(path)
    kinds = {
        _scenario: ScenarioFile.model_fields,
        _mapping: Mapping.model_fields,
        _service: Config.model_fields,
    }
    shared = {kind: len(keys & known) for kind, known in kinds.items()}
    if path.name != SCENARIO_FILE and shared[_mapping] >= max(*shared.values(), 1):
        return _mapping(path)
    return max(kinds, key=lambda kind: shared[kind])(path)


def _scenario(path: Path) -> Checked:
    from agm_twin.scenario.load import load_scenario

    scenario = load_scenario(path)
    file = scenario.file
    facts = {
        "span": f"{file.days:g} days from {review.shown(scenario.start)} ({file.timezone})",
        "step": spoken(file.step),
        "network": "an aggregate model" if scenario.model else network_size(scenario.network),
        "controller": file.controller.name,
        "events": str(len(file.events)),
    }
    return Checked("scenario", facts, scenario.notes)


def _dispatch(path: Path) -> Checked:
    from agm_twin.scenario.scheduling.load import load_dispatch

    case = load_dispatch(path)
    facts = {
        "step": f"{spoken(case.file.dispatch.step)}, {case.steps:,} rows",
        "heating networks": str(len(case.districts)),
        "buildings": f"{sum(len(district.loads) for district in case.districts):,}",
    }
    return Checked("dispatch scenario", facts, case.notes)


def _service(path: Path) -> Checked:
    from agm_twin.live.load import load_setup

    setup = load_setup(path)
    return Checked("service", {"sources": listed(setup.sources), "step": spoken(setup.step_s)})


def _mapping(path: Path) -> Checked:
    mapping = read_mapping(path)
    facts = {
        "time zone": mapping.timezone or "none",
        "columns": listed(list(mapping.columns)) or "none",
    }
    return Checked("mapping", facts, ("to try it on data: agm-twin check SERIES --mapping FILE",))


def _model(path: Path) -> Checked:
    model = read_model(path)
    nodes = {"sources": listed(model.sources), "loads": listed(model.loads)}
    return Checked("model", {"form": model.form, "step": spoken(model.step_s), **nodes})


def _network(source: NetworkLike) -> Checked:
    network = read_network(source)
    if not network.load_ids:
        file = source if isinstance(source, Path) else "The network"
        raise bad_input(file, "", "no node is a load, so no water would flow")
    nodes = {"sources": listed(network.source_ids), "loads": listed(network.load_ids)}
    return Checked("network", {"size": network_size(network), **nodes})


def _write_draft(series: pd.DataFrame | Path, given: Mapping, path: Path) -> Mapping:
    check_draft_name(path)
    text = draft_mapping(series, given)
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
    return read_mapping(tomllib.loads(text))


def _series(
    source: pd.DataFrame | Path, mapping: Mapping, sources: list[str], network: NetworkLike | None
) -> Checked:
    problems, pipes = Problems(), None
    with problems.collecting():
        pipes = None if network is None else read_network(network)
    try:
        names = [*sources, *((*pipes.node_ids, *pipes.pipe_ids) if pipes else ())]
        series = read_series(source, mapping, nodes=names)
    except InputError as error:
        raise type(error)([*problems.found, *error.problems]) from None
    problems.raise_if_any()
    if pipes:
        with problems.collecting():
            boundaries(pipes, series)
    if sources:
        with problems.collecting():
            to_readings(series, sources, heat_suffices=True)
    problems.raise_if_any()
    notes = [*series.notes, *review.advice(series)]
    sources = sources or list(pipes.source_ids if pipes else ())
    if not sources and (sources := review.likely_source(series)):
        notes.append(f"sensors are screened with the hottest node, {sources[0]}, as the --source")
    flags = review.flag_table(series, sources)
    return Checked("series", review.facts(series), tuple(notes), review.column_table(series), flags)
