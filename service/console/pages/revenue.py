from contextlib import closing
from itertools import islice
from typing import Annotated, Generic, Literal, NamedTuple, TypeVar, get_args

from flask import Blueprint, Response, request
from pydantic import Field

from billing.ledger.days import ONE_DAY, Day, Month
from reports.csv_export import CsvFormat
from reports.revenue import By, Every, Figure, RevenueRequest, read_revenue, shares_of
from reports.revenue_export import export_revenue
from reports.scope import Scope
from service.console.forms import field, form_of, typed
from service.console.language import language
from service.console.reading import PAGE_SIZE, payments_by_id
from service.console.rendering import render
from service.web import downloads
from service.web.context import caller, runtime

blueprint = Blueprint("revenue", __name__, url_prefix="/revenue")

_ROWS_A_PAGE = 200
_CHARTED = 24

T = TypeVar("T")


class Rows(NamedTuple, Generic[T]):
    records: list[T]
    next_cursor: str | None


@blueprint.get("")
def index() -> Response:
    asked = _asked()
    with runtime().db.snapshot() as tx:
        report = read_revenue(runtime(), tx, asked)
    earned: dict[str, dict[str, int]] = {}
    months = [asked.label(place) for place in range(len(asked.ends))]
    for total in report.totals:
        earned.setdefault(total.currency, dict.fromkeys(months, 0))[total.month] += total.earned
    rows = sorted(report.rows, key=lambda row: (row.month, row.gross, row.earned), reverse=True)
    start = _start()
    starts = [asked.scope.first_day, *(end + ONE_DAY for end in asked.ends[:-1])]
    return render(
        "revenue.html",
        asked=asked,
        report=report,
        page=_page(rows[start : start + _ROWS_A_PAGE + 1], start, _ROWS_A_PAGE),
        earned=earned,
        months=months[-_CHARTED:],
        days=dict(zip(months, zip(starts, asked.ends, strict=True), strict=True)),
        kinds=get_args(By),
        merchants=[caller().merchant] if caller().merchant else list(runtime().settings.merchants),
    )


@blueprint.get("/payments")
def payments() -> Response:
    """Those behind one figure. Without a `key`, it is a total's."""
    asked, start = _asked(), _start()
    figure: Figure = field("figure", Figure, required=False) or "gross"
    row: dict[str, object] = {"is_history": bool(typed("history"))}
    row |= {"currency": currency} if (currency := typed("currency")) else {}
    row |= {"key": key} if (key := request.args.get("key")) else {}
    with runtime().db.snapshot() as tx, closing(shares_of(runtime(), tx, asked, figure, **row)) as found:
        page = _page(list(islice(found, start, start + PAGE_SIZE + 1)), start, PAGE_SIZE)
    shown = payments_by_id(payment_id for payment_id, _ in page.records)
    return render(
        "revenue_payments.html",
        asked=asked,
        figure=figure,
        key_of_row=key,
        page=page,
        payments=shown,
        one_day=ONE_DAY,
    )


@blueprint.get("/download")
@form_of(index)
def download() -> Response:
    chosen = field("format", Literal["xlsx", CsvFormat])
    code = "en" if chosen == "csv" else language().code
    return downloads.download(*export_revenue(runtime(), _asked(), chosen, code))


def _asked() -> RevenueRequest:
    """By default this month and the eleven before it."""
    last_day = field("to", Day, required=False) or runtime().local_day()
    a_year_back = (
        Month(last_day.year - 1, last_day.month).last_day + ONE_DAY if last_day.year > 1 else last_day
    )
    scope = Scope(
        field("from", Day, required=False) or a_year_back,
        last_day,
        caller().merchant or typed("merchant") or None,
    )
    scope.check_names(runtime())
    by, every = field("by", By, required=False), field("every", Every, required=False)
    return RevenueRequest(scope, by or "plan", every or "month")


def _start() -> int:
    return field("cursor", Annotated[int, Field(ge=0, le=10**9)], required=False) or 0


def _page(rows: list[T], start: int, size: int) -> Rows[T]:
    """`rows` has one more than fits, if there is another page."""
    return Rows(rows[:size], str(start + size) if rows[size:] else None)
