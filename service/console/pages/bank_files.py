"""A bank's file is read once. Only the gateways' credits are held for the preview, never the file."""

import io

from flask import Blueprint, Response, request
from pydantic import TypeAdapter

from billing.errors import InvalidInput, NotFound
from billing.tabular.columns import DateOrder
from billing.tabular.hints import parse_hints
from reconciler.payouts.bank.credits import BankFile
from reconciler.payouts.importing import BankImport, read_credits, record_credits
from service.console import uploads
from service.console.forms import choice, form_of, go_to, typed
from service.console.language import _, language
from service.console.rendering import render
from service.console.tables import Upload
from service.web.context import actor, caller, runtime

blueprint = Blueprint("bank_files", __name__, url_prefix="/bank-files")

_HELD = TypeAdapter(BankFile)
_NO_ACCOUNT = ""


@blueprint.get("")
def index() -> Response:
    payers = {
        name: own.payout_payers for name, own in runtime().settings.gateways.items() if own.payout_payers
    }
    return render("bank_files.html", payers=payers)


@blueprint.post("")
@form_of(index)
def upload() -> Response:
    file = request.files.get("file")
    if file is None or not file.filename:
        raise InvalidInput("file", "is required")
    columns, meanings = typed("column").splitlines(), typed("meaning").splitlines()
    hints = parse_hints(
        columns, choice("date_order", DateOrder), typed("encoding"), typed("ignore").splitlines(), meanings
    )
    credits = io.BytesIO(_HELD.dump_json(read_credits(runtime(), file.stream, hints)))
    held = uploads.keep(runtime(), caller().id, _NO_ACCOUNT, file.filename, credits, [])
    return go_to(".show", held_id=held.id, gateway=typed("gateway") or None)


@blueprint.get("/<held_id>")
def show(held_id: str) -> Response:
    held = _held(held_id)
    return render("bank_preview.html", upload=held, result=_record(held, dry_run=True))


@blueprint.post("/<held_id>")
@form_of(show)
def confirm(held_id: str) -> Response:
    held = _held(held_id)
    new = 0 if typed("action") == "discard" else _record(held, dry_run=False).new
    uploads.discard(runtime(), held)
    return go_to(
        "console.payouts.index", _("Payouts recorded from the file: {count}.", count=language().number(new))
    )


def _held(held_id: str) -> Upload:
    held = uploads.find_upload(runtime(), caller().id, held_id)
    if held.gateway != _NO_ACCOUNT:
        raise NotFound("this is a statement, and no bank file")
    return held


def _record(held: Upload, dry_run: bool) -> BankImport:
    with uploads.opened(runtime(), held) as file:
        return record_credits(
            runtime(), _HELD.validate_json(file.read()), actor(), typed("gateway") or None, dry_run
        )
