"""The one way in. What a sign-up does depends on what the number has, has stopped and has paid for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from billing.cases.desk import new_case, open_cases
from billing.cases.tables import Case, CaseKind
from billing.errors import InvalidInput
from billing.payments.tables import CHARGED, Payment, PaymentStatus, Step
from billing.payments.verdict import PaymentTransition
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import STARTS, ConsentEvent, ConsentEventKind
from billing.subscriptions.plans.terms import terms_of
from billing.subscriptions.prices import offering
from billing.subscriptions.recovery import may_be_paid_until
from billing.subscriptions.repository import changing, store_new
from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.consent import Charge, Refusal, payments_in, pays_for, refusal
from billing.subscriptions.rules.pricing import Price, period_amount
from billing.subscriptions.rules.subscriber import same_service
from billing.subscriptions.subscriber import Subscriber, lock_subscriber
from billing.subscriptions.tables import (
    CancelReason,
    Consent,
    MovementKind,
    Plan,
    PriceChange,
    Subscription,
    SubscriptionStatus,
)


@dataclass
class SignUp:
    subscriber: Subscriber
    draft: Subscription
    consented_at: datetime
    source_id: str | None = None
    consent: ConsentEvent = field(init=False)

    def __post_init__(self) -> None:
        self.consent = consent_entry(self.subscriber.records, self.draft, self.consented_at, self.source_id)

    @property
    def refusal(self) -> Refusal | None:
        """Set where a stop or a cancellation is later than the consent."""
        return refusal([*self.subscriber.record, self.consent], Charge(self.draft.id))

    @property
    def running(self) -> Subscription | None:
        """The number's subscription to the same service, if it is active and not about to end."""
        return next(filter(lifecycle.is_running, self.subscriber.live_for(self.draft)), None)

    def note_refusal(self, reason: Refusal) -> None:
        records = self.subscriber.records
        said = {"how": reason, "subscription_id": None, "source_id": self.source_id}
        records.add([records.draft_about(ConsentEventKind.REFUSAL, self.draft, **said)])
        records.save()

    def confirm(self, held: Subscription) -> None:
        """Asking again for what one has is a consent too, and outranks a stop that was sent before it."""
        records = self.subscriber.records
        said = {"at": self.consented_at, "how": self.draft.consent, "source_id": self.source_id}
        records.add([records.draft_about(ConsentEventKind.CONSENT, held, amount=held.amount, **said)])
        records.save()

    def introduce(self, plan: Plan, with_trial: bool = True) -> None:
        """Gives it the plan's trial and introductory price, unless the number has had them."""
        if any(e.kind == ConsentEventKind.INTRODUCTION and e.plan == plan.id for e in self.subscriber.record):
            return
        draft = self.draft
        if plan.intro_amount:
            draft.intro_amount, draft.intro_periods_left = plan.intro_amount, plan.intro_periods
            draft.period_amount = period_amount(draft)
        if plan.trial_days and with_trial:
            if draft.consent in (Consent.OTP, Consent.SMS):
                problem = f"{draft.consent} gives consent only with a charge, so it cannot start a trial"
                raise InvalidInput("consent", f"{problem}; use `existing`, a keyword or another plan")
            draft.trial_ends_on = self.subscriber.records.runtime.local_day() + timedelta(
                days=plan.trial_days
            )
            draft.period_amount = 0
            self._start_without_payment(draft.trial_ends_on)

    def spare_paid_days(self) -> None:
        """For a consent that needs no payment to prove it: within paid days, it starts without one."""
        if (until := paid_until(self.subscriber, self.draft)) and until > self.draft.anchor:
            self._start_without_payment(until)

    def _start_without_payment(self, first_charge_on: date) -> None:
        draft = self.draft
        draft.status, draft.period, draft.first_payment_id = SubscriptionStatus.ACTIVE, None, None
        draft.anchor = draft.next_period = first_charge_on

    def put_on_record(self, upcoming: Sequence[PriceChange] = ()) -> None:
        """One that starts without a payment is first charged when the paid days run out."""
        draft, records = self.draft, self.subscriber.records
        is_known = bool(self.subscriber.subscriptions or self.subscriber.record)
        records.add([self.consent])
        if draft.status in (SubscriptionStatus.ACTIVE, SubscriptionStatus.PAUSED) and not draft.cancel_on:
            until = paid_until(self.subscriber, draft) if is_known and not draft.allow_duplicate else None
            if until and until > draft.next_period:
                lifecycle.start_on(draft, until)
            lifecycle.spare_short_period(draft, records.runtime.local_day())
        if draft.status != SubscriptionStatus.PENDING:
            self.consent.first_day, self.consent.allow_duplicate = draft.next_period, draft.allow_duplicate
            _arrive(self.subscriber, draft)
        for change in upcoming:
            offering.offer(records, draft, Price(change.amount, draft.interval), change.starts_on, change.id)
            offering.show_coming_price(records, draft)
        self.subscriber.subscriptions.append(draft)

    def store(self) -> None:
        draft, records = self.draft, self.subscriber.records
        self.put_on_record(
            terms_of(records.runtime, records.tx, draft.merchant, draft.plan).upcoming if draft.plan else ()
        )
        store_new(records, [draft])
        if draft.status == SubscriptionStatus.ACTIVE:
            _replace_others(self.subscriber, draft)


def _arrive(subscriber: Subscriber, new: Subscription) -> None:
    """Comes before the others are replaced."""
    if any(row.status != SubscriptionStatus.PENDING for row in _replaced_by(subscriber, new)):
        new.arrival = MovementKind.SWITCHED
    else:
        earlier = [
            row for row in subscriber.subscriptions if row.arrival and row.canceled_at and row is not new
        ]
        has_had_it = any(
            row.cancel_reason != CancelReason.IMPORT_UNDONE and same_service(row, new) for row in earlier
        )
        new.arrival = MovementKind.RETURNED if has_had_it else MovementKind.NEW
    if new.trial_ends_on or new.intro_amount:
        subscriber.records.add([subscriber.records.draft_about(ConsentEventKind.INTRODUCTION, new)])


def _replaced_by(subscriber: Subscriber, new: Subscription) -> list[Subscription]:
    return [
        row for row in subscriber.live_for(new) if not (new.allow_duplicate and lifecycle.is_running(row))
    ]


def consent_entry(
    records: ConsentLog, draft: Subscription, at: datetime, source_id: str | None
) -> ConsentEvent:
    return records.draft_about(
        ConsentEventKind.CONSENT, draft, at=at, how=draft.consent, source_id=source_id, amount=draft.amount
    )


def paid_until(subscriber: Subscriber, new: Subscription, by_payments_alone: bool = False) -> date | None:
    """The first day of the service that is neither paid for, nor may turn out to be."""
    ends = [
        first.until
        for first, latest in payments_in(subscriber.record)
        if latest.kind in (ConsentEventKind.PAID, ConsentEventKind.IN_DOUBT)
        and pays_for(subscriber.record, first, new)
    ]
    others = {row.id: row for row in subscriber.subscriptions if row is not new and same_service(row, new)}
    payments = subscriber.records.tx.where_in(Payment, "subscription_id", others)
    ends += [payment.period_end for payment in payments if _may_have_been_billed(payment)]
    ends += [may_be_paid_until(subscriber.records, row) for row in others.values()]
    # What the merchant said was paid elsewhere stands, until it says otherwise.
    if new.consent != Consent.EXISTING and not by_payments_alone:
        standing = {row.id for row in others.values() if row.cancel_reason != CancelReason.IMPORT_UNDONE}
        said = [e for e in subscriber.record if e.kind in STARTS and e.subscription_id in standing]
        last = max((entry for entry in said if entry.first_day), key=lambda entry: entry.id, default=None)
        ends.append(last.first_day if last else None)
    return max(filter(None, ends), default=None)


def _may_have_been_billed(payment: Payment) -> bool:
    """A sign-up's payment that is pending most often waits for an OK that never comes."""
    is_under_way = payment.status == PaymentStatus.PENDING and (payment.step != Step.SEND or payment.doubted)
    return payment.status == PaymentStatus.UNKNOWN or (is_under_way and payment.attempt is not None)


def _replace_others(subscriber: Subscriber, new: Subscription) -> None:
    others = _replaced_by(subscriber, new)
    with changing(subscriber.records, others):
        for other in others:
            lifecycle.cancel(other, CancelReason.REPLACED, subscriber.records.runtime.clock.now())


def begin_subscriptions(runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    """A sign-up's payment buys the period that follows the days already paid for."""
    for payment in (item.payment for item in judged):
        if payment.attempt or not (payment.subscription_id and payment.msisdn and payment.status in CHARGED):
            continue
        subscriber = lock_subscriber(runtime, tx, payment.merchant, payment.msisdn)
        new = next(row for row in subscriber.subscriptions if row.id == payment.subscription_id)
        if new.status != SubscriptionStatus.PENDING or new.first_payment_id != payment.id:
            continue
        if (until := paid_until(subscriber, new)) and until > new.anchor:
            new.anchor = new.period = payment.period = until
            new.next_period = payment.period_end = lifecycle.calendar_of(new).start_after(until)
            tx.save([payment])
        _arrive(subscriber, new)
        tx.save([new])
        _replace_others(subscriber, new)


def duplicate_case(runtime: Runtime, newer: Subscription, older: Subscription) -> Case:
    detail = f"Subscriptions {older.id} and {newer.id} charge one number for the same service."
    owner = {"merchant": newer.merchant, "gateway": newer.gateway}
    return new_case(runtime, CaseKind.DUPLICATE_SUBSCRIPTION, f"subscription:{newer.id}", detail, **owner)


def run_beside(sign_up: SignUp, older: Subscription) -> None:
    sign_up.draft.allow_duplicate = True
    records = sign_up.subscriber.records
    open_cases(records.tx, [duplicate_case(records.runtime, sign_up.draft, older)])
