"""Charges that another system made. Each is a payment like any other, except that it is never sent."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from billing.cases.desk import new_case, open_cases
from billing.cases.tables import CaseKind
from billing.errors import Conflict, InvalidInput
from billing.facts import Billing, FailureCode, Method, Observation, Source
from billing.gateways.protocol import AnyGateway
from billing.inputs import check_not_ahead
from billing.msisdn import normalize_msisdn
from billing.payments.intents import PaymentRequest
from billing.payments.product import currency_of, payer_number, product_columns
from billing.payments.steps import never_sent, watch
from billing.payments.tables import Payment, Step
from billing.payments.transitions import apply_evidence
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.idempotency import claim_key
from billing.store.transaction import Transaction

UNDESCRIBED = "Charged by another system"
TAKEN_BACK = never_sent(FailureCode.CANCELED, "The statement that it was adopted from has been undone.")
_OTHER_NUMBER = "The gateway has this id on another number than the payment was recorded with."
_TOLD = Observation(
    Source.SERVICE, Billing.PENDING, code="external", detail="the merchant's own code has sent it"
)
_TAKEN = {
    *("method", "gateway_ref", "sent_at", "msisdn", "amount", "description", "reference", "metadata"),
    *("gateway", "currency", "product_category", "service_code", "vat_class", "campaign"),
}


def external_payment(runtime: Runtime, account: str, made_at: datetime, **columns: Any) -> Payment:
    settings = runtime.settings.gateways[account]
    is_history = settings.books_start_on is not None and runtime.local_day(made_at) < settings.books_start_on
    owner: dict[str, Any] = {"merchant": settings.merchant, "gateway": account, "description": UNDESCRIBED}
    return Payment(
        id=runtime.new_id(),
        method=Method.EXTERNAL,
        step=Step.DONE,
        created_at=made_at,
        send_by=made_at,
        is_history=is_history,
        **owner | columns,
    )


def vendor_id(payment: Payment) -> str | None:
    """What its gateway is asked about it by. A statement's line may have had no id."""
    if payment.method != Method.EXTERNAL:
        return payment.id
    ref = payment.other_ref or payment.gateway_ref
    return ref if ref and _can_be_an_id(ref) else None


def check_number(runtime: Runtime, tx: Transaction, payment: Payment, charged: str | None) -> None:
    """`charged` is the number that its gateway names."""
    if payment.msisdn and charged not in (None, payment.msisdn):
        about = {"merchant": payment.merchant, "gateway": payment.gateway, "payment_id": payment.id}
        case = new_case(runtime, CaseKind.STATUS_MISMATCH, f"number:{payment.id}", _OTHER_NUMBER, **about)
        open_cases(tx, [case])


def _can_be_an_id(ref: str) -> bool:
    """A leading minus names a reversal, and dots alone would be read as part of an address."""
    return not ref.startswith("-") and any(map(str.isalnum, ref))


def lock_external(tx: Transaction, account: str) -> None:
    """Held while an account's external payments are added, so that one charge becomes one payment."""
    tx.lock(f"external:{account}")


def external_by_ref(tx: Transaction, refs: Collection[str | None]) -> dict[tuple[str, str | None], Payment]:
    """By account, and by each id that they are known by."""
    refs = set(filter(None, refs))
    found = tx.where_in(Payment, "gateway_ref", refs) + tx.where_in(Payment, "other_ref", refs)
    external = {row.id: row for row in found if row.method == Method.EXTERNAL}.values()
    return {(row.gateway, ref): row for row in external for ref in (row.gateway_ref, row.other_ref) if ref}


def record_external(
    runtime: Runtime, merchant: str, idempotency_key: str, request: PaymentRequest
) -> Payment:
    """One `gateway_ref` is one payment, whichever way in comes first."""
    gateway = runtime.gateway_of(merchant, request.gateway)
    draft, ref = _draft(runtime, gateway, request), request.gateway_ref or ""
    with runtime.db.write() as tx:
        lock_external(tx, gateway.name)
        ours = tx.where_in(Payment, "id", [ref.lower()]) + tx.where_in(Payment, "gateway_ref", [ref])
        if own := next(
            (row for row in ours if row.gateway == gateway.name and row.method != Method.EXTERNAL), None
        ):
            raise Conflict(
                "gateway_ref_reused", say("this service sent that charge itself, as payment {id}", id=own.id)
            )
        known = external_by_ref(tx, [ref]).get((gateway.name, ref))
        payment = (known and tx.get(Payment, known.id, lock=True)) or draft
        payment_id = claim_key(tx, merchant, idempotency_key, "payment", request, payment.id)
        if payment_id != payment.id:  # its statement has been undone since
            return tx.where_in(Payment, "id", [payment_id])[0]
        if known:
            _describe(payment, draft)
        else:
            watch(payment, gateway.capabilities.polls, runtime.clock.now())
            tx.insert(Payment, [payment])
            runtime.wiring.after_external(runtime, tx, [payment])
        apply_evidence(runtime, tx, [(payment, [_TOLD])])
        return payment


def _describe(known: Payment, told: Payment) -> None:
    """A statement may have come first, and said less."""
    if (known.amount, known.currency, known.msisdn or told.msisdn) != (
        told.amount,
        told.currency,
        told.msisdn,
    ):
        raise Conflict(
            "gateway_ref_reused",
            say("payment {id} has this gateway_ref, with another number or amount", id=known.id),
        )
    known.msisdn, known.reference = told.msisdn, known.reference or told.reference
    known.merchant_data = known.merchant_data or told.merchant_data
    known.campaign = told.campaign or known.campaign
    if known.description == UNDESCRIBED:
        known.description = told.description


def _draft(runtime: Runtime, gateway: AnyGateway, request: PaymentRequest) -> Payment:
    if not gateway.capabilities.methods:
        raise gateway.unsupported("charge")
    for field in ("gateway_ref", "msisdn", "amount", "description"):
        if getattr(request, field) is None:
            raise InvalidInput(field, "is required")
    for field in request.model_dump(exclude=_TAKEN, exclude_none=True):
        raise InvalidInput(field, "is about sending, and an external payment is never sent; leave it out")
    ref, now = request.gateway_ref or "", runtime.clock.now()
    if not _can_be_an_id(ref) or ref != ref.strip():
        raise InvalidInput(
            "gateway_ref", "must be the charge's id at the gateway, with no minus or space before it"
        )
    check_not_ahead("sent_at", request.sent_at, now)
    number = normalize_msisdn(request.msisdn or "", gateway.capabilities.region)
    sold = request.model_copy(update={"currency": request.currency or currency_of(gateway, number)})
    product = product_columns(runtime, gateway, sold, is_to_be_sent=False)
    return external_payment(
        runtime,
        gateway.name,
        min(request.sent_at or now, now),
        gateway_ref=ref,
        msisdn=payer_number(gateway, number, product["currency"]),
        reference=request.reference,
        merchant_data=request.metadata,
        **product,
    )
