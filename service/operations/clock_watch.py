"""Work goes on when the clock is set back: every wait that was stored before is moved back with it.

A wait that ends too soon does no harm, and a lease is never left with less than its full time. What a person
has chosen, such as a billing day or a message's `send_at`, stays where it is, and so do deadlines.
"""

import socket
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
import structlog

from billing.messages.tables import Message
from billing.one_click.tables import OneClickConfig
from billing.payments.tables import Payment, Step
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.store.claims import LEASE
from billing.store.transaction import Transaction
from billing.subscriptions.tables import Subscription
from billing.webhooks.tables import EndpointHealth, Event
from reconciler.inbox.tables import Callback
from reconciler.statements.tables import Statement
from service.operations.tables import ClockReading, ExportSeries

log = structlog.get_logger()

_NOTICED = timedelta(seconds=30)
"""How often the time is written down, and the least step back that counts."""
_FORGET_AFTER = timedelta(days=30)
_WAITS = (
    Payment.c.send_at,
    Payment.c.check_at,
    Subscription.c.release_at,
    Subscription.c.notice_due_at,
    Subscription.c.rejected_at,
    Reversal.c.due_at,
    Message.c.due_at,
    Callback.c.due_at,
    EndpointHealth.c.paused_until,
    Event.c.due_at,
)
_LEASES = (Statement.c.due_at, OneClickConfig.c.pushing_until, ExportSeries.c.leased_until)


def follow_clock(runtime: Runtime) -> int:
    """Returns how many waits were moved. Each host follows its own clock, so two that differ act but once."""
    host = socket.gethostname()
    with runtime.db.read() as tx:
        own = tx.get(ClockReading, host)
    if own and abs(runtime.clock.now() - own.read_at) < _NOTICED:
        return 0
    with runtime.db.write() as tx:
        tx.lock("clock")
        readings, now = {row.id: row.read_at for row in tx.all(ClockReading)}, runtime.clock.now()
        # A container comes back under a new name.
        step = readings.get(host, max(readings.values(), default=now)) - now
        tx.delete(ClockReading, (ClockReading.c.id == host) | (ClockReading.c.read_at < now - _FORGET_AFTER))
        tx.insert(ClockReading, [ClockReading(id=host, read_at=now)])
        if step < _NOTICED:
            return 0
        # A charge in doubt may be sent again a minute after its call, and that minute starts anew.
        in_doubt = (Payment.c.check_at.is_not(None), Payment.c.step.in_([Step.SENDING, Step.ASK]))
        tx.update(Payment, *in_doubt, Payment.c.called_at > now, called_at=now)
        moved = sum(_move_back(tx, column, step, now) for column in _WAITS)
        moved += sum(_move_back(tx, column, step, now + LEASE) for column in _LEASES)
    log.warning("clock_set_back", seconds=round(step.total_seconds()), waits_moved=moved)
    return moved


def _move_back(tx: Transaction, column: sa.Column[Any], step: timedelta, earliest: datetime) -> int:
    table, keys = column.table, list(column.table.primary_key)
    token = table.c.get("lease_token", sa.null())
    chosen = Message.c.send_at if table is Message.table else sa.null()
    waiting = sa.select(column, token, chosen, *keys).where(column > earliest)
    changes = []
    # A row that is locked is being given a new wait.
    for due_at, lease_token, chosen_at, *key in tx.execute(waiting.with_for_update(skip_locked=True)).all():
        floor = chosen_at or earliest + (LEASE if lease_token else timedelta(0))
        if (moved_to := max(due_at - step, floor, earliest)) < due_at:
            changes.append({column.name: moved_to} | {f"key_{n}": value for n, value in enumerate(key)})
    if changes:
        this_row = [key == sa.bindparam(f"key_{n}") for n, key in enumerate(keys)]
        tx.execute(table.update().where(*this_row), changes)
    return len(changes)
