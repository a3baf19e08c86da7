import io

import pytest

from billing.keys.tables import Role
from tests.service.console.desk import Desk, text_of
from tests.support.bank import camt, entry, transfer
from tests.support.books import adjust, go_to, reverse
from tests.support.statements import imported, line, statement

pytestmark = pytest.mark.only_on("sqlite")


def test_a_month_with_a_batch_a_fee_difference_a_collection_and_a_waiting_adjustment_closes_at_zero(start):
    site = start({"second_approval_above": 2000})
    refunded, kept = site.billed(amount=1500), site.billed(amount=80000)
    go_to(site, 2027, 1, 25, 9)
    reverse(site, refunded)
    go_to(site, 2027, 2, 20)
    desk = Desk(site).sign_in()
    for lines in ([line(refunded), line(kept)], [line(refunded, amount=-1500, date="2027-01-25")]):
        desk.post(desk.upload(statement(*lines)).request.path, action="import")
    collection = entry(1500, transfer(role="Cdtr"), day="2027-02-17", way="DBIT")
    parts = entry(50000, day="2027-02-15", reference="a"), entry(29000, day="2027-02-15", reference="b")
    batch = entry(79000, transfer(amount=50000), transfer(amount=29000), day="2027-02-15")
    for file in (camt(batch, collection), camt(*parts, kind="054")):
        desk.post(desk.post("/bank-files", file=(io.BytesIO(file), "bank.xml")).request.path, action="import")
    assert sum(payout["amount"] for payout in site.finance.all("/v1/payouts")) == 77500
    assert "25.00 NOK unexplained at strex" in desk.read("/months/2027-01")
    assert "1 payout with an unexplained difference" in desk.read("/")

    form = {"kind": "fee_difference", "account": "strex NOK", "day": "2027-02-15", "amount": "25,00"}
    made = desk.post("/adjustments", **form, reason="The payout's fee", action="record")
    for month in ("2027-01", "2027-02"):
        assert "To do No adjustment waits for a second person" in desk.read(f"/months/{month}")
    assert "1 adjustment that waits for a second person" in desk.read("/")

    Desk(site).sign_in(name="Controller").post(made.request.path, action="approve", reason="Seen")
    page = text_of(desk.post("/months/2027-01", understood="1", reason="Agreed"))
    assert "Its figures are final" in page and "0.00 unexplained" in page and "To do" not in page
    assert "Nothing needs you now" in desk.read("/")


def test_a_tie_is_set_and_cleared_on_the_payouts_page(site):
    file = imported(site, line(site.billed()))
    payout = site.finance.post("/v1/payouts", gateway="strex", day="2027-01-05", amount=4900, reference="1")
    desk, path = Desk(site).sign_in(), f"/payouts/{payout['id']}"
    assert "Set the tie" in desk.read(path)
    assert "Set the tie" not in Desk(site).sign_in(Role.AUDITOR).read(path)
    refused = desk.post(f"{path}/tie", statement=file["id"])
    assert refused.status_code == 422 and f'value="{file["id"]}" checked' in refused.text
    assert "A person has set" in text_of(desk.post(f"{path}/tie", statement=file["id"], reason="Paid ahead"))
    assert "A person has set" not in text_of(desk.post(f"{path}/tie", reason="Wrong"))


def test_goodwill_refunds_take_a_second_person_by_the_payments_sum(start):
    site = start({"second_approval_above": 20000})
    payment = site.billed(amount=40000)
    first, second = (adjust(site, "goodwill", 20000, payment, note=note).json() for note in ("One", "Two"))
    assert (first["status"], second["status"]) == ("booked", "proposed")
    path = f"/v1/adjustments/{second['id']}"
    assert site.finance.request("POST", f"{path}/approve", json={}).status_code == 409
    assert site.client(Role.FINANCE, name="Controller").post(f"{path}/approve")["status"] == "booked"
    assert site.finance.post(f"{path}/undo", note="Wrong")["status"] == "booked"
    assert "1 adjustment that waits for a second person" in Desk(site).sign_in().read("/")
