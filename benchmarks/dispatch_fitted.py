"""A dispatch scenario whose networks enter as AGMs fitted to noisy meter data."""

from pathlib import Path

import numpy as np
import pandas as pd

import agm_twin
from agm_twin.scenario.scheduling.load import load_dispatch

NOISE = 0.01  # of each temperature, as in the paper's tests
OUTLIERS = 0.02  # of the rows of each sensor, off by 10 to 30 K


def recording(district, seed: int, *, days: int = 14, step_s: int = 3600) -> pd.DataFrame:
    """What the meters of a simulated network show while its supply wanders from hour to hour."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * days)
    settings, loads = district.settings, district.loads
    swing = 0.6 * np.sin(2 * np.pi * hours / 24) + rng.uniform(-0.4, 0.4, len(hours))
    middle_c = (settings.min_supply_c + settings.max_supply_c) / 2
    given = {"time_s": 3600.0 * hours, "ambient_c": 8.0}
    for source in district.sources:
        given[f"{source}.supply_c"] = middle_c + swing * (settings.max_supply_c - middle_c)
    for load, flow_kg_s in zip(loads, district.flow_kg_s, strict=True):
        given[f"{load}.flow_kg_s"] = flow_kg_s
        given[f"{load}.return_c"] = 45 + 4 * swing + rng.uniform(-3, 3, len(hours))
    parts = 3600 // step_s
    inputs = pd.DataFrame(given).loc[hours.repeat(parts)].reset_index(drop=True)
    inputs["time_s"] = step_s * np.arange(len(inputs), dtype=float)
    true = agm_twin.simulate(district.pipes, inputs)
    ends = (*district.sources, *loads)
    read = true[[f"{node}.{side}" for node in ends for side in ("supply_c", "return_c")]]
    wild_k = rng.choice([-1, 1], read.shape) * rng.uniform(10, 30, read.shape)
    read = read * rng.normal(1, NOISE, read.shape) + wild_k * (rng.random(read.shape) < OUTLIERS)
    flows = true[[f"{node}.flow_kg_s" for node in ends]]
    flows = flows * rng.normal(1, NOISE, flows.shape)
    return pd.concat([inputs[["time_s", "ambient_c"]], read, flows], axis=1)


def with_fitted_models(scenario: Path, seed: int = 0, *, form: str = "paper", **record) -> Path:
    """Write a model for each network beside `scenario`, and a scenario that names them."""
    text = scenario.read_text(encoding="utf-8")
    for number, district in enumerate(load_dispatch(scenario).districts):
        name = district.settings.id
        series = recording(district, 1000 * seed + number, **record)
        agm_twin.fit(series, district.sources, scenario.parent / f"{name}.json", form=form)
        text = text.replace(f'id = "{name}"\n', f'id = "{name}"\nmodel = "{name}.json"\n')
    fitted = scenario.with_name("fitted.toml")
    fitted.write_text(text, encoding="utf-8")
    return fitted
