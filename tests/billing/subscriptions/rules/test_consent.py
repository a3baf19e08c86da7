from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from billing.settings.service import Merchant
from billing.subscriptions.rules import consent
from billing.subscriptions.rules.consent import Refusal, RenewalCharge, refund_reason
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.tables import STANDINGS, ConsentEvent, ConsentEventKind
from tests.support.rules import OSLO

START, DAY = datetime(2027, 1, 1, tzinfo=UTC), date(2027, 1, 1)
SERVICES = {"a": {"keyword": "AVIS"}, "b": {"plan": "avis"}, "c": {"description": "Fadder"}}
NEXT = RenewalCharge("a", Price(9900, "monthly"), DAY + timedelta(30), DAY + timedelta(60))


def refusal(events, charge):
    now = START + timedelta(30)
    return consent.refusal(Subscriber("acme", "", "", Merchant(), OSLO, now, events=events), charge)


def entry(number, kind, second=0, late=0, owner="a", how=None, payment="p", day=0, everything=False):
    at = START + timedelta(seconds=second)
    columns = {
        "description": "Nettavisen",
        "interval": "monthly",
        "subscription_id": owner,
        "amount": 9900,
    } | SERVICES[owner]
    if kind == ConsentEventKind.STOP:
        columns = {} if everything else columns | {"subscription_id": None, "interval": None}
    elif kind in STANDINGS:
        days = {"first_day": DAY + timedelta(day), "until": DAY + timedelta(day + 30)}
        columns |= days | {"source_id": owner + payment}
    return ConsentEvent(
        id=number,
        merchant="acme",
        digest="",
        kind=kind,
        at=at,
        recorded_at=at + timedelta(seconds=late),
        how=how,
        **columns,
    )


FACTS = st.fixed_dictionaries(
    {
        "kind": st.sampled_from([*ConsentEventKind, *[ConsentEventKind.CONSENT, ConsentEventKind.PAID] * 3]),
        "second": st.integers(0, 3),
        "late": st.sampled_from([0, 5]),
        "owner": st.sampled_from("aabc"),
        "how": st.sampled_from([None, "requested", "replaced", "first_payment"]),
        "payment": st.sampled_from("pq"),
        "day": st.sampled_from([0, 15, 30]),
        "everything": st.booleans(),
    }
)
RECORDS = st.lists(FACTS, max_size=12).map(
    lambda facts: [entry(n + 1, **fact) for n, fact in enumerate(facts)]
)


@settings(max_examples=300)
@given(RECORDS, st.randoms(use_true_random=False))
def test_the_answer_is_the_same_for_any_order_and_repetition(record, chance):
    record = [entry(0, ConsentEventKind.CONSENT), *record]
    mixed = record + chance.choices(record, k=5)
    chance.shuffle(mixed)
    assert refusal(mixed, NEXT) == refusal(record, NEXT)
    for paid in (one for one in record if one.kind == ConsentEventKind.PAID):
        assert refund_reason(mixed, paid, OSLO) == refund_reason(record, paid, OSLO)


@given(RECORDS, st.booleans())
def test_a_later_stop_refuses_a_charge_that_was_allowed(record, everything):
    record = [entry(0, ConsentEventKind.CONSENT), *record]
    assume(refusal(record, NEXT) is None)
    stop = entry(99, ConsentEventKind.STOP, second=10, everything=everything)
    assert refusal([*record, stop], NEXT) == Refusal.STOPPED


@pytest.mark.parametrize(
    ("agreed", "asked", "reason"),
    [
        ("yearly", Price(9900, "weekly"), Refusal.PRICE_NOT_NOTIFIED),
        ("monthly", Price(10000, "yearly"), Refusal.PRICE_NOT_NOTIFIED),
        ("monthly", Price(9900, "yearly"), None),
        ("yearly", Price(190, "weekly"), None),
    ],
)
def test_a_consent_is_to_an_amount_and_an_interval(agreed, asked, reason):
    given = entry(1, ConsentEventKind.CONSENT)
    given.interval = agreed
    assert refusal([given], NEXT._replace(price=asked)) == reason


def test_a_payment_that_is_heard_of_after_a_change_of_plan_is_judged_by_its_own_days():
    given, paid = entry(1, ConsentEventKind.CONSENT), entry(2, ConsentEventKind.PAID, second=5)
    paid.interval = "weekly"
    assert refund_reason([given, paid], paid, OSLO) is None
    paid.until = paid.first_day + timedelta(7)
    assert refund_reason([given, paid], paid, OSLO) == Refusal.PRICE_NOT_NOTIFIED


def test_of_a_stop_and_a_consent_from_the_same_second_that_both_came_late_the_stop_holds():
    record = [entry(1, ConsentEventKind.STOP, late=5), entry(2, ConsentEventKind.CONSENT, late=6)]
    assert refusal(record, NEXT) == Refusal.STOPPED
    assert refusal([record[0], entry(2, ConsentEventKind.CONSENT, second=1, late=5)], NEXT) is None


@pytest.mark.parametrize("late", [0.8, 5])
@pytest.mark.parametrize(
    ("stopped_at", "charged_at", "reason"),
    [(10, 9.9, None), (10, 10.4, Refusal.STOPPED), (10.6, 10.4, None), (10.6, 10.7, Refusal.STOPPED)],
)
def test_a_renewal_that_may_have_come_after_a_stop_is_due_back(stopped_at, charged_at, reason, late):
    paid = entry(2, ConsentEventKind.PAID, charged_at)
    record = [entry(1, ConsentEventKind.CONSENT), paid, entry(3, ConsentEventKind.STOP, stopped_at, late)]
    assert refund_reason(record, paid, OSLO) == reason
