"""A payment's state, as a pure function of the set of its evidence.

Nothing here depends on the order of the list or on repeats in it. Where "later" matters, around a
person's decision, it is read from the evidence's own `id`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Protocol

from billing.cases.tables import CaseKind
from billing.facts import Billing, Delivery, FailureCode, Method, Source
from billing.payments.tables import CHARGED, Evidence, Payment, PaymentStatus


class Rule(StrEnum):
    REVERSED = "reversed"
    CONFLICTING = "conflicting_evidence"
    BILLED_NOT_DELIVERED = "billed_not_delivered"
    BILLED = "billed"
    DELIVERED_NOT_BILLED = "delivered_not_billed"
    NOT_BILLED = "not_billed"
    UNKNOWN = "billing_unknown"
    PENDING = "no_final_word_yet"
    ABANDONED = "abandoned"
    AWAITING_CUSTOMER = "awaiting_customer"
    DECIDED = "decided"
    CANCELED = "canceled"


EXPLANATIONS = {
    Rule.REVERSED: "The reversal is confirmed.",
    Rule.CONFLICTING: "One source says billed and another says finally not billed. It counts as billed.",
    Rule.BILLED_NOT_DELIVERED: "It was billed, but the message was never delivered.",
    Rule.BILLED: "The gateway says that it was billed.",
    Rule.DELIVERED_NOT_BILLED: "The message was delivered, but the final word is that it was not billed.",
    Rule.NOT_BILLED: "The final word is that it was not billed, and nothing says otherwise.",
    Rule.UNKNOWN: "Nobody can say whether it was billed. It is neither charged again nor reversed.",
    Rule.PENDING: "There is no final word yet.",
    Rule.ABANDONED: "The customer did not act in time.",
    Rule.AWAITING_CUSTOMER: "It waits for the customer to act.",
    Rule.CANCELED: "The merchant gave it up before the customer had paid.",
    Rule.DECIDED: "A person's decision outranks the gateway's evidence.",
}


@dataclass(slots=True)
class Verdict:
    status: PaymentStatus
    rule: Rule
    delivered: bool | None = None
    failure_code: FailureCode | None = None
    operator: str | None = None
    billed_at: datetime | None = None
    reversed_at: datetime | None = None
    canceled_at: datetime | None = None
    """When the merchant gave it up. Whatever is billed must then go back."""
    cases: dict[CaseKind, int] = field(default_factory=dict)
    """Each case called for, with the id of the newest evidence behind it."""
    propose_reversal: bool = False
    final: bool = False
    """Asking the gateway could add nothing."""


@dataclass(slots=True)
class PaymentTransition:
    """What a follower is told. The payment is locked, and saved with its new verdict."""

    payment: Payment
    verdict: Verdict
    status_before: PaymentStatus
    evidence: Sequence[Evidence]
    """All of it that counts."""
    corrected: bool = False
    """Some evidence was just withdrawn, so what followed from it is to be taken back."""

    @property
    def changed(self) -> bool:
        return self.verdict.status != self.status_before

    @property
    def eventful(self) -> bool:
        is_open = self.verdict.rule in (Rule.PENDING, Rule.AWAITING_CUSTOMER)
        return not is_open or bool(self.verdict.cases) or self.corrected


def judge(payment: Payment, evidence: Sequence[Evidence]) -> Verdict:
    said: dict[Billing, list[Evidence]] = {billing: [] for billing in _BILLINGS}
    decisions: list[Evidence] = []
    for item in evidence:
        (decisions if item.source == Source.DECISION else said[item.billing]).append(item)
    delivers = payment.method == Method.PREMIUM_SMS
    delivery = judge_delivery(evidence) if delivers else Delivery.PENDING

    verdict = _by_the_gateway(said, delivery)
    # Money that has gone back was billed, whatever anyone has decided.
    if decisions and verdict.status != PaymentStatus.REVERSED:
        verdict = _by_a_person(max(decisions, key=lambda item: item.id), said)
    if mispriced := [item for item in evidence if _names_another_price(item, payment)]:
        verdict.cases[CaseKind.AMOUNT_MISMATCH] = _newest(mispriced)
    if len({item.gateway_ref for item in said[Billing.BILLED] if item.gateway_ref}) > 1:
        verdict.cases[CaseKind.DUPLICATE] = _newest([one for one in said[Billing.BILLED] if one.gateway_ref])

    if canceled := [item for item in said[Billing.ABANDONED] if item.failure_code == FailureCode.CANCELED]:
        verdict.canceled_at = min(item.received_at for item in canceled)
        if verdict.rule == Rule.ABANDONED:
            verdict.rule, verdict.failure_code = Rule.CANCELED, FailureCode.CANCELED

    billed = verdict.status == PaymentStatus.BILLED
    verdict.delivered = {Delivery.DELIVERED: True, Delivery.NOT_DELIVERED: False}.get(delivery)
    verdict.propose_reversal = billed and verdict.delivered is False and not verdict.cases
    verdict.final |= billed and (not delivers or delivery != Delivery.PENDING)
    verdict.operator = min((item.operator for item in evidence if item.operator), default=None)
    if verdict.status in CHARGED:
        charges = said[Billing.BILLED] or said[Billing.REVERSED] or decisions
        verdict.billed_at = min(_moment(item, payment, payment.created_at) for item in charges)
        reversals = (_moment(item, payment, item.received_at) for item in said[Billing.REVERSED])
        verdict.reversed_at = min(reversals, default=None)
    return verdict


def _by_the_gateway(said: dict[Billing, list[Evidence]], delivery: Delivery) -> Verdict:
    billed, not_billed = said[Billing.BILLED], said[Billing.NOT_BILLED]
    if said[Billing.REVERSED]:
        return Verdict(PaymentStatus.REVERSED, Rule.REVERSED, final=True)
    if billed and not_billed:
        cases = {CaseKind.CONFLICTING_EVIDENCE: _newest(billed + not_billed)}
        return Verdict(PaymentStatus.BILLED, Rule.CONFLICTING, cases=cases)
    if billed:
        undelivered = delivery == Delivery.NOT_DELIVERED
        return Verdict(PaymentStatus.BILLED, Rule.BILLED_NOT_DELIVERED if undelivered else Rule.BILLED)
    if not_billed:
        verdict = Verdict(PaymentStatus.FAILED, Rule.NOT_BILLED, failure_code=_reason(not_billed), final=True)
        if delivery == Delivery.DELIVERED:
            verdict.rule = Rule.DELIVERED_NOT_BILLED
            verdict.cases[CaseKind.DELIVERED_NOT_BILLED] = _newest(not_billed)
        return verdict
    if unknown := said[Billing.UNKNOWN]:
        return Verdict(
            PaymentStatus.UNKNOWN, Rule.UNKNOWN, cases={CaseKind.BILLING_UNKNOWN: _newest(unknown)}
        )
    if said[Billing.PENDING]:
        return Verdict(PaymentStatus.PENDING, Rule.PENDING)
    if abandoned := said[Billing.ABANDONED]:
        return Verdict(PaymentStatus.FAILED, Rule.ABANDONED, failure_code=_reason(abandoned))
    if said[Billing.AWAITING_CUSTOMER]:
        return Verdict(PaymentStatus.REQUIRES_ACTION, Rule.AWAITING_CUSTOMER)
    return Verdict(PaymentStatus.PENDING, Rule.PENDING)


def _by_a_person(decision: Evidence, said: dict[Billing, list[Evidence]]) -> Verdict:
    """The decision's `code` is the kind of case that it was made on."""
    if decision.billing != Billing.BILLED:
        reason = _reason(said[Billing.NOT_BILLED], FailureCode.DECIDED_NOT_BILLED)
        verdict = Verdict(PaymentStatus.FAILED, Rule.DECIDED, failure_code=reason, final=True)
        against = said[Billing.BILLED]
    else:
        verdict, against = Verdict(PaymentStatus.BILLED, Rule.DECIDED), said[Billing.NOT_BILLED]
    if later := [item for item in against if item.id > decision.id]:
        verdict.cases[CaseKind(decision.code)] = _newest(later)
    return verdict


class DeliveryEvidence(Protocol):
    delivery: Delivery
    part: int | None
    parts: int | None


def judge_delivery(evidence: Iterable[DeliveryEvidence]) -> Delivery:
    """A long message is delivered when every part is. For any one part, "delivered" outweighs all else."""
    by_part: dict[int | None, Delivery] = {}
    expected = 1
    for item in evidence:
        known = by_part.get(item.part, Delivery.PENDING)
        by_part[item.part] = max(known, item.delivery, key=_DELIVERY_WEIGHT.__getitem__)
        expected = max(expected, item.parts or 1, (item.part or 0) + 1)
    whole = by_part.pop(None, Delivery.PENDING)
    parts = {by_part.get(number, Delivery.PENDING) for number in range(expected)}
    if whole == Delivery.DELIVERED or parts == {Delivery.DELIVERED}:
        return Delivery.DELIVERED
    outcomes = parts | {whole}
    return next(
        (worst for worst in (Delivery.NOT_DELIVERED, Delivery.UNKNOWN) if worst in outcomes), Delivery.PENDING
    )


def _names_another_price(item: Evidence, payment: Payment) -> bool:
    return item.amount not in (None, payment.amount) or item.currency not in (None, payment.currency)


def _reason(evidence: list[Evidence], default: FailureCode = FailureCode.OPERATOR_ERROR) -> FailureCode:
    """Of several, the one that `FailureCode` lists first: the subscriber's reasons come before ours."""
    reasons = {item.failure_code for item in evidence}
    return next((code for code in FailureCode if code in reasons), default)


def _newest(evidence: list[Evidence]) -> int:
    return max(item.id for item in evidence)


def _moment(item: Evidence, payment: Payment, if_too_early: datetime) -> datetime:
    """A speaker's clock is believed only from when the payment was made until its word arrived."""
    stated = min(item.occurred_at or item.received_at, item.received_at)
    return stated if stated >= payment.created_at else if_too_early


_BILLINGS = tuple(Billing)
_DELIVERY_WEIGHT = {delivery: weight for weight, delivery in enumerate(Delivery)}
