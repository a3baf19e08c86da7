"""LINK's result codes and error codes."""

from typing import NamedTuple

from billing.facts import Billing, Delivery, FailureCode
from billing.gateways.wire import Outcome


class Result(NamedTuple):
    meaning: str
    billing: Billing
    delivery: Delivery
    failure_code: FailureCode | None = None


def _failed(meaning: str, failure_code: FailureCode) -> Result:
    return Result(meaning, Billing.NOT_BILLED, Delivery.NOT_DELIVERED, failure_code)


def _unknown(meaning: str) -> Result:
    return Result(meaning, Billing.UNKNOWN, Delivery.UNKNOWN)


_F = FailureCode
UNLISTED = _unknown("a code that is not in LINK's manual")
RESULTS = {
    0: _failed("unspecified error", _F.OPERATOR_ERROR),
    1: _failed("no route for now", _F.OPERATOR_ERROR),
    2: _failed("no route", _F.UNDELIVERABLE),
    3: _failed("throttled", _F.OPERATOR_ERROR),
    4: _unknown("timed out"),
    5: _unknown("unspecified error at the operator"),
    6: _failed("error at the operator", _F.OPERATOR_ERROR),
    104: _failed("misconfigured at LINK", _F.CONFIGURATION_ERROR),
    105: _failed("error inside LINK", _F.GATEWAY_UNAVAILABLE),
    106: _failed("over the quota", _F.QUOTA_EXCEEDED),
    1000: Result("passed to the operator", Billing.PENDING, Delivery.PENDING),
    1001: Result("delivered, and billed if priced", Billing.BILLED, Delivery.DELIVERED),
    1002: _failed("expired", _F.EXPIRED),
    1003: _failed("deleted", _F.UNDELIVERABLE),
    1004: _failed("the phone is full", _F.SUBSCRIBER_UNAVAILABLE),
    1005: Result("queued", Billing.PENDING, Delivery.PENDING),
    1006: _failed("not delivered", _F.UNDELIVERABLE),
    1007: Result("delivered; billing comes later", Billing.PENDING, Delivery.DELIVERED),
    1008: Result("billed, before sending", Billing.BILLED, Delivery.PENDING),
    1009: Result("billed, but not delivered", Billing.BILLED, Delivery.NOT_DELIVERED, _F.UNDELIVERABLE),
    1010: _unknown("LINK gave up waiting for the operator"),
    1011: Result("billed, and passed to the operator", Billing.BILLED, Delivery.PENDING),
    1012: Result("billing failed for now; LINK tries again", Billing.PENDING, Delivery.PENDING),
    1013: Result("passed to the operator; billing comes later", Billing.PENDING, Delivery.PENDING),
    2000: _failed("bad sender", _F.CONFIGURATION_ERROR),
    2001: _failed("a short number cannot be the sender", _F.CONFIGURATION_ERROR),
    2002: _failed("a name cannot be the sender", _F.CONFIGURATION_ERROR),
    2003: _failed("a phone number cannot be the sender", _F.CONFIGURATION_ERROR),
    2100: _failed("a short number cannot be the recipient", _F.INVALID_REQUEST),
    2101: _failed("a name cannot be the recipient", _F.INVALID_REQUEST),
    2102: _failed("a phone number cannot be the recipient", _F.INVALID_REQUEST),
    # The one code that the manual calls neither final nor temporary.
    2103: _unknown("the operation is not supported for this recipient"),
    2104: _failed("no such subscriber", _F.UNKNOWN_SUBSCRIBER),
    2105: _failed("barred for good", _F.SUBSCRIBER_BARRED),
    2106: _failed("bad number", _F.UNKNOWN_SUBSCRIBER),
    2107: _failed("barred for now", _F.TEMPORARILY_BARRED),
    2108: _failed("bad recipient", _F.UNKNOWN_SUBSCRIBER),
    2200: _failed("charging failed", _F.OPERATOR_ERROR),
    2201: _failed("too little balance", _F.INSUFFICIENT_FUNDS),
    2202: _failed("barred from premium messages", _F.SUBSCRIBER_BARRED),
    2203: _failed("too young", _F.TOO_YOUNG),
    2204: _failed("not open to prepaid subscribers", _F.SUBSCRIBER_BARRED),
    2205: _failed("the subscriber said no", _F.REJECTED),
    2206: _failed("not registered for payments", _F.REGISTRATION_REQUIRED),
    2207: _failed("spending limit reached", _F.LIMIT_EXCEEDED),
    3000: _failed("GSM coding refused", _F.INVALID_REQUEST),
    3001: _failed("UCS-2 coding refused", _F.INVALID_REQUEST),
    3002: _failed("binary coding refused", _F.INVALID_REQUEST),
    4000: _failed("delivery reports are not available", _F.CONFIGURATION_ERROR),
    4001: _failed("bad content", _F.INVALID_REQUEST),
    4002: _failed("bad price", _F.INVALID_REQUEST),
    4003: _failed("bad text", _F.INVALID_REQUEST),
    4004: _failed("bad message header", _F.INVALID_REQUEST),
    4005: _failed("bad coding", _F.INVALID_REQUEST),
    4006: _failed("bad VAT", _F.INVALID_REQUEST),
    4007: _failed("the recipient cannot take this content", _F.UNDELIVERABLE),
}

ABOUT_MONEY = frozenset({1008, 1009, 1011, *range(2200, 2208)})

BAD_CREDENTIALS = (101100, 101101)
ERRORS: dict[int, tuple[Outcome, FailureCode | None]] = {
    101100: (Outcome.NOT_TAKEN, None),
    101101: (Outcome.NOT_TAKEN, None),
    106000: (Outcome.IN_DOUBT, None),  # LINK itself does not know what went wrong
    106001: (Outcome.REFUSED, _F.INVALID_REQUEST),
    106102: (Outcome.REFUSED, _F.CONFIGURATION_ERROR),
    106200: (Outcome.REFUSED, _F.CONFIGURATION_ERROR),
    106201: (Outcome.REFUSED, _F.CONFIGURATION_ERROR),
    106202: (Outcome.REFUSED, _F.INVALID_REQUEST),
    106300: (Outcome.REFUSED, _F.CONFIGURATION_ERROR),
    106301: (Outcome.REFUSED, _F.CONFIGURATION_ERROR),
    106: (Outcome.REFUSED, _F.QUOTA_EXCEEDED),
}
