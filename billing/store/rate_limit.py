"""An account's rate limit, kept in the database so that it holds across nodes."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from enum import IntEnum

from billing.store.tables import RateLimit
from billing.store.transaction import Transaction

_SET_BACK = timedelta(seconds=30)
"""A slot this far ahead was given before the clock was set back."""


class Urgency(IntEnum):
    """How many seconds ahead a send may take a slot. What fills its own seconds leaves the next ones free."""

    RUN = 1
    """Nobody is waiting for it."""
    ORDER = 2
    ANSWER = 3
    """To a request that is still open, or to a subscriber's own message."""


def reserve_slots(
    tx: Transaction, account: str, per_second: int | None, wanted: Sequence[Urgency], now: datetime
) -> list[datetime]:
    """Evenly spaced moments, one for each of the first sends, as far as the limit allows."""
    if per_second is None or not wanted:
        return [now] * len(wanted)
    tx.insert(RateLimit, [RateLimit(id=account, next_slot_at=now)], skip_existing=True)
    (limit,) = tx.where_in(RateLimit, "id", [account], lock=True)
    if not now <= limit.next_slot_at < now + _SET_BACK:
        limit.next_slot_at = now
    slots: list[datetime] = []
    for urgency in wanted:
        if limit.next_slot_at > now + timedelta(seconds=urgency):
            break
        slots.append(limit.next_slot_at)
        limit.next_slot_at += timedelta(seconds=1) / per_second
    tx.save([limit])
    return slots
