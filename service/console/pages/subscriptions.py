from collections import Counter, defaultdict
from typing import Any, Literal

from flask import Blueprint, Response, g

from billing.errors import InvalidInput
from billing.payments.tables import Payment
from billing.subscriptions.changes import amend_subscription, retry_subscription
from billing.subscriptions.imports.batches import undo_import, view_import
from billing.subscriptions.plans.price_changes import waiting_for
from billing.subscriptions.renewals import view_run
from billing.subscriptions.rules.calendar import Calendar
from billing.subscriptions.schemas import Amendment
from billing.subscriptions.tables import (
    BillingRun,
    Interval,
    MemberImport,
    Plan,
    PriceChange,
    PriceNotice,
    Subscription,
    SubscriptionStatus,
)
from reports.history import history_of
from reports.scope import Scope
from reports.subscription_base import build_subscription_base
from service.console.actions import change_subscription, preview_change
from service.console.forms import amount_in, choice, field, form_of, go_to, reason, typed
from service.console.language import _
from service.console.reading import decisions_on, page_of
from service.console.rendering import render
from service.console.schedules import outlooks_of, preview_of
from service.web.context import actor, caller, find, log_decision, runtime
from service.web.parameters import validated

blueprint = Blueprint("subscriptions", __name__)

_RUNS_A_PAGE = 15
"""Each run's renewals are counted as it is shown."""


@blueprint.get("/subscriptions")
def index() -> Response:
    status, notice = choice("status", SubscriptionStatus), choice("price_notice", PriceNotice)
    price = find(PriceChange, typed("price_change")) if typed("price_change") else None
    where = [Subscription.c[name] == typed(name) for name in ("status", "merchant", "plan") if typed(name)]
    if price:
        where.append(waiting_for(price.id, notice))
    elif notice:
        where.append(Subscription.c.price_notice == notice)
    page = page_of(Subscription, *where)
    return render(
        "subscriptions.html",
        page=page,
        subscriptions=outlooks_of(page.records),
        price=price,
        status=status,
        statuses=SubscriptionStatus,
    )


@blueprint.get("/subscriptions/<subscription_id>")
def show(subscription_id: str) -> Response:
    subscription = find(Subscription, subscription_id)
    payments = page_of(Payment, Payment.c.subscription_id == subscription.id)
    record = history_of(runtime(), subscription.msisdn, subscription.merchant).data
    decisions = decisions_on(subscription.id)
    with runtime().db.read() as tx:
        plans = [
            plan.id for plan in tx.all(Plan, Plan.c.merchant == subscription.merchant, order_by=[Plan.c.id])
        ]
    return render(
        "subscription.html",
        outlook=outlooks_of([subscription])[0],
        preview=g.get("preview"),
        payments=payments,
        record=record,
        decisions=decisions,
        plans=plans,
    )


@blueprint.post("/subscriptions/<subscription_id>")
@form_of(show)
def change(subscription_id: str) -> Response:
    if typed("preview"):
        g.preview = preview_change(subscription_id)
        return show(subscription_id)
    return go_to(".show", change_subscription(subscription_id), subscription_id=subscription_id)


@blueprint.post("/subscriptions/<subscription_id>/terms")
@form_of(show)
def amend(subscription_id: str) -> Response:
    """Each of these can lead to a charge, so they are not for support."""
    subscription, note = find(Subscription, subscription_id), reason()
    if typed("preview"):
        trial = validated(Amendment, _new_terms(subscription) | {"dry_run": True})
        g.preview = preview_of("amend", subscription, amend_subscription(runtime(), subscription.id, trial))
        return show(subscription_id)
    action = field("action", Literal["amend", "keep", "retry"])
    if action == "amend":
        note += f" ({', '.join(filter(None, map(typed, ('amount', 'plan', 'next_charge_on'))))})"
    if action == "retry":
        retry_subscription(runtime(), subscription.id)
    else:
        asked = _new_terms(subscription) if action == "amend" else {"cancel_at_period_end": False}
        amend_subscription(runtime(), subscription.id, validated(Amendment, asked))
    log_decision(subscription.id, action, note)
    notice = _("The charge is being tried.") if action == "retry" else _("The subscription is changed.")
    return go_to(".show", notice, subscription_id=subscription_id)


def _new_terms(subscription: Subscription) -> dict[str, Any]:
    terms: dict[str, Any] = {name: typed(name) for name in ("plan", "next_charge_on") if typed(name)}
    if typed("amount"):
        terms["amount"] = amount_in("amount", subscription.currency)
    if not terms:
        raise InvalidInput("terms", "give a new price, plan or day")
    return terms | {"agreed": bool(typed("agreed"))}


@blueprint.get("/billing-runs")
def runs() -> Response:
    page = page_of(BillingRun, size=_RUNS_A_PAGE)
    with runtime().db.read() as tx:
        views = [view_run(tx, run) for run in page.records]
    return render("billing_runs.html", page=page, runs=views)


@blueprint.get("/subscription-imports")
def imports() -> Response:
    return render("member_imports.html", page=page_of(MemberImport))


@blueprint.get("/subscription-imports/<import_id>")
def show_import(import_id: str) -> Response:
    made = find(MemberImport, import_id)
    with runtime().db.read() as tx:
        view = view_import(tx, made)
    return render("member_import.html", made=view)


@blueprint.post("/subscription-imports/<import_id>")
@form_of(show_import)
def undo(import_id: str) -> Response:
    undo_import(runtime(), find(MemberImport, import_id), actor(), reason())
    return go_to(
        ".show_import", _("The import is undone. Its charges wait under Reversals."), import_id=import_id
    )


@blueprint.get("/subscription-base")
def base() -> Response:
    today = runtime().local_day()
    first_day = Calendar(today.replace(day=1), Interval.MONTHLY).start_of(-11)
    report = build_subscription_base(runtime(), Scope(first_day, today, caller().merchant))
    by_month: defaultdict[str, Counter[str]] = defaultdict(Counter)
    subscribers: Counter[str] = Counter()
    for row in report.rows:
        by_month[row.currency][row.month] += row.mrr_closing
        subscribers[row.month] += row.closing
    months = sorted(subscribers)
    return render(
        "subscription_base.html", report=report, months=months, subscribers=subscribers, revenue=by_month
    )
