"""A merchant's request for a payment, checked and turned into a row."""

from datetime import datetime, timedelta
from typing import Any

from pydantic import Field

from billing.errors import InvalidInput
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.inputs import Amount, Input, Line, Metadata, Moment, Msisdn, SmsText
from billing.payments.product import ProductOptions, payer_number, product_columns, require_method
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.sms import LONGEST_NAME, SENDER_RULE, kind_of_sender

SEND_WITHIN = timedelta(minutes=15)
_UNLESS_ONE_CLICK = "Required, except for `one_click`"


class ConfirmationOptions(Input):
    """The wording of the SMS that asks for an OK or brings a code."""

    message_prefix: Line | None = None
    message_suffix: Line | None = None
    sender: str | None = Field(default=None, min_length=1, max_length=15)
    code_lifetime_minutes: int | None = Field(default=None, ge=1, le=1440, description="2 by default")
    confirmation_minutes: int | None = Field(
        default=None, ge=1, le=1440, description="Assumed to be the time for answering OK"
    )


class PaymentRequest(ProductOptions, ConfirmationOptions):
    method: Method = Field(strict=False)
    amount: Amount | None = Field(
        default=None, description=f"In minor units. {_UNLESS_ONE_CLICK}, where it replaces the config's"
    )
    description: Line | None = Field(default=None, description=_UNLESS_ONE_CLICK)
    msisdn: Msisdn | None = Field(default=None, description=_UNLESS_ONE_CLICK)
    text: SmsText | None = None
    receipt_text: SmsText | None = Field(
        default=None, description="For `direct` and `otp`. Target365 is assumed to send it"
    )
    config: Line | None = None
    gateway_ref: Line | None = Field(
        default=None, description="For `external`: the charge's id at the gateway"
    )
    sent_at: Moment | None = Field(default=None, description="For `external`. By default, now")
    sms_confirmation: bool | None = None
    reference: Line | None = None
    metadata: Metadata | None = None


_OPTIONS = {"age", "sms_confirmation", *ConfirmationOptions.model_fields}


def queued_payment(payment_id: str, now: datetime, **columns: Any) -> Payment:
    """Someone waits for any payment but a run's, so it counts as due before all that a run has queued."""
    send_at = now if columns.get("run_id") else now - SEND_WITHIN
    waiting: dict[str, Any] = {"created_at": now, "send_at": send_at, "send_by": now + SEND_WITHIN}
    return Payment(id=payment_id, **waiting | columns)


def check_confirmation(options: ConfirmationOptions, by_sms: bool, by_code: bool) -> None:
    either = by_sms or by_code, "a confirmation by SMS or a one-time password"
    needs = {
        "message_prefix": either,
        "message_suffix": either,
        "sender": (by_code, "a one-time password"),
        "code_lifetime_minutes": (by_code, "a one-time password"),
        "confirmation_minutes": (by_sms, "a confirmation by SMS"),
    }
    for field, (is_met, need) in needs.items():
        if getattr(options, field) is not None and not is_met:
            raise InvalidInput(field, f"goes only with {need}")
    if options.sender and len(options.sender) > LONGEST_NAME and kind_of_sender(options.sender) is None:
        raise InvalidInput("sender", SENDER_RULE)


def draft_payment(runtime: Runtime, gateway: AnyGateway, request: PaymentRequest, payment_id: str) -> Payment:
    """For every method but one-click."""
    require_method(gateway, request.method)
    for field in ("amount", "msisdn", "description"):
        if getattr(request, field) is None:
            raise InvalidInput(field, "is required")
    product = product_columns(runtime, gateway, request)
    _check_fields_fit_method(gateway, request)
    runtime.require_not_observing(gateway.name)
    return queued_payment(
        payment_id,
        runtime.clock.now(),
        method=request.method,
        msisdn=payer_number(gateway, request.msisdn or "", product["currency"]),
        text=request.text or request.receipt_text,
        reference=request.reference,
        merchant_data=request.metadata,
        options=request.model_dump(include=_OPTIONS, exclude_none=True) or None,
        **product,
    )


def _check_fields_fit_method(gateway: AnyGateway, request: PaymentRequest) -> None:
    by_code = request.method is Method.OTP
    if request.method is Method.PREMIUM_SMS:
        if request.text is None:
            raise InvalidInput("text", "is required for premium_sms")
        gateway.check_text(request.text)
    elif request.text is not None:
        raise InvalidInput("text", f"{request.method} sends no text; use premium_sms")
    if request.receipt_text is not None:
        if request.method is Method.PREMIUM_SMS:
            raise InvalidInput("receipt_text", "a premium SMS is its own receipt; use text")
        if not gateway.capabilities.receipts:
            raise InvalidInput("receipt_text", f"{gateway.name} sends no receipts")
        gateway.check_text(request.receipt_text, "receipt_text")
    for field in ("gateway_ref", "sent_at"):
        if getattr(request, field) is not None:
            raise InvalidInput(field, "goes only with external")
    if request.config is not None:
        raise InvalidInput("config", "goes only with one_click")
    if request.sms_confirmation and not gateway.capabilities.sms_confirmation:
        raise InvalidInput("sms_confirmation", f"{gateway.name} cannot ask for a confirmation by SMS")
    if request.sms_confirmation and by_code:
        raise InvalidInput("sms_confirmation", "otp is confirmed by its code")
    check_confirmation(request, bool(request.sms_confirmation), by_code)
