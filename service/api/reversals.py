from typing import Literal

from apiflask import APIBlueprint
from flask import Response
from pydantic import Field

from billing.errors import Forbidden, InvalidInput
from billing.inputs import Input, Line, Note, Undoing
from billing.keys.tables import Role
from billing.payments.tables import Payment
from billing.reversals import decisions
from billing.reversals.bulk import BulkResult, BulkReversal
from billing.reversals.state import ReversalView, view_reversal
from billing.reversals.tables import PaidFrom, Reversal, ReversalReason, ReversalStatus
from reports.csv_export import CsvFormat
from reports.reversal_export import reversals_csv
from service.web.context import actor, caller, find, runtime
from service.web.downloads import download
from service.web.lists import Listing, ListQuery, filters, listing
from service.web.payment_filters import PaymentFilter
from service.web.routes import ANY_FINANCE, ANY_KEY, SUPPORT, route

blueprint = APIBlueprint("reversals", __name__, url_prefix="/v1")


class Remark(Input):
    note: Note | None = None


class Completion(Remark):
    reference: Line
    paid_from: PaidFrom = Field(default=PaidFrom.GATEWAY, strict=False, description="Whose money went back")


class BulkRequest(Remark):
    filter: PaymentFilter = Field(description="Any filters of the payment list")
    dry_run: bool = False
    expected_count: int | None = Field(default=None, ge=0, description="The dry run's `count`")


class ReversalQuery(ListQuery):
    status: ReversalStatus | None = None
    reason: ReversalReason | None = None
    payment_id: str | None = None
    gateway: str | None = None
    format: Literal["json", CsvFormat] = "json"


class ReversalList(Listing[ReversalView]):
    pass


@route(
    blueprint,
    "POST",
    "/payments/<payment_id>/reversal",
    ANY_KEY | SUPPORT,
    body=Remark,
    returns=ReversalView,
    status=201,
)
def request_reversal(payment_id: str, body: Remark) -> ReversalView:
    """Give a billed payment back, whole. Asking twice returns the same reversal.

    It stays `proposed` when support asks, and while it waits for a second approval.
    """
    return view_reversal(
        decisions.request_reversal(runtime(), find(Payment, payment_id).id, actor(), body.note, caller().role)
    )


@route(blueprint, "POST", "/reversals/bulk", ANY_KEY, body=BulkRequest, returns=BulkResult)
def reverse_in_bulk(body: BulkRequest) -> BulkResult:
    """Give back every billed payment that fits a filter. Make a dry run first, for its `count`.

    The second approval goes by the total: another person then sends the same request. After a crash,
    repeat the request.
    """
    if not body.filter.model_dump(exclude_none=True):
        raise InvalidInput("filter", "is empty, and would fit every payment; give at least one field")
    for name in () if body.dry_run else ("note", "expected_count"):
        if getattr(body, name) is None:
            raise InvalidInput(name, "is required, except in a dry run")
    bulk = BulkReversal(runtime(), body.filter.for_reversal())
    if body.dry_run:
        return bulk.preview()
    return bulk.run(body.expected_count or 0, actor(), body.note or "", caller().role)


@route(blueprint, "GET", "/reversals", ANY_KEY | SUPPORT, query=ReversalQuery, returns=ReversalList)
def list_reversals(query: ReversalQuery) -> Listing[ReversalView] | Response:
    """List reversals, newest first. `format=csv` gives all that match, as a work list."""
    if query.format != "json":
        if caller().role == Role.SUPPORT:
            raise Forbidden("support has no exports; leave `format` out")
        return download(
            reversals_csv(runtime(), *filters(Reversal, query), csv_format=query.format), "reversals.csv"
        )
    return listing(Reversal, query, view_reversal)


@route(blueprint, "GET", "/reversals/<reversal_id>", ANY_KEY | SUPPORT, returns=ReversalView)
def get_reversal(reversal_id: str) -> ReversalView:
    """Read a reversal."""
    return view_reversal(find(Reversal, reversal_id))


@route(blueprint, "POST", "/reversals/<reversal_id>/approve", ANY_FINANCE, body=Remark, returns=ReversalView)
def approve_reversal(reversal_id: str, body: Remark) -> ReversalView:
    """Approve a proposed reversal. Above `second_approval_above`, it takes two people."""
    return view_reversal(decisions.approve_reversal(runtime(), reversal_id, actor(), body.note))


@route(blueprint, "POST", "/reversals/<reversal_id>/dismiss", ANY_FINANCE, body=Remark, returns=ReversalView)
def dismiss_reversal(reversal_id: str, body: Remark) -> ReversalView:
    """Dismiss a reversal that has not been sent."""
    return view_reversal(decisions.dismiss_reversal(runtime(), reversal_id, actor(), body.note))


@route(
    blueprint, "POST", "/reversals/<reversal_id>/complete", ANY_FINANCE, body=Completion, returns=ReversalView
)
def complete_reversal(reversal_id: str, body: Completion) -> ReversalView:
    """Book a refund that was made by hand."""
    return view_reversal(
        decisions.complete_reversal(
            runtime(), reversal_id, body.reference, actor(), body.note, body.paid_from
        )
    )


@route(blueprint, "POST", "/reversals/<reversal_id>/undo", ANY_FINANCE, body=Undoing, returns=ReversalView)
def undo_completion(reversal_id: str, body: Undoing) -> ReversalView:
    """Take back the booking of a refund by hand that was not made after all."""
    return view_reversal(decisions.undo_completion(runtime(), reversal_id, actor(), body.note))
