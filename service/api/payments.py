from datetime import datetime

from apiflask import APIBlueprint
from pydantic import BaseModel, Field

from billing.facts import Billing, Delivery, FailureCode, Method, Source
from billing.keys.tables import Role
from billing.one_click.checkout import create_checkout
from billing.payments import confirming, creating
from billing.payments.codes import Confirmation
from billing.payments.evidence import all_said_of, evidence_of, withdrawn_among
from billing.payments.external import record_external
from billing.payments.hurrying import hurry_poll
from billing.payments.intents import PaymentRequest
from billing.payments.tables import Payment, PaymentStatus
from billing.payments.verdict import EXPLANATIONS, Rule, judge
from billing.payments.view import PaymentView, view_payment
from billing.subscriptions import cancelling
from service.web.context import caller, find, idempotency_key, merchant, runtime
from service.web.lists import Listing, ListQuery, listing
from service.web.payment_filters import PaymentFilter
from service.web.routes import ANY_KEY, MERCHANT, SUPPORT, route

blueprint = APIBlueprint("payments", __name__, url_prefix="/v1/payments")


class PaymentQuery(PaymentFilter, ListQuery):
    pass


class PaymentList(Listing[PaymentView]):
    pass


class EvidenceView(BaseModel):
    source: Source
    billing: Billing
    delivery: Delivery
    failure_code: FailureCode | None
    code: str
    detail: str
    amount: int | None
    currency: str | None
    operator: str | None
    part: int | None
    actor: str | None
    occurred_at: datetime | None
    received_at: datetime
    withdrawn: bool = Field(description="It was undone, and counts no more")


class Timeline(Listing[EvidenceView]):
    status: PaymentStatus
    rule: Rule
    explanation: str


@route(blueprint, "POST", "", MERCHANT, body=PaymentRequest, returns=PaymentView, status=201, idempotent=True)
def create_payment(body: PaymentRequest) -> PaymentView:
    """Charge a subscriber.

    Tries the gateway for at most 5 seconds, then answers 201 whatever the gateway did. With the method
    `external` nothing is sent: it tells of a charge that your own code has made.
    """
    by_method = {Method.ONE_CLICK: create_checkout, Method.EXTERNAL: record_external}
    create = by_method.get(body.method, creating.create_payment)
    return view_payment(create(runtime(), merchant(), idempotency_key(), body))


@route(blueprint, "GET", "", ANY_KEY | SUPPORT, query=PaymentQuery, returns=PaymentList)
def list_payments(query: PaymentQuery) -> Listing[PaymentView]:
    """List payments, newest first."""
    return listing(Payment, query, view_payment, *query.beside_its_columns())


@route(blueprint, "GET", "/<payment_id>", ANY_KEY | SUPPORT, returns=PaymentView)
def get_payment(payment_id: str) -> PaymentView:
    """Read a payment. If it waits for its customer, a merchant's reading brings the next poll forward."""
    payment = find(Payment, payment_id)
    if caller().role == Role.MERCHANT:
        hurry_poll(runtime(), payment)
    return view_payment(payment)


@route(blueprint, "POST", "/<payment_id>/cancel", MERCHANT, returns=PaymentView)
def cancel_payment(payment_id: str) -> PaymentView:
    """Give up a payment that is not billed. If it is billed after all, it is reversed at once."""
    return view_payment(cancelling.cancel_payment(runtime(), find(Payment, payment_id).id))


@route(blueprint, "POST", "/<payment_id>/confirm", MERCHANT, body=Confirmation, returns=PaymentView)
def confirm_payment(payment_id: str, body: Confirmation) -> PaymentView:
    """Charge with the one-time password that the subscriber was sent. Only the first confirmation counts."""
    return view_payment(confirming.confirm_payment(runtime(), find(Payment, payment_id), body))


@route(blueprint, "GET", "/<payment_id>/evidence", ANY_KEY | SUPPORT, returns=Timeline)
def get_evidence(payment_id: str) -> Timeline:
    """Read all that was said about a payment, oldest first, and the rule that gave its status."""
    payment = find(Payment, payment_id)
    with runtime().db.snapshot() as tx:
        verdict = judge(payment, evidence_of(tx, [payment.id])[payment.id])
        said = all_said_of(tx, [payment.id])[payment.id]
    withdrawn = withdrawn_among(said)
    return Timeline(
        data=[EvidenceView.model_validate(vars(item) | {"withdrawn": item.id in withdrawn}) for item in said],
        next_cursor=None,
        status=verdict.status,
        rule=verdict.rule,
        explanation=EXPLANATIONS[verdict.rule],
    )
