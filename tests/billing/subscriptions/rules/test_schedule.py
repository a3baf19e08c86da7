import pytest

from billing.subscriptions.renewals import payment_for
from billing.subscriptions.rules import lifecycle, pricing, schedule
from billing.subscriptions.rules.consent import Refusal
from tests.support.rules import Member, day

YEARLY = {"amount": 99000, "interval": "yearly"}
INTRO = {"intro_amount": 100, "intro_periods_left": 3}


def texts(member, count):
    charges = zip(range(count), schedule.coming_charges(*member), strict=False)
    return [(one.terms.product(member.row)["description"], one.amount // 100) for _, one in charges]


def test_looking_ahead_changes_nothing():
    member = Member()
    member.set_price(12900)
    before = dict(vars(member.row)), list(member.subscriber.events), member.subscriber.now
    assert member.schedule() == [("01-15", 99), ("02-15", 129), ("03-15", 129)]
    assert (vars(member.row), member.subscriber.events, member.subscriber.now) == before


def test_a_charge_that_is_overdue_comes_when_the_hours_next_begin():
    member = Member().on("03-20", hour=21)
    first = next(schedule.coming_charges(*member))
    assert (first.due_on, first.charge_on, first.period) == (day("01-15"), day("03-21"), day("03-15"))


def test_a_charge_that_paid_days_put_off_to_a_day_that_has_come_is_made_at_once():
    member = Member()
    paid = {"source_id": "late", "first_day": day("2026-12-18"), "until": day("01-18")}
    member.subscriber.log("paid", member.row, **paid, subscription_id="an earlier one")
    assert member.on("01-20").schedule(2) == [("01-20", 99), ("02-18", 99)]
    assert member.run().period == day("01-18")


def test_a_run_that_is_a_period_late_keeps_to_the_days_that_the_schedule_gave():
    member = Member()
    paid = {"source_id": "late", "first_day": day("2026-12-18"), "until": day("01-18")}
    member.subscriber.log("paid", member.row, **paid, subscription_id="an earlier one")
    assert member.schedule(2) == [("01-18", 99), ("02-18", 99)]
    assert (member.on("02-20").run().period, member.row.skipped_periods) == (day("02-18"), ["2027-01-18"])


@pytest.mark.parametrize(("today", "next_on"), [("01-05", "02-04"), ("03-01", "03-31"), ("10-02", "11-01")])
def test_the_day_that_a_notice_names_has_the_new_price(today, next_on):
    member = Member(today, next_on)
    member.set_price(12900)
    assert member.send_notices() == [(next_on, 129)]
    assert member.bill_through(next_on) == [(next_on, 129)]


def test_a_rise_that_is_set_after_hours_is_counted_from_the_morning():
    member = Member(next_on="02-04").on("01-05", hour=21)
    member.set_price(12900)
    assert member.schedule(2) == [("02-04", 99), ("03-04", 129)]


def test_a_failed_notice_keeps_the_old_price_and_is_shown():
    member = Member()
    member.set_price(12900)
    member.send_notices("failed")
    assert (member.schedule(), member.row.price_notice) == (
        [("01-15", 99), ("02-15", 99), ("03-15", 99)],
        "failed",
    )


def test_each_of_two_rises_gets_its_own_notice_and_day():
    member = Member()
    member.set_price(12900), member.set_price(14900, starts_on="03-20")
    assert member.send_notices() == [("02-15", 129), ("04-15", 149)]
    assert [amount for _, amount in member.bill_through("04-15")] == [99, 129, 129, 149]


def test_a_retry_costs_no_more_than_the_first_attempt():
    member = Member()
    member.bill_through("01-15", failure="insufficient_funds")
    member.set_price(12900, agreed=True)
    assert member.schedule(2) == member.bill_through("02-15") == [("01-16", 99), ("02-15", 129)]


@pytest.mark.parametrize(
    ("agreed", "charged"), [(True, [("01-15", 99), ("02-15", 99)]), (False, [("02-04", 99), ("03-04", 99)])]
)
def test_no_long_period_is_bought_after_a_move_to_a_shorter_one(agreed, charged):
    member = Member(**YEARLY)
    member.set_price(9900, "monthly", plan="month", agreed=agreed)
    assert member.schedule(2) == charged
    assert member.send_notices() == ([] if agreed else [("02-04", 99)])
    assert member.bill_through("03-04") == charged


def test_a_long_period_is_not_tried_again_after_such_a_move():
    member = Member(**YEARLY)
    member.bill_through("01-15", failure="insufficient_funds")
    member.set_price(9900, "monthly", plan="month", agreed=True)
    assert member.bill_through("02-16") == [("01-16", 99), ("02-16", 99)]


def test_such_a_move_charges_nothing_while_its_notice_has_failed():
    member = Member(**YEARLY)
    member.set_price(9900, "monthly", plan="month")
    member.send_notices("failed")
    assert member.schedule() == member.bill_through("06-01") == []


def test_a_pause_while_such_a_move_waits_gives_no_year_away():
    member = Member(**YEARLY)
    member.set_price(9900, "monthly", plan="month")
    member.send_notices()
    lifecycle.pause(*member.on("01-20"), day("01-25"), keep_paid_days=False)
    assert member.bill_through("02-04") == [("02-04", 99)]


def test_nothing_falls_due_inside_a_pause():
    retried, waiting = Member(), Member(**YEARLY)
    retried.bill_through("01-15", failure="insufficient_funds")
    waiting.set_price(9900, "monthly", plan="month", agreed=True)
    for member in (retried, waiting):
        lifecycle.pause(*member, day("01-25"), keep_paid_days=False)
        assert next(schedule.coming_charges(*member)).due_on == day("01-25")


def test_a_move_to_a_shorter_interval_that_an_earlier_release_announced_goes_on_as_announced():
    member = Member(**YEARLY)
    member.set_price(9900, "monthly")  # it kept no earlier product
    member.send_notices()
    assert member.schedule() == [("01-15", 990), ("2028-01-15", 99), ("2028-02-15", 99)]


@pytest.mark.parametrize(
    ("agreed", "charged"),
    [(True, [("Year", 990), ("Year", 990)]), (False, [("Nettavisen", 99), ("Year", 990)])],
)
def test_a_plans_text_and_price_reach_the_bill_together(agreed, charged):
    member = Member()
    member.set_price(99000, "yearly", plan="year", agreed=agreed)
    assert texts(member, 2) == charged


@pytest.mark.parametrize("amount", [29900, 9900, 7900])
def test_another_plan_ends_the_introductory_price_after_a_notice(amount):
    member = Member(**INTRO)
    member.set_price(amount, plan="pluss")
    assert member.send_notices() == [("02-15", amount // 100)]
    assert texts(member, 3) == [("Nettavisen", 1), *2 * [("Pluss", amount // 100)]]


def test_going_back_to_the_first_plan_in_time_keeps_its_introductory_price():
    member = Member(**INTRO)
    member.set_price(29900, plan="pluss"), member.set_price(9900, plan="avis")
    assert (member.send_notices(), [amount for _, amount in member.schedule(4)]) == ([], [1, 1, 1, 99])


def test_less_than_what_was_just_agreed_to_needs_no_notice():
    member = Member()
    member.set_price(29900, agreed=True), member.set_price(24900)
    assert (member.send_notices(), member.schedule(1)) == ([], [("01-15", 249)])


def test_an_old_agreement_allows_no_later_rise():
    member = Member()
    member.set_price(29900, agreed=True), member.bill_through("01-15")
    member.set_price(19900), member.bill_through("02-15")
    member.set_price(24900)
    assert member.send_notices() == [("04-15", 249)]


@pytest.mark.parametrize(("failure", "notices"), [(None, [("03-15", 99)]), ("insufficient_funds", [])])
def test_going_back_is_a_rise_only_once_the_cut_is_paid(failure, notices):
    member = Member()
    member.set_price(990)
    member.bill_through("01-31", failure)
    member.set_price(9900)
    assert member.send_notices() == notices


def test_a_cut_that_may_have_been_paid_holds_until_a_later_price_has_had_its_notice():
    member = Member()
    member.set_price(2900), member.set_price(4900, starts_on="02-01")
    schedule.renew(*member.on("01-15"))
    member.settle(payment_for(member.row, "p", member.subscriber.now, {}, attempt=1), "unknown")
    assert member.on("01-20").send_notices() == [("03-15", 49)]
    assert member.bill_through("03-15") == [("02-15", 29), ("03-15", 49)]


def test_a_cut_that_ends_before_any_charge_is_never_announced():
    member = Member(next_on="01-25")
    member.set_price(2900), member.set_price(9900, starts_on="01-20")
    assert (member.send_notices(), member.schedule(1), member.row.coming_amount) == (
        [],
        [("01-25", 99)],
        None,
    )


def test_a_cut_that_is_withdrawn_after_a_decline_is_retried_but_not_renewed():
    member = Member()
    cut = member.set_price(2900)
    member.bill_through("01-15", failure="insufficient_funds")
    pricing.withdraw(*member, [cut])
    schedule.refresh(*member)
    assert member.bill_through("02-15") == [("01-16", 29), ("02-15", 99)]


def test_the_schedule_ends_where_nothing_more_would_be_charged():
    capped = Member(settings={"max_amount": 10000})
    capped.set_price(12900)
    assert capped.schedule() == [("01-15", 99)]
    stopped = Member()
    stopped.on("01-06").subscriber.log("stop")
    assert (stopped.schedule(), stopped.on("01-15").run()) == ([], Refusal.STOPPED)


@pytest.mark.parametrize(("status", "next_amount"), [("pending", 99), ("unknown", 9)])
def test_a_charge_whose_outcome_is_unknown_uses_up_no_introductory_price(status, next_amount):
    member = Member(intro_amount=900, intro_periods_left=1).on("01-15")
    schedule.renew(*member)
    payment = payment_for(member.row, "p", member.subscriber.now, {}, attempt=1, status=status)
    member.subscriber.open_payments.append(payment)
    assert member.schedule(1) == [("02-15", next_amount)]
