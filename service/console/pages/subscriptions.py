from flask import Blueprint, Response

from billing.payments.tables import Payment
from billing.subscriptions.runs import view_run
from billing.subscriptions.tables import BillingRun, Subscription, SubscriptionStatus
from service.console.forms import choice
from service.console.reading import page_of
from service.console.rendering import render
from service.web.context import find, runtime

blueprint = Blueprint("subscriptions", __name__)

_RUNS_A_PAGE = 15
"""Each run's renewals are counted as it is shown."""


@blueprint.get("/subscriptions")
def index() -> Response:
    status = choice("status", SubscriptionStatus)
    page = page_of(Subscription, *([Subscription.c.status == status] if status else []))
    return render("subscriptions.html", page=page, status=status, statuses=SubscriptionStatus)


@blueprint.get("/subscriptions/<subscription_id>")
def show(subscription_id: str) -> Response:
    subscription = find(Subscription, subscription_id)
    payments = page_of(Payment, Payment.c.subscription_id == subscription.id)
    return render("subscription.html", subscription=subscription, payments=payments)


@blueprint.get("/billing-runs")
def runs() -> Response:
    page = page_of(BillingRun, size=_RUNS_A_PAGE)
    with runtime().db.read() as tx:
        views = [view_run(tx, run) for run in page.records]
    return render("billing_runs.html", page=page, runs=views)
