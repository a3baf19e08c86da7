"""The SMS about a subscription's terms: a welcome, a higher price, and a reminder that it still runs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.clock import start_of_day
from billing.facts import FailureCode
from billing.gateways.protocol import AnyGateway
from billing.holds.holding import active_holds
from billing.holds.tables import HoldReason
from billing.messages.automatic import AutomaticNotice, Occasion, can_notify, notify, wants
from billing.messages.sending import send_due_messages
from billing.messages.tables import Message, MessageStatus
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.holds import covered_by
from billing.subscriptions.locks import is_about_terms
from billing.subscriptions.refunds import review_if_due_back
from billing.subscriptions.repository import Loaded, Repository
from billing.subscriptions.rules import pricing, schedule
from billing.subscriptions.rules.lifecycle import REMIND_AFTER
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.rules.subscriber import Subscriber, first_and_last
from billing.subscriptions.tables import RENEWING, ConsentEvent, NoticeStep, Subscription, SubscriptionStatus
from billing.subscriptions.tables import ConsentEventKind as Kind

BATCH_SIZE = 200
"""The most that wait in the queue, so that a receipt is never far behind."""
_AGAIN_AFTER = timedelta(hours=1)


def notice_about(occasion: Occasion, cause: str, row: Subscription) -> AutomaticNotice:
    """With the terms that it has now."""
    left = row.intro_periods_left
    return AutomaticNotice(
        occasion,
        cause,
        row.merchant,
        row.gateway,
        row.msisdn,
        row.description,
        row.amount,
        row.currency,
        interval=row.interval,
        keyword=row.keyword,
        subscription_id=row.id,
        free_until=row.trial_ends_on if row.period_amount == 0 else None,
        intro=(row.intro_amount, left) if row.intro_amount and left else None,
    )


def decline_notice(row: Subscription, payment: Payment) -> AutomaticNotice:
    notice = notice_about(Occasion.RENEWAL_FAILED, payment.id, row)
    return replace(notice, amount=payment.amount, description=payment.description)


def reminder_of(subscriber: Subscriber, row: Subscription) -> AutomaticNotice:
    """With the terms of the schedule's first charge."""
    notice = notice_about(Occasion.REMINDER, f"{row.id} {subscriber.today}", row)
    if charge := next(schedule.coming_charges(subscriber, row), None):
        terms = charge.terms
        return replace(
            notice,
            description=terms.product(row)["description"],
            free_until=notice.free_until and charge.due_on,
            intro=notice.intro if terms.amount < terms.price.amount else None,
            **terms.price._asdict(),
        )
    return notice


def send_notices(runtime: Runtime, gateway: AnyGateway) -> int:
    """For one account's subscriptions, within the merchant's hours. Returns how many were dealt with."""
    merchant, done = runtime.merchant(gateway.account.merchant), 0
    sender = runtime.gateways[merchant.notice_gateway or gateway.name]
    while not runtime.stopping.is_set() and can_notify(runtime, gateway.account.merchant, gateway.name):
        closes_at = merchant.renewals.window_closes_at(runtime.clock.now(), runtime.settings.timezone)
        with runtime.db.read() as tx:
            owed = next(
                (where for where in _owed(runtime, tx, gateway) if tx.first(Subscription, *where)), None
            )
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
            _queue(Repository(runtime, tx), batch, closes_at)
        done += len(batch)
        if not send_due_messages(runtime, sender) and not batch:
            break
    return done


def _owed(runtime: Runtime, tx: Transaction, gateway: AnyGateway) -> list[tuple[Condition, ...]]:
    columns = Subscription.c
    # Both notices name a price, which may be the very mistake that is held.
    holds = [hold for hold in active_holds(tx) if hold.reason != HoldReason.MASS_DECLINE]
    its_own = columns.gateway == gateway.name, columns.cancel_on.is_(None), ~covered_by(holds)
    # Statuses are only ruled out, so that no planner prefers their index. A canceled one has no times.
    has_begun = columns.status != SubscriptionStatus.PENDING
    owed: list[tuple[Condition, ...]] = [(columns.notice_due_at <= runtime.clock.now(), has_begun, *its_own)]
    if wants(runtime, gateway.account.merchant, Occasion.REMINDER):
        is_on = columns.status != SubscriptionStatus.PAUSED
        owed.append((columns.remind_on <= runtime.local_day(), has_begun, is_on, *its_own))
    return owed


def _queue(repository: Repository, batch: Sequence[Subscription], closes_at: datetime) -> None:
    runtime, notices = repository.runtime, list[AutomaticNotice]()
    for subscriber, row in repository.hold_rows(batch):
        notices += _price_notices(runtime, subscriber, row)
        is_due = row.remind_on and row.remind_on <= subscriber.today and row.status in RENEWING
        if is_due and wants(runtime, row.merchant, Occasion.REMINDER):
            notices.append(reminder_of(subscriber, row))
            row.remind_on = subscriber.today + REMIND_AFTER
    repository.save()
    messages = notify(runtime, repository.tx, [replace(notice, send_by=closes_at) for notice in notices])
    # No review follows, which would wait for other rows: a notice that was never queued changes no refund.
    _log_steps(runtime, repository.tx, [row for row in messages if row.status == MessageStatus.FAILED])


def _price_notices(runtime: Runtime, subscriber: Subscriber, row: Subscription) -> Iterator[AutomaticNotice]:
    for offer, day, _ in schedule.untold(subscriber, row, schedule.coming_prices(subscriber, row)):
        price, product = Price.of(offer)._asdict(), pricing.terms_of(row, offer).product(row)
        notice = notice_about(Occasion.PRICE_CHANGE, runtime.new_id(), row)
        subscriber.log(
            Kind.PRICE_NOTICE, row, how=NoticeStep.QUEUED, source_id=notice.message_id, first_day=day, **price
        )
        yield replace(notice, day=day, description=product["description"], **price)


def step_of(message: Message) -> NoticeStep:
    if message.status == MessageStatus.FAILED:
        never_left = message.failure_code == FailureCode.GATEWAY_UNAVAILABLE and not message.accepted_at
        return NoticeStep.UNSENT if never_left else NoticeStep.FAILED
    if message.accepted_at:
        return NoticeStep.ACCEPTED
    return NoticeStep.QUEUED if message.status == MessageStatus.PENDING else NoticeStep.UNSENT


def follow_notices(runtime: Runtime, tx: Transaction, messages: Sequence[Message]) -> None:
    """Logs what became of each price notice, and has any notice that never left sent again."""
    review_if_due_back(runtime, tx, _log_steps(runtime, tx, messages))


def _log_steps(runtime: Runtime, tx: Transaction, messages: Sequence[Message]) -> list[Subscriber]:
    """Returns those whose notice has come to its end."""
    if not (ours := list(filter(is_about_terms, messages))):
        return []
    repository = Repository(runtime, tx)
    rows = tx.where_in(Subscription, "id", {row.subscription_id for row in ours}, lock=True)
    owners = {row.id: (subscriber, row) for subscriber, row in repository.hold_rows(rows)}
    for message in ours:
        (subscriber, row), step = owners[message.subscription_id or ""], step_of(message)
        if message.occasion == Occasion.REMINDER and step == NoticeStep.UNSENT and row.remind_on:
            row.remind_on = subscriber.today + timedelta(days=1)
        for _, last in first_and_last(subscriber.own(row), Kind.PRICE_NOTICE):
            if last.source_id == message.id and last.how != step:
                _log_step(
                    subscriber, row, last, step, message.accepted_at if step == NoticeStep.ACCEPTED else None
                )
                if step == NoticeStep.UNSENT:
                    row.notice_due_at = subscriber.now + _AGAIN_AFTER
    repository.save()
    finished = (owners[row.subscription_id or ""] for row in ours if row.status != MessageStatus.PENDING)
    return [subscriber for subscriber, _ in finished]


def _log_step(
    subscriber: Subscriber,
    row: Subscription,
    last: ConsentEvent,
    step: NoticeStep,
    accepted_at: datetime | None,
) -> None:
    """Notice is counted in local days, so that it is over when the day that it names begins."""
    ends_on = pricing.notice_ends_on(subscriber, subscriber.day_of(accepted_at)) if accepted_at else None
    same = {name: getattr(last, name) for name in ("source_id", "amount", "interval", "first_day")}
    counts_from = start_of_day(ends_on, subscriber.zone) if ends_on else None
    subscriber.log(Kind.PRICE_NOTICE, row, how=step, counts_from=counts_from, **same)


def withdraw_untrue_notices(tx: Transaction, subscriptions: Iterable[Loaded]) -> None:
    """Those still queued that tell of a price that is no longer coming."""
    untrue: dict[str | None, tuple[Subscriber, Subscription, ConsentEvent]] = {}
    for subscriber, row in subscriptions:
        steps = [last for _, last in first_and_last(subscriber.own(row), Kind.PRICE_NOTICE)]
        if queued := [step for step in steps if step.how == NoticeStep.QUEUED]:
            prices = {Price.of(one.offer) for one in schedule.coming_prices(subscriber, row) if one.notice}
            untrue |= {
                step.source_id: (subscriber, row, step) for step in queued if Price.of(step) not in prices
            }
    messages = [row for row in tx.where_in(Message, "id", untrue, lock=True) if row.due_at]
    for message in messages:
        message.status, message.due_at = MessageStatus.CANCELED, None
        _log_step(*untrue[message.id], NoticeStep.UNSENT, None)
    tx.save(messages)
