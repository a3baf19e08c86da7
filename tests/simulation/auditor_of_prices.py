"""The promises about prices. Each check yields a line for each time that its promise is broken."""

import re
from datetime import date, timedelta
from decimal import Decimal

from sandbox.subscribers import Fate
from tests.simulation.lives import day_of

NOTICE = timedelta(days=30)
_RISE = re.compile(
    r"(?:Fra|Hinta muuttuu) (?P<day>[\d.]+) (?:koster|alkaen:) (?P<name>\w+),? (?P<price>[\d,]+) (?:kr|€)"
)


def price_of(paid):
    """Without what a vendor has added, which has a check of its own."""
    return paid.payment["amount"] if paid.charge.fate is Fate.OTHER_PRICE else paid.charge.amount


def notices_to(records, life):
    """(when its gateway took it, first day, price) for each notice on the phone, or never reported on."""
    texts = [(sms.asked_at or sms.at, sms.text) for sms in records.phones.get(life.msisdn, ())]
    for at, text in texts + records.unreported.get(life.msisdn, []):
        if (said := _RISE.match(text)) and said["name"] == life.service.name:
            day = date(*map(int, reversed(said["day"].split("."))))
            yield at, day, int(Decimal(said["price"].replace(",", ".")) * 100)


def nobody_pays_a_price_that_they_were_not_told(records):
    for life in records.lives:
        notices = list(notices_to(records, life))
        changes = records.diary.prices.get(life.service.plan_at("steam" * life.msisdn.startswith("+358")), ())
        for paid in life.paid:
            at = paid.charge.asked_at
            withdrawn = {
                one.amount
                for one in changes
                if one.withdrawn_at < at
                and day_of(one.withdrawn_at) < paid.first_day
                and not _was_moved_to(records, paid, one)
            }
            told = [
                price
                for told_at, first_day, price in notices
                if day_of(told_at) + NOTICE <= day_of(at)
                and first_day <= paid.first_day
                and price not in withdrawn
            ]
            if price_of(paid) > max([_agreed(records, life, paid), *told]):
                yield f"{life}: {paid} cost {price_of(paid)}"


def _was_moved_to(records, paid, price):
    """A change of plan sets the price that the plan then has, and a withdrawal does not undo that."""
    requests = records.diary.requests.get(paid.payment["subscription_id"], ())
    moments = [request.at for request in requests if request.kind == "new plan"]
    return any(price.starts_on <= day_of(at) and at < price.withdrawn_at for at in moments)


def _agreed(records, life, paid):
    """A lower price that the merchant has given since takes its place, from the next period."""
    agreed = max((one.price for one in life.consents if one.done_at <= paid.charge.at), default=0)
    for request in records.diary.requests.get(paid.payment["subscription_id"], ()):
        if request.body.get("agreed") and request.at < paid.charge.asked_at:
            agreed = max(agreed, request.body["amount"])
        if (
            paid.is_renewal  # a one-click page charges the price that it shows
            and request.kind == "new amount"
            and request.at < paid.charge.asked_at
            and day_of(request.at) < paid.first_day
            and not records.was_lost(request.at)
            and not _gave_way_unpaid(records, life, paid, request)
        ):
            agreed = min(agreed, request.body["amount"])
    return agreed


def _gave_way_unpaid(records, life, paid, cut):
    """To a later price of the merchant's. Going back up from a cut that was never paid is no rise."""
    at = paid.charge.asked_at
    if any(price_of(one) == cut.body["amount"] and cut.at < one.charge.asked_at < at for one in life.kept):
        return False
    requests = records.diary.requests[paid.payment["subscription_id"]]
    changes = records.diary.prices.get(paid.subscription["plan"], ())
    return any(one.kind in ("new amount", "new plan") and cut.at < one.at < at for one in requests) or any(
        one.starts_on <= day_of(at) and (cut.at < one.at or day_of(cut.at) < one.starts_on) for one in changes
    )


def a_newcomer_gets_the_offer(records):
    for life in records.lives:
        service, first = life.service, next(iter(life.consents), None)
        if not (first and first.has_offer) or len(life.subscriptions) != 1 or len(life.consents) != 1:
            continue
        own = sorted((paid for paid in life.paid if paid.subscription), key=lambda paid: paid.first_day)
        if service.trial_days and first.paid_until is None:
            free_until = day_of(first.done_at) + timedelta(days=service.trial_days)
            yield from (
                f"{life}: {paid} is in the trial" for paid in own if day_of(paid.charge.at) < free_until
            )
        (row,) = life.subscriptions
        if any(one["id"] in records.mistakes.misjudged for one in records.payments_of.get(row["id"], ())):
            # A full price that was charged while the mistake stood is not taken back, but the offer holds.
            had = sum(price_of(paid) <= service.intro_price for paid in own)
            if had + (row["intro_periods_left"] or 0) < service.intro_periods:
                yield f"{life} has lost an introductory period"
            continue
        for paid in own[: service.intro_periods]:
            if price_of(paid) > service.intro_price:
                yield f"{life}: {paid} cost {price_of(paid)}, and not the introductory price"


CHECKS = (nobody_pays_a_price_that_they_were_not_told, a_newcomer_gets_the_offer)
