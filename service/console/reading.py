"""The reads that several pages share."""

from collections.abc import Iterable, Sequence

import sqlalchemy as sa
from flask import request

from billing.cases.tables import CaseKind, Decision
from billing.msisdn import normalize_msisdn
from billing.payments.evidence import evidence_of
from billing.payments.tables import CHARGED, Payment
from billing.payments.verdict import judge
from billing.reversals.tables import Reversal, ReversalReason, ReversalStatus
from billing.store.pages import Page, read_page
from billing.store.transaction import Condition, R, ResultRow, Transaction
from reconciler.statements.tables import LineOutcome, LineType, StatementLine, published, unexplained
from service.console.forms import number_in
from service.console.language import money
from service.web.context import log_lookup, runtime, visible
from service.web.parameters import validated
from service.web.payment_filters import PaymentFilter

PAGE_SIZE = 50
FILTER_NAMES = [field.alias or name for name, field in PaymentFilter.model_fields.items()]
BULK_COLUMNS = ("first_approved_by", "bulk_total", "currency")
"""What the reversals of one bulk have in common while they wait for the second person."""


def page_of(model: type[R], *where: Condition, size: int = PAGE_SIZE) -> Page[R]:
    return page_among(model, *visible(model), *where, size=size)


def page_among(model: type[R], *where: Condition, size: int = PAGE_SIZE) -> Page[R]:
    """`where` must keep to what the caller may see."""
    with runtime().db.read() as tx:
        return read_page(tx, model, *where, limit=size, cursor=request.args.get("cursor"))


def filters_given() -> dict[str, str]:
    """Those of the payment list, from the query. A form sends its empty fields too."""
    given = {name: value for name in FILTER_NAMES if (value := request.args.get(name, "").strip())}
    if number := number_in(given.get("msisdn", "")):
        given["msisdn"] = number
    return given


def payment_filter() -> PaymentFilter:
    asked = validated(PaymentFilter, filters_given())
    if asked.msisdn:
        log_lookup(normalize_msisdn(asked.msisdn))
    return asked


def waiting_bulks() -> list[ResultRow]:
    """The bulk refunds that have one approval of two, each with the id of one of its reversals."""
    columns = Reversal.c
    figures = (
        sa.func.min(columns.id).label("id"),
        sa.func.count().label("size"),
        sa.func.sum(columns.amount).label("amount"),
    )
    waiting = (
        columns.status == ReversalStatus.PROPOSED,
        *(columns[name].is_not(None) for name in BULK_COLUMNS),
    )
    query = sa.select(*columns[BULK_COLUMNS], *figures).where(*waiting, *visible(Reversal))
    with runtime().db.read() as tx:
        return list(tx.execute(query.group_by(*columns[BULK_COLUMNS]).order_by("id")))


def payments_by_id(ids: Iterable[str | None]) -> dict[str, Payment]:
    with runtime().db.read() as tx:
        return {payment.id: payment for payment in tx.where_in(Payment, "id", set(filter(None, ids)))}


def other_prices(tx: Transaction, payments: Sequence[Payment]) -> dict[str, str]:
    """What the gateway says that it charged, by payment, where that is not what we asked."""
    charged = {payment.id: payment for payment in payments if payment.status in CHARGED}
    found = {}
    for payment_id, evidence in evidence_of(tx, list(charged)).items():
        payment = charged[payment_id]
        mispriced = judge(payment, evidence).cases.get(CaseKind.AMOUNT_MISMATCH)
        for item in (item for item in evidence if item.id == mispriced):
            found[payment_id] = money(item.amount or payment.amount, item.currency or payment.currency)
    line = StatementLine.c
    differing = (line.outcome == LineOutcome.AMOUNT_MISMATCH, line.type == LineType.CHARGE, unexplained())
    for row in tx.all(
        StatementLine, line.payment_id.in_(list(charged)), *differing, published(), order_by=[line.id]
    ):
        found[row.payment_id or ""] = money(row.amount, row.currency)
    return found


def who_asked_for(reversals: Sequence[Reversal]) -> dict[str, Decision]:
    """By reversal. One that this service has proposed is left out."""
    asked: dict[str, Decision] = {}
    dismissed = set()
    for decision in decisions_on(*(one.id for one in reversals if one.reason == ReversalReason.REQUESTED)):
        if decision.action == "dismiss":
            dismissed.add(decision.object_id)
        elif decision.object_id in dismissed or decision.object_id not in asked:
            asked[decision.object_id] = decision
            dismissed.discard(decision.object_id)
    return asked


def decisions_on(*object_ids: str) -> list[Decision]:
    with runtime().db.read() as tx:
        return tx.all(Decision, Decision.c.object_id.in_(object_ids), order_by=[Decision.c.id])
