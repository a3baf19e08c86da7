"""The notices that go to many at once: of a higher price, and that a subscription still runs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.facts import FailureCode
from billing.gateways.protocol import AnyGateway
from billing.messages.automatic import AutomaticNotice, Occasion, notify, wants
from billing.messages.receipts import notice_about
from billing.messages.sending import send_due_messages
from billing.messages.tables import Message, MessageStatus
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import ConsentEventKind, NoticeStep
from billing.subscriptions.prices import offering
from billing.subscriptions.refunds import due_back, review
from billing.subscriptions.repository import changing, lock_subscriptions
from billing.subscriptions.rules.consent import first_and_last
from billing.subscriptions.rules.lifecycle import REMIND_AFTER
from billing.subscriptions.rules.pricing import Price, coming
from billing.subscriptions.subscriber import load_subscribers
from billing.subscriptions.tables import RENEWING, Subscription, SubscriptionStatus

BATCH_SIZE = 200
"""The most that wait in the queue, so that a receipt is never far behind."""
_AGAIN_AFTER = timedelta(hours=1)


def send_notices(runtime: Runtime, gateway: AnyGateway) -> int:
    """For one account's subscriptions, within the merchant's hours. Returns how many were dealt with."""
    merchant, done = runtime.merchant(gateway.account.merchant), 0
    sender = runtime.gateways[merchant.notice_gateway or gateway.name]
    while not runtime.stopping.is_set():
        closes_at = merchant.renewals.window_closes_at(runtime.clock.now(), runtime.settings.timezone)
        with runtime.db.read() as tx:
            owed = next((where for where in _owed(runtime, gateway) if tx.first(Subscription, *where)), None)
        if closes_at is None or owed is None:
            break
        with runtime.db.write() as tx:
            queued = (
                Message.c.gateway == sender.name,
                Message.c.due_at < closes_at,
                Message.c.send_at.is_(None),
            )
            room = BATCH_SIZE - len(
                tx.execute(sa.select(Message.c.id).where(*queued).limit(BATCH_SIZE)).all()
            )
            batch = tx.all(Subscription, *owed, limit=room, skip_locked=True)
            _queue(
                ConsentLog(runtime, tx).load([row.msisdn for row in batch], runtime.local_day()),
                batch,
                closes_at,
            )
        done += len(batch)
        if not send_due_messages(runtime, sender) and not batch:
            break
    return done


def _owed(runtime: Runtime, gateway: AnyGateway) -> list[tuple[Condition, ...]]:
    columns = Subscription.c
    its_own = columns.gateway == gateway.name, columns.cancel_on.is_(None)
    # Statuses are only ruled out, so that no planner prefers their index. A canceled one has no times.
    has_begun = columns.status != SubscriptionStatus.PENDING
    owed: list[tuple[Condition, ...]] = [(columns.notice_due_at <= runtime.clock.now(), has_begun, *its_own)]
    if wants(runtime, gateway.account.merchant, Occasion.REMINDER):
        is_on = columns.status != SubscriptionStatus.PAUSED
        owed.append((columns.remind_on <= runtime.local_day(), has_begun, is_on, *its_own))
    return owed


def _queue(records: ConsentLog, batch: Sequence[Subscription], closes_at: datetime) -> None:
    runtime, notices = records.runtime, []
    today = runtime.local_day()
    with changing(records, batch):
        for row in batch:
            notices += _price_notices(records, row)
            is_due = row.remind_on and row.remind_on <= today and row.status in RENEWING
            if is_due and wants(runtime, row.merchant, Occasion.REMINDER):
                notices.append(notice_about(Occasion.REMINDER, f"{row.id} {today}", row))
                row.remind_on = today + REMIND_AFTER
            offering.show_coming_price(records, row)
    messages = notify(runtime, records.tx, [replace(notice, send_by=closes_at) for notice in notices])
    follow_notices(runtime, records.tx, [row for row in messages if row.status == MessageStatus.FAILED])


def _price_notices(records: ConsentLog, row: Subscription) -> list[AutomaticNotice]:
    notices = []
    for entry in offering.untold(records, row):
        day, price = offering.day_to_name(records, row, entry.first_day), Price.of(entry)._asdict()
        notice = replace(notice_about(Occasion.PRICE_CHANGE, records.runtime.new_id(), row), day=day, **price)
        step = {"how": NoticeStep.QUEUED, "source_id": notice.message_id, "first_day": day, **price}
        records.add([records.draft_about(ConsentEventKind.PRICE_NOTICE, row, **step)])
        notices.append(notice)
    return notices


def step_of(message: Message) -> NoticeStep:
    if message.status == MessageStatus.FAILED:
        never_left = message.failure_code == FailureCode.GATEWAY_UNAVAILABLE and not message.accepted_at
        return NoticeStep.UNSENT if never_left else NoticeStep.FAILED
    if message.accepted_at:
        return NoticeStep.ACCEPTED
    return NoticeStep.QUEUED if message.status == MessageStatus.PENDING else NoticeStep.UNSENT


def follow_notices(runtime: Runtime, tx: Transaction, messages: Sequence[Message]) -> None:
    """Puts on record what became of each price notice, and has any notice that never left sent again."""
    ours = [
        row for row in messages if row.occasion in (Occasion.PRICE_CHANGE, Occasion.REMINDER) and row.msisdn
    ]
    if not ours:
        return
    owners = {row.id: row for row in lock_subscriptions(tx, {row.subscription_id or "" for row in ours})}
    records = ConsentLog(runtime, tx).load([row.msisdn for row in owners.values()], runtime.local_day())
    with changing(records, list(owners.values())):
        for message in ours:
            row, step = owners[message.subscription_id or ""], step_of(message)
            if message.occasion == Occasion.PRICE_CHANGE:
                _note_step(records, row, message, step)
            elif step == NoticeStep.UNSENT and row.remind_on:
                row.remind_on = runtime.local_day() + timedelta(days=1)
    for row in (owners[row.subscription_id or ""] for row in ours if row.status != MessageStatus.PENDING):
        if due_back(records.about(row)):
            review(load_subscribers(runtime, tx, row.merchant, [row.msisdn], lock=True)[row.msisdn])


def _note_step(records: ConsentLog, row: Subscription, message: Message, step: NoticeStep) -> None:
    for _, last in first_and_last(records.own(row), ConsentEventKind.PRICE_NOTICE):
        if last.source_id == message.id and last.how != step:
            notice = timedelta(days=records.runtime.merchant(row.merchant).price_notice_days)
            counts_from = (
                message.accepted_at + notice if step == NoticeStep.ACCEPTED and message.accepted_at else None
            )
            same = {name: getattr(last, name) for name in ("source_id", "amount", "interval", "first_day")}
            records.add(
                [
                    records.draft_about(
                        ConsentEventKind.PRICE_NOTICE, row, how=step, counts_from=counts_from, **same
                    )
                ]
            )
            offering.show_coming_price(records, row)
            if step == NoticeStep.UNSENT and row.notice_due_at:
                row.notice_due_at += _AGAIN_AFTER


def withdraw_untrue_notices(records: ConsentLog, subscriptions: Sequence[Subscription]) -> None:
    """Those still queued that tell of a price that is no longer coming."""
    untrue, today = [], records.runtime.local_day()
    for row in subscriptions:
        own = records.own(row)
        prices = {Price.of(entry) for entry, _ in coming(own, Price.of(row), today)}
        steps = [
            last
            for _, last in first_and_last(own, ConsentEventKind.PRICE_NOTICE)
            if last.how == NoticeStep.QUEUED
        ]
        untrue += [step.source_id for step in steps if Price.of(step) not in prices]
    if untrue:
        queued = Message.c.id.in_(untrue), Message.c.due_at.is_not(None)
        records.tx.update(Message, *queued, status=MessageStatus.CANCELED, due_at=None)
