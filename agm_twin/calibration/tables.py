"""A calibration as tables: the fitted network beside the given one, and the sensors."""

import numpy as np
import pandas as pd

from agm_twin.calibration.metered import places
from agm_twin.calibration.with_pipes import CalibratedPipes
from agm_twin.core.arrays import Array

OWN, SHARED, DRAWN = "meters", "like pipes", "drawing"
_TOLD = 0.3  # the share of its prior's variance that the meters must remove, to have told a value
_FITTED = ("loss_w_per_m_k", "diameter_m", "wall_j_per_m_k", "roughness_mm")
# Each fitted quantity's column, that of its standard deviation, and the power that links them.
_COLUMNS = {
    "loss": ("loss_w_per_m_k", "loss_sd_w_per_m_k", 1.0),
    "volume": ("diameter_m", "diameter_sd_m", 0.5),
    "roughness": ("roughness_mm", "roughness_sd_mm", 1.0),
}


def network_tables(found: CalibratedPipes) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes and the pipes, which are a network again."""
    twin, fit = found.twin, found.fit
    nodes, pipes = twin.network.to_tables()
    for column in _FITTED:
        pipes[f"given_{column}"] = getattr(found.drawn.network, column)
    for quantity, (column, sd_column, power) in _COLUMNS.items():
        pipes[sd_column], pipes[f"{quantity}_from"] = np.nan, DRAWN
        if fit is None or not fit.parameters.picks(quantity).shape[0]:
            continue
        factors = fit.parameters.log_factors(quantity, fit.state.x) @ fit.draws
        pipes[sd_column] = power * pipes[column] * factors.std(axis=1)
        told = (1 - fit.draws.var(axis=1) / fit.prior_sd**2 > _TOLD) | fit.faulty
        own, level = (told[fit.parameters.at[name]] for name in (quantity, f"{quantity}_level"))
        pipes[f"{quantity}_from"] = np.where(own, OWN, SHARED if level.any() else DRAWN)
    pipes["stretch"] = stretches(found)
    balance, loads = twin.balance, twin.tapped.load_nodes
    unmetered_kg_s = balance.typical_kg_s * balance.hidden + balance.bypass_kg_s
    nodes["unmetered_flow_kg_s"] = pd.Series(unmetered_kg_s[balance.sources :], nodes.index[loads])
    return nodes, pipes


def stretches(found: CalibratedPipes) -> pd.Series:
    """By pipe, the first of the pipes that lead to the same sensors. Empty if they lead to none."""
    ids = found.twin.network.to_tables()[1]["id"]
    return ids.groupby(found.audience).transform("first").where(found.audience > 0, "")


def pipe_loss_kw(found: CalibratedPipes, ambient_c: Array) -> Array:
    """The run's mean loss, shared out by each pipe's conductance and its supply's temperature."""
    network = found.twin.network
    excess_k = np.abs(found.run.supply_c.mean(axis=0) - np.nanmean(ambient_c))
    share = network.loss_w_per_m_k * network.length_m
    share *= excess_k[network.pipe_from] + excess_k[network.pipe_to]
    return np.asarray(found.run.loss_kw.mean() * share / max(share.sum(), 1e-12))


def network_kpis(found: CalibratedPipes, ambient_c: Array) -> dict[str, float]:
    drawn, network, fit = found.drawn.network, found.twin.network, found.fit
    sd_kw = np.nan
    if fit is not None:
        by_parameter = pipe_loss_kw(found, ambient_c) @ fit.parameters.log_factors(
            "loss", fit.state.x
        )
        sd_kw = (by_parameter @ fit.draws).std()
    return {
        "loss_before_kw": float(found.drawn_run.loss_kw.mean()),
        "loss_after_kw": float(found.run.loss_kw.mean()),
        "loss_sd_kw": float(sd_kw),
        "volume_before_m3": float(drawn.volume_m3.sum()),
        "volume_after_m3": float(network.volume_m3.sum()),
        "unmetered_loads": int(found.twin.balance.hidden.sum()),
        "bypass_flow_kg_s": float(found.twin.balance.bypass_kg_s.sum()),
    }


def sensor_offsets(found: CalibratedPipes) -> pd.DataFrame:
    """By how much each supply sensor reads too high."""
    nodes = found.twin.network.source_ids + found.trial.nodes
    sd_k = np.full(len(nodes), np.nan)
    if fit := found.fit:
        draws = fit.draws[fit.parameters.at["offset"]]
        sd_k = (draws - fit.zero_of(draws)).std(axis=1)[places(fit.parameters.sensor_nodes, nodes)]
    columns = {
        "sensor": [f"{node}.supply_c" for node in nodes],
        "offset_k": [found.twin.offset_k.get(node, 0.0) for node in nodes],
        "offset_sd_k": sd_k,
    }
    return pd.DataFrame(columns)
