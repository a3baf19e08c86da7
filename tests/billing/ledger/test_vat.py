import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from billing.errors import ConfigurationError
from billing.facts import Billing, Source
from billing.ledger.days import Month
from billing.ledger.tables import LedgerEntry, LedgerTotal
from billing.ledger.vat import read_terms
from billing.settings.file import parse_settings
from tests.support.books import (
    FEBRUARY,
    IN_JANUARY,
    VAT,
    adjust,
    csv_rows,
    gbat10,
    go_to,
    hear,
    reconfigure,
    reverse,
    settlement,
    sheet_rows,
    unanswered,
    unknown,
    with_fees,
    workbook,
)
from tests.support.members import on_plan, patch, put_plan, text
from tests.support.site import PAYMENT, merged
from tests.support.statements import imported, line, undo

ALL_DAYS = {"from": "2027-01-01", "to": "2027-12-31"}


def summary(site, *days):
    lines = settlement(site, *days)["vat_summary"]
    return {(row["name"], row["percent"]): (row["amount"], row["vat"]) for row in lines}


def test_a_sales_own_class_outranks_its_category_which_outranks_the_default(start):
    site = start(merged(VAT, {"merchants": {"acme": {"vat": {"categories": {"GAS_CHARITY": "gift"}}}}}))
    site.billed(amount=100)
    site.billed(amount=1000, vat_class="standard")
    site.billed(amount=10000, product_category="PARKING")
    assert summary(site) == {("gift", "0"): (100, 0), ("standard", "25"): (11000, 2200)}
    assert (site.totals()["gross"], site.totals()["net"], site.totals()["vat"]) == (11100, 11100, 2200)
    refused = site.shop.request("POST", "/v1/payments", json=PAYMENT | {"vat_class": "gave"})
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, "vat_class")


def test_a_reversal_takes_back_what_was_booked_whatever_the_rate_is_by_then(start):
    site = start(VAT)
    payment = site.billed()
    go_to(site, 2027, 2, 2)
    reconfigure(site, {"vat": {"standard": {"code": "31", "rates": [{"percent": 15}]}}})
    reverse(site, payment)
    assert summary(site, FEBRUARY) == {("standard", "25"): (-4900, -980)}
    assert site.ledger_problems() == []


def test_a_late_entry_has_the_rate_of_its_own_day_and_its_undo_takes_it_back(start):
    site = start(VAT)
    payment = unknown(site)
    go_to(site, 2027, 2, 2)
    site.finance.post("/v1/periods/2027-01/close")
    statement = imported(site, line(payment), gateway="link")
    assert (summary(site), summary(site, FEBRUARY)) == ({}, {("standard", "25"): (4900, 980)})
    undo(site, statement)
    # A row of zeros is left out. An undo in another month, class or rate would leave rows.
    assert (summary(site), summary(site, FEBRUARY)) == ({}, {})


def test_what_was_booked_before_vat_is_unclassified_in_every_report_and_so_is_its_reversal(site):
    earlier, _ = site.billed(), site.billed(amount=1000)
    assert "vat" not in csv_rows(site.finance, "settlement")[0]
    reconfigure(site, VAT)
    site.billed(amount=12500)
    reverse(site, earlier)
    assert summary(site) == {("unclassified", None): (1000, None), ("standard", "25"): (12500, 2500)}
    assert {row["vat_code"] for row in csv_rows(site.finance, "journal")} == {"", "3", "unclassified"}
    assert "unclassified" in site.command("report", "settlement", *IN_JANUARY).stdout
    book = workbook(site.finance)
    assert {"VAT by code", "unclassified"} <= {row[0] for row in book["Summary"].values}
    assert sum(row["VAT"] for row in sheet_rows(book["Transactions"])) == 25


def test_a_plans_class_goes_to_all_that_is_made_from_it(start):
    site = start(VAT)
    put_plan(site, vat_class="gift")
    put_plan(site, "blad")
    subscription = on_plan(site, next_charge_on="2027-01-11")
    keyword = site.shop.post("/v1/keywords", plan="avis", word="AVIS", reply="Takk", gateway="link")
    config = site.shop.call("PUT", "/v1/one-click-configs/a", json={"plan": "avis", "return_url": site.url})
    text(site, "AVIS", msisdn="+4791000001")
    site.bill_on("2027-01-11")
    payments = site.shop.all("/v1/payments")
    assert [row["vat_class"] for row in (subscription, keyword, config, *payments)] == ["gift"] * 5

    file = site.config_file.with_name("out.csv")
    site.command("subscriptions", "export", "--merchant", "acme", "--output", file)
    file.write_text(file.read_text().replace("+4791000001", "+4791000002"))
    site.command("subscriptions", "import", file, "--merchant", "acme")
    assert site.shop.all("/v1/subscriptions", msisdn="+4791000002")[0]["vat_class"] == "gift"

    patch(site, subscription, plan="blad")
    site.bill_on("2027-02-11")
    assert [row["vat_class"] for row in site.payments_of(subscription)] == ["gift", None]


def test_verify_finds_vat_that_is_not_the_rates(start):
    site = start(VAT)
    site.billed()
    assert "output_vat" in site.command("ledger", "verify").stdout
    with site.runtime.db.write() as tx:
        tx.update(LedgerEntry, vat=979)
    assert len(site.ledger_problems()) == 2
    with site.runtime.db.write() as tx:
        tx.update(LedgerTotal, vat=979)
    (problem,) = site.ledger_problems()
    assert "VAT of 979" in problem


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"vat": {"standard": {"account": None}}}, "needs the account"),
        ({"vat": {"standard": {"rates": [{"percent": 1}, {"percent": 2}]}}}, "same starts_on"),
        ({"merchants": {"acme": {"vat": {"default": "normal"}}}}, r"no \[vat.normal\]"),
        ({"merchants": {"acme": {"vat": {"categories": {"999": "gift"}}}}}, "not a LINK product category"),
    ],
)
def test_settings_that_could_not_be_booked_are_refused(change, said):
    with pytest.raises(ConfigurationError, match=said):
        parse_settings(merged(VAT | {"public_url": "http://127.0.0.1:1"}, change))


def stir(site, chance, payment, statements):
    today, roll = site.runtime.local_day(), chance.randrange(6)
    if roll == 0:
        hear(site, payment, Billing.REVERSED)
    elif roll == 1:
        said = chance.choice([Billing.BILLED, Billing.NOT_BILLED])
        hear(site, payment, said, Source.DECISION, code="billing_unknown", actor="Finance")
    elif roll == 2:
        adjust(site, "goodwill", chance.randint(1, payment["amount"]), payment)
    elif roll == 3 and statements:
        undo(site, statements.pop(chance.randrange(len(statements))))
    else:
        lines = [line(payment, date=payment["created_at"][:10])]
        lines += [line(payment, amount=-payment["amount"], date=str(today))] * chance.randrange(2)
        statements.append(imported(site, *lines, gateway="link"))


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("seed", range(3))
def test_every_voucher_balances_and_vat_and_sales_add_up_to_gross(start, seed):
    site = start(merged(VAT, with_fees({"percent": 7.3, "vat_percent": 25, "returned_on_reversal": True})))
    chance, payments, statements, closed = random.Random(seed), [], [], {}
    for _ in range(22):
        payments.append(
            unanswered(
                site, amount=chance.randint(1, 300) * 100, vat_class=chance.choice([None, None, "gift"])
            )
        )
        site.clock.advance(days=chance.randrange(7))
        for _ in range(3):
            stir(site, chance, chance.choice(payments), statements)
        month = Month.of(site.runtime.local_day().replace(day=1) - timedelta(days=1))
        site.finance.post(f"/v1/periods/{month}/close")
        closed.setdefault(month, gbat10(site, {"from": month.first_day, "to": month.last_day}))

    vouchers, accounts = Counter(), Counter()
    for row in gbat10(site, ALL_DAYS):
        vouchers.update({(row[2], "net"): Decimal(row[9]), (row[2], "gross"): Decimal(row[28])})
        accounts[row[7]] += int(Decimal(row[9]) * 100)
    assert len(vouchers) > 10 and not any(vouchers.values())

    report, kept, due = settlement(site, ALL_DAYS), 0, 0
    for payment in site.shop.all("/v1/payments"):
        charged = payment["amount"] * (payment["status"] == "billed")
        goodwill = sum(row["amount"] for row in site.finance.all("/v1/adjustments", payment_id=payment["id"]))
        kept += charged - goodwill
        if not payment["vat_class"] and (charged or goodwill):
            rate = share_of(site, payment)
            due += int(charged * rate + Fraction(1, 2)) - int(goodwill * rate + Fraction(1, 2))
    assert accounts["3000"] + accounts["3900"] + accounts["2700"] == -kept
    assert report["totals"][0]["vat"] == -accounts["2700"] == due
    assert accounts["7770"] + accounts["2710"] == report["totals"][0]["fees"]
    assert report["late_count"] and {"25", "13.5"} <= {row["percent"] for row in report["vat_summary"]}
    assert closed == {
        month: gbat10(site, {"from": month.first_day, "to": month.last_day}) for month in closed
    }
    assert site.ledger_problems() == []


def share_of(site, payment):
    """The share of a price that is VAT, by the terms of its last charge."""
    with site.runtime.db.read() as tx:
        rows = tx.all(LedgerEntry, LedgerEntry.c.payment_id == payment["id"], LedgerEntry.c.kind == "charge")
    percent = Fraction(read_terms(max(rows, key=lambda row: row.id).vat_terms).percent)
    return percent / (100 + percent)
