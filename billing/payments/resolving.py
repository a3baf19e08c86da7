"""A person's decision on a case."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from billing.cases.desk import mark_resolved, record_decision, save_cases
from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.errors import Conflict, InvalidInput, NotFound
from billing.facts import Billing, Observation, Source
from billing.inputs import Input, Note
from billing.payments.settle import lock_payments, settle
from billing.payments.tables import PaymentStatus
from billing.runtime import Runtime


class Resolution(Input):
    note: Note
    outcome: Literal["billed", "not_billed"] | None = Field(
        default=None, description="Decides the payment. Required while the payment is `unknown`."
    )


class CaseView(BaseModel):
    id: str
    kind: CaseKind
    status: CaseStatus
    payment_id: str | None
    merchant: str
    gateway: str
    detail: str
    created_at: datetime
    resolved_at: datetime | None
    resolved_by: str | None
    note: str | None


def view_case(case: Case) -> CaseView:
    return CaseView.model_validate(vars(case))


def resolve_case(runtime: Runtime, case_id: str, resolution: Resolution, actor: str) -> Case:
    with runtime.db.write() as tx:
        seen = tx.get(Case, case_id)
        if seen is None:
            raise NotFound("there is no such case")
        # The payment is locked before its case, as everywhere else.
        payment = lock_payments(tx, [seen.payment_id]).get(seen.payment_id) if seen.payment_id else None
        (case,) = tx.having(Case, "id", [case_id], lock=True)
        if case.status != CaseStatus.OPEN:
            raise Conflict("case_not_open", f"this case was resolved by {case.resolved_by}")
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
            raise Conflict("payment_reversed", "the payment has been reversed, so it was billed")
        mark_resolved(runtime, case, actor, resolution.note)
        save_cases(tx, [case])
        record_decision(runtime, tx, case.id, resolution.outcome or "resolve", actor, resolution.note)
        if payment and resolution.outcome:
            decision = Observation(
                Source.DECISION,
                Billing(resolution.outcome),
                code=case.kind,
                detail=resolution.note,
                actor=actor,
            )
            settle(runtime, tx, [(payment, [decision])])
        return case
