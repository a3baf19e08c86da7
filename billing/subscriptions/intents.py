"""A merchant's request for a subscription, checked and turned into rows."""

import uuid
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import Field

from billing.errors import InvalidInput
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.inputs import Day, Line, Metadata, Moment, Msisdn, SmsText
from billing.payments.intents import ConfirmationOptions, check_confirmation, queued_payment
from billing.payments.product import payer_number, product_columns, sale_of
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.subscriptions.plans.terms import UNLESS_BY_PLAN, ProductOrPlan, by_plan, renewal_method
from billing.subscriptions.rules.calendar import Calendar, Interval
from billing.subscriptions.rules.pricing import period_amount
from billing.subscriptions.tables import Consent, Subscription, SubscriptionStatus

_FARTHEST_YEARS = 5
_CLOCKS_DIFFER_BY = timedelta(minutes=5)


class SubscriptionRequest(ProductOrPlan, ConfirmationOptions):
    msisdn: Msisdn
    interval: Annotated[Annotated[Interval, Field(strict=False)] | None, UNLESS_BY_PLAN] = by_plan()
    consent: Literal["otp", "sms", "existing"]
    next_charge_on: Day | None = Field(default=None, description="For `existing`. A past day is due at once.")
    consent_id: Line | None = Field(default=None, description="The gateway's pre-authorisation id")
    consented_at: Moment | None = Field(default=None, description="For `existing`. By default, now")
    send_welcome: bool | None = Field(default=None, description="For `existing`, which otherwise gets none")
    text: SmsText | None = Field(default=None, description="Makes each renewal a premium SMS with this text")
    reference: Line | None = None
    metadata: Metadata | None = None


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
        **request.model_dump(
            include={"text", "age", "reference", "interval", "consent", "consent_id", "plan"}
        ),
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
    if request.consented_at and request.consented_at > now + _CLOCKS_DIFFER_BY:
        raise InvalidInput("consented_at", "lies in the future")


def check_not_far_off(field: str, day: date, today: date) -> None:
    if abs(day.year - today.year) > _FARTHEST_YEARS:
        raise InvalidInput(field, f"must be within {_FARTHEST_YEARS} years of today")


def pending_subscription(anchor: date, first_payment_id: str, **columns: Any) -> Subscription:
    """One whose first payment, for the period that starts on the anchor, is yet to be billed."""
    next_period = Calendar(anchor, columns["interval"]).start_after(anchor)
    return Subscription(
        anchor=anchor, period=anchor, next_period=next_period, first_payment_id=first_payment_id, **columns
    )


def payment_for(
    subscription: Subscription, payment_id: str, now: datetime, options: dict[str, Any], **columns: Any
) -> Payment:
    """A queued payment that holds the subscription's current period."""
    carried = {"age": subscription.age, "consent_id": subscription.consent_id} | options
    inherited = {name: getattr(subscription, name) for name in _INHERITED}
    return queued_payment(
        payment_id,
        now,
        options={name: value for name, value in carried.items() if value is not None} or None,
        subscription_id=subscription.id,
        holds_period=True,
        period_end=subscription.next_period,
        **sale_of(subscription) | {"amount": period_amount(subscription)} | inherited | columns,
    )


_INHERITED = ("method", "msisdn", "text", "reference", "merchant_data", "period")


def first_payment(subscription: Subscription, request: SubscriptionRequest, payment_id: str) -> Payment:
    options = request.model_dump(include=set(ConfirmationOptions.model_fields))
    now = subscription.created_at
    if request.consent == "otp":
        return payment_for(subscription, payment_id, now, options, method=Method.OTP, text=None)
    return payment_for(subscription, payment_id, now, options | {"sms_confirmation": True})


def renewal_id(subscription: Subscription) -> str:
    return attempt_id(subscription.id, subscription.period, subscription.attempts)


def attempt_id(subscription_id: str, period: date | None, attempt: int) -> str:
    """Derived, so that a database restored from a backup repeats the id that the gateway has seen."""
    return str(uuid.uuid5(uuid.UUID(subscription_id), f"{period}:{attempt}"))
