"""Networks from and to files: our own folder, and other tools' formats."""

import logging
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx
import pandas as pd

from agm_twin.core.errors import InputError, Problem, Problems, bad_input
from agm_twin.io.config import check_draft_name
from agm_twin.io.formats import dhnx, graph_files
from agm_twin.io.formats.draft import (
    NODE_COLUMNS,
    PIPE_COLUMNS,
    Draft,
    FlaggedSpot,
    PipeProperties,
    Row,
)
from agm_twin.io.formats.files import has_more_lines
from agm_twin.io.formats.geojson_reader import geojson_layers
from agm_twin.io.formats.layer import Layer
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.panda_json import PandaNet
from agm_twin.io.formats.pandapipes_network import convert_pandapipes
from agm_twin.io.formats.projection import Location
from agm_twin.io.importer.assemble import DRAFT_ADVICE, assemble
from agm_twin.io.importer.draft_mapping import draft_text
from agm_twin.io.importer.fields import EQUIPMENT
from agm_twin.io.importer.layers import (
    has_gis_files,
    is_layered,
    open_layers,
    read_geojson,
    refuse_if_not_read,
)
from agm_twin.io.importer.mapping import NetworkMapping, NetworkMappingLike, read_network_mapping
from agm_twin.io.importer.own_tables import completed
from agm_twin.io.importer.pipes import complete_pipes
from agm_twin.io.output import atomic_file, staged_folder, write_json
from agm_twin.io.tables.read import read_table
from agm_twin.io.tables.write import write_table
from agm_twin.network.checks import MOST_NODES, MOST_PIPES
from agm_twin.network.graph import Network

NetworkLike: TypeAlias = Path | str | Network | nx.Graph | tuple[pd.DataFrame, pd.DataFrame]

_OURS = "agm-twin"
_NODES = "its nodes"
TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet", ".tsv")
_EXPECTED = (
    "a folder with nodes.csv and pipes.csv, GIS layers, or the files of pandapipes, DHNx, STANET "
    "or GraphML. `agm-twin convert` also takes other tables, with --draft"
)


@dataclass(frozen=True)
class ImportedNetwork:
    network: Network
    format: str
    notes: tuple[str, ...] = ()  # what was left out, changed or assumed
    series: pd.DataFrame | None = None  # the file's own set-points
    location: Location = field(default_factory=Location)
    flags: tuple[FlaggedSpot, ...] = ()  # the places of some of the notes
    series_notes: tuple[str, ...] = ()  # what the set-points assume


def read_network(source: NetworkLike) -> Network:
    """Read a network. What another tool's file holds beyond a network is logged as a warning.

    Args:
        source: A folder with nodes.csv and pipes.csv; a DHNx folder; a pandapipes, STANET, GeoJSON,
            GeoPackage or GraphML file; a networkx graph; or a pair of DataFrames (nodes, pipes).
            A `Network` passes through.

    Returns:
        The checked network.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
    """
    imported = import_network(source)
    if imported.notes:
        lines = [f"{source} was read as {imported.format}:", *imported.notes]
        logging.getLogger("agm_twin").warning("\n  ".join(lines))
    return imported.network


def network_files(source: NetworkLike) -> list[Path]:
    """The files that `read_network` reads for this source."""
    if not isinstance(source, Path | str):
        return []
    if dhnx.is_dhnx(path := Path(source)):
        return [path / file for file in dhnx.FILES]
    if _is_ours(path):
        return [_table_file(path, "nodes"), _table_file(path, "pipes")]
    return list(path.iterdir()) if path.is_dir() else [path]


def import_network(
    source: NetworkLike | Sequence[Path | str],
    *,
    properties: Mapping[str, str | float] | None = None,
    snap_m: float | None = None,
    mapping: NetworkMappingLike | None = None,
    draft: Path | None = None,
) -> ImportedNetwork:
    """As `read_network`, but the notes are handed to the caller.

    `draft` names a file to which a guessed mapping is written, and by which the files are read.
    """
    chosen, paths = PipeProperties(properties), paths_of(source)
    rules = read_network_mapping({} if mapping is None else mapping)
    rules = rules.model_copy(update={"snap_m": snap_m}) if snap_m else rules
    mapped = mapping is not None or draft is not None
    if paths and (mapped or len(paths) > 1):
        return _from_layers(paths, rules, chosen, draft)
    if mapped:
        raise InputError("a mapping applies only to files")
    if paths and (imported := _foreign(paths[0], rules, chosen)):
        return imported
    source = paths[0] if paths else source
    _refuse(chosen)
    if isinstance(source, Path | str):
        return _read_folder(Path(source))
    if isinstance(source, nx.Graph | Network):
        return ImportedNetwork(source if isinstance(source, Network) else Network(source), _OURS)
    if isinstance(source, tuple | list) and [type(t) for t in source] == [pd.DataFrame] * 2:
        return _from_own_tables(source[0], source[1], ("nodes.csv", "pipes.csv"))
    kinds = "a path, a networkx graph or two DataFrames"
    raise InputError(f"a network must be {kinds}, not {type(source).__name__}")


def paths_of(source: object) -> list[Path]:
    """The files and folders that a source names, if it is nothing else."""
    given: Sequence[Any] = source if isinstance(source, tuple | list) else [source]
    return [Path(path) for path in given] if all(isinstance(p, Path | str) for p in given) else []


def write_network(
    network: Network,
    path: Path | str,
    *,
    location: Location | None = None,
    series: pd.DataFrame | None = None,
    beside: Callable[[Path], None] = lambda folder: None,
) -> list[str]:
    """Write GeoJSON, GraphML or a folder, as the name says. Returns what could not be kept.

    `beside` writes further files into a folder, which appear together with the tables.
    """
    path, notes, location = Path(path), Notes(), location or Location()
    nodes, pipes = network.to_tables()
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix in (".geojson", ".json"):
        write_json(graph_files.to_geojson(nodes, pipes, location, notes), path)
    elif suffix == ".graphml":
        with atomic_file(path) as scratch:
            graph_files.write_graphml(nodes, pipes, scratch)
    elif suffix[1:].isalpha():
        raise bad_input(path, "", "name a folder, or a file that ends in .geojson or .graphml")
    else:
        with staged_folder(path) as scratch:
            write_table(nodes, scratch / "nodes.csv")
            write_table(pipes, scratch / "pipes.csv")
            if series is not None:
                write_table(series, scratch / "setpoints.csv")
            beside(scratch)
        series = None
    if series is not None:
        notes.append("The set-points are written only when the output is a folder.")
    if location.origin and suffix not in (".geojson", ".json"):
        notes.append("x_m and y_m count from --origin {},{}.".format(*location.origin))
    return notes


def _foreign(path: Path, rules: NetworkMapping, chosen: PipeProperties) -> ImportedNetwork | None:
    if not path.exists():
        raise bad_input(path, "", f"does not exist. A network is {_EXPECTED}")
    refuse_if_not_read(path)
    if dhnx.is_dhnx(path):
        return _from_draft(dhnx.read_dhnx(path, chosen), path)
    if _is_ours(path):
        return None
    if path.is_dir() or is_layered(path):
        return _from_layers([path], rules, chosen, None)
    if path.suffix.lower() in (".graphml", ".xml"):
        return _from_draft(graph_files.read_graphml(path, chosen), path)
    content = read_geojson(path) if path.suffix.lower() in (".json", ".geojson") else {}
    if content.get("_class") == "pandapipesNet":
        _refuse(chosen)
        return _from_draft(convert_pandapipes(PandaNet(content, path)), path)
    if content.get("type") == "FeatureCollection":
        notes = Notes()
        return _assembled(geojson_layers(content, path, notes), rules, chosen, notes, path)
    raise bad_input(path, "", f"is not a heat network. That is {_EXPECTED}")


def _from_draft(draft: Draft, file: Path) -> ImportedNetwork:
    complete_pipes(draft, file, walls=False)
    return _imported(_validated(draft, file), draft)


def _from_layers(
    paths: list[Path], rules: NetworkMapping, chosen: PipeProperties, draft: Path | None
) -> ImportedNetwork:
    notes = Notes()
    if draft is not None:
        check_draft_name(draft)
    layers = open_layers(paths, rules.tables, notes)
    if draft is not None:
        text = draft_text(layers, rules)
        rules = read_network_mapping(tomllib.loads(text))
        with atomic_file(draft) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return _assembled(layers, rules, chosen, notes, paths[0] if len(paths) == 1 else "The input")


def _assembled(
    layers: list[Layer], rules: NetworkMapping, chosen: PipeProperties, notes: Notes, file: object
) -> ImportedNetwork:
    draft, design = assemble(layers, rules, chosen, notes, file)
    network, said = _validated(draft, file), len(draft.notes)
    design.add_series()
    series_notes, draft.notes[said:] = tuple(draft.notes[said:]), []
    return replace(_imported(network, draft), series_notes=series_notes)


def _imported(network: Network, draft: Draft) -> ImportedNetwork:
    notes, flags = draft.all_notes(), tuple(draft.flags)
    return ImportedNetwork(network, draft.format, notes, draft.series, draft.location, flags)


def _refuse(properties: PipeProperties) -> None:
    if properties:
        raise InputError("--set applies only to GIS layers, mapped tables, GraphML and DHNx")


def _read_folder(folder: Path) -> ImportedNetwork:
    problems, files, tables = Problems(), [], []
    for name, most in (("nodes", MOST_NODES), ("pipes", MOST_PIPES)):
        files.append(_table_file(folder, name))
        # The margin is for titles and line breaks in cells; the exact count comes after reading.
        if has_more_lines(files[-1], 2 * most):
            raise bad_input(files[-1], "", f"is too long; the limit is {most:,} {name}")
        with problems.collecting():
            tables.append(read_table(files[-1]))
    problems.raise_if_any()
    return _from_own_tables(tables[0], tables[1], (str(files[0]), str(files[1])))


def _from_own_tables(
    nodes: pd.DataFrame, pipes: pd.DataFrame, files: tuple[str, str]
) -> ImportedNetwork:
    nodes, pipes, notes = completed(nodes, pipes, files[1])
    return ImportedNetwork(Network.from_tables(nodes, pipes, files=files), _OURS, notes)


def _is_ours(path: Path) -> bool:
    return path.is_dir() and not has_gis_files(path)


def _table_file(folder: Path, name: str) -> Path:
    suffixes = [*TABLE_SUFFIXES, *map(str.upper, TABLE_SUFFIXES)]
    choices = [folder / f"{name}{suffix}" for suffix in suffixes]
    return next(filter(Path.exists, choices), choices[0])


def _validated(draft: Draft, file: object) -> Network:
    """The network, or its problems at their places in the other tool's file."""
    nodes, pipes = _table(draft.nodes, NODE_COLUMNS), _table(draft.pipes, PIPE_COLUMNS, "ambient_c")
    problems = Problems(file)
    for name in ("length_m", "diameter_m", "loss_w_per_m_k"):
        if len(pipes) and pipes[name].isna().all():
            hint = f"Add --set {name}=PROPERTY or --set {name}=NUMBER to `agm-twin convert`"
            hint += ", or --set series=2 for standard pipes" * name.startswith("loss")
            problems.add("", f"no pipe has {name}. {hint}", DRAFT_ADVICE)
    problems.raise_if_any()
    try:
        return Network.from_tables(nodes, pipes, files=(_NODES, "its pipes"))
    except InputError as error:
        raise InputError(_in_file(found, draft, file) for found in error.problems) from None


def _table(rows: list[Row], columns: tuple[str, ...], *optional: str) -> pd.DataFrame:
    further = [name for name in (*EQUIPMENT, *optional) if any(name in row for row in rows)]
    return pd.DataFrame(rows, columns=[*columns, *further])


def _in_file(problem: Problem, draft: Draft, file: object) -> Problem:
    rows = draft.nodes if problem.file == _NODES else draft.pipes

    def placed(text: str) -> str:
        return re.sub(r"(?:^|(?<=from ))row (\d+)$", lambda row: rows[int(row[1])]["place"], text)

    if at := re.fullmatch(r"row (\d+)", problem.place):
        file = rows[int(at[1])].get("file", file)
    return Problem(str(file), placed(problem.place), placed(problem.cause))
