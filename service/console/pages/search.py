from contextlib import suppress

import sqlalchemy as sa
from flask import Blueprint, Response

from billing.cases.tables import Case
from billing.errors import InvalidInput
from billing.msisdn import normalize_msisdn
from billing.payments.tables import Payment
from billing.reversals.tables import Reversal
from billing.store.pages import read_page
from billing.store.records import Record
from billing.store.transaction import Condition
from billing.subscriptions.tables import Subscription
from reconciler.payouts.tables import Payout
from reconciler.statements.tables import Statement
from service.console.forms import go_to, typed
from service.console.reading import PAGE_SIZE, page_of
from service.console.rendering import render
from service.web.context import runtime

blueprint = Blueprint("search", __name__)

_FOUND_BY_ID: list[tuple[type[Record], str, str]] = [
    (Payment, "payments", "payment_id"),
    (Subscription, "subscriptions", "subscription_id"),
    (Case, "cases", "case_id"),
    (Reversal, "reversals", "reversal_id"),
    (Statement, "statements", "statement_id"),
    (Payout, "payouts", "payout_id"),
]


@blueprint.get("/search")
def index() -> Response:
    """Whole values only, since those are what the indexes find."""
    if not (text := typed("q")):
        return go_to("console.payments.index")
    # A statement writes a reversal as its payment's id after a minus.
    object_id = text.lower().removeprefix("-")
    with runtime().db.read() as tx:
        for model, pages, argument in _FOUND_BY_ID:
            if tx.get(model, object_id):
                return go_to(f"console.{pages}.show", **{argument: object_id})
        of_subscription = _matching(Subscription, text, "reference")
        subscriptions = read_page(tx, Subscription, of_subscription, limit=PAGE_SIZE, cursor=None)
    payments = page_of(Payment, _matching(Payment, text, "reference", "gateway_ref"))
    return render("search.html", text=text, payments=payments, subscriptions=subscriptions)


def _matching(model: type[Record], text: str, *names: str) -> Condition:
    conditions = [model.c[name] == text for name in names]
    # Statements and gateways write foreign numbers without the plus.
    for spelling in (text, f"+{text}"):
        with suppress(InvalidInput):
            conditions.append(model.c.msisdn == normalize_msisdn(spelling))
            break
    return sa.or_(*conditions)
