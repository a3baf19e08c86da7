from apiflask import APIBlueprint
from pydantic import BaseModel, Field

from billing.facts import FailureCode
from billing.payments.failures import FAILURES
from service.web.lists import Listing, Query
from service.web.routes import ANY_KEY, route

blueprint = APIBlueprint("failure_codes", __name__, url_prefix="/v1/failure-codes")


class FailureCodeQuery(Query):
    limit: int | None = None
    """Taken like any list's, though the codes always fit on one page."""


class CustomerTexts(BaseModel):
    en: str
    nb: str
    fi: str


class FailureCodeView(BaseModel):
    code: FailureCode
    retryable: bool = Field(description="Whether to offer the customer another try")
    texts: CustomerTexts


class FailureCodeList(Listing[FailureCodeView]):
    pass


@route(blueprint, "GET", "", ANY_KEY, query=FailureCodeQuery, returns=FailureCodeList)
def list_failure_codes(query: FailureCodeQuery) -> FailureCodeList:
    """List each `failure_code` with a text for the customer, in English, Norwegian and Finnish."""
    views = [
        FailureCodeView(code=code, retryable=retryable, texts=CustomerTexts(en=en, nb=nb, fi=fi))
        for code, (retryable, en, nb, fi) in FAILURES.items()
    ]
    return FailureCodeList(data=views, next_cursor=None)
