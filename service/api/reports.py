from apiflask import APIBlueprint
from flask import Response
from pydantic import Field

from billing.errors import InvalidInput
from billing.ledger.days import Day
from billing.settings.books import LanguageCode
from billing.spelling import one_of
from billing.subscriptions.rules.external import ComparisonOutcome
from reports.comparison import Comparison, export_comparison
from reports.csv_export import CsvFormat
from reports.exports import Export, Format, JournalFormat, export
from reports.live import Live, Minutes, read_live
from reports.revenue import By, Every, Revenue, RevenueRequest
from reports.revenue_export import export_revenue
from reports.scope import EARLIEST, LATEST, Scope
from reports.settlement import Settlement
from service.web.access import TOTALS
from service.web.context import caller, runtime
from service.web.downloads import download
from service.web.lists import Query
from service.web.routes import ANY_KEY, route

blueprint = APIBlueprint("reports", __name__, url_prefix="/v1/reports")


class ScopeQuery(Query):
    first_day: Day = Field(alias="from")
    last_day: Day = Field(alias="to")
    merchant: str | None = None
    gateway: str | None = None

    def scope(self) -> Scope:
        return Scope(self.first_day, self.last_day, _merchant_seen(self.merchant), self.gateway)


def _merchant_seen(asked: str | None) -> str | None:
    own = caller().merchant
    if own is not None and asked not in (None, own):
        raise InvalidInput("merchant", f"this key sees only {own}; leave it out")
    return own or asked


class SettlementQuery(ScopeQuery):
    format: Format = "json"
    language: LanguageCode = Field(default="en", description="Of the workbook. `nb` is Norwegian")


class ComparisonQuery(SettlementQuery):
    first_day: Day = Field(default=EARLIEST, alias="from", description="The first `due_on`")
    last_day: Day = Field(default=LATEST, alias="to", description="The last `due_on`, included")
    outcome: ComparisonOutcome | None = Field(default=None, description="Narrows the rows, not the counts")


class RevenueQuery(SettlementQuery):
    language: LanguageCode = Field(default="en", description="Of a file. `nb` is Norwegian")
    by: By = "plan"
    every: Every = "month"


class LiveQuery(Query):
    merchant: str | None = None
    keyword: str | None = Field(default=None, min_length=1, description="In any case")
    campaign: str | None = Field(default=None, min_length=1)
    minutes: Minutes | None = Field(
        default=None,
        description="Only the latest, with this one. Without it, the totals are of all time, "
        "and `by_minute` has the last 60",
    )


class JournalQuery(ScopeQuery):
    format: JournalFormat = "csv"
    currency: str | None = Field(default=None, description="Needed for `gbat10`, where there are several")


class CsvQuery(ScopeQuery):
    format: CsvFormat = "csv"


@route(blueprint, "GET", "/settlement", ANY_KEY, query=SettlementQuery, returns=Settlement)
def settlement_report(query: SettlementQuery) -> Response:
    """Gross, reversed, fees and net by local day, both days included, and what each gateway owes."""
    result = export(runtime(), "settlement", query.scope(), query.format, language=query.language)
    return _shown_or_saved(result, query.format)


def _shown_or_saved(result: Export, chosen: Format) -> Response:
    if chosen in ("json", "table"):
        return Response(b"".join(result.content), content_type=result.content_type)
    return download(*result)


@route(blueprint, "GET", "/revenue", ANY_KEY, query=RevenueQuery, returns=Revenue)
def revenue_report(query: RevenueQuery) -> Response:
    """What each plan, keyword or campaign brought in, what is earned, and what is not earned yet."""
    asked = RevenueRequest(query.scope(), query.by, query.every)
    return _shown_or_saved(export_revenue(runtime(), asked, query.format, query.language), query.format)


@route(blueprint, "GET", "/live", ANY_KEY | TOTALS, query=LiveQuery, returns=Live)
def live_report(query: LiveQuery) -> Live:
    """What a keyword or campaign has taken so far, by minute and by operator. It may be asked each second."""
    known = runtime().settings.merchants
    merchant = _merchant_seen(query.merchant)
    if query.merchant is not None and merchant not in known:
        raise InvalidInput("merchant", one_of(merchant, known))
    return read_live(runtime(), merchant, query.keyword, query.campaign, query.minutes)


@route(blueprint, "GET", "/transactions", ANY_KEY, query=CsvQuery)
def transactions_report(query: CsvQuery) -> Response:
    """The settlement payment by payment, as CSV."""
    return download(*export(runtime(), "transactions", query.scope(), query.format))


@route(blueprint, "GET", "/journal", ANY_KEY, query=JournalQuery)
def journal_report(query: JournalQuery) -> Response:
    """Balanced vouchers for the accounting system, as CSV or GBAT10."""
    return download(*export(runtime(), "journal", query.scope(), query.format, query.currency))


@route(blueprint, "GET", "/comparison", ANY_KEY, query=ComparisonQuery, returns=Comparison)
def comparison_report(query: ComparisonQuery) -> Response:
    """What we would have charged for each period, beside what another system did charge."""
    result = export_comparison(runtime(), query.scope(), query.format, query.outcome, query.language)
    response = download(*result)
    if query.format in ("json", "table"):
        del response.headers["Content-Disposition"]
    return response
