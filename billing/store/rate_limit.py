"""An account's rate limit, kept in the database so that it holds across nodes."""

from datetime import datetime, timedelta

from billing.store.tables import RateLimit
from billing.store.transaction import Transaction

_HORIZON = timedelta(seconds=1)
_SET_BACK = timedelta(seconds=30)
"""A slot this far ahead was given before the clock was set back."""


def reserve_slots(
    tx: Transaction, account: str, per_second: int | None, wanted: int, now: datetime
) -> list[datetime]:
    """Evenly spaced moments within the next second, one for each send allowed. May be fewer than wanted."""
    if per_second is None or not wanted:
        return [now] * wanted
    tx.insert(RateLimit, [RateLimit.new(id=account, next_slot_at=now)], skip_existing=True)
    (limit,) = tx.having(RateLimit, "id", [account], lock=True)
    if not now <= limit.next_slot_at < now + _SET_BACK:
        limit.next_slot_at = now
    slots: list[datetime] = []
    while len(slots) < wanted and limit.next_slot_at <= now + _HORIZON:
        slots.append(limit.next_slot_at)
        limit.next_slot_at += timedelta(seconds=1) / per_second
    tx.save(RateLimit, [limit], ["next_slot_at"])
    return slots
