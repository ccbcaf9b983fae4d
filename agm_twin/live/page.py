"""The live page: a fixed frame, and the state that its script fetches every few seconds."""

from pathlib import Path
from typing import Any

import numpy as np

from agm_twin.core.quantities import METERED
from agm_twin.core.wording import listed
from agm_twin.forecasting.heat.readings import heat_from, usable_kw
from agm_twin.live import answers, status
from agm_twin.live.heat_track import HeatView
from agm_twin.live.load import Setup
from agm_twin.live.page_advice import advice_state
from agm_twin.live.service import Service
from agm_twin.live.signals import column_of
from agm_twin.live.track import View, recent_rows
from agm_twin.report import charts, words
from agm_twin.report.page import Page

_SCRIPT = Path(__file__).with_name("page.js")
_MOST_SENSOR_ROWS = 100
_MEANINGS = {
    "accepted": "stored",
    "out_of_order": "stored, though the next row's had come first",
    "repeated": "had come before",
    "conflicting": "another value with the same stamp had come before",
    "late": "came after their row had closed",
    "future": "stamped ahead of this machine's clock",
    "unknown": "the tag is not known",
    "missing": "a row closed without them",
}


def html(setup: Setup) -> str:
    facts = [
        f"fed by {listed(setup.sources, 4, prose=True)}",
        f"rows of {words.duration(setup.step_s)}",
        f"{words.duration(setup.config.horizon)} ahead",
        f"times in {setup.zone or 'UTC'}",
    ]
    page = Page(setup.name, kind="Live", facts=facts, served=True)
    colours = {"measured": charts.INK, "forecast": charts.BLUE, "source": charts.ORANGE}
    page.widget("live", colours, _SCRIPT)
    return page.html()


def state(service: Service, sensor: str) -> dict[str, Any]:
    health, view = status.health(service), service.follower.view
    # Many a source has no meter on its return, and that is no fault.
    metered = set(map(column_of, service.store.columns()))
    health["sensors"] = {
        name: own
        for name, own in health["sensors"].items()
        if name in metered or not name.endswith(".return_c")
    }
    heat = service.follower.heat_view
    if heat and (view is None or sensor in heat.sensors):
        chart: dict[str, Any] | None = _heat_chart(service, heat, sensor)
    else:
        chart = _chart(service, view, sensor) if view else None
    return {
        "status": health["status"],
        "messages": health["messages"],
        "cards": _cards(service, health, view),
        "sensors": [*(view.sensors if view else ()), *(heat.sensors if heat else ())],
        "chart": chart,
        "advice": advice_state(service),
        "tables": [_sensor_table(health), _reading_table(health), _refit_table(service, view)],
    }


def _moment(service: Service, row: int) -> str:
    return words.moment(service.clock.moment(row))


def _cards(service: Service, health: dict[str, Any], view: View | None) -> list[list[str]]:
    """Label, value, unit, note and tone of each."""
    if view is None:
        return []
    model, count = health["model"] or {}, len(health["sensors"])
    sound = sum(own["flag"] in status.SOUND_FLAGS for own in health["sensors"].values())
    day, _, hour = _moment(service, view.row).partition(", ")
    form = f"{model['form']} form, {words.count(model['refits'], 'refit')}" if model else "none yet"
    origin = "from the model file" if model and model["age_s"] is None else form
    lead = f"RMS, {words.duration(service.setup.step_s)} ahead"
    unsound = f"{count - sound:,} missing or flagged"
    verdict = ("all in order", "good") if sound == count else (unsound, "warning")
    return [
        ["Latest row", hour, "", day, "plain"],
        ["Recent error", words.number(model.get("error_k"), 2), "K", lead, "plain"],
        ["Model age", words.duration(model.get("age_s")), "", origin, "plain"],
        ["Sensors in order", f"{sound:,}", f"of {count:,}", *verdict],
    ]


def _chart(service: Service, view: View, sensor: str) -> dict[str, Any]:
    at = view.sensors.index(sensor) if sensor in view.sensors else 0
    past = range(view.row + 1 - recent_rows(service.setup.step_s), view.row + 1)
    ahead = range(past.stop, past.stop + len(view.forecast.forecast_c))
    is_supply = view.sensors[at].endswith(".supply_c")
    sources = [f"{source}.supply_c" for source in service.setup.sources[:3] if is_supply]
    measured_c = answers.stored_values(service.store, [view.sensors[at], *sources], past).round(2)
    forecast_c = [values[:, at].round(2) for values in view.forecast]
    earlier_c = [own[at] for own in view.earlier_c[: -view.check_lead]]
    return {
        "sensor": view.sensors[at],
        "unit": "°C",
        "past": [service.clock.stamp(row)[:19] for row in past],
        "ahead": [service.clock.stamp(row)[:19] for row in ahead],
        "measured": measured_c[:, 0],
        "sources": list(zip(sources, measured_c.T[1:], strict=True)),
        "earlier": np.r_[[np.nan] * (len(past) - len(earlier_c)), earlier_c].round(2),
        "lead": words.duration(view.check_lead * service.setup.step_s),
        "forecast": forecast_c,
        "range": answers.range_c(measured_c, np.ravel(forecast_c)),
    }


def _heat_chart(service: Service, view: HeatView, sensor: str) -> dict[str, Any]:
    at = view.sensors.index(sensor) if sensor in view.sensors else 0
    past = range(view.row + 1 - recent_rows(service.setup.step_s), view.row + 1)
    ahead = range(past.stop, past.stop + len(view.forecast.forecast_kw))
    names = [view.sensors[at].removesuffix("heat_kw") + name for name in METERED]
    read = dict(zip(METERED, answers.stored_values(service.store, names, past).T, strict=True))
    return {
        "sensor": view.sensors[at],
        "unit": "kW",
        "past": [service.clock.stamp(row)[:19] for row in past],
        "ahead": [service.clock.stamp(row)[:19] for row in ahead],
        "measured": usable_kw(heat_from(**read)).round(2),
        "sources": [],
        "forecast": [values[:, at].round(2) for values in view.forecast],
    }


def _sensor_table(health: dict[str, Any]) -> dict[str, Any]:
    def worst_first(item: tuple[str, dict[str, Any]]) -> tuple[bool, float]:
        return item[1]["flag"] in status.SOUND_FLAGS, -np.nan_to_num(item[1]["error_k"])

    ranked = sorted(health["sensors"].items(), key=worst_first)
    cut = f" The first {_MOST_SENSOR_ROWS} are shown." if len(ranked) > _MOST_SENSOR_ROWS else ""
    return {
        "title": "Sensors",
        "note": f"Those in trouble first, then by recent error. Click one to chart it.{cut}",
        "heads": ["Sensor", "State", "Error (K)", "Rows bridged"],
        "figures": [2, 3],
        "rows": [
            [name, own["flag"], words.number(own["error_k"], 2), f"{own['bridged']:,}"]
            for name, own in ranked[:_MOST_SENSOR_ROWS]
        ],
    }


def _reading_table(health: dict[str, Any]) -> dict[str, Any]:
    refused = words.count(sum(health["refused_messages"].values()), "bad message")
    unknown = listed(health["unknown_tags"], 4, prose=True)
    tags = f" Unknown: {unknown}." if unknown else ""
    return {
        "title": "Readings",
        "note": f"{refused} refused since the start.{tags}",
        "heads": ["Kind", "Count", "Meaning"],
        "figures": [1],
        "rows": [
            [name.replace("_", " "), f"{health['readings'][name]:,}", meaning]
            for name, meaning in _MEANINGS.items()
        ],
    }


def _refit_table(service: Service, view: View | None) -> dict[str, Any]:
    return {
        "title": "Latest refits",
        "note": "A new model takes over only if it does better on recent rows.",
        "heads": ["Time", "Reason", "Result", "Error before (K)", "Error after (K)"],
        "figures": [3, 4],
        "rows": [
            [
                _moment(service, refit.row),
                refit.reason,
                refit.result,
                words.number(refit.error_before_k, 2),
                words.number(refit.error_after_k, 2),
            ]
            for refit in reversed(view.refits if view else [])
        ],
    }
