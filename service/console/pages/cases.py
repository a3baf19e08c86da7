from typing import Literal

from flask import Blueprint, Response

from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.payments.cases import Resolution, resolve_case, undo_resolution
from reconciler.inbox.processing import callback_text
from service.console.forms import choice, field, form_of, go_to, reason, typed
from service.console.holds import count_under, hold_behind
from service.console.language import _
from service.console.reading import decisions_on, page_of, payments_by_id
from service.console.rendering import render
from service.console.wording import words
from service.web.context import actor, find, runtime

blueprint = Blueprint("cases", __name__, url_prefix="/cases")


@blueprint.get("")
def index() -> Response:
    status, kind = choice("status", CaseStatus) or CaseStatus.OPEN, choice("kind", CaseKind)
    page = page_of(Case, Case.c.status == status, *([Case.c.kind == kind] if kind else []))
    payments = payments_by_id(case.payment_id for case in page.records)
    kinds = [(option, words(option)) for option in CaseKind]
    return render(
        "cases.html", page=page, payments=payments, status=status, statuses=CaseStatus, kind=kind, kinds=kinds
    )


@blueprint.get("/<case_id>")
def show(case_id: str) -> Response:
    case = find(Case, case_id)
    with runtime().db.read() as tx:
        callback = callback_text(tx, case)
    payment = payments_by_id([case.payment_id]).get(case.payment_id or "")
    hold = hold_behind(case)
    return render(
        "case.html",
        case=case,
        payment=payment,
        callback=callback,
        decisions=decisions_on(case.id),
        freed=[count_under(hold, if_released=True)] if hold else [],
    )


@blueprint.post("/<case_id>")
@form_of(show)
def resolve(case_id: str) -> Response:
    if typed("action") == "undo":
        undo_resolution(runtime(), case_id, actor(), reason())
        return go_to(".show", _("The decision is undone."), case_id=case_id)
    outcome = field("outcome", Literal["billed", "not_billed"], required=False)
    resolve_case(runtime(), case_id, Resolution(note=reason(), outcome=outcome), actor())
    return go_to(".index", _("The case is resolved."))
