"""A plan's name is its merchant's own, so an address also has `merchant` in its query."""

from collections.abc import Callable
from functools import partial
from typing import Any

from flask import Blueprint, Response, g

from billing.categories import CategoryTable
from billing.errors import InvalidInput, NotFound
from billing.inputs import Line
from billing.ledger.days import Day
from billing.money import format_amount
from billing.spelling import one_of
from billing.subscriptions.plans.price_changes import PriceRequest, change_price, view_price, withdraw_price
from billing.subscriptions.plans.terms import (
    PlanRequest,
    check_id,
    plan_named,
    save_plan,
    subscribers_of,
    view_plan,
)
from billing.subscriptions.tables import Interval, Plan, PriceChange, Subscription
from reports.decisions import plan_as_object
from service.console.forms import amount_in, field, form_of, gathered, go_to, reason, typed
from service.console.language import _
from service.console.permissions import account_in, is_own_account
from service.console.reading import decisions_on, page_of
from service.console.rendering import render
from service.console.wording import words
from service.web.context import find, log_decision, runtime
from service.web.lists import OwnerQuery, find_named
from service.web.parameters import validated

blueprint = Blueprint("plans", __name__, url_prefix="/plans")

_OTHER = 27
"""Every gateway needs a category, so the form begins with the latest plan's, or else this one."""


@blueprint.get("")
def index() -> Response:
    page = page_of(Plan)
    plans = [view_plan(runtime(), plan) for plan in page.records]
    return render(
        "plans.html",
        page=page,
        plans=plans,
        usual_category=next(filter(None, (plan.product_category for plan in page.records)), _OTHER),
        accounts=_accounts(),
        vat_classes=list(runtime().settings.vat),
        **_choices(),
    )


@blueprint.post("")
@form_of(index)
def create() -> Response:
    name, terms, note = gathered(name=_new_name, terms=_terms, note=reason).values()
    merchant = runtime().settings.gateways[account_in(typed("account"))].merchant
    with runtime().db.read() as tx:
        if tx.first(Plan, *plan_named(merchant, name)):
            raise InvalidInput("name", "is taken; choose another, or change that plan on its own page")
    return _done(save_plan(runtime(), merchant, name, terms), "create_plan", note, _("The plan is created."))


@blueprint.get("/<plan_id>")
def show(plan_id: str) -> Response:
    plan = _plan(plan_id)
    changes = page_of(PriceChange, PriceChange.c.plan == plan.id, PriceChange.c.merchant == plan.merchant)
    with runtime().db.read() as tx:
        prices = [view_price(runtime(), tx, change) for change in changes.records]
        subscribers = tx.count(Subscription, *subscribers_of(plan))
    gateway = runtime().gateways.get(plan.gateway)
    # A code that only follows from the category must not outrank the next category that is chosen.
    implied = gateway and gateway.categories.classify(plan.product_category, None).service_code
    return render(
        "plan.html",
        plan=view_plan(runtime(), plan),
        own_code=None if plan.service_code == implied else plan.service_code,
        subscribers=subscribers,
        changes=changes,
        prices=prices,
        preview=g.get("preview"),
        decisions=decisions_on(plan_as_object(plan.merchant, plan.id)),
        accounts=_accounts(plan.merchant),
        today=runtime().local_day(),
        vat_classes=list(runtime().settings.vat),
        **_choices(),
    )


@blueprint.post("/<plan_id>")
@form_of(show)
def save(plan_id: str) -> Response:
    plan = _plan(plan_id)
    # What the form has no field for stays as it is.
    kept = {name: value for name, value in vars(plan).items() if name in PlanRequest.model_fields}
    terms, note = _terms(**kept), reason()
    saved = save_plan(runtime(), plan.merchant, plan.id, terms)
    return _done(saved, "change_plan", note, _("The plan is changed, for new subscribers."))


@blueprint.post("/<plan_id>/prices")
@form_of(show)
def set_price(plan_id: str) -> Response:
    """Shows whom it would reach, unless that has been confirmed."""
    plan = _plan(plan_id)
    asked = {"amount": amount_in("price", plan.currency), "starts_on": field("starts_on", Day)}
    asked |= {"existing": bool(typed("existing")), "dry_run": typed("action") != "confirm"}
    request = validated(PriceRequest, asked)
    preview = change_price(runtime(), plan, request.model_copy(update={"dry_run": True}))
    with runtime().db.read() as tx:
        g.preview = view_price(runtime(), tx, preview)
    if request.dry_run:
        return show(plan_id)
    note = f"{reason()} ({format_amount(request.amount, plan.currency)}, {request.starts_on})"
    change_price(runtime(), plan, request)
    return _done(plan, "set_price", note, _("The new price is set."))


@blueprint.post("/<plan_id>/prices/withdraw")
@form_of(show)
def withdraw(plan_id: str) -> Response:
    plan, change, note = _plan(plan_id), find(PriceChange, typed("price_id")), reason()
    if (change.merchant, change.plan) != (plan.merchant, plan.id):
        raise NotFound("this plan has no such price change")
    withdraw_price(runtime(), change.id)
    return _done(plan, "withdraw_price", note, _("The price change is withdrawn."))


def _choices() -> dict[str, list[tuple[str, str]]]:
    named = [category for category in CategoryTable({}).all() if category.name]
    return {
        "intervals": [(interval, words(interval)) for interval in Interval],
        "categories": [(str(one.number), f"{one.number}: {words(one.name)}") for one in named],
    }


def _plan(plan_id: str) -> Plan:
    return find_named(Plan, plan_id, OwnerQuery(merchant=typed("merchant") or None))


def _done(plan: Plan, action: str, note: str, notice: str) -> Response:
    log_decision(plan_as_object(plan.merchant, plan.id), action, note)
    return go_to(".show", notice, plan_id=plan.id, merchant=plan.merchant)


def _accounts(merchant: str | None = None) -> list[str]:
    return [
        f"{name} {currency}"
        for name, gateway in runtime().gateways.items()
        if gateway.capabilities.methods
        and merchant in (None, gateway.account.merchant)
        and is_own_account(name)
        for currency in gateway.capabilities.currencies
    ]


def _new_name() -> str:
    name: str = field("name", Line)
    check_id(name)
    return name


def _terms(**kept: Any) -> PlanRequest:
    if typed("account") not in _accounts():
        raise InvalidInput("account", one_of(typed("account"), _accounts()))
    gateway, _space, currency = typed("account").partition(" ")
    numbers = ("product_category", "trial_days", "age")
    readers: dict[str, Callable[[], Any]] = {name: partial(field, name, int, False) for name in numbers}
    if typed("intro_amount") or typed("intro_periods"):
        readers["intro"] = lambda: gathered(
            amount=partial(amount_in, "intro_amount", currency), periods=partial(field, "intro_periods", int)
        )
    terms = gathered(
        description=partial(field, "description", Line),
        amount=partial(amount_in, "amount", currency),
        interval=partial(field, "interval", Interval),
        **readers,
    )
    terms |= {name: typed(name) or None for name in ("service_code", "text", "vat_class", "campaign")}
    return validated(PlanRequest, kept | terms | {"gateway": gateway, "currency": currency})
