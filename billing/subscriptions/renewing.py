"""Turning due subscriptions into queued payments, a batch at a time."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

import sqlalchemy as sa

from billing.gateways.protocol import AnyGateway
from billing.payments.intents import SEND_WITHIN
from billing.payments.tables import Payment, PaymentStatus, Step
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from billing.subscriptions import lifecycle
from billing.subscriptions.intents import payment_for, renewal_id
from billing.subscriptions.state import changing
from billing.subscriptions.tables import BillingRun, CancelReason, Subscription

BUSY_WAIT = timedelta(seconds=5)
_BUSY_FOR = timedelta(minutes=5)
"""How long a charge with no final word keeps its number busy."""


def due_on(gateway: AnyGateway, now: datetime) -> tuple[Condition, Condition]:
    return Subscription.c.gateway == gateway.name, Subscription.c.due_at <= now


def claim_due_subscriptions(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, limit: int
) -> list[Subscription]:
    # One node at a time, so that two cannot each find the same number free.
    tx.lock("renewals")
    due = due_on(gateway, runtime.clock.now())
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
    tx.save(Subscription, postponed, ["due_at"])
    return free


_RECENT_PAYMENTS = sa.select(Payment.c.msisdn, Payment.c.status, Payment.c.step, Payment.c.called_at).where(
    Payment.c.msisdn.in_(sa.bindparam("numbers", expanding=True)),
    Payment.c.created_at > sa.bindparam("since"),
)


def advance(subscription: Subscription, run: BillingRun, now: datetime, today: date) -> bool:
    """Moves a due subscription on, counts it in the run, and returns whether it is to be charged."""
    if subscription.cancel_on:
        lifecycle.cancel(subscription, CancelReason.REQUESTED, now)
        run.ended += 1
        return False
    run.skipped_periods += lifecycle.begin_attempt(subscription, today)
    run.renewals += 1
    run.amounts[subscription.currency] = run.amounts.get(subscription.currency, 0) + subscription.amount
    return True


def queue_renewals(
    runtime: Runtime, tx: Transaction, due: Sequence[Subscription], run: BillingRun, send_by: datetime
) -> None:
    now, today = runtime.clock.now(), runtime.local_day()
    with changing(runtime, tx, due):
        charged = [subscription for subscription in due if advance(subscription, run, now, today)]
    renewals = [
        payment_for(row, renewal_id(row), now, {}, attempt=row.attempts, run_id=run.id, send_by=send_by)
        for row in charged
    ]
    # Whatever led here, a period that has a live or paid payment gets no other.
    tx.insert(Payment, renewals, skip_existing=True)
    if due:
        run.updated_at = now
        if not tx.insert_if_new(BillingRun, run):
            tx.save(BillingRun, [run], ("updated_at", "renewals", "amounts", "skipped_periods", "ended"))
