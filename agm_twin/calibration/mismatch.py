"""Readings that are too few for a fit, or that the network cannot have given."""

import numpy as np
import pandas as pd

from agm_twin.calibration.fitting import PipeFit
from agm_twin.calibration.flows import FlowBalance
from agm_twin.calibration.metered import at_nodes
from agm_twin.calibration.observations import Observations
from agm_twin.calibration.trial import LEAST_ROWS, too_short
from agm_twin.core.errors import InputError, Problems
from agm_twin.core.wording import listed
from agm_twin.metering.readings import Readings
from agm_twin.network.graph import Network

_MOST_OVERDRAWN = 0.25  # of the sources' flow: far beyond what meters are off by
_HOTTER_K = 3.0  # than the source: more than sensors are off by, in most of a network
_TRAVEL_TIMES = 4  # one to flush the unknown start, two to fit on, one to test on
_LEAST_USABLE_ROWS = 16
# Old ducts lose up to five times what new pipes do, and a drawing is a few sizes off at worst.
_MOST_FACTOR = {"loss": 6.0, "volume": 4.0}
_ROUGH_K = 1.0  # a miss below this is useful, however little the readings vary
_LEAST_EXPLAINED = 0.3  # of the readings' variance
_MOST_FAULTY = 1 / 3  # of the meters: with more departures, the fault lies with the drawing
_FEW_FAULTS = 4
_CANNOT = "this network cannot explain the meters"


def check_before(network: Network, readings: Readings) -> None:
    """What shows without a simulation."""
    if 1 < len(readings) < LEAST_ROWS:
        why = "to fit on the first rows and to test on the last (a single row counts as steady)"
        raise too_short(len(readings), LEAST_ROWS, readings.step_s, why)
    problems, count = Problems(), len(network.source_ids)
    terminals = at_nodes(readings, network.source_ids, network.load_ids)
    balance = FlowBalance.learned(network, terminals)
    sources, supply_c = np.array(network.source_ids), pd.DataFrame(terminals.supply_c)
    idle = balance.metered & (balance.typical_kg_s == 0)
    for source in sources[(supply_c.count().to_numpy() == 0)[:count] & ~idle[:count]]:
        cause = (
            "has no usable reading (all are empty, placeholders or stuck). Each source needs one"
        )
        problems.add(f"{source}.supply_c", cause)
    if not (balance.typical_kg_s * balance.metered).any():
        problems.add(
            "",
            "no meter shows any flow, so the water's way through the pipes is unknown. The "
            "sources' flow_kg_s, or heat_kw with both temperatures, would be enough; the loads' "
            "make the fit far better",
        )
    for part, surplus_kg_s in enumerate(balance.surplus_kg_s):
        here = (balance.part == part) & balance.is_source
        if len(unread := sources[(here & ~balance.metered)[:count]]) > 1:
            names = listed(f"{source}.flow_kg_s" for source in unread)
            problems.add("", f"only one source can balance the flows: give all but one of {names}")
        if surplus_kg_s < -_MOST_OVERDRAWN * (fed_kg_s := balance.typical_kg_s[here].sum()):
            problems.add(
                "",
                f"{_CANNOT}: the loads take {fed_kg_s - surplus_kg_s:.3g} kg/s on average, but the "
                f"sources give {fed_kg_s:.3g}. Check the flows' units, and that the network has "
                "every source",
            )
    excess_k = supply_c.iloc[:, count:].sub(supply_c.iloc[:, :count].max(axis=1), axis=0).median()
    excess_k = excess_k.dropna()
    if excess_k.median() > _HOTTER_K:
        problems.add(
            "",
            f"{_CANNOT}: most loads read {excess_k.median():.1f} K hotter than the source. Check "
            "that the source is the right node, and that its supply and return are not swapped",
        )
    problems.raise_if_any()


def check_enough(observations: Observations, step_s: float) -> None:
    rows = len(observations.measured)
    usable = np.isfinite(observations.measured[:, : len(observations.nodes)]).sum(axis=0)
    reached_s = observations.age_s[np.isfinite(observations.age_s)]
    travel_s = float(np.median(reached_s)) if len(reached_s) else 0.0
    if 1 < rows < (needed := int(_TRAVEL_TIMES * travel_s / step_s)):
        why = f"since by the drawing and these flows the water travels for {travel_s / 3600:.3g} h"
        raise too_short(rows, needed, step_s, f"{why} (if not, check their units)")
    if (most := usable.max(initial=0)) < (needed := min(rows, _LEAST_USABLE_ROWS)):
        raise InputError(
            f"too few readings: no load has more than {most} of its supply_c while it draws water "
            f"and the sources are read. At least {needed} are needed, and a week's are usually "
            "enough"
        )


def check_after(fit: PipeFit, observations: Observations) -> None:
    """A fit can bend far. One that had to is no twin of the network."""
    causes, parameters, count = [], fit.parameters, len(observations.nodes)
    drawn, fitted = parameters.drawn.network, fit.state.twin.network
    seen = (observations.audience > 0) & (drawn.loss_w_per_m_k > 0)
    for name, column in (("loss", "loss_w_per_m_k"), ("volume", "volume_m3")):
        factors = getattr(fitted, column)[seen] / getattr(drawn, column)[seen]
        if len(factors) and abs(np.log(factor := np.median(factors))) > np.log(_MOST_FACTOR[name]):
            causes.append(f"its pipes would need {factor:.2g} times the {name} that is drawn")
    misses_k = pd.DataFrame(fit.state.misses[:, :count])
    miss_k = ((misses_k**2).mean() ** 0.5).dropna().median()
    spread_k = pd.DataFrame(observations.measured[:, :count]).std().dropna().median()
    if miss_k > _ROUGH_K and miss_k**2 > (1 - _LEAST_EXPLAINED) * spread_k**2:
        causes.append(
            f"even fitted, it misses the median sensor by {miss_k:.1f} K, where the readings vary "
            f"by {spread_k:.1f} K"
        )
    faults = sum(int(fit.faulty[parameters.at[name]].sum()) for name in ("loss", "offset"))
    if faults > max(_MOST_FAULTY * count, _FEW_FAULTS):
        causes.append(f"it would take {faults} separate faults to match {count} sensors")
    if causes:
        raise InputError(
            f"{_CANNOT}: {', and '.join(causes)}. Check that each meter has the name of its own "
            "node, that all share one clock, and the units of the flows, lengths, diameters and "
            "losses. Without the network, the meters alone are enough for an aggregate model"
        )
