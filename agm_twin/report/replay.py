"""The report of a recording that was streamed through the online predictor."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from agm_twin.agm.model import AggregateModel
from agm_twin.report import accuracy, learned
from agm_twin.report.delays import add_delays, read_delays
from agm_twin.report.forecasts import add_forecasts
from agm_twin.report.heat import HeatTracks, add_heat, heat_cards, heat_verdict
from agm_twin.report.page import Page
from agm_twin.report.results import Results
from agm_twin.report.saving import add_saving
from agm_twin.report.summary import add_failure


def write_replay_report(
    folder: Path | str,
    path: Path | str,
    *,
    title: str,
    model: AggregateModel | None = None,
    notes: Sequence[str] = (),
    heat: tuple[HeatTracks, pd.DataFrame] | None = None,
    advised: pd.DataFrame | None = None,
) -> None:
    """Write the report of the results in `folder`, leaving out what the folder lacks.

    `heat` has the forecasts of heat and their scores, and `advised` the supply with advice.
    """
    results = Results(folder)
    timeline = results.timeline("measured")
    scores, flags = accuracy.read_scores(results.whole("scores")), results.whole("flags")
    facts = (timeline.facts() if timeline else []) + (learned.facts(model) if model else [])
    page = Page(title, kind="Replay", facts=facts)
    add_failure(page, results.kpis)
    if heat and timeline and "forecast_lead_s" not in results.kpis:  # there is nothing but heat
        page.lead(heat_verdict(results.kpis))
        page.cards(heat_cards(results.kpis))
        page.bullets(notes)
        add_heat(page, *heat, timeline, "No forecast saw the heat of a later row.")
        page.write(path)
        return
    given = " with the plant’s supply temperature known" if results.kpis.get("known_supply") else ""
    lead = f"{accuracy.verdict(results.kpis)} Each was made from earlier rows alone{given}."
    page.lead(f"{lead} {accuracy.typical_verdict(scores, results.kpis)}".strip())
    cards = [accuracy.error_card(results.kpis), accuracy.coverage_card(scores)]
    cards += [learned.identified_card(model)] if model else []
    page.cards([*cards, *heat_cards(results.kpis)[:1], learned.flags_card(flags)])
    page.bullets(notes)
    add_forecasts(page, results, timeline, scores, ())
    if heat and timeline:
        add_heat(page, *heat, timeline, heat_verdict(results.kpis))
    if advised is not None:
        add_saving(page, results.kpis, advised)
    if model:
        page.section("Delays and losses", learned.model_verdict(model))
        learned.add_model(page, model)
        if timeline and (delays := read_delays(results, timeline)):
            add_delays(page, delays, ())
    learned.add_refits(page, results.whole("refits"))
    learned.add_flags(page, flags)
    page.write(path)
