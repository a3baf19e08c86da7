"""How each step of a trial went, and what to change where it failed."""

from collections.abc import Iterator
from dataclasses import dataclass

from billing.facts import Billing, FailureCode
from billing.gateways.http import CallFailed
from billing.messages.tables import MessageStatus
from billing.payments.tables import CHARGED, PaymentStatus
from billing.reversals.tables import ReversalStatus
from service.gateway_check.trial import TrialFindings


@dataclass(frozen=True)
class CheckStep:
    subject: str
    worked: bool
    detail: str


def judge_steps(seen: TrialFindings) -> Iterator[CheckStep]:
    if error := seen.login_error:
        is_refused = isinstance(error, CallFailed) and error.reply.bad_credentials
        yield CheckStep("account", False, "the vendor refuses the credentials" if is_refused else str(error))
        return
    yield from _messages(seen)
    if seen.sent_messages or (seen.payment and seen.payment.status != PaymentStatus.FAILED):
        yield _reports(seen)
    if seen.gateway.capabilities.methods:
        yield _charge(seen)
    yield from _reversal(seen)


def _messages(seen: TrialFindings) -> Iterator[CheckStep]:
    for name, message in zip(("short message", "long message"), seen.messages, strict=False):
        why = f": {message.failure_code} ({message.failure_detail})" if message.failure_code else ""
        state = "was not taken, and stays queued" if message.due_at else f"is {message.status}{why}"
        yield CheckStep(name, message.status == MessageStatus.DELIVERED, f"it {state}")


def _reports(seen: TrialFindings) -> CheckStep:
    if seen.reports_on(*seen.messages, seen.payment):
        return CheckStep("reports", True, "they arrive through public_url")
    if problem := next((callback.problem for callback in seen.callbacks if callback.problem), None):
        return CheckStep("reports", False, f"a callback came, and could not be used: {problem}")
    detail = (
        "none came. See that the service is running, that public_url reaches it from the internet, that "
        "allowed_addresses lets the vendor in, and that the vendor has the callback address"
    )
    return CheckStep("reports", False, detail)


def _charge(seen: TrialFindings) -> CheckStep:
    payment = seen.payment
    if payment is None:
        return CheckStep("charge", False, "none was made, since its report would not have been read")
    if any(item.amount not in (None, payment.amount) for item in seen.evidence):
        return CheckStep("charge", False, f"the vendor names another price for {payment.id}; ask it why")
    if payment.status in CHARGED:
        return CheckStep("charge", True, f"{payment.id} was billed")
    if payment.status != PaymentStatus.FAILED:
        return CheckStep(
            "charge", False, f"{payment.id} is {payment.status}. Reverse it, should it turn out billed"
        )
    said = next((item for item in seen.evidence if item.billing == Billing.NOT_BILLED), None)
    detail = f"it failed: {payment.failure_code}" + (
        f" ({said.code} {said.detail}".rstrip() + ")" if said else ""
    )
    if payment.failure_code == FailureCode.SUBSCRIBER_ERROR and seen.gateway.capabilities.join_delay:
        detail += ". Join the service by SMS first, and give an --amount that the vendor has opened"
    return CheckStep("charge", False, detail)


def _reversal(seen: TrialFindings) -> Iterator[CheckStep]:
    if (reversal := seen.reversal) is None:
        return
    if reversal.status == ReversalStatus.COMPLETED:
        yield CheckStep("reversal", True, "the money is back")
    elif reversal.status == ReversalStatus.MANUAL:
        detail = f"{reversal.id} is manual: refund it by hand, and complete it. {reversal.detail}"
        yield CheckStep("reversal", not seen.gateway.capabilities.reverses, detail)
    else:
        yield CheckStep(
            "reversal", False, f"{reversal.id} is still {reversal.status}; the service follows it up"
        )
