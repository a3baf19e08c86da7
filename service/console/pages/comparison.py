from typing import Literal

from flask import Blueprint, Response

from billing.ledger.days import Day
from billing.subscriptions.rules.external import ComparisonOutcome
from reports.comparison import comparison_page, export_comparison
from reports.csv_export import CsvFormat
from reports.scope import EARLIEST, LATEST, Scope
from service.console.forms import choice, field, form_of, typed
from service.console.language import language
from service.console.reading import PAGE_SIZE
from service.console.rendering import render
from service.web import downloads
from service.web.context import caller, runtime

blueprint = Blueprint("comparison", __name__, url_prefix="/comparison")


@blueprint.get("")
def index() -> Response:
    outcome = choice("outcome", ComparisonOutcome)
    page = comparison_page(runtime(), _scope(), outcome, typed("cursor"), PAGE_SIZE)
    accounts = [
        name
        for name, gateway in runtime().gateways.items()
        if gateway.capabilities.methods and caller().merchant in (None, gateway.account.merchant)
    ]
    return render(
        "comparison.html",
        page=page,
        outcome=outcome,
        outcomes=ComparisonOutcome,
        accounts=accounts,
        filters={name: typed(name) for name in ("from", "to", "gateway", "outcome") if typed(name)},
    )


@blueprint.get("/download")
@form_of(index)
def download() -> Response:
    chosen, outcome = field("format", Literal["xlsx", CsvFormat]), choice("outcome", ComparisonOutcome)
    code = language().code if chosen == "xlsx" else "en"
    return downloads.download(*export_comparison(runtime(), _scope(), chosen, outcome, code))


def _scope() -> Scope:
    first_day, last_day = (field(name, Day, required=False) for name in ("from", "to"))
    return Scope(first_day or EARLIEST, last_day or LATEST, caller().merchant, typed("gateway") or None)
