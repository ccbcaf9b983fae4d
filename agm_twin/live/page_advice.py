"""The advice's part of the live page."""

from datetime import datetime
from itertools import groupby
from typing import Any

import numpy as np

from agm_twin.live import answers
from agm_twin.live.service import Service
from agm_twin.live.track import recent_rows
from agm_twin.report import words

_LIMITS = {
    "flow": "the greatest flow",
    "lowest": "the plant’s lowest supply",
    "ramp": "the ramp to or from another hour",
    "step": "a small step beyond what was seen",
    "curve": "your heating curve",
}


def advice_state(service: Service) -> dict[str, Any] | None:
    if service.advisor is None or (answer := service.advisor.answer) is None:
        return None
    plan, step_s = answer["plan"], service.setup.step_s
    past = service.store.span()[-recent_rows(step_s) :]
    measured_c = answers.stored_values(service.store, list(plan), past).round(2)
    now_c = ", ".join(f"{column[0]:.1f}" for column in plan.values())
    fallen_back, short = answer["basis"] == "curve", bool(answer["shortfalls"])
    sure = f"for {100 * answer['confidence']:g} % confidence"
    headline = "No advice: the curve gives" if fallen_back else "Advice: supply"
    return {
        "headline": f"{headline} {now_c} °C",
        "tone": "warning" if fallen_back or short else "good",
        "messages": answer["messages"] or [f"It is the coolest supply {sure}."],
        "label": "Curve" if fallen_back else "Advice",
        "past": [service.clock.stamp(row)[:19] for row in past],
        "ahead": [stamp[:19] for stamp in answer["time"]],
        "sources": list(zip(plan, measured_c.T, plan.values(), strict=True)),
        "range": answers.range_c(measured_c, np.ravel(list(plan.values()))),
        "table": _hours(answer),
    }


def _hours(answer: dict[str, Any]) -> dict[str, Any]:
    def limit(step: int) -> str:
        return _LIMITS.get(answer["limited_by"][step]) or answer["substation"][step]

    plan, rows = answer["plan"], []
    for text, run in groupby(range(len(answer["time"])), limit):
        steps = list(run)
        spans = [f"{c[steps].min():.1f} to {c[steps].max():.1f}" for c in plan.values()]
        start = words.moment(datetime.fromisoformat(answer["time"][steps[0]]))
        rows.append([start, *spans, text])
    return {
        "title": "What sets the limit",
        "note": "This is advice. The service never writes to a plant.",
        "heads": ["From", *(f"{name.removesuffix('.supply_c')} (°C)" for name in plan), "Limit"],
        "figures": list(range(1, len(plan) + 1)),
        "rows": rows,
    }
