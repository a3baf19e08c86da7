"""After a restore: charges may have been made in the time that is lost, and would get their old ids again."""

from collections.abc import Callable, Sequence
from datetime import datetime

from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.payments.steps import assume_sent
from billing.payments.tables import Payment, Step
from billing.payments.transitions import apply_evidence
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from billing.subscriptions import renewals
from billing.subscriptions.consent_log import installation
from billing.subscriptions.repository import Repository, observed_until
from billing.subscriptions.rules.schedule import attempt_id
from billing.subscriptions.tables import BillingRun, Installation, Subscription, SubscriptionStatus

_ASKED_AHEAD = range(1, 9)
"""Enough for the retries of an outage of several days."""


def assume_waiting_sent(runtime: Runtime) -> None:
    """Before anything can withdraw one as unsent. A code that was awaited may have been given since."""
    awaits_code = (Payment.c.step == Step.AWAIT_CUSTOMER) & (Payment.c.method == Method.OTP)
    with runtime.db.write() as tx:
        _assume(runtime, tx, renewals.IS_QUEUED | awaits_code)


def _assume(runtime: Runtime, tx: Transaction, *which: Condition) -> None:
    unsent, now = tx.all(Payment, *which, lock=True), runtime.clock.now()
    apply_evidence(runtime, tx, [(payment, assume_sent(payment, now)) for payment in unsent])


def assume_all_sent(runtime: Runtime, due_by: Callable[[str], datetime]) -> renewals.Planned:
    """After a restore, what was due may have been charged since the backup. Calls nobody.

    `due_by` is given a merchant's name.
    """
    planned = renewals.plan_runs(runtime)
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
            due = renewals.claim_due_subscriptions(tx, gateway, due_by, renewals.BATCH_SIZE)
            now = runtime.clock.now()
            # A gateway that denies knowing one gets it after all, until the day's hours are over.
            closes_at = runtime.merchant(run.merchant).renewals.window_closes_at(
                now, runtime.settings.timezone
            )
            renewals.queue_renewals(runtime, tx, due, run, closes_at or now)
            _assume(runtime, tx, Payment.c.gateway == gateway.name, renewals.IS_QUEUED)
        if not due:
            return


def later_ids(runtime: Runtime, tx: Transaction, payments: Sequence[Payment]) -> dict[str, list[str]]:
    """An attempt that never reached its gateway is unknown there, although the next may have been billed."""
    repository = Repository(runtime, tx)
    return {
        row.id: [attempt_id(row.subscription_id, row.period, row.attempt + n) for n in _ASKED_AHEAD]
        for row in payments
        if row.step == Step.ASK and row.attempt and row.subscription_id and row.period
        if repository.was_restored_since(row.period)
    }


def remember_observed_days(runtime: Runtime) -> None:
    """So that removing `observe_until` charges none of the other system's periods."""
    if any(account.observe_until for account in runtime.settings.gateways.values()):
        with runtime.db.write() as tx:
            row = installation(tx, lock=True)
            row.observed_until = {name: str(day) for name, day in observed_until(runtime, row).items()}
            tx.save([row])
