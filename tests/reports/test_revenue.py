import io
import random
from collections import Counter
from decimal import Decimal
from functools import partial

import openpyxl
import pytest

from billing.facts import Billing, Source
from billing.ledger.days import Month
from tests.support.books import (
    FEBRUARY,
    IN_JANUARY,
    JANUARY,
    VAT,
    adjust,
    csv_rows,
    fetch,
    gbat10,
    go_to,
    hear,
    reconfigure,
    reverse,
    sheet_rows,
    unanswered,
    with_fees,
    workbook,
)
from tests.support.keywords import bind
from tests.support.members import HEADINGS, OTHER, import_members, on_plan, patch, put_plan, row, text
from tests.support.moving import adopted, theirs, told
from tests.support.site import NUMBER, merged

YEAR = {"from": "2027-01-01", "to": "2027-12-31"}
DEFERRING = {"journal": {"deferred_revenue": "2970"}}
BOOKS = merged(merged(VAT, with_fees({"fixed": 100})), DEFERRING)
KINDS = ("plan", "keyword", "campaign", "description", "operator", "msisdn")
sqlite_only = pytest.mark.only_on("sqlite")


def revenue(site, days=JANUARY, **query):
    return site.finance.get("/v1/reports/revenue", **days, **query)["rows"]


def figures(rows, *names):
    return [tuple(one[name] for name in names) for one in rows]


def yearly(site, **fields):
    """365.00 without VAT, so that each day earns 1.00."""
    put_plan(site, "year", amount=45625, interval="yearly", campaign="winter")
    subscription = on_plan(site, "year", next_charge_on=str(site.runtime.local_day()), **fields)
    site.bill_on(site.runtime.local_day(), 12)
    return site.payments_of(subscription)[0]


def close(site, month):
    site.finance.post(f"/v1/periods/{month}/close")


def balance(site, last_day, account="2970"):
    lines = csv_rows(site.finance, "journal", {"from": "2020-01-01", "to": str(last_day)})
    own = [line for line in lines if line["account"] == account]
    return sum(100 * (Decimal(line["credit"] or 0) - Decimal(line["debit"] or 0)) for line in own)


def test_a_year_is_earned_day_by_day_and_a_gift_at_once(start):
    site = start(BOOKS)
    payment = yearly(site)
    site.billed(amount=1250, msisdn=OTHER)
    assert figures([payment], "plan", "campaign", "period_end") == [("year", "winter", "2028-01-11")]
    rows = revenue(site, {"from": "2027-01-01", "to": "2027-02-28"})
    assert figures(rows, "month", "plan", "gross", "fees", "vat", "earned", "deferred") == [
        ("2027-01", "none", 1250, 100, 250, 1000, 0),
        ("2027-01", "year", 45625, 100, 9125, 2100, 34400),
        ("2027-02", "year", 0, 0, 0, 2800, 31600),
    ]
    assert revenue(site, FEBRUARY) == rows[2:]
    years = revenue(site, {"from": "2027-01-01", "to": "2030-01-01"}, every="year", by="campaign")
    assert figures(years, "month", "campaign", "earned", "deferred") == [
        ("2027", "none", 1000, 0),
        ("2027", "winter", 35500, 1000),
        ("2028", "winter", 1000, 0),
    ]
    assert years[0]["plan"] is None


def test_a_refund_takes_both_back_in_its_own_month(start):
    site = start(BOOKS)
    payment = yearly(site)
    go_to(site, 2027, 2, 10, 9)
    reverse(site, payment)
    assert figures(revenue(site, YEAR), "month", "reversed", "earned", "deferred") == [
        ("2027-01", 0, 2100, 34400),
        ("2027-02", 45625, -2100, 0),
    ]
    go_to(site, 2027, 3, 1, 9)
    assert [balance(site, day) for day in ("2027-01-31", "2027-02-28")] == [34400, 0]


def test_the_voucher_is_one_of_its_own_and_bears_no_vat(start):
    site = start(BOOKS)
    yearly(site)
    assert balance(site, "2027-01-31") == 0, "the month has not ended"
    go_to(site, 2027, 1, 31, 9)
    site.billed()
    lines = [line for line in gbat10(site) if line[21] == "Deferred revenue 2027-01, strex"]
    assert [(line[3], line[7], line[8], line[9], line[28]) for line in lines] == [
        ("20270131", "3000", "0", "344.00", "344.00"),
        ("20270131", "2970", "0", "-344.00", "-344.00"),
    ]
    assert Counter(line[2] for line in gbat10(site))[lines[0][2]] == 2
    assert len(lines[0][2]) <= 8


def test_a_closed_month_keeps_its_voucher_and_the_next_takes_up_a_new_setting(start):
    site = start(VAT)
    yearly(site)
    go_to(site, 2027, 4, 1, 9)
    close(site, "2027-01")
    reconfigure(site, DEFERRING)
    assert [balance(site, day) for day in ("2027-01-31", "2027-02-28")] == [0, 31600]
    close(site, "2027-02")
    reconfigure(site, {"journal": {"deferred_revenue": "2971"}})
    assert [balance(site, day) for day in ("2027-02-28", "2027-03-31")] == [31600, 0]
    assert balance(site, "2027-03-31", "2971") == 28500
    reconfigure(site, {"journal": None})
    assert [balance(site, "2027-03-31", account) for account in ("2970", "2971")] == [0, 0]


def test_history_is_marked_and_stays_out_of_the_vouchers(start):
    site = start(merged(BOOKS, {"gateways": {"strex": {"books_start_on": "2027-01-08"}}}))
    import_members(site, f"{NUMBER},456.25,yearly,2027-01-05,Avis,17")
    adopted(site, theirs(day="2027-01-05", amount=45625))
    assert figures(revenue(site), "is_history", "gross", "fees", "earned", "deferred") == [
        (True, 45625, 100, 2700, 33800)
    ]
    go_to(site, 2027, 2, 2, 9)
    adopted(site, theirs(day="2027-02-01", amount=-45625))
    assert figures(revenue(site, FEBRUARY), "is_history", "reversed", "earned", "deferred") == [
        (False, 45625, -36500, 0),
        (True, 0, 33800, 0),
    ]
    assert balance(site, "2027-01-31") == 0


@pytest.mark.parametrize("seed", range(2))
def test_closed_months_stay_and_all_agrees_with_the_settlement_and_the_vouchers(start, seed):
    site, chance = start(BOOKS), random.Random(seed)
    numbers, closed, late = (f"+479100{number:04}" for number in range(1000)), {}, []

    def billed():
        return [one for one in site.finance.all("/v1/payments", status="billed") if one["gateway"] == "strex"]

    def subscribe():
        terms = {"interval": chance.choice(["weekly", "monthly", "yearly"]), "campaign": chance.choice("ab")}
        site.subscribe(msisdn=next(numbers), amount=chance.randint(100, 50_000), **terms)

    def charge_elsewhere():
        """Its member comes later, perhaps after the month is closed."""
        number, day = next(numbers), site.runtime.local_day()
        adopted(site, theirs(number[1:], str(day), msisdn=number))
        late.append(lambda: import_members(site, f"{number},99.00,yearly,{day},Avis,17"))

    def report_late():
        payment = unanswered(site, campaign="late")
        late.append(partial(hear, site, payment, occurred_at=site.clock.now()))

    def refund():
        for payment in chance.sample(billed(), min(1, len(billed()))):
            if chance.random() < 0.5:
                adjust(site, "goodwill", chance.randint(1, payment["amount"]), payment)
            else:
                hear(site, payment, Billing.REVERSED, Source.POLL)

    for month in Month(2027, 1).until(Month(2027, 3).last_day):
        for day in (12, 20, 28):
            go_to(site, 2027, month.number, day, 9)
            while late and chance.random() < 0.7:
                late.pop(0)()
            for act in (
                subscribe,
                charge_elsewhere,
                *chance.sample([subscribe, report_late, refund, refund], 2),
            ):
                act()
            site.bill_on(site.runtime.local_day(), 12)
        go_to(site, 2027, month.number + 1, 1, 9)
        days = {"from": str(month.first_day), "to": str(month.last_day)}
        closed[month] = days, {by: revenue(site, days, by=by) for by in KINDS}, gbat10(site, days)
        close(site, month)

    while late:
        late.pop()()
    for month, (days, reports, vouchers) in closed.items():
        assert {by: revenue(site, days, by=by) for by in KINDS} == reports
        assert gbat10(site, days) == vouchers
        assert reports["plan"] == [one for one in revenue(site, YEAR) if one["month"] == str(month)]
        assert balance(site, month.last_day) == sum(one["deferred"] for one in reports["plan"]) > 0
        earned = revenue(site, {"from": "2027-01-01", "to": days["to"]})
        assert balance(site, month.last_day, "3000") == sum(one["earned"] for one in earned)
    for days in (YEAR, {"from": "2027-01-15", "to": "2027-03-13"}):
        totals = site.totals("NOK", days["from"], days["to"])
        for rows in (revenue(site, days, by=by) for by in KINDS):
            for name in ("gross", "reversed", "fees", "vat"):
                assert sum(one[name] for one in rows) == totals[name]


def test_a_payment_keeps_where_it_came_from(site):
    put_plan(site, campaign="spring")
    put_plan(site, "dear", amount=19900, description="Helg", campaign="autumn")
    bind(site, campaign="tv", gateway="link")
    subscription = on_plan(site, next_charge_on="2027-01-11")
    site.bill_on("2027-01-11")
    patch(site, subscription, plan="dear", agreed=True)
    site.bill_on("2027-02-11")
    text(site, "gi", msisdn=OTHER)
    site.pass_time(2)
    told(site, campaign="old", msisdn="+4791000002")
    assert figures(site.finance.all("/v1/payments")[::-1], "plan", "keyword", "campaign") == [
        ("avis", None, "spring"),
        ("dear", None, "spring"),
        (None, "GI", "tv"),
        (None, None, "old"),
    ]
    wanted = [{"plan": "avis"}, {"plan": "none"}, {"keyword": "gi"}, {"campaign": "spring"}]
    wanted += [{"period_end": "2027-03-11"}]
    assert [len(site.finance.all("/v1/payments", **one)) for one in wanted] == [1, 2, 1, 2, 1]
    (line,) = csv_rows(site.finance, "transactions")
    assert list(line.values())[-4:] == ["avis", "", "spring", "2027-02-11"]


@sqlite_only
def test_a_member_file_takes_a_campaign_and_the_export_keeps_it(site, tmp_path):
    import_members(site, row() + ",Vår 27", row() + ",Høst", headings=f"{HEADINGS},Kampanje")
    site.command("subscriptions", "export", "--merchant", "acme", "--output", tmp_path / "all.csv")
    site.command(
        "subscriptions", "import", tmp_path / "all.csv", "--merchant", "rival", "--gateway", "rival-strex"
    )
    assert {one["campaign"] for one in site.finance.all("/v1/subscriptions")} == {"Vår 27"}
    assert "Vår 27" in (tmp_path / "all.csv").read_text("utf-8")


def test_a_donors_yearly_sum_is_for_its_merchant_and_goes_with_erasure(site):
    for amount, msisdn in ((10000, NUMBER), (5000, NUMBER), (700, OTHER)):
        site.billed(amount=amount, msisdn=msisdn)
    asked = {"by": "msisdn", "every": "year"}
    assert figures(revenue(site, YEAR, **asked), "month", "msisdn", "gross") == [
        ("2027", OTHER, 700),
        ("2027", NUMBER, 15000),
    ]
    assert fetch(site.rival, "revenue", **asked).json()["rows"] == []
    site.pass_time(73 * 3600)
    assert site.command("subscribers", "erase", NUMBER, "--yes").exit_code == 0
    assert figures(revenue(site, YEAR, **asked), "msisdn", "gross") == [(OTHER, 700), ("none", 15000)]


@sqlite_only
def test_each_format_has_the_figures_and_a_name_stays_text(site, workbook_library):
    site.billed(campaign="=1+1")
    (line,) = csv_rows(site.finance, "revenue", by="campaign")
    assert (line["campaign"], line["earned"], line["is_history"]) == ("'=1+1", "49.00", "no")
    assert csv_rows(site.finance, "revenue", language="nb")[0]["Opptjent"] == "49.00"
    content = fetch(site.finance, "revenue", by="campaign", format="xlsx", language="nb").content
    sheet = openpyxl.load_workbook(io.BytesIO(content))["Inntekter"]
    assert (sheet["B2"].value, sheet["B2"].data_type, sheet["H2"].value) == ("=1+1", "s", 49)
    assert figures(sheet_rows(workbook(site.finance)["Revenue"]), "Plan", "Earned") == [("none", 49)]
    assert "=1+1" in site.command("report", "revenue", *IN_JANUARY, "--by", "campaign").stdout
    for wrong in ({"by": "colour"}, {"every": "week"}, {"language": "nb"}, {"gateway": "strx"}):
        assert fetch(site.finance, "revenue", **wrong).status_code == 422
    assert revenue(site, FEBRUARY) == []
