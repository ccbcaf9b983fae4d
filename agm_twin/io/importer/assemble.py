"""From layers and a mapping to the rows of a network."""

from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.io.formats.draft import Draft, PipeProperties, Row
from agm_twin.io.formats.layer import Layer
from agm_twin.io.formats.linework import length_of
from agm_twin.io.formats.notes import Notes, unique_ids
from agm_twin.io.importer import stations
from agm_twin.io.importer.by_name import are_named, link_by_name
from agm_twin.io.importer.by_position import link_by_position
from agm_twin.io.importer.fields import COLUMNS, own_column
from agm_twin.io.importer.guess import guess_layers
from agm_twin.io.importer.mapping import ColumnRule, LayerRules, NetworkMapping
from agm_twin.io.importer.pipes import SIZE_COLUMNS, complete_pipes, size_pipes
from agm_twin.io.importer.records import Records, read_records
from agm_twin.io.importer.setpoints import DesignPoint

DRAFT_ADVICE = "`agm-twin convert … --draft FILE` guesses a mapping for other names and units"
_LENGTHS_AGREE = 0.2  # stated lengths take in bends and loops for expansion, but seldom more


def assemble(
    layers: list[Layer], mapping: NetworkMapping, chosen: PipeProperties, notes: Notes, file: object
) -> tuple[Draft, DesignPoint]:
    """Without `layers` in the mapping, only our own column names are read."""
    sure = not mapping.layers
    if sure:
        guesses = guess_layers(layers, sure=True)
        mapping = mapping.model_copy(update={"layers": {n: g.rules for n, g in guesses.items()}})
    mapping = with_properties(mapping, layers, chosen, file)
    draft = Draft(", ".join(dict.fromkeys(layer.format for layer in layers)), notes=notes)
    _check_layers(layers, mapping, draft, file, sure)
    records = read_records(layers, mapping, draft, sure=sure)
    if not records.supply:
        lines = (
            "LineString features" if draft.format in ("GeoJSON", "") else "table or layer of pipes"
        )
        raise bad_input(file, "", f"has no {lines}", DRAFT_ADVICE * sure)
    stations.name_stations(records.points, mapping)
    _compare_lengths(records, draft)
    if are_named(records):
        listed = any(rules.holds == "nodes" for rules in mapping.layers.values())
        link_by_name(records, draft, listed=listed)
    else:
        link_by_position(records, draft, mapping)
    draft.drawn_twice |= bool(records.back)
    stations.settle_kinds(draft, mapping, file, sure=sure and draft.format == "GeoJSON")
    _name_pipes_apart(draft)
    if mapping.unreached == "leave out":
        stations.leave_out_unreached(draft)
    if not sure or not any("elevation_m" in row for row in records.points):
        stations.fill_heights(draft)
    _fill_defaults(draft.pipes, mapping)
    design = DesignPoint(draft, mapping.defaults)
    unsized = any(pipe.keys().isdisjoint(SIZE_COLUMNS) for pipe in draft.pipes)
    flows_kg_s = design.flows_kg_s(guessing=unsized and bool(mapping.size_pa_m))
    size_pipes(draft, flows_kg_s, mapping.size_pa_m)
    complete_pipes(draft, file, walls=not sure or draft.format == "STANET")
    return draft, design


def with_properties(
    mapping: NetworkMapping, layers: list[Layer], chosen: PipeProperties, file: object
) -> NetworkMapping:
    """The mapping, overruled by each `--set`."""
    rules, defaults = dict(mapping.layers), dict(mapping.defaults)
    of_pipes = [
        layer for layer in layers if layer.name in rules and rules[layer.name].holds == "pipes"
    ]
    chosen.check_names({name.lower() for layer in of_pipes for name in layer.columns}, file)
    for name in (*chosen.defaults, *chosen.names):
        column, unit = own_column(name) or (COLUMNS[name], None)
        if name in chosen.defaults:
            defaults[column.name] = chosen.defaults[name] * (unit.scale if unit else 1)
            continue
        unit = unit or next(iter(column.units), None)
        for layer in of_pipes:
            if header := layer.find(chosen.names[name]):
                kept = {
                    k: r for k, r in rules[layer.name].columns.items() if layer.find(k) != header
                }
                kept[header] = ColumnRule(to=column.name, unit=unit.name if unit else None)
                rules[layer.name] = LayerRules(holds="pipes", columns=kept)
    return mapping.model_copy(update={"layers": rules, "defaults": defaults})


def _check_layers(
    layers: list[Layer], mapping: NetworkMapping, draft: Draft, file: object, sure: bool
) -> None:
    problems, names = Problems(file), [layer.name for layer in layers]
    for name, rules in mapping.layers.items():
        if name not in names and rules.holds != "nothing":
            hint = did_you_mean(name, names) or f" There are: {', '.join(names)}."
            problems.add("", f"has no layer {name!r}, which the mapping names.{hint}")
    problems.raise_if_any()
    unread = [
        x
        for x in layers
        if x.name not in mapping.layers or mapping.layers[x.name].holds == "nothing"
    ]
    areas = (f"{p} (Polygon)" for x in unread if sure and x.shape == "areas" for p in x.places)
    draft.notes.about(areas, "Left out, as they are neither lines nor points")
    others = (layer.name for layer in unread if not (sure and layer.shape == "areas"))
    draft.notes.about(others, "Tables and layers that were not read")


def _total_m(rows: list[Row]) -> float:
    stated = (row.get("length_m") for row in rows)
    drawn = (sum(map(length_of, row.get("parts", ()))) for row in rows)
    return sum(a if isinstance(a, float) else b for a, b in zip(stated, drawn, strict=True))


def _compare_lengths(records: Records, draft: Draft) -> None:
    if records.back:
        draft.notes.append(
            f"The return pipes ({_total_m(records.back):,.0f} m) were folded into pairs with the "
            f"supply pipes ({_total_m(records.supply):,.0f} m), whose sizes and lengths count."
        )
    both = [row for row in records.supply if "parts" in row and "length_m" in row]
    stated_m, drawn_m = _total_m(both), _total_m([{"parts": row["parts"]} for row in both])
    if (
        abs(stated_m - drawn_m) > _LENGTHS_AGREE * drawn_m
        and "x_m" not in (records.points or [{}])[0]
    ):
        draft.notes.append(
            f"The stated lengths, which count, come to {stated_m:,.0f} m, but the lines are drawn "
            f"{drawn_m:,.0f} m long. Check their unit and the coordinate system."
        )
    bent = (row["place"] for row in records.supply if any(len(p) > 2 for p in row.get("parts", ())))
    draft.notes.about(bent, "Bends count towards the length, but are not kept as a route")


def _name_pipes_apart(draft: Draft) -> None:
    """Pipes and nodes are often both numbered from 1, but share the columns of a result."""
    stations_ = {node["id"] for node in draft.nodes if node["kind"] != "junction"}
    if any(pipe["id"] in stations_ for pipe in draft.pipes):
        names = [*stations_, *(f"pipe_{pipe['id']}" for pipe in draft.pipes)]
        ids = unique_ids(names, range(len(names)), "pipe")[len(stations_) :]
        for pipe, id_ in zip(draft.pipes, ids, strict=True):
            pipe["id"] = id_
        draft.notes.append("The pipes' ids now start with pipe_, since some were ids of nodes too.")


def _fill_defaults(pipes: list[Row], mapping: NetworkMapping) -> None:
    defaults = {name: x for name, x in mapping.defaults.items() if COLUMNS[name].of == "pipes"}
    for pipe in pipes if defaults else ():
        sized = not pipe.keys().isdisjoint(SIZE_COLUMNS)
        for name, value in defaults.items():
            if not (sized and name in SIZE_COLUMNS):
                # A designation such as "DN 50 series 3" says more than a default.
                pipe.setdefault("default_series" if name == "series" else name, value)
