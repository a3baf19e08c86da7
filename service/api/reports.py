from apiflask import APIBlueprint
from flask import Response
from pydantic import Field

from billing.errors import InvalidInput
from billing.ledger.days import Day
from billing.settings.books import LanguageCode
from reports.csv_export import CsvFormat
from reports.exports import Format, JournalFormat, export
from reports.scope import Scope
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


class JournalQuery(ScopeQuery):
    format: JournalFormat = "csv"
    currency: str | None = Field(default=None, description="Needed for `gbat10`, where there are several")


class CsvQuery(ScopeQuery):
    format: CsvFormat = "csv"


@route(blueprint, "GET", "/settlement", ANY_KEY, query=SettlementQuery, returns=Settlement)
def settlement_report(query: SettlementQuery) -> Response:
    """Gross, reversed, fees and net by local day, both days included, and what each gateway owes."""
    result = export(runtime(), "settlement", query.scope(), query.format, language=query.language)
    if query.format in ("json", "table"):
        return Response(b"".join(result.content), content_type=result.content_type)
    return download(*result)


@route(blueprint, "GET", "/transactions", ANY_KEY, query=CsvQuery)
def transactions_report(query: CsvQuery) -> Response:
    """The settlement payment by payment, as CSV."""
    return download(*export(runtime(), "transactions", query.scope(), query.format))


@route(blueprint, "GET", "/journal", ANY_KEY, query=JournalQuery)
def journal_report(query: JournalQuery) -> Response:
    """Balanced vouchers for the accounting system, as CSV or GBAT10."""
    return download(*export(runtime(), "journal", query.scope(), query.format, query.currency))
