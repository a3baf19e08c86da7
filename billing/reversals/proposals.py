"""What the reconciler does to reversals by itself: propose, withdraw, complete and reopen."""

from collections.abc import Sequence

from billing.cases.desk import RECONCILER, close_cases, keep_open, new_case, reopen
from billing.cases.tables import Case, CaseKind, Decision
from billing.facts import Method
from billing.keys.approval import needs_two
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.payments.verdict import PaymentTransition, Verdict
from billing.reversals.state import reversals_of, set_status, start_reversal
from billing.reversals.tables import Reversal, ReversalReason, ReversalStatus
from billing.runtime import Runtime
from billing.sentences import Sum, say
from billing.store.transaction import Transaction

_UNSENT = (ReversalStatus.PROPOSED, ReversalStatus.APPROVED)
_OF_AN_ALLOWED_CHARGE = (ReversalReason.REQUESTED, ReversalReason.BILLED_NOT_DELIVERED)
_NO_PROOF = "What said that it was made has been undone."
_GROUNDLESS = "Later evidence took away the reason for it."
NO_LONGER_REFUSED = "The reason for it has gone: nothing on record refuses this charge."
_DISMISSALS = (_NO_PROOF, _GROUNDLESS, NO_LONGER_REFUSED)
"""The notes with which the reconciler dismisses. Any other note of its own explains a proposal."""
_CONFIRMED = "The reversal is confirmed."


def propose(
    runtime: Runtime,
    tx: Transaction,
    payment: Payment,
    earlier: Reversal | None,
    reason: ReversalReason,
    is_disputed: bool = False,
    note: str | None = None,
) -> None:
    """Leaves alone one that is under way, or that a person dismissed knowing why. A disputed one waits."""
    is_dismissed = earlier is not None and earlier.status == ReversalStatus.DISMISSED
    if earlier is None or (is_dismissed and earlier.decided_by == RECONCILER):
        # Money that the merchant never meant to take needs nobody's approval to go back.
        automatic = (reason == ReversalReason.PAYMENT_CANCELED and not payment.goodwill) or (
            not (is_disputed or payment.goodwill or payment.method == Method.EXTERNAL)
            and payment.amount <= runtime.merchant(payment.merchant).auto_reverse_up_to
            and not needs_two(runtime, payment.merchant, payment.amount)
        )
        status = ReversalStatus.APPROVED if automatic else ReversalStatus.PROPOSED
        decided_by = RECONCILER if automatic else None
        start_reversal(runtime, tx, payment, earlier, status, reason=reason, decided_by=decided_by, note=note)
    elif is_dismissed and earlier.reason in _OF_AN_ALLOWED_CHARGE and reason not in _OF_AN_ALLOWED_CHARGE:
        # Whoever turned down a wish did not decide to keep a charge that was never allowed.
        set_status(runtime, tx, earlier, ReversalStatus.PROPOSED, reason=reason, decided_by=None, note=note)
    elif earlier.reason == ReversalReason.BILLED_NOT_DELIVERED != reason and earlier.status in _UNSENT:
        # The new reason must outlast a late delivery, which takes away the first.
        set_status(runtime, tx, earlier, earlier.status, reason=reason)


def sync_reversals(runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    eventful = [(item.payment, item.verdict) for item in judged if item.eventful]
    reversals = reversals_of(tx, [payment.id for payment, _ in eventful])
    for payment, verdict in eventful:
        reversal = reversals.get(payment.id)
        if payment.goodwill:
            _watch_goodwill(runtime, tx, payment)
        if (
            reversal
            and reversal.status == ReversalStatus.COMPLETED
            and verdict.status != PaymentStatus.REVERSED
        ):
            _take_back_completion(runtime, tx, reversal)
        if verdict.status == PaymentStatus.REVERSED:
            _complete(runtime, tx, payment, reversal)
        elif verdict.canceled_at and verdict.status == PaymentStatus.BILLED:
            propose(runtime, tx, payment, reversal, ReversalReason.PAYMENT_CANCELED)
        elif verdict.propose_reversal:
            propose(runtime, tx, payment, reversal, ReversalReason.BILLED_NOT_DELIVERED)
        elif reversal and _has_lost_its_ground(reversal, verdict):
            set_status(
                runtime, tx, reversal, ReversalStatus.DISMISSED, decided_by=RECONCILER, note=_GROUNDLESS
            )


def _watch_goodwill(runtime: Runtime, tx: Transaction, payment: Payment) -> None:
    """We refuse to reverse such a payment, but the gateway can, and a charge can prove not to be one."""
    subject, kind = f"goodwill:{payment.id}", CaseKind.AMOUNT_MISMATCH
    if payment.status == PaymentStatus.BILLED:
        close_cases(runtime, tx, [subject], [kind], "The charge stands after all.")
        return
    detail = say(
        "It is {code}, and {amount} was refunded as goodwill besides. The customer has got back "
        "more than they paid.",
        code=payment.status,
        amount=Sum(payment.goodwill or 0, payment.currency),
    )
    owner = {"merchant": payment.merchant, "gateway": payment.gateway, "payment_id": payment.id}
    keep_open(tx, new_case(runtime, kind, subject, detail, **owner))


def dismiss_if_not_owed(runtime: Runtime, tx: Transaction, payment: Payment, reversal: Reversal) -> None:
    """One that was sent outlives an undo of "billed". Once refused, it must not be paid by hand."""
    if reversal.status == ReversalStatus.MANUAL and payment.status not in CHARGED:
        set_status(runtime, tx, reversal, ReversalStatus.DISMISSED, decided_by=RECONCILER, note=_GROUNDLESS)
        close_cases(runtime, tx, [payment.id], [CaseKind.REVERSAL_UNCONFIRMED], "Nothing was billed.")


def _complete(runtime: Runtime, tx: Transaction, payment: Payment, reversal: Reversal | None) -> None:
    if reversal is None:
        made_elsewhere = {"reason": ReversalReason.REQUESTED, "note": "Made at the gateway, not from here."}
        start_reversal(runtime, tx, payment, None, ReversalStatus.COMPLETED, **made_elsewhere)
    elif reversal.status != ReversalStatus.COMPLETED:
        if reversal.status == ReversalStatus.SUBMITTED:  # an undo must know of a first call that is still out
            reversal.tries = max(reversal.tries, 1)
        set_status(runtime, tx, reversal, ReversalStatus.COMPLETED)
        close_cases(runtime, tx, [payment.id], [CaseKind.REVERSAL_UNCONFIRMED], _CONFIRMED)


def status_before_completion(tx: Transaction, reversal: Reversal) -> ReversalStatus:
    """Completing changes only the status, so the rest of the record shows how far it had come."""
    made = tx.all(Decision, Decision.c.object_id == reversal.id, order_by=[Decision.c.id])
    was_sent = reversal.accepted or reversal.tries > 0
    if reversal.decided_by is None:
        is_from_elsewhere = reversal.reason == ReversalReason.REQUESTED and not made
        return ReversalStatus.DISMISSED if is_from_elsewhere else ReversalStatus.PROPOSED
    if reversal.decided_by == RECONCILER:
        if reversal.note in _DISMISSALS:
            return ReversalStatus.DISMISSED
    elif made and made[-1].action == "dismiss":
        return ReversalStatus.DISMISSED
    if reversal.detail:
        return ReversalStatus.MANUAL
    # One that is completed by hand is manual or submitted, and only the first has a detail.
    return ReversalStatus.SUBMITTED if was_sent or reversal.reference else ReversalStatus.APPROVED


def _take_back_completion(runtime: Runtime, tx: Transaction, reversal: Reversal) -> None:
    status = status_before_completion(tx, reversal)
    columns: dict[str, object] = {"reference": None, "paid_from": None}
    if status is ReversalStatus.SUBMITTED:
        columns |= {"due_at": runtime.clock.now(), "tries": max(reversal.tries, 1)}
    elif status is ReversalStatus.DISMISSED and reversal.decided_by is None:
        columns |= {"decided_by": RECONCILER, "note": _NO_PROOF}
    set_status(runtime, tx, reversal, status, **columns)
    # Without its warning, a refund that may have gone through could be paid again by hand.
    for case in tx.where_in(Case, "subject", [reversal.payment_id]):
        if (case.kind, case.resolved_by, case.note) == (
            CaseKind.REVERSAL_UNCONFIRMED,
            RECONCILER,
            _CONFIRMED,
        ):
            reopen(case)
            tx.save([case])


def _has_lost_its_ground(reversal: Reversal, verdict: Verdict) -> bool:
    if verdict.status != PaymentStatus.BILLED:
        return reversal.status in (*_UNSENT, ReversalStatus.MANUAL)
    is_automatic = reversal.reason == ReversalReason.BILLED_NOT_DELIVERED and reversal.decided_by in (
        None,
        RECONCILER,
    )
    return is_automatic and reversal.status in _UNSENT
