import json
import random
import sys

import pytest

from billing.reversals.sending import send_reversals
from reconciler.statements.store import rollback
from sandbox.subscribers import Fate
from tests.support import books
from tests.support.books import FEBRUARY, settlement, sheet_rows, with_fees, workbook
from tests.support.populated import dump
from tests.support.site import HOUR, PAYMENT, number_with
from tests.support.statements import TODAY, case_kinds, counts, imported, line, undo


def status(site, payment):
    return site.reread(payment)["status"]


def reversal_of(site, payment):
    return site.finance.all("/v1/reversals", payment_id=payment["id"])[0]


def sheets(site, *names):
    book = workbook(site.finance)
    return [row for name in names for row in book[name].values]


def differences(site):
    return [row for row in sheet_rows(workbook(site.finance)["Statement differences"]) if row["Outcome"]]


def close_january(site):
    books.go_to(site, 2027, 2, 3, 12)
    site.finance.post("/v1/periods/2027-01/close")


@pytest.fixture
def site(start):
    site = start(with_fees({"percent": 10, "returned_on_reversal": True}))
    yield site
    assert site.ledger_problems() == []


def test_a_stray_minus_is_taken_back_and_the_payment_can_still_be_refunded(site):
    payment = site.billed()
    before = settlement(site)["totals"]
    wrong = imported(site, line(payment, amount=-4900))
    assert status(site, payment) == "reversed"
    books.go_to(site, 2027, 2, 3, 12)

    untouched = dump(site)
    preview = undo(site, wrong, dry_run=True)["changes"]
    assert dump(site) == untouched
    assert [(p["status_before"], p["status"]) for p in preview["payments"]] == [("reversed", "billed")]
    assert [(e["kind"], e["amount"]) for e in preview["entries"]] == [("fee", 490), ("reversal", -4900)]

    assert undo(site, wrong)["changes"] == preview
    assert (status(site, payment), case_kinds(site)) == ("billed", [])
    assert settlement(site)["totals"] == before
    said = site.finance.get(f"/v1/payments/{payment['id']}/evidence")["data"]
    assert [item["billing"] for item in said if item["withdrawn"]] == ["reversed"]
    assert undo(site, wrong)["already_undone"]

    assert counts(imported(site, line(payment))) == {"matched": 1}
    assert differences(site) == []
    books.reverse(site, payment)
    assert site.moved(payment) == [4900, -4900]


def test_the_same_file_counts_again_after_its_undo(site):
    lines = [line(site.billed(), amount=-4900), line(site.billed(), amount=100), line(id="stray")]
    site.billed()
    first = imported(site, *lines)
    opened, totals = case_kinds(site), site.totals()
    assert undo(site, first)["changes"]["cases_closed"] == len(opened) == 5
    again = imported(site, *lines)
    assert (again["already_imported"], again["summary"]) == (False, first["summary"])
    assert (case_kinds(site), site.totals()) == (opened, totals)


def test_a_payment_that_it_settled_is_open_again(site):
    unknown = books.unknown(site)
    pending = books.unanswered(site)
    undo(site, imported(site, line(unknown), line(pending, status="failed"), gateway="link"))
    assert (status(site, unknown), status(site, pending)) == ("unknown", "pending")
    assert (case_kinds(site), site.totals()["gross"]) == (["billing_unknown"], 0)
    site.pass_time(1, 73 * HOUR)
    assert status(site, pending) == "unknown"


def test_a_later_statement_that_repeated_its_lines_counts_in_its_place(site):
    payment, unlisted = books.unanswered(site), site.billed(gateway="link")
    first = imported(site, line(payment), line(unlisted), line(id="stray"), gateway="link")
    later = imported(site, line(id="stray"), line(payment), gateway="link")
    assert counts(later) == {"duplicate": 2}
    undo(site, first)
    assert status(site, payment) == "billed"
    assert case_kinds(site) == ["missing_locally", "missing_on_statement"]
    outcomes = [row["outcome"] for row in site.finance.all(f"/v1/statements/{later['id']}/lines")]
    assert outcomes == ["missing_locally", "matched", "missing_on_statement"]
    undo(site, later)
    assert (status(site, payment), case_kinds(site)) == ("unknown", ["billing_unknown"])


def test_the_right_file_may_come_before_the_undo(site):
    payment = site.billed()
    wrong = imported(site, line(payment, amount=-4900))
    imported(site, line(payment))
    undo(site, wrong)
    assert (status(site, payment), case_kinds(site)) == ("billed", [])
    assert differences(site) == []


def test_a_mistake_that_a_later_statement_repeats_needs_both_undone(site):
    payment = site.billed()
    lines = [line(payment), line(payment, amount=-4900)]
    first, later = imported(site, *lines), imported(site, *lines, line(site.billed()))
    undo(site, first)
    assert (status(site, payment), case_kinds(site)) == ("reversed", ["status_mismatch"])
    undo(site, later)
    assert (status(site, payment), case_kinds(site)) == ("billed", [])


def test_the_cases_that_it_closed_open_again(site):
    mispriced, missing, elsewhere = site.billed(), site.billed(), site.billed()
    imported(site, line(elsewhere), gateway="link")
    imported(site, line(mispriced, amount=100))
    before = site.open_cases()
    explaining = imported(site, line(mispriced), line(missing), line(elsewhere))
    assert case_kinds(site) == []
    undo(site, explaining)
    assert site.open_cases() == before != []


@pytest.mark.parametrize(
    ("gateway", "waits", "back_to"), [("strex", (), "approved"), ("link", (2,), "manual")]
)
def test_a_refund_that_it_completed_goes_on(site, gateway, waits, back_to):
    payment = site.billed(gateway=gateway)
    site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    if waits:
        site.pass_time(*waits)
    undo(site, imported(site, line(payment), line(payment, amount=-4900), gateway=gateway))
    assert reversal_of(site, payment)["status"] == back_to
    site.pass_time(1, 3, 15)
    assert site.moved(payment) == ([4900, -4900] if gateway == "strex" else [4900])


def test_a_refund_whose_first_call_was_out_is_submitted_again(site, monkeypatch):
    payment = site.billed()
    site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    gateway = site.runtime.gateways["strex"]
    with monkeypatch.context() as broken, pytest.raises(SystemExit):
        broken.setattr(gateway, "find_reversal", sys.exit)
        send_reversals(site.runtime, gateway)
    undo(site, imported(site, line(payment), line(payment, amount=-4900)))
    assert reversal_of(site, payment)["status"] == "submitted"
    site.pass_time(1, 3, 15)
    assert site.moved(payment) == [4900, -4900]


def test_an_unsent_refund_of_what_only_it_had_billed_is_dismissed(site):
    payment = books.unanswered(site)
    wrong = imported(site, line(payment), gateway="link")
    site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    undo(site, wrong)
    assert reversal_of(site, payment)["status"] == "dismissed"


def test_a_closed_month_keeps_its_figures_and_the_next_is_corrected(site):
    payment, mispriced, repeated = site.billed(), site.billed(), site.billed()
    imported(site, line(mispriced, amount=100))
    wrong = imported(site, line(payment, amount=-4900), line(mispriced), line(repeated))
    imported(site, line(repeated))
    close_january(site)
    kept = ("Summary", "Statement differences", "Timing", "Open cases")
    figures, rows = settlement(site), sheets(site, *kept)

    assert undo(site, wrong, dry_run=True)["changes"]["closed_months"] == ["2027-01"]
    _, entry = undo(site, wrong)["changes"]["entries"]
    assert (entry["day"], entry["late_for"], entry["amount"]) == ("2027-02-01", "2027-01-11", -4900)
    undo(site, imported(site, line(mispriced), line(payment)))
    assert sheets(site, *kept) == rows
    assert settlement(site) == figures
    assert settlement(site, FEBRUARY)["totals"][0]["reversed"] == -4900


def test_an_undo_that_stops_halfway_is_finished_by_the_scheduler(site, monkeypatch):
    payments = [site.billed(), site.billed()]
    wrong = imported(site, *(line(payment, amount=-4900) for payment in payments))
    settle, calls = rollback.apply_evidence, []

    def once(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise RuntimeError("stopped")
        settle(*arguments)

    monkeypatch.setattr(rollback, "BATCH", 1)
    monkeypatch.setattr(rollback, "apply_evidence", once)
    path = f"/v1/statements/{wrong['id']}/undo"
    assert site.finance.request("POST", path, json={"note": "Wrong"}).status_code == 500
    site.pass_time(61)
    assert ([status(site, payment) for payment in payments], case_kinds(site)) == (["billed"] * 2, [])


@pytest.mark.only_on("sqlite")
def test_the_command_previews_and_needs_a_note(site):
    payment = site.billed()
    wrong = imported(site, line(payment, amount=-4900))["id"]
    assert "--note" in site.command("statements", "undo", wrong).output
    assert site.finance.request("POST", f"/v1/statements/{wrong}/undo", json={}).status_code == 422
    assert site.finance.post(f"/v1/statements/{wrong}/undo?dry_run=true", note="Minus")["dry_run"]
    assert "-49.00 NOK" in site.command("statements", "undo", wrong, "--dry-run").stdout
    assert status(site, payment) == "reversed"
    done = site.command("statements", "undo", wrong, "--note", "Minus", "--format", "json")
    assert (json.loads(done.stdout)["undo_note"], status(site, payment)) == ("Minus", "billed")


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("seed", range(5))
def test_all_is_as_on_an_account_that_never_had_the_statement(site, seed):
    chance = random.Random(seed)
    amounts = (4900, 4900, 4900, -4900, 100, -100)
    files = [
        [(chance.randrange(4), chance.choice(amounts)) for _ in range(chance.randint(1, 4))] for _ in range(4)
    ]
    wrong = chance.randrange(len(files))

    def after(merchant, gateway, makes_the_mistake):
        ids = [merchant.post("/v1/payments", **PAYMENT)["id"] for _ in range(3)] + [f"stray-of-{gateway}"]
        site.pass_time(2)
        stored = {
            number: imported(
                site,
                *(line(id=ids[i], amount=amount, name=f"File {number}") for i, amount in rows),
                gateway=gateway,
            )
            for number, rows in enumerate(files)
            if makes_the_mistake or number != wrong
        }
        if makes_the_mistake:
            undo(site, stored[wrong])
        names = {id_: place for place, id_ in enumerate(ids)}
        rows = [row for row in differences(site) if row["Gateway"] == gateway]
        return (
            [site.reread({"id": id_})["status"] for id_ in ids[:3]],
            sorted((c["kind"], names.get(c["payment_id"], 3)) for c in site.open_cases(gateway=gateway)),
            sorted((row["Outcome"], row["Type"], row["Amount"] or 0) for row in rows),
            [total["gross"] - total["reversed"] for total in settlement(site, gateway=gateway)["totals"]],
        )

    assert after(site.shop, "strex", True) == after(site.rival, "rival-strex", False)


@pytest.mark.parametrize("said", ["billed", "failed"])
def test_a_renewal_that_it_settled_is_not_charged_again(site, said):
    subscription = site.subscribe(gateway="link", msisdn=number_with(Fate.BILLED_WITHOUT_WORD))
    site.bill_on(TODAY)
    (renewal,) = site.payments_of(subscription)
    undo(site, imported(site, line(renewal, status=said), gateway="link"))
    for day in (12, 14, 20):
        site.bill_on(f"2027-01-{day}")
    assert [payment["status"] for payment in site.payments_of(subscription)] == ["unknown"]


def test_a_renewal_that_it_reversed_stays_paid_and_the_next_is_charged(site):
    subscription = site.subscribe()
    site.bill_on(TODAY)
    undo(site, imported(site, line(site.payments_of(subscription)[0], amount=-4900)))
    for day in ("2027-01-14", "2027-02-11"):
        site.bill_on(day)
    assert [payment["status"] for payment in site.payments_of(subscription)] == ["billed", "billed"]
