"""What is being sold, checked against the merchant's cap and what the gateway needs."""

from typing import Any

from pydantic import Field

from billing.categories import ServiceCode
from billing.errors import InvalidInput
from billing.facts import Method
from billing.gateways.http import OBSERVING, CallFailed
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Outcome, Reply
from billing.inputs import Age, Amount, CategoryKey, Input, Line
from billing.msisdn import normalize_msisdn
from billing.payments.tables import Sale
from billing.runtime import Runtime
from billing.sentences import Sum, listed, say

_SALE = [name for name in Sale.model_fields if name not in ("id", "created_at")]


class ProductOptions(Input):
    """The fields that payments, subscriptions, one-click configs and keywords share."""

    product_category: CategoryKey | None = None
    service_code: ServiceCode | None = None
    gateway: Line | None = None
    currency: Line | None = None
    age: Age | None = None
    vat_class: Line | None = None
    campaign: Line | None = Field(default=None, description="Your own name for where the sale came from")


class Product(ProductOptions):
    amount: Amount
    description: Line


def sale_of(record: Sale) -> dict[str, Any]:
    return {name: getattr(record, name) for name in _SALE}


def require_accepted(gateway: AnyGateway, reply: Reply) -> None:
    """For calls that set something up at the gateway while the merchant waits."""
    if reply.code == OBSERVING.code:
        raise gateway.observing()
    if reply.outcome is Outcome.REFUSED:
        raise InvalidInput(
            "gateway",
            say(
                "{account} refused it: {answer}", account=gateway.name, answer=say(reply.detail or reply.code)
            ),
        )
    if reply.outcome is not Outcome.ACCEPTED:
        raise CallFailed(reply)


def require_method(gateway: AnyGateway, method: Method, field: str = "method") -> None:
    offered = gateway.capabilities.methods
    if method not in offered:
        can = (
            say("it can do {methods}", methods=listed(offered))
            if offered
            else say("it sends free messages only")
        )
        raise InvalidInput(
            field, say("{account} cannot do {method}; {can}", account=gateway.name, method=method, can=can)
        )


def check_cap(runtime: Runtime, merchant: str, amount: int, field: str = "amount") -> None:
    cap = runtime.merchant(merchant).max_amount
    if amount > cap:
        raise InvalidInput(
            field,
            say(
                "is above this merchant's cap of {cap} ({amount}); lower it, or have max_amount raised",
                cap=cap,
                amount=Sum(cap),
            ),
        )


def product_columns(
    runtime: Runtime, gateway: AnyGateway, product: ProductOptions, is_to_be_sent: bool = True
) -> dict[str, Any]:
    """The checked product, under the column names that every table holding one uses."""
    merchant = gateway.account.merchant
    price = product.model_dump(include={"amount", "description"})
    if is_to_be_sent:
        check_cap(runtime, merchant, price["amount"])
    currencies = gateway.capabilities.currencies
    currency = (product.currency or next(iter(currencies))).upper()
    if currency not in currencies:
        raise InvalidInput(
            "currency",
            say("{account} charges in {currencies}", account=gateway.name, currencies=", ".join(currencies)),
        )
    if product.age and not gateway.capabilities.age_limit:
        raise InvalidInput(
            "age",
            say(
                "{account} cannot enforce an age limit; leave it out, or use another gateway",
                account=gateway.name,
            ),
        )
    if product.vat_class is not None and product.vat_class not in runtime.settings.vat:
        known = ", ".join(runtime.settings.vat)
        raise InvalidInput(
            "vat_class",
            say("must be one of: {names}", names=known) if known else "no [vat] class is configured",
        )
    classification = gateway.categories.classify(product.product_category, product.service_code)
    if is_to_be_sent:
        gateway.check_classification(classification)
    return price | {
        "merchant": merchant,
        "gateway": gateway.name,
        "currency": currency,
        "product_category": classification.product_category,
        "service_code": classification.service_code,
        "business_model": classification.business_model,
        "vat_class": product.vat_class,
        "campaign": product.campaign,
    }


def currency_of(gateway: AnyGateway, msisdn: str) -> str | None:
    """The longest prefix decides, so that a Norwegian number is not charged in euros."""
    prefixes = gateway.capabilities.currencies
    fitting = [name for name, prefix in prefixes.items() if msisdn.startswith(prefix)]
    return max(fitting, key=lambda name: len(prefixes[name]), default=None)


def payer_number(gateway: AnyGateway, typed: str, currency: str) -> str:
    msisdn = normalize_msisdn(typed, gateway.capabilities.region)
    if gateway.account.refuses(msisdn):
        raise InvalidInput("msisdn", say("is a test number, which pays nothing; give a real mobile number"))
    if currency_of(gateway, msisdn) != currency:
        raise InvalidInput(
            "msisdn",
            say(
                "{account} cannot charge this country's numbers in {currency}; use another gateway or "
                "currency",
                account=gateway.name,
                currency=currency,
            ),
        )
    return msisdn
