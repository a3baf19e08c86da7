"""The promises about money. Each check yields a line for each time that its promise is broken."""

import re
from collections import Counter, defaultdict

from sandbox.subscribers import Fate
from tests.simulation import auditor_of_brakes as brakes
from tests.simulation import auditor_of_checkouts as checkouts
from tests.simulation import auditor_of_prices as prices
from tests.simulation import auditor_of_schedules as schedules
from tests.simulation import auditor_of_subscriptions as subscriptions
from tests.simulation.catalogue import APPEAL_WORD, SHORT_NUMBERS
from tests.simulation.diary import NEVER
from tests.simulation.lives import LONGEST_DELAY, ORDERS_LAST, span_of
from tests.simulation.market import ORDER_WORD
from tests.simulation.records import moment
from tests.simulation.scene import FEE_PERCENT

CHARGED = ("billed", "reversed")
# The sandbox sends nothing that could cause these, so each points at a fault of ours.
_GROUNDLESS_CASES = ("duplicate", "unreadable_callback", "unmatched_callback", "reversal_unconfirmed")


def nobody_is_charged_twice(records):
    for payment_id, charges in records.charges.items():
        if len(charges) > 1:
            yield f"{payment_id} was charged {len(charges)} times"


def nobody_is_refunded_twice(records):
    for payment_id, count in records.refunds.items():
        if count > min(1, len(records.all_charges.get(payment_id, []))):
            yield f"{payment_id} was refunded {count} time(s)"


def a_key_makes_one_object(records):
    one_offs = [row for row in records.payments.values() if not row["subscription_id"] or row["config"]]
    signed_up = [row for row in records.subscriptions.values() if not row["config"]]
    for key, count in Counter(row["metadata"].get("key") for row in one_offs + signed_up).items():
        if key and count > 1:
            yield f"{key} made {count} objects"


def a_message_makes_one_order(records):
    sent = Counter((sms.sender, sms.sent_to, sms.text) for sms in records.texts)
    sent.update(
        (sms.sender, "paid by sending") for sms in records.texts if sms.sent_to not in SHORT_NUMBERS.values()
    )
    made = Counter(
        (row["msisdn"], SHORT_NUMBERS[row["gateway"]], ORDER_WORD)
        if row["text"]
        else (row["msisdn"], "paid by sending")
        for row in records.payments.values()
        if row["msisdn"] and not row["metadata"] and not row["subscription_id"]
        if row["keyword"] != APPEAL_WORD  # which `a_gift_costs_what_its_sender_chose` counts
    )
    made.update(
        (row["msisdn"], SHORT_NUMBERS[row["gateway"]], row["keyword"])
        for row in records.subscriptions.values()
        if row["keyword"] and row["msisdn"]
    )
    for order in made - sent:
        yield f"{order} was sent {sent[order]} time(s), and made {made[order]} orders"


def each_charge_is_booked_or_in_a_case(records):
    for payment_id, (charge, *_) in records.charges.items():
        payment = records.payments.get(payment_id)
        if payment is None:
            yield f"no payment has {charge}"
        elif payment["status"] not in CHARGED and not _is_unknown_with_a_case(records, payment):
            yield f"{payment_id} was charged, and is {payment['status']}"
        elif (payment["currency"], payment["msisdn"] or charge.msisdn) != (charge.currency, charge.msisdn):
            yield f"{payment_id} does not describe {charge}"
        elif payment["amount"] != charge.amount and not _has_another_price(records, payment, charge):
            yield f"{payment_id} is for {payment['amount']}, and {charge.amount} was charged"


def _is_unknown_with_a_case(records, payment):
    return payment["status"] == "unknown" and records.has_case(payment, status="open")


def _has_another_price(records, payment, charge):
    """The ledger keeps our price, and the case names the difference."""
    is_noticed = payment["status"] == "unknown" or records.has_case(payment, kind="amount_mismatch")
    return _may_differ(records, payment["id"], charge) and is_noticed


def _may_differ(records, payment_id, charge):
    """A renewal that is assumed after a restore has the price of that day."""
    return charge.fate is Fate.OTHER_PRICE or payment_id in records.lost


def only_what_moved_is_booked(records):
    for payment in records.payments.values():
        status, was_charged = payment["status"], bool(records.charges_of(payment))
        if not was_charged and (status in CHARGED or _announced(records, payment, "billed")):
            yield f"{payment['id']} has been shown as billed, and was never charged"
        if (status == "reversed") != (payment["id"] in records.refunds):
            yield f"{payment['id']} is {status} after {records.refunds[payment['id']]} refund(s)"
        due = Counter(
            gross=payment["amount"] * (status in CHARGED), reversed=payment["amount"] * (status == "reversed")
        )
        if (booked := records.booked.get(payment["id"], Counter())) != due:
            yield f"{payment['id']} is {status} for {payment['amount']}, and is booked as {dict(booked)}"


def _announced(records, payment, status):
    """An event that a mistake has caused cannot be taken back."""
    is_misjudged = payment["id"] in records.mistakes.misjudged
    return [] if is_misjudged else records.event_times(payment, f"payment.{status}")


def no_charge_is_called_failed(records):
    """Unless the vendor itself said so, or it was paid on a page that had expired or was canceled."""
    for payment in records.payments.values():
        for charge in records.charges_of(payment):
            for failed_at in _announced(records, payment, "failed"):
                # The service learns of a page only by polling, so a cancel cannot know that it was just paid.
                is_given_up = records.canceled.get(payment["id"], NEVER) <= failed_at
                paid_late = payment["method"] == "one_click" and (failed_at <= charge.at or is_given_up)
                if not paid_late and charge.fate is not Fate.CONTRADICTORY:
                    yield f"{payment['id']} was charged at {charge.at}, and called failed at {failed_at}"


def the_ledger_balances(records):
    if records.ledger_verify.exit_code:
        yield from records.ledger_verify.output.splitlines()


def each_outcome_has_its_event(records):
    for kind, row in (
        *(("payment", row) for row in records.payments.values()),
        *(("subscription", row) for row in records.subscriptions.values()),
        *(("reversal", row) for own in records.reversals.values() for row in own),
    ):
        events = [event for event in records.events.get(row["id"], []) if event[1] != "subscription.updated"]
        latest = [event_type for at, event_type in events if at == events[-1][0]]
        if row["status"] != "pending" and f"{kind}.{row['status']}" not in latest:
            yield f"{kind} {row['id']} is {row['status']}, and its last event is {latest}"
    for payment in records.payments.values():
        if any(len(_announced(records, payment, status)) > 1 for status in CHARGED):
            yield f"{payment['id']} has the same event about money twice"


def closed_months_do_not_change(records):
    for month, reports in records.months_at_close.items():
        for name, then in reports.items():
            if changed := _lines(then) ^ _lines(records.months_now[month][name]):
                yield f"the {name} report on {month:%Y-%m} has changed: {min(changed)[:500]}"


def _lines(report):
    """Without the numbers, which an erasure takes away."""
    return set(re.sub(r"\+\d{10,}|sandbox\.[^,]*", "", report).splitlines())


def nothing_hangs(records):
    for payment in records.payments.values():
        is_waiting = payment["status"] in ("pending", "requires_action", "unknown")
        if is_waiting and not _is_unknown_with_a_case(records, payment):
            yield f"{payment['id']} is still {payment['status']}, with no open case"
    for case in records.cases:
        if (
            case["kind"] in _GROUNDLESS_CASES
            and case["resolved_by"] != "reconciler"
            and not _has_ground(records, case)
        ):
            yield f"a case of {case['kind']}: {case['detail']}"


def _has_ground(records, case):
    if case["kind"] == "unmatched_callback":  # a report on what a restore has taken away
        return any(at < moment(case["created_at"]) < at + LONGEST_DELAY for _, at in records.lost_times)
    if case["kind"] != "reversal_unconfirmed":
        return False
    # A refusal that follows a try with no answer cannot be told from "reversed already".
    payers = {charge.msisdn for charge in records.all_charges.get(case["payment_id"], ())}
    is_refused = "earlier try" in case["detail"] and bool(payers & records.diary.troubled)
    return is_refused or case["payment_id"] in records.mistakes.misjudged


def all_is_decided(records):
    yield from (f"a case of {case['kind']} is open" for case in records.cases if case["status"] == "open")
    for payment_id, (reversal, *_) in records.reversals.items():
        if reversal["status"] not in ("completed", "dismissed"):
            yield f"the reversal of {payment_id} is still {reversal['status']}"
    for subscription in records.subscriptions.values():
        if subscription["status"] == "pending":
            yield f"subscription {subscription['id']} is still pending"


def the_report_equals_the_books(records):
    """To the øre, but for what a vendor added to our price, which `_has_another_price` accounts for."""
    expected = defaultdict(Counter)
    for payment_id, charges in records.charges.items():
        for charge in charges:
            is_mispriced = _may_differ(records, payment_id, charge) and payment_id in records.payments
            amount = records.payments[payment_id]["amount"] if is_mispriced else charge.amount
            refunds, fee = records.refunds[payment_id], (amount * FEE_PERCENT + 50) // 100
            figures = {"gross": amount, "reversed": amount * refunds, "fees": fee, "vat": 0}
            counts = {"billed_count": 1, "reversed_count": refunds}
            expected[charge.currency].update(figures | counts, net=amount * (1 - refunds) - fee)
    books = [{"currency": currency, **expected[currency]} for currency in sorted(expected)]
    if records.totals != books:
        yield f"the report has {records.totals}, and the books have {books}"


def a_lost_charge_is_in_a_case(records):
    """A restore takes away the payments that were made since the backup. The statement must show them."""
    missing = " ".join(case["detail"] for case in records.cases if case["kind"] == "missing_locally")
    named = set(re.findall(r"[\w.-]*\w", missing))
    yield from (f"no case names {key}" for key in records.lost_charges if key not in named)


def a_mistake_leaves_no_trace(records):
    yield from records.mistakes.traces
    for life in records.lives:
        for row in life.subscriptions:
            if undone_at := records.mistakes.wrong_imports.get(row["import_id"]):
                # One whose keyword reached the service while the import stood stays, on that consent.
                since = span_of(row)[0] - ORDERS_LAST
                orders = [one.done_at for one in life.consents if one.way == "keyword"]
                ordered_at = min((at for at in orders if since <= at <= undone_at), default=NEVER)
                if row["status"] != "canceled" and ordered_at == NEVER:
                    yield f"{life}: {row['id']} of an undone import is {row['status']}"
                for paid in life.kept:
                    if paid.subscription is row and paid.charge.asked_at < ordered_at:
                        yield f"{life}: {paid} is kept"


ONCE_CALM = (
    nobody_is_charged_twice,
    nobody_is_refunded_twice,
    a_key_makes_one_object,
    a_message_makes_one_order,
    each_charge_is_booked_or_in_a_case,
    only_what_moved_is_booked,
    no_charge_is_called_failed,
    the_ledger_balances,
    each_outcome_has_its_event,
    closed_months_do_not_change,
    nothing_hangs,
    a_mistake_leaves_no_trace,
    *subscriptions.CHECKS,
    *prices.CHECKS,
    *schedules.CHECKS,
    *brakes.CHECKS,
    *checkouts.CHECKS,
)
ONCE_DECIDED = (*ONCE_CALM, all_is_decided, a_lost_charge_is_in_a_case, the_report_equals_the_books)


def audit(records, checks):
    return [f"{check.__name__}: {problem}" for check in checks for problem in check(records)]
