from apiflask import APIBlueprint

from billing.subscriptions.plans import PlanRequest, PlanView, save_plan, view_plan
from billing.subscriptions.tables import Plan
from service.web.context import merchant, runtime
from service.web.lists import Listing, ListQuery, OwnerQuery, find_named, listing
from service.web.routes import ANY_KEY, MERCHANT, route

blueprint = APIBlueprint("plans", __name__, url_prefix="/v1/plans")


class PlanList(Listing[PlanView]):
    pass


@route(blueprint, "PUT", "/<plan_id>", MERCHANT, body=PlanRequest, returns=PlanView)
def put_plan(plan_id: str, body: PlanRequest) -> PlanView:
    """Create or replace a plan. Those who subscribe already keep their terms."""
    return view_plan(save_plan(runtime(), merchant(), plan_id, body))


@route(blueprint, "GET", "/<plan_id>", ANY_KEY, query=OwnerQuery, returns=PlanView)
def get_plan(plan_id: str, query: OwnerQuery) -> PlanView:
    """Read a plan."""
    return view_plan(find_named(Plan, plan_id, query))


@route(blueprint, "GET", "", ANY_KEY, query=ListQuery, returns=PlanList)
def list_plans(query: ListQuery) -> Listing[PlanView]:
    """List plans, newest first."""
    return listing(Plan, query, view_plan)
