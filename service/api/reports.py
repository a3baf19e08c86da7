from datetime import date
from typing import Literal

from apiflask import APIBlueprint
from flask import Response
from pydantic import Field

from reports.csv_export import settlement_csv
from reports.scope import Scope
from reports.settlement import Settlement, build_settlement
from reports.text_table import settlement_table
from service.web.context import caller, runtime
from service.web.downloads import download
from service.web.lists import Query
from service.web.routes import ANY_KEY, route

blueprint = APIBlueprint("reports", __name__, url_prefix="/v1/reports")


class SettlementQuery(Query):
    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")
    format: Literal["json", "csv", "table"] = "json"
    merchant: str | None = None
    gateway: str | None = None


@route(blueprint, "GET", "/settlement", ANY_KEY, query=SettlementQuery, returns=Settlement)
def settlement_report(query: SettlementQuery) -> Settlement | Response:
    """Gross, reversed, fees and net by local day, both days included."""
    scope = Scope(query.first_day, query.last_day, caller().merchant or query.merchant, query.gateway)
    settlement = build_settlement(runtime(), scope)
    if query.format == "csv":
        return download(settlement_csv(settlement), f"settlement-{scope.first_day}-{scope.last_day}.csv")
    if query.format == "table":
        return Response(settlement_table(settlement), mimetype="text/plain")
    return settlement
