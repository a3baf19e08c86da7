from flask import Blueprint, Response, g, request

from billing.errors import Conflict, InvalidInput
from billing.facts import Method
from billing.payments.tables import PaymentStatus
from billing.sentences import say
from reconciler.statements.tables import VISIBLE, LineOutcome, Statement, StatementLine
from reconciler.statements.undo import undo_statement
from reconciler.statements.view import get_statement, lines_seen_by, read_lines_page, view_statement
from service.console import uploads
from service.console.forms import choice, form_of, go_to, reason, typed
from service.console.language import _
from service.console.reading import PAGE_SIZE, page_of, payments_by_id
from service.console.rendering import render
from service.console.wording import sentence_of
from service.web.context import actor, caller, runtime
from service.web.problems import status_of

blueprint = Blueprint("statements", __name__, url_prefix="/statements")


@blueprint.get("")
def index() -> Response:
    return render("statements.html", page=page_of(Statement, VISIBLE), accounts=_charging_accounts())


@blueprint.post("")
@form_of(index)
def upload() -> Response:
    file, gateway = request.files.get("file"), typed("account")
    if gateway not in _charging_accounts():
        raise InvalidInput("account", say("must be one of: {names}", names=", ".join(_charging_accounts())))
    if file is None or not file.filename:
        raise InvalidInput("file", "is required")
    held = uploads.hold(runtime(), caller().id, gateway, file.filename, file.stream)
    return go_to("console.previews.show", upload_id=held.id)


@blueprint.get("/<statement_id>")
def show(statement_id: str) -> Response:
    """Without an outcome, the lines are those that differ."""
    outcome = choice("outcome", LineOutcome)
    wanted = StatementLine.c.outcome == outcome if outcome else StatementLine.c.differs
    with runtime().db.snapshot() as tx:
        statement = get_statement(tx, statement_id)
        its_own = StatementLine.c.statement_id == statement.id
        page = read_lines_page(
            tx,
            its_own,
            wanted,
            *lines_seen_by(statement, caller().merchant),
            limit=PAGE_SIZE,
            cursor=request.args.get("cursor"),
        )
        is_stray = StatementLine.c.outcome == LineOutcome.MISSING_LOCALLY
        stray = tx.first(
            StatementLine, its_own, StatementLine.c.differs, is_stray, StatementLine.c.explained_by.is_(None)
        )
    return render(
        "statement.html",
        statement=view_statement(statement, caller().merchant),
        page=page,
        outcome=outcome,
        outcomes=LineOutcome,
        has_strays=stray is not None,
    )


@blueprint.get("/<statement_id>/undo")
def preview_undo(statement_id: str) -> Response:
    try:
        preview = undo_statement(runtime(), statement_id, actor(), "", dry_run=True)
    except Conflict as error:
        g.refusal = sentence_of(error)
        response = show(statement_id)
        response.status_code = status_of(error)
        return response
    # They may also be those of a later import of the same file, which is undone with it.
    failing = payments_by_id(one.id for one in preview.changes.payments if one.status == PaymentStatus.FAILED)
    taken_back = {payment.id for payment in failing.values() if payment.method == Method.EXTERNAL}
    return render("undo.html", preview=preview, taken_back=taken_back)


@blueprint.post("/<statement_id>/undo")
@form_of(preview_undo)
def undo(statement_id: str) -> Response:
    undo_statement(runtime(), statement_id, actor(), reason())
    return go_to(".show", _("The statement is undone."), statement_id=statement_id)


def _charging_accounts() -> list[str]:
    return [name for name, gateway in runtime().gateways.items() if gateway.capabilities.methods]
