"""A merchant that reads a payment most often has the customer back, so the next poll is brought forward."""

from contextlib import suppress
from datetime import timedelta

from billing.errors import DatabaseUnavailable
from billing.payments.steps import waits_for_customer
from billing.payments.tables import Payment
from billing.runtime import Runtime

_LEAST_APART = timedelta(seconds=2)


def hurry_poll(runtime: Runtime, seen: Payment) -> None:
    now = runtime.clock.now()
    due_at = max(now, seen.hurried_at + _LEAST_APART) if seen.hurried_at else now
    if seen.lease_token or not waits_for_customer(seen, now) or (seen.check_at or now) <= due_at:
        return
    as_seen = Payment.c.id == seen.id, Payment.c.check_at == seen.check_at, Payment.c.lease_token.is_(None)
    with suppress(DatabaseUnavailable), runtime.db.write() as tx:  # reading must work without it
        tx.update(Payment, *as_seen, check_at=due_at, hurried_at=due_at)
