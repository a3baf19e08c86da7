from flask import Blueprint, Response

from billing.cases.tables import Case
from billing.facts import FailureCode, Method
from billing.ledger.tables import LedgerEntry
from billing.payments.evidence import all_said_of, evidence_of
from billing.payments.tables import Payment, PaymentStatus
from billing.payments.verdict import EXPLANATIONS, judge
from billing.reversals.decisions import can_be_reversed
from billing.reversals.tables import Reversal
from reconciler.statements.store.evidence_and_cases import restore_adopted_sentences
from reconciler.statements.tables import StatementLine, published
from reconciler.statements.view import read_lines_page
from service.console.actions import reverse_payment
from service.console.forms import form_of, go_to
from service.console.language import _
from service.console.reading import (
    FILTER_NAMES,
    PAGE_SIZE,
    decisions_on,
    filters_given,
    other_prices,
    page_of,
    payment_filter,
)
from service.console.rendering import render
from service.console.story import tell
from service.console.wording import words
from service.web.context import find, runtime
from service.web.lists import filters

blueprint = Blueprint("payments", __name__, url_prefix="/payments")


@blueprint.get("")
def index() -> Response:
    asked = payment_filter()
    page = page_of(Payment, *asked.beside_its_columns(), *filters(Payment, asked))
    options = {
        "method": [(code, words(code)) for code in Method],
        "failure_code": [(code, words(code)) for code in FailureCode],
        "delivered": [("true", _("Yes")), ("false", _("No"))],
    }
    return render(
        "payments.html",
        page=page,
        status=asked.status,
        statuses=PaymentStatus,
        filters=filters_given(),
        names=FILTER_NAMES,
        options=options,
    )


@blueprint.get("/<payment_id>")
def show(payment_id: str) -> Response:
    payment = find(Payment, payment_id)
    with runtime().db.snapshot() as tx:
        evidence = evidence_of(tx, [payment.id])[payment.id]
        said = all_said_of(tx, [payment.id])[payment.id]
        restore_adopted_sentences(tx, payment.id, said)
        entries = tx.all(LedgerEntry, LedgerEntry.c.payment_id == payment.id, order_by=[LedgerEntry.c.id])
        cases = tx.where_in(Case, "payment_id", [payment.id])
        reversal = tx.first(Reversal, Reversal.c.payment_id == payment.id)
        lines = read_lines_page(
            tx, StatementLine.c.payment_id == payment.id, published(), limit=PAGE_SIZE
        ).records
        other_price = other_prices(tx, [payment]).get(payment.id)
    decisions = decisions_on(*(case.id for case in cases), *([reversal.id] if reversal else []))
    return render(
        "payment.html",
        payment=payment,
        explanation=EXPLANATIONS[judge(payment, evidence).rule],
        story=tell(payment, said, decisions),
        entries=entries,
        cases=cases,
        reversal=reversal,
        can_be_reversed=can_be_reversed(payment, reversal),
        lines=lines,
        other_price=other_price,
    )


@blueprint.post("/<payment_id>")
@form_of(show)
def reverse(payment_id: str) -> Response:
    return go_to(".show", reverse_payment(payment_id), payment_id=payment_id)
