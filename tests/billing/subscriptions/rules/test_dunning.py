import pytest

from billing.payments.tables import PaymentStatus as Status
from billing.subscriptions.rules import lifecycle
from tests.support.rules import Member, day

ARREARS = ("status", "declines", "retry_at", "unpaid_periods", "failure_code", "past_due_since", "paid_by")


def arrears(member):
    return {name: getattr(member.row, name) for name in ARREARS}


def test_declines_are_retried_on_the_planned_days_until_three_periods_are_unpaid():
    member = Member()
    tried = [charged_on for charged_on, _ in member.bill_through("06-01", failure="insufficient_funds")]
    assert tried == [f"{month}-{day}" for month in ("01", "02", "03") for day in (15, 16, 18, 22)]
    assert member.row.cancel_reason == "unpaid"


def test_our_own_fault_uses_up_no_retry():
    member = Member()
    assert len(member.bill_through("01-25", failure="gateway_unavailable")) == 11
    assert (member.row.status, member.row.declines) == ("active", 0)


@pytest.mark.parametrize("last_day", ["01-15", "01-18", "01-30", "02-16"])
def test_a_wrong_billed_that_is_withdrawn_leaves_the_arrears_as_they_were(last_day):
    member = Member()
    member.bill_through(last_day, failure="insufficient_funds")
    before, payment = arrears(member), member.payments[-1]
    member.settle(payment, Status.BILLED)
    assert member.row.status == "active"
    member.settle(payment, Status.FAILED, "insufficient_funds", corrected=True)
    assert arrears(member) == before


def test_a_wrong_failure_that_is_withdrawn_plans_no_retry():
    member = Member()
    member.bill_through("01-15", failure="decided_not_billed")
    member.settle(member.payments[-1], Status.UNKNOWN, corrected=True)
    assert member.schedule(1) == [("02-15", 99)]


def canceled_by_a_failure():
    member = Member()
    member.bill_through("01-15", failure="subscriber_barred")
    assert member.row.cancel_reason == "lasting_failure"
    return member.on("01-16")


def test_a_cancellation_goes_with_the_failure_that_caused_it():
    member = canceled_by_a_failure()
    member.settle(member.payments[-1], Status.BILLED, corrected=True)
    assert (member.row.status, member.row.next_period) == ("active", day("02-15"))
    assert member.schedule(1) == [("02-15", 99)]


@pytest.mark.parametrize("said_since", ["stop", "cancel"])
def test_what_was_said_since_the_failure_stands(said_since):
    member = canceled_by_a_failure()
    if said_since == "stop":
        member.subscriber.log("stop")
    else:
        lifecycle.request_cancellation(*member, at_period_end=False)
    member.settle(member.payments[-1], Status.BILLED, corrected=True)
    assert (member.row.status, member.schedule()) == ("canceled", [])
