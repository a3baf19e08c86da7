from apiflask import APIBlueprint
from pydantic import Field

from billing.inputs import Input, Note
from billing.ledger.days import Month
from reconciler.periods import closing
from reconciler.periods.closing import Period, PeriodReview, PeriodStatus
from reports.checklist import Checklist, month_checklist
from service.web.context import actor, runtime
from service.web.lists import DaysQuery, Listing
from service.web.routes import FINANCE, route

blueprint = APIBlueprint("periods", __name__, url_prefix="/v1/periods")


class PeriodQuery(DaysQuery):
    limit: int = Field(default=100, ge=1, le=500)
    cursor: str | None = None
    status: PeriodStatus | None = None


class PeriodList(Listing[Period]):
    pass


class Closing(Input):
    note: Note | None = None


@route(blueprint, "GET", "", FINANCE, query=PeriodQuery, returns=PeriodList)
def list_periods(query: PeriodQuery) -> Listing[Period]:
    """List the months, newest first."""
    found = [period for period in closing.list_periods(runtime()) if query.status in (None, period.status)]
    first, last = (str(Month.of(day)) for day in (query.days().first_day, query.days().last_day))
    found = [period for period in found if first <= period.month <= last]
    if query.cursor is not None:
        last_seen = str(Month.parse(query.cursor, "cursor"))
        found = [period for period in found if period.month < last_seen]
    page = found[: query.limit]
    return Listing(data=page, next_cursor=page[-1].month if len(found) > len(page) else None)


@route(blueprint, "GET", "/<month>", FINANCE, returns=PeriodReview)
def get_period(month: str) -> PeriodReview:
    """Read a month, such as `2026-11`, with what is still open in it."""
    return closing.review_period(runtime(), Month.parse(month))


@route(blueprint, "GET", "/<month>/checklist", FINANCE, returns=Checklist)
def get_period_checklist(month: str) -> Checklist:
    """Read what is left to do and what is unexplained in a month, as things stand now."""
    return month_checklist(runtime(), Month.parse(month))


@route(blueprint, "POST", "/<month>/close", FINANCE, body=Closing, returns=PeriodReview)
def close_period(month: str, body: Closing) -> PeriodReview:
    """Close a finished month, and all before it, for good. Safe to repeat."""
    return closing.close_period(runtime(), Month.parse(month), actor(), body.note)
