from apiflask import APIBlueprint
from pydantic import Field

from billing.inputs import Input, Note
from billing.msisdn import normalize_msisdn
from billing.subscriptions import requests
from billing.subscriptions.calendar import Interval
from billing.subscriptions.intents import SubscriptionRequest
from billing.subscriptions.runs import RunView, view_run
from billing.subscriptions.tables import (
    BillingRun,
    CancelReason,
    Consent,
    MemberImport,
    Subscription,
    SubscriptionStatus,
)
from billing.subscriptions.undoing import ImportView, undo_import, view_import
from billing.subscriptions.view import SubscriptionView, view_subscription
from service.web.context import actor, find, idempotency_key, merchant, runtime
from service.web.lists import Listing, ListQuery, listing
from service.web.routes import ANY_KEY, FINANCE, MERCHANT, route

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
    return view_subscription(requests.create_subscription(runtime(), merchant(), idempotency_key(), body))


@route(blueprint, "GET", "/subscriptions", ANY_KEY, query=SubscriptionQuery, returns=SubscriptionList)
def list_subscriptions(query: SubscriptionQuery) -> Listing[SubscriptionView]:
    """List subscriptions, newest first."""
    query.msisdn = query.msisdn and normalize_msisdn(query.msisdn)
    return listing(Subscription, query, view_subscription)


@route(blueprint, "GET", "/subscriptions/<subscription_id>", ANY_KEY, returns=SubscriptionView)
def get_subscription(subscription_id: str) -> SubscriptionView:
    """Read a subscription."""
    return view_subscription(find(Subscription, subscription_id))


@route(blueprint, "POST", "/subscriptions/<subscription_id>/pause", MERCHANT, returns=SubscriptionView)
def pause_subscription(subscription_id: str) -> SubscriptionView:
    """Charge nothing until it is resumed."""
    return view_subscription(requests.pause_subscription(runtime(), find(Subscription, subscription_id).id))


@route(blueprint, "POST", "/subscriptions/<subscription_id>/resume", MERCHANT, returns=SubscriptionView)
def resume_subscription(subscription_id: str) -> SubscriptionView:
    """Charge again, from the next period that starts."""
    return view_subscription(requests.resume_subscription(runtime(), find(Subscription, subscription_id).id))


@route(
    blueprint,
    "POST",
    "/subscriptions/<subscription_id>/cancel",
    ANY_KEY,
    body=Cancellation,
    returns=SubscriptionView,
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
    FINANCE,
    body=ImportUndoing,
    returns=ImportView,
)
def undo_subscription_import(import_id: str, body: ImportUndoing) -> ImportView:
    """Cancel what an import created, and propose its charges for reversal. The counts are from before."""
    made = find(MemberImport, import_id)
    return _view_import(made) if body.dry_run else undo_import(runtime(), made, actor(), body.note)
