from apiflask import APIBlueprint

from billing.inputs import Undoing
from billing.ledger.days import Day
from reconciler.payouts import recording
from reconciler.payouts.recording import PayoutRequest, PayoutView, view_payout
from reconciler.payouts.tables import Payout
from service.web.context import actor, find, runtime
from service.web.lists import Listing, ListQuery, listing
from service.web.routes import ANY_FINANCE, route

blueprint = APIBlueprint("payouts", __name__, url_prefix="/v1/payouts")


class PayoutQuery(ListQuery):
    gateway: str | None = None
    currency: str | None = None
    reference: str | None = None
    day: Day | None = None


class PayoutList(Listing[PayoutView]):
    pass


@route(blueprint, "POST", "", ANY_FINANCE, body=PayoutRequest, returns=PayoutView, status=201)
def record_payout(body: PayoutRequest) -> PayoutView:
    """Record money received from a gateway. Repeating it returns the same payout."""
    return view_payout(recording.record_payout(runtime(), body, actor()))


@route(blueprint, "GET", "", ANY_FINANCE, query=PayoutQuery, returns=PayoutList)
def list_payouts(query: PayoutQuery) -> Listing[PayoutView]:
    """List payouts, the last recorded first."""
    return listing(Payout, query, view_payout)


@route(blueprint, "GET", "/<payout_id>", ANY_FINANCE, returns=PayoutView)
def get_payout(payout_id: str) -> PayoutView:
    """Read a payout."""
    return view_payout(find(Payout, payout_id))


@route(blueprint, "POST", "/<payout_id>/undo", ANY_FINANCE, body=Undoing, returns=PayoutView)
def undo_payout(payout_id: str, body: Undoing) -> PayoutView:
    """Cancel a wrong payout with a correcting entry."""
    return view_payout(recording.undo_payout(runtime(), payout_id, actor(), body.note))
