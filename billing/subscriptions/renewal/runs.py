"""A billing run: all that is due on one account, and its summary."""

from collections.abc import Callable
from datetime import datetime

import sqlalchemy as sa
from pydantic import BaseModel

from billing.gateways.protocol import AnyGateway
from billing.payments.charging import send_due_payments
from billing.payments.intents import SEND_WITHIN
from billing.payments.steps import assume_sent
from billing.payments.tables import Payment, PaymentStatus
from billing.payments.transitions import apply_evidence
from billing.runtime import Runtime
from billing.store.claims import is_any_due
from billing.store.transaction import Transaction
from billing.subscriptions import renewals as renewing
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import Installation
from billing.subscriptions.plans.price_changes import spread_price_changes
from billing.subscriptions.renewal.rejections import is_held, judge_rejections
from billing.subscriptions.tables import BillingRun, Subscription, SubscriptionStatus

Progress = Callable[[int], None]
Planned = list[tuple[AnyGateway, BillingRun]]
BATCH_SIZE = 1000
_QUEUE_SECONDS = 60
"""A rate-limited account is given no more than it can send in this time."""


class RunView(BaseModel):
    id: str
    merchant: str
    gateway: str
    created_at: datetime
    updated_at: datetime
    renewals: int
    amounts: dict[str, int]
    skipped_periods: int
    ended: int
    statuses: dict[PaymentStatus, int]
    """How its renewals stand now."""


def view_run(tx: Transaction, run: BillingRun) -> RunView:
    its_own = (Payment.c.created_at.between(run.created_at, run.updated_at), Payment.c.run_id == run.id)
    counts = sa.select(Payment.c.status, sa.func.count()).where(*its_own).group_by(Payment.c.status)
    return RunView.model_validate(vars(run) | {"statuses": {row[0]: row[1] for row in tx.execute(counts)}})


def new_run(runtime: Runtime, gateway: AnyGateway) -> BillingRun:
    now, owner = runtime.clock.now(), {"merchant": gateway.account.merchant, "gateway": gateway.name}
    return BillingRun(id=runtime.new_id(), created_at=now, updated_at=now, amounts={}, **owner)


def plan_runs(runtime: Runtime) -> Planned:
    """One for each account that can charge."""
    return [(one, new_run(runtime, one)) for one in runtime.gateways.values() if one.capabilities.methods]


def count_due(runtime: Runtime, gateway: AnyGateway) -> int:
    """With those that wait for their number to be free."""
    with runtime.db.read() as tx:
        return tx.count(Subscription, *renewing.due_on(gateway, runtime.clock.now() + renewing.BUSY_WAIT))


def send_by(runtime: Runtime, gateway: AnyGateway) -> datetime | None:
    """When a renewal that is queued now must have gone out. None outside the merchant's hours."""
    now, hours = runtime.clock.now(), runtime.merchant(gateway.account.merchant).renewals
    closes_at = hours.window_closes_at(now, runtime.settings.timezone)
    return closes_at and min(closes_at, now + SEND_WITHIN)


def bill(
    runtime: Runtime, gateway: AnyGateway, run: BillingRun | None = None, progress: Progress | None = None
) -> int:
    """Queues and sends until nothing is due or the queue stops draining. Returns how many it dealt with."""
    batch_size = min(BATCH_SIZE, (gateway.account.rate_limit or BATCH_SIZE) * _QUEUE_SECONDS)
    run, dealt_with = run or new_run(runtime, gateway), 0
    while not runtime.stopping.is_set() and send_by(runtime, gateway) and _any_due(runtime, gateway):
        # A STOPP that has come in must not wait behind the run.
        runtime.wiring.read_inbound(runtime)
        spread_price_changes(runtime)  # nor must a lower price, or a rise's withdrawal
        judge_rejections(runtime, gateway)
        with runtime.db.write() as tx:
            if is_held(tx, gateway):
                break
            # In an outage the queue stays full, and the other subscriptions just stay due.
            room = batch_size - _count_queued(tx, gateway, batch_size)
            due = renewing.claim_due_subscriptions(tx, gateway, runtime.clock.now(), room)
            free = renewing.postpone_busy_numbers(tx, due, runtime.clock.now())
            closes_at = send_by(runtime, gateway) or runtime.clock.now()
            renewing.queue_renewals(runtime, tx, free, run, closes_at)
        sent = send_due_payments(runtime, gateway)
        dealt_with += len(free)
        if progress:
            progress(len(free))
        if not due and not sent:
            break
    return dealt_with


def preview(runtime: Runtime, gateway: AnyGateway, run: BillingRun) -> list[renewing.Refused]:
    """Counts what `bill` would do, and stores nothing. Returns whom it would not charge."""
    # One that was refused is asked about again only after a while, but is as due as it was.
    due = Subscription.c.due_at <= runtime.clock.now() + renewing.REFUSED_WAIT
    refused = []
    with runtime.db.snapshot() as tx:
        for batch in tx.in_batches(Subscription, Subscription.c.gateway == gateway.name, due):
            refused += renewing.advance(ConsentLog(runtime, tx), batch, run).refused
    return refused


def assume_all_sent(runtime: Runtime, due_by: Callable[[str], datetime]) -> Planned:
    """After a restore, what was due or queued may have been charged since the backup. Calls nobody.

    `due_by` is given a merchant's name.
    """
    planned = plan_runs(runtime)
    for gateway, run in planned:
        _assume_sent(runtime, gateway, run, due_by(run.merchant))
    # Last, since it holds back retries, and those above must get on record.
    with runtime.db.write() as tx:
        tx.update(Installation, restored_at=runtime.clock.now())
    return planned


def _assume_sent(runtime: Runtime, gateway: AnyGateway, run: BillingRun, due_by: datetime) -> None:
    if not gateway.capabilities.polls:
        # A merchant can ask for a retry at any hour, and this gateway would charge its id again.
        is_owing = Subscription.c.retry_at.is_not(None) | (Subscription.c.due_at <= runtime.clock.now())
        is_renewing = Subscription.c.status == SubscriptionStatus.PAST_DUE, Subscription.c.cancel_on.is_(None)
        its_own = Subscription.c.gateway == gateway.name
        with runtime.db.write() as tx:
            tx.update(Subscription, its_own, is_owing, *is_renewing, retry_at=due_by, due_at=due_by)
    while True:
        with runtime.db.write() as tx:
            due = renewing.claim_due_subscriptions(tx, gateway, due_by, BATCH_SIZE)
            now = runtime.clock.now()
            # A gateway that denies knowing one gets it after all, until the day's hours are over.
            closes_at = runtime.merchant(run.merchant).renewals.window_closes_at(
                now, runtime.settings.timezone
            )
            renewing.queue_renewals(runtime, tx, due, run, closes_at or now)
            queued = tx.all(Payment, Payment.c.gateway == gateway.name, _IS_QUEUED, lock=True)
            apply_evidence(runtime, tx, [(payment, assume_sent(payment, now)) for payment in queued])
        if not due:
            return


_IS_QUEUED = Payment.c.send_at.is_not(None)


def _any_due(runtime: Runtime, gateway: AnyGateway) -> bool:
    return is_any_due(runtime.db, Subscription.c.due_at, gateway.name, runtime.clock.now())


def _count_queued(tx: Transaction, gateway: AnyGateway, up_to: int) -> int:
    queued = sa.select(Payment.c.gateway).where(Payment.c.gateway == gateway.name, _IS_QUEUED).limit(up_to)
    return len(tx.execute(queued).all())
