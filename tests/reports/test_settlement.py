import json
from collections import Counter
from decimal import Decimal

import pytest

from billing.facts import Billing, Source
from reports.reversal_export import reversals_csv
from sandbox.subscribers import Fate
from tests.support.books import (
    IN_JANUARY,
    PAYOUT,
    csv_rows,
    fetch,
    go_to,
    hear,
    reverse,
    settlement,
    unanswered,
    with_fees,
    workbook,
)
from tests.support.site import PAYMENT, number_with

AMOUNTS = ("gross", "reversed", "fees", "net")


@pytest.fixture
def month(start):
    """Charges in two currencies, a reversal, a correction, a payout, and some that moved no money."""
    site = start(with_fees({"percent": 10, "returned_on_reversal": True}) | {"journal": {"fees": 6790}})
    site.billed(amount=123_450)
    site.billed(gateway="link", currency="SEK", msisdn="+46701234567", amount=700, text="Tack")
    refunded, mistaken = site.billed(amount=1000), site.billed(amount=200)
    site.pay(msisdn=number_with(Fate.NO_FUNDS))
    unanswered(site, amount=55)
    site.finance.post("/v1/payouts", **PAYOUT)
    go_to(site, 2027, 1, 12, 9)
    reverse(site, refunded)
    go_to(site, 2027, 1, 13, 9)
    hear(site, mistaken, Billing.NOT_BILLED, Source.DECISION, code="conflicting_evidence")
    return site


def summed(rows, *names):
    sums = Counter()
    for row in rows:
        for name in names:
            sums[row["currency"], name] += int(Decimal(row[name] or 0) * 100)
    return sums


def test_currencies_stay_apart_and_what_is_unsettled_stays_outside_the_totals(month):
    report = settlement(month)
    assert [list(total.values()) for total in report["totals"]] == [
        ["NOK", 124_450, 1000, 12_345, 111_105, 2, 1, 0],
        ["SEK", 700, 0, 70, 630, 1, 0, 0],
    ]
    assert report["unsettled"] == [{"currency": "NOK", "status": "unknown", "count": 1, "amount": 55}]
    assert json.loads(month.command("report", "settlement", *IN_JANUARY, "--format", "json").stdout) == report
    table = [line.split() for line in month.command("report", "settlement", *IN_JANUARY).stdout.splitlines()]
    assert ["acme", "strex", "NOK", "0.00", "1,244.50", "10.00", "123.45", "30.00", "1,081.05"] in table


def test_each_csv_adds_up_to_the_totals(month):
    totals = {(row["currency"], name): row[name] for row in settlement(month)["totals"] for name in AMOUNTS}
    assert summed(csv_rows(month.finance, "settlement"), *AMOUNTS) == totals
    transactions = csv_rows(month.finance, "transactions")
    assert summed(transactions, *AMOUNTS) == totals
    assert [[row[name] for name in ("day", *AMOUNTS)] for row in transactions[-2:]] == [
        ["2027-01-12", "0.00", "10.00", "-1.00", "-9.00"],
        ["2027-01-13", "-2.00", "0.00", "-0.20", "-1.80"],
    ]


def test_the_journal_balances_each_voucher_and_agrees_with_the_roll_forward(month):
    lines = csv_rows(month.finance, "journal")
    vouchers = {line["voucher"] for line in lines}
    assert len(vouchers) == 4
    for voucher in vouchers:
        debit, credit = summed(
            [line for line in lines if line["voucher"] == voucher], "debit", "credit"
        ).values()
        assert debit == credit > 0
    assert not [line for line in lines if "-" in line["debit"] + line["credit"]]
    receivable = summed([line for line in lines if line["account"] == "1500"], "debit", "credit")
    for row in settlement(month)["roll_forward"]:
        assert receivable[row["currency"], "debit"] - receivable[row["currency"], "credit"] == row["closing"]
    assert {line["account"] for line in lines if line["text"] == "Fees"} == {"1500", "6790"}
    assert [line["text"] for line in lines if line["account"] == "1920"] == ["Payout KID 001"]


def test_a_day_is_the_local_day_also_in_summer(site):
    go_to(site, 2027, 6, 30, 21, 59)
    site.billed(amount=100)
    go_to(site, 2027, 6, 30, 22)
    site.billed(amount=200)
    july = {"from": "2027-07-01", "to": "2027-07-01"}
    assert settlement(site, july)["totals"][0]["gross"] == 200
    assert [row["created_at"] for row in csv_rows(site.finance, "transactions", july)] == [
        "2027-07-01T00:00:00+02:00"
    ]


@pytest.mark.only_on("sqlite")
def test_every_csv_has_a_variant_for_norwegian_excel(site):
    reverse(site, site.billed(amount=123_450, description="Blåbær; Ø"))
    files = [
        fetch(site.finance, name, format="csv-no").content
        for name in ("settlement", "transactions", "journal")
    ]
    files.append(b"".join(reversals_csv(site.runtime, csv_format="csv-no")))
    for content in files:
        assert content.startswith(b"\xef\xbb\xbf")
        assert b";1234,50;" in content
    assert ';\'+4798079008;"Blåbær; Ø";NOK;' in files[1].decode()


def test_the_reversal_work_list_has_what_finds_each_charge(site):
    payment = site.billed()
    reverse(site, payment)
    response = site.finance.request("GET", "/v1/reversals", params={"format": "csv", "status": "completed"})
    row = dict(zip(*(line.split(",") for line in response.text.splitlines()), strict=True))
    assert (row["payment_id"], row["msisdn"], row["amount"]) == (payment["id"], "+4798079008", "49.00")
    assert row["status"] == "completed"


@pytest.mark.only_on("sqlite")
def test_a_merchant_key_sees_only_its_own(month):
    month.pass_time(80 * 3600)
    month.rival.post("/v1/payments", **PAYMENT)
    month.pass_time(2)
    texts = [fetch(month.rival, name).text for name in ("settlement", "transactions", "journal")]
    texts.append(str([list(sheet.values) for sheet in workbook(month.rival)]))
    for text in texts:
        assert "rival-strex" in text
        assert "acme" not in text
    assert "Payments unknown" not in texts[-1]
    for query in ({"merchant": "acme"}, {"gateway": "link"}):
        response = fetch(month.rival, "settlement", **query)
        assert response.status_code == 422
        assert "link" not in response.text


@pytest.mark.only_on("sqlite")
def test_a_mistaken_request_is_an_error_and_not_an_empty_report(site):
    mistakes = [
        ("merchant", "acne"),
        ("gateway", "strix"),
        ("to", "2026-12-31"),
        ("from", "0"),
        ("format", "pdf"),
    ]
    for field, value in mistakes:
        response = fetch(site.finance, "settlement", **{field: value})
        assert (response.status_code, response.json()["errors"][0]["field"]) == (422, field)
    result = site.command("report", "journal", *IN_JANUARY, "--merchant", "acne")
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr == "Error: merchant: must be one of: acme, rival; did you mean `acme`?\n"
    assert settlement(site, merchant="rival")["totals"] == []
