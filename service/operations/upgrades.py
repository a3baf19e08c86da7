"""Working out what earlier releases did not store. Each step can be interrupted, and run again."""

import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from datetime import datetime

import sqlalchemy as sa

from billing.cases.desk import open_cases
from billing.chunks import in_chunks
from billing.facts import Billing
from billing.gateways.wire import RawCallback, UnreadableCallback
from billing.keywords.possible_stops import possible_stop_case
from billing.keywords.stops import command_of, log_stop_message
from billing.keywords.tables import Inbound, InboundKind, Keyword
from billing.keywords.words import parse_command
from billing.payments.evidence import evidence_of
from billing.payments.tables import CHARGED, Payment
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.refunds import log_payment
from billing.subscriptions.repository import BaseChange, Repository, store_movements
from billing.subscriptions.rules.consent import due_back
from billing.subscriptions.rules.lifecycle import REMIND_AFTER, calendar_of, is_running
from billing.subscriptions.rules.subscriber import Subscriber, same_service
from billing.subscriptions.signups import duplicate_case
from billing.subscriptions.stops import enforce
from billing.subscriptions.tables import (
    UNDATED,
    CancelReason,
    Consent,
    ConsentEvent,
    MovementKind,
    Subscription,
    SubscriptionStatus,
)
from billing.subscriptions.tables import ConsentEventKind as Kind
from reconciler.inbox.tables import Callback, CallbackKind

BATCH_SIZE = 200


def refresh_coming_prices(runtime: Runtime) -> None:
    """Release 0.2.0 kept only a subscription's first. Nothing has changed for it, so there is no event."""
    with runtime.db.read() as tx:
        ids = (
            tx.execute(sa.select(Subscription.c.id).where(Subscription.c.coming_amount.is_not(None)))
            .scalars()
            .all()
        )
    for chunk in in_chunks(ids, BATCH_SIZE):
        with runtime.db.write() as tx:
            repository = Repository(runtime, tx)
            repository.hold_rows(tx.where_in(Subscription, "id", chunk, lock=True))
            repository.save(quietly=True)


def build_record(runtime: Runtime) -> None:
    """The consent log, from what release 0.1.0 stored."""
    _read_callbacks_again(runtime)
    for numbers in _numbers_in_batches(runtime):
        with runtime.db.write() as tx:
            heard = sorted(tx.where_in(Inbound, "msisdn", numbers), key=lambda row: row.created_at)
            merchants = {row.merchant for row in tx.where_in(Subscription, "msisdn", numbers)}
            merchants |= {row.merchant for row in heard}
            for merchant in sorted(merchants):
                _build(runtime, tx, merchant, numbers, [row for row in heard if row.merchant == merchant])


def _read_callbacks_again(runtime: Runtime) -> None:
    """Some formats were read as empty, or not at all, and a stop may be among them."""
    with runtime.db.write() as tx:
        unused = Callback.c.object_id.is_(None), Callback.c.problem.is_not(None)
        tx.update(Callback, *unused, due_at=runtime.clock.now())
        for batch in tx.in_batches(Callback, Callback.c.kind == CallbackKind.INBOUND):
            empty = {
                row.id for row in tx.where_in(Inbound, "id", [one.object_id for one in batch]) if not row.text
            }
            for stored in (one for one in batch if one.object_id in empty):
                text = _text_of(runtime, stored)
                command = parse_command(text, ())
                if (
                    command.stops or command.is_unclear or "STOP" in text.upper()
                ):  # retention may have cleared the rest
                    tx.update(Inbound, Inbound.c.id == stored.object_id, text=text)


def _text_of(runtime: Runtime, stored: Callback) -> str:
    raw = RawCallback(stored.method, stored.content_type, stored.query, stored.body)
    with suppress(UnreadableCallback, KeyError):
        return runtime.gateways[stored.gateway].read_inbound(raw).text
    return ""


def _numbers_in_batches(runtime: Runtime) -> Iterator[list[str]]:
    for model in (Subscription, Inbound):
        after = ""
        while True:
            with runtime.db.read() as tx:
                later = sa.select(model.c.msisdn).where(model.c.msisdn > after).distinct()
                numbers = list(tx.execute(later.order_by(model.c.msisdn).limit(BATCH_SIZE)).scalars())
            if not numbers:
                break
            yield numbers
            after = numbers[-1]


def _build(
    runtime: Runtime, tx: Transaction, merchant: str, numbers: list[str], heard: Sequence[Inbound]
) -> None:
    repository = Repository(runtime, tx)
    subscribers = repository.lock(merchant, numbers)
    waiting = [subscriber for subscriber in subscribers.values() if not subscriber.events]
    payments: defaultdict[str | None, list[Payment]] = defaultdict(list)
    found = tx.where_in(Payment, "subscription_id", [row.id for one in waiting for row in one.subscriptions])
    for payment in found:
        payments[payment.msisdn].append(payment)
    keywords = tx.where_in(Keyword, "merchant", [merchant])
    for subscriber in waiting:
        messages = [row for row in heard if row.msisdn == subscriber.msisdn]
        _add_subscriptions(subscriber, messages, payments[subscriber.msisdn])
        _add_to_the_base(tx, subscriber, payments[subscriber.msisdn])
        stops = list(_stops(repository, subscriber, keywords, messages))
        _add_payments(tx, subscriber, payments[subscriber.msisdn])
        repository.save(subscriber, quietly=True)
        if stops or due_back(subscriber):
            # Nobody expects an upgrade to move money, so each proposal waits for a person.
            enforce(repository, subscriber, stops, auto_approve=False)
        live = subscriber.live
        pairs = [
            (new, old)
            for at, new in enumerate(live)
            for old in live[:at]
            if new.allow_duplicate and same_service(new, old)
        ]
        open_cases(tx, [duplicate_case(runtime, *pair) for pair in pairs])


def _add_subscriptions(
    subscriber: Subscriber, messages: Sequence[Inbound], payments: Sequence[Payment]
) -> None:
    rows = subscriber.subscriptions
    orders = {message.subscription_id: message for message in messages}
    billed_at = {payment.id: payment.billed_at for payment in payments}
    for at, row in enumerate(rows):
        row.allow_duplicate = any(_ran_together(older, row) for older in rows[:at])
        order, given_at = orders.get(row.id), row.created_at
        if row.consent == Consent.EXISTING and uuid.UUID(row.id).version == 5:  # only an import derived it
            given_at = UNDATED
        elif row.consent == Consent.ONE_CLICK:
            given_at = billed_at.get(row.first_payment_id or "") or given_at
        subscriber.log(
            Kind.CONSENT,
            row,
            at=order.sent_at if order else given_at,
            recorded_at=row.created_at,
            how=row.consent,
            source_id=order.id if order else None,
            amount=row.amount,
            first_day=row.anchor if row.consent == Consent.EXISTING else None,
        )
    # After all the consents: a merchant may have canceled on one account to import on another.
    for row in rows:
        if row.canceled_at and row.cancel_reason != CancelReason.STOPPED:
            subscriber.log(
                Kind.CANCELLATION, row, how=row.cancel_reason, at=row.canceled_at, recorded_at=row.canceled_at
            )
        elif row.cancel_on and not row.canceled_at:
            subscriber.log(Kind.CANCELLATION, row, how=CancelReason.REQUESTED)
        if row.status == SubscriptionStatus.PAUSED:
            subscriber.log(Kind.PAUSE, row)


def _add_to_the_base(tx: Transaction, subscriber: Subscriber, payments: Sequence[Payment]) -> None:
    """Release 0.1.0 kept no pauses, so each counts with its present revenue from the day that it was made."""
    rows = subscriber.subscriptions
    charged = {payment.id for payment in payments if payment.status in CHARGED}
    changes: list[BaseChange] = []
    for row in rows:
        row.remind_on = None if row.canceled_at else subscriber.day_of(row.created_at) + REMIND_AFTER
        if row.status == SubscriptionStatus.PAST_DUE and row.period:
            calendar = calendar_of(row)
            unpaid_before = max(row.unpaid_periods - (row.retry_at is None), 0)
            row.past_due_since = calendar.start_of(calendar.number_of(row.period) - unpaid_before)
        has_begun = row.status != SubscriptionStatus.PENDING
        if has_begun and (not row.canceled_at or row.first_payment_id in (None, *charged)):
            has_had_it = (
                any(old.arrival and same_service(old, row) for old in rows) and not row.allow_duplicate
            )
            row.arrival = MovementKind.RETURNED if has_had_it else MovementKind.NEW
            running = copy(row)
            if row.canceled_at:
                running.status, running.cancel_reason = SubscriptionStatus.ACTIVE, None
                changes.append((running, row, subscriber.day_of(row.canceled_at)))
            changes.append((None, running, subscriber.day_of(row.created_at)))
    store_movements(tx, changes)


def _ran_together(older: Subscription, newer: Subscription) -> bool:
    began = CancelReason.FIRST_PAYMENT_FAILED not in (older.cancel_reason, newer.cancel_reason)
    is_begun = began and SubscriptionStatus.PENDING not in (older.status, newer.status)
    return (
        is_begun
        and same_service(older, newer)
        and (older.canceled_at or newer.created_at) >= newer.created_at
    )


def _stops(
    repository: Repository, subscriber: Subscriber, keywords: Sequence[Keyword], messages: Sequence[Inbound]
) -> Iterator[ConsentEvent]:
    runtime, tx = repository.runtime, repository.tx
    for message in messages:
        was_stop = message.kind == InboundKind.STOP
        text = message.text or (message.keyword if was_stop else None) or ""  # retention may have cleared it
        command = command_of(subscriber, keywords, text, was_stop)
        if command.stops:
            yield from log_stop_message(subscriber, keywords, message, command)
        elif command.is_unclear and any(map(is_running, subscriber.subscriptions)):
            open_cases(tx, [possible_stop_case(runtime, message)])


def _add_payments(tx: Transaction, subscriber: Subscriber, payments: Sequence[Payment]) -> None:
    ids = [payment.id for payment in payments]
    evidence, reversals = (
        evidence_of(tx, ids),
        {row.payment_id: row for row in tx.where_in(Reversal, "payment_id", ids)},
    )

    def heard_at(payment: Payment) -> datetime:
        said = [item.received_at for item in evidence[payment.id] if item.billing == Billing.BILLED]
        return min(said, default=payment.billed_at or payment.created_at)

    for payment in sorted(payments, key=lambda payment: (heard_at(payment), payment.id)):
        owner = subscriber.subscription(payment.subscription_id)
        payment.period_end = calendar_of(owner).start_after(payment.period or owner.anchor)
        log_payment(subscriber, payment, evidence[payment.id], reversals.get(payment.id), heard_at(payment))
    tx.save(payments)
