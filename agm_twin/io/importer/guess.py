"""What each layer and column seems to hold, by its name and its values."""

import re
from dataclasses import dataclass, field
from statistics import median

from agm_twin.core.errors import InputError
from agm_twin.core.quantities import MeterUnit
from agm_twin.io.formats.layer import FEATURE_ID, Layer
from agm_twin.io.formats.linework import length_of
from agm_twin.io.formats.projection import is_geographic
from agm_twin.io.importer import vocabulary as words
from agm_twin.io.importer.fields import COLUMNS, Column, own_column, without_unit
from agm_twin.io.importer.mapping import ColumnRule, Holds, LayerRules
from agm_twin.io.importer.vocabulary import meaning, plain, says
from agm_twin.network.pipe_types import SIZES

_MOST_VALUES = 30  # a column with more distinct values is no list of kinds
_CROSS_LINE_M = 3.0  # a line this short between supply and return is a station, and no pipe
_METRES_A_DEGREE = 111_000
_BEST_PIPE_W_M_K = 0.06  # no pipe loses less, and no insulation conducts more
# For a column without a unit: the range of its median in ours, and the units to try in turn.
_USUAL = {
    "diameter_m": (0.012, 1.5, "m", "mm"),
    "depth_m": (0.1, 10, "m", "cm", "mm"),
    "roughness_mm": (0.001, 5, "mm", "m"),
    "wall_mm": (0.5, 60, "mm", "m"),
    "jacket_mm": (0.5, 60, "mm", "m"),
    "insulation_mm": (3, 500, "mm", "m"),
    "outer_diameter_mm": (8, 2500, "mm", "m"),
    "casing_mm": (30, 3000, "mm", "m"),
    "loss_w_per_m_k": (0, 3, "W/(m K)"),
    "supply_c": (0, 200, "°C", "K"),
    "return_c": (0, 200, "°C", "K"),
    "heat_kw": (-3000, 3000, "kW", "W"),
    "longitude": (-180, 180, "°"),
    "latitude": (-90, 90, "°"),
}


@dataclass
class LayerGuess:
    holds: Holds
    columns: dict[str, ColumnRule] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)  # by column

    @property
    def rules(self) -> LayerRules:
        return LayerRules(holds=self.holds, columns=self.columns)

    def column_of(self, name: str) -> str | None:
        return next((header for header, rule in self.columns.items() if rule.to == name), None)


def guess_layers(layers: list[Layer], *, sure: bool) -> dict[str, LayerGuess]:
    """If `sure`, only our own column names count, and the words for kinds and sides."""
    guesses = {}
    for layer in layers:
        pipes = _columns(layer, "pipes", sure) if layer.shape in ("lines", "table") else None
        if pipes and (layer.shape == "lines" or _are_pipes(layer, pipes)):
            if not sure and meaning(words.SIDES, layer.name) == "return":
                pipes.holds = "pipes" if says(words.SIDES["supply"], layer.name) else "return pipes"
            _add_kinds(layer, pipes, sure)
            guesses[layer.name] = pipes
    ends = {
        name
        for layer in layers
        if layer.name in guesses and guesses[layer.name].holds == "pipes"
        for header in filter(None, map(guesses[layer.name].column_of, ("from", "to")))
        for name in layer.texts(header)
    } - {""}
    sizes: set[int] = set()
    for layer in layers:
        if layer.name not in guesses:
            guesses[layer.name] = guess = _nodes(layer, ends, sizes, sure)
            sizes |= {len(layer)} if guess.holds != "nothing" else set()
    return {layer.name: guesses[layer.name] for layer in layers}


def _are_pipes(layer: Layer, guess: LayerGuess) -> bool:
    found = {rule.to for rule in guess.columns.values()}
    sized = found & {"length_m", "diameter_m", "dn", "outer_diameter_mm"}
    linked = {"from", "to"} <= found or {"from_x_m", "to_x_m"} <= found
    return bool(linked and (sized or says(words.PIPE, layer.name)))


def _nodes(layer: Layer, ends: set[str], sizes: set[int], sure: bool) -> LayerGuess:
    """`sizes` are those of the earlier tables of nodes, which one without names may continue."""
    guess = _columns(layer, "nodes", sure)
    # The name of a file that holds lines too says nothing about its points.
    named = None if layer.name.endswith(f" {layer.shape}") else meaning(words.LAYERS, layer.name)
    if not sure:
        _link_to_pipes(layer, guess, ends)
    if (header := guess.column_of("node")) and named not in ("sources", "loads"):
        names = layer.texts(header)
        alone = not (guess.column_of("id") or guess.column_of("name"))
        guess.columns[header] = ColumnRule(
            to="id" if alone and len({*names}) == len(names) else "node"
        )
    if sure and layer.shape != "table":  # a point's place is its geometry
        guess.columns = {
            h: rule for h, rule in guess.columns.items() if rule.to not in ("node", "from", "to")
        }
    if named not in ("sources", "loads") or layer.find("kind"):
        _add_kinds(layer, guess, sure)
    found = {rule.to for rule in guess.columns.values()}
    header = guess.column_of("id")
    listed = set(layer.texts(header)) & ends if header else set()
    placed = layer.shape != "table" or found & {"x_m", "longitude"}
    buildings = not sure and (named or found & {"heat_kw", "yearly_kwh"})
    only_names = found == {"id"} and not (placed or named)
    if only_names or (layer.shape == "areas" and not buildings):
        guess.holds = "nothing"
    elif not (placed or listed or found & {"node", "from"}):
        continues = len(layer) in sizes and found == {"heat_factor"}
        guess.holds = "nodes" if continues else "nothing"
    elif "kind" in found:
        guess.holds = "nodes"
    elif named in ("sources", "loads"):
        guess.holds = "sources" if named == "sources" else "loads"
    elif not named and not (sure and layer.format == "GeoJSON"):
        guess.holds = "nodes" if ends and len(listed) >= 0.9 * len(ends) else "loads"
    return guess if guess.holds != "nothing" else LayerGuess("nothing")


def _link_to_pipes(layer: Layer, guess: LayerGuess, ends: set[str]) -> None:
    """Find the column that holds the names of the pipes' ends."""
    if not ends or not len(layer) or guess.column_of("node") or guess.column_of("from"):
        return
    shares = {}
    for header in layer.columns:
        rule, names = guess.columns.get(header), layer.texts(header)
        likely = rule.to in ("id", "name") if rule else says(words.NODE, header)
        if likely or (not rule and not all(map(str.isdigit, names))):
            shares[header] = (sum(name in ends for name in names) / len(names), len(set(names)))
    best = max(shares, key=lambda header: (shares[header][0], says(words.NODE, header)), default="")
    if not best or shares[best][0] < 0.5:
        return
    other = guess.column_of("id") or guess.column_of("name")
    stations = meaning(words.LAYERS, layer.name) in ("sources", "loads")
    whole = shares[best][1] >= 0.9 * len(ends)
    if other not in (None, best) and (stations or not whole):
        guess.columns[best] = ColumnRule(to="node")
    else:
        guess.columns.pop(guess.column_of("id") or "", None)
        guess.columns[best] = ColumnRule(to="id")


def _columns(layer: Layer, of: str, sure: bool) -> LayerGuess:
    guess = LayerGuess("pipes" if of == "pipes" else "nodes")
    # Lines may stand for stations, and so have heat.
    allowed = {of, "both"}
    crossing = {"heat_kw", "yearly_kwh"} if layer.shape == "lines" and not sure else set()
    ranked = []
    for header in layer.columns:
        own = own_column(header)
        if own and own[0].of in allowed and own[0].name not in ("kind", "side"):
            if not sure or own[0].name != "status":
                ranked.append((0, header, *own))
        elif not sure and header != FEATURE_ID:
            names = [n for n in words.HEADERS if COLUMNS[n].of in allowed or n in crossing]
            ranked += _by_words(layer, header, names)
    for rank, header, column, unit in sorted(ranked, key=lambda found: found[0]):
        if header not in guess.columns and not guess.column_of(column.name):
            rule = _rule(layer, header, column, unit, guess, own=rank == 0)
            if rule and not guess.column_of(rule.to):
                guess.columns[header] = rule
    guess.columns = {name: guess.columns[name] for name in layer.columns if name in guess.columns}
    if not sure and of == "nodes":
        _prefer_names(layer, guess)
    return guess


def _by_words(
    layer: Layer, header: str, names: list[str]
) -> list[tuple[int, str, Column, MeterUnit | None]]:
    """The columns that a header may be, each with a rank: 1 if it says nothing else, or 2."""
    stated = layer.unit(header).strip("-")
    text = f"{header} [{stated}]" if stated and not header.endswith(("]", ")")) else header
    if layer.shape != "table":
        text = text.rpartition(".")[2]
    if says(words.FOREIGN, header):
        return []
    found = []
    for name in names:
        split = without_unit(text, COLUMNS[name])
        needs_unit = name in ("loss_w_per_m2_k", "yearly_kwh")
        if split and says(words.HEADERS[name], split[0]) and (split[1] or not needs_unit):
            whole = re.fullmatch(words.HEADERS[name], plain(split[0]))
            found.append((1 if whole else 2, header, COLUMNS[name], split[1]))
    # A header with a unit is a column that has this unit, and only the first such.
    return ([choice for choice in found if choice[3]] or found)[:1]


def _rule(
    layer: Layer,
    header: str,
    column: Column,
    unit: MeterUnit | None,
    guess: LayerGuess,
    *,
    own: bool,
) -> ColumnRule | None:
    """The rule for a column, unless its values speak against the guess."""
    if column.choices:
        values = _choices(layer, header, column.name)
        return ColumnRule(to=column.name, values=values) if values or own else None
    if column.name in ("id", "name") and not own:
        names = list(filter(None, layer.texts(header)))
        return ColumnRule(to=column.name) if 2 * len(set(names)) > len(names) else None
    if own or not column.units:
        return ColumnRule(to=column.name, unit=unit.name if unit else None)
    try:
        cells = [cell for cell in layer.numbers(header) if cell is not None]
    except InputError:  # the decimal mark is unclear, which reading the column will report
        return ColumnRule(to=column.name, unit=unit.name if unit else None)
    numbers = [cell for cell in cells if isinstance(cell, float)]
    if 2 * len(numbers) <= len(cells):
        typed = column.name == "diameter_m" and cells and re.search(r"\d", str(cells[0]))
        return ColumnRule(to="dn") if typed else None
    middle = median([number for number in numbers if number] or [0])
    if column.name == "roughness_mm" and not unit and not middle:
        return None
    if (
        column.name == "loss_w_per_m_k"
        and 0 < middle * (unit.scale if unit else 1) < _BEST_PIPE_W_M_K
    ):
        guess.remarks[header] = (
            "too low for a pipe's loss, so taken as the insulation's conductivity"
        )
        return ColumnRule(to="insulation_w_per_m_k", unit=unit.name if unit else None)
    if unit is None:
        unit = _unit_by_size(column, middle)
        if unit is None:
            return None
        if len(column.units) > 1:
            guess.remarks[header] = "the unit is a guess"
    if column.name == "diameter_m" and unit.name == "mm" and _are_nominal(header, numbers):
        guess.remarks[header] = "all are nominal sizes; for inner diameters, write diameter_m"
        return ColumnRule(to="dn")
    return ColumnRule(to=column.name, unit=unit.name)


def _are_nominal(header: str, sizes_mm: list[float]) -> bool:
    inner = says(r"inn\w+|int\w*|d ?i|indre|binnen\w*|wewn\w+|внутр\w+|内径", header)
    return not inner and len(set(sizes_mm)) > 1 and set(sizes_mm) <= set(SIZES)


def _unit_by_size(column: Column, middle: float) -> MeterUnit | None:
    if column.name not in _USUAL:
        return column.units[0]
    low, high, *names = _USUAL[column.name]
    units = filter(None, (column.unit(str(name)) for name in names))
    fitting = (u for u in units if float(low) <= (middle + u.offset) * u.scale <= float(high))
    return next(fitting, None)


def _distinct(layer: Layer, header: str) -> list[str]:
    values = list(dict.fromkeys(filter(None, layer.texts(header))))
    return values if len(values) <= _MOST_VALUES else []


def _choices(layer: Layer, header: str, name: str) -> dict[str, str]:
    """Ours for each of a column's values that is understood."""
    values, vocabulary = _distinct(layer, header), words.CHOICES[name]
    if name == "laying" and (yes := meaning(vocabulary, header)) and _are_flags(values):
        vocabulary = {yes: words.YES, "air" if yes == "buried" else "buried": words.NO}
    return {value: found for value in values if (found := meaning(vocabulary, value))}


def _are_flags(values: list[str]) -> bool:
    return all(re.fullmatch(f"{words.YES}|{words.NO}", plain(value)) for value in values)


def _prefer_names(layer: Layer, guess: LayerGuess) -> None:
    """Where a GIS has numbered the features, their names make better ids."""
    id_, name = guess.column_of("id"), guess.column_of("name")
    if not (id_ and name) or layer.shape == "table":
        return
    if all(map(str.isdigit, layer.texts(id_))) and len({*layer.texts(name)} - {""}) == len(layer):
        del guess.columns[id_]


def _add_kinds(layer: Layer, guess: LayerGuess, sure: bool) -> None:
    """Find the columns that tell supply from return, and plants and loads from the rest."""
    of_pipes = guess.holds != "nodes"
    free = [name for name in layer.columns if name not in guess.columns and name != FEATURE_ID]
    for header in sorted(free, key=lambda name: (name.lower() != "kind", not _is_kind(name))):
        values, own = _distinct(layer, header), header.lower() == "kind"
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
    if (yes := meaning(vocabulary, header)) and _are_flags(values):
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
