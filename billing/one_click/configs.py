"""Checking a one-click config, pushing it to the gateway, and keeping it."""

import hashlib
from copy import copy
from typing import Annotated

from pydantic import Field

from billing.errors import Conflict, InvalidInput
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import HostedPage, Outcome
from billing.inputs import Amount, Line
from billing.one_click.tables import OneClickConfig
from billing.payments.product import check_cap, product_columns, require_accepted, require_method
from billing.payments.steps import FINAL_WORD_WITHIN
from billing.payments.tables import Payment, Step
from billing.payments.view import SaleView
from billing.runtime import Runtime
from billing.sections import WebAddress
from billing.store.claims import LEASE
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.plans.terms import check_id, current_plan, filled_in
from billing.subscriptions.schemas import ProductOrPlan
from billing.subscriptions.tables import Interval, Plan

_TERMS = ("amount", "description", "interval", "recurring_amount", "age", "service_code")
_OWN_FIELDS = {"return_url", "age", "online_text", "offline_text", "interval", "recurring_amount"}


class ConfigRequest(ProductOrPlan):
    return_url: Annotated[WebAddress, Field(max_length=2000)] = Field(
        description="Where the customer lands afterwards. `{payment_id}` is filled in."
    )
    online_text: Line | None = None
    offline_text: Line | None = None
    recurring: bool = False
    interval: Interval | None = Field(default=None, strict=False)
    recurring_amount: Amount | None = None
    expires_after_minutes: int = Field(default=30, ge=1, le=1440)


class ConfigView(SaleView):
    plan: str | None
    return_url: str
    online_text: str | None
    offline_text: str | None
    recurring: bool
    interval: Interval | None
    recurring_amount: int | None
    expires_after_minutes: int


def view_config(config: OneClickConfig) -> ConfigView:
    return ConfigView.model_validate(vars(config) | {"recurring": config.interval is not None})


def named(merchant: str, config_id: str) -> tuple[Condition, Condition]:
    return OneClickConfig.c.merchant == merchant, OneClickConfig.c.id == config_id


def save_config(runtime: Runtime, merchant: str, config_id: str, request: ConfigRequest) -> OneClickConfig:
    if request.plan:
        with runtime.db.read() as tx:
            request = _on_its_plan(request, current_plan(runtime, tx, merchant, request.plan).plan)
    gateway = runtime.gateway_of(merchant, request.gateway)
    config = _draft(runtime, gateway, config_id, request)
    with runtime.call_pools[gateway.name].seat_or_refusal():
        return _save_and_push(runtime, gateway, config)


def _save_and_push(runtime: Runtime, gateway: AnyGateway, config: OneClickConfig) -> OneClickConfig:
    this = named(config.merchant, config.id)
    with runtime.db.write() as tx:
        tx.lock(f"one-click:{config.id}")
        earlier = (
            None if tx.insert_if_new(OneClickConfig, config) else tx.first(OneClickConfig, *this, lock=True)
        )
        if earlier and earlier.pushing_until and earlier.pushing_until > runtime.clock.now():
            raise Conflict("config_being_saved", "another change to this config is under way; try again")
        tx.update(OneClickConfig, *this, pushing_until=runtime.clock.now() + LEASE)
        config.page_id = _page_id(runtime, tx, config, earlier)

    reply = gateway.save_page(_page(config))

    with runtime.db.write() as tx:
        if reply.outcome is Outcome.ACCEPTED:
            config.created_at = (earlier or config).created_at
            tx.update(OneClickConfig, *this, **vars(config))
        elif earlier is None:
            tx.delete(OneClickConfig, *this)
        else:
            in_doubt = reply.outcome is Outcome.IN_DOUBT
            tx.update(
                OneClickConfig,
                *this,
                pushing_until=runtime.clock.now() if in_doubt else earlier.pushing_until,
            )
    require_accepted(gateway, reply)
    return config


def with_own_page(runtime: Runtime, config: OneClickConfig, amount: int) -> OneClickConfig:
    """A page has one price. This one is named after all its terms, so it never changes under a customer."""
    if config.interval:
        raise InvalidInput("amount", "comes from the config when that is recurring; leave it out")
    check_cap(runtime, config.merchant, amount)
    gateway, priced = runtime.gateway_of(config.merchant, config.gateway), copy(config)
    priced.amount = amount
    terms = repr((config.merchant, config.created_at, _page(priced))).encode()
    priced.page_id = f"{config.id[:43]}-{hashlib.blake2b(terms, digest_size=10).hexdigest()}"
    with runtime.call_pools[gateway.name].seat_or_refusal():
        require_accepted(gateway, gateway.save_page(_page(priced)))
    return priced


def _on_its_plan(request: ConfigRequest, plan: Plan) -> ConfigRequest:
    if plan.trial_days:
        raise InvalidInput("plan", "has a trial, and a one-click page gives consent only with a charge")
    request = filled_in(request, plan)
    if request.recurring_amount not in (None, request.amount):
        raise InvalidInput("recurring_amount", "comes from the plan; leave it out")
    if "recurring" in request.model_fields_set and not request.recurring:
        raise InvalidInput("recurring", "cannot be false with a plan")
    prices = {"amount": plan.intro_amount or plan.amount, "recurring_amount": plan.amount}
    return request.model_copy(update=prices | {"recurring": True})


def _page_id(
    runtime: Runtime, tx: Transaction, config: OneClickConfig, earlier: OneClickConfig | None
) -> str | None:
    """A page that a customer may have open keeps its terms, and so does another merchant's of this name."""
    present = earlier.page_id if earlier else None
    rivals = [
        row for row in tx.where_in(OneClickConfig, "id", [config.id]) if row.merchant != config.merchant
    ]
    is_taken = present is None and any(row.page_id is None for row in rivals)
    is_repriced = earlier and any(getattr(earlier, name) != getattr(config, name) for name in _TERMS)
    lately = Payment.c.created_at > runtime.clock.now() - FINAL_WORD_WITHIN
    can_be_paid = Payment.c.step == Step.AWAIT_CUSTOMER, Payment.c.terms["config"].as_string() == config.id
    if is_taken or (
        is_repriced and tx.first(Payment, Payment.c.merchant == config.merchant, lately, *can_be_paid)
    ):
        return f"{config.id[:51]}-{runtime.new_id()[-12:]}"
    return present


def _draft(runtime: Runtime, gateway: AnyGateway, config_id: str, request: ConfigRequest) -> OneClickConfig:
    check_id(config_id)
    require_method(gateway, Method.ONE_CLICK, "gateway")
    for field in ("interval", "recurring_amount"):
        if (getattr(request, field) is None) == request.recurring:
            raise InvalidInput(
                field, "is required for a recurring config" if request.recurring else "needs recurring"
            )
    if request.interval in (Interval.QUARTERLY, Interval.HALF_YEARLY):
        raise InvalidInput(
            "plan" if request.plan else "interval", "a one-click page shows only weekly, monthly or yearly"
        )
    check_cap(runtime, gateway.account.merchant, request.recurring_amount or 0, "recurring_amount")
    return OneClickConfig(
        id=config_id,
        created_at=runtime.clock.now(),
        expires_after_minutes=request.expires_after_minutes,
        plan=request.plan,
        **request.model_dump(include=_OWN_FIELDS),
        **product_columns(runtime, gateway, request),
    )


def _page(config: OneClickConfig) -> HostedPage:
    return HostedPage(
        config.page_id or config.id,
        config.amount,
        config.description,
        config.service_code,
        config.business_model,
        consent_id=(config.page_id or config.id) if config.interval else None,
        **{name: getattr(config, name) for name in _OWN_FIELDS},
    )
