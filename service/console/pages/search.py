from flask import Blueprint, Response

from billing.cases.tables import Case
from billing.payments.tables import Payment
from billing.reversals.tables import Reversal
from billing.store.pages import read_page
from billing.store.rows import Row
from billing.subscriptions.tables import Subscription
from reconciler.payouts.tables import Payout
from reconciler.statements.tables import Statement
from service.console.forms import go_to, number_in, typed
from service.console.permissions import may
from service.console.reading import PAGE_SIZE, page_of
from service.console.rendering import render
from service.console.schedules import outlooks_of
from service.web.context import log_shown, runtime, visible

blueprint = Blueprint("search", __name__)

_FOUND_BY_ID: list[tuple[type[Row], str, str]] = [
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
        return go_to("console.subscribers.show")
    # A statement writes a reversal as its payment's id after a minus.
    object_id = text.lower().removeprefix("-")
    with runtime().db.read() as tx:
        for model, pages, argument in _FOUND_BY_ID:
            if may(f"{pages}.show") and tx.first(model, model.c.id == object_id, *visible(model)):
                return go_to(f"console.{pages}.show", **{argument: object_id})
        of_subscription = (Subscription.c.reference == text, *visible(Subscription))
        subscriptions = read_page(tx, Subscription, *of_subscription, limit=PAGE_SIZE, cursor=None)
    payments = page_of(Payment, (Payment.c.reference == text) | (Payment.c.gateway_ref == text))
    number = number_in(text)
    if number and not (payments.records or subscriptions.records):
        return go_to("console.subscribers.show", number=number)
    log_shown([*payments.records, *subscriptions.records])
    return render(
        "search.html",
        text=text,
        number=number,
        payments=payments,
        subscriptions=outlooks_of(subscriptions.records),
        has_more=bool(subscriptions.next_cursor),
    )
