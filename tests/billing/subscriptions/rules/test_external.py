from datetime import datetime, time, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from billing.payments.tables import Payment
from billing.subscriptions.external import log_periods
from billing.subscriptions.rules import paid_days
from billing.subscriptions.rules.consent import due_back
from billing.subscriptions.rules.external import compare, periods_paid
from billing.subscriptions.stops import log_external_stop
from tests.support.rules import OSLO, Member, day


def at(on):
    return datetime.combine(on, time(9), OSLO)


def charge(on, amount=9900, ref=None):
    ref, sale = ref or f"old-{on}", {"merchant": "acme", "gateway": "strex", "currency": "NOK"}
    made = {"created_at": at(day(on)), "send_by": at(day(on)), "description": "Avis", "status": "billed"}
    return Payment(id=ref, gateway_ref=ref, method="external", amount=amount, **sale, **made)


def paid(member, *charges):
    periods = periods_paid(member.subscriber, charges)
    return [f"{periods[one.id].first_day:%m-%d}" if one.id in periods else None for one in charges]


def test_a_charge_takes_the_earliest_unpaid_period_that_is_due_within_three_days():
    member = Member()
    assert paid(member, charge("01-11"), charge("01-12")) == [None, "01-15"]
    assert paid(member, charge("02-13")) == ["01-15"]
    assert paid(member, charge("02-15")) == ["02-15"]
    assert paid(member, charge("01-15"), charge("02-13")) == ["01-15", "02-15"]
    assert paid(member, charge("01-15"), charge("01-16")) == ["01-15", "01-15"]
    assert paid(member, charge("01-15", amount=4900)) == [None]


def test_the_comparison_has_each_outcome():
    member = Member().on("05-20")
    member.subscriber.observed_until = {"strex": day("07-01")}
    log_external_stop(member.subscriber, None, at(day("04-20")))
    charges = [charge("01-15"), charge("01-16"), charge("02-15", 4900), charge("04-15"), charge("05-15")]
    assert [
        (f"{one.period.first_day:%m-%d}", one.our_amount, one.theirs and one.theirs.amount, one.outcome)
        for one in compare(member.subscriber, charges)
    ] == [
        ("01-15", 9900, 9900, "agrees"),
        ("01-15", None, 9900, "not_due"),
        ("02-15", 9900, 4900, "other_amount"),
        ("03-15", 9900, None, "not_charged"),
        ("04-15", 9900, 9900, "agrees"),
        ("05-15", None, 9900, "not_due"),
    ]


DAYS = st.integers(0, 120).map(lambda days: str(day("01-01") + timedelta(days)))
FACTS = st.lists(
    st.tuples(st.just("charge"), DAYS, st.sampled_from([9900, 9900, 4900]))
    | st.tuples(st.just("stop"), DAYS),
    max_size=8,
    unique=True,
)


def after(arrivals):
    """All that the facts have led to."""
    subscriber, row = member = Member(today="01-01").on("06-01")
    subscriber.observed_until, subscriber.subscriptions = {"strex": day("07-01")}, []
    charges = {}
    for fact in arrivals:
        match fact:
            case ("member",):
                subscriber.subscriptions = [row]
            case ("stop", on):
                log_external_stop(subscriber, None, at(day(on)))
            case ("charge", on, amount):
                charges.setdefault(fact, charge(on, amount, f"old-{on}-{amount}"))
        log_periods(subscriber, list(charges.values()), {})
    return (
        {one.id: one.period for one in charges.values()},
        dict(due_back(subscriber)),
        paid_days.first_free_day(*member),
        [(one.period.first_day, one.outcome) for one in compare(subscriber, list(charges.values()))],
    )


@settings(max_examples=300)
@given(FACTS, st.data())
def test_members_charges_and_stops_give_the_same_in_any_order_and_more_than_once(facts, data):
    in_order = [("member",), *sorted(facts, key=lambda fact: fact[1])]
    again = data.draw(st.lists(st.sampled_from(in_order), max_size=4))
    assert after(data.draw(st.permutations(in_order + again))) == after(in_order)
