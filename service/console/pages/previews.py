"""An uploaded statement as a dry run. Its choices stand in the address, and the import takes the form's."""

from typing import Any

from flask import Blueprint, Response, request

from billing.errors import InvalidInput
from billing.tabular.columns import DateOrder, Hints
from billing.tabular.errors import UnknownColumns
from billing.tabular.hints import parse_hints
from reconciler.statements.importing import SHOWN_DIFFERENCES, import_statement
from reconciler.statements.read.saved_options import saved_hints
from reconciler.statements.view import ImportResult
from service.console import uploads
from service.console.forms import choice, form_of, go_to, typed
from service.console.language import _
from service.console.rendering import render
from service.console.tables import Upload
from service.console.wording import COLUMNS, sentence_of
from service.web.context import actor, caller, runtime

blueprint = Blueprint("previews", __name__, url_prefix="/statements/previews")

_CHOICES = ("column", "date_order", "encoding", "ignore", "meaning", "complete", "save_mapping", "adopt")


@blueprint.get("/<upload_id>")
def show(upload_id: str) -> Response:
    upload = uploads.find_upload(runtime(), caller().id, upload_id)
    result, problem = None, None
    try:
        result = _import(upload, dry_run=True)
    except UnknownColumns as error:
        needed = (
            f" {_('or')} ".join(_(COLUMNS[name]).lower() for name in any_of.split(" or "))
            for any_of in error.missing
        )
        problem = _(
            "No heading was recognised for: {columns}. Choose the columns below.", columns="; ".join(needed)
        )
    except InvalidInput as error:
        problem = sentence_of(error)
    is_mapped = "column" in request.values
    with runtime().db.read() as tx:
        hints = _hints() if is_mapped else saved_hints(tx, upload.gateway)
    return render(
        "preview.html",
        upload=upload,
        headings=uploads.headings_in(runtime(), upload, hints.encoding),
        result=result,
        problem=problem,
        hints=hints,
        is_mapped=is_mapped,
        is_adopting=bool(typed("adopt")),
        shown_differences=SHOWN_DIFFERENCES,
    )


@blueprint.post("/<upload_id>")
@form_of(show)
def confirm(upload_id: str) -> Response:
    upload = uploads.find_upload(runtime(), caller().id, upload_id)
    if typed("action") == "discard":
        uploads.discard(runtime(), upload)
        return go_to("console.statements.index", _("The file is discarded. Nothing was imported."))
    if typed("action") == "preview":
        chosen: dict[str, Any] = {name: request.form.getlist(name) for name in _CHOICES}
        return go_to(".show", upload_id=upload_id, **chosen)
    result = _import(upload, dry_run=False)
    uploads.discard(runtime(), upload)
    notice = (
        _("This file was imported before.") if result.already_imported else _("The statement is imported.")
    )
    return go_to("console.statements.show", notice, statement_id=result.id)


def _hints() -> Hints:
    return parse_hints(
        request.values.getlist("column"),
        choice("date_order", DateOrder),
        typed("encoding"),
        [name for names in request.values.getlist("ignore") for name in names.splitlines()],
        typed("meaning").splitlines(),
    )


def _import(upload: Upload, dry_run: bool) -> ImportResult:
    with runtime().db.read() as tx:
        is_changed = _hints() != saved_hints(tx, upload.gateway)
    with uploads.opened(runtime(), upload) as file:
        return import_statement(
            runtime(),
            upload.gateway,
            file,
            upload.filename,
            actor(),
            hints=_hints(),
            save_mapping=is_changed and bool(typed("save_mapping")),
            dry_run=dry_run,
            merchant=caller().merchant,
            complete=typed("complete") or None,
            adopt=bool(typed("adopt")),
        )
