"""The promises of a cancel and of an appeal. Each check yields a line for each time that it is broken."""

from collections import Counter

from tests.simulation.catalogue import APPEAL_WORD
from tests.simulation.records import moment


def no_charge_is_kept_for_a_canceled_checkout(records):
    """Finance may yet have to refund it by hand, or to find out whether it was billed."""
    for payment_id, at in records.canceled.items():
        payment = records.payments[payment_id]
        if not records.charges_of(payment) or records.refunds[payment_id]:
            continue
        statuses = [row["status"] for row in records.reversals.get(payment_id, ())]
        is_undecided = payment["status"] == "unknown" and records.has_case(payment, status="open")
        if "manual" not in statuses and not is_undecided:
            yield f"{payment_id} was canceled at {at}, and is {payment['status']} with reversals {statuses}"


def no_subscription_runs_from_a_canceled_checkout(records):
    for life in records.lives:
        for row in life.subscriptions:
            if (at := records.canceled.get(row["first_payment_id"])) is None:
                continue
            if row["status"] != "canceled":
                yield f"{life}: its first payment was canceled at {at}, and {row['id']} is {row['status']}"
            for paid in life.paid:
                if paid.subscription is row and paid.is_renewal and paid.charge.asked_at > at:
                    yield f"{life}: its first payment was canceled at {at}, and it renewed with {paid}"


def the_merchant_hears_of_a_cancel(records):
    for payment_id, at in records.canceled.items():
        payment = records.payments[payment_id]
        if not payment["canceled_at"]:
            yield f"{payment_id} was canceled at {at}, and has no canceled_at"
        for event_at, kind in records.events_without_cancel.get(payment_id, ()):
            # The request may first record a reply that was waiting for the database.
            if event_at >= (moment(payment["canceled_at"]) if payment["canceled_at"] else at):
                yield f"{payment_id} was canceled at {at}, and {kind} at {event_at} does not say so"
        if payment["status"] in ("billed", "reversed"):
            reversals = records.reversals.get(payment_id, ())
            told = {kind for row in reversals for _, kind in records.events.get(row["id"], ())}
            if ("reversal.completed" if records.refunds[payment_id] else "reversal.manual") not in told:
                yield f"{payment_id} was canceled and billed, and its reversal's events are {sorted(told)}"


def a_gift_costs_what_its_sender_chose(records):
    """Among the choices of the moment when it was sent. A closed keyword has none."""
    made = Counter(
        (row["msisdn"], row["gateway"], row["amount"])
        for row in records.payments.values()
        if row["keyword"] == APPEAL_WORD and row["msisdn"]
    )
    for gift in made - records.diary.gifts:
        yield f"{gift} was chosen {records.diary.gifts[gift]} time(s), and made {made[gift]} orders"


CHECKS = (
    no_charge_is_kept_for_a_canceled_checkout,
    no_subscription_runs_from_a_canceled_checkout,
    the_merchant_hears_of_a_cancel,
    a_gift_costs_what_its_sender_chose,
)
