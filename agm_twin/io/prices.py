"""Electricity prices for a run, from a user's file."""

from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.errors import bad_input, did_you_mean
from agm_twin.io.formats import cells
from agm_twin.io.formats.plain_signals import parse_plain
from agm_twin.io.formats.price_exports import parse_price_export
from agm_twin.io.formats.recording import Recording, on_clock, unbroken

# SMARD's two names for its home zone, and ENTSO-E's.
_GERMANY = ("deutschland/luxemburg", "germany/luxembourg", "de-lu")


def read_prices(
    path: Path | str, start: pd.Timestamp, *, zone: str | None = None, days: float | None = None
) -> Signal:
    """EUR/MWh in seconds since `start`. With `days`, a file that ends too soon is an error.

    `zone` picks a bidding zone from a file with several. Without it, that is Germany's.
    """
    recording = read_price_file(Path(path), str(start.tz))
    zone = _zone(recording, zone, path)
    what = f"prices for {zone}" if len(recording.signals) > 1 else "prices"
    return unbroken(on_clock(recording, zone, start, days), start, days, file=path, what=what)


def read_price_file(path: Path, timezone: str) -> Recording:
    """All that a price file holds. `timezone` is for a plain table's times without an offset."""
    table = cells.load(path)
    recording = parse_price_export(table) or parse_plain(table, ["price_eur_mwh"], timezone)
    if recording is None:
        cause = "is neither an ENTSO-E or SMARD export nor a table of time and price_eur_mwh"
        raise bad_input(path, "", cause)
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
    listed = ", ".join(priced_zones(recording))
    if wanted is None:
        raise bad_input(file, "", f"has several zones; set the prices' zone to one of {listed}")
    hint = did_you_mean(wanted, zones) or f" It has {listed}."
    raise bad_input(file, "", f"has no zone {wanted!r}.{hint}")
