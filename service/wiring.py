"""The one place where the features are put together."""

from collections.abc import Sequence
from datetime import datetime

import structlog

from billing.cases.tables import Case, CaseKind
from billing.clock import Clock
from billing.clock_check import wrong_clock
from billing.facts import Observation
from billing.gateways.protocol import AnyGateway
from billing.holds.holding import follow_case
from billing.keywords.answers import answer_failures
from billing.keywords.join_delay import wait_after_joining
from billing.keywords.possible_stops import follow_possible_stop
from billing.keywords.stops import overtaken_orders
from billing.ledger.booking import book
from billing.messages.receipts import queue_receipts
from billing.one_click.checkout import start_subscriptions
from billing.payments.cases import sync_payment_cases
from billing.payments.steps import CANCELED_UNSENT
from billing.payments.tables import Payment
from billing.payments.view import emit_payment_events
from billing.reversals.proposals import sync_reversals
from billing.runtime import Runtime, Wiring
from billing.settings.service import Settings
from billing.store.transaction import Transaction
from billing.subscriptions.external import follow_external_payments
from billing.subscriptions.holds import given_up_under_hold, holds_against, wait_under_hold
from billing.subscriptions.locks import lock_owners, lock_payers
from billing.subscriptions.plans.notices import follow_notices
from billing.subscriptions.refunds import follow_refund_decision
from billing.subscriptions.renewals import follow_payments, refusals
from billing.subscriptions.signups import follow_first_payments
from billing.subscriptions.stops_file import keep_hold
from reconciler.inbox.processing import process_inbound, wake_early_reports
from reconciler.inbox.stops import wait_for_unread_stops
from reconciler.statements.refunds import is_reversed_on_statement
from service.alerts.watches import watch_credit
from service.operations.recovery import notice_rollback

log = structlog.get_logger()

# What follows from a verdict, in this order and in the verdict's own transaction.
FOLLOWERS = (
    lock_payers,
    start_subscriptions,  # early, so that the payment's event names its subscription
    follow_first_payments,  # and the days that it pays for
    follow_external_payments,
    emit_payment_events,
    sync_payment_cases,
    sync_reversals,
    follow_payments,
    queue_receipts,
    answer_failures,
    book,  # last, since the day's totals are the rows that most transactions wait for
)


def _not_before(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, payments: Sequence[Payment]
) -> dict[str, datetime]:
    now = runtime.clock.now()
    waits = wait_for_unread_stops(runtime, tx, payments, now) | wait_after_joining(tx, gateway, payments, now)
    return waits | wait_under_hold(tx, payments, now)


def _refusals(runtime: Runtime, tx: Transaction, payments: Sequence[Payment]) -> dict[str, Observation]:
    held = given_up_under_hold(tx, payments, runtime.clock.now())
    canceled = {payment.id: CANCELED_UNSENT for payment in payments if payment.canceled_at}
    return held | overtaken_orders(runtime, tx, payments) | refusals(runtime, tx, payments) | canceled


def _follow_case(runtime: Runtime, tx: Transaction, case: Case, actor: str, note: str) -> None:
    if case.kind == CaseKind.POSSIBLE_STOP:
        follow_possible_stop(runtime, tx, case)
    follow_case(runtime, tx, case, actor, note)


def _may_bill(runtime: Runtime, gateway: AnyGateway) -> bool:
    if why := wrong_clock(runtime, [gateway]):
        log.error("wrong_clock", detail=why, gateway=gateway.name)
        return False
    notice_rollback(runtime)
    return not gateway.http.is_unreached  # it has not told the time, and would take no charge either


def new_runtime(settings: Settings, clock: Clock | None = None, seed: int | None = None) -> Runtime:
    wiring = Wiring(
        FOLLOWERS,
        _refusals,
        _not_before,
        process_inbound,
        follow_refund_decision,
        follow_notices,
        is_reversed_on_statement,
        wake_early_reports,
        holds_against,
        _follow_case,
        keep_hold,
        _may_bill,
        lock_owners,
    )
    runtime = Runtime(settings, wiring, clock, seed)
    watch_credit(runtime)
    return runtime
