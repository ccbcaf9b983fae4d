"""What a calibration of pipes assumed, and what its data could not tell, in sentences."""

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.calibration.metered import ASSUMED_RETURN_C, at_nodes, places
from agm_twin.calibration.tables import DRAWN, OWN, network_tables
from agm_twin.calibration.with_pipes import CalibratedPipes
from agm_twin.core.wording import listed
from agm_twin.metering.bridging import bridged
from agm_twin.metering.readings import Readings

POORLY_EXPLAINED = "This network explains the meters poorly"
_NOTABLE_SHARE = 0.03  # of the flow: more than the meters' own error
_FEW_DAYS_S = 3 * 86400
_RIVAL_FACTOR, _RIVAL_MARGIN_K = 1.5, 0.1  # the pipes are usually the closer of the two
_NOTABLE_WALL = 0.1  # of a usual steel wall
_NOTABLE_WALL_CHANGE = 0.2  # of the logarithm of the drawn walls


def pipe_notes(found: CalibratedPipes, readings: Readings) -> list[str]:
    notes = []
    if len(readings) == 1:
        notes.append(
            "The readings are one snapshot, which is taken as a steady state. It shows no travel "
            "time, and cannot tell a sensor's offset from its service pipe's loss."
        )
    elif len(readings) * readings.step_s < _FEW_DAYS_S:
        notes.append("The recording is shorter than three days. A week gives a surer fit.")
    if np.isnan(readings.return_c).all():
        notes.append(f"No return is measured, so the heat loss assumes {ASSUMED_RETURN_C:g} °C.")
    return [*_fit_notes(found), *notes, *_flow_notes(found)]


def rival_notes(found: CalibratedPipes, model: AggregateModel, readings: Readings) -> list[str]:
    """A warning if the aggregate model is far closer. Unlike the pipes, it rests on no drawing."""
    trial = found.trial
    nodes = [load for load in model.loads if load in trial.nodes]
    measured_c = trial.measured_c[:, places(trial.nodes, nodes)]
    rival_c = model.predict(bridged(at_nodes(readings, model.sources, model.loads))[0])[0]
    own_k, rival_k = (
        ((pd.DataFrame(modelled_c - measured_c) ** 2).mean() ** 0.5).dropna().median()
        for modelled_c in (
            found.twin.read_c(found.run, nodes),
            rival_c[:, places(model.loads, nodes)],
        )
    )
    if not own_k > max(_RIVAL_FACTOR * rival_k, rival_k + _RIVAL_MARGIN_K):
        return []
    return [
        f"{POORLY_EXPLAINED}: it misses the median sensor by {own_k:.2f} K, "
        f"and a model without pipes by {rival_k:.2f} K. Before you trust a finding, check that "
        "each meter has the name of its own node, and that the pipes are joined as drawn."
    ]


def _fit_notes(found: CalibratedPipes) -> list[str]:
    if (fit := found.fit) is None:
        return [
            "On the readings that it had not seen, the fit was not clearly closer than the "
            "drawing. So every pipe stays as drawn."
        ]
    pipes, notes = network_tables(found)[1], []
    for quantity in ("loss", "volume", "roughness"):
        source, own = pipes[f"{quantity}_from"], int((pipes[f"{quantity}_from"] == OWN).sum())
        if quantity == "roughness" and not fit.parameters.picks(quantity).shape[0]:
            notes.append("Roughness stays as drawn: it needs a pressure at two nodes or more.")
        elif own < len(pipes):
            rest = "stays about as drawn" if (source == DRAWN).any() else "follows like pipes"
            notes.append(
                f"The meters tell the {quantity} of {own:,} of the {len(pipes):,} pipes singly. "
                f"That of the others {rest}."
            )
    if (wall := fit.state.x[fit.parameters.at["wall"]].item()) > _NOTABLE_WALL:
        notes.append(
            f"Heat arrives later than the drawn pipes allow. Those drawn without a wall were given "
            f"{wall:.1f} times a usual steel wall, which meters can hardly tell from more water."
        )
    if abs(level := fit.state.x[fit.parameters.at["wall_level"]].item()) > _NOTABLE_WALL_CHANGE:
        notes.append(f"The walls hold {np.exp(level):.1f} times as much heat as drawn.")
    if not fit.settled:
        notes.append("The fit was still moving when it stopped, so take its findings with care.")
    return notes


def _flow_notes(found: CalibratedPipes) -> list[str]:
    balance, tapped, notes = found.twin.balance, found.twin.tapped, []
    names = np.array(tapped.source_ids + tapped.load_ids)
    if balance.hidden.any():
        known = np.isfinite(balance.surplus_kg_s[balance.part[balance.hidden]]).all()
        how = "what the sources give beyond the metered loads" if known else "a typical flow"
        notes.append(f"Loads without a flow meter take {how}: {listed(names[balance.hidden])}.")
    fed_kg_s = balance.typical_kg_s[balance.is_source].sum()
    if (bypass_kg_s := balance.bypass_kg_s.sum()) > _NOTABLE_SHARE * fed_kg_s:
        notes.append(
            f"About {bypass_kg_s:.2g} kg/s seems to pass through bypasses outside the meters, most "
            f"of all at {names[balance.bypass_kg_s.argmax()]}."
        )
    taken_kg_s = balance.typical_kg_s[~balance.is_source].sum() + bypass_kg_s
    if abs(fed_kg_s - taken_kg_s) > _NOTABLE_SHARE * fed_kg_s:
        notes.append(
            f"The flows do not balance: the sources give {fed_kg_s:.3g} kg/s on average, and the "
            f"loads take {taken_kg_s:.3g}. The loads were believed. Is a load missing?"
        )
    if gaps := int((~found.run.flows.read[:, balance.metered]).sum()):
        notes.append(f"Missing flows, filled in from the other meters: {gaps:,}.")
    return notes
