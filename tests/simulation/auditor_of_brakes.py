"""The promises of holds and of the clock check. Each check yields a line for each time that it is broken."""

from datetime import timedelta

from tests.simulation.auditor_of_schedules import first_free_run, is_outdated, was_tried
from tests.simulation.diary import NEVER, SECOND
from tests.simulation.lives import day_of, span_of
from tests.simulation.records import moment

_FOR_NOT_PAYING = ("lasting_failure", "unpaid")
_PAID_AT_THE_VENDOR = (("strex", "one_click"), ("steam", "direct"))
_ONE_RUN = timedelta(minutes=15)


def no_charge_leaves_under_a_hold(records):
    """But for what the customer pays at the vendor: on a page that was open, or by sending a message."""
    for payment_id, charges in records.charges.items():
        payment = records.payments.get(payment_id)
        if not payment or (payment["gateway"], payment["method"]) in _PAID_AT_THE_VENDOR:
            continue
        row = records.subscriptions.get(payment["subscription_id"], payment)
        for charge in charges:
            for hold in records.holds.on(row | {"msisdn": charge.msisdn}, charge.asked_at):
                if records.is_renewal(payment) or not hold.spares_orders:
                    yield f"{charge} left under {hold}"


def a_hold_cancels_nobody(records):
    for row in records.subscriptions.values():
        if row["cancel_reason"] in _FOR_NOT_PAYING and _is_blameless(records, row, span_of(row)[1]):
            yield f"{row['id']} was canceled at {row['canceled_at']}: {row['cancel_reason']}"


def a_hold_uses_up_no_retry(records):
    """A failure that counts makes a subscription past due."""
    for row in records.subscriptions.values():
        for at in records.event_times(row, "subscription.past_due"):
            if _is_blameless(records, row, at) and not _has_its_old_arrears(records, row, at):
                yield f"{row['id']} became past due at {at}"


def _has_its_old_arrears(records, row, at):
    """A resume gives them back, and so does the undo of a file that had said they were paid."""
    steps = [
        (when, kind)
        for when, kind in records.events[row["id"]]
        if when < at and kind != "subscription.updated"
    ]
    if steps and steps[-1][1] == "subscription.paused":
        return True
    files = {
        one.done_at for one in records.diary.consents[row["msisdn"]] if one.file in records.diary.wrong_files
    }
    return [kind for _, kind in steps[-2:]] == ["subscription.past_due", "subscription.active"] and any(
        steps[-2][0] < done_at <= steps[-1][0] for done_at in files
    )


def _is_blameless(records, row, at):
    """Under a hold only a true decline counts, of a charge that left before. Nor does one of many."""
    attempts = [one for one in records.payments_of.get(row["id"], ()) if moment(one["created_at"]) <= at]
    if not attempts or any(one["id"] in records.mistakes.misjudged for one in attempts):
        return not attempts
    last = max(attempts, key=lambda one: moment(one["created_at"]))
    if last["id"] in records.wrongly_declined:
        return bool(records.holds.on(row, at)) or _is_one_of_many(records, last, at)
    is_just_declined = any(
        one["failure_code"] != "on_hold" and abs(at - failed_at) < SECOND
        for one in attempts
        for failed_at in records.event_times(one, "payment.failed")
    )
    return not is_just_declined and (last["failure_code"] == "on_hold" or bool(records.holds.on(row, at)))


def _is_one_of_many(records, declined, at):
    """Three or more, and a fifth of their run, of which the service had heard and not yet judged."""
    run = [
        one
        for one in records.payments.values()
        if one["gateway"] == declined["gateway"] and records.is_renewal(one)
        if abs(moment(one["created_at"]) - moment(declined["created_at"])) <= _ONE_RUN
    ]
    alike = sum(
        any(failed_at <= at for failed_at in records.event_times(one, "payment.failed"))
        and span_of(records.subscriptions[one["subscription_id"]])[1] >= at
        for one in run
        if one["id"] in records.wrongly_declined
    )
    return alike >= 3 and 5 * alike >= len(run)


def a_renewal_that_waited_is_charged_once(records):
    """The first run after the release makes it, for the period that is current, and for none before."""
    for hold in (one for one in records.holds.all if one.released_at != NEVER):
        for life in records.lives:
            for row in life.subscriptions:
                if row["msisdn"] and records.holds.covers(hold, row, hold.until):
                    yield from _after_release(records, hold, life, row)


def _after_release(records, hold, life, row):
    readings = [one for one in records.schedules.readings.get(row["id"], ()) if one.at < hold.until]
    if not readings or not readings[-1].rows:
        return
    attempts = [
        one for one in records.payments_of.get(row["id"], ()) if moment(one["created_at"]) < hold.until
    ]
    last = max(attempts, key=lambda one: moment(one["created_at"]), default=None)
    due = readings[-1].rows[0]
    is_put_back = last and last["period"] == str(due.period) and _was_put_back(records, last, hold)
    is_new = all((one["period"] or "") < str(due.period) for one in attempts)
    if not (is_put_back or (is_new and due.charge_on <= day_of(hold.until))):
        return
    if any(pause.since < hold.until < pause.until for pause in records.diary.pauses.get(row["id"], ())):
        return
    began, ended = first_free_run(records, row, hold.until, hold.until)
    if began == NEVER or is_outdated(records, life, row, readings[-1], began):
        return
    records.renewals_that_waited += 1
    is_tried = was_tried(records, row, hold.until, ended)
    if not is_tried and not is_outdated(records, life, row, readings[-1], ended):
        yield f"{life}: {row['id']} waited under {hold}, and was not tried at {began}"
    charged = [
        paid
        for paid in life.kept
        if paid.subscription is row and paid.charge.asked_at > hold.until
        if paid.is_renewal and paid.first_day <= day_of(hold.until)
    ]
    if len(charged) > 1:
        yield f"{life} waited under {hold}, and then paid {len(charged)} times"


def _was_put_back(records, attempt, hold):
    is_ours = attempt["failure_code"] == "on_hold" or attempt["id"] in records.wrongly_declined
    return is_ours and any(at < hold.until for at in records.event_times(attempt, "payment.failed"))


def a_wrong_clock_charges_nobody(records):
    """Nor does it queue a charge for a node with the right time to send."""
    for run in records.diary.wrong_clocks:
        for charges in records.all_charges.values():
            yield from (f"{one} left in {run}" for one in charges if run.since < one.asked_at < run.until)
        for payment in records.payments.values():
            if moment(payment["created_at"]) == run.shown:
                yield f"{payment['id']} was made in {run}"


CHECKS = (
    no_charge_leaves_under_a_hold,
    a_hold_cancels_nobody,
    a_hold_uses_up_no_retry,
    a_renewal_that_waited_is_charged_once,
    a_wrong_clock_charges_nobody,
)
