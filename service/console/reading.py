"""The reads that several pages share."""

from collections.abc import Iterable

from flask import request

from billing.cases.tables import Decision
from billing.payments.tables import Payment
from billing.store.pages import Page, read_page
from billing.store.transaction import Condition, R
from service.web.context import runtime, visible

PAGE_SIZE = 50


def page_of(model: type[R], *where: Condition, size: int = PAGE_SIZE) -> Page[R]:
    with runtime().db.read() as tx:
        return read_page(tx, model, *visible(model), *where, limit=size, cursor=request.args.get("cursor"))


def payments_by_id(ids: Iterable[str | None]) -> dict[str, Payment]:
    with runtime().db.read() as tx:
        return {payment.id: payment for payment in tx.where_in(Payment, "id", set(filter(None, ids)))}


def decisions_on(*object_ids: str) -> list[Decision]:
    with runtime().db.read() as tx:
        return tx.all(Decision, Decision.c.object_id.in_(object_ids), order_by=[Decision.c.id])
