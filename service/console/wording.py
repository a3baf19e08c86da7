"""The service's codes, in an accountant's words."""

from pydantic import TypeAdapter

from billing.cases.desk import RECONCILER
from billing.cases.tables import Case, CaseKind, Decision
from billing.errors import BillingError, InvalidInput
from billing.facts import FailureCode, Method
from billing.holds.tables import Hold, HoldReason
from billing.payments.external import UNDESCRIBED
from billing.payments.tables import Evidence, Payment, PaymentStatus
from billing.reversals.tables import Reversal, ReversalReason, ReversalStatus
from billing.subscriptions.rules.external import ComparisonOutcome
from billing.subscriptions.tables import CancelReason, Consent
from reconciler.statements.match import complete_month
from reconciler.statements.tables import LineOutcome
from reports import checklist, payout_ties
from reports.decisions import DecisionLog, DecisionView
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
    HoldReason.IMPORT_UNDO: "An import is being undone",
    HoldReason.MASS_DECLINE: "Many renewals were declined",
    HoldReason.COPY: "This may be a copy",
    "number_limit": "Over the limit for one number",
    "scope": "What to hold",
    "run_id": "Billing run",
    "import_id": "Import",
    "subscription_id": "Subscription",
    "gateway_ref": "Gateway's id",
    "failure_code": "Failure",
}

MENU = {
    "Daily work": {
        "overview.index": "Overview",
        "subscribers.show": "Support desk",
        "reversals.index": "Reversals",
        "cases.index": "Cases",
        "holds.index": "Holds",
    },
    "Billing": {"payments.index": "Payments", "subscriptions.index": "Subscriptions", "plans.index": "Plans"},
    "The books": {
        "statements.index": "Statements",
        "payouts.index": "Payouts",
        "adjustments.index": "Adjustments",
        "months.index": "Months",
    },
    "Records": {
        "revenue.index": "Revenue",
        "live.index": "Live totals",
        "reports.index": "Reports",
        "decisions.index": "Decisions",
    },
}

DECISIONS = {
    "propose": "Proposed a reversal",
    "approve_first": "Gave the first of two approvals",
    "undo_first": "Was the first of two to undo it",
    "import": "Imported the file",
    "record": "Recorded it",
    "tie": "Set which statements it pays",
    "untie": "Cleared which statements it pays",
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
    "hold": "Set a hold",
    "release": "Released the hold",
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
    CaseKind.RENEWALS_HELD: (
        "Have the account's sender and settings checked. Resolving this releases the hold, and they are "
        "charged again. If the subscribers really are barred or gone, cancel them by hand first, "
        "or it holds again."
    ),
    CaseKind.DAMAGED_ROW: (
        "Pass this on to whoever runs this service. All else goes on. Resolve it once the row is repaired."
    ),
}

WHAT_A_HOLD_DOES = (
    "Charging stops within two seconds. Renewals wait, and nobody is canceled. Stops and refunds go on."
)
HOLD_ADVICE = {
    HoldReason.REQUESTED: "Release it when the cause is put right. Each renewal that waited is charged once.",
    HoldReason.IMPORT_UNDO: "It ends with the undo. If that was cut short, undo the import again.",
    HoldReason.MASS_DECLINE: (
        "Have the account's sender and settings checked before you release it. "
        "If the subscribers really are barred or gone, cancel them by hand first, or it holds again."
    ),
    HoldReason.UNUSUAL_PRICE: (
        "If the price is wrong, undo the import, or withdraw or correct the price. "
        "Release it only when the price is right."
    ),
    HoldReason.COPY: (
        "Release it only if no other database charges these subscribers. In a copy for testing, leave it."
    ),
}
LEFT_OUT = {
    "already_reversed": "Refunded already, or on the way",
    "partly_refunded": "Partly refunded as goodwill",
    "observing": "On an account that is only observed",
}
_FILTERS = {
    "from": "First day",
    "to": "Last day",
    "merchant": "Merchant",
    "gateway": "Account",
    "msisdn": "Number",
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


def held(hold: Hold) -> str:
    """The narrowest part of its scope."""
    names = {
        "The number {name}": hold.msisdn,
        "The import {name}": hold.import_id,
        "The plan {name}": hold.plan,
        "The account {name}": hold.gateway,
        "The merchant {name}": hold.merchant,
    }
    return next((_(text, name=name) for text, name in names.items() if name), _("Everything"))


def hold_note(hold: Hold) -> str:
    is_a_persons = hold.reason in (HoldReason.REQUESTED, HoldReason.IMPORT_UNDO)
    return hold.note if is_a_persons else told(hold.note)


def release_note(hold: Hold) -> str:
    return told(hold.release_note) if hold.released_by == RECONCILER else hold.release_note or ""


def who(actor: str | None) -> str:
    return _("this service") if actor == RECONCILER else actor or ""


def decision_note(decision: Decision | DecisionLog | DecisionView) -> str:
    return told(decision.note) if decision.actor == RECONCILER else decision.note or ""


def own_words(item: Evidence) -> str:
    """Our codes and sentences are translated. A gateway's and a person's stay as they are."""
    if item.actor:
        return item.detail
    return ": ".join(filter(None, [language().name_of(item.code) or item.code, told(item.detail)]))


def filter_name(name: str) -> str:
    return _(_FILTERS[name]) if name in _FILTERS else words(name)


def filter_value(name: str, value: str) -> str:
    if name == "delivered":
        return _("Yes") if TypeAdapter(bool).validate_python(value) else _("No")
    return words(value) if name in ("status", "method", "failure_code") else value


def sentence_of(error: BillingError) -> str:
    text = (
        f"{words(error.field)}: {told(error.problem)}"
        if isinstance(error, InvalidInput)
        else told(str(error))
    )
    return f"{text[:1].upper()}{text[1:]}{'' if text.endswith(('?', '.')) else '.'}"
