"""The aggregate model from measurements alone."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np

from agm_twin.agm.estimation.flow_fit import estimate_flow
from agm_twin.agm.estimation.paper_fit import estimate_taps
from agm_twin.agm.estimation.sufficiency import check_enough
from agm_twin.agm.estimation.tap_regression import FitMethod
from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import InputError, Problems
from agm_twin.metering.bridging import bridged, lone_gaps_closed
from agm_twin.metering.flows import flows_of, has_flows, standing
from agm_twin.metering.readings import Readings
from agm_twin.metering.screen import cleaned

MOST_ORDER = 200
MOST_SOURCES = 16
_LONGEST_DELAY_S = 18 * 3600  # short of a day, after which a daily schedule repeats itself
_LEAST_LAGS = 24
_NO_WORSE = 1.02


def estimate(
    readings: Readings,
    *,
    order: int = 4,
    estimator: str = "huber",
    form: str = "auto",
    normalise: bool = True,
    sparse: bool = True,
    offset: bool = True,
    max_delay_s: float | None = None,
    screened: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> AggregateModel:
    """Fit both mappings. Raises an InputError if the readings are not enough.

    `order`, `normalise`, `sparse`, `offset` and `max_delay_s` shape the paper's form. The form
    "auto" is the flow-aware one if flows are known, vary, and it is no worse on these rows.
    """
    check_options(order, estimator, form, max_delay_s, len(readings.sources))
    if not screened:
        readings = cleaned(readings)
    still = standing(readings)
    check_enough(readings, np.where(still, np.nan, readings.supply_c), order)
    robust = estimator == "huber"
    if form == "flow":
        if not has_flows(readings):
            raise InputError(
                "the flow-aware form needs flow_kg_s, or heat_kw with supply_c and return_c, for "
                "one node at least; the form 'paper' needs neither"
            )
        return _flow_model(readings, robust)
    lags = _lags_searched(readings, order, max_delay_s)
    # An ambient share that is free of the taps already serves as an offset.
    method = FitMethod(order, robust, bool(normalise), bool(offset and normalise))
    if not sparse:
        most = len(readings) // (5 * len(readings.sources))
        method = replace(method, order=max(min(lags, most, MOST_ORDER), order), reach=0)
    paper = estimate_taps(readings, still, method, lags, progress)
    if form == "paper" or not (normalise and sparse) or not _flows_vary(readings):
        return paper
    try:
        flow = _flow_model(readings, robust)
    except InputError:
        return paper
    return flow if _error_ratio(flow, paper, readings, still) <= _NO_WORSE else paper


def _flow_model(readings: Readings, robust: bool) -> AggregateModel:
    closed = lone_gaps_closed(readings)
    return AggregateModel.of_flow(estimate_flow(closed, robust=robust, settle=True))


def check_options(
    order: int, estimator: str, form: str, max_delay_s: float | None, sources: int
) -> None:
    problems = Problems()
    if not isinstance(order, Integral) or not 1 <= order <= MOST_ORDER:
        problems.add("order", f"is {order!r}, but must be a whole number from 1 to {MOST_ORDER}")
    if estimator not in ("huber", "lse"):
        problems.add("estimator", f"is {estimator!r}, but must be 'huber' or 'lse'")
    if form not in ("auto", "paper", "flow"):
        problems.add("form", f"is {form!r}, but must be 'auto', 'paper' or 'flow'")
    if max_delay_s is not None and not 0 < max_delay_s < math.inf:
        problems.add("max delay", f"is {max_delay_s!r} s, but must be above 0")
    if sources > MOST_SOURCES:
        problems.add("source", f"{sources} sources are over the limit of {MOST_SOURCES}")
    problems.raise_if_any()


def _lags_searched(readings: Readings, order: int, max_delay_s: float | None) -> int:
    if max_delay_s is None:
        lags = min(max(_LONGEST_DELAY_S / readings.step_s, _LEAST_LAGS), len(readings) // 3)
    else:
        lags = min(max_delay_s / readings.step_s + order, len(readings) // 2)
    return max(math.ceil(lags), order)


def _flows_vary(readings: Readings) -> bool:
    """At constant flow the flow-aware form is a special case of the paper's."""
    if np.isnan(readings.flow_kg_s).all() and np.isnan(readings.heat_kw).all():
        return False
    flow_kg_s = flows_of(readings)
    highest, lowest = np.fmax.reduce(flow_kg_s, axis=0), np.fmin.reduce(flow_kg_s, axis=0)
    return bool((highest - lowest > 1e-3 * highest).any())


def _error_ratio(
    model: AggregateModel, rival: AggregateModel, readings: Readings, still: Mask
) -> float:
    """The geometric mean, over the output sensors, of the one's error over the other's."""
    count = len(readings.sources)
    measured_c = np.hstack(
        [
            np.where(still, np.nan, readings.supply_c)[:, count:],
            np.where(still, np.nan, readings.return_c)[:, :count],
        ]
    )
    inputs = bridged(readings)[0]
    ours, theirs = (np.abs(np.hstack(m.predict(inputs)) - measured_c).T for m in (model, rival))
    logs = []
    for own_k, other_k in zip(ours, theirs, strict=True):
        rows = np.isfinite(own_k + other_k)
        if rows.any():
            logs.append(math.log(_error_k(own_k[rows]) / _error_k(other_k[rows])))
    return math.exp(np.mean(logs)) if logs else math.inf


def _error_k(size_k: Array) -> float:
    """The RMSE with its worst twentieth capped, which may be outliers that passed the screen."""
    capped_k = np.minimum(size_k, np.quantile(size_k, 0.95))
    return max(math.sqrt(np.mean(capped_k**2)), 1e-12)
