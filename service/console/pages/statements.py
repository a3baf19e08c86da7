from flask import Blueprint, Response, request

from billing.errors import InvalidInput
from reconciler.statements.tables import VISIBLE, LineOutcome, Statement, StatementLine
from reconciler.statements.undo import undo_statement
from reconciler.statements.view import get_statement, read_lines_page, view_statement
from service.console import uploads
from service.console.forms import choice, form_of, go_to, reason, typed
from service.console.language import _
from service.console.reading import PAGE_SIZE, page_of
from service.console.rendering import render
from service.web.context import actor, caller, runtime

blueprint = Blueprint("statements", __name__, url_prefix="/statements")


@blueprint.get("")
def index() -> Response:
    return render("statements.html", page=page_of(Statement, VISIBLE), accounts=_charging_accounts())


@blueprint.post("")
@form_of(index)
def upload() -> Response:
    file, gateway = request.files.get("file"), typed("account")
    if gateway not in _charging_accounts():
        raise InvalidInput("account", f"must be one of: {', '.join(_charging_accounts())}")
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
        page = read_lines_page(tx, its_own, wanted, limit=PAGE_SIZE, cursor=request.args.get("cursor"))
    view = view_statement(statement)
    return render("statement.html", statement=view, page=page, outcome=outcome, outcomes=LineOutcome)


@blueprint.get("/<statement_id>/undo")
def preview_undo(statement_id: str) -> Response:
    return render("undo.html", preview=undo_statement(runtime(), statement_id, actor(), "", dry_run=True))


@blueprint.post("/<statement_id>/undo")
@form_of(preview_undo)
def undo(statement_id: str) -> Response:
    undo_statement(runtime(), statement_id, actor(), reason())
    return go_to(".show", _("The statement is undone."), statement_id=statement_id)


def _charging_accounts() -> list[str]:
    return [name for name, gateway in runtime().gateways.items() if gateway.capabilities.methods]
