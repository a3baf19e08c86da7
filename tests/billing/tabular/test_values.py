from datetime import date

import pytest

from billing.tabular.errors import UnreadableFile
from tests.support.tables import column


def amounts(*cells):
    return [money.amount for money in column("amount", *cells)]


@pytest.mark.parametrize(
    ("amount", "spellings"),
    [
        (123450, ["1234.5", "1234,50", "1,234.50", "1.234,50", "1 234,50 kr", "1'234.50", "NOK 1234.5000"]),
        (123450, ["1\u00a0234,50", "1\u202f234,50\u00a0€", "1\u2009234.50", "+1234,50", "kr. 1.234,50"]),
        (4900, ["49", "kr 49,-", "49,\u2013", "49:-", "49kr", "€49", " 49,0 ", "49,- kr", '="49"']),
        (-4900, ["-49", "\u221249,00", "(49.00)", "49,00-", "-kr 49", "kr -49,-", "(kr 49,-)", "'-49"]),
        (50, [",5", "0.50", "0,500", "5.0E-01"]),
        (123456700, ["1,234,567", "1.234.567", "1 234 567"]),
    ],
)
def test_amounts_are_read_however_they_are_written(amount, spellings):
    assert [amounts(spelling) for spelling in spellings] == [[amount]] * len(spellings)


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "-",
        "kr",
        "abc",
        "NaN",
        "4 9",
        "12,34,56",
        "1.2.3",
        "--4",
        "(49",
        "49,5%",
        "1e3",
        "4,79E+09",
        "0,001",
        "9" * 20,
        "€49 kr NOK",
    ],
)
def test_a_bad_amount_is_refused_and_never_read_as_zero(cell):
    with pytest.raises(UnreadableFile, match="row 3, column 'amount'"):
        amounts("1", cell)


def test_an_amount_keeps_its_currency_mark():
    marked = column("amount", "49", "kr 49", "49 €", "nok 49", "NOK 49 kr")
    assert [money.currency for money in marked] == [None, "kr", "EUR", "NOK", "NOK"]


def test_the_rest_of_the_column_decides_what_a_separator_means():
    assert amounts("1,230", *["5"] * 1200, "0.50")[0] == 123000
    assert amounts("1,230", "0,50") == [123, 50]
    for others in (["5"], ["0,50", "0.50"]):
        with pytest.raises(UnreadableFile, match=r"row 2, column 'amount': '1,230' may have .* two decimals"):
            amounts("1,230", *others)


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2027-03-14",
            "2027/3/14",
            "20270314",
            "14.03.2027",
            "14.3.27",
            "14/03/2027",
            "3/14/2027",
            "14-03-2027",
        ),
        *("14. mars 2027", "14-Mar-27", "March 14th, 2027", "14. maaliskuuta 2027", "søndag 14. mars 2027"),
        *("46460", "46460,99", "2027-03-14 23:59:59", "14.3.2027 klo 9.05", "14.03.2027, kl. 23:59"),
        *(
            "2027-03-13T23:00:00Z",
            "2027-03-15T00:30:00.5+02:00",
            "13.03.2027 23:30 UTC",
            "3/13/2027 6:30 PM -0500",
        ),
    ],
)
def test_dates_give_the_local_day(cell):
    assert column("day", cell) == [date(2027, 3, 14)]


@pytest.mark.parametrize(
    "cell", ["", "31.02.2027", "13/13/2027", "27-03-14", "0001-01-01", "14.03", "#####", "49"]
)
def test_a_bad_date_is_refused(cell):
    with pytest.raises(UnreadableFile, match="row 2, column 'day'"):
        column("day", cell)


def test_the_rest_of_the_column_or_the_user_decides_the_order_of_day_and_month():
    assert column("day", "01/02/2027", "13/02/2027")[0] == date(2027, 2, 1)
    assert column("day", "01/02/2027", "01/13/2027")[0] == date(2027, 1, 2)
    assert column("day", "01/02/2027", date_order="mdy") == [date(2027, 1, 2)]
    assert column("day", "02/02/2027") == [date(2027, 2, 2)]
    for others in ([], ["13/02/2027", "02/13/2027"]):
        with pytest.raises(UnreadableFile, match=r"row 2, column 'day': '01/02/2027' may have .* YYYY-MM-DD"):
            column("day", "01/02/2027", *others)


def test_ids_codes_and_numbers_survive_a_spreadsheet():
    assert column("id", "007", '="007"', "'007", "12345678901234567890", "7.0", "12e456ab", "") == [
        *("007", "007", "007", "12345678901234567890", "7", "12e456ab", None)
    ]
    assert column("code", "3001", "03001") == ["03001", "03001"]
    numbers = column("phone", "980 79 008", "4798079008", "\u202a+47 98079008\u202c", "4,798079008E+09")
    assert set(numbers) == {"+4798079008"}


@pytest.mark.parametrize("name", ["id", "phone"])
@pytest.mark.parametrize("cell", ["4,79E+09", "1.23457E+19", "5E+09"])
def test_a_number_that_a_spreadsheet_has_destroyed_is_refused(name, cell):
    with pytest.raises(UnreadableFile, match=f"row 2, column '{name}'.*lost digits.*export the file again"):
        column(name, cell)
