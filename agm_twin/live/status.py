"""How the service is doing, for people and for Prometheus."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from agm_twin import __version__
from agm_twin.core.wording import listed
from agm_twin.live.intake import COUNTS, OUTCOMES
from agm_twin.live.service import Service
from agm_twin.live.signals import column_of, node_of
from agm_twin.live.track import View
from agm_twin.report import words

_OFTEN_LATE = 3  # readings in a row; one late reading is no fault of a clock
_REMEMBER_S = 86_400
_MOST_NAMED = 5
# A sensor on a pipe that stands still is in order.
SOUND_FLAGS = ("ok", "standing")


def health(service: Service) -> dict[str, Any]:
    view, clock = service.follower.view, service.clock
    latest = view or service.follower.heat_view
    clocks = _clock_faults(service)
    problems = [*service.troubles.copy().values(), *_silence(service), *_blindness(service, view)]
    problems += [f"{name}: {fault}" for name, fault in islice(clocks.items(), _MOST_NAMED)]
    waiting = _waiting_for(service, view)
    state = "degraded" if problems else "starting" if waiting else "ok"
    return {
        "status": "failing" if "store" in service.troubles else state,
        "messages": [*problems, *waiting],
        "version": __version__,
        "latest_row": None if latest is None else clock.stamp(latest.row),
        "backlog_rows": service.follower.backlog_rows,
        "refitting": service.follower.refitter.busy,
        "readings": {name: service.intake.counts[name] for name in COUNTS},
        "refused_messages": dict(service.refused),
        "unknown_tags": list(service.unknown_tags),
        "clocks": clocks,
        "left_out": _left_out(service),
        "model": None if view is None else _model(service, view),
        "sensors": {name: own._asdict() for name, own in view.health.items()} if view else {},
    }


def _clock_faults(service: Service) -> dict[str, str]:
    """By node, or by column where there is none."""
    faults = {
        column: f"its stamps are {words.duration(off_s)} ahead of the other meters', so its "
        "readings are not used. Check its clock."
        for column, off_s in service.intake.far_ahead().items()
    }
    for signal, refusal in service.intake.refusals.copy().items():
        off = words.duration(abs(refusal.off_s))
        if time.monotonic() - refusal.when_s > _REMEMBER_S:
            continue
        if refusal.outcome == "future":
            faults[signal] = (
                f"its stamps are {off} ahead of this machine's clock, so its readings are not "
                "stored. Check both clocks and the time zone."
            )
        elif refusal.readings >= _OFTEN_LATE:
            faults[signal] = (
                f"its stamps are {off} behind the open rows, so its readings are not stored. "
                "Check its clock and the time zone, or raise `wait`."
            )
    return {node_of(name) or column_of(name): fault for name, fault in faults.items()}


def _left_out(service: Service) -> dict[str, dict[str, int]]:
    found: dict[str, dict[str, int]] = {}
    for (column, kind), count in (service.intake.left_out + service.flagged.copy()).items():
        found.setdefault(column, {})[kind] = count
    return found


def _silence(service: Service) -> list[str]:
    silent_s = service.silent_s()
    return [f"No new reading for {words.duration(silent_s)}."] if silent_s else []


def _blindness(service: Service, view: View | None) -> list[str]:
    names = [f"{source}.supply_c" for source in service.setup.sources]
    dead = [name for name in names if view is not None and view.health[name].flag == "dead"]
    text = f"No readings of {listed(dead, 4, prose=True)}, on which all forecasts rest."
    return [text] if dead else []


def _waiting_for(service: Service, view: View | None) -> list[str]:
    if view is not None:
        if view.model is not None:
            return []
        why = f" The last try was {view.refits[-1].result}" if view.refits else ""
        return [f"Gathering rows for the first model; until then forecasts are persistence.{why}"]
    if service.follower.heat_view is not None and not service.follower.loads():
        return []  # a plant alone needs no model
    if not service.follower.backlog_rows:
        return ["Waiting for the first rows of readings."]
    if not service.follower.loads():
        return ["No load has reported a supply temperature yet."]
    return [f"Working through {words.count(service.follower.backlog_rows, 'stored row')}."]


def _model(service: Service, view: View) -> dict[str, Any] | None:
    if view.model is None:
        return None
    errors_k = np.array([own.error_k for own in view.health.values() if own.flag != "dead"])
    known_k = errors_k[np.isfinite(errors_k)]
    age_rows = None if view.model_row is None else view.row - view.model_row
    return {
        "form": view.model.form,
        "age_s": None if age_rows is None else age_rows * service.setup.step_s,
        "error_k": math.sqrt(np.mean(known_k**2)) if len(known_k) else None,
        "refits": view.refit_count,
    }


def metrics(service: Service) -> str:
    now, view = health(service), service.follower.view or service.follower.heat_view
    model, counts = now["model"] or {}, now["readings"]
    flags = Counter(dict.fromkeys(SOUND_FLAGS, 0))
    flags.update(own["flag"] for own in now["sensors"].values())
    errors_k = {name: own["error_k"] for name, own in now["sensors"].items()}
    latest_s = None if view is None else service.clock.start_s(view.row)
    table = [
        ("healthy", "1 while the status is ok.", now["status"] == "ok"),
        ("readings_total", "Readings.", ("outcome", {name: counts[name] for name in OUTCOMES})),
        ("out_of_order_total", "Readings taken after the next row's.", counts["out_of_order"]),
        ("missing_total", "Values that a row closed without.", counts["missing"]),
        ("refused_messages_total", "Bad messages.", ("transport", now["refused_messages"])),
        ("backlog_rows", "Closed rows that the predictor has not had.", now["backlog_rows"]),
        ("latest_row_timestamp_seconds", "The start of the latest row forecast from.", latest_s),
        ("model_age_seconds", "From the model's taking over to that row.", model.get("age_s")),
        ("refits_total", "Refits, whatever their result.", model.get("refits", 0)),
        ("clock_faults", "Meters whose stamps cannot be used.", len(now["clocks"])),
        ("sensors", "Temperature sensors by state.", ("flag", flags)),
        ("error_kelvin", "Recent RMS error one step ahead.", ("sensor", errors_k)),
        ("database_bytes", "The size of the database.", service.store.size_bytes()),
    ]
    return "".join(f"{line}\n" for entry in table for line in _family(*entry))


def _family(name: str, help_text: str, content: Any) -> Iterator[str]:
    name = f"agm_twin_{name}"
    yield f"# HELP {name} {help_text}"
    yield f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"
    samples: Mapping[str, Any] = {"": content}
    if isinstance(content, tuple):
        label, values = content
        samples = {f'{{{label}="{_escaped(key)}"}}': value for key, value in values.items()}
    yield from (f"{name}{key} {float(v)!r}" for key, v in samples.items() if words.known(v))


def _escaped(label: str) -> str:
    return label.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
