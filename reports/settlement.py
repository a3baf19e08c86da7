"""The settlement: gross, reversed, fees and net, from the ledger."""

from datetime import date
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from billing.ledger.tables import EntryKind, LedgerTotal
from billing.payments.tables import Payment, PaymentStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reports.scope import Scope

if TYPE_CHECKING:
    import pandas as pd

GROUPING = ["day", "merchant", "gateway", "operator", "business_model", "service_code", "currency"]
FIGURES = ["gross", "reversed", "fees", "net", "billed_count", "reversed_count"]
_SUMS = {
    "gross": (EntryKind.CHARGE, "amount"),
    "reversed": (EntryKind.REVERSAL, "amount"),
    "fees": (EntryKind.FEE, "amount"),
    "billed_count": (EntryKind.CHARGE, "entries"),
    "reversed_count": (EntryKind.REVERSAL, "entries"),
}


class Figures(BaseModel):
    currency: str
    gross: int
    reversed: int
    fees: int
    net: int
    billed_count: int
    reversed_count: int


class SettlementRow(Figures):
    day: date
    merchant: str
    gateway: str
    operator: str | None
    business_model: str | None
    service_code: str | None


class Unsettled(BaseModel):
    """Payments made in these days that are in none of the totals yet."""

    currency: str
    status: PaymentStatus
    count: int
    amount: int


class Settlement(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")
    timezone: str
    rows: list[SettlementRow]
    totals: list[Figures]
    unsettled: list[Unsettled]


def settlement_frame(tx: Transaction, scope: Scope) -> "pd.DataFrame":
    """A row for each day and grouping. SQL sums the entries; amounts stay integers throughout."""
    import pandas as pd

    keys = [LedgerTotal.c[name] for name in GROUPING]
    sums = [
        sa.cast(
            sa.func.sum(sa.case((LedgerTotal.c.kind == kind, LedgerTotal.c[column]), else_=0)), sa.BigInteger
        )
        for kind, column in _SUMS.values()
    ]
    wanted = [*scope.days(LedgerTotal), LedgerTotal.c.kind != EntryKind.PAYOUT]
    rows = tx.execute(sa.select(*keys, *sums).where(*wanted).group_by(*keys).order_by(*keys)).all()
    frame = pd.DataFrame(list(map(tuple, rows)), columns=[*GROUPING, *_SUMS]).astype(
        dict.fromkeys(_SUMS, "int64")
    )
    return frame.assign(net=frame["gross"] - frame["reversed"] - frame["fees"])[[*GROUPING, *FIGURES]]


def summed_by(frame: "pd.DataFrame", *keys: str) -> "pd.DataFrame":
    """The currency is always a key, so two are never added together."""
    return frame.groupby([*keys, "currency"], as_index=False)[FIGURES].sum()


def unsettled_payments(runtime: Runtime, tx: Transaction, scope: Scope) -> list[Unsettled]:
    start, end = scope.moments(runtime.settings.timezone)
    keys = (Payment.c.currency, Payment.c.status)
    statement = (
        sa.select(*keys, sa.func.count(), sa.func.sum(Payment.c.amount))
        .where(Payment.c.status.in_([PaymentStatus.PENDING, PaymentStatus.UNKNOWN]), *scope.owner(Payment))
        .where(Payment.c.created_at >= start, Payment.c.created_at < end)
        .group_by(*keys)
        .order_by(*keys)
    )
    return [
        Unsettled(currency=currency, status=status, count=count, amount=int(amount))
        for currency, status, count, amount in tx.execute(statement)
    ]


def build_settlement(runtime: Runtime, scope: Scope) -> Settlement:
    with runtime.db.snapshot() as tx:
        frame = settlement_frame(tx, scope)
        unsettled = unsettled_payments(runtime, tx, scope)
    return Settlement.model_validate(
        {
            "from": scope.first_day,
            "to": scope.last_day,
            "timezone": runtime.settings.timezone.key,
            "rows": _records(frame),
            "totals": _records(summed_by(frame)),
            "unsettled": unsettled,
        }
    )


def _records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    columns = [[None if value == "" else value for value in frame[name].tolist()] for name in frame.columns]
    return [dict(zip(frame.columns, row, strict=True)) for row in zip(*columns, strict=True)]
