"""A one-click payment, and the subscription that a recurring one starts."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from billing.errors import Conflict, InvalidInput
from billing.facts import Method
from billing.gateways.wire import Report
from billing.one_click.configs import named, with_own_page
from billing.one_click.tables import OneClickConfig
from billing.payments.intents import PaymentRequest, queued_payment
from billing.payments.product import Product, require_method, sale_of
from billing.payments.steps import AWAITING_CUSTOMER, await_page
from billing.payments.tables import Payment, PaymentStatus
from billing.payments.transitions import apply_evidence
from billing.payments.verdict import PaymentTransition
from billing.reversals.state import reversals_of
from billing.reversals.tables import ReversalStatus
from billing.runtime import Runtime
from billing.store.idempotency import binding_of, bound_id, claim_key
from billing.store.transaction import Transaction
from billing.subscriptions.plans.terms import current_plan
from billing.subscriptions.renewals import follow_payments
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.lifecycle import is_running
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.signups import SignUp, follow_first_payments, pending_subscription
from billing.subscriptions.stops import enforce
from billing.subscriptions.tables import Consent, Interval, Subscription, SubscriptionStatus

_OWN_FIELDS = {"method", "config", "reference", "metadata", "campaign", "amount"}


def create_checkout(
    runtime: Runtime, merchant: str, idempotency_key: str, request: PaymentRequest
) -> Payment:
    new_id = runtime.new_id()
    priced = _priced_config(runtime, merchant, idempotency_key, request)
    with runtime.db.write() as tx:
        payment_id = claim_key(tx, merchant, idempotency_key, "payment", request, new_id)
        if payment_id == new_id:
            payment = _draft(
                runtime, tx, priced or _config_of(runtime, tx, merchant, request), request, new_id
            )
            for refusal in runtime.wiring.holds_against(tx, [payment]).values():
                raise refusal
            tx.insert(Payment, [payment])
            apply_evidence(runtime, tx, [(payment, [AWAITING_CUSTOMER])])
        return tx.where_in(Payment, "id", [payment_id])[0]


def _priced_config(
    runtime: Runtime, merchant: str, idempotency_key: str, request: PaymentRequest
) -> OneClickConfig | None:
    """The config with the request's own amount, once the gateway has its page. None for a repeat too."""
    if request.amount is None:
        return None
    with runtime.db.read() as tx:
        if bound_id(tx, binding_of(merchant, idempotency_key, "payment", request, "")):
            return None
        config = _config_of(runtime, tx, merchant, request)
    return config if request.amount == config.amount else with_own_page(runtime, config, request.amount)


def _draft(
    runtime: Runtime, tx: Transaction, config: OneClickConfig, request: PaymentRequest, payment_id: str
) -> Payment:
    merchant, now = config.merchant, runtime.clock.now()
    gateway = runtime.gateway_of(merchant, config.gateway)
    runtime.require_not_observing(gateway.name)
    plan = current_plan(runtime, tx, merchant, config.plan).plan if config.plan else None
    payment = queued_payment(
        payment_id,
        now,
        method=Method.ONE_CLICK,
        reference=request.reference,
        merchant_data=request.metadata,
        options={"age": config.age} if config.age else None,
        send_by=now + timedelta(minutes=config.expires_after_minutes),
        terms={
            "config": config.id,
            "redirect_url": gateway.page_url(config.page_id or config.id, payment_id),
            "consent_id": config.page_id or config.id,
            "intro_periods": plan.intro_periods if plan and plan.intro_amount == config.amount else None,
            "interval": config.interval,
            "recurring_amount": config.recurring_amount,
        },
        plan=config.plan,
        **sale_of(config) | {"campaign": request.campaign or config.campaign},
    )
    await_page(payment, now)
    return payment


def _config_of(runtime: Runtime, tx: Transaction, merchant: str, request: PaymentRequest) -> OneClickConfig:
    if request.gateway is not None:
        require_method(runtime.gateway_of(merchant, request.gateway), Method.ONE_CLICK)
    if request.config is None:
        raise InvalidInput("config", "is required for one_click")
    config = tx.first(OneClickConfig, *named(merchant, request.config))
    if config is None:
        raise InvalidInput(
            "config",
            "names no one-click config of this merchant; create it with PUT /v1/one-click-configs/ID",
        )
    if config.pushing_until and config.pushing_until <= runtime.clock.now():
        raise Conflict(
            "config_in_doubt", "the gateway never confirmed this config's last change; save it again"
        )
    for field, value in request.model_dump(exclude=_OWN_FIELDS, exclude_none=True).items():
        if field not in Product.model_fields or value != getattr(config, field):
            raise InvalidInput(field, "comes from the config or the customer with one_click; leave it out")
    return config


def record_payer(tx: Transaction, payment: Payment, report: Report) -> None:
    payment.msisdn = report.msisdn
    if report.agreed_at:
        payment.terms = (payment.terms or {}) | {"agreed_at": report.agreed_at.isoformat()}
    tx.save([payment])


def _agreed_at(payment: Payment) -> datetime:
    """If the gateway has not said, the earliest that it can have been, so that no later stop is outranked."""
    said = (payment.terms or {}).get("agreed_at")
    moment = max(datetime.fromisoformat(said), payment.created_at) if said else payment.created_at
    return min(moment, payment.billed_at or moment)


def start_subscriptions(runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    for item in judged:
        payment = item.payment
        is_paid = payment.method == Method.ONE_CLICK and payment.status == PaymentStatus.BILLED
        is_paid &= payment.canceled_at is None
        subscription = _started_by(runtime, payment) if is_paid and not payment.subscription_id else None
        if subscription is None or _is_going_back(tx, payment):
            continue
        repository, msisdn = Repository(runtime, tx), subscription.msisdn
        subscriber = repository.lock(payment.merchant, [msisdn], with_payments=False)[msisdn]
        held = _held_already(runtime, subscriber, subscription, payment)
        if held:
            # It pays for days that are paid for, and so the rule has it given back.
            payment.period, payment.period_end = runtime.local_day(), held.next_period
        else:
            sign_up = SignUp(subscriber, subscription, _agreed_at(payment), payment.id)
            if (periods := (payment.terms or {}).get("intro_periods")) and subscription.plan:
                plan = current_plan(runtime, tx, payment.merchant, subscription.plan).plan
                plan.intro_amount, plan.intro_periods = payment.amount, periods
                sign_up.introduce(plan, with_trial=False)
            sign_up.store(repository)
            payment.period, payment.period_end = subscription.period, subscription.next_period
        payment.subscription_id, payment.holds_period = (held or subscription).id, held is None
        tx.save([payment])
        # A stop that came between the paying and our poll found nothing to end.
        enforce(repository, subscriber)
        if not item.changed:  # it was billed before we knew who had paid
            anew = [replace(item, status_before=PaymentStatus.PENDING)]
            follow_first_payments(runtime, tx, anew)
            follow_payments(runtime, tx, anew)


def _is_going_back(tx: Transaction, payment: Payment) -> bool:
    reversal = reversals_of(tx, [payment.id]).get(payment.id)
    return reversal is not None and reversal.status != ReversalStatus.DISMISSED


def _held_already(
    runtime: Runtime, subscriber: Subscriber, new: Subscription, payment: Payment
) -> Subscription | None:
    """A page cannot be kept from charging one who has the plan, or who has it open twice."""
    for row in subscriber.live_for(new):
        is_starting = row.config is not None and row.status == SubscriptionStatus.PENDING
        is_paid = (is_running(row) or is_starting) and row.next_period > runtime.local_day()
        if is_paid and (
            new.plan or (row.config == new.config and payment.created_at < row.created_at) or is_starting
        ):
            return row
    return None


def _started_by(runtime: Runtime, payment: Payment) -> Subscription | None:
    """On the terms that the payment started under, whatever the config says now."""
    terms = payment.terms or {}
    if not terms.get("interval") or payment.msisdn is None:
        return None
    return pending_subscription(
        runtime.local_day(max(filter(None, (payment.created_at, payment.called_at, payment.billed_at)))),
        payment.id,
        id=runtime.new_id(),
        created_at=runtime.clock.now(),
        msisdn=payment.msisdn,
        method=Method.DIRECT,
        age=(payment.options or {}).get("age"),
        reference=payment.reference,
        merchant_data=payment.merchant_data,
        interval=Interval(terms["interval"]),
        consent=Consent.ONE_CLICK,
        consent_id=terms.get("consent_id", terms["config"]),
        plan=payment.plan,
        config=terms["config"],
        **sale_of(payment) | {"amount": terms["recurring_amount"]},
    )
