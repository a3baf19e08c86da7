"""How many renewals may be at a gateway at once, so that an outage leaves few of them in doubt."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Outcome, Reply

_FIRST_BATCH = 10
_IDLE_AFTER = timedelta(minutes=1)
_CALLS_IN_DOUBT = 3
_FIRST_PAUSE, _LONGEST_PAUSE = timedelta(seconds=10), timedelta(minutes=10)


class SlowStart:
    """It doubles while calls go well, and halves with each charge in doubt.

    After a few such calls in a row, one renewal at a time tries whether the gateway is back.
    """

    def __init__(self, first: int, most: int) -> None:
        self._first, self._most, self._window = first, most, first
        self._in_doubt = 0
        self._last_at: datetime | None = None

    @classmethod
    def of(cls, gateway: AnyGateway) -> "SlowStart":
        size, connections = gateway.capabilities.batch_size, gateway.account.connections
        return cls(_FIRST_BATCH if size > 1 else 2 * connections, 4 * max(size, connections, 128))

    def window(self, now: datetime) -> int:
        since = abs(now - self._last_at) if self._last_at else timedelta(0)
        if self._in_doubt >= _CALLS_IN_DOUBT:
            pause = min(_FIRST_PAUSE * 2 ** min(self._in_doubt - _CALLS_IN_DOUBT, 10), _LONGEST_PAUSE)
            return int(since >= pause)
        if since > _IDLE_AFTER:  # each run starts small
            self._window = min(self._window, self._first)
        return self._window

    def note(self, replies: Sequence[Reply | None], now: datetime) -> None:
        """Takes one call's."""
        outcome = replies[0].outcome if replies[0] else Outcome.NOT_TAKEN
        if outcome is Outcome.IN_DOUBT:
            self._window, self._in_doubt = max(1, self._window >> len(replies)), self._in_doubt + 1
        elif outcome is not Outcome.NOT_TAKEN:
            self._window, self._in_doubt = min(self._window + len(replies), self._most), 0
        self._last_at = now
