"""Steam's callbacks: GET requests whose query is in Windows-1252."""

import hashlib
from collections.abc import Mapping

from billing.facts import Billing, Delivery, FailureCode, Observation, Source
from billing.gateways.parsing import Fields, read_pairs
from billing.gateways.wire import InboundMessage, RawCallback, Report

_FAILED = (Billing.NOT_BILLED, Delivery.NOT_DELIVERED)
_STATUSES = {
    "DELIVERED": (Billing.BILLED, Delivery.DELIVERED),
    "ACKNOWLEDGED": (Billing.PENDING, Delivery.PENDING),
    "DELIVERY_FAILED": _FAILED,
    "SEND_FAILED": _FAILED,
    "SEND_CANCELLED": _FAILED,
}
# Every other cause, such as BILLING_ERROR or NETWORK_ERROR, is the operator's and may pass.
_CAUSES = {
    "SUBSCRIBER_ERROR": FailureCode.SUBSCRIBER_ERROR,
    "PHONE_ERROR": FailureCode.SUBSCRIBER_UNAVAILABLE,
    "SYNTAX_ERROR": FailureCode.INVALID_REQUEST,
    "EXPIRED": FailureCode.EXPIRED,
}


def read_report(callback: RawCallback) -> Report:
    fields = _read_query(callback)
    status, cause = fields.required("status").upper(), (fields.text("desc") or "").upper()
    billing, delivery = _STATUSES.get(status, (Billing.UNKNOWN, Delivery.UNKNOWN))
    observation = Observation(
        Source.REPORT,
        Billing.SILENT if fields.text("free") else billing,
        delivery,
        _CAUSES.get(cause, FailureCode.OPERATOR_ERROR) if delivery is Delivery.NOT_DELIVERED else None,
        code=f"{status}/{cause}".removesuffix("/"),
        occurred_at=fields.moment_in_milliseconds("dldrtd"),
    )
    return Report(*fields.either("ref", "id"), observation)


def read_inbound(callback: RawCallback, mo_prices: Mapping[str, int]) -> InboundMessage:
    fields = _read_query(callback)
    msisdn, short_number, text = fields.msisdn("msisdn"), fields.required("to"), fields.message("msg")
    # One of the manual's examples spells it dldid.
    reply_ref = fields.text("dlrid") or fields.text("dldid")
    return InboundMessage(
        reply_ref or _fingerprint(msisdn, short_number, fields.required("scts"), text),
        msisdn,
        short_number,
        text,
        sent_at=fields.moment_in_milliseconds("scts"),
        operator=fields.text("op"),
        reply_ref=reply_ref,
        paid_amount=mo_prices.get(short_number),
        ref_holds_number=reply_ref is None,
    )


def _read_query(callback: RawCallback) -> Fields:
    return Fields(read_pairs(callback.query, "cp1252"))


def _fingerprint(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()
