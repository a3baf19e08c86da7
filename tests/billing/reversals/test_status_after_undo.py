import pytest

from sandbox.subscribers import Fate
from tests.support.members import member, reversals, text
from tests.support.site import HOUR, number_with, open_site
from tests.support.statements import imported, line, undo


@pytest.mark.only_on("sqlite")
def test_a_refund_that_was_approved_by_itself_goes_back_to_manual(database_url, tmp_path):
    with open_site(database_url, tmp_path, {"merchants": {"acme": {"auto_reverse_up_to": 9900}}}) as site:
        subscription = member(site, gateway="link", next_charge_on="2027-01-12")
        text(site, "STOPP", delay_seconds=25 * HOUR)
        site.bill_on("2027-01-12")
        site.pass_time(2 * HOUR, 2)
        (payment,) = site.payments_of(subscription)
        (before,) = site.finance.all("/v1/reversals", status="manual")

        undo(site, imported(site, line(payment, amount=-9900, date="2027-01-12"), gateway="link"))

        (after,) = site.finance.all("/v1/reversals")
        assert (after["status"], after["detail"]) == ("manual", before["detail"])
        assert site.finance.all("/v1/events", type="reversal.dismissed") == []


def test_a_refund_that_was_sent_for_a_charge_that_never_was_is_not_left_to_be_paid_by_hand(site):
    payment = site.pay(msisdn=number_with(Fate.NO_FUNDS))
    site.pass_time(2)
    mistake = imported(site, line(payment))
    site.shop.post(f"/v1/payments/{payment['id']}/reversal")
    site.world.outages.add("target365")
    site.pass_time(1)
    undo(site, mistake)
    assert reversals(site) == [("submitted", "requested")]
    site.world.outages.clear()
    site.pass_time(HOUR)
    assert (reversals(site), site.open_cases()) == ([("dismissed", "requested")], [])
