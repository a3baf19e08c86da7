import pytest

from sandbox.subscribers import Fate
from tests.support.members import (
    live,
    member,
)


def subscribe(site, count, rejected):
    for index in range(count):
        msisdn = member(site, msisdn=f"+4791{index:06}")["msisdn"]
        site.world.subscribers.fates[msisdn] = Fate.REJECTS if index < rejected else Fate.BILLED


def test_many_rejections_cancel_nobody_and_hold_the_account_until_its_case_is_resolved(site):
    subscribe(site, 5, rejected=5)
    site.bill_on("2027-01-15")
    site.world.subscribers.fates.clear()
    site.bill_on("2027-01-16")
    assert "held" in site.command("bill").stderr
    (case,) = site.open_cases()
    assert (case["kind"], len(live(site)), site.world.books) == ("renewals_held", 5, [])
    site.finance.post(f"/v1/cases/{case['id']}/resolve", note="The sender was wrong")
    site.bill_on("2027-01-17")
    assert len(site.world.books) == 5


@pytest.mark.only_on("sqlite")
def test_a_few_rejections_cancel_those_subscribers(site):
    subscribe(site, 16, rejected=3)
    site.bill_on("2027-01-15")
    site.pass_time(300)
    assert (len(live(site)), site.open_cases()) == (13, [])
