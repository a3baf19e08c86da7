from datetime import date
from unittest import mock

import pytest

from reconciler.statements.store import batches, evidence_and_cases
from tests.support.books import go_to, unanswered, with_fees
from tests.support.moving import adopted, external, observing, theirs, told
from tests.support.site import HOUR, NUMBER, merged
from tests.support.statements import case_kinds, counts, imported, line, statement, undo, upload

FORTY = [theirs(f"old-{n}", msisdn=f"+47910000{n:02}") for n in range(40)]
HISTORY = {"gateways": {"strex": {"books_start_on": date(2027, 1, 1)}}}


def statuses(site):
    return [row["status"] for row in external(site)]


def test_forty_charges_of_the_old_system_become_forty_payments_with_their_fees(start):
    site = start(with_fees({"percent": 10}))
    preview = adopted(site, *FORTY, dry_run="true")
    assert (preview["adopted"], preview["adopted_amounts"], external(site)) == (40, {"NOK": 40 * 9900}, [])

    result = adopted(site, *FORTY)
    assert (counts(result), result["adopted"], statuses(site)) == ({"matched": 40}, 40, ["billed"] * 40)
    assert (site.totals()["gross"], site.totals()["fees"]) == (40 * 9900, 40 * 990)
    assert adopted(site, *FORTY)["already_imported"]
    site.pass_time(2, HOUR, 100 * HOUR)
    assert (len(external(site)), site.open_cases(), site.ledger_problems()) == (40, [], [])
    assert (site.world.books, site.texts_to("+4791000001")) == ([], [])


def test_a_file_that_is_imported_already_can_be_adopted_and_its_undo_takes_all_back(site):
    first = imported(site, *FORTY)
    assert case_kinds(site) == ["missing_locally"] * 40
    assert adopted(site, *FORTY)["adopted"] == 40
    assert (site.open_cases(), site.totals()["gross"]) == ([], 40 * 9900)
    assert adopted(site, *FORTY)["already_imported"]

    undo(site, first)
    assert ("billed" in statuses(site), site.open_cases(), site.totals()["gross"]) == (False, [], 0)
    assert adopted(site, *FORTY)["adopted"] == 40
    assert (statuses(site).count("billed"), site.totals()["gross"]) == (40, 40 * 9900)
    assert site.ledger_problems() == []


def test_undoing_only_the_adoption_brings_the_cases_back(site):
    imported(site, *FORTY[:2])
    undo(site, adopted(site, *FORTY[:2]))
    assert (case_kinds(site), site.totals()["gross"]) == (["missing_locally"] * 2, 0)


@pytest.mark.parametrize(
    "files",
    [[["charge", "refund"]], [["refund", "charge"]], [["charge"], ["refund"]], [["refund"], ["charge"]]],
)
def test_a_refund_on_a_statement_reverses_the_charge_in_any_order(site, files):
    lines = {"charge": theirs(day="2027-01-10"), "refund": theirs("-old-1", amount=-9900)}
    for names in files:
        adopted(site, *(lines[name] for name in names))
    assert (statuses(site), site.totals()["net"], site.open_cases()) == (["reversed"], 0, [])
    assert site.ledger_problems() == []


def test_undoing_the_statement_with_a_refund_that_came_first_leaves_the_charge(site):
    refund = adopted(site, theirs("-old-1", amount=-9900))
    adopted(site, theirs(day="2027-01-10"))
    undo(site, refund)
    assert (statuses(site), site.totals()["net"], site.open_cases()) == (["billed"], 9900, [])


def test_overlapping_statements_adopt_each_charge_once(site):
    adopted(site, *FORTY[:3])
    assert adopted(site, *FORTY[2:5])["adopted"] == 2
    assert (site.totals()["gross"], site.open_cases()) == (5 * 9900, [])


def test_lines_without_ids_are_adopted_once(site):
    lines = [line(msisdn=NUMBER, amount=9900, date=day) for day in ("2027-01-09", "2027-01-10")]
    assert adopted(site, *lines)["adopted"] == 2
    assert adopted(site, *lines, line(msisdn=NUMBER, amount=9900))["adopted"] == 1
    assert (site.totals()["gross"], site.open_cases()) == (3 * 9900, [])


def test_a_line_that_is_in_doubt_is_not_adopted_and_says_why(site):
    ours = unanswered(site)
    lines = [
        theirs("strange", msisdn=ours["msisdn"], amount=ours["amount"]),
        theirs("twice"),
        theirs("twice", amount=100),
        theirs("ahead", "2027-03-01"),
        theirs("dollars", currency="USD"),
    ]
    result = adopted(site, *({"currency": "NOK"} | cells for cells in lines), gateway="link")
    assert (result["adopted"], external(site)) == (0, [])
    details = {row["reference"]: row["detail"] for row in result["differences"] if row["reference"]}
    assert f"could be our payment {ours['id']}" in details["strange"]
    assert "in the future" in details["ahead"]
    assert "currency" in details["dollars"]


def test_a_statement_of_another_account_adopts_nothing(site):
    ours = site.billed()
    result = adopted(site, line(ours), theirs(), gateway="link")
    assert (result["adopted"], result["fits_gateway"], external(site)) == (0, "strex", [])
    assert "another account's" in result["differences"][-1]["detail"]


def test_a_charge_that_was_adopted_on_one_account_is_not_adopted_on_another(site):
    adopted(site, *FORTY)
    result = adopted(site, *FORTY, gateway="link")
    assert (result["adopted"], result["fits_gateway"]) == (0, "strex")


def test_an_undo_names_the_refund_that_stands_in_its_way(site):
    result = adopted(site, theirs())
    (payment,) = external(site)
    site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    answer = site.finance.request("POST", f"/v1/statements/{result['id']}/undo", json={"note": "Wrong"})
    assert (answer.json()["code"], statuses(site)) == ("adopted_payment_refunded", ["billed"])
    assert payment["id"] in answer.json()["detail"]


def test_an_undo_leaves_what_the_merchant_has_told_of(site):
    result = adopted(site, theirs(), gateway="link")
    told(site, gateway="link")
    undo(site, result)
    assert statuses(site) == ["pending"]


def test_an_adoption_that_is_killed_halfway_can_be_run_again(site):
    real, calls = evidence_and_cases.adopt, []

    def dying(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise OSError("killed")
        real(*arguments)

    many = [theirs(f"old-{n}", msisdn=f"+479100{n:04}") for n in range(batches.BATCH + 5)]
    with mock.patch.object(evidence_and_cases, "adopt", dying):
        assert upload(site, statement(*many), adopt="true").status_code == 500
    site.pass_time(HOUR)
    assert upload(site, statement(*many), adopt="true").ok
    assert (statuses(site), site.totals()["gross"]) == (["billed"] * len(many), len(many) * 9900)
    assert (site.open_cases(), site.ledger_problems()) == ([], [])


def test_history_is_kept_for_support_and_stays_out_of_the_ledger_and_the_events(start):
    site = start(merged(HISTORY, with_fees({"percent": 10})))
    lines = [theirs("old-1", "2026-11-11"), theirs("old-2", "2026-12-11"), theirs("old-3", "2027-01-01")]
    adopted(site, *lines, theirs("-old-1", "2026-12-01", amount=-9900))
    assert [(row["status"], row["is_history"]) for row in external(site, msisdn=NUMBER)] == [
        ("reversed", True),
        ("billed", True),
        ("billed", False),
    ]
    assert (site.totals()["gross"], site.totals()["reversed"], site.ledger_problems()) == (9900, 0, [])
    assert [event["type"] for event in site.shop.all("/v1/events")] == ["payment.billed"]


def test_a_refund_of_history_after_the_books_start_is_in_them(start):
    site = start(HISTORY)
    adopted(site, theirs("old-1", "2026-12-11"))
    adopted(site, theirs("-old-1", "2027-01-05", amount=-9900))
    assert (site.totals()["gross"], site.totals()["reversed"], site.ledger_problems()) == (0, 9900, [])


@pytest.mark.parametrize("was_imported", [False, True])
def test_a_month_of_adopted_charges_closes_with_nothing_unexplained(start, was_imported):
    site = start(merged(HISTORY, with_fees({"percent": 10})))
    go_to(site, 2027, 2, 3)
    adopted(site, theirs("history", "2026-12-11"))
    if was_imported:
        imported(site, *FORTY)
    adopted(site, *FORTY)
    payout = {"gateway": "strex", "day": "2027-02-02", "amount": 40 * 8910, "reference": "1"}
    site.finance.post("/v1/payouts", **payout)
    ties = site.finance.get("/v1/payouts/ties")["data"]
    assert [tie["status"] for tie in ties if tie["stated"] > 9900] == ["agrees"]
    printed = site.command("periods", "close", "2027-01").stdout
    assert ("2027-01: 0.00 unexplained" in printed, "[ ]" in printed) == (True, False), printed


@pytest.mark.parametrize(
    ("observed", "has_members", "count"), [((), False, 0), (("link",), True, 0), (("link",), False, 3)]
)
def test_a_first_statement_of_another_accounts_members_is_adopted_only_from_a_vendor_that_is_being_left(
    start, observed, has_members, count
):
    site = start(observing(date(2027, 3, 1), "strex", *observed))
    for place in range(3):
        site.subscribe(msisdn=f"+47910000{place:02}", amount=9900)
    if has_members:
        site.subscribe(gateway="link", text="Avis", amount=9900)
    result = adopted(site, *FORTY[:3], gateway="link")
    assert (result["adopted"], len(result["differences"])) == (count, 3 - count)
    assert all("members on another account" in row["detail"] for row in result["differences"])


@pytest.mark.parametrize("is_billed_already", [False, True])
@pytest.mark.parametrize(
    ("number", "cases"), [("980 79 008", []), ("+4798079***", []), ("91000001", ["status_mismatch"])]
)
def test_a_statement_checks_the_number_that_a_charge_was_told_with(site, is_billed_already, number, cases):
    payment = told(site)
    if is_billed_already:
        site.call_back("strex", json={"transactionId": "old-1", "statusCode": "Ok", "billed": True})
        site.settle()
        assert site.reread(payment)["status"] == "billed"
    result = imported(site, theirs(msisdn=number))
    assert (case_kinds(site), site.reread(payment)["status"]) == (cases, "billed")
    undo(site, result)
    assert case_kinds(site) == []
