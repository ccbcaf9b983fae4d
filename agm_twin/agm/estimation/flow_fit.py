"""Estimating the flow-aware model: a coarse search for the delays, then robust least squares."""

from dataclasses import replace

import numpy as np

from agm_twin.agm import plug_kernel as kernel
from agm_twin.agm.estimation.levenberg import ParameterLayout, PathFit
from agm_twin.agm.flow_form import LEAST_ROWS, OF_LOAD, OF_PATH, Drive, FlowModel
from agm_twin.core.arrays import Array, Mask
from agm_twin.core.errors import InputError
from agm_twin.core.water import WATER
from agm_twin.metering.flows import flows_of, held, standing
from agm_twin.metering.readings import Readings

LEAST_FIT_ROWS = 12
_CELLS_AT_ONCE = 100_000  # loads times rows; keeps the Jacobians small
_LOADS_TO_CHOOSE_ON = 12
_UNMETERED = 1.1  # a source that feeds this much more than the loads draw has other customers


def estimate_flow(
    readings: Readings,
    *,
    robust: bool = True,
    start: FlowModel | None = None,
    search: bool = True,
    half_life_s: float = np.inf,
    settle: bool = False,
) -> FlowModel:
    """Fit the model to screened readings.

    With `start`, what the readings cannot tell stays as it was there, and `search=False` looks
    only near it. A row counts half as much for each `half_life_s` of its age. `settle` takes
    longer to find the very best parameters, which a fit that is soon repeated does not need.
    """
    count = len(readings.sources)
    still = standing(readings)
    weight = _row_weights(readings, still, half_life_s)
    usable = (weight > 0).sum(axis=1)
    if usable.max(initial=0) < LEAST_FIT_ROWS:
        raise InputError(
            f"No load has more than {usable.max(initial=0)} rows in which it draws water and both "
            f"its supply and the source's were measured. At least {LEAST_FIT_ROWS} are needed, "
            "and a day or more gives a good model."
        )
    measured_c = np.nan_to_num(readings.supply_c[:, count:].T)
    model = _blank(readings, still, weight.sum(axis=0))
    fitted = usable >= LEAST_FIT_ROWS
    known = np.zeros_like(fitted) if start is None else start.rows > 0
    if start is not None:
        model = _carried_over(start, model)
    if search and count == 1 and model.flow_kg_s[0] > _UNMETERED * model.flow_kg_s[1:].sum() > 0:
        other = _with_other_trunk(model)
        sample = np.flatnonzero(fitted)[:: max(fitted.sum() // _LOADS_TO_CHOOSE_ON, 1)]
        costs = [
            _fit(m, m.drive_of(readings), sample, measured_c, weight, robust, known, True)[1]
            for m in (model, other)
        ]
        model = other if np.log(costs[1] / costs[0]).mean() < -0.03 else model
    drive = model.drive_of(readings)
    size = max(_CELLS_AT_ONCE // len(readings), 1)
    for fresh in (False, True):
        chosen = np.flatnonzero(fitted & ((search | ~known) == fresh))
        for at in range(0, len(chosen), size):
            part = chosen[at : at + size]
            model = _fit(model, drive, part, measured_c, weight, robust, known, fresh, settle)[0]
    model = _with_typical_values(model, ~fitted & ~known, fitted)
    return _with_return_offsets(model, drive, readings, still)


def blend(old: FlowModel, new: FlowModel, take: Mask) -> FlowModel:
    """`new`, in which the loads that are not in `take` keep their parameters from `old`."""
    old = _carried_over(old, new)
    changes = {key: np.where(take, getattr(new, key), getattr(old, key)) for key in OF_LOAD}
    for key in OF_PATH:
        changes[key] = np.where(take[:, None], getattr(new, key), getattr(old, key))
    return replace(new, **changes)


def _row_weights(readings: Readings, still: Mask, half_life_s: float) -> Array:
    """Loads by rows. A row counts if the load draws water that a working sensor saw leave."""
    count = len(readings.sources)
    source_c = readings.supply_c[:, :count]
    watched = np.isfinite(source_c).any(axis=0)
    fed = np.asarray((np.isfinite(source_c) | ~watched).all(axis=1) & watched.any())
    fed &= ~still[:, :count].all(axis=1)
    usable = np.isfinite(readings.supply_c[:, count:]) & ~still[:, count:] & fed[:, None]
    age_s = np.arange(len(readings))[::-1] * readings.step_s
    return np.ascontiguousarray(usable.T * np.maximum(0.5 ** (age_s / half_life_s), 1e-3))


def _blank(readings: Readings, still: Mask, row_weight: Array) -> FlowModel:
    """A model that knows only the typical flows."""
    count, loads = len(readings.sources), len(readings.loads)
    flow_kg_s = flows_of(readings)
    weight = (np.isfinite(flow_kg_s) & ~still) * (row_weight[:, None] + 1e-9)
    typical = (np.nan_to_num(flow_kg_s) * weight).sum(axis=0) / np.maximum(
        weight.sum(axis=0), 1e-99
    )
    follows = np.full(count, typical[count:].any()) & ((count == 1) | (typical[:count] == 0))
    return FlowModel(
        readings.sources,
        readings.loads,
        readings.step_s,
        typical,
        follows,
        return_offset_k=np.zeros(count),
        **{key: np.zeros(loads) for key in OF_LOAD},
        **{key: np.full((loads, count), (key == "share") / count) for key in OF_PATH},
    )


def _carried_over(start: FlowModel, now: FlowModel) -> FlowModel:
    """The parameters of `start` at the typical flows of `now`."""
    flow_kg_s = np.where(now.flow_kg_s > 0, now.flow_kg_s, start.flow_kg_s)
    model = replace(start, flow_kg_s=flow_kg_s)
    share = start.share * model.units_kg_s[0] / start.units_kg_s[0]
    return replace(model, share=share / share.sum(axis=1, keepdims=True))


def _with_other_trunk(model: FlowModel) -> FlowModel:
    other = replace(model, trunk_follows_loads=~model.trunk_follows_loads)
    scale = other.units_kg_s[0] / model.units_kg_s[0]
    return replace(
        other, trunk_kg=model.trunk_kg * scale, trunk_loss_w_per_k=model.trunk_loss_w_per_k * scale
    )


def _fit(
    model: FlowModel,
    drive: Drive,
    loads: np.ndarray,
    measured_c: Array,
    weight: Array,
    robust: bool,
    known: Mask,
    search: bool,
    settle: bool = False,
) -> tuple[FlowModel, Array]:
    """`model` with these loads fitted, and each one's mean squared error."""
    layout = ParameterLayout(len(model.sources), model.step_s, len(drive.ambient_c))
    part = drive._replace(service=drive.service[loads])
    metered = model.flow_kg_s[len(model.sources) + loads] > 0
    fit = PathFit(layout, part, measured_c[loads], weight[loads], metered, robust)
    before = layout.packed(model.paths[loads], model.offset_k[loads])
    x = fit.solve(before, known[loads], search)
    x = fit.settled(x) if settle else x
    paths, (delay_sd, loss_sd) = layout.paths(x), fit.uncertainty()
    trunk_kg_s, service_kg_s = model.units_kg_s[0], model.units_kg_s[1][loads]
    capacity = WATER.heat_capacity_j_kg_k
    found = {
        "share": paths[..., kernel.WEIGHT],
        "trunk_kg": paths[..., kernel.TRUNK] * trunk_kg_s * model.step_s,
        "trunk_loss_w_per_k": paths[..., kernel.TRUNK_LOSS] * trunk_kg_s * capacity,
        "delay_sd_s": delay_sd * model.step_s,
        "loss_sd": loss_sd,
        "service_kg": paths[:, 0, kernel.SERVICE] * service_kg_s * model.step_s * metered,
        "service_loss_w_per_k": paths[:, 0, kernel.SERVICE_LOSS] * service_kg_s * capacity,
        "lag_s": paths[:, 0, kernel.LAG] * model.step_s,
        "offset_k": layout.offset_k(x),
        "rows": (weight[loads] > 0).sum(axis=1),
    }
    changes = {key: getattr(model, key).copy() for key in found}
    for key, values in found.items():
        changes[key][loads] = values
    return replace(model, **changes), fit.mean_square_k2()


def _with_typical_values(model: FlowModel, blank: Mask, fitted: Mask) -> FlowModel:
    """Loads that were never measured are placed where the median load is."""
    if not blank.any():
        return model
    paths = model.paths[fitted]
    rows = np.median(paths[..., kernel.TRUNK] + paths[..., kernel.SERVICE], axis=0) + LEAST_ROWS
    loss = np.median(paths[..., kernel.TRUNK_LOSS] + paths[..., kernel.SERVICE_LOSS], axis=0)
    trunk_kg_s = model.units_kg_s[0]
    typical = {
        "share": model.share[fitted].mean(axis=0),
        "trunk_kg": rows * trunk_kg_s * model.step_s,
        "trunk_loss_w_per_k": loss * trunk_kg_s * WATER.heat_capacity_j_kg_k,
        "delay_sd_s": rows * model.step_s,
        "loss_sd": loss,
    }
    changes = {k: np.where(blank[:, None], v, getattr(model, k)) for k, v in typical.items()}
    return replace(model, **changes)


def _with_return_offsets(
    model: FlowModel, drive: Drive, readings: Readings, still: Mask
) -> FlowModel:
    """Return water takes the supply's paths backwards, which leaves one offset a source to fit."""
    count = len(model.sources)
    error_k = readings.return_c[:, :count] - model.back(drive, held(readings.return_c[:, count:]))
    usable = np.isfinite(error_k) & ~still[:, :count]
    change_k = [
        np.median(e[u]) if u.any() else 0.0 for e, u in zip(error_k.T, usable.T, strict=True)
    ]
    return replace(model, return_offset_k=np.clip(model.return_offset_k + change_k, -99, 99))
