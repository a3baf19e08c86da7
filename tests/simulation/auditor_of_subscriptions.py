"""The promises about subscriptions. Each check yields a line for each time that its promise is broken."""

from collections import Counter
from datetime import date
from itertools import pairwise

from sandbox.statements import OSLO
from sandbox.subscribers import Fate
from tests.simulation.records import grouped, moment

_DAYS_IN_PERIOD = {"weekly": (7, 7), "monthly": (28, 31)}


def _charges(records):
    """(subscription, payment, charge) for each real charge of a subscription."""
    for payment in records.payments.values():
        subscription = records.subscriptions.get(payment["subscription_id"])
        is_second_click = (
            payment["config"] and subscription and payment["id"] != subscription["first_payment_id"]
        )
        if subscription and not (is_second_click and _is_given_back(records, payment)):
            yield from ((subscription, payment, charge) for charge in records.charges_of(payment))


def _is_given_back(records, payment):
    """Or will be, once finance has dealt with it."""
    reversals = records.reversals.get(payment["id"], [])
    return payment["status"] == "unknown" or any(row["status"] != "dismissed" for row in reversals)


def no_period_is_charged_twice(records):
    """Only a vendor that calls a charge failed can cause it, and then the extra charge must go back."""
    by_period = grouped(_charges(records), lambda found: (found[0]["id"], found[1]["period"]))
    for (subscription_id, period), found in by_period.items():
        honest = [charge for _, _, charge in found if charge.fate is not Fate.CONTRADICTORY]
        kept = [payment for _, payment, _ in found if not _is_given_back(records, payment)]
        if len(honest) > 1 or len(kept) > 1:
            yield f"{subscription_id} was charged {len(found)} times for {period}"


def a_charge_falls_in_its_period(records):
    """So that a second charge cannot hide under another period's name."""
    for subscription_id, found in grouped(_charges(records), lambda found: found[0]["id"]).items():
        subscription = records.subscriptions[subscription_id]
        shortest, longest = _DAYS_IN_PERIOD[subscription["interval"]]
        periods = sorted({date.fromisoformat(payment["period"]) for _, payment, _ in found})
        if any((later - earlier).days < shortest for earlier, later in pairwise(periods)):
            yield f"{subscription_id} has periods that overlap"
        for _, payment, charge in found:
            asked_at = charge.asked_at.astimezone(OSLO)
            in_period = 0 <= (asked_at.date() - date.fromisoformat(payment["period"])).days < longest
            if payment["id"] != subscription["first_payment_id"] and not (
                in_period and 8 <= asked_at.hour < 20
            ):
                yield f"{payment['id']} for {payment['period']} went out at {asked_at}"


def each_stop_is_processed(records):
    sent = Counter(sms.sender for sms in records.texts if sms.text.strip().upper().startswith("STOP"))
    processed = Counter(message["msisdn"] for message in records.inbound if message["kind"] == "stop")
    for msisdn in sorted(sent | processed):
        if sent[msisdn] != processed[msisdn]:
            yield f"{msisdn} sent {sent[msisdn]} stop(s), and {processed[msisdn]} were processed"


def nothing_is_charged_after_a_stop(records):
    messages = grouped(records.inbound, lambda message: (message["gateway"], message["msisdn"]))
    for subscription, payment, charge in _charges(records):
        own = messages.get((subscription["gateway"], subscription["msisdn"]), [])
        signed_up_at = _signed_up_at(records, subscription, own)
        ends = [
            message["processed_at"]
            for message in own
            if message["kind"] == "stop"
            and moment(message["sent_at"]) > signed_up_at
            and message["text"].split()[1:] in ([], [subscription["keyword"]])
        ]
        ends += records.event_times(subscription, "subscription.canceled")
        ends += filter(None, [records.cancellations.get(subscription["id"])])
        if not ends or charge.at <= min(ends):
            continue
        if charge.asked_at > min(ends):
            yield f"{payment['id']} went out at {charge.asked_at}, after a stop at {min(ends)}"
        elif payment["id"] == subscription["first_payment_id"] and not _is_given_back(records, payment):
            yield f"{payment['id']} bought a subscription that had ended, and is not given back"


def _signed_up_at(records, subscription, messages):
    """When the customer acted, which may be well before we heard of it."""
    if subscription["config"]:
        return records.charges[subscription["first_payment_id"]][0].at
    joins = (message["sent_at"] for message in messages if message["subscription_id"] == subscription["id"])
    return moment(next(joins, subscription["created_at"]))


def nothing_is_charged_in_a_pause(records):
    for subscription, payment, charge in _charges(records):
        events = records.events.get(subscription["id"], [])
        before = [event["type"] for event in events if moment(event["timestamp"]) < charge.asked_at]
        if before[-1:] == ["subscription.paused"]:
            yield f"{payment['id']} went out at {charge.asked_at}, in a pause"


def no_renewal_is_forgotten(records):
    for row in records.subscriptions.values():
        is_renewing = row["status"] in ("active", "past_due") and not row["cancel_on"]
        if is_renewing and (row["next_charge_on"] or "") < str(records.today):
            yield f"{row['id']} is {row['status']}, and its next charge is on {row['next_charge_on']}"


def a_consent_ends_with_its_subscription(records):
    """A keyword's or a page's consent is left out, since the number can give it again without us."""
    for row in records.subscriptions.values():
        has_ended = row["status"] == "canceled" and row["consent"] in ("otp", "sms")
        if has_ended and (row["msisdn"], row["consent_id"]) in records.consents:
            yield f"{row['id']} is canceled, and the gateway still has its consent"


CHECKS = (
    no_period_is_charged_twice,
    a_charge_falls_in_its_period,
    each_stop_is_processed,
    nothing_is_charged_after_a_stop,
    nothing_is_charged_in_a_pause,
    no_renewal_is_forgotten,
    a_consent_ends_with_its_subscription,
)
