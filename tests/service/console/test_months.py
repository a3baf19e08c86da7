import re

import pytest

from tests.service.console.desk import Desk, text_of
from tests.support.books import JANUARY, fetch, go_to, hear, unanswered, with_fees
from tests.support.statements import TODAY, imported, line

PAYOUT = {"account": "strex NOK", "day": TODAY, "amount": "kr 30,50", "reference": "KID 1"}
CLOSING = {"reason": "Agrees with the bank", "understood": "1"}


def test_a_payout_is_recorded_once_and_can_be_undone(site, desk):
    site.billed()
    for _ in range(2):
        assert "strex NOK 0.00 49.00 0.00 0.00 30.50 18.50" in text_of(desk.post("/payouts", **PAYOUT))
    assert desk.post("/payouts", **PAYOUT | {"amount": "31"}).status_code == 409

    (payout,) = site.finance.all("/v1/payouts")
    path = f"/payouts/{payout['id']}"
    assert "strex NOK 0.00 49.00 0.00 0.00 0.00 49.00" in text_of(desk.post(path, reason="Wrong account"))
    assert f"Undone 11 Jan 2027 10:00 by {desk.actor} Because Wrong account" in desk.read(path)


@pytest.mark.only_on("sqlite")
def test_a_doubtful_payout_is_refused_and_not_guessed(site, desk):
    for name, value, why in (
        ("amount", "1,234", "write it with two decimals"),
        ("amount", "much", "is not an amount"),
        ("amount", "0", "zero"),
        ("amount", "5 €", "is in EUR, and the account is in NOK"),
        ("day", "2027-01-12", "to today"),
        ("day", "2027-02-30", "Day: "),
        ("account", "strex SEK", "strex charges in NOK"),
    ):
        page = desk.post("/payouts", **PAYOUT | {name: value})
        assert (page.status_code, why in text_of(page)) == (422, True), value
    assert site.finance.all("/v1/payouts") == []


def test_a_month_accounts_for_the_whole_difference_from_the_statement(start):
    site = start(with_fees({"fixed": 100}))
    dearer, lacking, next_month = (site.billed(amount=amount) for amount in (1000, 2000, 4000))
    site.billed(gateway="link", amount=700)
    go_to(site, 2027, 2, 1, 9)
    booked_later = site.billed(amount=8000)
    imported(
        site,
        line(dearer, amount=1001, fee=100),
        line(booked_later, date="2027-01-31", fee=125),
        line(next_month, date="2027-02-01", fee=100),
    )

    page = Desk(site).sign_in().read("/months/2027-01")
    assert "Difference 20.01 0.00 -0.75" in page
    assert f"{dearer['id']} jan.csv row 2 10.01 NOK fee 1.00 10.00 NOK fee 1.00" in page
    assert f"{booked_later['id']} jan.csv row 3 80.00 NOK fee 1.25 80.00 NOK fee 1.00" in page
    assert f"{lacking['id']} jan.csv none 20.00 NOK" in page
    assert (
        f"Fees {lacking['id']} strex NOK on none yet 11 Jan 2027 -1.00 "
        f"{next_month['id']} strex NOK 1 Feb 2027 11 Jan 2027 -40.00 -1.00 "
        f"{booked_later['id']} strex NOK 31 Jan 2027 1 Feb 2027 80.00 1.00 Owed by"
    ) in page
    assert "No statement of link covers its 7.00 NOK billed" in page


def test_a_month_closes_once_ended_and_confirmed_and_then_stays_as_it_is(site, desk):
    imported(site, line(site.billed()))
    site.clock.advance(days=1)
    site.billed(amount=500)
    payment = unanswered(site)
    assert "has not ended" in text_of(desk.sign_in().post("/months/2027-01", **CLOSING))
    go_to(site, 2027, 2, 1, 9)
    assert "1 month to close" in desk.sign_in().read("/")
    for lacking in CLOSING:
        assert desk.post("/months/2027-01", **CLOSING | {lacking: ""}).status_code == 422

    desk.post("/months/2027-01", **CLOSING)
    closed = desk.read("/months/2027-01")
    assert f"Closed 1 Feb 2027 10:00 by {desk.actor}: Agrees with the bank" in closed
    assert "on none yet 12 Jan 2027 -5.00" in closed
    assert "1 pending payment , 49.00 NOK" in closed
    hear(site, payment, occurred_at=site.clock.now().replace(month=1, day=12))
    checklist = re.compile("Checklist.*?VAT by code")  # the one part that follows later payouts
    assert checklist.sub("", desk.read("/months/2027-01")) == checklist.sub("", closed)
    assert "Charge 12 Jan 2027 1 Feb 2027 link 49.00 NOK" in desk.read("/months/2027-02")


@pytest.mark.only_on("sqlite")
def test_the_downloads_are_those_of_the_api(site, desk):
    site.billed()
    site.billed(gateway="link")
    for report in ("settlement", "transactions", "journal"):
        options = {"format": "csv-no", "gateway": "link"}
        ours = desk.get("/reports/download", report=report, merchant="", **JANUARY, **options)
        assert ours.data == fetch(site.finance, report, **options).content
    backwards = desk.get("/reports/download", report="workbook", **JANUARY | {"to": "2026-12-31"})
    assert (backwards.status_code, "is before" in text_of(backwards)) == (422, True)
