"""The rows of all layers in our columns and units, each as a pipe or as a point."""

from dataclasses import dataclass, field

import numpy as np

from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.core.water import WATER
from agm_twin.io.formats.coordinates import DEGREES, METRES, into_metres
from agm_twin.io.formats.draft import NODE_COLUMNS, PIPE_COLUMNS, Draft, Row
from agm_twin.io.formats.layer import FEATURE_ID, Layer, Parts
from agm_twin.io.importer.fields import COLUMNS, without_unit
from agm_twin.io.importer.mapping import ColumnRule, LayerRules, NetworkMapping

STATIONS = ("source", "balancing source", "load")
_KIND_OF_LAYER = {"loads": "load", "sources": "source"}
_ENDS = ("from_x_m", "from_y_m", "to_x_m", "to_y_m")


@dataclass
class Records:
    """Beside our columns, a row has its `place`, `file` and `layer`, and perhaps `parts`."""

    supply: list[Row] = field(default_factory=list)
    back: list[Row] = field(default_factory=list)  # return pipes
    points: list[Row] = field(default_factory=list)  # and links that stand for a station


def name_of(row: Row) -> str | None:
    return row.get("id") or row.get("name") or row.get(FEATURE_ID)


def read_records(
    layers: list[Layer], mapping: NetworkMapping, draft: Draft, *, sure: bool
) -> Records:
    """If `sure`, the columns were not chosen by the user, so odd cells in them are only noted."""
    records, problems = Records(), Problems()
    drawn: list[tuple[str | None, list[Row]]] = []
    tables: list[list[Row]] = []
    for layer in layers:
        rules = mapping.layers.get(layer.name)
        if rules is None or rules.holds == "nothing":
            continue
        rows = _rows(layer, rules, problems, draft if sure else None)
        is_drawn = layer.shape != "table"
        read = {*map(layer.find, rules.columns), FEATURE_ID}
        owner = f"{layer.shape.capitalize()}' properties" if sure and is_drawn else ""
        unread = sorted(name for name in layer.columns if name not in read)
        draft.notes.about(unread, f"{owner or f'Columns of {layer.name}'} that were not read")
        named = is_drawn or any(name_of(row) or {"node", "from", "parts"} & {*row} for row in rows)
        if rules.holds == "nodes" and not named:
            _continue_table(rows, tables, layer, problems)
            continue
        tables += [rows] * ("pipes" not in rules.holds)
        degrees = not is_drawn and any(rule.to == "longitude" for rule in rules.columns.values())
        plan = None if is_drawn else METRES
        drawn.append((DEGREES if degrees else mapping.crs or layer.crs or plan, rows))
        _sort(rows, rules, records, draft)
    problems.raise_if_any()
    _into_metres(drawn, layers, draft)
    return records


def _rows(layer: Layer, rules: LayerRules, problems: Problems, lenient: Draft | None) -> list[Row]:
    rows: list[Row] = [{"place": p, "file": layer.file, "layer": layer.name} for p in layer.places]
    if FEATURE_ID in layer.columns:
        for row, text in zip(rows, layer.texts(FEATURE_ID), strict=True):
            row[FEATURE_ID] = text
    for key, rule in rules.columns.items():
        header = layer.find(key)
        if header is None:
            cause = f"has no column {key!r}.{did_you_mean(key, layer.columns)}"
            problems.add(layer.name, cause, file=layer.file)
            continue
        with problems.collecting():
            odd: list[tuple[str, object]] = []
            for row, cell in zip(rows, _cells(layer, header, rule), strict=True):
                if _is_odd(cell, rule.to):
                    odd.append((row["place"], cell))
                elif cell is not None and cell != "":
                    row[rule.to] = cell
            if lenient:
                lenient.notes.about((place for place, _ in odd), f"{header} was not understood in")
            else:
                _report(odd, header, rule, layer, problems)
    geometries = map(_geometry, rows) if layer.shape == "table" else layer.geometries
    for row, parts in zip(rows, geometries, strict=True):
        if parts:
            row["parts"] = parts
    return rows


def _cells(layer: Layer, header: str, rule: ColumnRule) -> list[float | str | None]:
    column = COLUMNS[rule.to]
    if not column.units:
        values = {theirs.casefold(): ours for theirs, ours in rule.values.items()}
        texts = layer.texts(header)
        return [values.get(t.casefold(), t.lower() if column.choices else t) for t in texts]
    stated = without_unit(header, column)
    unit = column.unit(rule.unit or layer.unit(header)) or (stated and stated[1])
    if not unit and (stated is None or layer.unit(header).strip("-")):
        cause = f"the unit of {header!r} does not fit {rule.to}"
        raise bad_input(layer.file, layer.name, cause, "Give `unit` in the mapping")
    unit = unit or column.units[0]
    scale = rule.scale * unit.scale * (WATER.density_kg_m3 if unit.by_volume else 1)
    cells = layer.numbers(header)
    return [(cell + unit.offset) * scale if isinstance(cell, float) else cell for cell in cells]


def _is_odd(cell: float | str | None, name: str) -> bool:
    """The network's own checks report the cells of its columns."""
    column = COLUMNS[name]
    if cell in (None, "") or name in (*NODE_COLUMNS, *PIPE_COLUMNS):
        return False
    if column.units:
        return isinstance(cell, str) or not np.isfinite(cell or 0)
    return bool(column.choices) and cell not in column.choices


def _report(
    odd: list[tuple[str, object]], header: str, rule: ColumnRule, layer: Layer, problems: Problems
) -> None:
    choices = COLUMNS[rule.to].choices
    wanted = (
        f"one of {', '.join(choices)}. Add it to the column's `values`" if choices else "a number"
    )
    for cell, place in reversed({cell: place for place, cell in reversed(odd)}.items()):
        problems.add(place, f"{header} is {cell!r}, which is not {wanted}", file=layer.file)


def _geometry(row: Row) -> Parts | None:
    """From the coordinates in a table's row, which give way to it."""
    for names in (("longitude", "latitude"), ("x_m", "y_m"), _ENDS):
        if all(isinstance(row.get(name), float) and abs(row[name]) < 1e9 for name in names):
            points = np.reshape([row.pop(name) for name in names], (-1, 2))
            return [np.column_stack((points, np.full(len(points), np.nan)))]
    return None


def _continue_table(
    rows: list[Row], tables: list[list[Row]], layer: Layer, problems: Problems
) -> None:
    """A table without names holds further columns of an earlier one of the same length."""
    earlier = next((table for table in reversed(tables) if len(table) == len(rows)), None)
    if earlier is None:
        cause = "has no id and no coordinates, and no earlier table of nodes is as long"
        problems.add(layer.name, cause, file=layer.file)
    for row, more in zip(earlier or (), rows, strict=False):
        row |= more | row


def _sort(rows: list[Row], rules: LayerRules, records: Records, draft: Draft) -> None:
    unused = [row for row in rows if "unused" in (row.get("status"), row.get("kind"))]
    draft.notes.about((row["place"] for row in unused), "Left out, as they are not in use")
    for row in rows:
        kind = row.get("kind")
        if "unused" in (row.get("status"), kind):
            continue
        if "pipes" not in rules.holds or kind in STATIONS:
            if rules.holds in _KIND_OF_LAYER:
                row.setdefault("kind", _KIND_OF_LAYER[rules.holds])
            records.points += [row] * (row.get("side") != "return")
        elif rules.holds == "return pipes" or "return" in (kind, row.get("side")):
            records.back.append(row)
        else:
            records.supply.append(row)


def _into_metres(
    drawn: list[tuple[str | None, list[Row]]], layers: list[Layer], draft: Draft
) -> None:
    parts = [(crs, [part for row in rows for part in row.get("parts", ())]) for crs, rows in drawn]
    groups = [(crs, np.vstack(each)[:, :2]) for crs, each in parts if each]
    if not groups:
        return
    if any(crs != METRES for crs, _ in groups):  # a table's x and y are in the layers' system
        groups = [(None if crs == METRES else crs, points) for crs, points in groups]
    origin = next(filter(None, (layer.origin for layer in layers)), None)
    metres, draft.location = into_metres(groups, origin, layers[0].file, draft.notes)
    for points, each in zip(metres, (each for _, each in parts if each), strict=True):
        start = 0
        for part in each:
            part[:, :2] = points[start : start + len(part)]
            start += len(part)
    vertices = [part for _, each in parts for part in each]
    if not np.nan_to_num(np.vstack(vertices)[:, 2]).any():  # a GIS fills absent heights with 0
        for part in vertices:
            part[:, 2] = np.nan
