from apiflask import APIBlueprint

from billing.inputs import Line
from billing.msisdn import normalize_msisdn
from billing.subscriptions.repository import access_of
from billing.subscriptions.schemas import Access, StopRequest, StopView
from billing.subscriptions.stops import record_stop
from reports.history import History, history_of
from service.web.context import caller, log_lookup, merchant, runtime
from service.web.lists import OwnerQuery
from service.web.routes import ANY_KEY, MERCHANT, SUPPORT, route

blueprint = APIBlueprint("history", __name__, url_prefix="/v1/subscribers")


@route(blueprint, "GET", "/<msisdn>/history", ANY_KEY | SUPPORT, query=OwnerQuery, returns=History)
def get_subscriber_history(msisdn: str, query: OwnerQuery) -> History:
    """What a number has agreed to, stopped and paid for, with the reason for each decision."""
    number = normalize_msisdn(msisdn)
    log_lookup(number)
    history = history_of(runtime(), number, caller().merchant)
    history.data = [entry for entry in history.data if query.merchant in (None, entry.merchant)]
    return history


class AccessQuery(OwnerQuery):
    plan: Line | None = None


@route(blueprint, "GET", "/<msisdn>/access", ANY_KEY | SUPPORT, query=AccessQuery, returns=Access)
def get_subscriber_access(msisdn: str, query: AccessQuery) -> Access:
    """Whether a number has access today, to each service that it has or had. It calls no gateway."""
    number = normalize_msisdn(msisdn)
    log_lookup(number)
    access = access_of(runtime(), number, caller().merchant, query.plan)
    access.data = [service for service in access.data if query.merchant in (None, service.merchant)]
    return access


@route(blueprint, "POST", "/<msisdn>/stop", MERCHANT, body=StopRequest, returns=StopView)
def stop_subscriber(msisdn: str, body: StopRequest) -> StopView:
    """Tell of a stop that another system has heard. No SMS is sent."""
    return record_stop(runtime(), merchant(), normalize_msisdn(msisdn), body)
