"""The service's codes, in an accountant's words."""

from billing.cases.desk import RECONCILER
from billing.cases.tables import Case, CaseKind
from billing.errors import BillingError, InvalidInput
from billing.facts import FailureCode, Method
from billing.payments.external import UNDESCRIBED
from billing.payments.tables import Payment, PaymentStatus
from billing.reversals.tables import Reversal, ReversalReason, ReversalStatus
from billing.subscriptions.rules.external import ComparisonOutcome
from billing.subscriptions.tables import CancelReason, Consent
from reconciler.statements.match import complete_month
from reconciler.statements.tables import LineOutcome
from reports import checklist, payout_ties
from service.console.language import _, language, told

# A code that is not listed reads well enough as it is.
_WORDS: dict[str, str] = {
    PaymentStatus.REQUIRES_ACTION: "Awaits the customer",
    Method.PREMIUM_SMS: "Premium SMS",
    "half_yearly": "Half-yearly",
    Method.OTP: "One-time password",
    Method.ONE_CLICK: "One-click",
    Method.EXTERNAL: "Charged by another system",
    ComparisonOutcome.OTHER_AMOUNT: "Another amount",
    Consent.SMS: "SMS",
    Consent.EXISTING: "Given before it came here",
    CancelReason.STOPPED: "The subscriber sent STOPP",
    LineOutcome.AMOUNT_MISMATCH: "Another amount",
    LineOutcome.MISSING_LOCALLY: "Not in our books",
    LineOutcome.MISSING_ON_STATEMENT: "Not on the statement",
    LineOutcome.STATUS_MISMATCH: "Another status",
    CaseKind.DELIVERED_NOT_BILLED: "Delivered, not billed",
    "write_off": "Write-off",
    "goodwill": "Goodwill refund",
    "billed_not_delivered": "Billed, not delivered",
    FailureCode.LIMIT_EXCEEDED: "Over the spending limit",
    FailureCode.OTP_INVALID: "Wrong one-time password",
    FailureCode.OTP_EXPIRED: "One-time password expired",
    FailureCode.REJECTED: "Rejected by the subscriber",
    FailureCode.DECIDED_NOT_BILLED: "Decided as not billed",
}

SECTIONS = {
    "overview.index": "Overview",
    "subscribers.show": "Support desk",
    "payments.index": "Payments",
    "reversals.index": "Reversals",
    "cases.index": "Cases",
    "subscriptions.index": "Subscriptions",
    "plans.index": "Plans",
    "statements.index": "Statements",
    "payouts.index": "Payouts",
    "adjustments.index": "Adjustments",
    "months.index": "Months",
    "reports.index": "Reports",
    "decisions.index": "Decisions",
}

DECISIONS = {
    "propose": "Proposed a reversal",
    "approve_first": "Gave the first of two approvals",
    "undo_first": "Was the first of two to undo it",
    "import": "Imported the file",
    "record": "Recorded it",
    "close": "Closed the month",
    "cancel": "Canceled the subscription",
    "cancel_at_period_end": "Canceled the subscription from the end of its period",
    "amend": "Changed the subscription's terms",
    "keep": "Undid the cancellation",
    "retry": "Tried the charge again",
    "create_plan": "Created the plan",
    "change_plan": "Changed the plan",
    "set_price": "Set a new price",
    "withdraw_price": "Withdrew a price change",
    "pause": "Paused the subscription",
    "resume": "Resumed the subscription",
    "request": "Asked for the reversal",
    "approve": "Approved the reversal",
    "dismiss": "Dismissed the reversal",
    "complete": "Booked the refund",
    "resolve": "Resolved the case",
    "undo": "Undid what was decided",
    "billed": "Decided that it was billed",
    "not_billed": "Decided that it was not billed",
}

CONFIRMATIONS = {
    "pause": "Confirm the pause",
    "resume": "Confirm the resumption",
    "amend": "Confirm the change",
}

REVERSAL_STATUSES = {
    ReversalStatus.PROPOSED: "Waiting for finance. Nothing is given back until it is approved.",
    ReversalStatus.MANUAL: "The gateway cannot give it back. Refund by hand, then book the refund here.",
    ReversalStatus.APPROVED: "About to be sent to the gateway.",
    ReversalStatus.SUBMITTED: "Sent to the gateway, and booked when it confirms.",
    ReversalStatus.COMPLETED: "The money is given back, and booked.",
    ReversalStatus.DISMISSED: "The charge stands.",
}

CASE_ADVICE = {
    CaseKind.BILLING_UNKNOWN: "Import the statement for that day, or ask the gateway and record its answer.",
    CaseKind.DELIVERED_NOT_BILLED: "The customer got it for nothing. The books are right as they are.",
    CaseKind.CONFLICTING_EVIDENCE: "It is booked as billed. Check the statement, and say which is right.",
    CaseKind.AMOUNT_MISMATCH: "The books keep our amount. Ask the gateway to correct its own.",
    CaseKind.UNREADABLE_CALLBACK: "Pass the text below on to whoever runs this service.",
    CaseKind.UNMATCHED_CALLBACK: "The gateway reported on something unknown here. Ask it what that was.",
    CaseKind.GATEWAY_CREDENTIALS: "Tell whoever runs this service. It closes when the gateway lets us in.",
    CaseKind.REVERSAL_UNCONFIRMED: "Ask the gateway. If the money went back, book it on the reversal's page.",
    CaseKind.MISSING_LOCALLY: "Check that the statement is for this account, then ask the gateway.",
    CaseKind.MISSING_ON_STATEMENT: "It closes if a later statement has it. If none does, ask the gateway.",
    CaseKind.STATUS_MISMATCH: "Compare the statement with the payment's story, and say which is right.",
    CaseKind.DUPLICATE: "The customer may have paid twice. Ask the gateway to take one charge back.",
    CaseKind.DUPLICATE_SUBSCRIPTION: "Both are charged. Unless that is meant, cancel one of them.",
    CaseKind.POSSIBLE_STOP: "Read the message. If it asks to stop, cancel the number's subscriptions.",
    CaseKind.ABOVE_MAX_AMOUNT: "They are not charged until max_amount is raised, or their price is lowered.",
    CaseKind.RENEWALS_HELD: "Have the account's sender and settings checked. Resolving this lets them go on.",
}

LEFT_UNKNOWN = complete_month.LEFT_UNKNOWN
STEPS = checklist.STEPS
TIE_CAUSES = payout_ties.CAUSES
ADJUSTMENT_KINDS = {
    "opening_balance": "It adds to what the gateway owes, for sales from before this service kept the books.",
    "fee_difference": "It lowers what the gateway owes, which kept more in fees than our rules say.",
    "write_off": "It lowers what the gateway owes, by money that will never come.",
    "goodwill": "It books part of a payment that you have paid back from your own bank.",
}

COLUMNS = {
    "id": "Transaction id",
    "gateway_id": "Second id",
    "amount": "Amount",
    "date": "Date",
    "msisdn": "Mobile number",
    "currency": "Currency",
    "fee": "Fee",
    "refunded": "Refunded amount",
    "type": "Type",
    "status": "Status",
}


def words(code: str | None) -> str:
    if not code:
        return ""
    return language().name_of(code) or _WORDS.get(code, code.replace("_", " ").capitalize())


def decided(action: str) -> str:
    return _(DECISIONS[action]) if action in DECISIONS else words(action)


def description_of(payment: Payment) -> str:
    """An adopted charge has ours until a subscription or the merchant gives it one."""
    return _(UNDESCRIBED) if payment.description == UNDESCRIBED else payment.description


def case_note(case: Case) -> str:
    """Ours is translated. A person's stays as it was written."""
    return told(case.note) if case.resolved_by == RECONCILER else case.note or ""


def reversal_note(reversal: Reversal) -> str:
    """Likewise. A proposal of ours has our note until a person decides on it."""
    by = reversal.decided_by or reversal.first_approved_by
    is_ours = by == RECONCILER or (by is None and reversal.reason != ReversalReason.REQUESTED)
    return told(reversal.note) if is_ours else reversal.note or ""


def sentence_of(error: BillingError) -> str:
    text = (
        f"{words(error.field)}: {told(error.problem)}"
        if isinstance(error, InvalidInput)
        else told(str(error))
    )
    return f"{text[:1].upper()}{text[1:]}{'' if text.endswith(('?', '.')) else '.'}"
