from apiflask import APIBlueprint
from flask import Response
from pydantic import Field

from billing.inputs import Input, Note
from billing.msisdn import normalize_msisdn
from billing.subscriptions import changes, signups
from billing.subscriptions.imports.batches import ImportView, undo_import, view_import
from billing.subscriptions.plans.price_changes import waiting_for
from billing.subscriptions.renewals import RunView, view_run
from billing.subscriptions.repository import states_of
from billing.subscriptions.schemas import (
    Amendment,
    Pause,
    Resumption,
    Schedule,
    SubscriptionRequest,
    SubscriptionState,
    SubscriptionView,
)
from billing.subscriptions.tables import (
    BillingRun,
    CancelReason,
    Consent,
    Interval,
    MemberImport,
    PriceChange,
    PriceNotice,
    Subscription,
    SubscriptionStatus,
)
from reports.subscription_base import BaseFormat, SubscriptionBase, build_subscription_base, render_base
from service.api.reports import ScopeQuery
from service.web.context import actor, find, idempotency_key, merchant, runtime
from service.web.downloads import download
from service.web.lists import Listing, ListQuery, listing
from service.web.routes import ANY_FINANCE, ANY_KEY, MERCHANT, SUPPORT, route

blueprint = APIBlueprint("subscriptions", __name__, url_prefix="/v1")


class SubscriptionQuery(ListQuery):
    status: SubscriptionStatus | None = None
    gateway: str | None = None
    msisdn: str | None = None
    reference: str | None = None
    interval: Interval | None = None
    consent: Consent | None = None
    config: str | None = None
    keyword: str | None = None
    plan: str | None = None
    import_id: str | None = None
    price_change: str | None = Field(
        default=None, description="Those whom this plan's price change has yet to move"
    )
    price_notice: PriceNotice | None = Field(
        default=None, description="Of that change, or else of the first coming price"
    )
    cancel_reason: CancelReason | None = None


class SubscriptionList(Listing[SubscriptionView]):
    pass


class Cancellation(Input):
    at_period_end: bool = False


class RunQuery(ListQuery):
    gateway: str | None = None


class RunList(Listing[RunView]):
    pass


@route(
    blueprint,
    "POST",
    "/subscriptions",
    MERCHANT,
    body=SubscriptionRequest,
    returns=SubscriptionView,
    status=201,
    idempotent=True,
)
def create_subscription(body: SubscriptionRequest) -> SubscriptionView:
    """Sign a subscriber up.

    With consent `otp`, confirm the payment named by `first_payment_id`.
    """
    return _state(signups.create_subscription(runtime(), merchant(), idempotency_key(), body)).view()


@route(
    blueprint, "GET", "/subscriptions", ANY_KEY | SUPPORT, query=SubscriptionQuery, returns=SubscriptionList
)
def list_subscriptions(query: SubscriptionQuery) -> Listing[SubscriptionView]:
    """List subscriptions, newest first."""
    query.msisdn = query.msisdn and normalize_msisdn(query.msisdn)
    waiting = []
    if query.price_change:
        waiting = [waiting_for(find(PriceChange, query.price_change).id, query.price_notice)]
        query.price_notice = None
    page = listing(Subscription, query, lambda row: row, *waiting)
    return Listing(
        data=[state.view() for state in states_of(runtime(), page.data)], next_cursor=page.next_cursor
    )


def _state(subscription_id: str) -> SubscriptionState:
    return states_of(runtime(), [find(Subscription, subscription_id)])[0]


@route(blueprint, "GET", "/subscriptions/<subscription_id>", ANY_KEY | SUPPORT, returns=SubscriptionView)
def get_subscription(subscription_id: str) -> SubscriptionView:
    """Read a subscription."""
    return _state(subscription_id).view()


@route(blueprint, "GET", "/subscriptions/<subscription_id>/schedule", ANY_KEY | SUPPORT, returns=Schedule)
def get_subscription_schedule(subscription_id: str) -> Schedule:
    """The next 12 charges. There are none while it is pending, ending, or paused with no end."""
    return _state(subscription_id).schedule()


@route(
    blueprint, "PATCH", "/subscriptions/<subscription_id>", MERCHANT, body=Amendment, returns=SubscriptionView
)
def update_subscription(subscription_id: str, body: Amendment) -> SubscriptionView:
    """Change it from the next period. A higher price applies only after its notice, unless it is `agreed`."""
    return changes.amend_subscription(runtime(), find(Subscription, subscription_id).id, body).view()


@route(
    blueprint,
    "POST",
    "/subscriptions/<subscription_id>/pause",
    MERCHANT | SUPPORT,
    body=Pause,
    returns=SubscriptionView,
    decision="pause",
)
def pause_subscription(subscription_id: str, body: Pause) -> SubscriptionView:
    """Charge nothing until it is resumed."""
    own_id = find(Subscription, subscription_id).id
    return changes.pause_subscription(runtime(), own_id, body).view()


@route(
    blueprint,
    "POST",
    "/subscriptions/<subscription_id>/resume",
    MERCHANT | SUPPORT,
    body=Resumption,
    returns=SubscriptionView,
    decision="resume",
)
def resume_subscription(subscription_id: str, body: Resumption) -> SubscriptionView:
    """Charge again, from the next period that starts."""
    own_id = find(Subscription, subscription_id).id
    return changes.resume_subscription(runtime(), own_id, body).view()


@route(blueprint, "POST", "/subscriptions/<subscription_id>/retry", MERCHANT, returns=SubscriptionView)
def retry_subscription(subscription_id: str) -> SubscriptionView:
    """Try a past-due period now. While that attempt is under way, asking again does nothing."""
    return changes.retry_subscription(runtime(), find(Subscription, subscription_id).id).view()


@route(
    blueprint,
    "POST",
    "/subscriptions/<subscription_id>/cancel",
    ANY_KEY | SUPPORT,
    body=Cancellation,
    returns=SubscriptionView,
    decision="cancel",
)
def cancel_subscription(subscription_id: str, body: Cancellation) -> SubscriptionView:
    """End it, now or when the current period does. Either way nothing more is charged."""
    own_id = find(Subscription, subscription_id).id
    return changes.cancel_subscription(runtime(), own_id, body.at_period_end).view()


@route(blueprint, "GET", "/billing-runs", ANY_KEY, query=RunQuery, returns=RunList)
def list_billing_runs(query: RunQuery) -> Listing[RunView]:
    """List the billing runs that did anything, newest first."""

    def view(run: BillingRun) -> RunView:
        with runtime().db.read() as tx:
            return view_run(tx, run)

    return listing(BillingRun, query, view)


class ImportList(Listing[ImportView]):
    pass


class ImportUndoing(Input):
    note: Note
    dry_run: bool = Field(default=False, description="Shows what it would change, and changes nothing")


def _view_import(made: MemberImport) -> ImportView:
    with runtime().db.read() as tx:
        return view_import(tx, made)


@route(blueprint, "GET", "/subscription-imports", ANY_KEY, query=ListQuery, returns=ImportList)
def list_subscription_imports(query: ListQuery) -> Listing[ImportView]:
    """List the imports that created subscriptions, newest first."""
    return listing(MemberImport, query, _view_import)


@route(
    blueprint,
    "POST",
    "/subscription-imports/<import_id>/undo",
    ANY_FINANCE,
    body=ImportUndoing,
    returns=ImportView,
)
def undo_subscription_import(import_id: str, body: ImportUndoing) -> ImportView:
    """Cancel what an import created, and propose its charges for reversal. The counts are from before."""
    made = find(MemberImport, import_id)
    return _view_import(made) if body.dry_run else undo_import(runtime(), made, actor(), body.note)


class BaseQuery(ScopeQuery):
    format: BaseFormat = "json"


@route(blueprint, "GET", "/reports/subscriptions", ANY_KEY, query=BaseQuery, returns=SubscriptionBase)
def subscriptions_report(query: BaseQuery) -> SubscriptionBase | Response:
    """Subscribers, monthly recurring revenue and retries, by month and plan."""
    scope = query.scope()
    base = build_subscription_base(runtime(), scope)
    if query.format == "table":
        return Response(b"".join(render_base(base, "table")), content_type="text/plain; charset=utf-8")
    return (
        base
        if query.format == "json"
        else download(render_base(base, query.format), f"subscriptions-{scope.label}.csv")
    )
