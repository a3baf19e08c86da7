import sqlalchemy as sa
from flask import Blueprint, Response

from billing.cases.tables import Case
from billing.inputs import LONGEST_LINE
from billing.payments.tables import Payment
from billing.reversals.tables import Reversal
from billing.store.pages import read_page
from billing.store.rows import Row
from billing.store.transaction import Transaction
from billing.subscriptions.tables import Plan, Subscription
from reconciler.adjustments.tables import Adjustment
from reconciler.payouts.tables import Payout
from reconciler.statements.tables import Statement
from reports.decisions import DecisionLog
from service.console.finding import decided_by, named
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
    (Adjustment, "adjustments", "adjustment_id"),
]


@blueprint.get("/search")
def index() -> Response:
    """References and ids are found whole, since that is what the indexes find. Of a name, a part will do."""
    if not (text := typed("q")[:LONGEST_LINE]):
        return go_to("console.subscribers.show")
    # A statement writes a reversal as its payment's id after a minus.
    object_id = text.lower().removeprefix("-")
    with runtime().db.read() as tx:
        for model, pages, argument in _FOUND_BY_ID:
            if may(f"{pages}.show") and tx.first(model, model.c.id == object_id, *visible(model)):
                return go_to(f"console.{pages}.show", **{argument: object_id})
        of_subscription = (named(tx, Subscription, text, "reference"), *visible(Subscription))
        subscriptions = read_page(tx, Subscription, *of_subscription, limit=PAGE_SIZE, cursor=None)
        of_payment = named(tx, Payment, text, "reference", "gateway_ref", "other_ref")
        transfers, plans = _transfers(tx, text), _plans(tx, text)
    payments, number = page_of(Payment, of_payment), number_in(text)
    is_reference = bool(payments.records or subscriptions.records or transfers)
    if number and not is_reference:
        return go_to("console.subscribers.show", number=number)
    log_shown([*payments.records, *subscriptions.records])
    return render(
        "search.html",
        text=text,
        number=number,
        payments=payments,
        subscriptions=outlooks_of(subscriptions.records),
        has_more=bool(subscriptions.next_cursor),
        transfers=transfers,
        plans=plans,
        is_person=not is_reference and _has_decided(text),
    )


def _transfers(tx: Transaction, text: str) -> list[tuple[Row, str, dict[str, str]]]:
    """What has that reference at the bank, with its page and the page's arguments."""
    found: list[tuple[Row, str, dict[str, str]]] = []
    for model, pages, argument in _FOUND_BY_ID:
        if model in (Payout, Reversal, Adjustment) and may(f"{pages}.show"):
            where = named(tx, model, text, "reference")
            if model is Payout:
                where |= Payout.c.id.in_(_payouts_seen_as(tx, text))
            rows = tx.all(model, where, *visible(model), order_by=[model.c.id.desc()], limit=PAGE_SIZE)
            found += [(row, f"{pages}.show", {argument: vars(row)["id"]}) for row in rows]
    return found


def _payouts_seen_as(tx: Transaction, text: str) -> list[str]:
    """A bank's files can give one payout several references."""
    return [
        payout_id
        for payout_id, seen_as in tx.execute(sa.select(Payout.c.id, Payout.c.seen_as))
        if any(
            str(said).casefold() == text.casefold() for key, said in (seen_as or {}).items() if key != "day"
        )
    ]


def _plans(tx: Transaction, text: str) -> list[Plan]:
    plans = tx.all(Plan, *visible(Plan), order_by=[Plan.c.description]) if may("plans.show") else []
    return [plan for plan in plans if text.casefold() in f"{plan.description} {plan.id}".casefold()]


def _has_decided(name: str) -> bool:
    if not may("decisions.index"):
        return False
    with runtime().db.read() as tx:
        return tx.first(DecisionLog, decided_by(tx, name), *visible(DecisionLog)) is not None
