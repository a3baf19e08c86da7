from dataclasses import asdict
from typing import Literal

from apiflask import APIBlueprint
from pydantic import BaseModel, Field

from billing.errors import GatewayUnavailable
from billing.gateways.protocol import AnyGateway
from billing.inputs import Input, Line, SmsText
from billing.msisdn import normalize_msisdn
from billing.payments.product import payer_number, require_accepted
from billing.store.idempotency import claim_key
from service.web.context import idempotency_key, merchant, runtime
from service.web.lists import Query
from service.web.routes import MERCHANT, route

blueprint = APIBlueprint("subscribers", __name__, url_prefix="/v1/subscribers")


class SubscriberQuery(Query):
    gateway: str | None = None
    address: bool = Field(default=False, description="Also look up the name and address")


class AddressView(BaseModel):
    first_name: str | None
    last_name: str | None
    street_name: str | None
    street_number: str | None
    street_letter: str | None
    postal_code: str | None
    city: str | None
    gender: str | None
    date_of_birth: str | None
    age: int | None


class SubscriberView(BaseModel):
    """Amounts are in minor units. One is null where there is no limit, or the gateway names none."""

    msisdn: str
    gateway: str
    registration: Literal["unregistered", "partial", "full", "full_bank_id", "barred", "unknown"]
    currency: str
    limit_per_payment: int | None
    remaining_this_month: int | None
    remaining_this_year: int | None
    address: AddressView | None


class InvitationRequest(Input):
    gateway: Line | None = None
    text: SmsText | None = Field(default=None, description="Your own words in the SMS")


class _Invitation(InvitationRequest):
    """All that an Idempotency-Key is bound to."""

    msisdn: str


class InvitationView(BaseModel):
    id: str
    msisdn: str
    gateway: str


@route(blueprint, "GET", "/<msisdn>", MERCHANT, query=SubscriberQuery, returns=SubscriberView)
def get_subscriber(msisdn: str, query: SubscriberQuery) -> SubscriberView:
    """Ask the gateway whether a number can pay, and how much. Nothing of the answer is stored."""
    gateway = _gateway_that_checks(query.gateway)
    number = normalize_msisdn(msisdn, gateway.capabilities.region)
    with runtime().call_pools[gateway.name].seat() as seat:
        view = seat.run(lambda: _ask(gateway, number, query.address)) if seat else None
    if view is None:
        raise GatewayUnavailable(f"{gateway.name} is too slow to check a subscriber")
    return view


@route(
    blueprint,
    "POST",
    "/<msisdn>/registration",
    MERCHANT,
    body=InvitationRequest,
    returns=InvitationView,
    status=202,
    idempotent=True,
)
def invite_subscriber(msisdn: str, body: InvitationRequest) -> InvitationView:
    """Have the gateway text the number an invitation to register. It helps after `registration_required`."""
    gateway = _gateway_that_checks(body.gateway)
    number = payer_number(gateway, msisdn, next(iter(gateway.capabilities.currencies)))
    gateway.check_text(body.text or "")
    request = _Invitation(gateway=gateway.name, text=body.text, msisdn=number)
    with runtime().db.write() as tx:
        invitation_id = claim_key(
            tx, merchant(), idempotency_key(), "invitation", request, runtime().new_id()
        )
    with runtime().call_pools[gateway.name].seat() as seat:
        reply = (
            seat.run(lambda: gateway.invite_to_register(invitation_id, number, body.text)) if seat else None
        )
    if reply is None:
        raise GatewayUnavailable(f"{gateway.name} is too slow; ask again with the same Idempotency-Key")
    require_accepted(gateway, reply)
    return InvitationView(id=invitation_id, msisdn=number, gateway=gateway.name)


def _gateway_that_checks(name: str | None) -> AnyGateway:
    gateway = runtime().gateway_of(merchant(), name)
    if not gateway.capabilities.checks_subscribers:
        raise gateway.unsupported("check subscribers")
    return gateway


def _ask(gateway: AnyGateway, msisdn: str, with_address: bool) -> SubscriberView:
    status = gateway.subscriber_status(msisdn)
    address = gateway.subscriber_address(msisdn) if with_address else None
    return SubscriberView(
        msisdn=msisdn,
        gateway=gateway.name,
        currency=next(iter(gateway.capabilities.currencies)),
        address=AddressView(**address) if address else None,
        **asdict(status),
    )
