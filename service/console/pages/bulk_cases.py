"""Deciding many cases at once: those that are ticked, or all that are open of one kind."""

from collections import Counter
from typing import Literal

import sqlalchemy as sa
import structlog
from flask import Blueprint, Response, request
from pydantic import AwareDatetime

from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.errors import BillingError, InvalidInput, Unavailable
from billing.payments.cases import Resolution, resolve_case
from billing.payments.tables import Payment
from billing.store.transaction import Condition, ResultRow
from service.console.forms import choice, field, form_of, go_to, reason
from service.console.holds import count_under, hold_behind
from service.console.language import _, language, ngettext
from service.console.reading import PAGE_SIZE
from service.console.rendering import render
from service.console.wording import sentence_of
from service.web.context import actor, find, runtime, visible

log = structlog.get_logger()

blueprint = Blueprint("bulk_cases", __name__, url_prefix="/cases/decide")


@blueprint.get("")
def preview() -> Response:
    cases = _chosen()
    # A payment can have several cases, and counts once.
    payments = {case.payment_id: case for case in cases if case.payment_id}
    amounts: Counter[str] = Counter()
    for case in payments.values():
        amounts[case.currency] += case.amount
    holding = [find(Case, case.id) for case in cases if case.kind == CaseKind.RENEWALS_HELD]
    return render(
        "bulk_cases.html",
        count=len(cases),
        kinds=Counter(case.kind for case in cases),
        payments=len(payments),
        amounts=amounts,
        freed=[count_under(hold, if_released=True) for hold in map(hold_behind, holding) if hold],
        newest=max((case.created_at for case in cases), default=None),
    )


@blueprint.post("")
@form_of(preview)
def decide() -> Response:
    """Fewer than were seen is no fault: that is what a second try finds."""
    seen, note = field("count", int), reason()
    cases = _chosen(Case.c.created_at <= field("newest", AwareDatetime))
    if len(cases) > seen:
        raise InvalidInput("selection", "has grown since you saw it, so nothing was decided; look again")
    has_payments = any(case.payment_id for case in cases)
    outcome = field("outcome", Literal["billed", "not_billed", "unchanged"], required=has_payments)
    resolution = Resolution(note=note, outcome=None if outcome == "unchanged" else outcome)
    refusals = [why for case in cases if (why := _resolve(case.id, resolution))]
    said = ngettext("Resolved {count} case.", "Resolved {count} cases.", len(cases) - len(refusals))
    if refusals:
        left = language().number(len(refusals))
        said += " " + _("Left {count} open. {why}", count=left, why=refusals[0])
    return go_to("console.cases.index", said, kind=choice("kind", CaseKind))


def _resolve(case_id: str, resolution: Resolution) -> str | None:
    """Returns why it stays open. Each has its own commit, so one that fails takes no other with it."""
    try:
        resolve_case(runtime(), case_id, resolution, actor())
    except Unavailable:
        raise
    except BillingError as error:
        # Deciding a payment can close its other cases.
        return None if error.code == "case_not_open" else sentence_of(error)
    except Exception:
        log.exception("case_not_resolved", case_id=case_id)
        return _("Something went wrong here. It is safe to try again.")
    return None


def _chosen(*where: Condition) -> list[ResultRow]:
    selected, kind = request.args.getlist("selected"), choice("kind", CaseKind)
    if len(selected) > PAGE_SIZE:
        raise InvalidInput("selection", "is longer than a page; decide all of a kind instead")
    which = Case.c.kind == kind if kind and not selected else Case.c.id.in_(selected)
    query = (
        sa.select(*Case.c["id", "kind", "payment_id", "created_at"], *Payment.c["amount", "currency"])
        .outerjoin_from(Case.table, Payment.table)
        .where(which, Case.c.status == CaseStatus.OPEN, *visible(Case), *where)
        .order_by(Case.c.created_at, Case.c.id)
    )
    with runtime().db.read() as tx:
        return list(tx.execute(query))
