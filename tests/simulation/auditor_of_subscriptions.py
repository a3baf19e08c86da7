"""The promises to subscribers. Each check yields a line for each time that its promise is broken."""

import re
from datetime import date, datetime, time, timedelta
from itertools import combinations, permutations

from sandbox.statements import OSLO
from sandbox.subscribers import Fate
from tests.simulation.diary import NEVER
from tests.simulation.lives import LONGEST_DELAY, ORDERS_LAST, day_of, span_of
from tests.simulation.records import moment

_STOPPED = re.compile(r"(.+) (?:er stoppet|on lopetettu),")
_RUNNING = re.compile(
    r"(?:Du abonnerer (?:nå|allerede) på|Tilauksesi on alkanut:|Sinulla on jo tilaus:) (\w+)"
)
_EVERYTHING = ("Tjenesten", "Palvelu")
_LONGER_MONTH = timedelta(days=3)
_ON_ITS_WAY = timedelta(hours=2)
"""A sign-up just before midnight may be charged just after."""


def no_money_is_kept_after_a_stop(records):
    """Or after a cancellation, or with no consent but a file that was imported by mistake."""
    for life in records.lives:
        for paid in life.kept:
            standing = life.standing(paid.charge.asked_at, _heard_in_time(records, life, paid))
            if all(consent.file in records.diary.wrong_files for consent in standing):
                yield f"{life}: {paid} is kept, and no consent stood"


def _heard_in_time(records, life, paid):
    """Once a charge is erased, nothing leads to it from a stop that was still on its way."""
    erased_at = (
        NEVER if paid.payment["msisdn"] else records.erased_at.get(paid.payment["subscription_id"], NEVER)
    )
    return [
        one
        for one in life.endings
        if records.read_at.get((life.msisdn, one.at.replace(microsecond=0)), one.at) <= erased_at
    ]


def nothing_goes_out_once_canceled_or_paused(records):
    for life in records.lives:
        canceled = [ending for ending in life.endings if not ending.is_stop]
        for paid in (paid for paid in life.paid if paid.is_renewal):
            at, pauses = paid.charge.asked_at, records.diary.pauses.get(paid.subscription["id"], ())
            if not life.standing(at, canceled) or at > span_of(paid.subscription)[1]:
                yield f"{life}: {paid} went out after a cancellation"
            if any(pause.since < at < pause.until for pause in pauses):
                yield f"{life}: {paid} went out in a pause"


def no_day_is_paid_twice(records):
    """Only a false word of a vendor or of finance may cause even a second charge that is given back."""
    for life in records.lives:
        for one, other in combinations(life.paid, 2):
            if one.until <= other.first_day or other.until <= one.first_day:
                continue
            owners = {paid.payment["subscription_id"] for paid in (one, other)}
            if len(owners) > 1 and owners & records.meant_twice:
                continue
            is_misled = _was_misjudged(records, one) or _was_misjudged(records, other)
            is_repeat = (
                len(owners) == 1 and not is_misled and not (one.payment["config"] or other.payment["config"])
            )
            is_repeat = is_repeat and not owners & records.diary.left_alone
            is_repeat = is_repeat and not _was_begun_anew(records, one, other)
            if is_repeat or (one.is_kept and other.is_kept):
                yield f"{life}: {one} and {other}"
        for paid in life.kept:
            if paid.subscription and paid.first_day < _paid_elsewhere_until(records, life, paid):
                yield f"{life}: {paid} was paid for elsewhere"


def _was_misjudged(records, paid):
    return paid.charge.fate is Fate.CONTRADICTORY or paid.payment["id"] in records.mistakes.misjudged


def _was_begun_anew(records, earlier, later):
    """Days that went back are unpaid, so the merchant may start a period within them."""
    if (
        earlier.is_kept
        or earlier.payment["id"] not in records.reversals
        or earlier.first_day == later.first_day
    ):
        return False
    requests = records.diary.requests.get(later.payment["subscription_id"], ())
    return any(
        one.kind in ("restart", "new day") and earlier.charge.asked_at < one.at < later.charge.asked_at
        for one in requests
    )


def a_member_file_puts_off_the_next_charge(records):
    """Its later day says that another system has charged for the days before."""
    for life in records.lives:
        for said in (one for one in life.consents if one.next_charge_on):
            if said.file in records.diary.wrong_files or records.was_lost(said.done_at):
                continue
            for paid in (paid for paid in life.kept if paid.is_renewal):
                row = paid.subscription
                was_here = span_of(row)[0] < said.done_at < moment(paid.payment["created_at"])
                is_plain = not records.diary.requests.get(row["id"]) and not any(
                    one["id"] in records.meant_twice for one in life.subscriptions
                )
                if was_here and is_plain and day_of(paid.charge.asked_at) < said.next_charge_on:
                    yield f"{life}: {paid} is kept, and {said.file} said {said.next_charge_on}"


def _paid_elsewhere_until(records, life, paid):
    """By the merchant's last word before this subscription began."""
    began, _ = span_of(paid.subscription)
    said = [one for one in life.consents if one.done_at <= began and one.way in ("existing", "import")]
    is_gone = any(row["id"] in records.erased for row in life.subscriptions)
    is_gone |= any(_asked(records, row, "new day") for row in life.subscriptions)
    if not said or is_gone or records.was_lost(said[-1].done_at):
        return paid.first_day
    return said[-1].paid_until or paid.first_day


def _asked(records, subscription, kind):
    return [request for request in records.diary.requests.get(subscription["id"], ()) if request.kind == kind]


def no_paid_day_is_lost(records):
    """A sign-up buys no day that is over, and the service runs to the last day unless it is asked to end."""
    for life in records.lives:
        for paid in life.kept:
            if paid.subscription is None:
                yield f"{life}: {paid} bought no subscription"
                continue
            if not paid.is_renewal and paid.first_day < day_of(paid.charge.asked_at - _ON_ITS_WAY):
                yield f"{life}: {paid} is for days that were over"
            began, ended = span_of(paid.subscription)
            for row in sorted(life.subscriptions, key=span_of):
                if span_of(row)[0] <= ended and row["cancel_reason"] != "first_payment_failed":
                    ended = max(ended, span_of(row)[1])
            was_asked = any(
                began - LONGEST_DELAY < one.at and day_of(one.at) < paid.until
                for one in life.possible_endings
            )
            if (
                day_of(ended) < paid.until
                and not was_asked
                and not _was_ended_by_mistake(records, life, paid)
                and not _outlasts_a_declined_retry(records, paid)
            ):
                yield f"{life}: {paid} is kept, and the service ended at {ended}"


def _outlasts_a_declined_retry(records, paid):
    """It was misjudged, and the operator declined its retry for good. Its days still give access."""
    row = paid.subscription
    has_access = row["paid_until"] >= str(paid.until)
    return row["cancel_reason"] == "lasting_failure" and _was_misjudged(records, paid) and has_access


def _was_ended_by_mistake(records, life, paid):
    """By a wrong word on a sign-up's payment. That payment itself must go back."""
    return any(
        row["cancel_reason"] == "first_payment_failed"
        and row["first_payment_id"] in records.mistakes.misjudged
        and row["first_payment_id"] != paid.payment["id"]
        for row in life.subscriptions
    )


def a_renewal_falls_in_its_period(records):
    """So that a second charge cannot hide under another period's name."""
    for life in records.lives:
        for paid in (paid for paid in life.paid if paid.is_renewal):
            asked_at = paid.charge.asked_at.astimezone(OSLO)
            retries = _asked(records, paid.subscription, "retry")
            if any(request.at <= asked_at < request.at + _ON_ITS_WAY for request in retries):
                continue  # it goes at whatever hour it is asked for
            # A retry can come after a pause that has kept its period's days, while they were in doubt.
            began = datetime.combine(paid.first_day, time(), OSLO)
            until = _put_off(records, [paid.subscription], _latest_end(life, paid), began)
            if not (paid.first_day <= asked_at.date() < until and 8 <= asked_at.hour < 20):
                yield f"{life}: {paid}"


def _latest_end(life, paid):
    if paid.until - paid.first_day == timedelta(days=1):  # a second click pays for the rest of the period
        return date.fromisoformat(paid.payment["period_end"])
    return paid.until + _LONGER_MONTH * (life.service.interval == "monthly" and paid.first_day.day >= 28)


def no_confirmation_is_untrue(records):
    """After "stopped", nothing is charged or said to run, even for a moment, without a later consent."""
    for life in records.lives:
        confirmed = []
        for sms in records.phones.get(life.msisdn, ()):
            said = _STOPPED.match(sms.text)
            if said and {life.service.name, life.service.word, *_EVERYTHING} & {*said[1].split(", ")}:
                stops = [one for one in records.diary.endings.get(life.msisdn, ()) if one.is_stop]
                # Of the stops that it can answer, the one that promises least.
                stop = next((one for one in stops if sms.at - LONGEST_DELAY < one.at <= sms.at), None)
                stop = stop or next((one for one in stops if _was_just_read(records, life, one, sms)), None)
                if stop is None:
                    yield f"{life} was told {sms.text!r}, and had sent no stop"
                    continue
                confirmed.append(stop)
                for paid in (paid for paid in life.paid if paid.charge.asked_at > sms.at):
                    if not any(
                        one.given_at > stop.at and one.done_at <= paid.charge.at for one in life.consents
                    ):
                        yield f"{life} was told {sms.text!r} at {sms.at}, and then paid {paid}"
            said = _RUNNING.match(sms.text)
            if said and said[1] == life.service.name and not life.standing(sms.at, confirmed):
                yield f"{life} was told {sms.text!r} at {sms.at}, and no consent stood"


def _was_just_read(records, life, stop, answer):
    """Outages that follow each other can keep a stop on its way for longer than the longest delay."""
    read_at = records.read_at.get((life.msisdn, stop.at.replace(microsecond=0)), NEVER)
    return answer.at - _ON_ITS_WAY < read_at <= answer.at


def who_agreed_is_charged(records):
    """When all is calm, today is paid for by each who can pay, has agreed, and has not asked for an end."""
    for life in records.lives:
        standing = life.standing(NEVER, life.possible_endings)
        if life.msisdn in records.diary.troubled or not any(
            _must_run(records, life, one) for one in standing
        ):
            continue
        ends = (
            (paid, _put_off(records, life.subscriptions, _latest_end(life, paid), paid.charge.asked_at))
            for paid in life.paid
        )
        if any(
            paid.first_day <= records.today < _last_in_turn(records, life, paid, until)
            for paid, until in ends
        ):
            continue
        if not any(_has_an_excuse(records, life, row, standing) for row in life.subscriptions):
            yield f"{life} agreed by {standing[-1].way} at {standing[-1].done_at}, and has not paid for today"


def _put_off(records, rows, until, since, first_day=date.min):
    """The end of days that were paid at `since`, after each later pause that has kept them."""
    pauses = [
        (pause.since, min(pause.until, span_of(row)[1]))
        for row in rows
        for pause in records.diary.pauses.get(row["id"], ())
        if pause.keeps_paid_days and pause.since >= since and day_of(pause.since) >= first_day
    ]
    for began, ended in sorted(pauses):
        if day_of(began) < until:
            until += day_of(ended) - day_of(began)
    return until


def _last_in_turn(records, life, paid, until):
    """The end of kept days that were misjudged, and of the periods that were charged within them."""
    if not _was_misjudged(records, paid):
        return until
    for later in sorted(life.kept, key=lambda one: one.first_day):
        if later.subscription is paid.subscription and paid.until <= later.first_day < until:
            until = _put_off(
                records, [paid.subscription], until + (later.until - later.first_day), later.charge.at, until
            )
    return until


def kept_days_follow_their_pause(records):
    """If they were misjudged when the next period was charged, that period comes after them."""
    for life in records.lives:
        for one, later in permutations(life.kept, 2):
            row = later.subscription
            if not later.is_renewal or one.subscription is not row or later.first_day < one.until:
                continue
            if any(records.was_lost(request.at) for request in records.diary.requests.get(row["id"], ())):
                continue
            until = _put_off(records, [row], one.until, one.charge.at)
            if later.first_day < until and not _is_made_good(records, life, one, until):
                yield f"{life}: {one} lasts to {until} after a pause, and {later} is kept too"


def _is_made_good(records, life, paid, until):
    row = paid.subscription
    not_charged_until = max(row["paid_until"], row["next_charge_on"] or "")
    owed_until = _last_in_turn(records, life, paid, until)
    return _was_misjudged(records, paid) and not_charged_until >= str(owed_until)


def _must_run(records, life, consent):
    """A restore loses what was new. An undone import ends whatever leaned on it, but not a later keyword."""
    if any(records.was_lost(one.done_at, ORDERS_LAST) for one in life.consents):
        return False
    mistakes = [one.done_at for one in life.consents if one.file in records.diary.wrong_files]
    if mistakes and not (consent.way == "keyword" and consent.done_at > max(mistakes)):
        return False
    is_paid = any(not paid.is_renewal and paid.charge.asked_at >= consent.done_at for paid in life.kept)
    is_too_late = consent.way == "keyword" and life.msisdn in records.read_too_late
    return is_paid or (consent.is_sure and not is_too_late)


def _has_an_excuse(records, life, row, standing):
    payments = records.payments_of.get(row["id"], [])
    if row["cancel_reason"] == "lasting_failure":
        if payments and payments[0]["id"] in records.wrongly_declined:
            return (
                True  # `a_hold_cancels_nobody` judges whether they were too few to tell from barred numbers
            )
        # The gateway was told to end the old consent while the news of this one was on its way to us.
        ended = records.consents_ended.get((life.msisdn, row["consent_id"]), ())
        return any(one.done_at <= at <= span_of(row)[0] for one in standing for at in ended)
    if row["status"] == "canceled":
        # An outage can fail a sign-up's payment, and then there is nothing to renew.
        return row["cancel_reason"] == "first_payment_failed" and span_of(row)[1] >= standing[-1].done_at
    if row["status"] == "pending":
        return any(records.has_case(one, status="open") for one in payments)
    is_paused = any(pause.until > records.now for pause in records.diary.pauses.get(row["id"], ()))
    is_moved = any(
        _put_off(records, life.subscriptions, date.fromisoformat(one.body["next_charge_on"]), one.at)
        > records.today
        for one in _asked(records, row, "new day")
    )
    is_moved |= any((one.next_charge_on or date.min) > records.today for one in life.consents)
    if is_paused or is_moved or row["id"] in records.diary.left_alone:
        return True
    current = str(records.today - (life.service.end_of(records.today) - records.today) - _LONGER_MONTH)
    attempts = [one for one in payments if (one["period"] or "") > current]
    if any(records.has_case(one) or _gets_no_retry(records, one) for one in attempts):
        return True  # a sale that was lost to caution
    # Paid days of its own, or a period that a late start or a pause has spared.
    is_spared = any(day > current for day in row["skipped_periods"])
    is_ahead = any(paid.first_day > records.today for paid in life.paid) or not payments
    return (is_spared or is_ahead) and (row["next_charge_on"] or "") > str(records.today)


def _gets_no_retry(records, attempt):
    """A restore may have lost one that was billed, and only Target365 can be asked."""
    is_older = any(moment(attempt["created_at"]) <= until for _, until in records.lost_times)
    return is_older and attempt["status"] == "failed" and attempt["gateway"] != "strex"


def no_renewal_is_forgotten(records):
    for row in records.subscriptions.values():
        is_renewing = row["status"] in ("active", "past_due") and not row["cancel_on"]
        if is_renewing and (row["next_charge_on"] or "") < str(records.today):
            yield f"{row['id']} is {row['status']}, and its next charge is on {row['next_charge_on']}"


def a_consent_ends_with_its_subscription(records):
    """A keyword's or a page's consent is left out, since the number can give it again without us."""
    for life in records.lives:
        for row in life.subscriptions:
            has_ended = row["status"] == "canceled" and row["consent"] in ("otp", "sms")
            if has_ended and (life.msisdn, row["consent_id"]) in records.consents:
                yield f"{row['id']} is canceled, and the gateway still has its consent"


CHECKS = (
    no_money_is_kept_after_a_stop,
    nothing_goes_out_once_canceled_or_paused,
    no_day_is_paid_twice,
    a_member_file_puts_off_the_next_charge,
    no_paid_day_is_lost,
    kept_days_follow_their_pause,
    a_renewal_falls_in_its_period,
    no_confirmation_is_untrue,
    who_agreed_is_charged,
    no_renewal_is_forgotten,
    a_consent_ends_with_its_subscription,
)
