"""What stands out: pipes that lose too much, sensors that are off, and loads that cool poorly."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from agm_twin.calibration import tables
from agm_twin.calibration.fitting import PipeFit
from agm_twin.calibration.posterior import Departure
from agm_twin.calibration.trial import Trial
from agm_twin.calibration.with_pipes import CalibratedPipes
from agm_twin.core.arrays import Array, Indices
from agm_twin.core.huber import robust_scale
from agm_twin.core.water import WATER
from agm_twin.core.wording import listed
from agm_twin.metering.flows import flows_of, standing
from agm_twin.metering.readings import Readings

PIPE_LOSS, SENSOR_OFFSET, POOR_COOLING = KINDS = ("pipe_loss", "sensor_offset", "poor_cooling")
COLUMNS = (
    *("kind", "id", "evidence", "probability"),
    *("stretch", "loss_factor", "excess_loss_kw", "offset_k", "return_c", "excess_flow_kg_s"),
)
Finding: TypeAlias = dict[str, Any]  # those columns that apply, and its `strength` within its kind

_SURE = 0.9  # that something is wrong
_LIKELY_KIND = 0.25  # that it is of this kind
_COVERED = 0.9  # of a kind's probability, by the rivals that are listed
_MOST_RIVALS = 8
# Smaller departures are not worth a visit.
_LEAST_LOSS_FACTOR, _LEAST_OFFSET_K, _LEAST_WARMER_K = 1.75, 1.2, 6.0
_FORM_ERROR = 0.2  # of a load's drop, which an aggregate model may take for an offset
_FALSE_ALARMS = 0.03  # the chance that a comparison of sound peers names one of them
_LEAST_PEERS = 4
_LEAST_WITNESS_ROWS = 24
_LEAST_USEFUL_DROP_K = 5.0


def ranked(findings: list[Finding]) -> pd.DataFrame:
    """One table, with the strongest of each kind first."""
    ordered = sorted(findings, key=lambda row: (KINDS.index(row["kind"]), -row["strength"]))
    numbers = dict.fromkeys(set(COLUMNS[3:]) - {"stretch"}, float)
    rows = [{"stretch": ""} | row for row in ordered]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(numbers)


def counted(findings: pd.DataFrame) -> dict[str, int]:
    """By kind, the places to visit: the rivals of one stretch count once."""
    place = findings["stretch"].where(findings["stretch"] != "", findings["id"])
    return {kind: place[findings["kind"] == kind].nunique() for kind in KINDS}


def of_pipes(found: CalibratedPipes, ambient_c: Array) -> list[Finding]:
    """The fit's departures in losses and offsets. Where rivals cannot be told apart, a row each."""
    if (fit := found.fit) is None:
        return []
    ids, rows = found.twin.network.pipe_ids, []
    usual_kw = tables.pipe_loss_kw(found, ambient_c) / (1 + fit.state.x[fit.parameters.at["loss"]])
    for departure in fit.departures:
        if departure.probability.sum() < _SURE:
            continue
        rivals, pipes = _rivals(fit, departure, "loss")
        if len(rivals) and 1 + departure.value[rivals[0]] >= _LEAST_LOSS_FACTOR:
            for rival, pipe in zip(rivals, pipes, strict=True):
                excess, sd = departure.value[rival], departure.sd[rival]
                finding = {
                    "kind": PIPE_LOSS,
                    "id": ids[pipe],
                    "evidence": f"Loses {1 + excess:.1f} ± {sd:.1f} times as much as like pipes: "
                    f"{excess * usual_kw[pipe]:.1f} kW more.{_others(fit, departure, rival)}",
                    "probability": departure.probability[rival],
                    "stretch": ids[pipes[0]],
                    "loss_factor": 1 + excess,
                    "excess_loss_kw": excess * usual_kw[pipe],
                }
                rows.append(
                    finding | {"strength": departure.probability[rival] * excess * usual_kw[pipe]}
                )
        for rival, sensor in zip(*_rivals(fit, departure, "offset"), strict=True):
            if abs(offset_k := departure.value[rival]) >= _LEAST_OFFSET_K:
                why = f"than the pipes and the other sensors allow.{_others(fit, departure, rival)}"
                name = f"{fit.parameters.sensor_nodes[sensor]}.supply_c"
                rows.append(_offset(name, offset_k, why, departure.probability[rival]))
    return rows


def _rivals(fit: PipeFit, departure: Departure, family: str) -> tuple[Indices, Indices]:
    """The likeliest rivals of one family: their places in the departure, and in the family."""
    at = fit.parameters.at[family]
    own = np.flatnonzero((departure.parameters >= at.start) & (departure.parameters < at.stop))
    probability = departure.probability[own]
    needed = probability.cumsum() - probability < _COVERED * probability.sum()
    own = own[needed & (probability.sum() >= _LIKELY_KIND)][:_MOST_RIVALS]
    return own, departure.parameters[own] - at.start


def _others(fit: PipeFit, departure: Departure, rival: int) -> str:
    parameters, drawn = fit.parameters, fit.parameters.drawn
    terminals = np.array(drawn.tapped.source_ids + drawn.tapped.load_ids)
    families = {
        "loss": ("a loss in {}", drawn.network.pipe_ids),
        "offset": ("an offset at {}", parameters.sensor_nodes),
        "volume": ("another size of {}", drawn.network.pipe_ids),
        "bypass": ("a bypass at {}", terminals[parameters.bypassed].tolist()),
    }
    others = [
        phrase.format(names[member])
        for family, (phrase, names) in families.items()
        for other, member in zip(*_rivals(fit, departure, family), strict=True)
        if other != rival
    ]
    return f" The meters cannot tell this from {listed(others, 3, prose=True)}." if others else ""


def _offset(sensor: str, offset_k: float, why: str, probability: float = np.nan) -> Finding:
    return {
        "kind": SENSOR_OFFSET,
        "id": sensor,
        "evidence": f"Reads {abs(offset_k):.1f} K {'higher' if offset_k > 0 else 'lower'} {why}",
        "probability": probability,
        "offset_k": offset_k,
        "strength": abs(offset_k) * np.nan_to_num(probability, nan=1.0),
    }


def of_model(offset_k: pd.Series, trial: Trial) -> list[Finding]:
    """The offsets of an aggregate model, by load, that stand out from the others."""
    offset_k = offset_k.dropna() - offset_k.median()
    usual_c = pd.DataFrame(trial.measured_c, columns=list(trial.nodes)).median()
    drop_k = usual_c.max() - usual_c
    why = "than the aggregate model can put down to losses on the way."
    return [
        _offset(f"{load}.supply_c", offset_k[load], why)
        for sign in (1, -1)
        for load in _outliers(sign * offset_k, _LEAST_OFFSET_K, _FALSE_ALARMS / 2)
        if abs(offset_k[load]) >= _LEAST_OFFSET_K + _FORM_ERROR * (drop_k[load] + offset_k[load])
    ]


def with_meters(
    readings: Readings, sensors: pd.DataFrame, found: list[Finding]
) -> tuple[pd.DataFrame, list[Finding]]:
    """The table of offsets and the findings, with what the meters show without any model."""
    offset_k, named = sensors.set_index("sensor")["offset_k"], {row["id"] for row in found}
    witnessed = [row for row in _of_heat_meters(readings, offset_k) if row["id"] not in named]
    if new := [row for row in witnessed if row["id"] not in offset_k]:
        rows = pd.DataFrame(new).rename(columns={"id": "sensor"})[["sensor", "offset_k"]]
        sensors = pd.concat([sensors, rows])
    poor = _of_substations(readings, sensors.set_index("sensor")["offset_k"])
    return sensors.reset_index(drop=True), [*found, *witnessed, *poor]


def _of_heat_meters(readings: Readings, offset_k: pd.Series) -> list[Finding]:
    """Sensors whose difference is not the one that the node's own heat and flow give.

    A flow meter's error would grow with the difference, and a sensor's does not. Of the node's two
    sensors, the supply's is named if its fitted offset accounts for most of it.
    """
    flow_kg_s = np.where(standing(readings) | (readings.flow_kg_s <= 0), np.nan, readings.flow_kg_s)
    drop_k = readings.heat_kw / (WATER.heat_capacity_kj_kg_k * flow_kg_s)
    excess_k, rows = readings.supply_c - readings.return_c - drop_k, []
    for column, node in enumerate(readings.sources + readings.loads):
        read = np.isfinite(excess_k[:, column]) & (drop_k[:, column] > _LEAST_USEFUL_DROP_K)
        if read.sum() < _LEAST_WITNESS_ROWS:
            continue
        own_k = excess_k[read, column]
        # The sensors' own difference, whose noise is small beside that of heat over flow.
        sensed_k = own_k + drop_k[read, column]
        middle_k = np.median(own_k)
        as_share_k = own_k - middle_k * sensed_k / np.median(sensed_k)
        if abs(middle_k) >= _LEAST_OFFSET_K and (
            np.abs(own_k - middle_k).mean() < np.abs(as_share_k).mean()
        ):
            is_supply = abs(offset_k.get(f"{node}.supply_c", 0.0) - middle_k) < abs(middle_k) / 2
            sensor, sign = ("supply_c", 1) if is_supply else ("return_c", -1)
            why = "than the node's heat, flow and other temperature give."
            rows.append(_offset(f"{node}.{sensor}", sign * middle_k, why))
    return rows


def _of_substations(readings: Readings, offset_k: pd.Series) -> list[Finding]:
    """Loads whose return stands out from the others'. `offset_k` is by sensor.

    The excess flow is what a load would save at the median return, with the same heat and supply.
    """
    count, flow_kg_s, means = len(readings.sources), flows_of(readings), {}
    flow_kg_s[np.isnan(readings.supply_c + readings.return_c)] = np.nan
    total_kg_s = np.nansum(flow_kg_s, axis=0)
    for name in ("supply_c", "return_c"):
        weighted = np.nansum(flow_kg_s * readings.get(name), axis=0)
        mean_c = (weighted / np.where(total_kg_s > 0, total_kg_s, np.nan))[count:]
        sensors = [f"{load}.{name}" for load in readings.loads]
        offsets_k = offset_k.reindex(sensors).fillna(0.0).to_numpy()
        means[name] = pd.Series(mean_c - offsets_k, list(readings.loads))
    usual_kg_s = pd.DataFrame(flow_kg_s[:, count:], columns=list(readings.loads)).mean()
    return_c, rows = means["return_c"].dropna(), []
    for load in _outliers(return_c, _LEAST_WARMER_K, _FALSE_ALARMS):
        warmer_k = return_c[load] - return_c.median()
        share = warmer_k / max(means["supply_c"][load] - return_c.median(), warmer_k)
        excess_kg_s = share * usual_kg_s[load]
        finding = {
            "kind": POOR_COOLING,
            "id": load,
            "evidence": f"Returns {return_c[load]:.1f} °C, where the median load returns "
            f"{return_c.median():.1f} °C. That costs {excess_kg_s:.2g} kg/s, or "
            f"{100 * share:.0f} % of its flow.",
            "return_c": return_c[load],
            "excess_flow_kg_s": excess_kg_s,
        }
        rows.append(finding | {"strength": excess_kg_s})
    return rows


def _outliers(values: pd.Series, least: float, false_alarms: float) -> list[str]:
    """Those that lie `least` above the median, and further than chance would put any one.

    Each is tested against the others with Student's t. Gross outliers count as nobody's peers.
    """
    if len(values) <= _LEAST_PEERS:
        return []
    middle, scale = robust_scale(values.to_numpy(np.float64))
    usual, found = values[(values - middle).abs() <= max(3 * scale, least)], []
    for name, value in values[values - middle >= least].items():
        peers = usual.drop(name, errors="ignore")
        if len(peers) >= _LEAST_PEERS:
            limit = stats.t.isf(false_alarms / len(values), len(peers) - 1)
            if value - peers.mean() > limit * peers.std() * np.sqrt(1 + 1 / len(peers)):
                found.append(str(name))
    return found
