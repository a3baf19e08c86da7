"""A renewal from end to end: a run queues it, it is checked as it leaves, and its outcome comes back."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel

from billing.cases.desk import new_case, open_cases
from billing.cases.tables import CaseKind
from billing.facts import FailureCode, Method, Observation
from billing.gateways.protocol import AnyGateway
from billing.holds.holding import active_holds
from billing.messages.automatic import AutomaticNotice, Occasion, notify
from billing.payments.charging import send_due_payments
from billing.payments.intents import SEND_WITHIN, queued_payment
from billing.payments.product import sale_of
from billing.payments.steps import assume_sent, give_up_sending, never_sent
from billing.payments.tables import Payment, PaymentStatus, Step
from billing.payments.transitions import apply_evidence
from billing.payments.verdict import PaymentTransition
from billing.reversals.state import reversals_of
from billing.runtime import Runtime
from billing.sentences import Sum, say
from billing.store.claims import is_any_due
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.holds import covered_by
from billing.subscriptions.mass_declines import judge_declines
from billing.subscriptions.plans.notices import decline_notice, notice_about
from billing.subscriptions.plans.price_changes import spread_price_changes
from billing.subscriptions.refunds import log_payment, propose_for_erased, review_if_due_back
from billing.subscriptions.repository import Loaded, Repository
from billing.subscriptions.rules import dunning, pricing, schedule
from billing.subscriptions.rules.calendar import interval_between
from billing.subscriptions.rules.consent import (
    EXPLANATIONS,
    Refusal,
    RenewalCharge,
    SignUpCharge,
    refusal,
    waits_until,
)
from billing.subscriptions.rules.schedule import ScheduledCharge
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.stops_file import leave_mark
from billing.subscriptions.tables import (
    BillingRun,
    ConsentEventKind,
    Interval,
    PriceChange,
    Subscription,
    SubscriptionStatus,
)

Progress = Callable[[int], None]
Planned = list[tuple[AnyGateway, BillingRun]]

BATCH_SIZE = 1000
BUSY_WAIT = timedelta(seconds=5)
IS_QUEUED = Payment.c.send_at.is_not(None)
_REFUSED_WAIT = timedelta(hours=1)
_BUSY_FOR = timedelta(minutes=5)
"""How long a charge with no final word keeps its number busy."""
_QUEUE_SECONDS = 60
"""A rate-limited account is given no more than it can send in this time."""
_MAY_HAVE_STOPPED = never_sent(FailureCode.ON_HOLD, "the subscriber may have asked to stop")
_INHERITED = ("msisdn", "text", "reference", "merchant_data", "period", "plan", "keyword")
_RECENT_PAYMENTS = sa.select(Payment.c.msisdn, Payment.c.status, Payment.c.step, Payment.c.called_at).where(
    Payment.c.msisdn.in_(sa.bindparam("numbers", expanding=True)),
    Payment.c.created_at > sa.bindparam("since"),
)


class Refused(NamedTuple):
    subscription: Subscription
    reason: Refusal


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
    """With those that wait for their number to be free, and without those that are held."""
    with runtime.db.read() as tx:
        return tx.count(Subscription, *_due_on(gateway, runtime.clock.now() + BUSY_WAIT), *_is_free(tx))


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
    while not runtime.stopping.is_set() and send_by(runtime, gateway) and _is_any_due(runtime, gateway):
        if not runtime.wiring.may_bill(runtime, gateway):
            break
        # A STOPP that has come in must not wait behind the run.
        runtime.wiring.read_inbound(runtime)
        spread_price_changes(runtime)  # nor must a lower price, or a rise's withdrawal
        judge_declines(runtime, gateway)
        with runtime.db.write() as tx:
            # In an outage the queue stays full, and the other subscriptions just stay due.
            room = batch_size - _count_queued(tx, gateway, batch_size)
            due = claim_due_subscriptions(tx, gateway, runtime.clock.now(), room, _is_free(tx))
            free = _postpone_busy_numbers(tx, due, runtime.clock.now())
            closes_at = send_by(runtime, gateway) or runtime.clock.now()
            queue_renewals(runtime, tx, free, run, closes_at)
            if Payment in tx.inserted:
                leave_mark(runtime, tx)
        sent = send_due_payments(runtime, gateway)
        dealt_with += len(free)
        if progress:
            progress(len(free))
        if not due and not sent:
            break
    return dealt_with


def _is_any_due(runtime: Runtime, gateway: AnyGateway) -> bool:
    return is_any_due(runtime.db, Subscription.c.due_at, gateway.name, runtime.clock.now())


def _count_queued(tx: Transaction, gateway: AnyGateway, up_to: int) -> int:
    queued = sa.select(Payment.c.gateway).where(Payment.c.gateway == gateway.name, IS_QUEUED).limit(up_to)
    return len(tx.execute(queued).all())


def _due_on(gateway: AnyGateway, now: datetime) -> tuple[Condition, Condition]:
    return Subscription.c.gateway == gateway.name, Subscription.c.due_at <= now


def _is_free(tx: Transaction) -> list[Condition]:
    """Of holds. One that is ending is charged nothing, and ends on its day."""
    holds = active_holds(tx)
    return [~covered_by(holds) | Subscription.c.cancel_on.is_not(None)] if holds else []


def claim_due_subscriptions(
    tx: Transaction, gateway: AnyGateway, due_by: datetime, limit: int, among: Sequence[Condition] = ()
) -> list[Subscription]:
    # One node at a time, so that two cannot each find the same number free.
    tx.lock("renewals")
    due = *_due_on(gateway, due_by), *among
    return tx.all(Subscription, *due, order_by=[Subscription.c.due_at], limit=limit, skip_locked=True)


def _postpone_busy_numbers(tx: Transaction, due: Sequence[Subscription], now: datetime) -> list[Subscription]:
    """Returns the rest. An operator refuses a charge while another on the number is under way."""
    lately = {"numbers": [row.msisdn for row in due], "since": now - SEND_WITHIN - _BUSY_FOR}
    busy = {
        msisdn
        for msisdn, status, step, called_at in tx.execute(_RECENT_PAYMENTS, lately)
        if status == PaymentStatus.PENDING
        and (step == Step.SEND or not called_at or called_at > now - _BUSY_FOR)
    }
    free, postponed, taken = [], [], set()
    for subscription in due:
        if subscription.cancel_on:
            free.append(subscription)
        elif subscription.msisdn in busy:
            subscription.due_at = now + BUSY_WAIT
            postponed.append(subscription)
        elif subscription.msisdn not in taken:  # or else it stays due, since the first may charge nothing
            taken.add(subscription.msisdn)
            free.append(subscription)
    tx.save(postponed)
    return free


def preview(runtime: Runtime, gateway: AnyGateway, run: BillingRun) -> list[Refused]:
    """Counts what `bill` would do, and stores nothing. Returns whom it would not charge."""
    # One that was refused is asked about again only after a while, but is as due as it was.
    due, refused = _due_on(gateway, runtime.clock.now() + _REFUSED_WAIT), []
    with runtime.db.snapshot() as tx:
        for batch in tx.in_batches(Subscription, *due, *_is_free(tx)):
            refused += _renew(Repository(runtime, tx).read_rows(batch), run)[1]
    return refused


def _renew(
    due: Sequence[Loaded], run: BillingRun
) -> tuple[list[tuple[Loaded, ScheduledCharge]], list[Refused]]:
    """Has the schedule decide about each, and counts that in the run."""
    charges, refused = [], []
    for subscriber, row in due:
        outcome = schedule.renew(subscriber, row)
        run.ended += row.status == SubscriptionStatus.CANCELED and outcome is None
        if isinstance(outcome, Refusal):
            refused.append(Refused(row, outcome))
        elif outcome:
            charges.append(((subscriber, row), outcome))
            run.renewals, run.skipped_periods = run.renewals + 1, run.skipped_periods + outcome.skips
            run.amounts[row.currency] = run.amounts.get(row.currency, 0) + outcome.amount
    return charges, refused


def queue_renewals(
    runtime: Runtime, tx: Transaction, due: Sequence[Subscription], run: BillingRun, send_by: datetime
) -> None:
    repository, counted = Repository(runtime, tx), (run.renewals, run.ended)
    # A retry can be for a period that began a year ago.
    since = min((row.period if row.retry_at and row.period else row.next_period for row in due), default=None)
    refused = queue_charges(repository, repository.hold_rows(due, since), run, send_by, run.id)
    now = runtime.clock.now()
    for row, _ in refused:
        if row.due_at and row.due_at <= now:
            row.due_at = now + _REFUSED_WAIT
    tx.save(row for row, _ in refused)
    if any(reason == Refusal.ABOVE_MAX_AMOUNT for _, reason in refused):
        _open_cap_case(runtime, tx, run)
    if (run.renewals, run.ended) != counted:
        run.updated_at = now
        if run.is_stored:
            tx.save([run])
        else:
            tx.insert(BillingRun, [run])


def queue_charges(
    repository: Repository, due: Sequence[Loaded], run: BillingRun, send_by: datetime, run_id: str | None
) -> list[Refused]:
    """Queues a payment for each charge that is due, and saves the subscriptions."""
    (charges, refused), payments = _renew(due, run), []
    for (subscriber, row), charge in charges:
        payment_id = schedule.attempt_id(row.id, row.period, row.attempts)
        product = dict(charge.terms.earlier_product or {})
        options = {"age": product.pop("age")} if product else {}
        when = {"attempt": row.attempts, "run_id": run_id, "send_by": send_by}
        payments.append(payment := payment_for(row, payment_id, subscriber.now, options, **when, **product))
        subscriber.open_payments.append(payment)
        if charge.may_be_lost:  # only its gateway can say that it was not charged before
            assume_sent(payment, subscriber.now)
    repository.save()
    if reached := {charge.terms.offer.source_id for _, charge in charges if charge.terms.offer}:
        repository.tx.update(
            PriceChange, PriceChange.c.id.in_(reached), ~PriceChange.c.is_charged, is_charged=True
        )
    # Whatever led here, a period that has a live or paid payment gets no other.
    repository.tx.insert(Payment, payments, skip_existing=True)
    return refused


def payment_for(
    row: Subscription, payment_id: str, now: datetime, options: dict[str, Any], **columns: Any
) -> Payment:
    """A queued payment that holds the subscription's current period."""
    carried = {"age": row.age, "consent_id": row.consent_id} | options
    inherited = {name: getattr(row, name) for name in _INHERITED} | {"method": Method(row.method)}
    return queued_payment(
        payment_id,
        now,
        options={name: value for name, value in carried.items() if value is not None} or None,
        subscription_id=row.id,
        holds_period=True,
        period_end=row.next_period,
        **sale_of(row) | {"amount": pricing.period_amount(row)} | inherited | columns,
    )


def _open_cap_case(runtime: Runtime, tx: Transaction, run: BillingRun) -> None:
    cap = runtime.merchant(run.merchant).max_amount
    detail = say(
        "Renewals above the max_amount of {amount} wait. `bill --dry-run` lists them.", amount=Sum(cap)
    )
    owner = {"merchant": run.merchant, "gateway": run.gateway}
    open_cases(
        tx, [new_case(runtime, CaseKind.ABOVE_MAX_AMOUNT, f"max_amount:{run.gateway}:{cap}", detail, **owner)]
    )


def refusals(runtime: Runtime, tx: Transaction, unsent: Sequence[Payment]) -> dict[str, Observation]:
    """Asks the rule again, just before each call."""
    if not (own := [payment for payment in unsent if payment.subscription_id]):
        return {}
    subscribers, refused = Repository(runtime, tx).read_logs(own), {}
    for payment in own:
        charge: SignUpCharge | RenewalCharge = SignUpCharge(payment.subscription_id or "", payment.amount)
        if payment.attempt and payment.period and payment.period_end:
            days = payment.period, payment.period_end
            price = pricing.Price(payment.amount, interval_between(*days) or Interval.YEARLY)
            charge = RenewalCharge(charge.subscription_id, price, *days)
        if reason := refusal(subscribers[payment.id], charge):
            refused[payment.id] = never_sent(FailureCode.CANCELED, EXPLANATIONS[reason])
        elif payment.attempt and waits_until(subscribers[payment.id].events) > runtime.clock.now():
            refused[payment.id] = _MAY_HAVE_STOPPED
    return refused


def withdraw_refused(runtime: Runtime, tx: Transaction, subscription_ids: Sequence[str]) -> None:
    """One that is locked is left to the sender, which asks again."""
    if not subscription_ids:
        return
    its_own = Payment.c.subscription_id.in_(subscription_ids)
    unsent = tx.all(Payment, its_own, Payment.c.step.in_([Step.SEND, Step.AWAIT_CUSTOMER]), skip_locked=True)
    why, now = refusals(runtime, tx, unsent), runtime.clock.now()
    apply_evidence(
        runtime, tx, [(row, give_up_sending(row, True, now, why[row.id])) for row in unsent if row.id in why]
    )


def follow_payments(runtime: Runtime, tx: Transaction, changes: Sequence[PaymentTransition]) -> None:
    """Logs each payment's new standing, and has dunning decide what it does to its subscription."""
    ours = [one for one in changes if one.payment.subscription_id and one.payment.method != Method.EXTERNAL]
    propose_for_erased(runtime, tx, (one for one in ours if not one.payment.msisdn))
    own = [one for one in ours if one.payment.msisdn and (one.changed or one.eventful)]
    if not own:
        return
    repository = Repository(runtime, tx)
    subscribers = repository.hold_payers([one.payment for one in own])
    reversals = reversals_of(tx, [one.payment.id for one in own])
    setbacks = {
        one.payment.subscription_id
        for one in own
        if one.corrected or one.payment.status == PaymentStatus.FAILED
    }
    attempts: defaultdict[str | None, list[Payment]] = defaultdict(list)
    for attempt in tx.where_in(Payment, "subscription_id", setbacks):
        attempts[attempt.subscription_id].append(attempt)
    notices: list[AutomaticNotice] = []
    paid, in_question = list[Subscriber](), list[Subscriber]()
    for change in own:
        payment, subscriber = change.payment, subscribers[change.payment.id]
        row = subscriber.subscription(payment.subscription_id)
        if standing := log_payment(subscriber, payment, change.evidence, reversals.get(payment.id)):
            (paid if standing == ConsentEventKind.PAID else in_question).append(subscriber)
        # One that is decided not billed keeps its status when what spoke against that is undone.
        is_news = change.changed or (change.corrected and standing == ConsentEventKind.NOT_PAID)
        # A second click on a page is logged, but is no attempt at any period.
        if is_news and (payment.attempt or payment.id == row.first_payment_id):
            welcome = _welcome(runtime, row)
            if dunning.follow_payment(subscriber, row, change, attempts[row.id]):
                notices.append(decline_notice(row, payment))
            elif welcome and row.status == SubscriptionStatus.ACTIVE:
                notices.append(welcome)
    repository.save()
    review_if_due_back(runtime, tx, paid, also=in_question)
    notify(runtime, tx, notices)


def _welcome(runtime: Runtime, row: Subscription) -> AutomaticNotice | None:
    """For one that is about to begin. It tells of the terms from before the first payment used them."""
    gateway = runtime.gateways.get(row.gateway)
    # Where the join message is answered in the response, that answer was the welcome.
    if row.status != SubscriptionStatus.PENDING or (gateway and gateway.capabilities.answers_inbound):
        return None
    return notice_about(Occasion.WELCOME, row.id, row)
