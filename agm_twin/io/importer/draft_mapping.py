"""A first mapping for a network's files, as text for the user to read and edit."""

import json
import re

from agm_twin.io.formats.layer import FEATURE_ID, Layer
from agm_twin.io.importer.guess import guess_layers
from agm_twin.io.importer.guess_columns import LayerGuess
from agm_twin.io.importer.mapping import VERSION, ColumnRule, NetworkMapping
from agm_twin.io.importer.pipes import INSULATION_COLUMNS, SIZE_COLUMNS, SIZE_PA_M
from agm_twin.io.importer.setpoints import ASSUMED
from agm_twin.io.importer.vocabulary import HEADERS, says
from agm_twin.network.pipe_types import PipeType

_LOSSES = ("loss_w_per_m_k", "loss_w_per_m2_k")


def draft_text(layers: list[Layer], given: NetworkMapping) -> str:
    """The text of a mapping file, which keeps what was `given`."""
    guesses = guess_layers(layers, sure=False)
    guesses |= {
        name: LayerGuess(rules.holds, rules.columns) for name, rules in given.layers.items()
    }
    of_pipes, of_nodes = (
        {rule.to for g in guesses.values() if g.holds in holds for rule in g.columns.values()}
        for holds in (("pipes",), ("nodes", "loads", "sources"))
    )
    kinds = {guess.holds.removesuffix("s") for guess in guesses.values()}
    kinds |= {k for g in guesses.values() for r in g.columns.values() for k in r.values.values()}
    settings = given.model_dump(
        exclude_unset=True, exclude={"version", "layers", "defaults", "tables"}
    )
    lines = [
        "# Drafted from the names and values in the files: read every line before you rely on it.",
        f"version = {VERSION}",
        *(f"{key} = {_toml(value)}" for key, value in settings.items() if value is not None),
    ]

    def offer(key: str, value: object, remark: str, *, active: bool = False) -> None:
        if key not in {*settings, *given.defaults}:
            lines.append(f"{'' if active else '# '}{key} = {_toml(value)}  # {remark}")

    if not kinds & {"source", "balancing source"}:
        offer("sources", ["NAME"], "needed, since nothing marks the plants; the first one balances")
    if "load" not in kinds:
        offer("loads", ["NAME*"], "without it, the nodes with a demand, or else the free ends")
        if {"return", "return pipe"} & kinds:
            offer("free_ends_are_loads", True, "since nothing marks the loads", active=True)
    if any(layer.shape == "lines" for layer in layers):
        offer("snap_m", 0.5, "a line's loose end joins another line within this distance")
        offer("service_m", 100, "the longest service pipe to a point beside the lines")
    # A size that was not understood must be asked for, and not be made up.
    headers = (h for x in layers if guesses[x.name].holds == "pipes" for h in x.columns)
    if not any(says(HEADERS[name], header) for header in headers for name in SIZE_COLUMNS):
        unsized = of_pipes.isdisjoint(SIZE_COLUMNS) and given.defaults.keys().isdisjoint(
            SIZE_COLUMNS
        )
        offer(
            "size_pa_m", SIZE_PA_M, "pipes without a size are sized for their loads", active=unsized
        )
    offer("unreached", "leave out", 'or "refuse": the loads that no plant reaches', active=True)
    tables = given.tables.model_dump(exclude_none=True)
    if tables or any(layer.table for layer in layers):
        lines += ["", "[tables]", *(f"{key} = {_toml(value)}" for key, value in tables.items())]
        lines += ['# decimal = ","  # also encoding, separator and header_row'] * (not tables)

    lines += ["", "[defaults]  # for the rows that give none"]
    lines += [f"{key} = {_toml(value)}" for key, value in given.defaults.items()]
    if of_pipes.isdisjoint(_LOSSES):
        bare = of_pipes.isdisjoint(INSULATION_COLUMNS) and not of_pipes.isdisjoint(SIZE_COLUMNS)
        if of_pipes.isdisjoint(INSULATION_COLUMNS[2:]):
            offer("series", PipeType.series, "a guess of the insulation, from 1 to 3", active=bare)
        offer("depth_m", PipeType.depth_m, "of the soil above the pipes")
        offer("soil_w_per_m_k", PipeType.soil_w_per_m_k, "its conductivity")
    for name, remark in (("supply_c", "plants"), ("return_c", "loads"), ("ambient_c", "soil")):
        if name not in of_nodes:
            offer(name, ASSUMED[name], f"of the {remark}, in the set-points")
    if of_nodes.isdisjoint(("heat_kw", "flow_kg_s", "yearly_kwh")) and "heat_kw" not in of_pipes:
        offer("heat_kw", 15, "of each load; without it, a guess from its pipe")
    for layer in layers:
        lines += _layer_lines(layer, guesses[layer.name])
    return "\n".join(lines) + "\n"


def _layer_lines(layer: Layer, guess: LayerGuess) -> list[str]:
    table = f"layers.{_key(layer.name)}"
    lines = ["", f"[{table}]", f"holds = {_toml(guess.holds)}"]
    unread = [name for name in layer.columns if name not in (*guess.columns, FEATURE_ID)]
    if guess.holds == "nothing":
        lines[-1] += "  # or pipes, return pipes, nodes, loads or sources"
    lines.append(f"[{table}.columns]")
    for header, rule in guess.columns.items():
        remark = f"  # {guess.remarks[header]}" if header in guess.remarks else ""
        lines.append(f"{_key(header)} = {_rule(rule)}{remark}")
    for header in unread:
        examples = list(dict.fromkeys(text[:24] for text in layer.texts(header) if text))[:3]
        lines.append(f'# {_key(header)} = "?"  # not read: {", ".join(map(_toml, examples))}')
    return lines


def _rule(rule: ColumnRule) -> str:
    given = rule.model_dump(exclude_defaults=True)
    return _toml(given if len(given) > 1 else rule.to)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
