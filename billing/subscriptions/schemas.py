"""A subscription as merchants see it, in responses and in events."""

from datetime import date, datetime
from typing import Any

from pydantic import Field

from billing.facts import FailureCode
from billing.payments.view import SaleView
from billing.subscriptions.rules.calendar import Interval
from billing.subscriptions.tables import CancelReason, Consent, PriceNotice, Subscription, SubscriptionStatus


class SubscriptionView(SaleView):
    status: SubscriptionStatus
    msisdn: str
    text: str | None
    interval: Interval
    consent: Consent
    consent_id: str | None
    config: str | None
    keyword: str | None
    plan: str | None
    import_id: str | None
    first_payment_id: str | None
    next_charge_on: date | None
    trial_ends_on: date | None
    intro_amount: int | None
    intro_periods_left: int | None
    coming_amount: int | None = Field(description="A new price that has not applied yet")
    coming_from: date | None = Field(
        description="Its first period. For a rise, known once the notice is accepted"
    )
    price_notice: PriceNotice | None = Field(description="How the SMS about a rise stands")
    resume_on: date | None
    failure_code: FailureCode | None
    unpaid_periods: int
    skipped_periods: list[date]
    cancel_on: date | None
    canceled_at: datetime | None
    cancel_reason: CancelReason | None
    reference: str | None
    metadata: dict[str, Any]


def view_subscription(subscription: Subscription) -> SubscriptionView:
    extras = {
        "metadata": subscription.merchant_data or {},
        "skipped_periods": subscription.skipped_periods or [],
    }
    return SubscriptionView.model_validate(vars(subscription) | extras)
