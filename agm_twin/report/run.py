"""The report of a co-simulation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agm_twin.agm.model import AggregateModel
from agm_twin.network.graph import Network
from agm_twin.report import accuracy, learned, words
from agm_twin.report.delays import add_delays, read_delays
from agm_twin.report.digest import Digest
from agm_twin.report.forecasts import Events, add_forecasts
from agm_twin.report.netmap import NetworkMap
from agm_twin.report.operation import GridFigures, Plants, SubstationFigures
from agm_twin.report.page import Page
from agm_twin.report.results import Results
from agm_twin.report.summary import add_failure, add_summary
from agm_twin.report.timeline import Timeline

# More lines than this would hide the charts they are drawn on.
_MOST_MARKED_EVENTS = 12


def write_run_report(
    folder: Path | str,
    path: Path | str,
    *,
    title: str,
    network: Network,
    units: Mapping[str, str],
    bus_ids: Sequence[str] = (),
    voltage_limits_pu: Sequence[float] = (0.95, 1.05),
    events: Events = (),
    model: AggregateModel | None = None,
    notes: Sequence[str] = (),
    has_pipes: bool = True,
) -> None:
    """Write the report of the results in `folder`, leaving out what the folder lacks."""
    results = Results(folder)
    timeline = results.timeline("series")
    facts = [
        words.count(len(network.load_ids), "substation"),
        words.count(len(network.source_ids), "plant"),
        f"{words.number(network.length_m.sum() / 1000, 1)} km of route"
        if has_pipes
        else "no pipes",
    ]
    page = Page(
        title, kind="Co-simulation", facts=[*(timeline.facts() if timeline else []), *facts]
    )
    add_failure(page, results.kpis)
    if timeline is None:
        page.lead("The run recorded no step, so there is nothing to show.")
        page.bullets(notes)
        page.write(path)
        return
    for warning in results.kpis.get("warnings_h", ()):
        page.alert("Check this", warning)
    add_summary(page, results.kpis, len(timeline) * timeline.step_s / 3600)
    for note in notes:
        page.note(note)
    happened = _happened(events, timeline)
    marked = happened[:_MOST_MARKED_EVENTS]

    digest = Digest(results, "series", timeline)
    network_map = NetworkMap(network, digest) if has_pipes else None
    operation = (
        Plants(digest, marked, network, units),
        SubstationFigures(digest, marked, network),
        GridFigures(digest, marked, bus_ids, voltage_limits_pu),
    )
    digest.read()
    if network_map:
        page.section("Network")
        network_map.add_to(page)
    if happened:
        page.text("Events, numbered as in the charts below:")
        page.bullets((f"{words.moment(time)}: {text}" for time, text in happened), numbered=True)

    scores = accuracy.read_scores(results.whole("scores"))
    add_forecasts(page, results, results.timeline("measured"), scores, marked)
    if len(scores):
        page.note(
            "The predictor sees the sensors and the controller’s plan, and nothing of the pipes. "
            "Errors are against the true temperatures, which a simulation knows. Intervals are "
            "against the sensors’ readings, which include noise."
        )
    _add_learning(page, results, timeline, model, marked)
    for section in operation:
        section.add_to(page)
    learned.add_refits(page, results.whole("refits"))
    page.write(path)


def _happened(events: Events, timeline: Timeline) -> Events:
    """The events within the run, in order and on its clock. Those at one time count as one."""
    texts: dict[Any, list[str]] = {}
    for time, text in sorted(events, key=lambda event: event[0]):
        if 0 <= timeline.rows([time])[0] < len(timeline):
            texts.setdefault(Timeline.on_clock([time])[0], []).append(text)
    return [(time, ". ".join(together)) for time, together in texts.items()]


def _add_learning(
    page: Page, results: Results, timeline: Timeline, model: AggregateModel | None, events: Events
) -> None:
    delays = read_delays(results, timeline)
    if delays is None and model is None:
        return
    verdict = delays.verdict() if delays else ""
    page.section("Delays", verdict or (learned.model_verdict(model) if model else ""))
    if delays:
        add_delays(page, delays, events)
    if model:
        page.text(f"The last model of the run follows. {learned.model_verdict(model)}")
        learned.add_model(page, model)
