"""Giving back all that a list of payments shows. The list's filters stay in the query."""

from flask import Blueprint, Response, request

from billing.errors import InvalidInput
from billing.payments.tables import Payment
from billing.reversals.bulk import BulkReversal
from billing.reversals.tables import Reversal, ReversalStatus
from service.console.forms import field, form_of, go_to, reason
from service.console.language import _, language, ngettext
from service.console.reading import BULK_COLUMNS, filters_given, payment_filter
from service.console.rendering import render
from service.web.context import actor, caller, find, runtime, visible

blueprint = Blueprint("bulk_refunds", __name__, url_prefix="/bulk-refund")


@blueprint.get("")
def preview() -> Response:
    first = _first_approved()
    bulk = _bulk(first)
    return render("bulk_refund.html", result=bulk and bulk.preview(), filters=filters_given(), first=first)


@blueprint.post("")
@form_of(preview)
def run() -> Response:
    count, note = field("count", int), reason()
    if (bulk := _bulk(_first_approved())) is None:
        raise InvalidInput("selection", "narrow the list of payments first")
    result = bulk.run(count, actor(), note, caller().role)
    said = []
    if result.approved or not result.proposed:
        said.append(ngettext("Approved {count} reversal.", "Approved {count} reversals.", result.approved))
    if result.proposed:
        waiting = language().number(result.proposed)
        said.append(_("Waiting for a second person's approval: {count}.", count=waiting))
    status = ReversalStatus.PROPOSED if result.proposed else ReversalStatus.APPROVED
    return go_to("console.reversals.index", " ".join(said), status=status)


def _first_approved() -> Reversal | None:
    """The second person names one reversal of the bulk, and so needs none of the first one's filters."""
    reversal_id = request.args.get("with")
    reversal = find(Reversal, reversal_id) if reversal_id else None
    if reversal and not (reversal.bulk_total and reversal.first_approved_by):
        raise InvalidInput("selection", "this reversal was not asked for with others")
    return reversal


def _bulk(first: Reversal | None) -> BulkReversal | None:
    """None where nothing narrows it, since it would be every payment."""
    if first:
        alike = (Reversal.c[name] == getattr(first, name) for name in BULK_COLUMNS)
        return BulkReversal(
            runtime(), [*visible(Payment), Reversal.c.status == ReversalStatus.PROPOSED, *alike]
        )
    return BulkReversal(runtime(), payment_filter().for_reversal()) if filters_given() else None
