"""Feeds closed rows to the predictor, in a thread of its own, and publishes what it forecasts."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from agm_twin import __version__
from agm_twin.agm.model import AggregateModel
from agm_twin.core.arrays import Array, State
from agm_twin.core.errors import InputError
from agm_twin.forecasting.predictor import WINDOW_S
from agm_twin.forecasting.thinning import skipped_in, window_note
from agm_twin.io.output import plain
from agm_twin.live.heat_track import HeatTrack, HeatView, shows_heat
from agm_twin.live.load import Setup
from agm_twin.live.memory import release_freed_memory
from agm_twin.live.refitter import RefitProcess
from agm_twin.live.snapshots import SnapshotFile
from agm_twin.live.store import Store
from agm_twin.live.track import Track, View
from agm_twin.live.weather import WeatherLog

log = logging.getLogger("agm_twin.live")

_ROWS_AT_ONCE = 64
_SNAPSHOT_ROWS = 72
_MOST_GAP_ROWS = 10_000


class Follower:
    def __init__(
        self, setup: Setup, store: Store, weather: WeatherLog, troubles: dict[str, str]
    ) -> None:
        self._weather = weather
        self._setup, self._store, self._troubles = setup, store, troubles
        self._file = SnapshotFile(store.path)
        self._track: HeatTrack | None = None
        self._saved_row = 0
        self._save_after = 0.0
        self._woken, self._stopping = threading.Event(), threading.Event()
        self.refitter = RefitProcess()
        self.view: View | None = None
        self.listeners: list[Callable[[View], None]] = []
        self.heat_view: HeatView | None = None
        self.heat_listeners: list[Callable[[HeatView], None]] = []
        self.thread = threading.Thread(target=self._run, name="predictor", daemon=True)

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        if self.thread.is_alive():
            self.thread.join()
        self.refitter.shutdown()

    @property
    def backlog_rows(self) -> int:
        """Closed rows that the predictor has not had yet."""
        span, track = self._store.span(), self._track
        return len(span) if track is None else max(0, span.stop - track.next_row)

    def _run(self) -> None:
        if note := window_note(self._setup.config.window or WINDOW_S, self._setup.step_s):
            log.warning(note)
        self._track = self._restored()
        while not self._stopping.is_set():
            self._woken.clear()
            self._catch_up()
            if not self._stopping.is_set():
                self._woken.wait()
        if self._track is not None and self._track.next_row != self._saved_row:
            self._save(self._track)

    def loads(self) -> tuple[str, ...]:
        nodes = self._setup.loads or self._store.fact("nodes") or ()
        return tuple(node for node in nodes if node not in self._setup.sources)

    def _first_model(self, loads: tuple[str, ...]) -> AggregateModel | None:
        """To learn from the stored rows again: the last model, if it saw rows that are gone."""
        kept = self._store.fact("model")
        if kept and kept["for"] == self._origin():
            with suppress(InputError):
                model = AggregateModel.from_dict(kept["model"])
                if (model.sources, model.loads) == (self._setup.sources, loads):
                    return model
        return self._setup.model

    def _origin(self) -> list[str]:
        """A user who changes one of these wants another model."""
        return [self._setup.model_digest, self._setup.config.form]

    def _new_track(
        self, loads: tuple[str, ...], row: int, model: AggregateModel | None
    ) -> HeatTrack:
        self._saved_row = row
        if not loads:
            return HeatTrack(self._setup, loads, row, self._weather)
        return Track(self._setup, loads, row, self._weather, model, self.refitter)

    def _catch_up(self) -> None:
        span, loads = self._store.span(), self.loads()
        if not span or not (loads or shows_heat(self._store.columns(), self._setup.sources)):
            return
        if self._track is None or self._track.loads != loads:
            log.info("Learning %d loads from the %d rows in the database", len(loads), len(span))
            self._track = self._new_track(loads, span.start, self._first_model(loads))
        while self._track.next_row < span.stop:
            count = min(_ROWS_AT_ONCE, span.stop - self._track.next_row)
            rows = self._store.rows(self._track.next_row, count)
            columns = self._store.columns()
            for row, cells in rows:
                if self._stopping.is_set():
                    return
                self._track = self._fed(self._track, row, cells, columns)
                if self._track.next_row <= row:
                    break
            if self._track.next_row < span.stop:
                self._save_if_due(self._track)
        self._publish(self._track)
        self._save_if_due(self._track)

    def _fed(self, track: HeatTrack, row: int, cells: Array, columns: list[str]) -> HeatTrack:
        model = track.model
        if row - track.next_row > min(self._setup.keep_rows, _MOST_GAP_ROWS):
            log.info("After %d empty rows the predictor starts afresh", row - track.next_row)
            track = self._new_track(track.loads, row, model)
        skipped = skipped_in(range(track.next_row, row), track.steps, self._setup.step_s)
        try:
            while track.next_row < row:
                if track.next_row in skipped:
                    track.skip(len(skipped))
                if self._stopping.is_set():
                    return track
                track.feed(np.empty(0), columns)
            track.feed(cells, columns)
        except Exception as error:
            if track.is_restored:
                self._note_rebuild(error)
                model = self._first_model(track.loads)
                return self._new_track(track.loads, self._store.span().start, model)
            # Starting the service again would only lead it to the same row.
            log.exception("The predictor failed on row %d and starts afresh after it", row)
            return self._new_track(track.loads, row + 1, model)
        return track

    def _publish(self, track: HeatTrack) -> None:
        if (heat_view := track.heat_view()) is not None:
            self.heat_view = heat_view
            for heat_listener in self.heat_listeners:
                heat_listener(heat_view)
        if isinstance(track, Track) and (view := track.view()) is not None:
            self.view = view
            for listener in self.listeners:
                listener(view)

    def _fingerprint(self, loads: tuple[str, ...]) -> dict[str, object]:
        """What a snapshot must share with this service to be of use to it."""
        setup = self._setup
        return {
            "database": self._store.identity,
            "sources": list(setup.sources),
            "loads": list(loads),
            "options": setup.predictor_options,
            "model": setup.model_digest,
        }

    def _restored(self) -> HeatTrack | None:
        try:
            if (state := self._file.read()) is None:
                return None
            loads = self.loads()
            expected = self._fingerprint(loads)
            if changed := [key for key in expected if state["for"][key] != expected[key]]:
                self._rescue_model(state)
                raise ValueError(f"it was made for other {' and '.join(changed)}")
            track = self._new_track(loads, 0, self._setup.model)
            track.restore(state["track"])
            if track.next_row > self._store.span().stop:
                raise ValueError("it is newer than the database")
            if isinstance(track, Track):
                track.view()
        except Exception as error:  # whatever a later predictor makes of an older state
            self._note_rebuild(error)
            return None
        self._saved_row = track.next_row
        return track

    def _rescue_model(self, state: State) -> None:
        """Version 1 of the database left the model to the snapshot alone."""
        made_for, track = state["for"], state["track"]
        first_row = track["next_row"] - track["predictor"]["row"] - 1
        from_before = first_row < self._store.span().start or track["model_row"] is None
        model = track["predictor"]["refitter"]["model"]
        ours = made_for["database"] == self._store.identity
        if model and ours and from_before and not self._store.fact("model"):
            origin = [made_for["model"], made_for["options"]["form"]]
            with self._store.transaction():
                self._store.set_fact("model", {"for": origin, "model": model})

    def _note_rebuild(self, error: Exception) -> None:
        log.warning("The stored readings will stand in for %s: %r", self._file.path.name, error)

    def _save_if_due(self, track: HeatTrack) -> None:
        started = time.monotonic()
        if track.next_row - self._saved_row >= _SNAPSHOT_ROWS and started >= self._save_after:
            self._save(track)
            release_freed_memory()
            # While rows pour in, a large state must not take more than a tenth of the time.
            self._save_after = started + 10 * (time.monotonic() - started)

    def _save(self, track: HeatTrack) -> None:
        self._saved_row = track.next_row
        state = {
            "by": __version__,
            "for": self._fingerprint(track.loads),
            "track": track.snapshot(),
        }
        try:
            model = track.model
            kept = model and {"for": self._origin(), "model": plain(model.to_dict())}
            self._store.forget_before(track.next_row - self._setup.keep_rows, kept)
            self._file.write(state)
        except OSError as error:
            self._troubles["snapshot"] = f"The predictor's state could not be saved: {error}."
            log.warning("%s", self._troubles["snapshot"])
        else:
            self._troubles.pop("snapshot", None)
