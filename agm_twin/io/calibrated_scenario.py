"""A fitted town as the files of a scenario."""

import json
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.assets.plant import PlantSettings
from agm_twin.calibration.town import FittedTown
from agm_twin.io.bundled import SCENARIO_FILE
from agm_twin.io.importer.first_scenario import boiler_line
from agm_twin.io.model import write_model
from agm_twin.io.tables.write import write_table
from agm_twin.network.graph import Network

BUILDINGS_FILE, WEATHER_FILE, MODEL_FILE = "buildings.csv", "weather.csv", "aggregate.json"
FILES = (SCENARIO_FILE, BUILDINGS_FILE, WEATHER_FILE, MODEL_FILE)
_USUAL_MIN_SUPPLY_C = PlantSettings.model_fields["min_supply_c"].default
_MOST_HORIZON_ROWS = 360
_RARE = 0.005  # the share of the rows beyond what counts as seen

Closure = tuple[str, float, float]  # a pipe, and from when and for how long it is closed, in s


def write_town(
    town: FittedTown,
    network: Network | AggregateModel,
    folder: Path,
    ground_offset_k: float,
    closures: list[Closure],
) -> None:
    """A network's own tables are not written here."""
    usage = town.usage
    figures = town.buildings.select_dtypes(float).map(lambda value: float(f"{value:.6g}"))
    write_table(town.buildings.assign(**figures), folder / BUILDINGS_FILE)
    weather = {"outdoor_c": usage.outdoor_c.round(2), "solar_w_m2": usage.solar_w_m2.round(1)}
    write_table(pd.DataFrame({"time": town.clock, **weather}), folder / WEATHER_FILE)
    names = {*usage.sources, *usage.loads}
    if isinstance(network, Network):
        names |= {*network.node_ids, *network.pipe_ids}
    else:
        write_model(network, folder / MODEL_FILE)
    text = _period(town) + _network(town, isinstance(network, Network))
    text += _demand(town, ground_offset_k) + _plants(town, names) + _DEFAULTS
    if usage.step_s < 60:
        text += f'\n[predictor]\nhorizon = "{_MOST_HORIZON_ROWS * usage.step_s:.0f}s"\n'
    for pipe, at_s, lasts_s in closures:
        text += f'\n[[events]]  # as recorded\nkind = "valve"\npipe = {_quoted(pipe)}\n'
        text += f'at = "{at_s:.0f}s"\nlasts = "{lasts_s:.0f}s"\n'
    (folder / SCENARIO_FILE).write_text(text, encoding="utf-8")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _period(town: FittedTown) -> str:
    start, step_s = town.clock[0], town.usage.step_s
    days = np.floor(len(town.clock) * step_s / 86400 * 1e9) / 1e9  # never past the weather's end
    return f"""\
# The twin of your network over the recorded period, from `agm-twin calibrate`.
# What the meters cannot show has a plain default, and is marked EDIT.
version = 1
name = "My network"
start = {start.isoformat()}
timezone = "{start.tz}"  # the clock of the habits in {BUILDINGS_FILE}
days = {days:.12g}
step = "{f"{step_s / 60:.0f}min" if step_s % 60 == 0 else f"{step_s:.0f}s"}"
"""


def _network(town: FittedTown, has_pipes: bool) -> str:
    text = '\n[network]\npath = "."\n'
    if not has_pipes:
        low, high = np.quantile(town.usage.source_kg_s.sum(axis=1), [_RARE, 1 - _RARE])
        text = f'\n[network]\nmodel = "{MODEL_FILE}"  # in place of pipes\n'
        text += f"seen_flow_kg_s = [{float(f'{low:.4g}')}, {float(f'{high:.4g}')}]\n"
    return f"{text}min_return_c = 10  # the fitted substations decide the returns\n"


def _demand(town: FittedTown, ground_offset_k: float) -> str:
    keys = sorted(town.settings.model_fields_set - set(town.buildings))
    shared = "".join(f"{key} = {json.dumps(getattr(town.settings, key))}\n" for key in keys)
    seen_c = town.usage.outdoor_c
    curve = (
        f"The supply scattered by {town.curve.scatter_k:.1f} K about this curve. EDIT it for "
        f"weather beyond the {seen_c.min():.0f} to {seen_c.max():.0f} °C that were recorded."
    )
    return f"""
# For other weather, change `start` and `days`, and name another file or none.
[weather]
file = "{WEATHER_FILE}"
ground_offset_k = {ground_offset_k:.2f}  # so that the pipes lie in the ambient_c of their fit

[buildings]
table = "{BUILDINGS_FILE}"
own_columns = true
{shared}time_constant_h = 80  # EDIT: meters show neither the rooms nor how slowly they cool
max_offset_k = 1  # EDIT: 0, unless a controller can move the thermostats

{textwrap.fill(curve, 100, initial_indent="# ", subsequent_indent="# ")}
[heating_curve]
outdoor_c = {town.curve.outdoor_c.tolist()}
supply_c = {town.curve.supply_c.tolist()}
"""


def _plants(town: FittedTown, names: set[str]) -> str:
    """The largest plant balances, and comes first."""
    usage, curve_c, text = town.usage, town.curve.supply_c, ""
    shares = usage.source_kg_s.sum(axis=0) / usage.source_kg_s.sum()
    peak_kw = max(town.buildings["design_kw"].sum(), usage.heat_kw.sum(axis=1).max())
    peak_kw = np.fmax(peak_kw, np.fmax.reduce(usage.source_kw.sum(axis=1)))
    for place, at in enumerate(np.argsort(-shares, kind="stable")):
        highest_c = max(np.quantile(usage.source_c[:, at], 1 - _RARE), curve_c.max())
        text += f"\n[[plants]]\nsource = {_quoted(usage.sources[at])}\n"
        text += f"flow_share = {np.floor(1e3 * shares[at]) / 1e3}  # its mean\n" * bool(place)
        text += f"min_supply_c = {min(_USUAL_MIN_SUPPLY_C, curve_c.min()):g}  # EDIT\n"
        text += f"max_supply_c = {min(np.ceil(highest_c), 200):g}  # EDIT\n"
        boiler = boiler_line(at, peak_kw * (max(shares[at], 0.01) if place else 1), names)
        text += f"{boiler}  # EDIT: your units and tank\n"
    return text


_DEFAULTS = """
[prices]
fuel_eur_mwh = 48  # EDIT
mean_eur_mwh = 85  # EDIT: electricity prices are made up about this mean, unless you name a `file`

[grid]
buses = 15  # EDIT: a feeder is made up, unless you name a `file`
"""
