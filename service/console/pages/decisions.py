from flask import Blueprint, Response

from billing.ledger.days import Day
from billing.msisdn import normalize_msisdn
from billing.store.transaction import Condition
from reports.csv_export import CsvFormat
from reports.decisions import DecisionLog, decisions_csv
from service.console.finding import decided_by
from service.console.forms import field, form_of, number_in, typed
from service.console.reading import page_of
from service.console.rendering import render
from service.privacy.tables import Lookup
from service.web import downloads
from service.web.context import runtime, visible
from service.web.lists import DaysQuery

blueprint = Blueprint("decisions", __name__, url_prefix="/decisions")

_PAGES = {
    "reversal": ("reversals.show", "reversal_id"),
    "case": ("cases.show", "case_id"),
    "hold": ("holds.show", "hold_id"),
    "payout": ("payouts.show", "payout_id"),
    "adjustment": ("adjustments.show", "adjustment_id"),
    "statement": ("statements.show", "statement_id"),
    "subscription": ("subscriptions.show", "subscription_id"),
    "subscription_import": ("subscriptions.show_import", "import_id"),
}


@blueprint.get("")
def index() -> Response:
    return render("decisions.html", page=page_of(DecisionLog, *_chosen()), pages=_PAGES)


@blueprint.get("/export")
@form_of(index)
def download() -> Response:
    rows = decisions_csv(runtime(), *visible(DecisionLog), *_chosen(), csv_format=field("format", CsvFormat))
    return downloads.download(rows, "decisions.csv")


@blueprint.get("/lookups")
def lookups() -> Response:
    text = typed("number")
    of_number = [Lookup.c.msisdn == (number_in(text) or normalize_msisdn(text))] if text else []
    return render("lookups.html", page=page_of(Lookup, *_days().within(Lookup.c.created_at), *of_number))


def _days() -> DaysQuery:
    return DaysQuery.model_validate({name: field(name, Day, required=False) for name in ("from", "to")})


def _chosen() -> list[Condition]:
    with runtime().db.read() as tx:
        by_whom = [decided_by(tx, typed("who"))] if typed("who") else []
    return [*_days().within(DecisionLog.c.created_at), *by_whom]
