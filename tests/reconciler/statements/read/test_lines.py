import io
from datetime import UTC

import pytest

from billing.gateways.protocol import Capabilities
from billing.tabular.columns import Hints
from billing.tabular.errors import UnreadableFile
from reconciler.statements.read.lines import read_lines

MIXED = """Dato;ID;Beløp;Type;Valuta;Gebyr
11.01.2027;a;100;Salg;NOK;10
11.01.2027;b;30;Refusjon;NOK;3
11.01.2027;c;5;Salg;EUR;1
11.01.2027;d;7;Avvist;NOK;
"""


def read(text):
    return read_lines(io.BytesIO(text.encode()), Capabilities(1), UTC, Hints())


@pytest.mark.parametrize(
    "headings",
    [
        "Transaction ID,Gross amount,Transaction date,Phone number",
        "Transaksjons-ID,Beløp (kr),Dato,Mobilnummer",
        "Viite,Summa €,Päivämäärä,Puhelinnumero",
        "transactionId,amount_nok,created_at,MSISDN",
    ],
)
def test_english_norwegian_and_finnish_headings_are_recognised(headings):
    assert list(read(headings).table.headings) == ["id", "amount", "date", "msisdn"]


def test_a_reversal_s_figures_are_negative_however_they_are_written():
    lines = read(MIXED)
    assert (lines.amounts, lines.fees) == ([10000, -3000, 500, 700], [1000, -300, 100, None])


@pytest.mark.parametrize("total", ["142;;;14", "70;;NOK;7", "100;;NOK;", "5;;EUR;1", "63;;NOK;", "-30;;NOK;"])
def test_a_total_may_be_plain_net_or_for_one_currency(total):
    assert len(read(f"{MIXED}Sum;;{total}")) == 4


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("Sum;;71;;NOK", "column 'Beløp': the total is 71.00"),
        ("Sum;;70;;NOK;8", "column 'Gebyr': the total is 8.00"),
        ("11.01.2027;;5;Salg;NOK", "row 6: has neither an id nor a phone number"),
        ("11.01.2027;e;5 €;Salg;NOK", "row 6, column 'Valuta': says NOK, but the amount is marked EUR"),
        ("11.01.2027;e;5;Salg;578", "'578' is not a currency"),
        ("11.01.2027;e;5;Venter;NOK", "'Venter' is not known to mean"),
    ],
)
def test_a_line_that_cannot_be_trusted_is_refused(row, problem):
    with pytest.raises(UnreadableFile, match=problem):
        read(MIXED + row)
