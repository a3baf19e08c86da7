from apiflask import APIBlueprint
from flask import Response
from pydantic import Field

from billing.inputs import Day, Input, Note
from billing.msisdn import normalize_msisdn
from billing.subscriptions import requests
from billing.subscriptions.changes import Amendment, amend_subscription
from billing.subscriptions.imports.undoing import ImportView, undo_import, view_import
from billing.subscriptions.intents import SubscriptionRequest
from billing.subscriptions.renewal.runs import RunView, view_run
from billing.subscriptions.rules.calendar import Interval
from billing.subscriptions.schemas import SubscriptionView, view_subscription
from billing.subscriptions.tables import (
    BillingRun,
    CancelReason,
    Consent,
    MemberImport,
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
    price_notice: PriceNotice | None = None
    cancel_reason: CancelReason | None = None


class SubscriptionList(Listing[SubscriptionView]):
    pass


class Cancellation(Input):
    at_period_end: bool = False


class Pause(Input):
    until: Day | None = Field(default=None, description="The day on which it resumes by itself")


class Resumption(Input):
    restart: bool = Field(default=False, description="Begins a new period today, or when the paid days end")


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
    return view_subscription(requests.create_subscription(runtime(), merchant(), idempotency_key(), body))


@route(
    blueprint, "GET", "/subscriptions", ANY_KEY | SUPPORT, query=SubscriptionQuery, returns=SubscriptionList
)
def list_subscriptions(query: SubscriptionQuery) -> Listing[SubscriptionView]:
    """List subscriptions, newest first."""
    query.msisdn = query.msisdn and normalize_msisdn(query.msisdn)
    return listing(Subscription, query, view_subscription)


@route(blueprint, "GET", "/subscriptions/<subscription_id>", ANY_KEY | SUPPORT, returns=SubscriptionView)
def get_subscription(subscription_id: str) -> SubscriptionView:
    """Read a subscription."""
    return view_subscription(find(Subscription, subscription_id))


@route(
    blueprint, "PATCH", "/subscriptions/<subscription_id>", MERCHANT, body=Amendment, returns=SubscriptionView
)
def update_subscription(subscription_id: str, body: Amendment) -> SubscriptionView:
    """Change it from the next period. A higher price applies only after its notice."""
    return view_subscription(amend_subscription(runtime(), find(Subscription, subscription_id).id, body))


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
    return view_subscription(requests.pause_subscription(runtime(), own_id, body.until))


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
    return view_subscription(requests.resume_subscription(runtime(), own_id, body.restart))


@route(blueprint, "POST", "/subscriptions/<subscription_id>/retry", MERCHANT, returns=SubscriptionView)
def retry_subscription(subscription_id: str) -> SubscriptionView:
    """Try a past-due period now. While that attempt is under way, asking again does nothing."""
    return view_subscription(requests.retry_subscription(runtime(), find(Subscription, subscription_id).id))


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
    return view_subscription(requests.cancel_subscription(runtime(), own_id, body.at_period_end))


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
