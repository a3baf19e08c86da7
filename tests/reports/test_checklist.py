from tests.support.books import PAYOUT, adjust, go_to, unknown, with_fees, workbook
from tests.support.statements import imported, line, undo


def pay_out(site, amount, day):
    return site.finance.post("/v1/payouts", **PAYOUT | {"amount": amount, "day": day, "reference": day})


def month(site, name="2027-01"):
    return site.finance.get(f"/v1/periods/{name}/checklist")


def left(site, name="2027-01"):
    found = month(site, name)
    return [step["name"] for step in found["steps"] if not step["done"]], sum(
        row["unexplained"] for row in found["balances"]
    )


def test_a_month_comes_to_zero_step_by_step_and_an_undo_takes_it_back(start):
    site = start(with_fees({"percent": 10}))
    payment = site.billed(amount=10000)
    go_to(site, 2027, 2, 20)
    assert left(site) == (["statements", "lines", "payouts"], 9000)
    statement = imported(site, line(payment))
    assert left(site) == (["payouts"], 9000)
    pay_out(site, 8750, "2027-02-15")
    (tie,) = month(site)["ties"]
    assert (tie["status"], tie["difference"], tie["causes"][0], left(site)[1]) == (
        "differs",
        -250,
        "vat_on_fees",
        250,
    )
    assert "2.50 NOK unexplained at strex" in site.command("periods", "close", "2027-01").stdout
    adjust(site, "fee_difference", 250, day="2027-01-31")
    assert left(site) == left(site, "2027-02") == ([], 0)
    assert month(site)["ties"][0]["status"] == "adjusted"
    assert site.command("periods", "check", "2027-01").stdout.endswith("2027-01: 0.00 unexplained\n")
    go_to(site, 2027, 3, 20)
    pay_out(site, 7000, "2027-03-15")
    assert left(site) == ([], 0)
    site.finance.post(f"/v1/payouts/{site.finance.all('/v1/payouts')[0]['id']}/undo", note="Not ours")
    undo(site, statement)
    assert left(site) == (["statements", "lines", "payouts"], 8750)


def test_a_payment_that_the_gateway_dates_in_the_next_month_is_explained(site):
    first = site.billed()
    go_to(site, 2027, 1, 31, 22)
    last = site.billed(amount=100)
    go_to(site, 2027, 3, 20)
    imported(site, line(first))
    pay_out(site, 4900, "2027-02-15")
    assert left(site)[1] == 100
    imported(site, line(last, date="2027-02-01"))
    pay_out(site, 100, "2027-03-15")
    assert (left(site), left(site, "2027-02")) == (([], 0), ([], 0))


def test_one_payout_can_pay_several_statements_across_the_turn_of_a_month(site):
    lines = []
    for month_number, day in ((1, 20), (1, 30), (2, 2), (2, 9)):
        go_to(site, 2027, month_number, day, 9)
        lines.append(line(site.billed(amount=day * 100), date=str(site.runtime.local_day())))
    for some in (lines[:1], lines[1:3], lines[3:]):
        imported(site, *some)
    pay_out(site, 6100, "2027-02-09")
    (tie,) = site.finance.get("/v1/payouts/ties")["data"]
    assert (tie["status"], len(tie["statements"]), left(site)) == ("agrees", 3, ([], 0))


def test_a_statement_that_is_sent_again_with_more_is_due_once(site):
    lines = [line(site.billed()) for _ in range(2)]
    imported(site, lines[0])
    imported(site, *lines)
    assert [tie["stated"] for tie in month(site)["ties"]] == [9800]


def test_still_open_is_counted_as_the_workbook_does(site):
    unknown(site)
    go_to(site, 2027, 2, 2)
    unknown(site, amount=100)
    rows = workbook(site.finance, {"from": "2027-02-01", "to": "2027-02-28"})["Summary"].values
    (in_workbook,) = [row[2:4] for row in rows if row[0] == "Payments unknown"]
    found = month(site, "2027-02")
    assert [(row["count"], row["amount"] / 100) for row in found["unsettled"]] == [in_workbook]
    assert [row["amount"] for row in found["unsettled_earlier"]] == [4900]


def test_an_adjustment_that_waits_for_a_second_person_is_on_the_list(start):
    site = start({"second_approval_above": 1000})
    adjust(site, "write_off", 9000)
    go_to(site, 2027, 2, 20)
    assert left(site) == (["adjustments"], 0)
