"""The model as a document of named numbers, which is what a model file holds.

This is the schema, and the way to and from it for each part of a model. `model.py` joins the parts.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from agm_twin.agm.flow_form import FlowModel
from agm_twin.agm.taps import MOST_TAPS, Evidence, Taps, mean_lag, shares
from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.core.settings import Positive, Section
from agm_twin.core.water import WATER

FORMAT = "agm-twin model"
VERSION = 1

_Weight = Annotated[float, Field(ge=0, le=1e3)]


class _Path(Section):
    share: float | None = None  # this and the delay are for the reader: the taps decide
    delay_s: float | None = None
    first_lag: int = Field(ge=0, le=MOST_TAPS)
    taps: list[_Weight]


class _Output(Section):
    ambient_share: _Weight
    offset_k: float = Field(0.0, ge=-1e3, le=1e3)
    paths: dict[str, _Path] = Field(alias="from")
    ambient_spread: list[_Weight] = Field([1.0], min_length=1)


class _PathEvidence(Section):
    identified: bool
    delay_margin_s: float | None
    note: str = ""


class _LoadEvidence(Section):
    loss_margin: float | None
    paths: dict[str, _PathEvidence] = Field(alias="from")


class ModelDocument(Section):
    format: Literal["agm-twin model"]
    version: Literal[1]
    form: Literal["paper", "flow"]
    step_s: Positive
    heat_capacity_j_kg_k: Positive = WATER.heat_capacity_j_kg_k
    sources: list[str] = Field(min_length=1)
    loads: list[str] = Field(min_length=1)
    supply: dict[str, _Output]
    back: dict[str, _Output] = Field(alias="return")
    evidence: dict[str, _LoadEvidence] | None = None
    flow: dict[str, Any] | None = None


def describe_taps(
    taps: Taps, sources: Sequence[str], loads: Sequence[str], step_s: float
) -> dict[str, Any]:
    supply = (taps.supply, taps.supply_ambient, taps.supply_offset_k, taps.supply_ambient_spread)
    back = (taps.back, taps.back_ambient, taps.back_offset_k, taps.back_ambient_spread)
    return {
        "supply": _describe(loads, sources, step_s, *supply),
        "return": _describe(sources, loads, step_s, *back),
    }


def taps_in(document: ModelDocument) -> Taps:
    supply = _arrays(document.supply, document.loads, document.sources)
    back = _arrays(document.back, document.sources, document.loads)
    return Taps(*supply[:3], *back[:3], supply[3], back[3])


def flow_in(document: ModelDocument) -> FlowModel:
    ends = tuple(document.sources), tuple(document.loads)
    try:
        return FlowModel.from_dict(document.flow or {}, *ends, document.step_s)
    except KeyError as error:
        raise bad_input("", "flow", f"{error} is missing") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise bad_input("", "flow", f"is damaged: {error}") from None


def _describe(
    outputs: Sequence[str],
    inputs: Sequence[str],
    step_s: float,
    taps: Array,
    ambient: Array,
    offset_k: Array,
    spread: Array | None,
) -> dict[str, Any]:
    share, delay_s = shares(taps), mean_lag(taps) * step_s
    described: dict[str, Any] = {}
    for row in np.flatnonzero(np.isfinite(ambient)).tolist():
        paths = {}
        for column in np.flatnonzero(taps[row].any(axis=1)).tolist():
            lags = np.flatnonzero(taps[row, column])
            paths[inputs[column]] = {
                "share": round(float(share[row, column]), 6),
                "delay_s": round(float(delay_s[row, column]), 3),
                "first_lag": int(lags[0]),
                "taps": taps[row, column, lags[0] : lags[-1] + 1].tolist(),
            }
        entry = {
            "ambient_share": max(float(ambient[row]), 0.0),
            "offset_k": float(offset_k[row]),
            "from": paths,
        }
        if spread is not None and spread[row, 1:].any():
            entry["ambient_spread"] = np.trim_zeros(spread[row], "b").tolist()
        described[outputs[row]] = entry
    return described


def describe_evidence(
    evidence: Evidence, sources: Sequence[str], loads: Sequence[str]
) -> dict[str, Any]:
    def finite(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    return {
        load: {
            "loss_margin": finite(evidence.loss_margin[row]),
            "from": {
                source: {
                    "identified": bool(evidence.identified[row, column]),
                    "delay_margin_s": finite(evidence.delay_margin_s[row, column]),
                    "note": evidence.notes[row][column],
                }
                for column, source in enumerate(sources)
            },
        }
        for row, load in enumerate(loads)
    }


def check_names(document: ModelDocument) -> None:
    problems = Problems()
    sources, loads = set(document.sources), set(document.loads)
    if len(sources | loads) < len(document.sources) + len(document.loads):
        problems.add("loads", "a name appears twice among the sources and loads")
    for load in document.loads:
        if load not in document.supply:
            problems.add(f"supply.{load}", "is missing")
        if document.evidence is not None:
            stated = document.evidence.get(load)
            if stated is None or set(stated.paths) != sources:
                problems.add(f"evidence.{load}", "needs an entry for each source")
    sides = (("supply", document.supply, loads, sources), ("return", document.back, sources, loads))
    for side, entries, outputs, inputs in sides:
        for name, entry in entries.items():
            if name not in outputs:
                problems.add(f"{side}.{name}", f"is not listed.{did_you_mean(name, outputs)}")
            for other in sorted(entry.paths.keys() - inputs):
                place = f"{side}.{name}.from.{other}"
                problems.add(place, f"is not listed.{did_you_mean(other, inputs)}")
        if len(sources) * len(loads) * max(_lengths(entries)) > MOST_TAPS:
            problems.add(side, f"sources times loads times lags is over the limit of {MOST_TAPS:,}")
    problems.raise_if_any()


def _lengths(entries: dict[str, _Output]) -> tuple[int, int]:
    """The number of lags of the taps and of the ambient spread."""
    ends = (p.first_lag + len(p.taps) for entry in entries.values() for p in entry.paths.values())
    spreads = (len(entry.ambient_spread) for entry in entries.values())
    return max([1, *ends]), max(spreads, default=1)


def _arrays(
    entries: dict[str, _Output], outputs: Sequence[str], inputs: Sequence[str]
) -> tuple[Array, Array, Array, Array | None]:
    lags, spread_lags = _lengths(entries)
    column_of = {name: column for column, name in enumerate(inputs)}
    taps = np.zeros((len(outputs), len(inputs), lags))
    ambient, offset_k = np.full(len(outputs), np.nan), np.zeros(len(outputs))
    spread = np.eye(1, spread_lags).repeat(len(outputs), axis=0)
    for row, name in enumerate(outputs):
        if (entry := entries.get(name)) is None:
            continue
        ambient[row], offset_k[row] = entry.ambient_share, entry.offset_k
        spread[row, : len(entry.ambient_spread)] = entry.ambient_spread
        for other, path in entry.paths.items():
            first = path.first_lag
            taps[row, column_of[other], first : first + len(path.taps)] = path.taps
    return taps, ambient, offset_k, spread if spread_lags > 1 else None


def evidence_in(document: ModelDocument) -> Evidence | None:
    if document.evidence is None:
        return None
    entries = [document.evidence[load] for load in document.loads]
    paths = [[entry.paths[source] for source in document.sources] for entry in entries]
    return Evidence(
        np.array([[path.delay_margin_s for path in row] for row in paths], dtype=float),
        np.array([entry.loss_margin for entry in entries], dtype=float),
        np.array([[path.identified for path in row] for row in paths]),
        [[path.note for path in row] for row in paths],
    )
