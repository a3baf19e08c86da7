"""A payment as merchants see it, in responses and in events."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel

from billing.facts import FailureCode, Method
from billing.payments.tables import Payment, PaymentStatus


class PaymentView(BaseModel):
    id: str
    status: PaymentStatus
    delivered: bool | None
    failure_code: FailureCode | None
    method: Method
    amount: int
    currency: str
    msisdn: str | None
    description: str
    text: str | None
    product_category: int | None
    service_code: str | None
    business_model: str | None
    age: int | None = None
    sms_confirmation: bool = False
    merchant: str
    gateway: str
    operator: str | None
    reference: str | None
    metadata: dict[str, Any]
    subscription_id: str | None
    created_at: datetime
    billed_at: datetime | None


def view_payment(payment: Payment) -> PaymentView:
    extras = {"metadata": payment.merchant_data or {}} | (payment.options or {})
    return PaymentView.model_validate(vars(payment) | extras)
