from apiflask import APIBlueprint
from flask import Response
from pydantic import Field

from billing.errors import InvalidInput
from billing.ledger.days import Day
from billing.settings.books import LanguageCode
from billing.subscriptions.rules.external import ComparisonOutcome
from reports.comparison import Comparison, export_comparison
from reports.csv_export import CsvFormat
from reports.exports import Export, Format, JournalFormat, export
from reports.revenue import By, Every, Revenue, RevenueRequest
from reports.revenue_export import export_revenue
from reports.scope import EARLIEST, LATEST, Scope
from reports.settlement import Settlement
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
        own = caller().merchant
        if own is not None and self.merchant not in (None, own):
            raise InvalidInput("merchant", f"this key sees only {own}; leave it out")
        return Scope(self.first_day, self.last_day, own or self.merchant, self.gateway)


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
