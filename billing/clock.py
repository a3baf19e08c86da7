"""The one source of time."""

import threading
import time
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

_LONGEST_WAIT_SECONDS = 60


class Clock:
    """The system's clock."""

    def now(self) -> datetime:
        return datetime.now(UTC)

    def wait_until(self, moment: datetime) -> None:
        seconds = (moment - self.now()).total_seconds()
        # Nothing waits longer in a thread, so the clock has been set back since the moment was chosen.
        if 0 < seconds <= _LONGEST_WAIT_SECONDS:
            time.sleep(seconds)


class ManualClock(Clock):
    """Stands still until it is moved, and never goes back. Waiting moves it."""

    def __init__(self, start: datetime) -> None:
        self._now = start.astimezone(UTC)
        self._lock = threading.Lock()

    def now(self) -> datetime:
        return self._now

    def wait_until(self, moment: datetime) -> None:
        with self._lock:
            self._now = max(self._now, moment.astimezone(UTC))

    def advance(self, **duration: float) -> None:
        self.wait_until(self.now() + timedelta(**duration))


@lru_cache(maxsize=1024)
def start_of_day(day: date, zone: ZoneInfo) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=zone).astimezone(UTC)
