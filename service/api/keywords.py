from apiflask import APIBlueprint

from billing.keywords.binding import (
    KeywordChange,
    KeywordRequest,
    KeywordView,
    bind_keyword,
    change_keyword,
    unbind_keyword,
    view_keyword,
)
from billing.keywords.tables import Keyword
from service.web.context import find, merchant, runtime
from service.web.lists import Listing, ListQuery, listing
from service.web.routes import ANY_KEY, MERCHANT, route

blueprint = APIBlueprint("keywords", __name__, url_prefix="/v1/keywords")


class KeywordQuery(ListQuery):
    gateway: str | None = None
    word: str | None = None


class KeywordList(Listing[KeywordView]):
    pass


@route(blueprint, "POST", "", MERCHANT, body=KeywordRequest, returns=KeywordView, status=201)
def create_keyword(body: KeywordRequest) -> KeywordView:
    """Bind a word to a one-off charge or a subscription. The same request returns the same keyword."""
    return view_keyword(bind_keyword(runtime(), merchant(), body))


@route(blueprint, "GET", "", ANY_KEY, query=KeywordQuery, returns=KeywordList)
def list_keywords(query: KeywordQuery) -> Listing[KeywordView]:
    """List keywords, newest first."""
    query.word = query.word and query.word.upper()
    return listing(Keyword, query, view_keyword)


@route(blueprint, "GET", "/<keyword_id>", ANY_KEY, returns=KeywordView)
def get_keyword(keyword_id: str) -> KeywordView:
    """Read a keyword."""
    return view_keyword(find(Keyword, keyword_id))


@route(blueprint, "PATCH", "/<keyword_id>", MERCHANT, body=KeywordChange, returns=KeywordView)
def update_keyword(keyword_id: str, body: KeywordChange) -> KeywordView:
    """Change the terms for the orders that are sent from now on. `enabled` false closes a campaign."""
    return view_keyword(change_keyword(runtime(), find(Keyword, keyword_id), body))


@route(blueprint, "DELETE", "/<keyword_id>", MERCHANT, returns=KeywordView)
def delete_keyword(keyword_id: str) -> KeywordView:
    """Delete a keyword, here and at the gateway. Subscriptions that it started go on."""
    keyword = find(Keyword, keyword_id)
    unbind_keyword(runtime(), keyword)
    return view_keyword(keyword)
