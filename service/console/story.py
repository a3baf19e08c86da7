"""A payment's evidence, told as who said what."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from billing.cases.tables import Decision
from billing.facts import Billing, Delivery, FailureCode, Method, Source
from billing.payments.evidence import withdrawn_among
from billing.payments.tables import Evidence, Payment
from service.console.language import _, money
from service.console.wording import decided, decision_note, own_words, who, words

_SPEAKERS = {
    Source.SUBMIT: "The gateway, answering our request",
    Source.POLL: "The gateway, when we asked",
    Source.REPORT: "The gateway, in a report",
    Source.STATEMENT: "The gateway's statement",
    Source.DECISION: "Finance",
    Source.SERVICE: "This service",
}
_ON_MONEY = {
    Billing.SILENT: "",
    Billing.AWAITING_CUSTOMER: "Waiting for the customer to confirm.",
    Billing.ABANDONED: "The customer did not confirm in time.",
    Billing.PENDING: "No final word on the money yet.",
    Billing.UNKNOWN: "Cannot say whether it was billed.",
    Billing.NOT_BILLED: "It was not billed.",
    Billing.BILLED: "It was billed.",
    Billing.REVERSED: "The money was given back.",
}
_ON_DELIVERY = {
    Delivery.UNKNOWN: (
        "The message may not have been delivered.",
        "Part {part} of the message may not have been delivered.",
    ),
    Delivery.NOT_DELIVERED: (
        "The message was not delivered.",
        "Part {part} of the message was not delivered.",
    ),
    Delivery.DELIVERED: ("The message was delivered.", "Part {part} of the message was delivered."),
}


@dataclass(frozen=True)
class StoryEntry:
    at: datetime
    speaker: str
    said: str
    own_words: str = ""
    is_withdrawn: bool = False


def tell(payment: Payment, evidence: Sequence[Evidence], decisions: Sequence[Decision]) -> list[StoryEntry]:
    """Oldest first. The evidence includes what has been withdrawn."""
    withdrawn = withdrawn_among(evidence)
    terms = {"amount": money(payment.amount, payment.currency), "account": payment.gateway}
    if payment.method == Method.EXTERNAL:
        asked = _("Another system made this charge, of {amount} through {account}.", **terms)
    elif payment.run_id:
        asked = _("A renewal fell due, for {amount} through {account}.", **terms)
    else:
        asked = _("Asked to charge {amount} through {account}.", **terms)
    events = [StoryEntry(payment.created_at, payment.merchant, asked)]
    events += [
        StoryEntry(
            item.received_at,
            who(item.actor) or _(_SPEAKERS[item.source]),
            " ".join(filter(None, _sentences(payment, item))) or _("Nothing about the money."),
            own_words(item),
            item.id in withdrawn,
        )
        for item in evidence
    ]
    events += [
        StoryEntry(
            decision.created_at, who(decision.actor), f"{decided(decision.action)}.", decision_note(decision)
        )
        for decision in decisions
        # A decision on the money is in the evidence already.
        if decision.action not in _ON_MONEY
    ]
    return sorted(events, key=lambda event: event.at)


def _sentences(payment: Payment, item: Evidence) -> Iterator[str]:
    if item.withdraws:
        yield _("Withdrew what is struck out above.")
    if item.billing == Billing.ABANDONED and item.failure_code == FailureCode.CANCELED:
        yield _("The merchant gave it up.")
        return
    yield f"{decided(item.billing)}." if item.source == Source.DECISION else _(_ON_MONEY[item.billing])
    if item.failure_code and item.billing != Billing.BILLED:
        yield f"{words(item.failure_code)}."
    if payment.method == Method.PREMIUM_SMS and item.delivery in _ON_DELIVERY:
        whole, of_part = _ON_DELIVERY[item.delivery]
        yield _(whole) if item.part is None else _(of_part, part=item.part + 1)
    if item.amount is not None:
        yield _("The price was {amount}.", amount=money(item.amount, item.currency or payment.currency))
