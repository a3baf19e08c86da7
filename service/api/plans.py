from functools import partial

from apiflask import APIBlueprint

from billing.errors import NotFound
from billing.one_click.tables import OneClickConfig
from billing.subscriptions.plans.price_changes import (
    PriceRequest,
    PriceView,
    change_price,
    view_price,
    withdraw_price,
)
from billing.subscriptions.plans.terms import PlanRequest, PlanView, save_plan, view_plan
from billing.subscriptions.tables import Plan, PriceChange
from service.web.context import find, merchant, runtime
from service.web.lists import Listing, ListQuery, OwnerQuery, find_named, listing
from service.web.routes import ANY_KEY, MERCHANT, route

blueprint = APIBlueprint("plans", __name__, url_prefix="/v1/plans")


class PlanList(Listing[PlanView]):
    pass


@route(blueprint, "PUT", "/<plan_id>", MERCHANT, body=PlanRequest, returns=PlanView)
def put_plan(plan_id: str, body: PlanRequest) -> PlanView:
    """Create or replace a plan. Those who subscribe already keep their terms."""
    return view_plan(runtime(), save_plan(runtime(), merchant(), plan_id, body))


@route(blueprint, "GET", "/<plan_id>", ANY_KEY, query=OwnerQuery, returns=PlanView)
def get_plan(plan_id: str, query: OwnerQuery) -> PlanView:
    """Read a plan."""
    return view_plan(runtime(), find_named(Plan, plan_id, query))


@route(blueprint, "GET", "", ANY_KEY, query=ListQuery, returns=PlanList)
def list_plans(query: ListQuery) -> Listing[PlanView]:
    """List plans, newest first."""
    return listing(Plan, query, partial(view_plan, runtime()))


class PriceList(Listing[PriceView]):
    pass


def _view_price(change: PriceChange) -> PriceView:
    with runtime().db.read() as tx:
        view, pages = view_price(runtime(), tx, change), tx.where_in(OneClickConfig, "plan", [change.plan])
    own = [page for page in pages if page.merchant == change.merchant and not change.withdrawn_at]
    view.stale_configs = sorted(page.id for page in own if page.recurring_amount != change.amount)
    return view


@route(blueprint, "POST", "/<plan_id>/prices", MERCHANT, body=PriceRequest, returns=PriceView, status=201)
def create_plan_price(plan_id: str, body: PriceRequest) -> PriceView:
    """Set a new price from a day. A rise reaches a present subscriber only after a notice."""
    return _view_price(change_price(runtime(), find_named(Plan, plan_id, OwnerQuery()), body))


@route(blueprint, "GET", "/<plan_id>/prices", ANY_KEY, query=ListQuery, returns=PriceList)
def list_plan_prices(plan_id: str, query: ListQuery) -> Listing[PriceView]:
    """List a plan's price changes, newest first, with who still waits for each."""
    plan = find_named(Plan, plan_id, OwnerQuery(merchant=query.merchant))
    return listing(PriceChange, query, _view_price, PriceChange.c.plan == plan.id)


@route(blueprint, "POST", "/<plan_id>/prices/<price_id>/withdraw", MERCHANT, returns=PriceView)
def withdraw_plan_price(plan_id: str, price_id: str) -> PriceView:
    """Withdraw a price change that has not applied yet."""
    if find(PriceChange, price_id).plan != plan_id:
        raise NotFound("this plan has no such price change; check both ids")
    return _view_price(withdraw_price(runtime(), price_id))
