import sqlite3
import threading

import pytest
import sqlalchemy as sa

from sandbox.subscribers import Fate
from tests.support.site import DAY, HOUR, NUMBER, number_with
from tests.support.statements import case_kinds, counts, imported, line, statement, upload

sqlite_only = pytest.mark.only_on("sqlite")
FEES = {"gateways": {"strex": {"fees": [{"percent": 10, "returned_on_reversal": True}]}}}


def unknown(site):
    payment = site.pay(gateway="link", msisdn=number_with(Fate.BILLED_WITHOUT_WORD))
    site.pass_time(2, 73 * HOUR)
    assert site.reread(payment)["status"] == "unknown"
    return payment


def failed(site):
    payment = site.pay(msisdn=number_with(Fate.NO_FUNDS))
    site.pass_time(2)
    assert site.reread(payment)["status"] == "failed"
    return payment


def sources(site, payment):
    answer = site.finance.request("GET", f"/v1/payments/{payment['id']}/evidence")
    return answer.text.count('"source":"statement"')


def test_each_line_gets_its_outcome_and_each_difference_one_case(site):
    good, mispriced, doubled, absent = (site.billed() for _ in range(4))
    result = imported(
        site,
        *(line(good), line(mispriced, amount=5900), line(doubled), line(doubled)),
        *(line(failed(site)), line(id="nobody")),
    )
    assert result["summary"] == {
        "matched": 2,
        "amount_mismatch": 1,
        "missing_locally": 1,
        "missing_on_statement": 1,
        "status_mismatch": 1,
        "duplicate": 1,
    }
    assert result["totals"] == [{"currency": "NOK", "gross": 30400, "reversed": 0, "fees": 0}]
    kinds = [
        "amount_mismatch",
        "conflicting_evidence",
        "duplicate",
        "missing_locally",
        "missing_on_statement",
    ]
    assert case_kinds(site) == kinds
    assert site.open_cases(kind="missing_on_statement")[0]["payment_id"] == absent["id"]
    assert site.totals()["gross"] == 5 * 4900
    assert sources(site, good) == 0
    assert site.ledger_problems() == []


def test_a_line_settles_an_unknown_payment_on_the_day_it_was_billed(site):
    payment = unknown(site)
    assert counts(imported(site, line(payment), gateway="link")) == {"matched": 1}
    assert site.reread(payment)["status"] == "billed"
    assert sources(site, payment) == 1
    assert case_kinds(site) == []
    assert site.totals(last_day="2027-01-11")["gross"] == 4900


@sqlite_only
def test_a_line_that_says_failed_is_never_booked(site):
    payment = unknown(site)
    assert counts(imported(site, line(payment, status="Avvist"), gateway="link")) == {"matched": 1}
    assert site.reread(payment)["status"] == "failed"
    assert site.totals() is None


@sqlite_only
def test_a_line_speaks_only_for_its_own_account_and_the_right_import_closes_its_case(site):
    payment = unknown(site)
    assert counts(imported(site, line(payment), gateway="rival-strex")) == {"missing_locally": 1}
    assert site.reread(payment)["status"] == "unknown"
    imported(site, line(payment), gateway="link")
    assert case_kinds(site) == []


@sqlite_only
def test_either_party_s_id_finds_the_payment(site):
    first, second = site.billed(gateway="link"), site.billed(gateway="link")
    lines = [line(first, id=first["id"].upper()), line(second, id=site.world.books[1].vendor_id)]
    assert counts(imported(site, *lines, line(second), gateway="link")) == {"matched": 2, "duplicate": 1}


@sqlite_only
@pytest.mark.parametrize("spelling", ["negative", "minus id", "type"])
def test_a_reversal_of_ours_is_matched(site, spelling):
    payment = site.billed()
    site.shop.post(f"/v1/payments/{payment['id']}/reversal")
    site.pass_time(2, 10)
    cells = {
        "negative": {"amount": -4900},
        "minus id": {"id": f"-{payment['id']}"},
        "type": {"type": "Refusjon"},
    }
    result = imported(site, line(payment, **cells[spelling]), line(payment))
    assert counts(result) == {"matched": 2}
    assert result["totals"] == [{"currency": "NOK", "gross": 4900, "reversed": 4900, "fees": 0}]
    assert site.totals()["reversed"] == 4900


def test_a_reversal_that_we_did_not_ask_for_is_booked_and_shown(site):
    payment = site.billed()
    result = imported(site, line(payment), line(payment, amount=-4900))
    assert counts(result) == {"matched": 1, "status_mismatch": 1}
    assert site.reread(payment)["status"] == "reversed"
    assert case_kinds(site) == ["status_mismatch"]
    assert site.ledger_problems() == []


@sqlite_only
def test_part_of_the_amount_is_no_proof_of_a_reversal(site):
    payment = site.billed()
    result = imported(site, line(payment), line(payment, amount=-2000))
    assert counts(result) == {"matched": 1, "amount_mismatch": 1}
    assert site.reread(payment)["status"] == "billed"


@sqlite_only
def test_a_price_that_report_and_statement_both_dispute_has_one_case(site):
    payment = site.billed(msisdn=number_with(Fate.OTHER_PRICE))
    assert case_kinds(site) == ["amount_mismatch"]
    assert counts(imported(site, line(payment, amount=site.moved(payment)[0]))) == {"amount_mismatch": 1}
    assert case_kinds(site) == ["amount_mismatch"]


@sqlite_only
def test_another_currency_is_a_mismatch_and_kr_is_not(site):
    result = imported(site, line(site.billed(), amount="49 €"), line(site.billed(), amount="kr 49"))
    assert counts(result) == {"matched": 1, "amount_mismatch": 1}
    assert [total["currency"] for total in result["totals"]] == ["EUR", "NOK"]


def test_a_line_with_no_id_is_matched_only_when_exactly_one_payment_fits(site):
    alone = site.billed(amount=1000)
    site.billed(), site.billed()
    result = imported(site, line(amount=1000, msisdn="980 79 008"), line(msisdn=NUMBER))
    assert counts(result) == {"matched": 1, "missing_locally": 1, "missing_on_statement": 2}
    (matched,) = site.finance.all(f"/v1/statements/{result['id']}/lines", outcome="matched")
    assert (matched["payment_id"], matched["msisdn"]) == (alone["id"], None)
    assert "2 payments have" in result["differences"][0]["detail"]


@sqlite_only
def test_a_line_with_no_id_may_be_a_day_off_only_around_midnight(site):
    site.billed(amount=1000)
    site.pass_time(14.5 * HOUR)  # 00:30 in Oslo, and still the 11th in UTC
    site.billed(amount=2000)
    lines = line(amount=2000, msisdn=NUMBER), line(amount=1000, msisdn=NUMBER, date="2027-01-10")
    assert counts(imported(site, *lines)) == {"matched": 1, "missing_locally": 1, "missing_on_statement": 1}


def test_two_lines_that_share_day_amount_and_number_but_not_id_are_both_kept(site):
    ids = [site.billed()["id"], site.billed()["id"], "theirs-1", "theirs-2"]
    result = imported(site, *(line(id=id_, msisdn=NUMBER) for id_ in ids))
    assert counts(result) == {"matched": 2, "missing_locally": 2}
    assert [row["reference"] for row in site.finance.all(f"/v1/statements/{result['id']}/lines")] == ids


@sqlite_only
def test_only_payments_within_the_statement_s_days_can_be_missing(site):
    site.billed()
    site.pass_time(DAY)
    listed = site.billed()
    site.pass_time(DAY)
    site.billed()
    assert counts(imported(site, line(listed, date="2027-01-12"))) == {"matched": 1}


@pytest.mark.parametrize("sign", [1, -1])
def test_a_differing_fee_is_reported_whichever_sign_fees_are_written_with(start, sign):
    site = start(FEES)
    right, wrong, reversed_ = site.billed(), site.billed(), site.billed()
    site.shop.post(f"/v1/payments/{reversed_['id']}/reversal")
    site.pass_time(2, 10)
    result = imported(
        site,
        *(line(right, fee=490 * sign), line(wrong, fee=500 * sign)),
        *(line(reversed_, fee=490 * sign), line(reversed_, amount=-4900, fee=-490 * sign)),
    )
    assert (counts(result), result["fee_differences"]) == ({"matched": 4}, 1)
    assert [(d["payment_id"], d["fee"], d["our_fee"]) for d in result["differences"]] == [
        (wrong["id"], 500, 490)
    ]
    assert result["totals"][0]["fees"] == 990


@sqlite_only
@pytest.mark.parametrize("payments", [4, 5])
def test_no_payment_is_lost_between_two_reads(site, monkeypatch, payments):
    monkeypatch.setattr("reconciler.statements.match.queries._PAYMENTS_A_READ", 2)
    listed, *_ = [site.billed() for _ in range(payments)]
    summary = imported(site, line(listed))["summary"]
    assert (summary["matched"], summary["missing_on_statement"]) == (1, payments - 1)


def test_a_line_far_down_the_file_ticks_off_its_own_payment(site):
    payment = site.billed()
    strays = [line(id=f"nobody-{number}") for number in range(1002)]
    result = imported(site, *strays[:1001], line(payment), strays[1001], dry_run="true")
    assert counts(result) == {"matched": 1, "missing_locally": 1002}
    assert [found["reference"] for found in result["differences"]] == [row["id"] for row in strays[:100]]


@sqlite_only
def test_an_outage_between_two_reads_fails_the_import_and_leaves_nothing(site, monkeypatch):
    monkeypatch.setattr("reconciler.statements.match.queries._PAYMENTS_A_READ", 2)
    lines, readers = [line(site.billed()) for _ in range(5)], []

    @sa.event.listens_for(site.runtime.db.engine, "before_cursor_execute")
    def fail_the_second(_connection, _cursor, query, *_):
        if "json_group_array" in query:
            readers.append(threading.current_thread())
            if len(readers) == 2:
                error = sqlite3.OperationalError("disk I/O error")
                error.sqlite_errorcode = sqlite3.SQLITE_IOERR
                raise error

    assert upload(site, statement(*lines)).status_code == 503
    assert not readers[0].is_alive()
    result = imported(site, *lines)
    assert (counts(result), result["already_imported"]) == ({"matched": 5}, False)
