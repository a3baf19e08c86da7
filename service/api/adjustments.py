from apiflask import APIBlueprint
from flask import Response

from billing.inputs import Input, Note, Undoing
from billing.payments.tables import Payment
from reconciler.adjustments import recording
from reconciler.adjustments.recording import (
    AdjustmentRequest,
    AdjustmentResult,
    AdjustmentView,
    view_adjustment,
)
from reconciler.adjustments.tables import Adjustment, AdjustmentKind, AdjustmentStatus
from service.web.context import actor, find, runtime
from service.web.lists import Listing, ListQuery, listing
from service.web.routes import ANY_FINANCE, route

blueprint = APIBlueprint("adjustments", __name__, url_prefix="/v1/adjustments")


class Approval(Input):
    note: Note | None = None


class AdjustmentQuery(ListQuery):
    kind: AdjustmentKind | None = None
    status: AdjustmentStatus | None = None
    gateway: str | None = None
    payment_id: str | None = None
    reference: str | None = None


class AdjustmentList(Listing[AdjustmentView]):
    pass


@route(blueprint, "POST", "", ANY_FINANCE, body=AdjustmentRequest, returns=AdjustmentResult, status=201)
def record_adjustment(body: AdjustmentRequest) -> AdjustmentResult | Response:
    """Book an opening balance, a fee difference, a write-off or a goodwill refund. Safe to repeat.

    A dry run is answered with 200.
    """
    if body.payment_id:
        find(Payment, body.payment_id)
    result = recording.record_adjustment(runtime(), body, actor())
    return Response(result.model_dump_json(), mimetype="application/json") if body.dry_run else result


@route(blueprint, "GET", "", ANY_FINANCE, query=AdjustmentQuery, returns=AdjustmentList)
def list_adjustments(query: AdjustmentQuery) -> Listing[AdjustmentView]:
    """List adjustments, the last recorded first."""
    return listing(Adjustment, query, view_adjustment)


@route(blueprint, "GET", "/<adjustment_id>", ANY_FINANCE, returns=AdjustmentView)
def get_adjustment(adjustment_id: str) -> AdjustmentView:
    """Read an adjustment."""
    return view_adjustment(find(Adjustment, adjustment_id))


@route(blueprint, "POST", "/<adjustment_id>/approve", ANY_FINANCE, body=Approval, returns=AdjustmentView)
def approve_adjustment(adjustment_id: str, body: Approval) -> AdjustmentView:
    """Book an adjustment that waits for a second person."""
    return view_adjustment(recording.approve_adjustment(runtime(), adjustment_id, actor(), body.note))


@route(blueprint, "POST", "/<adjustment_id>/undo", ANY_FINANCE, body=Undoing, returns=AdjustmentView)
def undo_adjustment(adjustment_id: str, body: Undoing) -> AdjustmentView:
    """Cancel an adjustment with a correcting entry. A large one takes two people."""
    return view_adjustment(recording.undo_adjustment(runtime(), adjustment_id, actor(), body.note))
