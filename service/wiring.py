"""The one place where the features are put together."""

from collections.abc import Sequence
from datetime import datetime

from billing.clock import Clock
from billing.gateways.protocol import AnyGateway
from billing.keywords.join_delay import wait_after_joining
from billing.ledger.booking import book
from billing.messages.receipts import queue_receipts
from billing.one_click.checkout import start_subscriptions
from billing.payments.cases import sync_payment_cases
from billing.payments.tables import Payment
from billing.payments.view import emit_payment_events
from billing.reversals.proposals import sync_reversals
from billing.runtime import Runtime, Wiring
from billing.settings.service import Settings
from billing.store.transaction import Transaction
from billing.subscriptions.external import follow_external_payments
from billing.subscriptions.plans.notices import follow_notices
from billing.subscriptions.refunds import follow_refund_decision
from billing.subscriptions.renewals import follow_payments, refusals
from billing.subscriptions.signups import follow_first_payments
from reconciler.inbox.processing import process_inbound, wake_early_reports
from reconciler.inbox.stops import wait_for_unread_stops
from reconciler.statements.refunds import is_reversed_on_statement

# What follows from a verdict, in this order and in the verdict's own transaction.
FOLLOWERS = (
    start_subscriptions,  # first, so that the payment's event names its subscription
    follow_first_payments,  # and the days that it pays for
    follow_external_payments,
    emit_payment_events,
    sync_payment_cases,
    sync_reversals,
    follow_payments,
    queue_receipts,
    book,  # last, since the day's totals are the rows that most transactions wait for
)


def _not_before(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, payments: Sequence[Payment]
) -> dict[str, datetime]:
    now = runtime.clock.now()
    return wait_for_unread_stops(runtime, tx, payments, now) | wait_after_joining(tx, gateway, payments, now)


def new_runtime(settings: Settings, clock: Clock | None = None, seed: int | None = None) -> Runtime:
    wiring = Wiring(
        FOLLOWERS,
        refusals,
        _not_before,
        process_inbound,
        follow_refund_decision,
        follow_notices,
        is_reversed_on_statement,
        wake_early_reports,
    )
    return Runtime(settings, wiring, clock, seed)
