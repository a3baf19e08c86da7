from copy import copy
from datetime import timedelta

import pytest

from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.paid_days import first_free_day, paid_until
from billing.subscriptions.rules.schedule import access_until
from tests.support.rules import Member, day


def paid(**columns):
    member = Member(**columns)
    member.bill_through("01-15")
    return member


def test_days_are_paid_by_the_merchants_word_and_then_by_payments():
    assert (paid_until(*Member()), paid_until(*paid())) == (day("01-15"), day("02-15"))


def test_paid_days_outlast_a_stop_but_not_a_refund():
    member = paid(interval="yearly")
    lifecycle.cancel(*member, "stopped")
    assert paid_until(*member) == access_until(*member) == day("2028-01-15")
    member.refund()
    assert paid_until(*member) == access_until(*member) == day("01-15")


def test_a_refund_takes_its_days_from_a_billing_day_that_was_moved_past_them():
    member = paid()
    member.subscriber.log("change", member.row, first_day=day("02-20"))
    assert paid_until(*member) == day("02-20")
    member.refund()
    assert (paid_until(*member), paid_until(*member.on("02-16"))) == (day("01-15"), day("02-20"))


def test_a_refund_of_days_that_were_paid_twice_takes_none():
    member = Member()
    days = {"first_day": day("01-05"), "until": day("01-15"), "source_id": "second click"}
    for kind in ("paid", "refunded"):
        member.subscriber.log(kind, member.row, **days)
    assert paid_until(*member) == day("01-15")


def test_days_in_doubt_are_not_paid_but_not_free_either():
    member = paid()
    member.log_payment("in_doubt", member.payments[-1])
    assert (paid_until(*member), first_free_day(*member)) == (day("01-15"), day("02-15"))


def test_a_short_pause_gives_no_year_away():
    member = Member(interval="yearly")
    lifecycle.pause(*member.on("01-10"), day("01-20"), keep_paid_days=True)
    assert (paid_until(*member), member.schedule(1)) == (day("01-25"), [("01-25", 99)])
    assert (member.bill_through("02-01"), member.row.skipped_periods) == ([("01-25", 99)], None)


@pytest.mark.parametrize(
    ("keep_paid_days", "ends_on", "until"), [(True, "02-14", "03-17"), (False, "02-15", "02-18")]
)
def test_access_is_back_when_a_pause_ends_though_no_run_has_come(keep_paid_days, ends_on, until):
    member = paid()
    lifecycle.pause(*member, day(ends_on), keep_paid_days)
    logged = len(member.subscriber.events)
    assert access_until(*member.on(ends_on, hour=0)) == day(until)
    assert (member.row.status, len(member.subscriber.events)) == ("paused", logged)


def test_a_pause_on_the_day_of_payment_loses_no_day():
    member = paid()
    lifecycle.pause(*member, day("02-14"), keep_paid_days=True)
    assert access_until(*member.on("01-20")) == day("01-15")
    assert member.bill_through("03-01") == []
    assert access_until(*member) == day("03-17")
    assert member.bill_through("04-17") == [("03-17", 99), ("04-17", 99)]
    assert paid_until(*member) == day("05-17")


def test_each_pause_moves_the_days_again_and_a_refund_takes_them_all():
    member = paid()
    for first_day, until in [("01-20", "01-25"), ("02-17", "03-01")]:
        lifecycle.pause(*member.on(first_day), None, keep_paid_days=True)
        lifecycle.resume(*member.on(until), day(until))
    assert (paid_until(*member), member.schedule(1)) == (day("03-04"), [("03-04", 99)])
    member.refund()
    assert paid_until(*member) == day("01-15")


def test_periods_that_were_charged_while_kept_days_counted_as_unpaid_come_after_them():
    member = paid(interval="weekly")
    lifecycle.pause(*member.on("01-20"), day("01-22"), keep_paid_days=True)
    member.log_payment("not_paid", member.payments[0])
    assert member.bill_through("01-29") == [("01-22", 99), ("01-29", 99)]
    lifecycle.pause(*member.on("01-30"), None, keep_paid_days=True)
    lifecycle.resume(*member.on("02-02"), day("02-02"))
    member.log_payment("paid", member.payments[0])
    assert paid_until(*member) == day("01-15") + timedelta(weeks=3, days=2 + 3)


def test_a_refund_of_the_period_after_them_leaves_the_kept_days():
    member = paid()
    lifecycle.pause(*member.on("01-25"), day("02-04"), keep_paid_days=True)
    member.refund()
    assert member.bill_through("02-27") == [("02-15", 99)]
    member.log_payment("paid", member.payments[0])
    member.refund()
    assert paid_until(*member) == day("02-25")


def test_an_ending_waits_for_kept_days_that_come_back():
    member = paid()
    lifecycle.pause(*member.on("01-25"), day("02-04"), keep_paid_days=True)
    member.refund()
    member.bill_through("02-05")
    lifecycle.request_cancellation(*member, at_period_end=True)
    member.log_payment("paid", member.payments[0])
    lifecycle.wait_for_kept_days(*member)
    assert member.row.cancel_on == paid_until(*member) == day("02-25")


@pytest.mark.parametrize(("twin_id", "its_day"), [("older", "01-08"), ("newer", "01-08"), ("newer", "01-22")])
def test_a_second_subscription_beside_it_moves_none_of_its_days(twin_id, its_day):
    member = Member()
    twin = copy(member.row)
    twin.id, twin.allow_duplicate = twin_id, True
    twin.created_at += timedelta(hours=1 if twin_id == "newer" else -1)
    member.subscriber.subscriptions.append(twin)
    member.subscriber.log("consent", twin, amount=9900, first_day=day(its_day))
    assert paid_until(*member) == first_free_day(*member) == day("01-15")


def test_kept_days_run_from_a_stop_that_ends_the_pause():
    member = paid()
    lifecycle.pause(*member.on("02-05"), None, keep_paid_days=True)
    lifecycle.cancel(*member.on("04-01"), "stopped")
    assert access_until(*member.on("06-01")) == day("04-11")


def test_one_who_owes_a_period_is_charged_when_the_pause_ends():
    member = Member()
    member.bill_through("01-15", failure="insufficient_funds")
    lifecycle.pause(*member, day("03-01"), keep_paid_days=True)
    assert member.bill_through("04-01") == [("03-01", 99), ("04-01", 99)]


@pytest.mark.parametrize(("grace_days", "until"), [(3, "01-18"), (0, "01-15")])
def test_access_has_its_grace_while_a_renewal_is_due_or_retried(grace_days, until):
    member = Member(settings={"grace_days": grace_days})
    assert access_until(*member.on("01-14")) == day("01-15")
    assert access_until(*member.on("01-15", hour=0)) == day(until)
    member.on("01-15").run("insufficient_funds")
    assert access_until(*member) == day(until)


def test_one_who_never_pays_gets_the_grace_once():
    member = Member()
    member.bill_through("02-15", failure="insufficient_funds")
    assert access_until(*member) == day("01-18")


def test_one_who_is_ending_gets_no_grace():
    member = paid()
    lifecycle.request_cancellation(*member, at_period_end=True)
    assert access_until(*member.on("02-15")) == day("02-15")


def test_access_goes_on_while_the_next_charge_waits_for_a_notice():
    member = Member(amount=99000, interval="yearly")
    member.set_price(9900, "monthly", plan="month")
    member.send_notices()
    assert (paid_until(*member), access_until(*member.on("01-25"))) == (day("01-15"), day("02-04"))


@pytest.mark.parametrize("cancels_first", [True, False])
def test_an_ending_waits_for_the_days_that_a_pause_keeps(cancels_first):
    member = paid()
    steps = [
        lambda: lifecycle.request_cancellation(*member, True),
        lambda: lifecycle.pause(*member, day("03-01"), True),
    ]
    for step in steps if cancels_first else steps[::-1]:
        step()
    assert member.row.cancel_on == paid_until(*member) == day("04-01")
    assert (member.bill_through("03-31"), member.row.status) == ([], "active")
    assert (member.bill_through("05-01"), member.row.status) == ([], "canceled")


def test_a_pause_gives_one_who_has_not_paid_no_new_grace():
    member = Member()
    member.bill_through("01-19", failure="insufficient_funds")
    lifecycle.pause(*member, day("01-25"), keep_paid_days=True)
    member.bill_through("01-25", failure="insufficient_funds")
    assert access_until(*member) == day("01-18")
