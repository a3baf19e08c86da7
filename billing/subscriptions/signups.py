"""The one way in. What a sign-up does depends on what the number has, has stopped and has paid for."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from billing.cases.desk import new_case, open_cases
from billing.cases.tables import Case, CaseKind
from billing.errors import Conflict, InvalidInput
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.inputs import check_not_ahead
from billing.messages.automatic import Occasion, notify
from billing.payments.charging import submitting
from billing.payments.intents import ConfirmationOptions, check_confirmation
from billing.payments.product import payer_number, product_columns
from billing.payments.tables import CHARGED, Payment
from billing.payments.verdict import PaymentTransition
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.idempotency import claim_key
from billing.store.transaction import Transaction
from billing.subscriptions.external import place_charges
from billing.subscriptions.plans.notices import notice_about
from billing.subscriptions.plans.terms import current_plan, renewal_method, with_plan
from billing.subscriptions.renewals import payment_for, withdraw_refused
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import dunning, lifecycle, pricing
from billing.subscriptions.rules.calendar import Calendar
from billing.subscriptions.rules.consent import EXPLANATIONS, Refusal, ending
from billing.subscriptions.rules.paid_days import first_free_day
from billing.subscriptions.rules.subscriber import Subscriber, same_service
from billing.subscriptions.schemas import SubscriptionRequest, check_not_far_off
from billing.subscriptions.stops import consent_has_ended
from billing.subscriptions.tables import (
    CancelReason,
    Consent,
    MovementKind,
    Plan,
    PriceChange,
    Subscription,
    SubscriptionStatus,
)
from billing.subscriptions.tables import ConsentEventKind as Kind


@dataclass
class SignUp:
    subscriber: Subscriber
    draft: Subscription
    consented_at: datetime
    source_id: str | None = None
    names_its_day: bool = False
    """The merchant says anew what is paid elsewhere. Otherwise its last word stands."""

    @property
    def _consent(self) -> dict[str, Any]:
        return {"at": self.consented_at, "how": self.draft.consent, "source_id": self.source_id}

    @property
    def refusal(self) -> Refusal | None:
        """Set where a stop or a cancellation is later than the consent."""
        if not self.subscriber.events:
            return None
        consent = self.subscriber.draft(Kind.CONSENT, self.draft, **self._consent)
        return ending([*self.subscriber.events, consent], self.draft.id)

    @property
    def running(self) -> Subscription | None:
        """The number's subscription to the same service, if it is active and not about to end."""
        return next(filter(lifecycle.is_running, self.subscriber.live_for(self.draft)), None)

    def log_refusal(self, reason: Refusal) -> None:
        self.subscriber.log(
            Kind.REFUSAL, self.draft, how=reason, subscription_id=None, source_id=self.source_id
        )

    def confirm(self, held: Subscription) -> None:
        """Asking again for what one has is a consent too, and outranks a stop that was sent before it."""
        amount = min(held.amount, self.draft.amount) if held.interval == self.draft.interval else held.amount
        self.subscriber.log(Kind.CONSENT, held, amount=amount, **self._consent)

    def introduce(self, plan: Plan, with_trial: bool = True) -> None:
        """Gives it the plan's trial and introductory price, unless the number has had them."""
        if any(e.kind == Kind.INTRODUCTION and e.plan == plan.id for e in self.subscriber.events):
            return
        draft = self.draft
        if plan.intro_amount:
            draft.intro_amount, draft.intro_periods_left = plan.intro_amount, plan.intro_periods
            draft.period_amount = pricing.first_amount(draft)
        if plan.trial_days and with_trial:
            if draft.consent in (Consent.OTP, Consent.SMS):
                problem = f"{draft.consent} gives consent only with a charge, so it cannot start a trial"
                raise InvalidInput("consent", f"{problem}; use `existing`, a keyword or another plan")
            draft.trial_ends_on, draft.period_amount = (
                self.subscriber.today + timedelta(days=plan.trial_days),
                0,
            )
            self._start_without_payment(draft.trial_ends_on)

    def spare_paid_days(self) -> None:
        """For a consent that needs no payment to prove it: within paid days, it starts without one."""
        if (day := self._first_free_day()) > self.draft.anchor:
            self._start_without_payment(day)

    def _first_free_day(self) -> date:
        if not (self.subscriber.subscriptions or self.subscriber.events):
            return date.min
        is_said_anew = self.names_its_day and self.draft.consent == Consent.EXISTING
        return first_free_day(self.subscriber, self.draft, is_said_anew)

    def _start_without_payment(self, first_charge_on: date) -> None:
        draft = self.draft
        draft.status, draft.period, draft.first_payment_id = SubscriptionStatus.ACTIVE, None, None
        draft.anchor = draft.next_period = first_charge_on

    def add(self, upcoming: Sequence[PriceChange] = ()) -> None:
        """One that starts without a payment is first charged when the paid days run out."""
        subscriber, draft = self.subscriber, self.draft
        ours_from, theirs_from = subscriber.ours_from(draft), None
        if draft.status in (SubscriptionStatus.ACTIVE, SubscriptionStatus.PAUSED) and not draft.cancel_on:
            if (day := self._first_free_day()) > draft.next_period:
                lifecycle.start_on(draft, day)
            theirs_from = draft.next_period if draft.next_period < ours_from else None
            if not theirs_from or lifecycle.period_on(draft, subscriber.today)[0] >= ours_from:
                lifecycle.spare_short_period(draft, subscriber.today)
        has_begun = draft.status != SubscriptionStatus.PENDING
        first_day = (theirs_from or draft.next_period) if has_begun else None
        subscriber.log(Kind.CONSENT, draft, amount=draft.amount, first_day=first_day, **self._consent)
        if has_begun:
            _arrive(subscriber, draft)
        for change in upcoming:
            pricing.offer(
                subscriber, draft, pricing.Price(change.amount, draft.interval), change.starts_on, change.id
            )
        subscriber.subscriptions.append(draft)

    def store(self, repository: Repository) -> None:
        draft, runtime = self.draft, repository.runtime
        self.add(
            current_plan(runtime, repository.tx, draft.merchant, draft.plan).upcoming if draft.plan else ()
        )
        if draft.status == SubscriptionStatus.ACTIVE:
            _replace_others(self.subscriber, draft)
        repository.save(self.subscriber)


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
        subscriber.log(Kind.INTRODUCTION, new)


def _replaced_by(subscriber: Subscriber, new: Subscription) -> list[Subscription]:
    return [
        row for row in subscriber.live_for(new) if not (new.allow_duplicate and lifecycle.is_running(row))
    ]


def _replace_others(subscriber: Subscriber, new: Subscription) -> None:
    for other in _replaced_by(subscriber, new):
        lifecycle.cancel(subscriber, other, CancelReason.REPLACED)


def follow_first_payments(runtime: Runtime, tx: Transaction, changes: Sequence[PaymentTransition]) -> None:
    """A sign-up's payment buys the period that follows the days already paid for."""
    for change in changes:
        payment, is_taken_back = change.payment, change.corrected and change.changed
        if (
            payment.attempt
            or payment.method == Method.EXTERNAL
            or not (payment.subscription_id and payment.msisdn)
        ):
            continue
        if payment.status not in CHARGED and not is_taken_back:
            continue
        repository = Repository(runtime, tx)
        subscriber = repository.lock(payment.merchant, [payment.msisdn], with_payments=False)[payment.msisdn]
        new = subscriber.subscription(payment.subscription_id)
        if new.first_payment_id != payment.id:
            continue
        if is_taken_back:
            dunning.take_back_sign_up(subscriber, new, payment)
        if new.status == SubscriptionStatus.PENDING and payment.status in CHARGED:
            if (day := first_free_day(subscriber, new)) > new.anchor:
                new.anchor = new.period = payment.period = day
                new.next_period = payment.period_end = lifecycle.calendar_of(new).start_after(day)
                tx.save([payment])
            _arrive(subscriber, new)
            _replace_others(subscriber, new)
        repository.save()


def duplicate_case(runtime: Runtime, newer: Subscription, older: Subscription) -> Case:
    detail = say(
        "Subscriptions {older} and {newer} charge one number for the same service.",
        older=older.id,
        newer=newer.id,
    )
    owner = {"merchant": newer.merchant, "gateway": newer.gateway}
    return new_case(runtime, CaseKind.DUPLICATE_SUBSCRIPTION, f"subscription:{newer.id}", detail, **owner)


def allow_duplicate(repository: Repository, newer: Subscription, older: Subscription) -> None:
    newer.allow_duplicate = True
    open_cases(repository.tx, [duplicate_case(repository.runtime, newer, older)])


def create_subscription(
    runtime: Runtime, merchant: str, idempotency_key: str, request: SubscriptionRequest
) -> str:
    """Returns its id."""
    new_id = runtime.new_id()
    terms = with_plan(runtime, merchant, request)
    with submitting(runtime, runtime.gateway_of(merchant, terms.gateway)) as submission:
        tx = submission.tx
        subscription_id = claim_key(tx, merchant, idempotency_key, "subscription", request, new_id)
        if subscription_id == new_id:
            row = draft_subscription(runtime, merchant, terms, new_id)
            if row.first_payment_id or request.send_welcome:
                runtime.require_not_observing(row.gateway)
            _sign_up(Repository(runtime, tx), row, terms)
            if row.first_payment_id:
                submission.add(_first_payment(row, request, row.first_payment_id))
            elif request.send_welcome:
                notify(runtime, tx, [notice_about(Occasion.WELCOME, new_id, row)])
    return subscription_id


def _sign_up(repository: Repository, draft: Subscription, request: SubscriptionRequest) -> None:
    runtime, tx = repository.runtime, repository.tx
    subscriber = repository.lock(draft.merchant, [draft.msisdn])[draft.msisdn]
    consented_at = request.consented_at or draft.created_at
    sign_up = SignUp(subscriber, draft, consented_at, names_its_day=request.next_charge_on is not None)
    if reason := sign_up.refusal:
        raise Conflict("consent_outranked", f"the consent is too old to count. {EXPLANATIONS[reason]}")
    if running := sign_up.running:
        if draft.plan:
            raise Conflict(
                "already_subscribed",
                f"this number has that service as subscription {running.id}; change or cancel that one",
            )
        if draft.consent == Consent.EXISTING:
            allow_duplicate(repository, draft, running)
    if draft.consent == Consent.EXISTING and consent_has_ended(subscriber, draft, request.consented_at):
        problem = "was ended at the gateway with its subscription; if it was given anew, send consented_at"
        raise InvalidInput("consent_id", problem)
    if draft.plan:
        plan = current_plan(runtime, tx, draft.merchant, draft.plan).plan
        sign_up.introduce(plan, with_trial=request.next_charge_on is None)
    sign_up.store(repository)
    place_charges(repository, [subscriber])
    withdraw_refused(runtime, tx, [row.id for row in subscriber.subscriptions if row is not draft])


def _first_payment(row: Subscription, request: SubscriptionRequest, payment_id: str) -> Payment:
    options = request.model_dump(include=set(ConfirmationOptions.model_fields))
    if request.consent == "otp":
        return payment_for(row, payment_id, row.created_at, options, method=Method.OTP, text=None)
    return payment_for(row, payment_id, row.created_at, options | {"sms_confirmation": True})


def draft_subscription(
    runtime: Runtime, merchant: str, request: SubscriptionRequest, subscription_id: str
) -> Subscription:
    gateway = runtime.gateway_of(merchant, request.gateway)
    method = renewal_method(gateway, request.text)
    product = product_columns(runtime, gateway, request)
    _check_consent(gateway, request, runtime.clock.now())
    check_confirmation(request, by_sms=request.consent == "sms", by_code=request.consent == "otp")
    columns: dict[str, Any] = product | {
        "id": subscription_id,
        "msisdn": payer_number(gateway, request.msisdn, product["currency"]),
        "method": method,
        "merchant_data": request.metadata,
        "created_at": runtime.clock.now(),
        "consent": Consent(request.consent),
        **request.model_dump(include={"text", "age", "reference", "interval", "consent_id", "plan"}),
    }
    if request.consent == "existing":
        start = request.next_charge_on or runtime.local_day()
        return Subscription(**columns, status=SubscriptionStatus.ACTIVE, anchor=start, next_period=start)
    # An id of its own, so that ending this consent ends no other subscription's.
    columns["consent_id"] = request.consent_id or subscription_id
    return pending_subscription(runtime.local_day(), runtime.new_id(), **columns)


def _check_consent(gateway: AnyGateway, request: SubscriptionRequest, now: datetime) -> None:
    offered = {
        Consent.OTP: Method.OTP in gateway.capabilities.methods,
        Consent.SMS: gateway.capabilities.sms_confirmation,
        Consent.EXISTING: True,
    }
    if not offered[Consent(request.consent)]:
        can = ", ".join(consent for consent, is_offered in offered.items() if is_offered)
        raise InvalidInput(
            "consent", f"{gateway.name} cannot do {request.consent}; it can do {can}, or a keyword"
        )
    if request.consent_id and not gateway.capabilities.keeps_consent:
        raise InvalidInput("consent_id", f"{gateway.name} keeps no pre-authorisation ids")
    if request.consent != "existing":
        for field in ("next_charge_on", "send_welcome", "consented_at"):
            if getattr(request, field) is not None:
                raise InvalidInput(field, "goes only with consent `existing`")
    elif request.next_charge_on is None and request.plan is None:
        raise InvalidInput("next_charge_on", "is required with consent `existing`")
    if request.next_charge_on:
        check_not_far_off("next_charge_on", request.next_charge_on, now.date())
    check_not_ahead("consented_at", request.consented_at, now)


def pending_subscription(anchor: date, first_payment_id: str, **columns: Any) -> Subscription:
    """One whose first payment, for the period that starts on the anchor, is yet to be billed."""
    next_period = Calendar(anchor, columns["interval"]).start_after(anchor)
    return Subscription(
        anchor=anchor, period=anchor, next_period=next_period, first_payment_id=first_payment_id, **columns
    )
