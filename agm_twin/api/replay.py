"""`replay`: a recording, streamed through the online predictor and scored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.agm.estimation.sufficiency import check_enough
from agm_twin.agm.model import AggregateModel
from agm_twin.api.earlier_results import earlier_tables_and_model
from agm_twin.api.heat_replay import HeatOptions, HeatReplay
from agm_twin.api.saving_replay import SavingReplay
from agm_twin.api.with_pipes import KnownPipes, forecast_columns, forecast_sensors
from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError, Problems, bad_input
from agm_twin.core.quantities import METERED
from agm_twin.core.settings import duration_s
from agm_twin.core.wording import listed
from agm_twin.forecasting.baselines import OtherPredictor, PaperModel, SameDrop
from agm_twin.forecasting.clock import HOUR_S
from agm_twin.forecasting.contract import Forecaster
from agm_twin.forecasting.heat.history import HeatHistory, by_node
from agm_twin.forecasting.panel import ALONE, Panel
from agm_twin.forecasting.pipes.predictor import OPINIONS, Opinion, PipePredictor, predictor_for
from agm_twin.forecasting.predictor import Predictor, Refit, check_form
from agm_twin.forecasting.recorded_plan import recorded_plan
from agm_twin.forecasting.refitting import ACCEPTED, FitSettings
from agm_twin.forecasting.replaying import stream_with
from agm_twin.forecasting.scoring import RivalScorer, Scorer
from agm_twin.forecasting.second_opinion import CHRONOS, ChronosForecaster
from agm_twin.forecasting.thinning import kept_leads, nearest_lead, rows_to_forecast, window_note
from agm_twin.io.forecasts import forecast_table
from agm_twin.io.heat import is_heat_alone
from agm_twin.io.meters.mapping import MappingLike
from agm_twin.io.meters.series import SeriesLike, read_series
from agm_twin.io.minimums import MinimumsLike
from agm_twin.io.model import write_model
from agm_twin.io.network import NetworkLike, read_network
from agm_twin.io.output import check_not_input, plain, staged_folder, write_json
from agm_twin.io.readings import flag_table, node_names, to_readings
from agm_twin.io.tables.write import FORMATS, TableWriter, check_format, write_table
from agm_twin.metering.flows import standing
from agm_twin.metering.screen import screen
from agm_twin.metering.timeseries import Series

VERSION = 1
_STREAMED = ("forecasts", "heat_forecasts")
_SCORED = ("scores", "heat_scores", "refits", "delays", "flags", "advised_supply")
_TABLES = (*_STREAMED, "measured", *_SCORED)
_REPLACED = ("model.json", *(f"{name}.{suffix}" for name in _TABLES for suffix in FORMATS))
_PART_ROWS = 500_000
_MOST_ROWS_IN_MEMORY = 20_000_000
# Beyond this many forecasts waiting for their row, only some leads are scored.
_MOST_WAITING, _FEW_LEADS = 2_000_000, 24
_TAKEN_NAMES = ("persistence", "plan", "paper", "frozen", ALONE)


@dataclass(frozen=True)
class ReplayResult:
    """The tables of a replay. A column's name ends in its unit.

    Attributes:
        kpis: The headline figures, as in `kpis.json`.
        forecasts: The forecasts with their intervals, in °C. It is None if it has over 20 million
            rows: see the file.
        scores: The errors in K and the intervals' coverage, by sensor and lead.
        refits: Each fit of the model, and what became of it.
        delays: The learned delay from each source to each load over time, in s.
        flags: The spells of readings that were missing or left out.
        model: The last model, or None if none was learned.
        notes: What the recording lacked, in sentences.
        heat_forecasts: The forecasts of heat with their intervals, in kW. It is None if no heat is
            known, or if it has over 20 million rows.
        heat_scores: Their mean absolute errors in kW and coverage, by sensor and lead, or None.
        advised_supply: With `min_supply_c`, each source's recorded and advised supply in °C by row,
            with the range of the latter, and whether it is extrapolated. Otherwise None.
    """

    kpis: dict[str, Any]
    forecasts: pd.DataFrame | None
    scores: pd.DataFrame
    refits: pd.DataFrame
    delays: pd.DataFrame
    flags: pd.DataFrame
    model: AggregateModel | None
    notes: list[str]
    heat_forecasts: pd.DataFrame | None = None
    heat_scores: pd.DataFrame | None = None
    advised_supply: pd.DataFrame | None = None


def replay(
    series: SeriesLike,
    source: str | Sequence[str],
    output: Path | str | None = None,
    *,
    horizon: str = "6h",
    known_supply: bool = False,
    known_weather: bool = False,
    holidays: str | None = None,
    format: str = "parquet",
    window: str = "7d",
    refit: str = "1d",
    form: str = "auto",
    frozen: bool = False,
    mapping: MappingLike = None,
    progress: Callable[[int, int], None] | None = None,
    rivals: Mapping[str, Forecaster] | None = None,
    blend: Sequence[str] = (),
    chronos: bool = False,
    chronos_every: int = 1,
    all_leads: bool = False,
    min_supply_c: MinimumsLike | None = None,
    advice: Mapping[str, Any] | None = None,
    network: NetworkLike | None = None,
) -> ReplayResult:
    """Feed `series` to a `Predictor` row by row, with a forecast after each, and score them.

    Wherever heat is measured or follows from the readings, a `HeatForecaster` runs beside it. For
    that alone, one plant's `heat_kw` and `outdoor_c` are enough.

    Args:
        series: The meter readings: a file, a folder or a data frame.
        source: The node or nodes that feed the network. Every other node with a `supply_c` is a
            load.
        output: A folder for the tables, the model and the report. With None, nothing is written.
        horizon: How far ahead to forecast, as a duration such as "6h".
        known_supply: Whether the sources' recorded supply temperatures serve as their plan.
            Otherwise they are forecast too.
        known_weather: Whether the recorded `outdoor_c` and `solar_w_m2` serve as the weather
            forecast for the heat. Otherwise the weather is carried on from its past.
        holidays: Whose public holidays the heat follows, such as "DK" or "DE-SH", or "none". By
            default they are those of the time zone's country.
        format: "parquet" or "csv", for the tables.
        window: How much of the past a fit uses, as a duration.
        refit: The time between two fits as a duration, or "never" to keep the first model.
        form: "flow", "paper", or "auto" for the flow-aware form wherever a flow is known.
        frozen: Whether to score a predictor that is never refitted too.
        mapping: How to read a meter export: a mapping file, or its settings.
        progress: Called now and then with the rows done and the rows in all.
        rivals: Other models to score, by name. Each is told what the predictor is told, and gets
            the column `<name>_rmse_k` in the scores. One that fails or gives NaN loses only its
            own rows.
        blend: The names of those `rivals` that are blended into the forecast by recent skill.
        chronos: Whether to score Chronos-2 and blend it in. This needs the extra `chronos`.
        chronos_every: The rows from one of its forecasts to the next, as each takes about a second.
        all_leads: Whether to keep every lead of the temperatures and the loads' heat. Otherwise, if
            they would fill over five million rows, only those of one step, 1 h and 6 h are kept.
        min_supply_c: What the substations need in °C, as for `advise`. With it, the KPIs say what
            the advice would have saved.
        advice: The advice's `confidence` and limits, by the names of the arguments of `advise`.
        network: The pipes, as drawn or calibrated: whatever `read_network` takes. The simulator is
            then blended in, and the forecasts also cover the nodes without a meter.

    Returns:
        The forecasts in °C, their scores in K, and the last model.

    Raises:
        InputError: With every problem in the settings and the series.
    """
    problems, settings = Problems(), dict[str, Any](form=form, refit_s=None)
    for name, text in {"horizon": horizon, "window": window, "refit": refit}.items():
        with problems.collecting():
            if (name, text) != ("refit", "never"):
                settings[f"{name}_s"] = duration_s(text)
    check_form(form, problems)
    others = _Others(frozen, dict(rivals or {}), list(blend), chronos, chronos_every)
    others.check(problems, OPINIONS if network is not None else ())
    with problems.collecting():
        check_format(format)
    if output is not None:
        with problems.collecting():
            for file in ("", *_REPLACED):
                check_not_input(Path(output, file), series)
    saving = None
    with problems.collecting():
        if min_supply_c is not None:
            saving = SavingReplay(min_supply_c, advice or {})
        elif advice:
            problems.add(listed(advice), "has no effect without min_supply_c")
    sources, drawn, pipes = node_names(source), None, None
    with problems.collecting():
        drawn = None if network is None else read_network(network)
    with problems.collecting():
        names = [*sources, *drawn.node_ids, *drawn.pipe_ids] if drawn else sources
        recording = read_series(series, mapping, nodes=list(dict.fromkeys(names)))
        history = HeatHistory.of(recording, tuple(sources))
        if not (heat_alone := is_heat_alone(recording, history, sources)):
            readings = to_readings(recording, source)
            if saving:
                saving.check(readings.sources, readings.loads)
            if drawn:
                pipes = KnownPipes.matched(drawn, recording, readings.sources, readings.loads)
        elif saving or drawn:
            needing = "min_supply_c" if saving else "network"
            problems.add(needing, "needs a supply_c at each source and at a load")
    problems.raise_if_any()
    run = (
        None
        if heat_alone
        else _Replay(recording, source, settings, known_supply, others, all_leads, pipes)
    )
    every = chronos_every if chronos else None
    options = HeatOptions(settings["horizon_s"], known_weather, holidays, all_leads, every)
    rows = run.rows if run else None
    heat = HeatReplay(recording, history, sources, rows, options) if history.nodes else None
    if output is None and run and run.forecast_rows > _MOST_ROWS_IN_MEMORY:
        raise InputError(f"{run.forecast_rows:,} forecasts do not fit in memory: give an output.")
    with ExitStack() as stack:
        folder = None
        if output is not None:
            earlier = earlier_tables_and_model(Path(output), _TABLES)
            folder = stack.enter_context(staged_folder(output, supersedes=earlier))
        files = [folder and folder / f"{name}.{format}" for name in _STREAMED]
        with _Kept(files[0], run) as forecasts, _Kept(files[1], heat) as heat_forecasts:
            loads = heat.stream(heat_forecasts.append) if heat else None
            if run:
                for part in run.parts(progress, loads and by_node(loads, history, run.nodes)):
                    forecasts.append(part)
            elif heat and loads:
                for done, _ in enumerate(loads, 1):
                    if progress and done % 32 == 1:
                        progress(done, len(heat.rows))
        result = run.result(forecasts.whole()) if run else _no_temperatures(recording)
        if heat:
            scores, kpis = heat.scores()
            notes, table = result.notes + heat.notes(), heat_forecasts.whole()
            kpis = result.kpis | plain(kpis)
            result = replace(
                result, kpis=kpis, notes=notes, heat_forecasts=table, heat_scores=scores
            )
        elif known_weather:
            result.notes.append("No heat is known, so the known weather has no effect.")
        if saving and run:
            found = saving.estimate(recording, run.clean, result.model, result.scores)
            kpis, notes = result.kpis | found.kpis, result.notes + found.notes
            result = replace(result, kpis=kpis, notes=notes, advised_supply=found.table)
        if folder:
            _write(result, recording, folder, format, heat)
    return result


class _Kept(ExitStack):
    """The forecasts of a run, if any: in a file, and in memory unless they are too many."""

    def __init__(self, file: Path | None, run: "_Replay | HeatReplay | None") -> None:
        super().__init__()
        self._writer = self.enter_context(TableWriter(file)) if file and run else None
        self._in_memory = run and run.forecast_rows <= _MOST_ROWS_IN_MEMORY
        self._parts: list[pd.DataFrame] = []

    def append(self, part: pd.DataFrame) -> None:
        if self._writer:
            self._writer.append(part)
        if self._in_memory:
            self._parts.append(part)

    def whole(self) -> pd.DataFrame | None:
        parts, self._parts = self._parts, []
        return pd.concat(parts, ignore_index=True) if parts else None


def _no_temperatures(series: Series) -> ReplayResult:
    kpis = {"version": VERSION, "rows": len(series), "step_s": series.step_s}
    note = "Only heat is forecast, as temperatures need a supply_c at each source and at a load."
    scores = Scorer([], [1]).table()
    nothing = pd.DataFrame()
    return ReplayResult(
        kpis, nothing, scores, nothing, nothing, flag_table(series, []), None, [note]
    )


def _write(
    result: ReplayResult, recording: Series, folder: Path, format: str, heat: HeatReplay | None
) -> None:
    from agm_twin.report.replay import write_replay_report

    measured = recording.table({name: recording.column(name) for name in recording.values})
    for name in _TABLES[len(_STREAMED) :]:
        table = measured if name == "measured" else getattr(result, name)
        if table is not None and len(table.columns):
            write_table(table, folder / f"{name}.{format}")
    write_json(result.kpis, folder / "kpis.json")
    if result.model is not None:
        write_model(result.model, folder / "model.json")
    title = "/".join(Path(recording.name).parts[-2:])
    write_replay_report(
        folder,
        folder / "report.html",
        title=title,
        model=result.model,
        notes=result.notes,
        heat=(heat.tracks, result.heat_scores) if heat else None,
        advised=result.advised_supply,
    )


@dataclass(frozen=True)
class _Others:
    """The models that a user wants beside the predictor."""

    frozen: bool
    rivals: dict[str, Forecaster]
    blend: list[str]
    chronos: bool
    chronos_every: int

    def check(self, problems: Problems, taken: Sequence[str]) -> None:
        for name in set(self.rivals) & {*_TAKEN_NAMES, *taken, *[CHRONOS] * self.chronos}:
            problems.add("rivals", f"{name!r} is the name of a built-in model")
        for name in set(self.blend) - set(self.rivals):
            problems.add("blend", f"{name!r} is not among the rivals")
        if self.chronos_every < 1:
            problems.add("chronos_every", f"is {self.chronos_every}, but must be 1 or more rows")

    def panel(
        self, predictor: Predictor, settings: dict[str, Any], planned: bool, rows: int
    ) -> Panel:
        baselines: dict[str, Forecaster] = {}
        if planned:
            baselines["plan"] = SameDrop(len(predictor.sensors), len(predictor.sources))
        baselines["paper"] = PaperModel(predictor.history, FitSettings(refit_s=settings["refit_s"]))
        if self.frozen:
            never: dict[str, Any] = settings | {"refit_s": None}
            names = predictor.sources, predictor.loads, predictor.step_s
            baselines["frozen"] = OtherPredictor(Predictor(*names, **never))
        rivals = dict(self.rivals)
        if isinstance(predictor, PipePredictor):
            rivals |= {name: Opinion(predictor, name) for name in OPINIONS}
        if not self.chronos:
            return Panel(predictor, baselines, rivals, self.blend)
        chronos = ChronosForecaster(len(predictor.loads), range(0, rows, self.chronos_every))
        return Panel(predictor, baselines, rivals | {CHRONOS: chronos}, [*self.blend, CHRONOS])


class _Replay:
    def __init__(
        self,
        series: Series,
        source: str | Sequence[str],
        settings: dict[str, Any],
        known_supply: bool,
        others: _Others,
        all_leads: bool,
        pipes: KnownPipes | None,
    ) -> None:
        self._series, self._window_s = series, settings["window_s"]
        self._readings = readings = to_readings(series, source)
        self.nodes = readings.sources + readings.loads
        names = readings.sources, readings.loads, readings.step_s
        self._predictor = predictor = predictor_for(
            pipes.network if pipes else None, *names, **settings
        )
        self._pipes, self._sensors = pipes, forecast_sensors(predictor)
        plan_c, left_out = recorded_plan(readings, predictor.steps)
        self._plan_c = plan_c if known_supply else None
        self._left_out = int(left_out.sum()) if known_supply else 0
        self._panel = panel = others.panel(predictor, settings, known_supply, len(readings))
        # Hindsight decides which readings are fit to score on. It never reaches the predictor.
        self.clean, self._flags = screen(readings)
        if np.isnan(self.clean.supply_c[:, len(readings.sources) :]).all():
            raise bad_input(series.name, "", "no load has a usable reading of its supply_c")
        self._hour = nearest_lead(HOUR_S, readings.step_s, predictor.steps)
        read = np.any([np.isfinite(getattr(readings, name)).any(axis=1) for name in METERED], 0)
        self.rows = rows_to_forecast(read, predictor.steps, readings.step_s)
        self._leads = leads = np.arange(1, predictor.steps + 1)
        if not all_leads:
            sizes = len(self.rows), predictor.steps, len(self._sensors)
            self._leads = kept_leads(*sizes, readings.step_s)
        if leads.sum() * len(predictor.sensors) > _MOST_WAITING:
            few = np.geomspace(1, predictor.steps, _FEW_LEADS).round().astype(int)
            leads = np.union1d(few, self._hour)
        self._scorer = Scorer(predictor.sensors, leads.tolist(), list(panel.baselines))
        self._rival_scorers = {
            name: RivalScorer(name, predictor.sensors, leads.tolist()) for name in panel.scored
        }
        self._refits: list[Refit] = []
        self._delays: list[tuple[int, np.ndarray]] = []
        self.forecast_rows = len(self.rows) * len(self._leads) * len(self._sensors)

    def parts(
        self, progress: Callable[[int, int], None] | None, loads: Iterator[Array] | None
    ) -> Iterator[pd.DataFrame]:
        predictor, rows, count = self._predictor, self.rows.tolist(), len(self._readings.sources)
        truth_c = np.hstack([self.clean.supply_c[:, count:], self.clean.return_c[:, :count]])
        still = np.roll(standing(self.clean), -count, axis=1)
        closed = self._pipes.closed if self._pipes else None
        issued = stream_with(
            predictor, self._panel, self._readings, self._plan_c, rows, loads, closed
        )
        waiting: list[dict[str, np.ndarray]] = []
        for done, (row, (forecast, theirs)) in enumerate(zip(rows, issued, strict=True), 1):
            self._scorer.observe(truth_c[row], still[row])
            self._scorer.issue(
                forecast, *(theirs[name].forecast_c for name in self._panel.baselines)
            )
            for name, scorer in self._rival_scorers.items():
                scorer.observe(truth_c[row], still[row])
                scorer.issue(theirs[name], forecast)
            self._note_refit(row)
            frozen = {"frozen_c": theirs["frozen"].forecast_c} if "frozen" in theirs else {}
            kept = forecast_columns(predictor, forecast, **frozen).items()
            waiting.append({name: values[self._leads - 1] for name, values in kept})
            ends = done == len(rows) or rows[done] != row + 1
            if ends or len(waiting) * waiting[0]["forecast_c"].size >= _PART_ROWS:
                columns = {name: np.array([each[name] for each in waiting]) for name in waiting[0]}
                first, waiting = row + 1 - len(waiting), []
                yield forecast_table(self._series, first, self._leads, self._sensors, columns)
            if progress and done % 32 == 1:
                progress(done, len(rows))

    def _note_refit(self, row: int) -> None:
        if self._predictor.refit_count > len(self._refits):
            self._refits.append(self._predictor.refits[-1])
            if self._refits[-1].result == ACCEPTED and self._predictor.model is not None:
                self._delays.append((row, self._predictor.model.delay_s))

    def result(self, forecasts: pd.DataFrame | None) -> ReplayResult:
        predictor, overall = self._predictor, self._scorer.overall(self._hour)
        scores = self._scorer.table()
        for scorer in self._rival_scorers.values():
            scores = scores.merge(scorer.table(), "left", ["sensor", "lead"])
            overall |= scorer.overall(self._hour)
        kpis = {
            "version": VERSION,
            "rows": len(self._readings),
            "step_s": predictor.step_s,
            "known_supply": self._plan_c is not None,
            "form": predictor.model and predictor.model.form,
            "forecast_lead_s": self._hour * predictor.step_s,
            **{f"forecast_{name}": value for name, value in overall.items()},
            "refits": sum(refit.result == ACCEPTED for refit in self._refits),
            "bridged": {name: health.bridged for name, health in predictor.health().items()},
        }
        refits = pd.DataFrame(self._refits, columns=list(Refit._fields))
        tables = scores, self._timed(refits), self._delay_table()
        flags = flag_table(self._series, self._flags)
        return ReplayResult(plain(kpis), forecasts, *tables, flags, predictor.model, self._notes())

    def _timed(self, table: pd.DataFrame) -> pd.DataFrame:
        times = self._series.times_at(table.pop("row").to_numpy(np.int64))
        table.insert(0, times.name, times)
        return table

    def _delay_table(self) -> pd.DataFrame:
        names = [row for row, _ in self._delays], self._readings.loads, self._readings.sources
        table = pd.MultiIndex.from_product(names, names=["row", "load", "source"]).to_frame(False)
        return self._timed(
            table.assign(learned_s=np.ravel([delay_s for _, delay_s in self._delays]))
        )

    def _notes(self) -> list[str]:
        notes, predictor = self._panel.notes(), self._predictor
        if self._pipes and isinstance(predictor, PipePredictor):
            notes += self._pipes.notes + predictor.notes()
        if self._left_out:
            notes.append(
                f"The plan lacks {self._left_out:,} of the recorded supply temperatures: "
                "placeholders, lone peaks, or lone dips of a meter whose earlier dips did not "
                "reach the loads. There the supply was forecast."
            )
        if len(self._leads) < predictor.steps:
            notes.append(
                f"The table of forecasts keeps only the leads {listed(self._leads, prose=True)} "
                f"of {predictor.steps:,}, to limit its size. --all-leads keeps all."
            )
        if skipped := len(self._readings) - len(self.rows):
            notes.append(f"No forecasts were issued in {skipped:,} rows of gaps of over a week.")
        notes += filter(None, [window_note(self._window_s, predictor.step_s)])
        if self._predictor.model is None:
            notes.append(
                "No model was learned, so every forecast repeats the latest reading. The first "
                "model needs five hours and 20 rows of the source and a load together."
            )
        try:
            check_enough(self.clean, np.where(standing(self.clean), np.nan, self.clean.supply_c), 4)
        except InputError as error:
            notes += [": ".join(filter(None, (p.place, p.cause))) + "." for p in error.problems]
        return notes
