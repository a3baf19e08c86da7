from tests.support.books import go_to, reverse, sheet_rows, with_fees, workbook


def upload(site, *lines):
    content = "id,amount,fee,date\n" + "".join(f"{name},{figures},2027-01-11\n" for name, figures in lines)
    site.finance.call("POST", "/v1/statements?gateway=strex", files={"file": ("januar.csv", content)})


def test_differences_are_listed_and_summed_and_a_closed_month_keeps_them(start):
    site = start(with_fees({"fixed": 100}))
    mispriced, dearer, missing = (site.billed()["id"] for _ in range(3))
    go_to(site, 2027, 2, 2)
    upload(site, (mispriced, "59.00,1.00"), (dearer, "49.00,1.50"), ("12345678901234567890", "10.00,1.00"))
    site.finance.post("/v1/periods/2027-01/close")
    book = workbook(site.finance)
    rows = {row["Outcome"]: row for row in sheet_rows(book["Statement differences"])}
    assert {outcome: (row["Amount"], row["Our amount"]) for outcome, row in rows.items()} == {
        "amount_mismatch": (59, 49),
        "fee_differs": (49, 49),
        "missing_locally": (10, None),
        "missing_on_statement": (None, 49),
    }
    assert rows["missing_locally"]["Reference"] == "12345678901234567890"
    assert ("acme / strex", "NOK", "Difference", -29, 0, 0.5, None, None) in book["Summary"].values

    go_to(site, 2027, 2, 9)
    upload(site, (missing, "49.00,1.00"), ("another", "5.00,1.00"))
    later = workbook(site.finance)
    assert [list(sheet.values) for sheet in later] == [list(sheet.values) for sheet in book]


def test_a_reversal_that_no_statement_has_is_listed_until_one_has_it(site):
    listed, unlisted, after_the_statement = (site.billed() for _ in range(3))
    reverse(site, listed)
    reverse(site, unlisted)
    go_to(site, 2027, 1, 12, 12)
    reverse(site, after_the_statement)

    def differences():
        rows = sheet_rows(workbook(site.finance)["Statement differences"])
        return [(row["Type"], row["Payment id"], row["Our amount"]) for row in rows if row["Day"] != "None"]

    assert differences() == []
    charges = [(payment["id"], "49.00,0") for payment in (listed, unlisted, after_the_statement)]
    upload(site, *charges, (listed["id"], "-49.00,0"))
    assert differences() == [("reversal", unlisted["id"], -49)]
    upload(site, (unlisted["id"], "-49.00,0"))
    assert differences() == []


def test_the_differences_and_the_timing_add_up_to_the_whole_difference(site):
    mispriced, dated_in_february, reversed_unlisted = (site.billed(amount=n) for n in (4900, 700, 1100))
    reverse(site, reversed_unlisted)
    go_to(site, 2027, 1, 20, 12)
    uncovered = site.billed(amount=300)
    upload(site, (mispriced["id"], "59.00,0"), (reversed_unlisted["id"], "11.00,0"))
    go_to(site, 2027, 2, 2)
    content = f"id,amount,date\n{dated_in_february['id']},7.00,2027-02-01\n"
    site.finance.call("POST", "/v1/statements?gateway=strex", files={"file": ("februar.csv", content)})

    book = workbook(site.finance)
    listed = [
        (row["Type"], row["Amount"], row["Our amount"]) for row in sheet_rows(book["Statement differences"])
    ]
    timing = {row["Payment id"]: (row["Gross"], row["Reversed"]) for row in sheet_rows(book["Timing"])}
    assert listed == [("charge", 59, 49), ("reversal", None, -11)]
    assert timing == {dated_in_february["id"]: (-7, 0), uncovered["id"]: (-3, 0)}
    assert ("acme / strex", "NOK", "Difference", 10 - 7 - 3, -11, 0, None, None) in book["Summary"].values
