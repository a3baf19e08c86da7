from apiflask import APIBlueprint
from pydantic import Field

from billing.holds.holding import HoldView
from billing.holds.tables import Hold, HoldReason, HoldStatus
from billing.inputs import Undoing
from billing.msisdn import normalize_msisdn
from billing.store.pages import read_page
from billing.subscriptions import holds
from billing.subscriptions.holds import HoldRequest, Waiting
from service.web.context import caller, runtime
from service.web.holds import find_hold, holder, holds_seen
from service.web.lists import Listing, ListQuery, require_known
from service.web.routes import ANY_KEY, SUPPORT, route

blueprint = APIBlueprint("holds", __name__, url_prefix="/v1/holds")


class HoldQuery(ListQuery):
    status: HoldStatus | None = None
    reason: HoldReason | None = None
    gateway: str | None = None
    plan: str | None = None
    import_id: str | None = None
    msisdn: str | None = None


class HoldDetail(HoldView):
    waiting: Waiting | None = Field(description="While it is active: the charges that are due under it")


class HoldList(Listing[HoldDetail]):
    pass


def _view(hold: Hold) -> HoldDetail:
    with runtime().db.read() as tx:
        is_active = hold.status == HoldStatus.ACTIVE
        waiting = holds.waiting_under(runtime(), tx, hold, caller().merchant) if is_active else None
    return HoldDetail.model_validate(vars(hold) | {"waiting": waiting})


@route(blueprint, "POST", "", ANY_KEY | SUPPORT, body=HoldRequest, returns=HoldDetail, status=201)
def create_hold(body: HoldRequest) -> HoldDetail:
    """Stop charging, within two seconds. Stops, reports and refunds go on. Support holds only a number."""
    return _view(holds.request_hold(runtime(), body, holder()))


@route(blueprint, "GET", "", ANY_KEY | SUPPORT, query=HoldQuery, returns=HoldList)
def list_holds(query: HoldQuery) -> Listing[HoldDetail]:
    """List holds, newest first. Support sees a hold on a number only by asking for that number."""
    query.msisdn = query.msisdn and normalize_msisdn(query.msisdn)
    wanted = query.model_dump(exclude_none=True, exclude={"first_day", "last_day", "limit", "cursor"})
    require_known(Hold, wanted)
    where = *holds_seen(query.msisdn), *query.within(Hold.c.created_at)
    with runtime().db.read() as tx:
        named = (Hold.c[name] == value for name, value in wanted.items())
        page = read_page(tx, Hold, *where, *named, limit=query.limit, cursor=query.cursor)
    return Listing(data=list(map(_view, page.records)), next_cursor=page.next_cursor)


@route(blueprint, "GET", "/<hold_id>", ANY_KEY | SUPPORT, returns=HoldDetail)
def get_hold(hold_id: str) -> HoldDetail:
    """Read a hold, with what waits under it."""
    return _view(find_hold(hold_id))


@route(blueprint, "POST", "/<hold_id>/release", ANY_KEY | SUPPORT, body=Undoing, returns=HoldDetail)
def release_hold(hold_id: str, body: Undoing) -> HoldDetail:
    """Let what has waited be charged. Only finance releases a hold that the service has set."""
    return _view(holds.release_hold(runtime(), find_hold(hold_id), body.note, holder()))
