from typing import Literal

from flask import Blueprint, Response, request

from billing.inputs import Line, Note
from billing.ledger.accounts import known_receivables
from billing.ledger.days import Day, Month
from reconciler.payouts.importing import Answer, answer_question, open_questions
from reconciler.payouts.recording import PayoutRequest, record_payout, undo_bank_file, undo_payout
from reconciler.payouts.tables import BankCredit, Payout
from reconciler.ties.recording import TieRequest, payable_statements, set_tie, statements_set_for
from reports.payout_ties import ties_by_payout
from reports.roll_forward import roll_forward
from reports.scope import Scope
from service.console.forms import amount_in, field, form_of, go_to, reason, typed
from service.console.language import _, money
from service.console.permissions import may
from service.console.reading import page_of
from service.console.rendering import render
from service.web.context import actor, caller, find, runtime

blueprint = Blueprint("payouts", __name__, url_prefix="/payouts")


@blueprint.get("")
def index() -> Response:
    today = runtime().local_day()
    month = Month.of(today)
    with runtime().db.read() as tx:
        own = [
            item for item in known_receivables(runtime(), tx) if caller().merchant in (None, item.merchant)
        ]
        ties = ties_by_payout(tx, caller().merchant)
        questions = open_questions(tx, caller().merchant)
        owed = roll_forward(tx, Scope(month.first_day, month.last_day, caller().merchant))
    accounts = [f"{item.gateway} {item.currency}" for item in own]
    return render(
        "payouts.html",
        page=page_of(Payout),
        accounts=accounts,
        owed=owed,
        questions=questions,
        ties=ties,
        month=month,
        today=today,
    )


@blueprint.post("")
@form_of(index)
def record() -> Response:
    gateway, _space, currency = field("account", Line).partition(" ")
    asked = PayoutRequest(
        gateway=gateway,
        currency=currency.strip() or None,
        day=field("day", Day),
        amount=amount_in("amount", currency, signed=True),
        allow_duplicate=bool(typed("allow_duplicate")),
        reference=field("reference", Line),
        note=field("note", Note, required=False),
    )
    payout = record_payout(runtime(), asked, actor())
    return go_to(
        ".index", _("The payout of {amount} is recorded.", amount=money(payout.amount, payout.currency))
    )


@blueprint.post("/questions")
@form_of(index)
def answer() -> Response:
    asked = find(BankCredit, typed("question"))
    said = Answer(is_new=field("answer", Literal["new", "already_recorded"]) == "new", note=reason())
    payout = answer_question(runtime(), asked.id, said, actor())
    if payout is None:
        return go_to(".index", _("It is kept as recorded already."))
    return go_to(
        ".index", _("The payout of {amount} is recorded.", amount=money(payout.amount, payout.currency))
    )


@blueprint.get("/<payout_id>")
def show(payout_id: str) -> Response:
    payout = find(Payout, payout_id)
    with runtime().db.snapshot() as tx:
        tie = ties_by_payout(tx, payout.merchant).get(payout.id)
        statements, chosen = payable_statements(tx, payout), statements_set_for(tx, payout.id)
    return render("payout.html", payout=payout, tie=tie, statements=statements, chosen=chosen)


@blueprint.post("/<payout_id>/tie")
@form_of(show)
def tie(payout_id: str) -> Response:
    said = TieRequest.model_construct(statement_ids=request.form.getlist("statement"), note=reason())
    set_tie(runtime(), payout_id, said, actor())
    notice = _("The tie is set.") if said.statement_ids else _("The service works out the tie again.")
    return go_to(".show", notice, payout_id=payout_id)


@blueprint.post("/<payout_id>")
@form_of(show)
def undo(payout_id: str) -> Response:
    payout = find(Payout, payout_id)
    if typed("preview") and payout.bank_file_id and may("bank_files.confirm"):
        standing = Payout.c.bank_file_id == payout.bank_file_id, Payout.c.undone_at.is_(None)
        with runtime().db.read() as tx:
            payouts = tx.all(Payout, *standing, order_by=[Payout.c.day, Payout.c.id])
        return render("undo_bank_file.html", payout=payout, payouts=payouts)
    if typed("action") == "undo_import" and may("bank_files.confirm"):
        undo_bank_file(runtime(), payout.bank_file_id or "", actor(), reason())
        return go_to(".index", _("Every payout of that import is undone."))
    undo_payout(runtime(), payout_id, actor(), reason())
    return go_to(".index", _("The payout is undone."))
