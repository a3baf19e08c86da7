import io
import zipfile
from datetime import date, datetime

import openpyxl
import pytest

from billing.errors import InvalidInput
from billing.tabular import errors
from billing.tabular.errors import UnknownColumns, UnreadableFile
from tests.support.tables import read, workbook

HEADINGS = ["id", "amount", "day"]
TWO_ROWS = "id;amount;day\na;10;2027-01-11\nb;20;2027-01-11\n"


def test_rows_keep_the_numbers_that_a_spreadsheet_shows():
    table = read(
        'Rapport\n\nID;BELØP (NOK);Dato;Text;\n\na;1;11.1.2027;"two\r\nlines";\n;;;;\nb;2;11.1.2027\n'
    )
    rows = [row for batch in table.batches(1) for row in batch]
    assert [(row.number, row["id"], row["text"]) for row in rows] == [(5, "a", "two\nlines"), (7, "b", None)]
    assert rows[0]["amount"] == (100, "NOK")
    assert table.headings == {"id": "ID", "amount": "BELØP (NOK)", "day": "Dato", "text": "Text"}


@pytest.mark.parametrize(
    "footer",
    [
        *(
            "Sum;30;",
            "TOTALT:;30,00 kr",
            "Yhteensä;30;2027-01-31",
            ";30;",
            "Sum januar;30;\nLaget 1. februar",
        ),
        *("Total;;", "# end", "id;amount;day", "Subtotal;30\nGrand total;30", "\x1a", "Antall rader;2"),
    ],
)
def test_totals_notes_and_repeated_headings_are_not_rows(footer):
    assert read(TWO_ROWS + footer).columns["id"] == ["a", "b"]


def test_a_total_that_the_rows_do_not_add_up_to_is_refused():
    with pytest.raises(UnreadableFile, match=r"row 4, column 'amount': the total is 50\.00, .* up to 30\.00"):
        read(TWO_ROWS + "Sum;50;")
    assert len(read(TWO_ROWS + "Sum;30\nc;5;2027-01-12\nSum;5\nTotalt;35")) == 3


def test_a_long_file_keeps_its_rows_and_their_numbers_where_quotes_begin_late():
    rows = [f"r{number};1;2027-01-11;x" for number in range(2, 6000)]
    rows[100], rows[101], rows[4000] = (
        "r102;1;2027-01-11",
        "r103;1;2027-01-11;x;",
        'r4002;1;2027-01-11;"a\nb"',
    )
    content = "\r\n".join(["id;amount;day;text", *rows])
    table = read(content)
    assert table.columns["id"] == [f"r{number}" for number in range(2, 6000)]
    assert list(table.numbers) == list(range(2, 6000))
    with pytest.raises(UnreadableFile, match="line 6001: a quoted value"):
        read(content + '\r\n"')


def test_a_product_called_total_is_a_row():
    assert read("text;amount;day\nTotal;10;2027-01-11").columns["text"] == ["Total"]


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "is empty"),
        (b"%PDF-1.7\n\x00\x01\x00\x00", "neither a CSV file nor"),
        (b"\xd0\xcf\x11\xe0", "old XLS"),
        (b"PK\x03\x04 and no more", "damaged workbook"),
        (TWO_ROWS + "c\0;1;2027-01-11", "NUL character on line 4"),
        (b"x" * 200_000, "line 1: is longer than"),
        ("id,day,amount\na,2027-01-11,49,50", "row 2: has more cells than there are headings"),
        (TWO_ROWS + 'c;"5;2027-01-11\nd;6;2027-01-11', "does not end properly"),
        (TWO_ROWS + "0190a-cut-off", "row 4, column 'amount': is empty"),
        (TWO_ROWS + "c;5;", "row 4, column 'day': is empty"),
        (TWO_ROWS + "Order c;n/a;", "row 4, column 'amount'"),
        ((TWO_ROWS + "å;1;2027-01-11\n").encode() + b"\xe5;1;2027-01-11", "line 5: is not UTF-8"),
        ("amount;Amount;day", "could both be the amount"),
        ("amount (øre);amount (NOK);amount (EUR);day", "could both be the amount"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_its_cause(content, problem):
    with pytest.raises(UnreadableFile, match=problem):
        read(content)


def test_unknown_headings_come_back_with_the_refusal_and_can_be_mapped():
    content = "Rapport\nNr;Kroner inn;Dato;Text\n1;49;11.01.2027;x"
    with pytest.raises(UnknownColumns) as refusal:
        read(content)
    assert (refusal.value.headings, refusal.value.missing) == (
        ["Nr", "Kroner inn", "Dato", "Text"],
        ["amount"],
    )
    table = read(content, columns={"amount": "kroner INN", "id": "Nr", "text": ""})
    assert table.headings == {"id": "Nr", "amount": "Kroner inn", "day": "Dato"}
    with pytest.raises(InvalidInput, match="'price' is not one of"):
        read(content, columns={"price": "Nr"})
    with pytest.raises(UnreadableFile, match="in kroner or euros"):
        read("Beløp i 1000 kr;day", columns={"amount": "Beløp i 1000 kr"})


def test_every_visible_sheet_with_the_headings_is_read():
    moment = datetime.fromisoformat("2027-01-12T23:59")
    table = read(
        workbook(
            Cover=[["Statement"]],
            One=[[], HEADINGS, [4798079008, 0.1 + 0.2, date(2027, 1, 11), None, "a side note"]],
            _Old=[HEADINGS, ["hidden", 1, 46398]],
            Two=[["day", "amount"], [moment, "1,50"], ["Sum", 1.8]],
        )
    )
    assert table.columns["id"] == ["4798079008", None]
    assert [money.amount for money in table.columns["amount"]] == [30, 150]
    assert table.columns["day"] == [date(2027, 1, 11), date(2027, 1, 12)]
    assert str(table.refusal(0, "day", "no")) == "file: sheet 'One', row 3, column 'day': no"


@pytest.mark.parametrize(
    ("row", "problem"),
    [([1.2345678901234567e19, 1, 46398], "lost digits"), (["a", True, 46398], "not an amount")],
)
def test_a_workbook_s_own_values_are_checked_too(row, problem):
    with pytest.raises(UnreadableFile, match=problem):
        read(workbook(One=[HEADINGS, ["a", 1, 46398], row]))


def test_a_file_beyond_the_limits_is_refused(monkeypatch):
    with pytest.raises(UnreadableFile, match="more than 2,000,000 rows"):
        read(TWO_ROWS + "c;not reached\n" * 2_001_000)
    monkeypatch.setattr(errors, "MAX_ROWS", 2)
    assert len(read(TWO_ROWS + "Sum;30")) == 2
    with pytest.raises(UnreadableFile, match="more than 2 rows"):
        read(TWO_ROWS + "c;1;2027-01-11")
    monkeypatch.setattr(errors, "MAX_BYTES", len(TWO_ROWS) - 1)
    with pytest.raises(UnreadableFile, match="MB; split it"):
        read(TWO_ROWS)


def test_a_workbook_that_unzips_beyond_the_limit_is_refused(monkeypatch):
    file = io.BytesIO(workbook(One=[HEADINGS]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 3 * 2**20)
    monkeypatch.setattr(errors, "MAX_BYTES", 2 * 2**20)
    with pytest.raises(UnreadableFile, match="more than 2 MB"):
        read(file.getvalue())
    understated = file.getvalue().replace((3 * 2**20).to_bytes(4, "little"), (9).to_bytes(4, "little"))
    with pytest.raises(UnreadableFile, match="damaged workbook"):
        read(understated)


@pytest.mark.parametrize(("rows", "columns", "cell"), [(4000, 16_000, "WQK4003"), (900_000, 2, "C900003")])
def test_a_far_off_cell_is_passed_over_and_named(rows, columns, cell):
    table = read(workbook(One=[HEADINGS, ["a", 1, 46398], *[[]] * rows, [*[None] * columns, "x"]]))
    assert table.columns["id"] == ["a"]
    assert table.passed_over.sentences() == [f"Cells far from the table in sheet 'One': {cell}"]


def test_a_sheet_that_would_take_all_memory_is_refused():
    with pytest.raises(UnreadableFile, match="clear the far cells"):
        read(workbook(One=[[*HEADINGS, *"x" * 900], *[[]] * 60_000, ["a", 1, 46398]]))


@pytest.mark.parametrize("name", ["id", "amount", "text"])
@pytest.mark.parametrize("chunk", [7, 2**20])
def test_a_formulas_error_in_a_workbook_is_not_taken_for_an_empty_cell(name, chunk, monkeypatch):
    monkeypatch.setattr("billing.tabular.sheet_xml._CHUNK", chunk)
    cells = {"id": "a", "amount": 1, "day": "2027-01-11", "text": "x", "unread": "#REF!"}

    def saved(row):
        book, file = openpyxl.Workbook(), io.BytesIO()
        book.active.append(list(row))
        book.active.append(list(row.values()))
        assert book.active["E2"].data_type == "e"
        book.save(file)
        return file.getvalue()

    assert read(saved(cells)).columns["id"] == ["a"]
    with pytest.raises(UnreadableFile, match=f"row 2, column '{name}': '#N/A' is a spreadsheet's error"):
        read(saved(cells | {name: "#N/A"}))


@pytest.mark.parametrize("error", ["#N/A", "#I/T", "#PUUTTUU!"])
def test_a_formulas_error_in_a_text_file_is_not_taken_for_an_id(error):
    with pytest.raises(UnreadableFile, match=r"row 4, column 'id': .* is a spreadsheet's error"):
        read(f"{TWO_ROWS}{error};5;2027-01-11")
