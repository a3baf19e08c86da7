"""The promise of the schedule. Each check yields a line for each time that it is broken."""

from bisect import bisect_left
from datetime import datetime, time, timedelta
from operator import itemgetter

from sandbox.statements import OSLO
from tests.simulation.auditor_of_prices import price_of
from tests.simulation.diary import NEVER
from tests.simulation.lives import day_of
from tests.simulation.records import moment

_BUSY_FOR = timedelta(minutes=20)
"""A renewal waits while another charge on its number is queued or has no final word."""
_A_BATCH = 1000
_WOULD_CANCEL = ("subscriber_barred", "unknown_subscriber", "too_young", "rejected", "no_consent")
_LONGEST_WAIT = timedelta(hours=12)
"""After a fault of ours, a retry has an hour too, and the schedule gives only its day."""


def a_renewal_is_the_one_in_the_schedule(records):
    """The one that was last read before the renewal was queued."""
    for life in records.lives:
        for paid in (paid for paid in life.paid if paid.is_renewal):
            if records.was_lost(paid.charge.asked_at):
                continue  # its payment is made anew after the restore, and so after the charge
            queued_at = moment(paid.payment["created_at"])
            readings = records.schedules.readings.get(paid.subscription["id"], ())
            reading = next((one for one in reversed(readings) if one.at <= queued_at), None)
            if reading is None or is_outdated(records, life, paid.subscription, reading, queued_at):
                continue
            if _was_spared_since(records, paid, reading):
                continue
            records.renewals_compared += 1
            if not _fits(records, life, paid, reading.rows, day_of(queued_at)):
                yield f"{life}: {paid} cost {price_of(paid)}, and at {reading.at} it had {reading.rows[:2]}"


def _was_spared_since(records, paid, reading):
    """A decline that would cancel is judged later, and no event tells that it is tried again instead."""
    return all(row.period != paid.first_day for row in reading.rows) and any(
        one["period"] == paid.payment["period"] and one["failure_code"] in _WOULD_CANCEL
        for one in records.payments_of[paid.subscription["id"]]
    )


def _fits(records, life, paid, rows, day):
    """One that is late, because no run came sooner, is for the period that is current by then."""
    due = [row for row in rows if row.charge_on <= day]
    if not due or day_of(paid.charge.asked_at) != day:
        return False
    if (paid.first_day, paid.payment["description"]) != (due[-1].period, due[-1].description):
        return False
    # A skipped period uses up no introductory price, and a price that has begun meanwhile displaces the last.
    changes = records.diary.prices.get(paid.subscription["plan"], ())
    begun = [one.amount for one in changes if due[0].charge_on < one.starts_on <= day]
    had = [price_of(one) for one in life.paid if one.charge.at < paid.charge.at][-1:]
    agreed = [*(one.price for one in life.consents), *had] if begun else []
    cuts = [amount for amount in begun if amount < max([due[-1].amount, *agreed])]
    before_a_rise = [amount for amount in agreed if amount < due[-1].amount]
    prices = [row.amount for row in due] + cuts + before_a_rise
    return price_of(paid) in prices or _is_introductory_once_more(records, paid)


def _is_introductory_once_more(records, paid):
    """The schedule counts on a pending charge to be paid. One that still is pending has used up nothing."""
    queued_at, intro = moment(paid.payment["created_at"]), paid.subscription["intro_amount"]
    return price_of(paid) == intro and any(
        one["amount"] == intro and all(at > queued_at for at, _ in records.events.get(one["id"], ()))
        for one in records.payments_of[paid.subscription["id"]]
        if moment(one["created_at"]) < queued_at
    )


def a_scheduled_charge_is_made(records):
    """By the first billing run from its day on. So only downtime or a hold excuses a later day."""
    for life in records.lives:
        for row in (row for row in life.subscriptions if row["msisdn"]):
            readings = records.schedules.readings.get(row["id"], [])
            for reading, next_at in zip(readings, [*(one.at for one in readings[1:]), NEVER], strict=False):
                if not reading.rows:
                    continue
                due_at = max(reading.at, datetime.combine(reading.rows[0].charge_on, time(), OSLO))
                if str(reading.rows[0].period) in _periods_tried(records, row, reading.at):
                    due_at = max(due_at, reading.at + _LONGEST_WAIT)
                began, ended = first_free_run(records, row, due_at, reading.at)
                if (
                    began < next_at
                    and not was_tried(records, row, reading.at, ended)
                    and not is_outdated(records, life, row, reading, ended)
                ):
                    yield f"{life}: {row['id']} had {reading.rows[0]} at {reading.at}, and not at {began}"


def first_free_run(records, row, due_at, tried_since):
    """The first in the hours of renewals with no hold, no full queue, and no other charge on the number."""
    others = [
        one
        for one in records.payments_to.get(row["msisdn"], ())
        if one["subscription_id"] != row["id"] or moment(one["created_at"]) < tried_since
        if one["failure_code"] != "on_hold" or one["subscription_id"] != row["id"]
    ]
    runs = records.schedules.runs
    for place in range(bisect_left(runs, (due_at,)), len(runs)):
        run = runs[place]
        is_free = _is_within_hours(*run) and _is_free(others, *run) and not records.holds.may_delay(row, *run)
        if is_free and run[1] not in _full_queues(records, row["gateway"]):
            return run
    return NEVER, NEVER


def _full_queues(records, gateway):
    """The ends of the runs that left a whole batch unsent, as in an outage. Other renewals then stay due."""
    known = records.full_queues
    if gateway in known:
        return known[gateway]
    made = sorted(
        ((moment(one["created_at"]), one) for one in records.payments.values() if one["gateway"] == gateway),
        key=itemgetter(0),
    )

    def waits(payment, until):
        news = [at for at, _ in records.events.get(payment["id"], ())]
        return all(at > until for at in (*news, *(one.asked_at for one in records.charges_of(payment))))

    def recent(began, ended):
        first, last = (bisect_left(made, at, key=itemgetter(0)) for at in (began - _BUSY_FOR, ended))
        return made[first:last]

    known[gateway] = {
        ended
        for began, ended in records.schedules.runs
        if sum(waits(one, ended) for _, one in recent(began, ended)) >= _A_BATCH
    }
    return known[gateway]


def _periods_tried(records, row, before):
    return {
        one["period"] for one in records.payments_of.get(row["id"], ()) if moment(one["created_at"]) < before
    }


def _is_within_hours(began, ended):
    return all(8 <= at.astimezone(OSLO).hour < 20 for at in (began, ended))


def _is_free(others, began, ended):
    return not any(began - _BUSY_FOR <= moment(one["created_at"]) <= ended for one in others)


def was_tried(records, row, since, until):
    return any(since <= moment(one["created_at"]) <= until for one in records.payments_of.get(row["id"], ()))


def is_outdated(records, life, row, reading, until):
    """Whether a restore came between, or something happened with no time to read the schedule again."""
    if any(since <= until and reading.at <= restored_at for since, restored_at in records.lost_times):
        return True
    payments = [one for own in life.subscriptions for one in records.payments_of.get(own["id"], ())]
    moments = [at for one in (*life.subscriptions, *payments) for at, _ in records.events.get(one["id"], ())]
    moments += [request.at for request in records.diary.requests.get(row["id"], ())]
    if any(reading.at <= at < until for at in moments):
        return True
    changes = records.diary.prices.get(row["plan"], ())
    return any(
        _was_on_its_way(records, at, reading, until) for one in changes for at in (one.at, one.withdrawn_at)
    )


def _was_on_its_way(records, asked_at, reading, until):
    """A plan's price reaches its members in the scheduler's next round."""
    runs = records.schedules.runs
    place = bisect_left(runs, (asked_at,))
    return asked_at <= until and (place == len(runs) or reading.at < runs[place][1])


CHECKS = (a_renewal_is_the_one_in_the_schedule, a_scheduled_charge_is_made)
