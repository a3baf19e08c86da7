"""Erasing one subscriber. Amounts, days and outcomes stay, so the ledger and the reports are unchanged."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from billing.errors import Conflict
from billing.holds.holding import hold_of
from billing.keywords.tables import Inbound
from billing.messages.tables import Message, MessageStatus
from billing.payments.tables import UNSETTLED, Payment, PaymentStatus, Step
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.store.rows import Row
from billing.store.transaction import Transaction
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.consent import LASTING, cancellations
from billing.subscriptions.rules.subscriber import payments_in
from billing.subscriptions.tables import ConsentEvent, ConsentEventKind, Subscription, SubscriptionStatus
from reconciler.inbox.tables import Callback
from service.operations.catalog import all_tables
from service.privacy.clearing import clear_fields
from service.privacy.mentions import Mentions
from service.privacy.retention import EMPTY_CALLBACK, TEXTS
from service.privacy.sweep import sweep

# In the order of locking.
_PERSONAL: dict[type[Row], dict[str, Any]] = {
    Payment: TEXTS[Payment] | {"msisdn": None, "merchant_data": None},
    Subscription: {"msisdn": "", "text": None, "merchant_data": None, "earlier_products": None},
    Message: TEXTS[Message] | {"msisdn": None, "failure_detail": None},
    Inbound: TEXTS[Inbound] | {"msisdn": ""},
}


def erase_subscriber(runtime: Runtime, msisdn: str) -> Counter[str]:
    """Returns the rows changed, by table. If it is interrupted, running it again finishes it."""
    mentions = Mentions(msisdn)
    with runtime.db.read() as tx:
        # No index leads from an object to its callbacks, so they are found before any lock is taken.
        about_them = [
            Callback.c.object_id.in_(sa.select(model.c.id).where(model.c.msisdn == msisdn))
            for model in _PERSONAL
        ]
        callback_ids = list(tx.execute(sa.select(Callback.c.id).where(sa.or_(*about_them))).scalars())

    changed: Counter[str] = Counter()
    with runtime.db.write() as tx:
        own = {model: tx.where_in(model, "msisdn", [msisdn], lock=True) for model in _PERSONAL}
        if obstacles := list(_obstacles(tx, msisdn, mentions)):
            more = f" ({len(obstacles) - 1} more like it)" if obstacles[1:] else ""
            raise Conflict("subscriber_in_use", f"nothing was erased: {obstacles[0]}{more}")
        for model, rows in own.items():
            clear_fields(tx, model, [vars(row)["id"] for row in rows], _PERSONAL[model])
            changed[model.table.name] = len(rows)
        changed[ConsentEvent.table.name] = _thin_out_record(runtime, tx, msisdn)
        changed[Callback.table.name] = tx.update(Callback, Callback.c.id.in_(callback_ids), **EMPTY_CALLBACK)

    for table in all_tables():
        changed[table.name] += sweep(runtime.db, table, mentions)
    return +changed


def _thin_out_record(runtime: Runtime, tx: Transaction, msisdn: str) -> int:
    """Keeps only what protects the subscriber, with nothing that leads to their payments or messages."""
    record, today = (
        tx.where_in(ConsentEvent, "digest", [Repository(runtime, tx).keys.digest(msisdn)]),
        runtime.local_day(),
    )
    paid = [last for _, last in payments_in(record) if last.kind == ConsentEventKind.PAID]
    # An import can bring a period that has begun, and so reaches up to one period back.
    kept = {e.id for e in paid if e.first_day and e.until and e.until + (e.until - e.first_day) > today}
    kept |= {e.id for e in record if e.kind in (ConsentEventKind.STOP, ConsentEventKind.INTRODUCTION)}
    kept |= {e.id for e in cancellations(record) if e.how in LASTING}
    linked = [entry.id for entry in record if entry.id in kept and (entry.subscription_id or entry.source_id)]
    unlinked = dict.fromkeys(("subscription_id", "source_id", "reference", "amount"))
    gone = tx.delete(
        ConsentEvent, ConsentEvent.c.id.in_([entry.id for entry in record if entry.id not in kept])
    )
    return gone + tx.update(ConsentEvent, ConsentEvent.c.id.in_(linked), **unlinked)


def _obstacles(tx: Transaction, msisdn: str, mentions: Mentions) -> Iterator[str]:
    """Work that still needs the number, or would bring it back, each with its remedy."""
    for subscription in tx.where_in(Subscription, "msisdn", [msisdn]):
        if subscription.status != SubscriptionStatus.CANCELED:
            yield f"subscription {subscription.id} is {subscription.status}; cancel it first"
        elif subscription.release_at:
            yield f"the consent of subscription {subscription.id} is still being ended; wait for that"
    if hold_id := hold_of(tx, msisdn=msisdn):
        yield f"hold {hold_id} is active; release it first"
    payments = tx.where_in(Payment, "msisdn", [msisdn])
    for payment in payments:
        if payment.status == PaymentStatus.UNKNOWN:
            yield f"payment {payment.id} is unknown; decide its case first"
        elif payment.status in UNSETTLED or payment.step != Step.DONE:
            yield f"payment {payment.id} awaits the gateway's last word; wait for it, 72 hours at most"
    for reversal in tx.where_in(Reversal, "payment_id", [payment.id for payment in payments]):
        if reversal.status not in (ReversalStatus.COMPLETED, ReversalStatus.DISMISSED):
            yield f"reversal {reversal.id} is {reversal.status}; have it completed or dismissed first"
    for message in tx.where_in(Message, "msisdn", [msisdn]):
        if message.status == MessageStatus.PENDING:
            yield f"message {message.id} is pending; cancel it, or wait for its report"
    unread = tx.all(Callback, Callback.c.due_at.is_not(None), Callback.c.tries == 0)
    if any(mentions.are_in([callback.query, callback.body]) for callback in unread):
        yield "a callback about this number has not been read; run `strex-billing reconcile` first"
