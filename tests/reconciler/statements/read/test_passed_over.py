import io
import re
import shlex
from zoneinfo import ZoneInfo

import pytest

from billing.errors import InvalidInput
from billing.gateways.protocol import Capabilities
from billing.tabular.errors import UnreadableFile
from reconciler.statements.read.lines import read_lines
from tests.support.tables import hints_from, with_columns, workbook

SALES = "Referanse;Dato;Beløp\nt1;01.03.2027;49,00\nt2;01.03.2027;99,00\nt3;01.03.2027;20,00\n"
HEADINGS, SALE, OTHER = ["Referanse", "Dato", "Beløp"], ["t1", "01.03.2027", 49], ["t2", "02.03.2027", 20]


def read(content, options=""):
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    return read_lines(file, Capabilities(1), ZoneInfo("Europe/Oslo"), hints_from(options))


def moved(content, options=""):
    lines = read(content, options)
    return [
        amount // 100 for amount, kind in zip(lines.amounts, lines.types, strict=True) if kind != "failed"
    ]


def passed_over(content, options=""):
    return read(content, options).table.passed_over.sentences()


@pytest.mark.parametrize(
    ("columns", "amounts"),
    [
        (["Betalingsstatus;Betalt;Avvist;Refundert"], [49, -20]),
        (["Maksun tila;Maksettu;Hylätty;Maksettu"], [49, 20]),
        (["Belastet;ja;nei;ja"], [49, 20]),
        (["StatusCode;Ok;Failed;Failed", "Billed;True;True;False", "Delivered;True;False;False"], [49, 99]),
        (["Status;Ok;Failed;Ok", "Feilkode;;SubscriberBarred;"], [49, 20]),
        (["Refundert;;99,00;0,00"], [49, 99, -99, 20]),
        (["Type;Salg;Utbetaling;Gebyr"], [49]),
        (["Mva;12,25;24,75;5,00", "Beløp inkl. mva;61,00;124,00;25,00"], [61, 124, 25]),
    ],
)
def test_a_column_that_says_what_became_of_a_line_is_read(columns, amounts):
    assert moved(with_columns(SALES, *columns)) == amounts


@pytest.mark.parametrize(
    "column",
    [
        *("Debet/Kredit;K;K;D", "S/H;H;S;H", "Wynik;udana;odrzucona;udana", "Gebucht;Ja;Nein;Ja"),
        *("Hva skjedde;Betalt;Venter;Purret", "Merke;;x;", "Erstattet;;99,00;", "Zwrot;0,00;99,00;0,00"),
        *("Kwota;61,25;123,75;25,00", "Total;98;99;20", "Antall;1;2;1", "Ilość;1;3;1", "Enhet;øre;øre;øre"),
        *("Währung;EUR;EUR;EUR", "Zurück am;;02.03.2027;", "Beskrivelse;Avis;Refusjon av t9;Avis"),
        *("Refunded;no;yes;no", "Betalt;nei;nei;nei", "ResultCode;0;0;1001", "Operator result;Ok;Barred;Ok"),
    ],
)
def test_a_column_that_could_change_the_figures_is_refused_until_it_is_settled(column):
    content, heading = with_columns(SALES, column), column.partition(";")[0]
    with pytest.raises(UnreadableFile, match=re.escape(f"--ignore '{heading}'")):
        read(content)
    option = f"--ignore {shlex.quote(heading)}"
    assert (moved(content, option), passed_over(content, option)) == ([49, 99, 20], [f"Column '{heading}'"])


@pytest.mark.parametrize(
    "column",
    [
        *("Navn;Ola;Kari;Ola", "Operatør;Telenor;Telia;Telenor", "Nett;Telenor;Ice;Telenor", "Tom;;;"),
        *("Produkt;Avis;Blad;Avis", "Netto;45,00;91,00;18,00", "Mva %;25;0;25", "Linje;48;99;100"),
        *("Kortnummer;2002;2333;2002", "Antall;1;1;1", "Delivery status;Delivered;Failed;Delivered"),
        *(
            "Kunde;Ola Nes;Kari Li;Per Aas",
            "Ordrenr;49;50;51",
            "Utbetalt dato;;15.03.2027;",
            "Refunded;no;no;no",
        ),
        *("Betalingsmåte;SMS;Direkte;SMS", "Sum;49,00;99,00;20,00", "Klokkeslett;10:15;10:15;11:00"),
        *("Butikk;Acme;Acme;Acme", "Description;Membership fee;Gift;Gift", "Customer;Ola;Ola;Kari"),
    ],
)
def test_an_ordinary_column_is_named_and_no_more(column):
    assert passed_over(with_columns(SALES, column)) == [f"Column '{column.partition(';')[0]}'"]


def test_a_telling_value_is_found_far_down_a_long_file():
    rows = "".join(f"t{number};01.03.2027;1;udana\n" for number in range(9000))
    with pytest.raises(UnreadableFile, match="'Wynik'"):
        read(f"Referanse;Dato;Beløp;Wynik\n{rows}u;01.03.2027;1;odrzucona\n")


def test_the_user_says_what_words_mean_and_none_may_be_left():
    content = with_columns(SALES, "S/H;H;S;X")
    with pytest.raises(UnreadableFile, match=r"row 4, column 'S/H': 'X' is not known"):
        read(content, "--meaning H=charge --meaning S=reversal")
    assert moved(content, "--meaning H=charge --meaning S=reversal --meaning S/H:X=ignore") == [49, -99]
    assert moved(with_columns(SALES, "Zwrot;;99,00;"), "--column refunded=Zwrot") == [49, 99, -99, 20]
    assert moved(with_columns(SALES, "Refunded;no;yes;no"), "--meaning Refunded=reversal") == [49, -99, 20]
    assert moved(with_columns(SALES, "Type;a;b;a"), "--column type=") == [49, 99, 20]
    with pytest.raises(InvalidInput, match="'sale' is not one of charge"):
        read(content, "--meaning H=sale")


@pytest.mark.parametrize("column", ["Tekst;Avis;Utbetaling", "Type;Salg;Utbetaling til bankkonto"])
def test_a_payout_among_the_sales_is_no_reversal(column):
    assert moved(with_columns("id;Dato;Beløp\nt1;01.03.2027;49\np1;31.03.2027;-49", column)) == [49]


def test_money_in_and_out_may_be_two_columns():
    assert moved("id;Dato;Inn;Ut\nt1;01.03.2027;49;\nt1;02.03.2027;;49\nSum;;49;49") == [49, -49]
    with pytest.raises(UnreadableFile, match="row 2, column 'Inn': is empty"):
        read("id;Dato;Inn;Ut\nt1;01.03.2027;;")


@pytest.mark.parametrize(
    ("first", "second", "amounts"),
    [
        ("Salg", "Refusjoner mars", [49, -20]),
        ("Oppgjør fra Acme", "Hyvitykset", [49, -20]),
        ("Sales", "Failed transactions", [49]),
        ("Januar", "Februar 2027", [49, 20]),
        ("Telenor", "Telia", [49, 20]),
        ("Ark1", "Gebyrer", [49]),
        ("Utbetaling 1", "Utbetaling 2", [49, 20]),
    ],
)
def test_a_sheets_name_and_a_sections_title_say_what_its_rows_are(first, second, amounts):
    assert moved(workbook(**{first: [HEADINGS, SALE], second: [HEADINGS, OTHER]})) == amounts
    for repeated in ("Referanse;Dato;Beløp\n", ""):
        text = f"{first}\nReferanse;Dato;Beløp\nt1;01.03.2027;49\n\n{second}\n{repeated}t2;02.03.2027;20"
        assert moved(text) == amounts


@pytest.mark.parametrize("name", ["Zwroty", "Uten refusjoner"])
def test_a_sheet_or_section_of_unknown_meaning_is_refused_until_it_is_settled(name):
    book = workbook(**{"Salg": [HEADINGS, SALE], name: [HEADINGS, OTHER]})
    for content in (book, f"Referanse;Dato;Beløp\nt1;01.03.2027;49\n{name}\nt2;02.03.2027;20"):
        with pytest.raises(UnreadableFile, match=f"--meaning '{name}=charge"):
            read(content)
        assert moved(content, f"--meaning '{name}=reversal'") == [49, -20]
        assert moved(content, f"--ignore '{name}'") == [49]
        assert name in str(passed_over(content, f"--ignore '{name}'"))


def test_a_sheet_without_the_headings_is_named_and_refused_if_it_may_hold_lines():
    book = workbook(Om=[["Laget av Acme"]], Salg=[HEADINGS, SALE], _Gammel=[HEADINGS, OTHER])
    assert [sentence.partition(",")[0] for sentence in passed_over(book)] == ["Sheet 'Om'", "Sheet '_Gammel'"]
    with pytest.raises(UnreadableFile, match="--ignore 'Refusjoner'"):
        read(workbook(Salg=[HEADINGS, SALE], Refusjoner=[["Nr", "Kroner"], ["t1", 49]]))


@pytest.mark.parametrize(
    "total", ["Sum;31.03.2027;168", "Totalt mars;31.03.2027;168", "Razem;31.03.2027;168"]
)
def test_every_row_that_is_no_line_is_named(total):
    assert passed_over(f"Rapport\nKonto:;7\n{SALES}{total}") == [
        *("Row 1: the title 'Rapport'", "Row 2: above the headings", "Row 7: totals")
    ]
    assert moved(f"{SALES}{total}") == [49, 99, 20]


@pytest.mark.parametrize(
    ("content", "amount", "day"),
    [
        ("id;Dato;Beløp (øre)\nt1;01.03.2027;4900", 49, "2027-03-01"),
        ("id;Created (UTC);amount_cents\nt1;31.03.2027 22:30;4900", 49, "2027-04-01"),
        ("id;Date (UTC+3);Amount\nt1;2027-04-01 00:30;49", 49, "2027-03-31"),
        ("id;Dato;Beløp\nt1;01.03.2027;1.188,-", 1188, "2027-03-01"),
        ("Transaksjonsnøkkel;Salgsdato;Salgsbeløp;Nettobeløp\nt1;01.03.2027;49,00;45,00", 49, "2027-03-01"),
        (workbook(Ark=[["Referanse", "Dato"], [None, None, "Beløp"], SALE]), 49, "2027-03-01"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_headings_give_units_and_zones_and_may_be_compound(content, amount, day):
    assert (moved(content), str(read(content).last_day)) == ([amount], day)


def test_a_title_that_names_a_unit_is_not_passed_over():
    content = "Alle beløp i øre\nid;Dato;Beløp\nt1;01.03.2027;4900"
    with pytest.raises(UnreadableFile, match="--meaning 'Beløp=cents'"):
        read(content)
    assert moved(content, "--meaning Beløp=cents") == [49]


def test_a_web_page_is_refused_as_one():
    with pytest.raises(UnreadableFile, match="is HTML"):
        read("<html><table><tr><th>Dato</th></tr></table></html>")
