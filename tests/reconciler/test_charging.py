import pytest


@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_a_charge_is_billed_and_booked_once(site, gateway):
    payment = site.billed(gateway=gateway)
    assert site.moved(payment) == [4900]
    assert site.totals()["gross"] == 4900
    assert site.command("ledger", "verify").exit_code == 0
