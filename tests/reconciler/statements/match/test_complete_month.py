import pytest

from sandbox.subscribers import Fate
from tests.support.books import go_to, hear, unanswered, unknown
from tests.support.site import NUMBER, number_with
from tests.support.statements import TODAY, case_kinds, counts, imported, line, statement, undo, upload

COMPLETE = {"gateway": "link", "complete": "2027-01"}


def in_february(site):
    go_to(site, 2027, 2, 5)
    site.settle()


def test_an_absent_unknown_payment_is_not_billed_until_the_statement_is_undone(site):
    billed, absent, listed = site.billed(gateway="link"), unanswered(site), unknown(site)
    go_to(site, 2027, 1, 29, 0)
    late = unanswered(site)
    in_february(site)
    lines = (line(billed), line(listed))
    assert imported(site, *lines, **COMPLETE, dry_run="true")["not_billed"] == [absent["id"]]
    imported(site, *lines, gateway="link")
    assert site.reread(absent)["status"] == "unknown"

    result = imported(site, *lines, **COMPLETE)
    assert [site.reread(one)["status"] for one in (absent, listed, late)] == ["failed", "billed", "unknown"]
    assert (result["left_unknown"], case_kinds(site)) == ({"last_hours": 1}, ["billing_unknown"])
    assert undo(site, result, dry_run=True)["changes"]["payments_changed"] == 1
    undo(site, result)
    assert (site.reread(absent)["status"], case_kinds(site)) == ("unknown", ["billing_unknown"] * 2)
    assert site.ledger_problems() == []


def test_a_file_that_may_have_it_or_is_cut_short_leaves_it_unknown(site):
    first = site.billed(gateway="link")
    go_to(site, 2027, 1, 15, 9)
    unknown(site, amount=1200)
    go_to(site, 2027, 1, 25, 9)
    last = site.billed(gateway="link")
    in_february(site)
    whole = (line(first), line(last, date="2027-01-25"))
    for lines, reason in [
        (whole[:1], "not_covered"),
        (whole[1:], "not_covered"),
        ((), "not_covered"),
        ((*whole, line(id="theirs", amount=1200, date="2027-01-16")), "look_alike"),
    ]:
        result = imported(site, *lines, **COMPLETE, dry_run="true")
        assert (result["not_billed"], result["left_unknown"]) == ([], {reason: 1})


def test_it_is_refused_for_a_running_month_another_month_and_another_account(site):
    file = statement(line(site.billed()))
    assert "has not ended" in upload(site, file, **COMPLETE).text
    in_february(site)
    assert "no line is in 2026-12" in upload(site, file, complete="2026-12").text
    assert "fit the account strex" in upload(site, file, **COMPLETE).text
    assert site.finance.all("/v1/statements") == []


@pytest.mark.parametrize("retried", [False, True])
def test_after_an_undo_a_renewal_is_not_tried_again(site, retried):
    subscription = site.subscribe(gateway="link", msisdn=number_with(Fate.BILLED_WITHOUT_WORD))
    site.bill_on(TODAY)
    in_february(site)
    result = imported(site, **COMPLETE)
    (renewal,) = site.payments_of(subscription)
    assert renewal["status"] == "failed"
    if retried:
        site.bill_on("2027-02-05")
        hear(site, site.payments_of(subscription)[1])
    undo(site, result)
    for day in (6, 8, 10):
        site.bill_on(f"2027-02-{day:02}")
    assert [row["status"] for row in site.payments_of(subscription)] == ["unknown"] + ["billed"] * retried
    imported(site, line(renewal), gateway="link")
    assert [row["reason"] for row in site.finance.all("/v1/reversals")] == ["period_paid_twice"] * retried


def test_identical_lines_with_no_id_match_as_many_identical_payments(site):
    for _ in range(3):
        site.billed()
    same = line(msisdn=NUMBER)
    assert counts(imported(site, *[same] * 4, dry_run="true")) == {"matched": 3, "duplicate": 1}
    assert counts(imported(site, *[same] * 3)) == {"matched": 3}
    assert imported(site, *[same | {"currency": "NOK"}] * 3)["already_counted"] == 3
