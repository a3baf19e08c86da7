"""Every decision that a person has made: who, what, when and why."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.cases.tables import Case, Decision
from billing.holds.tables import Hold
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.sentences import Said
from billing.store.rows import Row
from billing.store.transaction import Condition
from billing.subscriptions.tables import MemberImport, Plan, Subscription
from reconciler.adjustments.tables import Adjustment
from reconciler.payouts.tables import BankCredit, Payout
from reconciler.statements.tables import VISIBLE, Statement
from reports.csv_export import CsvFormat, stream_csv
from reports.rows import table_of_query

SUBJECTS: dict[str, type[Row]] = {
    "reversal": Reversal,
    "case": Case,
    "payout": Payout,
    "question": BankCredit,
    "adjustment": Adjustment,
    "statement": Statement,
    "subscription": Subscription,
    "subscription_import": MemberImport,
    "hold": Hold,
}
"""What a decision can be about, beside a month and a plan. Each has an `id` and a `merchant`."""

_HEADER = ("created_at", "actor", "action", "subject", "object_id", "merchant", "amount", "currency", "note")


class DecisionView(BaseModel):
    created_at: datetime
    actor: str
    action: str
    subject: str | None = Field(description="The kind of object, such as `reversal` or `period`")
    object_id: str
    merchant: str | None
    amount: int | None = Field(description="Of the reversal, payout or adjustment")
    currency: str | None
    note: Said | None


def plan_as_object(merchant: str, plan_id: str) -> str:
    return f"plan:{merchant}/{plan_id}"


def _recorded() -> sa.Select[*tuple[Any, ...]]:
    about = Decision.c.object_id
    joined = Decision.table.outerjoin(Plan.table, about == "plan:" + Plan.c.merchant + "/" + Plan.c.id)
    for model in SUBJECTS.values():
        joined = joined.outerjoin(model.table, model.c.id == about)
    subjects = SUBJECTS | {"plan": Plan}
    kinds = [(model.c.id.is_not(None), name) for name, model in subjects.items()]
    # A subscription's price can change later, and would then misstate what was decided.
    of_money = [model for model in SUBJECTS.values() if "amount" in model.c and model is not Subscription]
    return sa.select(
        sa.cast(Decision.c.id + 10**15, sa.String).label("id"),  # of one length, so that it sorts as text
        *(Decision.c[name] for name in ("created_at", "actor", "action")),
        sa.case(*kinds, (about.startswith("period:"), "period")).label("subject"),
        about,
        sa.func.coalesce(*(model.c.merchant for model in subjects.values())).label("merchant"),
        *(sa.func.coalesce(*(m.c[name] for m in of_money)).label(name) for name in ("amount", "currency")),
        *Decision.c["note", "note_said"],
    ).select_from(joined)


def _imports(subject: str, by: str) -> sa.Select[*tuple[Any, ...]]:
    """An import keeps its maker on its own row. Its file's name stands for the reason."""
    row = SUBJECTS[subject].c
    what = (sa.literal("import"), sa.literal(subject), row.id.label("object_id"), row.merchant)
    no_money = (sa.cast(sa.null(), sa.BigInteger), sa.cast(sa.null(), sa.String))
    return sa.select(
        row.id, row.created_at, row[by], *what, *no_money, row.filename, sa.cast(sa.null(), sa.JSON)
    )


_ALL = sa.union_all(
    _recorded(),
    _imports("statement", "imported_by").where(VISIBLE),
    _imports("subscription_import", "created_by"),
).subquery()


class DecisionLog(Row):
    """Is filtered and paged like a table."""

    __sentences__ = ("note",)

    id: str
    created_at: datetime
    actor: str
    action: str
    subject: str | None
    object_id: str
    merchant: str | None
    amount: int | None
    currency: str | None
    note: str | None


DecisionLog.read_from(_ALL)


def decisions_csv(runtime: Runtime, *where: Condition, csv_format: CsvFormat) -> Iterator[bytes]:
    rows = sa.select(*(_ALL.c[name] for name in _HEADER)).where(*where).order_by(_ALL.c.created_at, _ALL.c.id)
    with runtime.db.snapshot() as tx:
        yield from stream_csv(*table_of_query(tx, rows, runtime.settings.timezone), csv_format)
