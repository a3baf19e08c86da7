"""What passes between the service and an adapter. No vendor's names appear here."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any

from billing.facts import Billing, Delivery, FailureCode, Method, Observation, Source
from billing.sentences import say


@dataclass(frozen=True, slots=True)
class Charge:
    id: str
    method: Method
    msisdn: str
    amount: int
    currency: str
    description: str
    text: str | None = None
    """The premium SMS. With any other method, the receipt."""
    product_category: int | None = None
    service_code: str | None = None
    business_model: str | None = None
    age: int | None = None
    sms_confirmation: bool = False
    confirmation_minutes: int | None = None
    message_prefix: str | None = None
    message_suffix: str | None = None
    sender: str | None = None
    code_lifetime_minutes: int | None = None
    code: str | None = field(default=None, repr=False)
    consent_id: str | None = None
    in_reply_to: str | None = None
    """The `reply_ref` of the inbound message that asked for this charge."""
    reply_from: str | None = None
    """The short number that it was asked for at, where that is not the account's own."""
    billed_before: bool = False
    """Whether a direct charge on this number and account has been billed."""


@dataclass(frozen=True, slots=True)
class Notice:
    """A free message. It has no price to carry."""

    id: str
    msisdn: str
    text: str
    sender: str | None = None
    validity_minutes: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    """Validated by the adapter's `notice_options` model."""
    in_reply_to: str | None = None


class Outcome(StrEnum):
    ACCEPTED = "accepted"
    REFUSED = "refused"
    NOT_TAKEN = "not_taken"
    """Surely not acted on, so it is safe to send again."""
    IN_DOUBT = "in_doubt"


@dataclass(frozen=True, slots=True)
class Reply:
    """How a call ended."""

    outcome: Outcome
    code: str = ""
    detail: str = ""
    failure_code: FailureCode | None = None
    gateway_ref: str | None = None
    bad_credentials: bool = False
    status: Observation | None = None
    """Where an accepting reply says more than "received"."""

    def observation(self) -> Observation:
        """What the reply shows, provided that no earlier call is in doubt."""
        if self.outcome is Outcome.REFUSED:
            failure = self.failure_code or FailureCode.INVALID_REQUEST
            return Observation(
                Source.SUBMIT, Billing.NOT_BILLED, Delivery.NOT_DELIVERED, failure, self.code, self.detail
            )
        billing = Billing.SILENT if self.outcome is Outcome.NOT_TAKEN else Billing.PENDING
        return self.status or Observation(Source.SUBMIT, billing, code=self.code, detail=self.detail)


TEST_NUMBER = Reply(
    Outcome.REFUSED,
    "test_number",
    say("It is a test number, which pays nothing, and the account does not allow those."),
    FailureCode.UNKNOWN_SUBSCRIBER,
)
"""Our own refusal, in place of the vendor's word that it was billed."""


@dataclass(frozen=True, slots=True)
class Report:
    """A gateway's word on one payment or message, named by our id, its own, or both."""

    our_id: str | None
    gateway_ref: str | None
    observation: Observation
    msisdn: str | None = None
    """Set only where we did not choose it: the customer did at the gateway, or another system."""
    ask_for_more: bool = False
    """The report leaves billing open, and a poll would tell."""
    cost: str | None = None
    """What sending cost the merchant, as an exact decimal in the account's own unit."""
    agreed_at: datetime | None = None
    """With `msisdn`, when the customer agreed there. Billing can follow much later."""
    operator_ref: str | None = None
    """The mobile operator's id. One charge may get several, so a second one proves no second charge."""


@dataclass(frozen=True, slots=True)
class InboundMessage:
    gateway_ref: str
    """The same each time that the gateway forwards this message."""
    msisdn: str
    short_number: str
    text: str
    sent_at: datetime | None = None
    operator: str | None = None
    is_stop: bool = False
    consent_id: str | None = None
    reply_ref: str | None = None
    paid_amount: int | None = None
    """Set where sending the message has already cost the subscriber this much."""
    consent_refused: bool = False
    """The gateway says that the subscriber did not agree to be charged."""
    keyword: str | None = None
    """The word that the gateway routed it by, which on a shared number need not be the first."""
    ref_holds_number: bool = False
    """`gateway_ref` is worked out from the number, so no id may be derived from it without a key."""
    reply_from: str | None = None
    """The sender that an answer must have, where that is not the account's own short number."""


@dataclass(frozen=True, slots=True)
class Answer:
    """The reply to an inbound message, for gateways that take it in the HTTP response."""

    id: str
    text: str
    amount: int | None = None
    """None makes the reply free."""


@dataclass(frozen=True, slots=True)
class RawCallback:
    method: str
    content_type: str
    query: bytes
    body: bytes


@dataclass(frozen=True, slots=True)
class CallbackResponse:
    body: bytes = b""
    headers: Mapping[str, str] = field(default_factory=lambda: {"Content-Type": "text/plain; charset=utf-8"})
    status: int = 200


@dataclass(frozen=True, slots=True)
class HostedPage:
    """The terms of a one-click page."""

    id: str
    amount: int
    description: str
    service_code: str | None
    business_model: str | None
    return_url: str
    age: int | None = None
    online_text: str | None = None
    offline_text: str | None = None
    interval: str | None = None
    recurring_amount: int | None = None
    consent_id: str | None = None


@dataclass(frozen=True, slots=True)
class SubscriberStatus:
    registration: str
    """`unregistered`, `partial`, `full`, `full_bank_id`, `barred` or `unknown`."""
    limit_per_payment: int | None = None
    remaining_this_month: int | None = None
    remaining_this_year: int | None = None


class UnreadableCallback(ValueError):
    """The message says what is wrong with it, and quotes none of it."""


class ForgedCallback(Exception):
    """A signature is missing, stale or wrong."""
