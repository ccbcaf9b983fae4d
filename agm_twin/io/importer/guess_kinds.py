"""Which columns seem to tell supply from return, and plants and loads from the rest."""

import re
from statistics import median

from agm_twin.io.formats.layer import FEATURE_ID, Layer
from agm_twin.io.formats.linework import length_of
from agm_twin.io.formats.projection import is_geographic
from agm_twin.io.importer import vocabulary as words
from agm_twin.io.importer.guess_columns import LayerGuess, are_flags, distinct_values
from agm_twin.io.importer.mapping import ColumnRule
from agm_twin.io.importer.vocabulary import meaning, plain, says

_CROSS_LINE_M = 3.0  # a line this short between supply and return is a station, and no pipe
_METRES_A_DEGREE = 111_000


def add_kinds(layer: Layer, guess: LayerGuess, sure: bool) -> None:
    """Find the columns that tell supply from return, and plants and loads from the rest."""
    of_pipes = guess.holds != "nodes"
    free = [name for name in layer.columns if name not in guess.columns and name != FEATURE_ID]
    for header in sorted(free, key=lambda name: (name.lower() != "kind", not _is_kind(name))):
        values, own = distinct_values(layer, header), header.lower() == "kind"
        if (sure and not (own or of_pipes)) or says(words.FOREIGN, header):
            continue
        sides = _sides(header, values) if of_pipes else {}
        kinds = _stations(layer, header, values) if of_pipes else _kinds(layer, values)
        named = own or _is_kind(header)
        if not of_pipes and not named and len(set(kinds.values())) < 2:
            continue
        if (kinds or (own and not of_pipes)) and not guess.column_of("kind"):
            if of_pipes and ((sure and not own) or not named):
                continue
            rest = {value: sides.get(value, "pipe") for value in values} if of_pipes else {}
            guess.columns[header] = ColumnRule(to="kind", values=rest | kinds)
        elif "return" in sides.values() and not guess.column_of("side"):
            both = {value: sides.get(value, "supply") for value in values}
            guess.columns[header] = ColumnRule(to="side", values=both)
    if of_pipes and guess.column_of("kind") and not (sure or guess.column_of("name")):
        # Stations that are drawn as lines may have their ids in a column of their own.
        for header in [h for h in free if h not in guess.columns and says(words.HEADERS["id"], h)][
            :1
        ]:
            guess.columns[header] = ColumnRule(to="name")
    if of_pipes and not guess.column_of("kind"):
        for name in ("heat_kw", "yearly_kwh"):
            guess.columns.pop(guess.column_of(name) or "", None)


def _is_kind(header: str) -> bool:
    return says(words.KIND_HEADERS, header)


def _sides(header: str, values: list[str]) -> dict[str, str]:
    """Nothing, unless the column has both sides: a street may well be called "Retour"."""
    vocabulary = words.SIDES
    if (yes := meaning(vocabulary, header)) and are_flags(values):
        vocabulary = {yes: words.YES, "supply" if yes == "return" else "return": words.NO}
    elif {plain(value) for value in values} in ({"s", "r"}, {"v", "r"}, {"f", "r"}, {"a", "r"}):
        vocabulary = {"return": "r", "supply": "[svfa]"}
    sides = {
        value: found[0]
        for value in values
        if len(found := [side for side, said in vocabulary.items() if says(said, value)]) == 1
    }
    return sides if len(set(sides.values())) == 2 else {}


def _kinds(layer: Layer, values: list[str]) -> dict[str, str]:
    """A code is looked up in a legend among the headers, such as "source-0 load-2"."""
    legend: dict[str, str] = {}
    for header in layer.columns:
        pairs = re.findall(r"([^\W\d]+) ?[-=:] ?(\d+)", header[:200])
        pairs = pairs or [
            pair[::-1] for pair in re.findall(r"(\d+) ?[-=:] ?([^\W\d]+)", header[:200])
        ]
        legend |= {code: word for word, code in pairs}
    kinds = {value: meaning(words.KINDS, legend.get(value, value)) for value in values}
    return {value: kind for value, kind in kinds.items() if kind}


def _stations(layer: Layer, header: str, values: list[str]) -> dict[str, str]:
    """The values of lines that are plants or loads. A house's long line is its service pipe."""
    kinds = {value: meaning(words.KINDS, value) for value in values}
    lengths_m: dict[str, list[float]] = {v: [] for v, k in kinds.items() if k in ("source", "load")}
    if lengths_m and layer.shape == "lines":
        for value, parts in zip(layer.texts(header), layer.geometries, strict=True):
            if parts and value in lengths_m:
                scale = _METRES_A_DEGREE if is_geographic(layer.crs, parts[0]) else 1
                lengths_m[value].append(scale * sum(map(length_of, parts)))
    short = (value for value, each in lengths_m.items() if each and median(each) < _CROSS_LINE_M)
    return {value: str(kinds[value]) for value in short}
