from datetime import date

import pytest

from reports.statement_differences import differences, statement_sums
from tests.support.site import DAY, NUMBER
from tests.support.statements import case_kinds, counts, imported, line

sqlite_only = pytest.mark.only_on("sqlite")
JANUARY = date(2027, 1, 1), date(2027, 1, 31)
LATER = "2027-01-20"


def net_stated(site):
    with site.runtime.db.read() as tx:
        return sum(total.gross - total.reversed for total in statement_sums(tx, *JANUARY))


def outcomes_reported(site):
    with site.runtime.db.read() as tx:
        return sorted(difference.outcome for difference in differences(tx, *JANUARY))


def test_a_statement_imported_twice_and_then_one_that_overlaps_it_count_each_line_once(site):
    lines = [line(site.billed()), line(site.billed(), amount=100), line(id="nobody")]
    first, again = imported(site, *lines), imported(site, *lines)
    assert (again["id"], again["summary"], again["already_imported"]) == (first["id"], first["summary"], True)
    assert again["differences"] == first["differences"]

    overlapping = imported(site, *lines, line(site.billed()))
    assert (counts(overlapping), overlapping["already_counted"]) == ({"matched": 1, "duplicate": 3}, 3)
    assert net_stated(site) == 3 * 4900 + 100
    assert case_kinds(site) == outcomes_reported(site) == ["amount_mismatch", "missing_locally"]
    assert len(site.finance.all("/v1/statements")) == 2


@sqlite_only
def test_identical_lines_with_no_id_are_counted_by_how_many_each_file_has(site):
    same = line(msisdn=NUMBER)
    assert counts(imported(site, same, same)) == {"missing_locally": 2}
    assert counts(imported(site, same, same, same)) == {"duplicate": 2, "missing_locally": 1}
    assert net_stated(site) == 3 * 4900


@sqlite_only
def test_a_line_with_no_id_keeps_its_payment_when_a_look_alike_follows(site):
    same = line(msisdn=NUMBER)
    site.billed()
    imported(site, same)
    site.billed()
    assert counts(imported(site, same, same)) == {"duplicate": 1, "matched": 1}
    assert (net_stated(site), case_kinds(site)) == (2 * 4900, [])


@sqlite_only
def test_lines_that_fit_several_payments_give_way_to_the_same_lines_with_ids(site):
    payments = site.billed(), site.billed()
    imported(site, line(msisdn=NUMBER))
    assert len(case_kinds(site)) == 3
    assert counts(imported(site, *(line(payment, msisdn=NUMBER) for payment in payments))) == {"matched": 2}
    assert (net_stated(site), case_kinds(site)) == (2 * 4900, [])


@sqlite_only
def test_a_second_charge_beside_a_repeated_line_is_a_real_duplicate(site):
    payment = site.billed()
    imported(site, line(payment))
    result = imported(site, line(payment, date=LATER), line(payment))
    assert (counts(result), result["already_counted"]) == ({"duplicate": 2}, 1)
    assert case_kinds(site) == ["duplicate"]


def test_a_missing_payment_s_case_closes_when_the_next_statement_has_it(site):
    listed, late = site.billed(), site.billed()
    imported(site, line(listed))
    assert counts(imported(site, line(listed, msisdn=NUMBER))) == {"duplicate": 1, "missing_on_statement": 1}
    assert case_kinds(site) == outcomes_reported(site) == ["missing_on_statement"]

    site.pass_time(DAY)
    assert counts(imported(site, line(late, date="2027-01-12"))) == {"matched": 1}
    assert case_kinds(site) == outcomes_reported(site) == []
    assert "later statement" in site.finance.all("/v1/cases")[0]["note"]


@sqlite_only
def test_a_reversal_does_not_explain_a_charge_that_no_statement_has(site):
    listed, absent = site.billed(), site.billed()
    imported(site, line(listed))
    imported(site, line(absent, amount=-4900, date=LATER))
    assert "missing_on_statement" in case_kinds(site)


@sqlite_only
def test_a_missing_payment_that_finance_writes_off_is_no_longer_a_difference(site):
    listed, _ = site.billed(), site.billed()
    imported(site, line(listed))
    site.finance.post(f"/v1/cases/{site.open_cases()[0]['id']}/resolve", outcome="not_billed", note="Asked")
    assert (outcomes_reported(site), site.totals()["gross"]) == ([], 4900)


@sqlite_only
@pytest.mark.parametrize(
    ("first", "later"),
    [([5900], [4900]), ([5900], [-1000]), ([3900], [1000]), ([4900, 4900], [-4900])],
    ids=["restated", "excess returned", "topped up", "double charge returned"],
)
def test_a_later_line_that_puts_the_amount_right_closes_the_case(site, first, later):
    payment = site.billed()
    imported(site, *(line(payment, amount=amount) for amount in first))
    assert len(case_kinds(site)) == 1
    result = imported(site, *(line(payment, amount=amount, date=LATER) for amount in later))
    assert counts(result) == {"matched": 1}
    assert case_kinds(site) == outcomes_reported(site) == []
    assert (net_stated(site), site.reread(payment)["status"]) == (4900, "billed")


@sqlite_only
def test_a_charge_that_is_taken_back_and_made_again_leaves_the_payment_billed(site):
    payment = site.billed()
    imported(site, line(payment, amount=5900))
    result = imported(site, line(payment, amount=-5900, date=LATER), line(payment, date=LATER))
    assert counts(result) == {"matched": 2}
    assert (net_stated(site), site.reread(payment)["status"], case_kinds(site)) == (4900, "billed", [])


def test_an_unknown_charge_s_case_closes_when_the_gateway_takes_it_back(site):
    imported(site, line(id="nobody"))
    imported(site, line(id="-nobody", date=LATER))
    assert (net_stated(site), case_kinds(site), outcomes_reported(site)) == (0, [], [])
