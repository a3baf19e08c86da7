"""Building the permission record from what release 0.1.0 stored. It can be interrupted, and run again."""

import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

import sqlalchemy as sa

from billing.cases.desk import open_cases
from billing.facts import Billing
from billing.gateways.wire import RawCallback, UnreadableCallback
from billing.keywords.inbound import possible_stop_case
from billing.keywords.stops import command_of, entries_for_stop
from billing.keywords.tables import Inbound, InboundKind, Keyword
from billing.keywords.words import parse_command
from billing.payments.evidence import evidence_of
from billing.payments.tables import CHARGED, Payment
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.movements import Change, Share, monthly_revenue, share_of, store_movements
from billing.subscriptions.permission.tables import UNDATED, ConsentEvent, ConsentEventKind
from billing.subscriptions.refunds import due_back, note_standing, standing_of
from billing.subscriptions.rules.lifecycle import REMIND_AFTER, calendar_of, is_running, schedule
from billing.subscriptions.rules.subscriber import same_service
from billing.subscriptions.signups import consent_entry, duplicate_case
from billing.subscriptions.stops import enforce
from billing.subscriptions.subscriber import Subscriber, load_subscribers, lock_all_numbers
from billing.subscriptions.tables import CancelReason, Consent, MovementKind, Subscription, SubscriptionStatus
from reconciler.inbox.tables import Callback, CallbackKind

BATCH_SIZE = 200


def build_record(runtime: Runtime) -> None:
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
    lock_all_numbers(tx, merchant)
    subscribers = load_subscribers(runtime, tx, merchant, numbers, lock=True)
    waiting = [subscriber for subscriber in subscribers.values() if not subscriber.record]
    payments: defaultdict[str | None, list[Payment]] = defaultdict(list)
    found = tx.where_in(Payment, "subscription_id", [row.id for one in waiting for row in one.subscriptions])
    for payment in found:
        payments[payment.msisdn].append(payment)
    keywords = tx.where_in(Keyword, "merchant", [merchant])
    for subscriber in waiting:
        messages = [row for row in heard if row.msisdn == subscriber.msisdn]
        _add_subscriptions(subscriber, messages, payments[subscriber.msisdn])
        _add_to_the_base(subscriber, payments[subscriber.msisdn])
        stops = list(_stops(subscriber, keywords, messages))
        subscriber.records.add(stops)
        _add_payments(subscriber, payments[subscriber.msisdn])
        if stops or due_back(subscriber.record):
            # Nobody expects an upgrade to move money, so each proposal waits for a person.
            enforce(subscriber, stops, auto_approve=False)
        subscriber.records.save()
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
    records, rows = subscriber.records, subscriber.subscriptions
    orders = {message.subscription_id: message for message in messages}
    billed_at = {payment.id: payment.billed_at for payment in payments}
    for at, row in enumerate(rows):
        row.allow_duplicate = any(_ran_together(older, row) for older in rows[:at])
        order, given_at = orders.get(row.id), row.created_at
        if row.consent == Consent.EXISTING and uuid.UUID(row.id).version == 5:  # only an import derived it
            given_at = UNDATED
        elif row.consent == Consent.ONE_CLICK:
            given_at = billed_at.get(row.first_payment_id or "") or given_at
        consent = consent_entry(
            records, row, order.sent_at if order else given_at, order.id if order else None
        )
        consent.recorded_at = row.created_at
        consent.first_day = row.anchor if row.consent == Consent.EXISTING else None
        records.add([consent])
    records.tx.save([row for row in rows if row.allow_duplicate])
    # After all the consents: a merchant may have canceled on one account to import on another.
    for row in rows:
        if row.canceled_at and row.cancel_reason != CancelReason.STOPPED:
            when = {"at": row.canceled_at, "recorded_at": row.canceled_at}
            records.add(
                [records.draft_about(ConsentEventKind.CANCELLATION, row, how=row.cancel_reason, **when)]
            )
        elif row.cancel_on and not row.canceled_at:
            records.add([records.draft_about(ConsentEventKind.CANCELLATION, row, how=CancelReason.REQUESTED)])
        if row.status == SubscriptionStatus.PAUSED:
            records.add([records.draft_about(ConsentEventKind.PAUSE, row)])


def _add_to_the_base(subscriber: Subscriber, payments: Sequence[Payment]) -> None:
    """Release 0.1.0 kept no pauses, so each counts with its present revenue from the day that it was made."""
    runtime, rows = subscriber.records.runtime, subscriber.subscriptions
    charged = {payment.id for payment in payments if payment.status in CHARGED}
    changes: list[Change] = []
    for row in rows:
        row.remind_on = runtime.local_day(row.created_at) + REMIND_AFTER
        if row.status == SubscriptionStatus.PAST_DUE and row.period:
            calendar = calendar_of(row)
            unpaid_before = max(row.unpaid_periods - (row.retry_at is None), 0)
            row.past_due_since = calendar.start_of(calendar.number_of(row.period) - unpaid_before)
        schedule(row, runtime.settings.timezone)
        if share_of(row) or (row.canceled_at and row.first_payment_id in (None, *charged)):
            has_had_it = (
                any(old.arrival and same_service(old, row) for old in rows) and not row.allow_duplicate
            )
            row.arrival = MovementKind.RETURNED if has_had_it else MovementKind.NEW
            share = share_of(row) or Share(None, monthly_revenue(row))
            changes.append((row, None, share, runtime.local_day(row.created_at)))
            changes += [(row, share, None, runtime.local_day(row.canceled_at))] if row.canceled_at else []
    subscriber.records.tx.save(rows)
    store_movements(subscriber.records.tx, changes)


def _ran_together(older: Subscription, newer: Subscription) -> bool:
    began = CancelReason.FIRST_PAYMENT_FAILED not in (older.cancel_reason, newer.cancel_reason)
    is_begun = began and SubscriptionStatus.PENDING not in (older.status, newer.status)
    return (
        is_begun
        and same_service(older, newer)
        and (older.canceled_at or newer.created_at) >= newer.created_at
    )


def _stops(
    subscriber: Subscriber, keywords: Sequence[Keyword], messages: Sequence[Inbound]
) -> Iterator[ConsentEvent]:
    runtime, tx = subscriber.records.runtime, subscriber.records.tx
    for message in messages:
        was_stop = message.kind == InboundKind.STOP
        text = message.text or (message.keyword if was_stop else None) or ""  # retention may have cleared it
        command = command_of(subscriber, keywords, text, was_stop)
        if command.stops:
            yield from entries_for_stop(subscriber, keywords, message, command)
        elif command.is_unclear and any(map(is_running, subscriber.subscriptions)):
            open_cases(tx, [possible_stop_case(runtime, message)])


def _add_payments(subscriber: Subscriber, payments: Sequence[Payment]) -> None:
    tx, owners = subscriber.records.tx, {row.id: row for row in subscriber.subscriptions}
    ids = [payment.id for payment in payments]
    evidence, reversals = (
        evidence_of(tx, ids),
        {row.payment_id: row for row in tx.where_in(Reversal, "payment_id", ids)},
    )

    def heard_at(payment: Payment) -> datetime:
        said = [item.received_at for item in evidence[payment.id] if item.billing == Billing.BILLED]
        return min(said, default=payment.billed_at or payment.created_at)

    for payment in sorted(payments, key=lambda payment: (heard_at(payment), payment.id)):
        owner = owners[payment.subscription_id or ""]
        payment.period_end = calendar_of(owner).start_after(payment.period or owner.anchor)
        standing = standing_of(payment, evidence[payment.id], reversals.get(payment.id))
        note_standing(subscriber.records, owner, payment, evidence[payment.id], standing, heard_at(payment))
    tx.save(payments)
