import pytest

from sandbox.subscribers import Fate
from tests.support.holds import charged, refusal
from tests.support.members import OTHER, bind_paper, member
from tests.support.site import HOUR, NUMBER, PAYMENT, at_once


def limited(start, **limits):
    return start({"merchants": {"acme": {"limits": limits}}})


def paying(site, key=None, **fields):
    return site.shop.request("POST", "/v1/payments", key=key, json=PAYMENT | fields)


@pytest.mark.parametrize("limits", [{"count": 3}, {"amount": 14700}, {"count": 9, "amount": 19599}])
def test_a_backend_that_loops_is_stopped_at_the_limit(start, limits):
    site = limited(start, **limits)
    answers = at_once(12, lambda _: refusal(paying(site)))
    assert sorted(answers) == [(201, None)] * 3 + [(409, "number_limit")] * 9
    assert paying(site, msisdn=OTHER).status_code == 201
    assert site.rival.request("POST", "/v1/payments", json=PAYMENT).status_code == 201


@pytest.mark.only_on("sqlite")
def test_failures_renewals_repeats_and_earlier_hours_do_not_count(start):
    site = limited(start, count=1, hours=2)
    member(site, next_charge_on="2027-01-11")
    site.bill_on("2027-01-11")
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.pay()
    site.pass_time(2)
    site.world.subscribers.fates.clear()
    assert [paying(site, key).status_code for key in "aabb"] == [201, 201, 409, 409]
    site.pass_time(2 * HOUR)
    assert paying(site, "b").status_code == 201


def test_gifts_past_the_limit_get_a_free_answer_and_count_with_the_apis(start):
    site = limited(start, count=3)
    bind_paper(site, interval=None)
    site.pay()
    for _ in range(6):
        site.sandbox.text(NUMBER, "2333", "AVIS")
    site.pass_time(1, 2, 10)
    assert charged(site) == [NUMBER] * 3
    assert sum("betalingsgrensen" in words for words in site.texts_to()) == 4
