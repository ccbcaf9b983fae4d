"""What each column of a layer seems to be, and its unit, by its name and its values."""

import re
from dataclasses import dataclass, field
from statistics import median

from agm_twin.core.errors import InputError
from agm_twin.core.quantities import MeterUnit
from agm_twin.io.formats.layer import FEATURE_ID, Layer
from agm_twin.io.importer import vocabulary as words
from agm_twin.io.importer.fields import COLUMNS, Column, own_column, without_unit
from agm_twin.io.importer.mapping import ColumnRule, Holds, LayerRules
from agm_twin.io.importer.vocabulary import meaning, plain, says
from agm_twin.network.pipe_types import SIZES

_MOST_VALUES = 30  # a column with more distinct values is no list of kinds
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


def guess_columns(layer: Layer, of: str, sure: bool) -> LayerGuess:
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


def distinct_values(layer: Layer, header: str) -> list[str]:
    values = list(dict.fromkeys(filter(None, layer.texts(header))))
    return values if len(values) <= _MOST_VALUES else []


def _choices(layer: Layer, header: str, name: str) -> dict[str, str]:
    """Ours for each of a column's values that is understood."""
    values, vocabulary = distinct_values(layer, header), words.CHOICES[name]
    if name == "laying" and (yes := meaning(vocabulary, header)) and are_flags(values):
        vocabulary = {yes: words.YES, "air" if yes == "buried" else "buried": words.NO}
    return {value: found for value in values if (found := meaning(vocabulary, value))}


def are_flags(values: list[str]) -> bool:
    return all(re.fullmatch(f"{words.YES}|{words.NO}", plain(value)) for value in values)


def _prefer_names(layer: Layer, guess: LayerGuess) -> None:
    """Where a GIS has numbered the features, their names make better ids."""
    id_, name = guess.column_of("id"), guess.column_of("name")
    if not (id_ and name) or layer.shape == "table":
        return
    if all(map(str.isdigit, layer.texts(id_))) and len({*layer.texts(name)} - {""}) == len(layer):
        del guess.columns[id_]
