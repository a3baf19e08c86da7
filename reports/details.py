"""The rows behind the settlement's figures, read as they are written out."""

from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from billing.cases.tables import Case
from billing.ledger.posting import closing_of
from billing.ledger.sales import as_sold
from billing.ledger.tables import ADJUSTING, ClosedSale, EntryKind, LedgerEntry, LedgerTotal
from billing.payments.tables import Payment
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.sentences import from_json
from billing.store.rows import Row
from billing.store.transaction import Transaction
from reconciler.periods.descriptions import as_at_close
from reconciler.periods.open_items import OpenItems
from reconciler.periods.tables import PaymentAtClose
from reports.rows import ReportTable, table, table_of_query, table_of_records
from reports.scope import Scope
from reports.settlement import (
    GROUPING,
    LateEntry,
    figures,
    frame_records,
    late_entries,
    settlement_frame,
)
from reports.sums import AMOUNTS, amount_sums, vat_sum
from reports.vat_summary import has_vat

_BY_DAY = (LedgerEntry.c.day, LedgerEntry.c.id)


def columns(model: type[Row], *names: str) -> list[sa.Column[Any]]:
    return [model.c[name] for name in names]


def settlement_rows(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    records = frame_records(settlement_frame(tx, scope))
    return table_of_records(
        [*GROUPING, *figures(has_vat(runtime, tx, scope))], records, runtime.settings.timezone
    )


def transactions(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    """A row for each payment and day on which its money moved. They add up to the settlement.

    The payment's status is left out, since it can change after the month is closed. Its ids and
    description are those that it had at the close.
    """
    kept = PaymentAtClose.c
    is_kept = (kept.last_day == sa.bindparam("closed", type_=sa.Date)) & (kept.payment_id == Payment.c.id)
    keys = columns(LedgerEntry, "payment_id", "late_for", "operator")
    moved = (
        sa.select(*keys, *amount_sums(LedgerEntry), vat_sum(LedgerEntry))
        .where(LedgerEntry.c.day == sa.bindparam("day"), *scope.owner(LedgerEntry))
        .group_by(*keys)
        .subquery()
    )
    statement = (
        sa.select(
            sa.bindparam("day", type_=sa.Date).label("day"),
            moved.c.payment_id,
            *(Payment.c.msisdn, as_at_close("description"), Payment.c.currency),
            *(moved.c.gross, moved.c.reversed, moved.c.fees),
            (moved.c.gross - moved.c.reversed - moved.c.fees).label("net"),
            *columns(Payment, "merchant", "gateway"),
            moved.c.operator,
            *map(as_at_close, ("business_model", "service_code")),
            *(Payment.c.method, as_at_close("reference"), as_at_close("gateway_ref")),
            *(Payment.c.created_at, moved.c.late_for),
            *([moved.c.vat] if has_vat(runtime, tx, scope) else []),
            *map(as_sold, ("plan", "keyword", "campaign", "period_end")),
        )
        .join_from(moved, Payment.table, Payment.c.id == moved.c.payment_id)
        .outerjoin(PaymentAtClose.table, is_kept)
        .outerjoin(ClosedSale.table, ClosedSale.c.payment_id == Payment.c.id)
        # An entry and its correction on one day moved nothing.
        .where(sa.or_(*(moved.c[name] != 0 for name in (*AMOUNTS, "vat"))))
        .order_by(moved.c.payment_id, moved.c.late_for.nulls_last())
    )

    def rows() -> Iterator[Sequence[Any]]:
        # A day at a time, so that the database never sorts more than one day's rows.
        days = sa.select(LedgerTotal.c.day).where(*scope.days(LedgerTotal)).distinct()
        for day in sorted(tx.execute(days).scalars()):
            closing = closing_of(tx, day)
            yield from tx.stream(statement, {"day": day, "closed": closing.last_day if closing else None})

    return table(statement.selected_columns.keys(), rows(), runtime.settings.timezone)


def booked_reversals(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    statement = (
        sa.select(
            *columns(LedgerEntry, "day", "payment_id"),
            *columns(Payment, "msisdn", "description"),
            *columns(LedgerEntry, "currency", "amount", "merchant", "gateway"),
            *columns(Reversal, "reason", "decided_by", "reference", "note"),
        )
        .join_from(LedgerEntry.table, Payment.table)
        .outerjoin(Reversal.table, Reversal.c.payment_id == Payment.c.id)
        .where(*scope.days(LedgerEntry), LedgerEntry.c.kind == EntryKind.REVERSAL)
    )
    return table_of_query(tx, statement.order_by(*_BY_DAY), runtime.settings.timezone)


def booked_payouts(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    shown = columns(LedgerEntry, "day", "merchant", "gateway", "reference", "currency", "amount", "late_for")
    statement = sa.select(*shown).where(
        *scope.days(LedgerEntry), LedgerEntry.c.payment_id.is_(None), LedgerEntry.c.kind == EntryKind.PAYOUT
    )
    return table_of_query(tx, statement.order_by(*_BY_DAY), runtime.settings.timezone)


def booked_adjustments(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    about = columns(LedgerEntry, "day", "kind", "merchant", "gateway", "reference", "payment_id")
    statement = sa.select(*about, *columns(LedgerEntry, "currency", "amount", "vat", "late_for")).where(
        *scope.days(LedgerEntry), LedgerEntry.c.kind.in_([*ADJUSTING, EntryKind.PAID_FROM_BANK])
    )
    return table_of_query(tx, statement.order_by(*_BY_DAY), runtime.settings.timezone)


def booked_late(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    statement = sa.select(*columns(LedgerEntry, *LateEntry.model_fields)).where(*late_entries(scope))
    return table_of_query(tx, statement.order_by(*_BY_DAY), runtime.settings.timezone)


def open_cases(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    """Oldest first. A closed month keeps the cases that were open at its close, and their age then."""
    closing = closing_of(tx, scope.last_day)
    today = runtime.local_day(closing.closed_at if closing else None)
    statement = (
        sa.select(
            Case.c.created_at.label("opened_at"),
            *columns(Case, "kind", "merchant", "gateway", "payment_id"),
            *columns(Payment, "currency", "amount"),
            *columns(Case, "detail", "detail_said", "id"),
        )
        .outerjoin_from(Case.table, Payment.table)
        .where(OpenItems(runtime, tx, scope.first_day, scope.last_day).cases(), *scope.owner(Case))
        .order_by(Case.c.created_at, Case.c.id)
    )
    rows = (
        [(today - runtime.local_day(row[0])).days, *row, from_json(detail, said), case_id]
        for *row, detail, said, case_id in tx.stream(statement)
    )
    header = ["age_days", *statement.selected_columns.keys()[:-2], "case_id"]
    return table(header, rows, runtime.settings.timezone)
