"""Named terms that subscriptions, keywords, one-click configs and imports can share."""

import re
from datetime import datetime
from typing import NamedTuple, TypeVar

from pydantic import Field

from billing.errors import Conflict, InvalidInput
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.holds.holding import hold_of
from billing.inputs import Amount, Input, SmsText
from billing.payments.product import Product, product_columns, require_method
from billing.payments.view import SaleView
from billing.runtime import Runtime
from billing.sentences import say
from billing.spelling import suggestion
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.plans.unusual_prices import hold_if_unusual
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.schemas import ProductOrPlan
from billing.subscriptions.tables import Interval, Plan, PriceChange, Subscription, SubscriptionStatus

_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_FIXED = ("amount", "description", "interval", "currency", "age")
# One plan can be sold through several accounts, whose codes and ways of charging differ.
_DEFAULTS = ("gateway", "product_category", "service_code", "text", "vat_class", "campaign")

PRICES_LOCK = "prices"
"""Taken first by whoever changes a price. A change's own row comes after the subscriptions, as in a run."""


class Intro(Input):
    amount: Amount
    periods: int = Field(ge=1, le=520)


class PlanRequest(Product):
    trial_days: int | None = Field(
        default=None, ge=0, le=730, description="Free days before the first charge"
    )
    intro: Intro | None = Field(default=None, description="A lower price for the first periods")
    interval: Interval = Field(strict=False)
    text: SmsText | None = Field(default=None, description="Makes each renewal a premium SMS with this text")


class PlanView(SaleView):
    interval: Interval
    text: str | None
    trial_days: int | None
    intro: Intro | None
    hold_id: str | None = Field(description="Set while the plan is held, as for an unusual price")


def view_plan(runtime: Runtime, plan: Plan) -> PlanView:
    """With today's price."""
    intro = plan.intro_amount and {"amount": plan.intro_amount, "periods": plan.intro_periods}
    with runtime.db.read() as tx:
        amount = current_plan(runtime, tx, plan.merchant, plan.id).plan.amount
        hold_id = hold_of(tx, merchant=plan.merchant, plan=plan.id)
    return PlanView.model_validate(vars(plan) | {"amount": amount, "intro": intro, "hold_id": hold_id})


def check_id(chosen: str) -> None:
    if not _ID.fullmatch(chosen):
        raise InvalidInput("id", "must be 1 to 64 letters, digits, hyphens and underscores")


def renewal_method(gateway: AnyGateway, text: str | None) -> Method:
    if text is None and Method.DIRECT in gateway.capabilities.methods:
        return Method.DIRECT
    require_method(gateway, Method.PREMIUM_SMS, "gateway")
    if text is None:
        raise InvalidInput(
            "text", say("is required, since {account} charges by premium SMS alone", account=gateway.name)
        )
    gateway.check_text(text)
    return Method.PREMIUM_SMS


def plan_named(merchant: str, plan_id: str) -> tuple[Condition, Condition]:
    return Plan.c.merchant == merchant, Plan.c.id == plan_id


def save_plan(runtime: Runtime, merchant: str, plan_id: str, request: PlanRequest) -> Plan:
    """Those who subscribe already keep their terms."""
    check_id(plan_id)
    gateway = runtime.gateway_of(merchant, request.gateway)
    if request.text is not None or not gateway.capabilities.methods:
        renewal_method(gateway, request.text)
    if request.intro and request.intro.amount > request.amount:
        raise InvalidInput("intro.amount", "must not be above the plan's amount")
    plan = Plan(
        id=plan_id,
        trial_days=request.trial_days or None,
        intro_amount=request.intro.amount if request.intro else None,
        intro_periods=request.intro.periods if request.intro else None,
        created_at=runtime.clock.now(),
        **request.model_dump(include={"interval", "text", "age"}),
        **product_columns(runtime, gateway, request),
    )
    with runtime.db.write() as tx:
        tx.lock(PRICES_LOCK)
        is_known = tx.first(Plan, *plan_named(merchant, plan_id), lock=True)
        if not is_known or Price.of(plan) != Price.of(current_plan(runtime, tx, merchant, plan_id).plan):
            hold_if_unusual(runtime, tx, plan, plan.amount)
        if not tx.insert_if_new(Plan, plan):
            (earlier,) = tx.all(Plan, *plan_named(merchant, plan_id), lock=True)
            is_other = (earlier.interval, earlier.currency) != (plan.interval, plan.currency)
            if is_other and tx.first(Subscription, *subscribers_of(plan)):
                raise Conflict(
                    "plan_in_use",
                    "a plan with subscribers keeps its interval and its currency; "
                    "make a new plan for other ones",
                )
            plan.created_at = earlier.created_at
            if is_other or plan.amount != current_plan(runtime, tx, merchant, plan_id).plan.amount:
                its_own = PriceChange.c.plan == plan_id, PriceChange.c.merchant == merchant
                begun = PriceChange.c.starts_on <= runtime.local_day()
                tx.update(PriceChange, *its_own, begun, is_superseded=True)
            else:  # today's price may come from a change, which can still be withdrawn
                plan.amount = earlier.amount
            tx.update(Plan, *plan_named(merchant, plan_id), **vars(plan))
    return plan


def subscribers_of(plan: Plan) -> tuple[Condition, ...]:
    live = Subscription.c.status != SubscriptionStatus.CANCELED
    return Subscription.c.plan == plan.id, Subscription.c.merchant == plan.merchant, live


class CurrentPlan(NamedTuple):
    plan: Plan
    """With today's price."""
    upcoming: list[PriceChange]
    """The changes that those who sign up today will be moved by."""


def current_plan(
    runtime: Runtime, tx: Transaction, merchant: str, plan_id: str, at: datetime | None = None
) -> CurrentPlan:
    """As they are now, or were `at` an earlier moment."""
    plan = tx.first(Plan, *plan_named(merchant, plan_id))
    if plan is None:
        near = suggestion(plan_id, (row.id for row in tx.all(Plan, Plan.c.merchant == merchant)))
        step = near or "; create it with PUT /v1/plans/ID"
        raise InvalidInput(
            "plan", say("this merchant has no plan {plan}{step}", plan=repr(plan_id), step=say(step))
        )
    changes = [row for row in tx.where_in(PriceChange, "plan", [plan_id]) if row.merchant == merchant]
    upcoming = []
    for change in sorted(changes, key=lambda row: (row.starts_on, row.created_at, row.id)):
        if change.withdrawn_at or change.is_superseded or (at and change.created_at > at):
            continue
        if change.starts_on <= runtime.local_day(at):
            plan.amount = change.amount
        elif change.existing:
            upcoming.append(change)
    return CurrentPlan(plan, upcoming)


Request = TypeVar("Request", bound=ProductOrPlan)


def with_plan(runtime: Runtime, merchant: str, request: Request) -> Request:
    if request.plan is None:
        return request
    with runtime.db.read() as tx:
        return filled_in(request, current_plan(runtime, tx, merchant, request.plan).plan)


def filled_in(request: Request, plan: Plan) -> Request:
    given = vars(request)
    for name in _FIXED:
        if given[name] is not None and str(given[name]).casefold() != str(getattr(plan, name)).casefold():
            raise InvalidInput(
                name,
                say(
                    "differs from plan {plan}'s, {value}; leave it out",
                    plan=plan.id,
                    value=getattr(plan, name),
                ),
            )
    defaults = [name for name in _DEFAULTS if name in given and given[name] is None]
    if request.product_category is not None:  # the plan's code would outrank the category that was asked for
        defaults = [name for name in defaults if name != "service_code"]
    terms = {name: getattr(plan, name) for name in (*_FIXED, *defaults)}
    return request.model_copy(update=terms)
