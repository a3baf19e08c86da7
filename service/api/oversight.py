from datetime import datetime
from typing import Literal

from apiflask import APIBlueprint
from flask import Response
from pydantic import BaseModel, Field

from billing.msisdn import normalize_msisdn
from reports.csv_export import CsvFormat
from reports.decisions import DecisionLog, DecisionView, decisions_csv
from service.privacy.tables import Lookup
from service.web.context import runtime
from service.web.downloads import download
from service.web.lists import Listing, ListQuery, filters, listing
from service.web.routes import ANY_FINANCE, route

blueprint = APIBlueprint("oversight", __name__, url_prefix="/v1")


class DecisionQuery(ListQuery):
    object_id: str | None = None
    format: Literal["json", CsvFormat] = "json"


class DecisionList(Listing[DecisionView]):
    pass


class LookupQuery(ListQuery):
    msisdn: str | None = None


class LookupView(BaseModel):
    created_at: datetime
    actor: str
    msisdn: str | None = Field(description="Null for a number that was not known, and `[erased]` once erased")


class LookupList(Listing[LookupView]):
    pass


@route(blueprint, "GET", "/decisions", ANY_FINANCE, query=DecisionQuery, returns=DecisionList)
def list_decisions(query: DecisionQuery) -> Listing[DecisionView] | Response:
    """List what people have decided, newest first. `format=csv` gives all that match, oldest first."""
    if query.format != "json":
        rows = decisions_csv(runtime(), *filters(DecisionLog, query), csv_format=query.format)
        return download(rows, "decisions.csv")
    return listing(DecisionLog, query, lambda row: DecisionView.model_validate(vars(row)))


@route(blueprint, "GET", "/lookups", ANY_FINANCE, query=LookupQuery, returns=LookupList)
def list_lookups(query: LookupQuery) -> Listing[LookupView]:
    """List who has looked up which subscriber, newest first."""
    query.msisdn = query.msisdn and normalize_msisdn(query.msisdn)
    return listing(Lookup, query, lambda row: LookupView.model_validate(vars(row)))
