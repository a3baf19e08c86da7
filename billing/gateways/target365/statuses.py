"""What Target365's status documents mean: fetched transactions and messages, and delivery reports."""

from datetime import datetime
from decimal import Decimal, InvalidOperation

from billing.facts import Billing, Delivery, FailureCode, Observation, Source
from billing.gateways.parsing import Fields
from billing.gateways.wire import Report, UnreadableCallback
from billing.money import to_minor

_FAILURES = {
    "none": FailureCode.OPERATOR_ERROR,
    "failed": FailureCode.OPERATOR_ERROR,
    "expired": FailureCode.EXPIRED,
    "timeouterror": FailureCode.EXPIRED,
    "undelivered": FailureCode.UNDELIVERABLE,
    "unknownerror": FailureCode.OPERATOR_ERROR,
    "othererror": FailureCode.OPERATOR_ERROR,
    "temporaryerror": FailureCode.OPERATOR_ERROR,
    "connectionoffline": FailureCode.OPERATOR_ERROR,
    "mnoerror": FailureCode.OPERATOR_ERROR,
    "cardpsperror": FailureCode.OPERATOR_ERROR,
    "rejected": FailureCode.REJECTED,
    "unknownsubscriber": FailureCode.UNKNOWN_SUBSCRIBER,
    "subscriberunavailable": FailureCode.SUBSCRIBER_UNAVAILABLE,
    "subscriberbarred": FailureCode.SUBSCRIBER_BARRED,
    "insufficientfunds": FailureCode.INSUFFICIENT_FUNDS,
    "registrationrequired": FailureCode.REGISTRATION_REQUIRED,
    "unknownage": FailureCode.REGISTRATION_REQUIRED,
    "subscriberlimitexceeded": FailureCode.LIMIT_EXCEEDED,
    "subscribertooyoung": FailureCode.TOO_YOUNG,
    "userintransaction": FailureCode.SUBSCRIBER_BUSY,
    "missingpreauth": FailureCode.NO_CONSENT,
    "maxpinretry": FailureCode.OTP_INVALID,
    "invalidotp": FailureCode.OTP_INVALID,
    "onetimepasswordfailed": FailureCode.OTP_INVALID,
    "onetimepasswordexpired": FailureCode.OTP_EXPIRED,
    "invalidamount": FailureCode.INVALID_REQUEST,
    "stopped": FailureCode.INVALID_REQUEST,
    "invalidcredentials": FailureCode.CONFIGURATION_ERROR,
}
_UNDER_WAY = ("queued", "sent")
# Billing is not confirmed, and may still change.
_PROVISIONAL = ("sent", "pending")
_DETAILS_UNDER_WAY = ("none", *_PROVISIONAL)
# Every other failure says that billing was not completed.
_SILENT_ON_BILLING = ("none", "failed", "undelivered")
# Speaks of a repeated post, and says nothing about the first one.
_DUPLICATE = "duplicatetransaction"
# The operator gave no final word, so `billed: false` can only mean "not as far as we know".
_NO_WORD = "missingdeliveryreport"


def read_status(fields: Fields, source: Source) -> Report:
    transaction_id = fields.required("transactionId")
    status_name = fields.required("statusCode")
    detail_name = fields.text("detailedStatusCode") or "None"
    status, detail = status_name.lower(), detail_name.lower()
    strex = fields.nested("strex")
    billed = strex.flag("billed") if fields.flag("billed") is None else fields.flag("billed")
    price = _price(fields) if fields.text("price") else _price(strex)
    parts = fields.integer("smscMessageParts")

    if transaction_id.startswith("-"):
        billing, delivery = _reversal(status, detail, price), Delivery.PENDING
        failed = status == "failed" and detail in _FAILURES
    else:
        billing = _billing(status, detail, billed, fetched=source is Source.POLL)
        delivery = _delivery(status, detail, fields.flag("delivered"))
        failed = billing is Billing.NOT_BILLED or delivery is Delivery.NOT_DELIVERED
    observation = Observation(
        source,
        billing,
        delivery,
        _FAILURES.get(detail, FailureCode.OPERATOR_ERROR) if failed else None,
        code=f"{status_name}/{detail_name}",
        detail=_cause(fields, strex),
        amount=abs(price) if price else None,
        operator=fields.text("operatorId"),
        parts=parts if parts and 0 < parts < 256 else None,
        occurred_at=None if status in _UNDER_WAY else fields.moment("lastModified") or _received(fields),
    )
    leaves_billing_open = source is Source.REPORT and billing is Billing.PENDING and status not in _UNDER_WAY
    is_about_the_charge = detail != _DUPLICATE and not transaction_id.startswith("-")
    return Report(
        transaction_id.removeprefix("-"),
        None,
        observation,
        ask_for_more=leaves_billing_open,
        operator_ref=_operators_id(fields) if is_about_the_charge else None,
    )


def _cause(fields: Fields, strex: Fields) -> str:
    code, meaning = (
        fields.remark(name) or strex.remark(name) for name in ("resultCode", "resultDescription")
    )
    said = [fields.remark("statusDescription"), code and f"Strex result {code}", meaning]
    return "; ".join(dict.fromkeys(filter(None, said)))


def _received(fields: Fields) -> datetime | None:
    """It names a whole minute, whose end is taken so that a charge does not slip before a stop."""
    moment = fields.moment("received")
    return moment and moment.replace(second=moment.second or 59)


def _operators_id(fields: Fields) -> str | None:
    try:
        return fields.text("smscTransactionId")
    except UnreadableCallback:
        return None


def of_another_merchant(fields: Fields, own_merchant_id: str) -> Observation | None:
    """Ids and one-click configs belong to the vendor account, which several merchants may share."""
    named = fields.text("merchantId") or fields.nested("strex").text("merchantId")
    if named is None or named.casefold() == own_merchant_id.casefold():
        return None
    detail = "the gateway has this id under another merchantId, so the money is not this merchant's"
    return Observation(Source.POLL, Billing.UNKNOWN, code="another_merchant", detail=detail)


def _price(fields: Fields) -> int | None:
    text = fields.text("price")
    try:
        # Rounded first, since the vendor's number may have passed through a float.
        return None if text is None else to_minor(Decimal(text).quantize(Decimal("0.01")))
    except (InvalidOperation, ValueError):
        raise UnreadableCallback("price is not an amount") from None


def _billing(status: str, detail: str, billed: bool | None, fetched: bool) -> Billing:
    if status == "reversed":
        return Billing.REVERSED
    if billed and detail not in _PROVISIONAL:
        return Billing.BILLED
    if status in _UNDER_WAY or detail in (_DUPLICATE, *_PROVISIONAL):
        return Billing.PENDING
    if status not in ("ok", "failed") or detail == _NO_WORD:
        return Billing.UNKNOWN
    if billed is False:
        return Billing.NOT_BILLED
    if not fetched:
        return Billing.PENDING
    if status == "ok" and detail in ("delivered", "none"):
        return Billing.BILLED
    is_declined = detail in _FAILURES and detail not in _SILENT_ON_BILLING
    return Billing.NOT_BILLED if is_declined else Billing.UNKNOWN


def _delivery(status: str, detail: str, delivered: bool | None) -> Delivery:
    if delivered or (delivered is None and status == "ok" and detail == "delivered"):
        return Delivery.DELIVERED
    if status in _UNDER_WAY or detail == _DUPLICATE or (status != "failed" and detail in _DETAILS_UNDER_WAY):
        return Delivery.PENDING
    if detail == _NO_WORD or status not in ("ok", "failed"):
        return Delivery.UNKNOWN
    return Delivery.NOT_DELIVERED if detail in _FAILURES or delivered is False else Delivery.UNKNOWN


def _reversal(status: str, detail: str, price: int | None) -> Billing:
    """A reversal that is unfinished, or failed, says nothing about the charge."""
    proven = status == "reversed" or (status == "ok" and price is not None and price < 0)
    return Billing.REVERSED if proven and detail != _DUPLICATE else Billing.SILENT
