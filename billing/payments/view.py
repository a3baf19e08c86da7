"""A payment as merchants see it, in responses and in events."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from pydantic import BaseModel, Field

from billing.facts import FailureCode, Method
from billing.payments.failures import FAILURES
from billing.payments.tables import Payment, PaymentStatus, Step
from billing.payments.verdict import PaymentTransition
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.webhooks.events import emit


class SaleView(BaseModel):
    id: str
    merchant: str
    gateway: str
    amount: int
    currency: str
    description: str
    product_category: int | None
    service_code: str | None
    business_model: str | None
    vat_class: str | None
    campaign: str | None
    age: int | None = None
    created_at: datetime


class PaymentView(SaleView):
    status: PaymentStatus
    delivered: bool | None
    failure_code: FailureCode | None
    retryable: bool | None = Field(description="Of a failed one: whether to offer the customer another try")
    canceled_at: datetime | None = Field(description="You gave it up. If it is billed, it is also reversed")
    method: Method
    msisdn: str | None
    text: str | None
    receipt_text: str | None = None
    sms_confirmation: bool = False
    operator: str | None
    reference: str | None
    metadata: dict[str, Any]
    config: str | None = None
    redirect_url: str | None = None
    expires_at: datetime | None = None
    subscription_id: str | None
    plan: str | None
    keyword: str | None
    period: date | None
    period_end: date | None = Field(description="The first day that it does not pay for")
    run_id: str | None = Field(description="The billing run that made it")
    billed_at: datetime | None
    gateway_ref: str | None = Field(description="The gateway's own id for it, where that is not ours")
    is_history: bool = Field(description="It is external, and from before its account's `books_start_on`")


def view_payment(payment: Payment) -> PaymentView:
    extras = {"metadata": payment.merchant_data or {}} | (payment.options or {}) | (payment.terms or {})
    extras["retryable"] = FAILURES[payment.failure_code].retryable if payment.failure_code else None
    if payment.text and payment.method != Method.PREMIUM_SMS:
        extras |= {"text": None, "receipt_text": payment.text}
    if payment.status == PaymentStatus.REQUIRES_ACTION:
        is_confirmed = payment.step == Step.SENDING
        extras |= {"status": PaymentStatus.PENDING} if is_confirmed else {"expires_at": payment.send_by}
    return PaymentView.model_validate(vars(payment) | extras)


def emit_payment_events(runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    moved = [item.payment for item in judged if item.changed and item.payment.status != PaymentStatus.PENDING]
    emit(
        runtime,
        tx,
        [(f"payment.{payment.status}", view_payment(payment)) for payment in moved if not payment.is_history],
    )
