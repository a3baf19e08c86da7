import csv
import io
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reports.csv_export import stream_csv

DELIMITERS = {"csv": ",", "csv-no": ";"}


def written(row, csv_format):
    return b"".join(stream_csv(["a"] * len(row), [row], csv_format))


def read_back(content, delimiter):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), delimiter=delimiter))[1:]


def test_norwegian_excel_gets_letters_and_columns_intact():
    row = ["Blåbær; Ø", Decimal("1234.50"), Decimal("-0.05"), None, date(2027, 1, 11)]
    assert written(row, "csv-no") == '\ufeffa;a;a;a;a\r\n"Blåbær; Ø";1234,50;-0,05;;2027-01-11\r\n'.encode()


@pytest.mark.parametrize("text", ["+4790000001", "03001", "12345678901234567890", "1-2", "12E3", "10:30"])
def test_what_excel_would_turn_into_a_number_is_marked_as_text_for_excel_alone(text):
    assert read_back(written([text], "csv-no"), ";") == [[f"'{text}"]]
    assert read_back(written([text], "csv"), ",") == [[text]]


@pytest.mark.parametrize("text", ["1500", "3 bøker", "Blåbær; Ø", 'Sa "hei"\nog gikk', "a-b"])
@pytest.mark.parametrize("csv_format", DELIMITERS)
def test_other_text_is_left_as_it_is(text, csv_format):
    assert read_back(written([text], csv_format), DELIMITERS[csv_format]) == [[text]]


@given(st.text('=+-@;," \t\r\nA', max_size=8))
@pytest.mark.parametrize(("csv_format", "opened_with"), [("csv", ","), ("csv", ";"), ("csv-no", ";")])
def test_no_text_becomes_a_formula(csv_format, opened_with, text):
    rows = read_back(written(["x", text, "y"], csv_format), opened_with)
    assert not [cell for row in rows for cell in row if cell.lstrip().startswith(("=", "+", "-", "@"))]


def test_times_are_local_and_the_plain_variant_says_how_far_from_utc():
    moment = datetime(2027, 7, 1, 0, 30, 5, 123, ZoneInfo("Europe/Oslo"))
    assert written([moment], "csv").endswith(b"2027-07-01T00:30:05+02:00\r\n")
    assert written([moment], "csv-no").endswith(b"2027-07-01 00:30:05\r\n")


def test_rows_are_read_only_as_they_are_sent_and_the_mark_comes_once():
    rows = iter([[number] for number in range(5000)])
    chunks = stream_csv(["n"], rows, "csv-no")
    first = next(chunks)
    assert next(rows)[0] < 2000
    assert (first + b"".join(chunks)).decode().count("\ufeff") == 1
