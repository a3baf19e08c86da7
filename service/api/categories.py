from apiflask import APIBlueprint
from pydantic import BaseModel

from billing.categories import CategoryTable
from billing.errors import InvalidInput
from billing.spelling import one_of
from service.web.context import caller, runtime
from service.web.lists import Listing, Query
from service.web.routes import ANY_KEY, route

blueprint = APIBlueprint("categories", __name__, url_prefix="/v1/product-categories")


class CategoryQuery(Query):
    gateway: str | None = None
    limit: int | None = None
    """Taken like any list's, though the table always fits on one page."""


class CategoryView(BaseModel):
    number: int
    name: str | None
    in_use: bool
    service_code: str | None
    business_model: str | None


class CategoryList(Listing[CategoryView]):
    pass


@route(blueprint, "GET", "", ANY_KEY, query=CategoryQuery, returns=CategoryList)
def list_product_categories(query: CategoryQuery) -> CategoryList:
    """List LINK's product categories with their Strex service codes. `gateway` applies its overrides."""
    table = CategoryTable({})
    if query.gateway is not None:
        account = runtime().settings.gateways.get(query.gateway)
        owner = caller().merchant or (account.merchant if account else None)
        if owner is None:
            raise InvalidInput("gateway", one_of(query.gateway, runtime().settings.gateways))
        table = runtime().gateway_of(owner, query.gateway).categories
    views = [CategoryView(in_use=category.name is not None, **vars(category)) for category in table.all()]
    return CategoryList(data=views, next_cursor=None)
