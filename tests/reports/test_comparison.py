import csv
import io
import json

import openpyxl
import pytest
import sqlalchemy as sa

from reports import comparison
from tests.support.books import go_to, sheet_rows
from tests.support.comparison import AGREES, CHEAPER, MISSED, STOPPED, observed_month
from tests.support.members import import_members, member, row
from tests.support.moving import adopted, external, observing, theirs
from tests.support.populated import dump
from tests.support.site import NUMBER

PATH = "/v1/reports/comparison"
EACH_ONCE = {"agrees": 1, "other_amount": 1, "not_charged": 1, "not_due": 1}
NOTHING = {"counts": dict.fromkeys(EACH_ONCE, 0), "rows": []}
FORMULA = "=1+1"


def fetch(site, **query):
    return site.finance.request("GET", PATH, params=query)


def outline(report):
    names = ("msisdn", "due_on", "our_amount", "their_amount", "outcome")
    return [tuple(one[name] for name in names) for one in report["rows"]]


@pytest.mark.parametrize("at_once", [1, 500])
def test_it_starts_with_its_counts_has_a_row_for_each_period_and_changes_nothing(start, monkeypatch, at_once):
    monkeypatch.setattr(comparison, "_AT_ONCE", at_once)
    site = observed_month(start)
    before, report = dump(site), site.finance.get(PATH)
    assert (list(report), report["counts"]) == (["counts", "rows"], EACH_ONCE)
    assert outline(report) == [
        (AGREES, "2027-01-15", 9900, 9900, "agrees"),
        (CHEAPER, "2027-01-15", 9900, 7900, "other_amount"),
        (MISSED, "2027-01-15", 9900, None, "not_charged"),
        (STOPPED, "2027-01-15", None, 9900, "not_due"),
    ]
    first, second, third = external(site)
    assert [one["payment_id"] for one in report["rows"]] == [first["id"], second["id"], None, third["id"]]
    assert (report["rows"][0]["subscription_id"], report["rows"][0]["currency"]) == (
        first["subscription_id"],
        "NOK",
    )
    assert dump(site) == before
    assert site.finance.get(PATH, outcome="not_due") == report | {"rows": report["rows"][3:]}


def test_days_accounts_and_merchants_narrow_it(start):
    site = observed_month(start)
    go_to(site, 2027, 2, 20, 9)
    assert site.shop.get(PATH)["counts"] == EACH_ONCE | {"not_charged": 4}
    assert site.shop.get(PATH, to="2027-01-15", gateway="strex")["counts"] == EACH_ONCE
    assert outline(site.shop.get(PATH, **{"from": "2027-01-16"})) == [
        (number, "2027-02-15", 9900, None, "not_charged") for number in (AGREES, CHEAPER, MISSED)
    ]
    assert site.shop.get(PATH, gateway="link") == NOTHING
    assert site.rival.get(PATH) == site.finance.get(PATH, merchant="rival") == NOTHING
    assert site.rival.request("GET", PATH, params={"merchant": "acme"}).status_code == 422


def test_an_account_that_was_never_observed_has_only_the_periods_that_others_charged(site):
    assert site.finance.get(PATH) == NOTHING
    member(site), member(site, msisdn=MISSED)
    go_to(site, 2027, 1, 15, 5)
    adopted(site, theirs(day="2027-01-15"))
    assert outline(site.finance.get(PATH)) == [(NUMBER, "2027-01-15", 9900, 9900, "agrees")]


def test_an_erased_number_is_left_out(start):
    site = observed_month(start)
    site.shop.post(f"/v1/subscribers/{MISSED}/stop")
    assert site.finance.get(PATH)["counts"] == EACH_ONCE
    assert site.command("subscribers", "erase", MISSED, "--yes").exit_code == 0
    assert [one["msisdn"] for one in site.finance.get(PATH)["rows"]] == [AGREES, CHEAPER, STOPPED]


@pytest.mark.only_on("sqlite")
def test_more_members_take_no_more_queries(start):
    site = start(observing("2027-03-01"))
    go_to(site, 2027, 1, 14, 9)

    def queries_with(numbers):
        import_members(site, *(row(f"+47910{n:05}") for n in numbers), options=["--gateway", "strex"])
        asked = []

        def note(*arguments):
            asked.append(arguments[2])

        sa.event.listen(sa.Engine, "before_cursor_execute", note)
        try:
            assert fetch(site).ok
        finally:
            sa.event.remove(sa.Engine, "before_cursor_execute", note)
        return len(asked)

    assert site.finance
    assert 0 < queries_with(range(2)) == queries_with(range(2, 60))


@pytest.mark.only_on("sqlite")
def test_the_csv_is_one_table_whose_first_rows_are_the_counts(start):
    site = observed_month(start, FORMULA)
    answer = fetch(site, format="csv")
    assert answer.headers["Content-Disposition"] == 'attachment; filename="comparison.csv"'
    rows = [{k: v for k, v in one.items() if v} for one in csv.DictReader(io.StringIO(answer.text))]
    assert rows[:4] == [{"outcome": outcome, "count": "1"} for outcome in EACH_ONCE]
    cheaper = {
        "msisdn": CHEAPER,
        "our_amount": "99.00",
        "their_amount": "79.00",
        "description": f"'{FORMULA}",
    }
    assert (len(rows), rows[5] | cheaper) == (8, rows[5])
    assert ";2027-01-15;99,00;79,00;other_amount;" in fetch(site, format="csv-no").text


@pytest.mark.only_on("sqlite")
def test_the_workbook_starts_with_the_counts_and_keeps_text_as_text(start, workbook_library):
    site = observed_month(start, FORMULA)
    counts, rows = openpyxl.load_workbook(io.BytesIO(fetch(site, format="xlsx").content))
    assert dict(counts.values) == {"Outcome": "Count"} | EACH_ONCE
    assert [(one["Phone number"], one["Our amount"], one["Their amount"]) for one in sheet_rows(rows)] == [
        (AGREES, 99, 99),
        (CHEAPER, 99, 79),
        (MISSED, 99, None),
        (STOPPED, None, 99),
    ]
    assert (rows["K2"].value, rows["K2"].data_type) == (FORMULA, "s")

    counts, norwegian = openpyxl.load_workbook(io.BytesIO(fetch(site, format="xlsx", language="nb").content))
    assert (norwegian.title, dict(counts.values)["Ikke belastet"]) == ("Sammenligning", 1)
    assert set(next(rows.values)) & set(next(norwegian.values)) == set()


@pytest.mark.only_on("sqlite")
def test_the_command_gives_the_same_report(start, tmp_path, monkeypatch):
    site = observed_month(start)
    printed = site.command("report", "comparison").stdout
    assert " ".join(printed.split()[4:12]) == "agrees 1 other_amount 1 not_charged 1 not_due 1"
    assert "other_amount 99.00 NOK 79.00 NOK" in " ".join(printed.split())
    assert "are shown" not in printed
    monkeypatch.setattr(comparison, "_SHOWN_AS_TEXT", 3)
    assert "The first 3 rows are shown" in site.command("report", "comparison").stdout

    site.command("report", "comparison", "--outcome", "agrees", "--output", tmp_path / "it.json")
    assert json.loads((tmp_path / "it.json").read_text()) == site.finance.get(PATH, outcome="agrees")
    assert (
        json.loads(site.command("report", "comparison", "--to", "2027-01-14", "--format", "json").stdout)
        == NOTHING
    )


@pytest.mark.only_on("sqlite")
def test_a_bad_choice_is_refused_by_name(site):
    for field, query in {
        "outcome": {"outcome": "agreed"},
        "gateway": {"gateway": "strx"},
        "language": {"language": "nb"},
        "to": {"from": "2027-02-01", "to": "2027-01-01"},
    }.items():
        answer = fetch(site, **query)
        assert (answer.status_code, answer.json()["detail"].partition(":")[0]) == (422, field)
