"""The support desk. The number stands in the query, which logs leave out, and never in the path."""

from flask import Blueprint, Response, g

from billing.cases.tables import Decision
from billing.errors import InvalidInput
from billing.keywords.tables import Inbound
from billing.messages.tables import Message
from billing.payments.tables import Payment
from billing.reversals.tables import Reversal
from billing.store.transaction import R, Transaction
from billing.subscriptions.tables import Subscription
from reports.history import history_of
from service.console.actions import change_subscription, preview_change, reverse_payment
from service.console.forms import form_of, go_to, number_in, typed
from service.console.reading import other_prices
from service.console.rendering import render
from service.console.schedules import outlooks_of
from service.console.timeline import timeline
from service.console.wording import sentence_of
from service.web.context import caller, log_lookup, runtime, visible

blueprint = Blueprint("subscribers", __name__, url_prefix="/subscriber")

_SHOWN = 200


@blueprint.get("")
def show() -> Response:
    if not typed("number"):
        return render("subscriber.html", number=None)
    if (number := number_in(typed("number"))) is None:
        g.refusal = sentence_of(InvalidInput("number", "must be a whole mobile number, such as 980 79 008"))
        return render("subscriber.html", 422, number=None)
    log_lookup(number)
    record = history_of(runtime(), number, caller().merchant).data
    with runtime().db.snapshot() as tx:
        subscriptions, payments = _of(tx, Subscription, number), _of(tx, Payment, number)
        reversals = tx.where_in(Reversal, "payment_id", [payment.id for payment in payments])
        inbound, messages = _of(tx, Inbound, number), _of(tx, Message, number)
        decided = [row.id for row in subscriptions] + [row.id for row in reversals]
        decisions = sorted(tx.where_in(Decision, "object_id", decided), key=lambda decision: decision.id)
        prices = other_prices(tx, payments)
    happenings = timeline(record, inbound, payments, reversals, messages, subscriptions, decisions)
    left_out = 0 if typed("all") else max(len(happenings) - _SHOWN, 0)
    return render(
        "subscriber.html",
        number=number,
        looked_up=number,
        has_payments=bool(payments),
        outlooks=outlooks_of(subscriptions),
        preview=g.get("preview"),
        happenings=happenings[left_out:],
        left_out=left_out,
        other_prices=prices,
    )


@blueprint.post("/change")
@form_of(show)
def change() -> Response:
    if typed("preview"):
        g.preview = preview_change(typed("subscription_id"))
        return show()
    return go_to(".show", change_subscription(typed("subscription_id")), number=typed("number"))


@blueprint.post("/reverse")
@form_of(show)
def reverse() -> Response:
    return go_to(".show", reverse_payment(typed("payment_id")), number=typed("number"))


def _of(tx: Transaction, model: type[R], number: str) -> list[R]:
    return tx.all(model, model.c.msisdn == number, *visible(model), order_by=[model.c.created_at, model.c.id])
