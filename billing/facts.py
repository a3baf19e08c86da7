"""The vendor-neutral words for what someone says about a payment or a message."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

REFUNDED_FROM_BANK = "manual_from_bank"
"""The code of our own word that the merchant paid a reversal from its bank."""


class Method(StrEnum):
    DIRECT = "direct"
    PREMIUM_SMS = "premium_sms"
    OTP = "otp"
    ONE_CLICK = "one_click"
    EXTERNAL = "external"
    """Another system has sent it, and this service never does."""


class Billing(StrEnum):
    SILENT = "silent"
    """Says nothing about the money."""
    AWAITING_CUSTOMER = "awaiting_customer"
    ABANDONED = "abandoned"
    """The customer did not act in time, or the merchant has given it up. It may still be billed."""
    PENDING = "pending"
    """Not billed so far."""
    UNKNOWN = "unknown"
    NOT_BILLED = "not_billed"
    """Final."""
    BILLED = "billed"
    REVERSED = "reversed"


class Delivery(StrEnum):
    PENDING = "pending"
    UNKNOWN = "unknown"
    NOT_DELIVERED = "not_delivered"
    """Final."""
    DELIVERED = "delivered"


class Source(StrEnum):
    SUBMIT = "submit"
    POLL = "poll"
    REPORT = "report"
    STATEMENT = "statement"
    DECISION = "decision"
    SERVICE = "service"
    """Our own word: a deadline passed, or a call was never made."""


class FailureCode(StrEnum):
    INSUFFICIENT_FUNDS = "insufficient_funds"
    LIMIT_EXCEEDED = "limit_exceeded"
    SUBSCRIBER_BUSY = "subscriber_busy"
    SUBSCRIBER_UNAVAILABLE = "subscriber_unavailable"
    SUBSCRIBER_ERROR = "subscriber_error"
    SUBSCRIBER_BARRED = "subscriber_barred"
    TEMPORARILY_BARRED = "temporarily_barred"
    UNKNOWN_SUBSCRIBER = "unknown_subscriber"
    REGISTRATION_REQUIRED = "registration_required"
    TOO_YOUNG = "too_young"
    REJECTED = "rejected"
    NO_CONSENT = "no_consent"
    OTP_INVALID = "otp_invalid"
    OTP_EXPIRED = "otp_expired"
    EXPIRED = "expired"
    UNDELIVERABLE = "undeliverable"
    OPERATOR_ERROR = "operator_error"
    INVALID_REQUEST = "invalid_request"
    QUOTA_EXCEEDED = "quota_exceeded"
    CONFIGURATION_ERROR = "configuration_error"
    GATEWAY_UNAVAILABLE = "gateway_unavailable"
    CANCELED = "canceled"
    DECIDED_NOT_BILLED = "decided_not_billed"
    ON_HOLD = "on_hold"


@dataclass(frozen=True, slots=True)
class Observation:
    """One statement by a gateway, a person or the service. Stored, it is a piece of evidence."""

    source: Source
    billing: Billing = Billing.SILENT
    delivery: Delivery = Delivery.PENDING
    failure_code: FailureCode | None = None
    code: str = ""
    """The speaker's own code. Shown, never interpreted."""
    detail: str = ""
    amount: int | None = None
    """The price that the speaker names, without its sign."""
    currency: str | None = None
    operator: str | None = None
    part: int | None = None
    """Counted from 0, where the statement covers one segment of a long message."""
    parts: int | None = None
    occurred_at: datetime | None = None
    actor: str | None = None
    """Who decided."""
    withdraws: int | None = None
    """The id of a piece of evidence that was a mistake, and counts no more."""
    gateway_ref: str | None = None
    """Of a report that says billed: the gateway's id of the message. Two of them are two charges."""
