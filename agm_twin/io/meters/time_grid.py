"""One regular grid of times for all streams."""

from collections import Counter

import numpy as np

from agm_twin.io.meters.streams import Axis, Stream
from agm_twin.io.tables.settings import MOST_CELLS, MOST_GRID_ROWS, setting
from agm_twin.metering.pace import DAY, SECOND, Pace
from agm_twin.metering.rows import Spans, TimeGrid

_YEAR = 366 * DAY


def common_pace(streams: list[Stream], paces: list[Pace], step: int | None) -> Pace:
    """The step of the middle column, and the phase of most. The weather does not vote."""
    votes = [sum(not s.target.shared for s in stream.signals) for stream in streams]
    steps = np.sort(np.repeat([pace.step for pace in paces], votes if any(votes) else 1))
    step = step or int(steps[len(steps) // 2])
    phases: Counter[int] = Counter()
    for pace, count in zip(paces, votes, strict=True):
        if pace.step == step and pace.regular:
            phases[pace.phase] += count
    midnight = _midnight(streams[0].axis, int(streams[0].times[0]))
    return Pace(step, phases.most_common(1)[0][0] if phases else midnight % step)


def _midnight(axis: Axis, time: int) -> int:
    offset = axis.at(time).utcoffset() if axis.zone else None  # type: ignore[union-attr]
    return -round(offset.total_seconds()) * SECOND if offset else 0


def refuse_strays(streams: list[Stream], step: int) -> None:
    """A few stamps far from the others would blow up the grid."""
    times = np.sort(np.concatenate([stream.times for stream in streams]), kind="stable")
    if len(times) < 2:
        return
    widest = int(np.argmax(np.diff(times)))
    gap, span = int(times[widest + 1] - times[widest]), int(times[-1] - times[0])
    before, after = widest + 1, len(times) - widest - 1
    few = min(before, after) <= max(3 * len(streams), 0.01 * len(times))
    far = gap > max(_YEAR, 10 * step) and (few or gap > 10 * _YEAR)
    if not far and not (gap > span / 2 and gap > step * max(1_000_000, 100 * len(times))):
        return
    stray, other = times[widest : widest + 2] if before < after else times[[widest + 1, widest]]
    stream = next(stream for stream in streams if stray in stream.times)
    cut = f"Or cut it off with {setting('start=DATE' if stray < other else 'end=DATE')}"
    cause = (
        f"the time {stream.axis.at(stray)} is far from the others (the nearest is "
        f"{stream.axis.at(other)}) and would add {gap // step:,} empty rows. Correct or remove it"
    )
    raise stream.error(
        int(np.argmax(stream.times == stray)), cause, "" if stream.axis.seconds else cut
    )


def _edges(spans: Spans, step: int) -> tuple[int, int]:
    start, end = int(spans.starts[0]), int(spans.starts[-1] + spans.lengths[-1])
    if spans.pace.hold is None:
        return start, end
    if spans.ends:
        return max(start, int(spans.times[0]) - step), end
    return start, min(end, int(spans.times[-1]) + step // 2)


def grid_over(streams: list[Stream], spans: list[Spans], pace: Pace) -> TimeGrid:
    """The rows that the readings fill at least half of, at either end."""
    # What a log of changes holds past its outermost stamp does not make the recording longer.
    start = min(_edges(each, pace.step)[0] for each in spans) - pace.phase
    end = max(_edges(each, pace.step)[1] for each in spans) - pace.phase
    first = (start + (pace.step - 1) // 2) // pace.step
    rows = max((end + pace.step // 2) // pace.step - first, 1)
    cells = rows * sum(len(stream.signals) for stream in streams)
    if rows > MOST_GRID_ROWS or cells > MOST_CELLS:
        cause = (
            f"from here on, a step of {pace.step / SECOND:g} s makes {rows:,} rows and {cells:,} "
            f"cells. The limits are {MOST_GRID_ROWS:,} and {MOST_CELLS:,}. Take a longer step or "
            f"a part: {setting('step=15min', 'start=DATE')}"
        )
        raise streams[0].error(0, cause)
    return TimeGrid(pace.phase + first * pace.step, pace.step, rows)
