"""Networks from and to files: our own folder, and other tools' formats."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import networkx as nx
import pandas as pd

from agm_twin.core.errors import InputError, Problem, Problems, bad_input
from agm_twin.io.formats import dhnx, graph_files
from agm_twin.io.formats.draft import NODE_COLUMNS, PIPE_COLUMNS, Draft, PipeProperties
from agm_twin.io.formats.files import read_json
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.panda_json import PandaNet
from agm_twin.io.formats.pandapipes_network import convert_pandapipes
from agm_twin.io.formats.projection import Location
from agm_twin.io.output import atomic_file, staged_folder, write_json
from agm_twin.io.tables.read import read_table
from agm_twin.io.tables.write import write_table
from agm_twin.network.checks import MOST_NODES, MOST_PIPES
from agm_twin.network.graph import Network

NetworkLike: TypeAlias = Path | str | Network | nx.Graph | tuple[pd.DataFrame, pd.DataFrame]

SNAP_M = 0.5
_NODES = "its nodes"
TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet", ".tsv")
_EXPECTED = (
    "a folder with nodes.csv and pipes.csv, a DHNx folder, or a pandapipes, GeoJSON or GraphML file"
)


@dataclass(frozen=True)
class ImportedNetwork:
    network: Network
    format: str
    notes: tuple[str, ...] = ()  # what was left out, changed or assumed
    series: pd.DataFrame | None = None  # the file's own set-points
    location: Location = field(default_factory=Location)


def read_network(source: NetworkLike) -> Network:
    """Read a network. What another tool's file holds beyond a network is logged as a warning.

    Args:
        source: A folder with nodes.csv and pipes.csv; a DHNx folder; a pandapipes, GeoJSON or
            GraphML file; a networkx graph; or a pair of DataFrames (nodes, pipes). A `Network`
            passes through.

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
    return [_table_file(path, "nodes"), _table_file(path, "pipes")] if path.is_dir() else [path]


def import_network(
    source: NetworkLike,
    *,
    properties: Mapping[str, str | float] | None = None,
    snap_m: float = SNAP_M,
) -> ImportedNetwork:
    """As `read_network`, but the notes are handed to the caller."""
    chosen = PipeProperties(properties)
    if isinstance(source, Path | str) and (draft := _foreign(Path(source), chosen, snap_m)):
        network = _validated(draft, source)
        return ImportedNetwork(
            network, draft.format, tuple(draft.notes), draft.series, draft.location
        )
    _refuse(chosen)
    if isinstance(source, Path | str):
        network = _read_folder(Path(source))
    elif isinstance(source, nx.Graph):
        network = Network(source)
    elif isinstance(source, tuple | list) and [type(t) for t in source] == [pd.DataFrame] * 2:
        network = Network.from_tables(source[0], source[1])
    elif isinstance(source, Network):
        network = source
    else:
        kinds = "a path, a networkx graph or two DataFrames"
        raise InputError(f"a network must be {kinds}, not {type(source).__name__}")
    return ImportedNetwork(network, "agm-twin")


def write_network(
    network: Network,
    path: Path | str,
    *,
    location: Location | None = None,
    series: pd.DataFrame | None = None,
) -> list[str]:
    """Write GeoJSON, GraphML or a folder, as the name says. Returns what could not be kept."""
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
        series = None
    if series is not None:
        notes.append("The set-points are written only when the output is a folder.")
    if location.origin and suffix not in (".geojson", ".json"):
        notes.append("x_m and y_m count from --origin {},{}.".format(*location.origin))
    return notes


def _foreign(path: Path, properties: PipeProperties, snap_m: float) -> Draft | None:
    if path.is_dir():
        return dhnx.read_dhnx(path, properties) if dhnx.is_dhnx(path) else None
    if not path.exists():
        raise bad_input(path, "", f"does not exist. A network is {_EXPECTED}")
    if path.suffix.lower() in (".graphml", ".xml"):
        return graph_files.read_graphml(path, properties)
    content = read_json(path) if path.suffix.lower() in (".json", ".geojson") else {}
    if content.get("_class") == "pandapipesNet":
        _refuse(properties)
        return convert_pandapipes(PandaNet(content, path))
    if content.get("type") == "FeatureCollection":
        # Only this reader needs SciPy's spatial index, which is slow to import.
        from agm_twin.io.formats.geojson_reader import convert_geojson

        return convert_geojson(content, path, properties, snap_m)
    raise bad_input(path, "", f"is not a heat network. That is {_EXPECTED}")


def _refuse(properties: PipeProperties) -> None:
    if properties:
        raise InputError("--set applies only to GeoJSON, GraphML and DHNx")


def _read_folder(folder: Path) -> Network:
    problems, files, tables = Problems(), [], []
    for name, most in (("nodes", MOST_NODES), ("pipes", MOST_PIPES)):
        files.append(_table_file(folder, name))
        # The margin is for titles and line breaks in cells; the exact count comes after reading.
        if _has_more_lines(files[-1], 2 * most):
            raise bad_input(files[-1], "", f"is too long; the limit is {most:,} {name}")
        with problems.collecting():
            tables.append(read_table(files[-1]))
    problems.raise_if_any()
    return Network.from_tables(tables[0], tables[1], files=(str(files[0]), str(files[1])))


def _table_file(folder: Path, name: str) -> Path:
    suffixes = [*TABLE_SUFFIXES, *map(str.upper, TABLE_SUFFIXES)]
    choices = [folder / f"{name}{suffix}" for suffix in suffixes]
    return next(filter(Path.exists, choices), choices[0])


def _has_more_lines(file: Path, most: int) -> bool:
    """Whether a text table has over `most` lines that are not empty, without reading it all."""
    if file.suffix.lower() not in (".csv", ".tsv"):
        return False
    try:
        with file.open("rb") as lines:
            filled = re.compile(rb"\w").search
            return any(islice((line for line in lines if filled(line)), most, None))
    except OSError:
        return False  # the table reader says what is wrong


def _validated(draft: Draft, file: object) -> Network:
    """The network, or its problems at their places in the other tool's file."""
    nodes = pd.DataFrame(draft.nodes, columns=NODE_COLUMNS)
    pipes = pd.DataFrame(draft.pipes, columns=PIPE_COLUMNS)
    problems = Problems(file)
    for name in ("length_m", "diameter_m", "loss_w_per_m_k"):
        if len(pipes) and pipes[name].isna().all():
            hint = f"Add --set {name}=PROPERTY or --set {name}=NUMBER to `agm-twin convert`"
            problems.add("", f"no pipe has {name}. {hint}")
    problems.raise_if_any()
    try:
        return Network.from_tables(nodes, pipes, files=(_NODES, "its pipes"))
    except InputError as error:
        raise InputError(_in_file(found, draft, file) for found in error.problems) from None


def _in_file(problem: Problem, draft: Draft, file: object) -> Problem:
    rows = draft.nodes if problem.file == _NODES else draft.pipes

    def placed(text: str) -> str:
        return re.sub(r"(?:^|(?<=from ))row (\d+)$", lambda row: rows[int(row[1])]["place"], text)

    return Problem(str(file), placed(problem.place), placed(problem.cause))
