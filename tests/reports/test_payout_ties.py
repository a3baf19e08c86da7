import pytest

from tests.reports.test_checklist import left, month, pay_out
from tests.support.bank import camt, entry, import_bank_file
from tests.support.books import (
    FEBRUARY,
    adjust,
    csv_rows,
    gbat10,
    go_to,
    reverse,
    settlement,
    sheet_rows,
    with_fees,
    workbook,
)
from tests.support.statements import imported, line, undo


def sold(site, *days):
    """A line for each (month, day, amount). It is then April."""
    lines = []
    for number, day, amount in days:
        go_to(site, 2027, number, day, 9)
        lines.append(line(site.billed(amount=amount), date=str(site.runtime.local_day())))
    go_to(site, 2027, 4, 20)
    return lines


def ties(site):
    return [
        (tie["status"], tie["stated"], tie["paid"]) for tie in site.finance.get("/v1/payouts/ties")["data"]
    ]


def test_one_payout_pays_two_months_less_a_fee(site):
    for cells in sold(site, (1, 20, 10000), (2, 20, 8000)):
        imported(site, cells)
    pay_out(site, 17750, "2027-03-15")
    assert ties(site) == [("differs", 18000, 17750)]
    assert left(site) == left(site, "2027-02") == (["payouts"], 250)
    adjust(site, "fee_difference", 250, day="2027-03-15")
    assert ties(site) == [("adjusted", 18000, 17750)]
    assert [left(site, f"2027-0{number}") for number in (1, 2, 3)] == [([], 0)] * 3


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("repeated_from", [0, 1, 2])
def test_a_line_on_two_statements_is_due_on_the_one_that_ends_first(start, order, repeated_from):
    site = start(with_fees({"percent": 10}))
    lines = sold(site, (1, 12, 1000), (1, 25, 2000), (1, 30, 4000), (2, 20, 8000))
    for some in [lines[:3], lines[repeated_from:]][::order]:
        imported(site, *some)
    pay_out(site, 6300, "2027-02-15")
    assert (ties(site), left(site)) == ([("agrees", 6300, 6300), ("unpaid", 7200, 0)], ([], 0))
    pay_out(site, 7200, "2027-03-15")
    assert left(site) == left(site, "2027-02") == ([], 0)


def test_a_line_that_a_later_statement_corrects_is_due_once(site):
    first, second = sold(site, (1, 12, 1000), (1, 25, 2000))
    imported(site, first | {"amount": 1100}, second)
    imported(site, first)
    pay_out(site, 3000, "2027-02-15")
    assert (ties(site), left(site)) == ([("agrees", 3000, 3000)], ([], 0))


@pytest.mark.parametrize(
    "parts",
    [
        {"2027-02-15": 250},
        {"2027-04-20": 250},
        {"2027-01-31": 100, "2027-02-15": 150},
        {"2027-02-15": 100, "2027-01-31": 150},
    ],
)
def test_a_fee_difference_counts_the_same_in_the_tie_and_in_the_month(site, parts):
    imported(site, *sold(site, (1, 20, 10000)))
    pay_out(site, 9750, "2027-02-15")
    missing = 250
    for day, amount in parts.items():
        assert (ties(site)[0][0], left(site)) == ("differs", (["payouts"], missing))
        adjust(site, "fee_difference", amount, day=day)
        missing -= amount
    assert ties(site)[0][0] == "adjusted"
    assert left(site) == left(site, "2027-02") == ([], 0)


def test_a_higher_fee_on_the_statement_can_be_adjusted_on_the_payouts_day(site):
    imported(site, sold(site, (1, 20, 10000))[0] | {"fee": 250})
    pay_out(site, 9750, "2027-02-15")
    assert left(site) == (["lines"], 250)
    adjust(site, "fee_difference", 250, day="2027-02-15")
    assert left(site) == ([], 0)


def test_one_adjustment_explains_the_payouts_of_a_month_and_an_opening_balance_the_first(site):
    for cells in sold(site, (1, 12, 10000), (1, 19, 5000), (1, 26, 7000)):
        imported(site, cells)
    adjust(site, "opening_balance", 300, day="2027-01-01")
    for amount, day in ((10300, "2027-01-15"), (4900, "2027-01-22"), (6900, "2027-01-29")):
        pay_out(site, amount, day)
    adjust(site, "fee_difference", 200, day="2027-01-31")
    assert ([tie[0] for tie in ties(site)], left(site)) == (["adjusted"] * 3, ([], 0))


def test_a_statement_that_ends_on_the_20th_leaves_the_step_to_do(site):
    early, late = sold(site, (1, 20, 10000), (1, 25, 53900))
    imported(site, early)
    pay_out(site, 10000, "2027-02-15")
    assert left(site) == (["statements", "lines", "payouts"], 53900)
    imported(site, late)
    assert left(site) == (["payouts"], 53900)


def test_a_question_about_a_credit_is_a_step_to_do(site):
    import_bank_file(site, camt(entry(200)))
    asked = import_bank_file(site, camt(entry(50), kind="054"))["credits"][0]["question_id"]
    assert "questions" in left(site)[0]
    site.finance.post(f"/v1/payouts/questions/{asked}/answer", is_new=False, note="A part")
    assert "questions" not in left(site)[0]


def test_a_person_sets_and_clears_a_tie(site):
    january, february = (imported(site, cells) for cells in sold(site, (1, 20, 9000), (2, 20, 9000)))
    payout = pay_out(site, 9000, "2027-03-15")
    guessed, path = ties(site), f"/v1/payouts/{payout['id']}/tie"
    for _ in range(2):
        tie = site.finance.post(path, statement_ids=[february["id"]], note="Says the advice")
    assert tie["payouts"][0]["set_by_hand"] and ties(site) == guessed[::-1]
    assert left(site) == (["payouts"], 9000)
    site.command("payouts", "tie", payout["id"], "--clear", "--note", "Wrong")
    assert ties(site) == guessed
    actions = [row["action"] for row in site.finance.all("/v1/decisions") if row["object_id"] == payout["id"]]
    assert sorted(actions) == ["record", "tie", "untie"]

    site.command("payouts", "tie", payout["id"], february["id"], "--note", "After all")
    undo(site, february)
    assert month(site)["ties"][0]["status"] == "agrees"
    for unfit in (february["id"], imported(site, line(id="x"), gateway="rival-strex")["id"], "absent"):
        assert (
            site.finance.request("POST", path, json={"statement_ids": [unfit], "note": "?"}).status_code
            == 422
        )
    site.finance.post(f"/v1/payouts/{payout['id']}/undo", note="Not ours")
    refused = site.finance.request("POST", path, json={"statement_ids": [january["id"]], "note": "?"})
    assert refused.status_code == 409


def test_a_collection_is_right_in_every_report(site):
    payment = site.billed()
    imported(site, line(payment))
    pay_out(site, 4900, "2027-01-11")
    go_to(site, 2027, 2, 10)
    reverse(site, payment)
    imported(site, line(payment, amount=-4900, date="2027-02-10"))
    go_to(site, 2027, 3, 1)
    pay_out(site, -4900, "2027-02-20")
    assert (ties(site)[1], left(site, "2027-02")) == (("agrees", -4900, -4900), ([], 0))
    (rolled,) = settlement(site, FEBRUARY)["roll_forward"]
    assert (rolled["payouts"], rolled["closing"]) == (-4900, 0)
    journal = [
        (row["account"], row["debit"], row["credit"]) for row in csv_rows(site.finance, "journal", FEBRUARY)
    ]
    assert journal[2:] == [("1500", "49.00", ""), ("1920", "", "49.00")]
    assert [(row[7], row[9], row[28]) for row in gbat10(site, FEBRUARY)[2:]] == [
        ("1500", "49.00", "49.00"),
        ("1920", "-49.00", "-49.00"),
    ]
    assert [row["Amount"] for row in sheet_rows(workbook(site.finance, FEBRUARY)["Payouts"])] == [-49]
    assert site.command("ledger", "verify").exit_code == 0
