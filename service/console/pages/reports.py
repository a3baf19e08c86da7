from typing import Literal

from flask import Blueprint, Response

from billing.ledger.accounts import known_receivables
from billing.ledger.days import Day
from reports.csv_export import CsvFormat
from reports.exports import Report, export
from reports.scope import Scope
from service.console.forms import field, form_of, typed
from service.console.language import language
from service.console.rendering import render
from service.web import downloads
from service.web.context import caller, runtime

blueprint = Blueprint("reports", __name__, url_prefix="/reports")


@blueprint.get("")
def index() -> Response:
    with runtime().db.read() as tx:
        accounts = [
            item for item in known_receivables(runtime(), tx) if caller().merchant in (None, item.merchant)
        ]
    return render("reports.html", accounts=accounts, today=runtime().local_day())


@blueprint.get("/download")
@form_of(index)
def download() -> Response:
    merchant = caller().merchant or typed("merchant") or None
    scope = Scope(field("from", Day), field("to", Day), merchant, typed("gateway") or None)
    report = field("report", Literal["workbook", "gbat10", Report])
    if report == "workbook":
        return downloads.download(*export(runtime(), "settlement", scope, "xlsx", language=language().code))
    currency = typed("currency") or None
    if report == "gbat10":
        return downloads.download(*export(runtime(), "journal", scope, "gbat10", currency))
    return downloads.download(*export(runtime(), report, scope, field("format", CsvFormat), currency))
