"""A merchant's request for a payment, checked and turned into a row."""

from datetime import datetime, timedelta
from typing import Any

from pydantic import Field

from billing.errors import InvalidInput
from billing.facts import Method
from billing.inputs import Line, Metadata, Msisdn, SmsText
from billing.payments.product import Product, payer_number, product_columns, require_method
from billing.payments.tables import Payment
from billing.runtime import Runtime

SEND_WITHIN = timedelta(minutes=15)


class PaymentRequest(Product):
    method: Method = Field(strict=False)
    msisdn: Msisdn
    text: SmsText | None = None
    sms_confirmation: bool | None = None
    message_prefix: Line | None = None
    message_suffix: Line | None = None
    reference: Line | None = None
    metadata: Metadata | None = None


def queued_payment(payment_id: str, now: datetime, **columns: Any) -> Payment:
    waiting = {"created_at": now, "send_at": now, "send_by": now + SEND_WITHIN}
    return Payment.new(id=payment_id, **waiting | columns)


def draft_payment(runtime: Runtime, merchant: str, request: PaymentRequest, payment_id: str) -> Payment:
    gateway = runtime.gateway_of(merchant, request.gateway)
    require_method(gateway, request.method)
    product = product_columns(runtime, gateway, request)
    if request.method is Method.PREMIUM_SMS:
        if request.text is None:
            raise InvalidInput("text", "is required for premium_sms")
        gateway.check_text(request.text)
    elif request.text is not None:
        raise InvalidInput("text", f"{request.method} sends no text; use premium_sms")
    if request.sms_confirmation and not gateway.capabilities.sms_confirmation:
        raise InvalidInput("sms_confirmation", f"{gateway.name} cannot ask for a confirmation by SMS")
    for field in ("message_prefix", "message_suffix"):
        if getattr(request, field) and not request.sms_confirmation:
            raise InvalidInput(field, "needs sms_confirmation")
    options = request.model_dump(
        include={"age", "sms_confirmation", "message_prefix", "message_suffix"}, exclude_none=True
    )
    return queued_payment(
        payment_id,
        runtime.clock.now(),
        method=request.method,
        msisdn=payer_number(gateway, request.msisdn, product["currency"]),
        text=request.text,
        reference=request.reference,
        merchant_data=request.metadata,
        options=options or None,
        **product,
    )
