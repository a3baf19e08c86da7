"""The cases that a verdict calls for, and a person's decision on a case, which can be undone."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from billing.cases.desk import (
    RECONCILER,
    mark_resolved,
    new_case,
    open_cases,
    record_decision,
    reopen,
)
from billing.cases.tables import HOLDS_LOCK, Case, CaseKind, CaseStatus, Decision
from billing.errors import Conflict, InvalidInput, NotFound
from billing.facts import Billing, Observation, Source
from billing.inputs import Input, Note
from billing.payments.evidence import evidence_of, withdrawal_of
from billing.payments.tables import CHARGED, Evidence, Payment, PaymentStatus
from billing.payments.transitions import apply_evidence, lock_payments
from billing.payments.verdict import PaymentTransition, Verdict, judge
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction

WITHDRAWN = "withdrawn:"
"""Starts the subject of a case whose cause was undone."""

_DETAILS = {
    CaseKind.BILLING_UNKNOWN: "The gateway has not said whether this was billed.",
    CaseKind.DELIVERED_NOT_BILLED: "The message was delivered, but not billed.",
    CaseKind.CONFLICTING_EVIDENCE: "One source says billed, and another says not billed.",
    CaseKind.AMOUNT_MISMATCH: "The gateway names another price than ours.",
    CaseKind.DUPLICATE: "The gateway reports two billed messages for this payment, so it was charged twice.",
}
_CONTRADICTED = "Evidence that arrived after the decision speaks against it."


def sync_payment_cases(runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    """Opens, reopens and closes cases until they are those that the verdicts call for."""
    eventful = [(item.payment, item.verdict) for item in judged if item.eventful]
    verdicts = {payment.id: verdict for payment, verdict in eventful}
    existing = {(case.subject, case.kind): case for case in tx.where_in(Case, "subject", verdicts)}
    touched = [case for case in existing.values() if _follow(runtime, case, verdicts[case.subject])]
    tx.save(touched)
    opened = [
        new_case(
            runtime,
            kind,
            payment.id,
            _DETAILS.get(kind, _CONTRADICTED),
            merchant=payment.merchant,
            gateway=payment.gateway,
            payment_id=payment.id,
            evidence_id=evidence_id,
        )
        for payment, verdict in eventful
        for kind, evidence_id in verdict.cases.items()
        if (payment.id, kind) not in existing
    ]
    open_cases(tx, opened)


def _follow(runtime: Runtime, case: Case, verdict: Verdict) -> bool:
    evidence_id = verdict.cases.get(case.kind)
    if evidence_id is None:
        if case.evidence_id is None or case.status != CaseStatus.OPEN:
            return False
        mark_resolved(runtime, case, RECONCILER, "Settled by later evidence.")
        return True
    # Once evidence is withdrawn, the older evidence that it had settled calls for its case again.
    is_back = case.resolved_by == RECONCILER and case.evidence_id is not None
    if evidence_id <= (case.evidence_id or 0) and not is_back:
        return False
    if case.status == CaseStatus.RESOLVED and case.resolved_by != RECONCILER:
        case.detail = _CONTRADICTED
    case.evidence_id = evidence_id
    reopen(case)
    return True


class Resolution(Input):
    note: Note
    outcome: Literal["billed", "not_billed"] | None = Field(
        default=None, description="Decides the payment. Required while the payment is `unknown`."
    )


def resolve_case(runtime: Runtime, case_id: str, resolution: Resolution, actor: str) -> Case:
    with runtime.db.write() as tx:
        case, payment = _locked(tx, case_id)
        if case.status != CaseStatus.OPEN:
            raise Conflict(
                "case_not_open",
                say(
                    "this case was resolved by {who}; undo that first to decide it anew",
                    who=say("this service") if case.resolved_by == RECONCILER else case.resolved_by,
                ),
            )
        status = payment.status if payment else None
        if (
            resolution.outcome is None
            and case.kind == CaseKind.BILLING_UNKNOWN
            and status == PaymentStatus.UNKNOWN
        ):
            raise InvalidInput("outcome", "must say whether the payment was billed or not_billed")
        if resolution.outcome and payment is None:
            raise InvalidInput("outcome", "this case is about no payment; leave it out")
        if resolution.outcome == "not_billed" and status == PaymentStatus.REVERSED:
            raise Conflict(
                "payment_reversed",
                "the payment has been reversed, so it was billed; give the outcome billed, or none",
            )
        mark_resolved(runtime, case, actor, resolution.note)
        tx.save([case])
        record_decision(runtime, tx, case.id, resolution.outcome or "resolve", actor, resolution.note)
        runtime.wiring.after_case_decision(runtime, tx, case, actor, resolution.note)
        if payment and resolution.outcome:
            decision = Observation(
                Source.DECISION,
                Billing(resolution.outcome),
                code=case.kind,
                detail=resolution.note,
                actor=actor,
            )
            apply_evidence(runtime, tx, [(payment, [decision])])
        return case


def undo_resolution(runtime: Runtime, case_id: str, actor: str, note: str) -> Case:
    """Withdraws what people have decided on the case, and opens it if its cause stands. Safe to repeat."""
    with runtime.db.write() as tx:
        case, payment = _locked(tx, case_id)
        made = tx.all(Decision, Decision.c.object_id == case.id, order_by=[Decision.c.id])
        if not made:
            raise Conflict("nothing_to_undo", "no person has decided this case, so there is nothing to undo")
        if made[-1].action == "undo":
            return case
        record_decision(runtime, tx, case.id, "undo", actor, note)
        if case.resolved_by != RECONCILER and not case.subject.startswith(WITHDRAWN):
            reopen(case)
            tx.save([case])
            runtime.wiring.after_case_decision(runtime, tx, case, actor, note)
        if payment:
            words = {(case.kind, decision.action, decision.actor, decision.note) for decision in made}
            evidence = evidence_of(tx, [payment.id])[payment.id]
            own = [item for item in evidence if (item.code, item.billing, item.actor, item.detail) in words]
            if own:
                _require_no_refund_rests_on(own, payment, evidence)
            withdrawals = [withdrawal_of(item, actor, note) for item in own]
            apply_evidence(runtime, tx, [(payment, withdrawals)])
            if not withdrawals:
                unchanged = PaymentTransition(payment, judge(payment, evidence), payment.status, evidence)
                sync_payment_cases(runtime, tx, [unchanged])
        return _locked(tx, case_id)[0]


def _require_no_refund_rests_on(own: list[Evidence], payment: Payment, evidence: Sequence[Evidence]) -> None:
    """A refund that a person booked would keep the charge in the books, with nothing to show for it."""
    by_hand = [item for item in evidence if item.billing == Billing.REVERSED and item.actor]
    rest = [item for item in evidence if item not in own and item not in by_hand]
    if by_hand and judge(payment, rest).status not in CHARGED:
        raise Conflict(
            "payment_reversed",
            say("a refund has been booked on the strength of this decision; undo that booking first"),
        )


def _locked(tx: Transaction, case_id: str) -> tuple[Case, Payment | None]:
    seen = tx.get(Case, case_id)
    if seen is None:
        raise NotFound("there is no such case")
    if seen.kind == CaseKind.RENEWALS_HELD:
        tx.lock(HOLDS_LOCK)
    # The payment is locked before its case, as everywhere else.
    payment = lock_payments(tx, [seen.payment_id]).get(seen.payment_id) if seen.payment_id else None
    (case,) = tx.where_in(Case, "id", [case_id], lock=True)
    return case, payment
