from datetime import datetime

from pydantic import BaseModel

from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.sentences import Said


class CaseView(BaseModel):
    id: str
    kind: CaseKind
    status: CaseStatus
    payment_id: str | None
    merchant: str
    gateway: str
    detail: Said
    created_at: datetime
    resolved_at: datetime | None
    resolved_by: str | None
    note: Said | None


def view_case(case: Case) -> CaseView:
    return CaseView.model_validate(vars(case))
