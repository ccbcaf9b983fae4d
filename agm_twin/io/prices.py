"""Electricity prices for a run, from a user's file."""

from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.errors import bad_input, did_you_mean
from agm_twin.io.formats import cells
from agm_twin.io.formats.needed_days import parsed_for_run
from agm_twin.io.formats.plain_signals import read_price_table
from agm_twin.io.formats.price_exports import parse_price_export
from agm_twin.io.formats.recording import Recording, Span, around_run, on_clock, unbroken
from agm_twin.io.meters.mapping import MappingLike, read_mapping
from agm_twin.io.meters.stamps import has_times

# SMARD's two names for its home zone, and ENTSO-E's.
_GERMANY = ("deutschland/luxemburg", "germany/luxembourg", "de-lu")
_UNKNOWN = (
    "is neither an ENTSO-E or SMARD export nor a table of times and prices. Call their column "
    "price_eur_mwh, put a unit such as [ct/kWh] in its header, or name it in a mapping"
)


def read_prices(
    path: Path | str,
    start: pd.Timestamp,
    *,
    zone: str | None = None,
    days: float | None = None,
    mapping: MappingLike = None,
    notes: list[str] | None = None,
) -> Signal:
    """EUR/MWh in seconds since `start`. With `days`, a file that ends too soon is an error.

    `zone` picks a bidding zone from a file with several. Without it, that is Germany's. What was
    assumed or left out is added to `notes`.
    """
    recording = read_price_file(Path(path), str(start.tz), mapping, around_run(start, days))
    if notes is not None:
        notes += [f"{Path(path).name}: {note}" for note in recording.notes]
    zone = _zone(recording, zone, path)
    what = f"prices for {zone}" if len(recording.signals) > 1 else "prices"
    return unbroken(on_clock(recording, zone, start, days), start, days, file=path, what=what)


def read_price_file(
    path: Path, timezone: str, mapping: MappingLike = None, needed: Span | None = None
) -> Recording:
    """All that a price file holds. `timezone` is for a table's times without an offset.

    Faults outside the `needed` span do not stop it from being read.
    """
    mapping, recording = read_mapping(mapping), None
    if not (mapping.columns or path.is_dir()):
        table = cells.load(path, mapping)
        recording = parsed_for_run(lambda tables: parse_price_export(tables[0]), [table], needed)
        if recording is None and not has_times(table, mapping):
            raise bad_input(path, "", _UNKNOWN)
    recording = recording or read_price_table(path, timezone, mapping, needed)
    if recording is None:
        raise bad_input(path, "", _UNKNOWN)
    return recording


def priced_zones(recording: Recording) -> list[str]:
    return [zone for zone, signal in recording.signals.items() if np.isfinite(signal.values).any()]


def _zone(recording: Recording, wanted: str | None, file: object) -> str:
    zones = list(recording.signals)
    if wanted is None and len(zones) == 1:
        return zones[0]
    name = (wanted or _GERMANY[0]).strip().lower().removeprefix("bzn|")
    for zone in zones:
        if zone.lower() == name or {zone.lower(), name} <= set(_GERMANY):
            return zone
    within = [
        zone for zone in zones if f"({_GERMANY[2] if name in _GERMANY else name})" in zone.lower()
    ]
    if len(within) == 1:
        return within[0]
    listed = ", ".join(priced_zones(recording))
    if wanted is None:
        raise bad_input(file, "", f"has several zones; set the prices' zone to one of {listed}")
    hint = did_you_mean(wanted, zones) or f" It has {listed}."
    raise bad_input(file, "", f"has no zone {wanted!r}.{hint}")
