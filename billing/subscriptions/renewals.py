"""Turning due subscriptions into queued payments, a batch at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.cases.desk import new_case, open_cases
from billing.cases.tables import CaseKind
from billing.gateways.protocol import AnyGateway
from billing.money import format_amount
from billing.payments.intents import SEND_WITHIN
from billing.payments.steps import assume_sent
from billing.payments.tables import Payment, PaymentStatus, Step
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.intents import payment_for, renewal_id
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import ConsentEventKind
from billing.subscriptions.prices.offering import mark_charged, reprice
from billing.subscriptions.recovery import may_be_lost
from billing.subscriptions.repository import changing
from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.consent import Charge, Refusal, consent_for, paid_up_to, refusal
from billing.subscriptions.rules.pricing import period_amount
from billing.subscriptions.stops import ENDINGS
from billing.subscriptions.tables import BillingRun, Subscription, SubscriptionStatus

BUSY_WAIT = timedelta(seconds=5)
REFUSED_WAIT = timedelta(hours=1)
_BUSY_FOR = timedelta(minutes=5)
"""How long a charge with no final word keeps its number busy."""


def due_on(gateway: AnyGateway, now: datetime) -> tuple[Condition, Condition]:
    return Subscription.c.gateway == gateway.name, Subscription.c.due_at <= now


def claim_due_subscriptions(
    tx: Transaction, gateway: AnyGateway, due_by: datetime, limit: int
) -> list[Subscription]:
    # One node at a time, so that two cannot each find the same number free.
    tx.lock("renewals")
    due = due_on(gateway, due_by)
    return tx.all(Subscription, *due, order_by=[Subscription.c.due_at], limit=limit, skip_locked=True)


def postpone_busy_numbers(tx: Transaction, due: Sequence[Subscription], now: datetime) -> list[Subscription]:
    """Returns the rest. An operator refuses a charge while another on the number is under way."""
    lately = {"numbers": [row.msisdn for row in due], "since": now - SEND_WITHIN - _BUSY_FOR}
    busy = {
        msisdn
        for msisdn, status, step, called_at in tx.execute(_RECENT_PAYMENTS, lately)
        if status == PaymentStatus.PENDING
        and (step == Step.SEND or not called_at or called_at > now - _BUSY_FOR)
    }
    free, postponed = [], []
    for subscription in due:
        if subscription.cancel_on:
            free.append(subscription)
        elif subscription.msisdn in busy:
            subscription.due_at = now + BUSY_WAIT
            postponed.append(subscription)
        else:
            busy.add(subscription.msisdn)
            free.append(subscription)
    tx.save(postponed)
    return free


_RECENT_PAYMENTS = sa.select(Payment.c.msisdn, Payment.c.status, Payment.c.step, Payment.c.called_at).where(
    Payment.c.msisdn.in_(sa.bindparam("numbers", expanding=True)),
    Payment.c.created_at > sa.bindparam("since"),
)


@dataclass(frozen=True)
class Refused:
    subscription: Subscription
    reason: Refusal


@dataclass
class Advanced:
    prices: set[str]
    """The price changes that took effect."""
    charged: list[Subscription] = field(default_factory=list)
    refused: list[Refused] = field(default_factory=list)
    doubted: set[str] = field(default_factory=set)
    """Of the charged, those that only their gateway can say were not charged before."""


def advance(records: ConsentLog, due: Sequence[Subscription], run: BillingRun) -> Advanced:
    """Moves them on, and counts them in the run. It stores nothing."""
    runtime = records.runtime
    now, today, cap = runtime.clock.now(), runtime.local_day(), runtime.merchant(run.merchant).max_amount
    paused = {row.id for row in due if row.status == SubscriptionStatus.PAUSED}
    owed = [row for row in due if lifecycle.follow_calendar(row, now, today)]
    run.ended += sum(row.status == SubscriptionStatus.CANCELED for row in due)
    since = min((lifecycle.days_due(row, today)[0] for row in owed), default=None)
    records.load([row.msisdn for row in owed], since)
    outcome = Advanced(prices=reprice(records, owed))
    for row in owed:
        amount, (first_day, until) = period_amount(row), lifecycle.days_due(row, today)
        is_doubted = may_be_lost(records, row, first_day)
        may_repeat = is_doubted and not runtime.gateways[row.gateway].capabilities.polls
        charge = Charge(row.id, amount, first_day, until, now, may_repeat=may_repeat)
        # Its resume is put on record only when it is saved.
        resumed = [records.draft_about(ConsentEventKind.RESUME, row)] if row.id in paused else []
        if reason := refusal(records.about(row) + resumed, charge, cap):
            records.add_refusal(row, charge, reason)
            _hold_back(records, row, charge, reason)
            outcome.refused.append(Refused(row, reason))
            continue
        row.period_amount = None if amount == row.amount else amount
        run.skipped_periods += lifecycle.begin_attempt(row, today)
        run.renewals += 1
        run.amounts[row.currency] = run.amounts.get(row.currency, 0) + amount
        outcome.charged.append(row)
        if is_doubted:
            outcome.doubted.add(row.id)
    return outcome


def _hold_back(records: ConsentLog, row: Subscription, charge: Charge, reason: Refusal) -> None:
    record = records.about(row)
    if reason in ENDINGS:
        lifecycle.cancel(row, ENDINGS[reason], records.runtime.clock.now())
    elif reason == Refusal.SENT_BEFORE_RESTORE:
        row.retry_at = None
    elif (consent := consent_for(record, charge)) and (paid_until := paid_up_to(record, consent, charge)):
        lifecycle.start_on(row, max(paid_until, row.next_period))


def queue_payments(
    records: ConsentLog, due: Sequence[Subscription], run: BillingRun, run_id: str | None, send_by: datetime
) -> Advanced:
    with changing(records, due):
        outcome = advance(records, due, run)
    mark_charged(records, outcome.prices)
    now = records.runtime.clock.now()
    renewals = [
        payment_for(row, renewal_id(row), now, {}, attempt=row.attempts, run_id=run_id, send_by=send_by)
        for row in outcome.charged
    ]
    for payment in renewals:
        if payment.subscription_id in outcome.doubted:
            assume_sent(payment, now)
    # Whatever led here, a period that has a live or paid payment gets no other.
    records.tx.insert(Payment, renewals, skip_existing=True)
    return outcome


def queue_renewals(
    runtime: Runtime, tx: Transaction, due: Sequence[Subscription], run: BillingRun, send_by: datetime
) -> None:
    outcome = queue_payments(ConsentLog(runtime, tx), due, run, run.id, send_by)
    _ask_again_later(runtime, tx, run, outcome.refused)
    if outcome.charged or (due and run.ended):
        run.updated_at = runtime.clock.now()
        if run.is_stored:
            tx.save([run])
        else:
            tx.insert(BillingRun, [run])


def _ask_again_later(runtime: Runtime, tx: Transaction, run: BillingRun, refused: Sequence[Refused]) -> None:
    now = runtime.clock.now()
    waiting = [row for row in (one.subscription for one in refused) if row.due_at and row.due_at <= now]
    for row in waiting:
        row.due_at = now + REFUSED_WAIT
    tx.save(waiting)
    if any(one.reason == Refusal.ABOVE_MAX_AMOUNT for one in refused):
        cap = runtime.merchant(run.merchant).max_amount
        detail = f"Renewals above the max_amount of {format_amount(cap)} wait. `bill --dry-run` lists them."
        owner = {"merchant": run.merchant, "gateway": run.gateway}
        subject = f"max_amount:{run.gateway}:{cap}"
        open_cases(tx, [new_case(runtime, CaseKind.ABOVE_MAX_AMOUNT, subject, detail, **owner)])
