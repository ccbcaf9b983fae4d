"""Stamps and rows. Rows are numbered from the Unix epoch, so no first reading has a say."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

_LATEST_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class StampClock:
    step_s: int
    zone: tzinfo | None = None  # of stamps without an offset, and of the times we write
    origin_s: int = 0  # where row 0 starts

    @property
    def slack_ms(self) -> int:
        return min(100 * self.step_s, 30_000)

    @property
    def end_shift_ms(self) -> int:
        """Moves a stamp that marks the end of a row, give or take the slack, into that row."""
        return -2 * self.slack_ms - 1

    def row_of(self, time_ms: int) -> int:
        """The row that holds a stamp. One that is a little early counts as on time."""
        return (time_ms + self.slack_ms - 1000 * self.origin_s) // (1000 * self.step_s)

    def start_s(self, row: int) -> int:
        return self.origin_s + row * self.step_s

    def moment(self, row: int) -> datetime:
        return datetime.fromtimestamp(self.start_s(row), self.zone or UTC)

    def stamp(self, row: int) -> str:
        return self.moment(row).isoformat()

    def stamp_ms(self, time_ms: int) -> str:
        return datetime.fromtimestamp(time_ms / 1000, self.zone or UTC).isoformat()

    def parse_ms(self, stamp: object, near_ms: int) -> int:
        """Unix milliseconds of ISO 8601 text or Unix seconds; ValueError says what is wrong.

        In the hour that repeats when clocks go back, local time means the one nearer `near_ms`.
        """
        if isinstance(stamp, str):
            seconds = self._seconds(stamp.strip(), near_ms / 1000)
        elif isinstance(stamp, int | float) and not isinstance(stamp, bool):
            seconds = stamp
        else:
            raise ValueError("must be ISO 8601 text or Unix seconds")
        if not 0 <= seconds < _LATEST_S:
            hint = "" if isinstance(stamp, str) else "; a number must be Unix seconds"
            raise ValueError(f"is not between 1970 and 2200{hint}")
        return round(seconds * 1000)

    def _seconds(self, text: str, near_s: float) -> float:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("is not an ISO 8601 time such as 2025-01-31T06:15:00+01:00") from None
        if moment.tzinfo is not None:
            return moment.timestamp()
        if self.zone is None:
            raise ValueError("has no offset; add one, or set timezone in the service's file")
        first, second = (moment.replace(tzinfo=self.zone, fold=f).timestamp() for f in (0, 1))
        if first > second:
            raise ValueError(f"does not exist in {self.zone}, where the clocks went forward")
        return min(first, second, key=lambda seconds: abs(seconds - near_s))


def midnight_origin_s(step_s: int, zone: tzinfo | None) -> int:
    """The origin that starts a row at the zone's midnight in January."""
    return int(datetime(2024, 1, 1, tzinfo=zone or UTC).timestamp()) % step_s
