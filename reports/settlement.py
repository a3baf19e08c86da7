"""The settlement: gross, reversed, fees and net, from the ledger."""

from datetime import date
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from billing.ledger.tables import EntryKind, LedgerEntry, LedgerTotal
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from reconciler.periods.open_items import OpenItems, Unsettled
from reports.roll_forward import RollForward, roll_forward
from reports.scope import Scope
from reports.sums import AMOUNTS, amount_sums, sum_where, vat_sum
from reports.vat_summary import VatLine, vat_summary

if TYPE_CHECKING:
    import pandas as pd

GROUPING = ["day", "merchant", "gateway", "operator", "business_model", "service_code", "currency"]
FIGURES = ["gross", "reversed", "fees", "net", "billed_count", "reversed_count"]
LATE_LISTED = 1000
_COUNTS = {"billed_count": EntryKind.CHARGE, "reversed_count": EntryKind.REVERSAL}


class Figures(BaseModel):
    currency: str
    gross: int
    reversed: int
    fees: int
    net: int
    billed_count: int
    reversed_count: int
    vat: int = Field(description="In gross, less that in reversals and goodwill refunds")


class SettlementRow(Figures):
    day: date
    merchant: str
    gateway: str
    operator: str | None
    business_model: str | None
    service_code: str | None


class LateEntry(BaseModel):
    """In the figures of `day`, because `late_for` was closed."""

    day: date
    late_for: date
    kind: EntryKind
    merchant: str
    gateway: str
    payment_id: str | None
    reference: str | None
    currency: str
    amount: int


class Settlement(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")
    timezone: str
    rows: list[SettlementRow]
    totals: list[Figures]
    unsettled: list[Unsettled]
    roll_forward: list[RollForward]
    late: list[LateEntry] = Field(description=f"The first {LATE_LISTED} of `late_count`")
    late_count: int
    vat_summary: list[VatLine]


def settlement_frame(tx: Transaction, scope: Scope) -> "pd.DataFrame":
    return _without_zeros(_sums_frame(tx, scope))


def _without_zeros(frame: "pd.DataFrame") -> "pd.DataFrame":
    """An entry and its correction leave a row of them."""
    return frame.loc[frame[figures(True)].any(axis=1)]


def _sums_frame(tx: Transaction, scope: Scope) -> "pd.DataFrame":
    """A row for each day and grouping. SQL sums the entries; amounts stay integers throughout."""
    import pandas as pd

    keys = [LedgerTotal.c[name] for name in GROUPING]
    counts = [sum_where(LedgerTotal.c.kind == kind, LedgerTotal.c.entries) for kind in _COUNTS.values()]
    wanted = [*scope.days(LedgerTotal), LedgerTotal.c.kind.in_([*AMOUNTS.values(), EntryKind.GOODWILL])]
    statement = sa.select(*keys, *amount_sums(LedgerTotal), *counts, vat_sum(LedgerTotal)).where(*wanted)
    rows = tx.execute(statement.group_by(*keys).order_by(*keys)).all()
    sums = dict.fromkeys([*AMOUNTS, *_COUNTS, "vat"], "int64")
    frame = pd.DataFrame(list(map(tuple, rows)), columns=[*GROUPING, *sums]).astype(sums)
    return frame.assign(net=frame["gross"] - frame["reversed"] - frame["fees"])[[*GROUPING, *figures(True)]]


def figures(with_vat: bool) -> list[str]:
    return [*FIGURES, "vat"] if with_vat else FIGURES


def summed_by(frame: "pd.DataFrame", *keys: str) -> "pd.DataFrame":
    """The currency is always the first key, so two are never added together."""
    return frame.groupby(["currency", *keys], as_index=False)[figures(True)].sum()


def frame_records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    names = list(frame.columns)
    columns = [[None if value == "" else value for value in frame[name].tolist()] for name in names]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def late_entries(scope: Scope) -> list[Condition]:
    return [*scope.days(LedgerEntry), LedgerEntry.c.late_for.is_not(None)]


def read_settlement(runtime: Runtime, tx: Transaction, scope: Scope) -> Settlement:
    """`tx` must be a snapshot, so that the parts agree."""
    frame = _sums_frame(tx, scope)
    late = late_entries(scope)
    listed = tx.all(LedgerEntry, *late, order_by=[LedgerEntry.c.day, LedgerEntry.c.id], limit=LATE_LISTED)
    return Settlement.model_validate(
        {
            "from": scope.first_day,
            "to": scope.last_day,
            "timezone": runtime.settings.timezone.key,
            "rows": frame_records(_without_zeros(frame)),
            "totals": frame_records(summed_by(frame)),
            "unsettled": OpenItems(runtime, tx, scope.first_day, scope.last_day).unsettled(
                *scope.owner(Payment)
            ),
            "roll_forward": roll_forward(tx, scope),
            "late": list(map(vars, listed)),
            "late_count": tx.count(LedgerEntry, *late),
            "vat_summary": vat_summary(tx, scope),
        }
    )


def build_settlement(runtime: Runtime, scope: Scope) -> Settlement:
    with runtime.db.snapshot() as tx:
        return read_settlement(runtime, tx, scope)
