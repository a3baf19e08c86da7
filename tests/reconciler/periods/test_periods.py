import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from billing.facts import Billing, Observation, Source
from billing.ledger.days import Month
from reconciler.periods import closing as periods
from sandbox.subscribers import Fate
from tests.support.books import (
    FEBRUARY,
    IN_JANUARY,
    JANUARY,
    PAYOUT,
    fetch,
    go_to,
    hear,
    hear_within,
    reverse,
    settlement,
    sheet_rows,
    unanswered,
    unknown,
    with_fees,
    workbook,
)
from tests.support.site import START, at_once, number_with

BILLED_AT_START = Observation(Source.REPORT, Billing.BILLED, occurred_at=START)


def close(site, month="2027-01", **body):
    return site.finance.post(f"/v1/periods/{month}/close", **body)


def statuses(site):
    return {period["month"]: period["status"] for period in site.finance.all("/v1/periods")}


def every_january_report(site):
    files = [("settlement", name) for name in ("json", "table", "csv")]
    files += [("transactions", "csv"), ("journal", "csv")]
    texts = [fetch(site.finance, report, format=name).text for report, name in files]
    return texts, {sheet.title: list(sheet.values) for sheet in workbook(site.finance)}


def test_a_closed_months_reports_never_change_and_late_entries_are_listed_in_the_open_one(start):
    site = start(with_fees({"fixed": 100, "returned_on_reversal": True}))
    undelivered = site.billed(text="Hei", msisdn=number_with(Fate.BILLED_NOT_DELIVERED))
    payout = site.finance.post("/v1/payouts", **PAYOUT)
    late = unknown(site, amount=700)
    go_to(site, 2027, 1, 31, 22)
    pending = unanswered(site, amount=800)
    go_to(site, 2027, 2, 2)
    open_report = settlement(site)
    review = close(site)
    assert [(item["status"], item["amount"]) for item in review["unsettled"]] == [
        ("pending", 800),
        ("unknown", 700),
    ]
    assert (review["open_cases"], review["waiting_reversals"][0]["amount"]) == (1, 4900)
    assert settlement(site) == open_report
    before = every_january_report(site)

    go_to(site, 2027, 2, 10)
    hear(site, late, occurred_at=START)
    reverse(site, undelivered)
    assert site.reread(pending)["status"] == "unknown"
    site.finance.post(f"/v1/payouts/{payout['id']}/undo", note="Another company's")

    assert every_january_report(site) == before
    assert site.finance.get("/v1/periods/2027-01") == review
    february = settlement(site, FEBRUARY)
    assert [(row["kind"], row["payment_id"], row["amount"]) for row in february["late"]] == [
        ("charge", late["id"], 700),
        ("fee", late["id"], 100),
        ("payout", None, -3000),
    ]
    assert {(row["day"], row["late_for"]) for row in february["late"]} == {("2027-02-01", "2027-01-11")}
    assert late["id"] in fetch(site.finance, "settlement", FEBRUARY, format="table").text
    assert len(sheet_rows(workbook(site.finance, FEBRUARY)["Late entries"])) == 3
    assert february["roll_forward"][1]["opening"] == open_report["roll_forward"][0]["closing"] == 1800

    go_to(site, 2027, 3, 1)
    close(site, "2027-02")
    assert every_january_report(site) == before
    assert site.ledger_problems() == []


def test_a_report_over_closed_and_open_days_counts_each_unsettled_payment_once(site):
    unanswered(site, amount=100)
    go_to(site, 2027, 2, 2)
    unanswered(site, amount=20)
    close(site)
    go_to(site, 2027, 3, 2)
    unanswered(site, amount=3)
    close(site, "2027-02")
    assert settlement(site, JANUARY | {"to": "2027-03-31"})["unsettled"][0]["amount"] == 123
    assert settlement(site, FEBRUARY)["unsettled"][0]["amount"] == 20
    assert settlement(site, merchant="rival")["unsettled"] == []


@pytest.mark.only_on("sqlite")
def test_a_long_list_of_late_entries_says_how_many_it_leaves_out(site, monkeypatch):
    monkeypatch.setattr("reports.settlement.LATE_LISTED", 1)
    payments = [unanswered(site), unanswered(site)]
    go_to(site, 2027, 2, 2)
    close(site)
    for payment in payments:
        hear(site, payment, occurred_at=START)
    assert settlement(site, FEBRUARY)["late_count"] == 2
    assert "and 1 more" in fetch(site.finance, "settlement", FEBRUARY, format="table").text


@pytest.mark.only_on("sqlite")
def test_a_month_can_be_closed_only_after_local_midnight(site):
    go_to(site, 2027, 1, 31, 22, 59)
    refusal = site.finance.request("POST", "/v1/periods/2027-01/close")
    assert (refusal.status_code, refusal.json()["code"]) == (409, "period_not_finished")
    result = site.command("periods", "close", "2027-01")
    assert (result.exit_code, result.stdout) == (1, "")
    go_to(site, 2027, 1, 31, 23)
    assert site.shop.request("POST", "/v1/periods/2027-01/close").status_code == 403
    for month in ("2027-13", "2027-1", "0000-01", "januar"):
        assert site.finance.request("POST", f"/v1/periods/{month}/close").status_code == 422
    assert close(site)["status"] == "closed"


def test_closing_many_times_at_once_closes_once(site):
    unanswered(site)
    go_to(site, 2027, 2, 2)
    assert statuses(site) == {"2027-02": "running", "2027-01": "open"}
    assert len({review["note"] for review in at_once(5, lambda index: close(site, note=f"No. {index}"))}) == 1
    assert settlement(site)["unsettled"][0]["count"] == 1


@pytest.mark.only_on("sqlite")
def test_a_script_closes_without_a_question_and_is_told_of_earlier_months(site):
    unanswered(site)
    go_to(site, 2027, 4, 2)
    result = site.command("periods", "close", "2027-02", "--note", "Audited")
    assert result.exit_code == 0
    assert "payments pending" in result.stdout
    assert "also closes 2027-01." in result.stdout
    assert statuses(site) == {
        "2027-04": "running",
        "2027-03": "open",
        "2027-02": "closed",
        "2027-01": "closed",
    }
    assert "Audited" in site.command("periods", "list").stdout
    again = site.command("periods", "close", "2027-01")
    assert again.exit_code == 0
    assert "already closed" in again.stdout
    assert "1 pending" in site.command("report", "settlement", *IN_JANUARY).stdout

    first = site.finance.get("/v1/periods", limit=1, status="closed")
    second = site.finance.get("/v1/periods", limit=1, status="closed", cursor=first["next_cursor"])
    assert (second["data"][0]["month"], second["next_cursor"]) == ("2027-01", None)


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("flags", "typed", "status"), [([], "\n", "open"), ([], "y\n", "closed"), (["--yes"], "", "closed")]
)
def test_a_person_at_a_terminal_is_asked_first(site, monkeypatch, flags, typed, status):
    monkeypatch.setattr("service.cli.periods.is_terminal", lambda stream: True)
    go_to(site, 2027, 2, 2)
    site.command("periods", "close", "2027-01", *flags, input=typed)
    assert site.finance.get("/v1/periods/2027-01")["status"] == status


def wait_until_blocked(site, rival):
    waiting = sa.text("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'advisory'")
    while not rival.done():
        with site.runtime.db.read() as tx:
            if tx.execute(waiting).scalar():
                return
        time.sleep(0.01)
    pytest.fail("it did not wait for the other transaction")


@pytest.mark.only_on("postgresql")
def test_a_close_waits_for_a_posting_that_is_under_way(site):
    payment = unanswered(site)
    go_to(site, 2027, 2, 2)
    with ThreadPoolExecutor(1) as pool, site.runtime.db.write() as tx:
        hear_within(site, tx, payment, BILLED_AT_START)
        closing = pool.submit(periods.close_period, site.runtime, Month(2027, 1), "Finance")
        wait_until_blocked(site, closing)
    assert closing.result().unsettled == []
    assert settlement(site)["totals"][0]["gross"] == 4900
    assert site.ledger_problems() == []


@pytest.mark.only_on("postgresql")
def test_a_posting_that_meets_a_close_under_way_is_booked_late(site, monkeypatch):
    payment = unanswered(site)
    go_to(site, 2027, 2, 2)
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(
            periods,
            "record_decision",
            lambda *_: wait_until_blocked(site, pool.submit(hear, site, payment, occurred_at=START)),
        )
        periods.close_period(site.runtime, Month(2027, 1), "Finance")
    january = settlement(site)
    assert (january["totals"], january["unsettled"][0]["amount"]) == ([], 4900)
    assert settlement(site, FEBRUARY)["late"][0]["payment_id"] == payment["id"]
    assert site.ledger_problems() == []
