import html
import re

import pytest

from billing.keys.tables import Role
from tests.service.console.desk import Desk, text_of
from tests.support.members import OTHER

pytestmark = pytest.mark.only_on("sqlite")


def test_a_figure_leads_to_its_payments_and_a_name_stays_text(site):
    site.subscribe(amount=36500, interval="yearly", campaign="<b>TV</b> & radio")
    site.bill_on("2027-01-11")
    site.billed(msisdn=OTHER, description="Bok")
    site.bill_on("2027-02-05")
    desk = Desk(site).sign_in()
    page = desk.get("/revenue", by="campaign")
    assert "&lt;b&gt;TV&lt;/b&gt; &amp; radio" in page.text
    assert "January 2027: 70.00" in text_of(page)
    links = re.findall(r'href="(/revenue/payments[^"]*key=%3C[^"]*)">([^<]*)', page.text)
    assert [figure for _, figure in links] == ["5.00", "339.00", "365.00", "21.00", "344.00"]
    for link, figure in links:
        behind = text_of(desk.get(html.unescape(link)))
        assert f"{figure} NOK" in behind.replace("\xa0", " ")
        assert "Bok" not in behind


def test_a_key_for_one_merchant_sees_only_its_own(site):
    site.billed(campaign="Secret")
    desk = Desk(site).sign_in(Role.FINANCE, "rival")
    assert "Nothing is booked." in desk.read("/revenue", by="campaign", merchant="acme")
    assert "Gave" not in desk.read("/revenue/payments", figure="gross", currency="NOK", merchant="acme")
