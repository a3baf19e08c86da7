from flask import Blueprint, Response

from billing.errors import InvalidInput
from billing.inputs import Line
from billing.ledger.accounts import known_receivables
from billing.ledger.days import Day
from billing.payments.tables import Payment
from reconciler.adjustments import recording
from reconciler.adjustments.recording import AdjustmentRequest, AdjustmentResult
from reconciler.adjustments.tables import Adjustment, AdjustmentKind, AdjustmentStatus
from service.console.forms import amount_in, field, form_of, go_to, reason, typed
from service.console.language import _
from service.console.reading import decisions_on, page_of
from service.console.rendering import render
from service.web.context import actor, caller, find, runtime, visible

blueprint = Blueprint("adjustments", __name__, url_prefix="/adjustments")

_NOTICES = {
    AdjustmentStatus.PROPOSED: "The adjustment waits for a second person's approval.",
    AdjustmentStatus.BOOKED: "The adjustment is booked.",
    AdjustmentStatus.UNDONE: "The adjustment is undone.",
}


@blueprint.get("")
def index(preview: AdjustmentResult | None = None) -> Response:
    with runtime().db.read() as tx:
        own = [
            item for item in known_receivables(runtime(), tx) if caller().merchant in (None, item.merchant)
        ]
    accounts, today = [f"{item.gateway} {item.currency}" for item in own], runtime().local_day()
    return render(
        "adjustments.html", page=page_of(Adjustment), accounts=accounts, today=today, preview=preview
    )


@blueprint.post("")
@form_of(index)
def record() -> Response:
    gateway, _space, currency = typed("account").partition(" ")
    if payment_id := field("payment_id", Line, required=False):
        with runtime().db.read() as tx:
            payment = tx.first(Payment, Payment.c.id == payment_id, *visible(Payment))
        if payment is None:
            raise InvalidInput("payment_id", "there is no such payment")
        currency = currency or payment.currency
    elif not gateway:
        raise InvalidInput("account", "is required, or for a goodwill refund the payment")
    request = AdjustmentRequest(
        kind=field("kind", AdjustmentKind),
        gateway=gateway or None,
        currency=currency or None,
        payment_id=payment_id,
        day=field("day", Day),
        amount=amount_in("amount", currency, signed=True),
        reference=field("reference", Line, required=False),
        note=reason(),
        dry_run=typed("action") != "record",
    )
    result = recording.record_adjustment(runtime(), request, actor())
    return (
        index(result)
        if result.dry_run
        else go_to(".show", _(_NOTICES[result.status]), adjustment_id=result.id)
    )


@blueprint.get("/<adjustment_id>")
def show(adjustment_id: str) -> Response:
    adjustment = find(Adjustment, adjustment_id)
    return render("adjustment.html", adjustment=adjustment, decisions=decisions_on(adjustment.id))


@blueprint.post("/<adjustment_id>")
@form_of(show)
def decide(adjustment_id: str) -> Response:
    if typed("action") not in ("approve", "undo"):
        raise InvalidInput("action", "must be approve or undo")
    is_undo = typed("action") == "undo"
    act = recording.undo_adjustment if is_undo else recording.approve_adjustment
    status = act(runtime(), adjustment_id, actor(), reason()).status
    is_waiting = is_undo and status != AdjustmentStatus.UNDONE
    notice = (
        _("It stays in the books until a second person undoes it too.") if is_waiting else _(_NOTICES[status])
    )
    return go_to(".show", notice, adjustment_id=adjustment_id)
