from collections import Counter

from flask import Blueprint, Response, request

from billing.errors import Conflict, InvalidInput, NotFound
from billing.inputs import Line
from billing.keys.approval import needs_two
from billing.reversals import decisions
from billing.reversals.tables import PaidFrom, Reversal, ReversalStatus
from billing.sentences import say
from reports.csv_export import CsvFormat
from reports.reversal_export import reversals_csv
from service.console.forms import choice, field, form_of, go_to, reason, typed
from service.console.language import _, ngettext, told
from service.console.reading import (
    PAGE_SIZE,
    decisions_on,
    page_of,
    payments_by_id,
    waiting_bulks,
    who_asked_for,
)
from service.console.rendering import render
from service.web import downloads
from service.web.context import actor, find, runtime, visible

blueprint = Blueprint("reversals", __name__, url_prefix="/reversals")

_ACTIONS = {"approve": decisions.approve_reversal, "dismiss": decisions.dismiss_reversal}


@blueprint.get("")
def index() -> Response:
    status = _status()
    page = page_of(Reversal, Reversal.c.status == status)
    payments = payments_by_id(reversal.payment_id for reversal in page.records)
    bulks = waiting_bulks() if status == ReversalStatus.PROPOSED else []
    return render(
        "reversals.html",
        asked=who_asked_for(page.records),
        page=page,
        payments=payments,
        status=status,
        bulks=bulks,
    )


@blueprint.post("")
@form_of(index)
def decide_selected() -> Response:
    if typed("select"):
        return index()
    selected = list(dict.fromkeys(request.form.getlist("selected")))
    if not 0 < len(selected) <= PAGE_SIZE:
        raise InvalidInput("selection", say("tick from 1 to {most} reversals", most=PAGE_SIZE))
    return go_to(".index", _decide(selected))


@blueprint.get("/export")
def download() -> Response:
    status = _status()
    rows = reversals_csv(
        runtime(), Reversal.c.status == status, *visible(Reversal), csv_format=field("format", CsvFormat)
    )
    return downloads.download(rows, f"reversals-{status}.csv")


@blueprint.get("/<reversal_id>")
def show(reversal_id: str) -> Response:
    reversal = find(Reversal, reversal_id)
    payment = payments_by_id([reversal.payment_id])[reversal.payment_id]
    return render(
        "reversal.html",
        reversal=reversal,
        payment=payment,
        needs_two=needs_two(runtime(), reversal.merchant, reversal.at_stake),
        decisions=decisions_on(reversal.id),
    )


@blueprint.post("/<reversal_id>")
@form_of(show)
def decide(reversal_id: str) -> Response:
    if typed("action") == "undo":
        decisions.undo_completion(runtime(), reversal_id, actor(), reason())
        return go_to(".show", _("The booking is undone."), reversal_id=reversal_id)
    if typed("action") != "complete":
        return go_to(".show", _decide([reversal_id]), reversal_id=reversal_id)
    paid_from = choice("paid_from", PaidFrom) or PaidFrom.GATEWAY
    decisions.complete_reversal(
        runtime(), reversal_id, field("reference", Line), actor(), reason(), paid_from
    )
    return go_to(".show", _("The refund is booked."), reversal_id=reversal_id)


def _status() -> ReversalStatus:
    return choice("status", ReversalStatus) or ReversalStatus.PROPOSED


def _decide(reversal_ids: list[str]) -> str:
    """One that has changed since the page was drawn does not hold up the others."""
    if typed("action") not in _ACTIONS:
        raise InvalidInput("action", say("must be one of: {names}", names=", ".join(_ACTIONS)))
    act, note = _ACTIONS[typed("action")], reason()
    refusals: list[Exception] = []
    statuses: Counter[str] = Counter()
    for reversal_id in reversal_ids:
        try:
            statuses[act(runtime(), find(Reversal, reversal_id).id, actor(), note).status] += 1
        except (Conflict, NotFound) as refusal:
            refusals.append(refusal)
    if not statuses:
        raise refusals[0]
    waiting, dismissed = statuses.pop(ReversalStatus.PROPOSED, 0), statuses.pop(ReversalStatus.DISMISSED, 0)
    approved = statuses.total()
    said = {
        ngettext("Approved {count} reversal.", "Approved {count} reversals.", approved): approved,
        ngettext("Dismissed {count} reversal.", "Dismissed {count} reversals.", dismissed): dismissed,
        _("Waiting for a second person's approval: {count}.", count=waiting): waiting,
    }
    sentences = [sentence for sentence, count in said.items() if count]
    if refusals:
        sentences.append(_("Left {count} unchanged: {why}.", count=len(refusals), why=told(str(refusals[0]))))
    return " ".join(sentences)
