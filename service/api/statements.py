from apiflask import APIBlueprint
from flask import Response
from pydantic import Field

from billing.errors import InvalidInput
from billing.inputs import Input, Note
from billing.tabular.errors import UnknownColumns
from reconciler.statements import importing, undo, view
from reconciler.statements.tables import VISIBLE, LineOutcome, Statement, StatementLine
from reconciler.statements.undo import UndoResult
from reconciler.statements.view import ImportResult, LineView, StatementView
from service.api.files import FileOptions, uploaded
from service.web.context import actor, caller, runtime
from service.web.lists import DaysQuery, Listing, ListQuery, Query, listing
from service.web.problems import problem
from service.web.routes import ANY_FINANCE, route

blueprint = APIBlueprint("statements", __name__, url_prefix="/v1/statements")


class StatementOptions(FileOptions):
    gateway: str | None = Field(default=None, description="Required, here or as a form field")
    complete: str | None = Field(
        default=None, description="A month, such as `2028-01`, that the file has all of"
    )
    adopt: bool = Field(
        default=False, description="Makes external payments of the charges that fit no payment"
    )
    save_mapping: bool = False
    filename: str | None = None


class UndoOptions(Query):
    dry_run: bool = Field(default=False, description="Here or in the body: only show what would change")


class StatementUndoing(Input):
    note: Note | None = Field(default=None, description="Why it was wrong. Required, but for a dry run")
    dry_run: bool = False


class StatementQuery(ListQuery):
    gateway: str | None = None


class LineQuery(DaysQuery):
    limit: int = Field(default=100, ge=1, le=500)
    cursor: str | None = None
    outcome: LineOutcome | None = None
    payment_id: str | None = None


class StatementList(Listing[StatementView]):
    pass


class LineList(Listing[LineView]):
    pass


@route(
    blueprint, "POST", "", ANY_FINANCE, query=StatementOptions, returns=ImportResult, status=201, upload=True
)
def import_statement(query: StatementOptions) -> ImportResult | Response:
    """Import a statement in CSV or XLSX, sent as the multipart field `file` or as the whole body.

    A dry run, or a file that is imported already, is answered with 200.
    """
    with uploaded() as (file, filename):
        options = query.with_form_fields()
        try:
            result = importing.import_statement(
                runtime(),
                options.gateway or "",
                file,
                options.filename or filename,
                actor(),
                hints=options.hints(),
                complete=options.complete,
                adopt=options.adopt,
                save_mapping=options.save_mapping,
                dry_run=options.dry_run,
                merchant=caller().merchant,
            )
        except UnknownColumns as error:
            errors = [{"field": error.field, "message": error.problem}]
            return problem(422, error.code, str(error), errors=errors, headings=error.headings)
    if result.dry_run or result.already_imported:
        return Response(result.model_dump_json(), mimetype="application/json")
    return result


@route(blueprint, "GET", "", ANY_FINANCE, query=StatementQuery, returns=StatementList)
def list_statements(query: StatementQuery) -> Listing[StatementView]:
    """List imported statements, newest first."""
    return listing(Statement, query, lambda row: view.view_statement(row, caller().merchant), VISIBLE)


@route(blueprint, "GET", "/<statement_id>", ANY_FINANCE, returns=StatementView)
def get_statement(statement_id: str) -> StatementView:
    """Read a statement's summary, as it was at its import."""
    with runtime().db.read() as tx:
        return view.view_statement(view.get_statement(tx, statement_id), caller().merchant)


@route(blueprint, "GET", "/<statement_id>/lines", ANY_FINANCE, query=LineQuery, returns=LineList)
def list_statement_lines(statement_id: str, query: LineQuery) -> Listing[LineView]:
    """List a statement's lines in the order of its file, and then the payments that it lacks."""
    wanted = query.model_dump(exclude_none=True, include={"outcome", "payment_id"})
    with runtime().db.snapshot() as tx:
        statement = view.get_statement(tx, statement_id)
        wanted["statement_id"] = statement.id
        where = [StatementLine.c[name] == value for name, value in wanted.items()]
        where += view.lines_seen_by(statement, caller().merchant)
        page = view.read_lines_page(
            tx, *where, *query.within(StatementLine.c.day), limit=query.limit, cursor=query.cursor
        )
    return Listing(data=[view.view_line(line) for line in page.records], next_cursor=page.next_cursor)


@route(
    blueprint,
    "POST",
    "/<statement_id>/undo",
    ANY_FINANCE,
    query=UndoOptions,
    body=StatementUndoing,
    returns=UndoResult,
)
def undo_statement(statement_id: str, query: UndoOptions, body: StatementUndoing) -> UndoResult:
    """Withdraw a statement's evidence, and take back all that followed from it."""
    dry_run = query.dry_run or body.dry_run
    if body.note is None and not dry_run:
        raise InvalidInput("note", "must say why the statement is undone")
    return undo.undo_statement(runtime(), statement_id, actor(), body.note or "", dry_run, caller().merchant)
