import io
import re
import shlex
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from billing.errors import InvalidInput
from billing.subscriptions.imports.member_file import MemberFile, interval_named
from billing.tabular import errors
from billing.tabular.errors import UnreadableFile
from tests.support.tables import hints_from, with_columns, workbook

HEADINGS = "Mobil;Pris;Intervall;Neste trekk;Produkt"
ROWS = [f"9100000{number};99;mnd;15.01.2028;Avis" for number in (1, 2, 3)]
MEMBERS = "\n".join([HEADINGS, *ROWS])


def opened(content, options="", has_plan=False):
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    return MemberFile(file, ZoneInfo("Europe/Oslo"), hints_from(options), "NO", has_plan)


def members(*arguments, **options):
    return [member for batch in opened(*arguments, **options).batches() for member in batch]


def charged(*arguments):
    return [int(member.fields["msisdn"][-1]) for member in members(*arguments) if not member.terms.has_left]


def cells(*rows):
    return [row.split(";") for row in (HEADINGS, *rows)]


@pytest.mark.parametrize(
    "column",
    [
        *(
            "Status;Aktiv;Utmeldt;Sagt opp",
            "Medlemsstatus;aktiv;Oppsagt;Død",
            "Tila;Aktiivinen;Eronnut;Eronnut",
        ),
        *("Utmeldt dato;;01.11.2027;02.11.2027", "Oppsigelsesdato;;01.11.2027;02.11.2027", "Aktiv;Ja;Nei;"),
        *("Cancelled at;;2027-11-01;2027-11-01", "Utmeldt;;x;x", "is_active;1;0;0", "Samtykke;Ja;Nei;Nei"),
    ],
)
def test_those_who_have_left_are_marked(column):
    found = members(with_columns(MEMBERS, column))
    assert [member.terms.has_left for member in found] == [False, True, True]
    assert set(found[0].fields) == {"msisdn", "amount", "interval", "next_charge_on", "description"}


def test_one_who_has_left_needs_no_terms_but_the_others_do():
    content = f"{HEADINGS};Status\n{ROWS[0]};Aktiv\n91000002;;;;;"
    assert charged(content + "Utmeldt") == [1]
    with pytest.raises(UnreadableFile, match="row 3, column 'Pris': is empty"):
        members(content + "Aktiv")


@pytest.mark.parametrize(
    "column",
    [
        *(
            "Status;Aktiv;Venter;Aktiv",
            "Status;Aktiv;;Aktiv",
            "Stan;Aktywny;Wypisany;Aktywny",
            "Bezahlt;ja;nein;ja",
        ),
        *("Austritt;;01.11.2027;", "Gyldig til;01.11.2027;01.11.2029;01.11.2029", "Rabatt;0;50;0"),
        *("Betalers mobil;;91000009;", "Numer płatnika;91000007;91000008;91000009", "Ny pris;109;109;109"),
        *(
            "Merknad;;Sagt opp per telefon;",
            "Antall;1;2;1",
            "Medlem;Ja;Nei;Ja",
            "Cena;79,00;79,00;79,00",
            "Avdeling;Øst;Utmeldte;Vest",
            "Inaktiv siden;;01.11.2027;",
            "Medlemstype;Voksen;Passiv;Voksen",
        ),
    ],
)
def test_a_column_that_could_change_who_is_charged_is_refused_until_it_is_settled(column):
    content, heading = with_columns(MEMBERS, column), column.partition(";")[0]
    with pytest.raises(UnreadableFile, match=re.escape(f"--ignore '{heading}'")):
        members(content)
    assert charged(content, f"--ignore {shlex.quote(heading)}") == [1, 2, 3]


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("Stan;Aktywny;Wypisany;Aktywny", "--meaning Aktywny=active --meaning Wypisany=left"),
        ("Austritt;;01.11.2027;", "--meaning Austritt=left"),
        ("Bezahlt;ja;nein;ja", "--meaning Bezahlt=active"),
        ("Status;Aktiv;;Aktiv", "--meaning Status:empty=left"),
        ("Merknad;Ny;Sagt opp per telefon;", "--meaning 'Sagt opp per telefon=left'"),
    ],
)
def test_the_user_says_who_has_left(column, options):
    assert charged(with_columns(MEMBERS, column), options) == [1, 3]


@pytest.mark.parametrize(
    "column",
    [
        *(
            "Fornavn;Ola;Ola;Kari",
            "Adresse;Storgata 1;;Lia 2",
            "Poststed;Hamar;Hamar;Moss",
            "Postnr;0150;0150;1",
        ),
        *("E-post;a@example.com;;", "Medlemsnummer;91000007;91000008;91000009", "Fødselsdato;;01.02.1995;"),
        *("Kjønn;M;K;M", "Sukupuoli;mies;nainen;mies", "Operatør;Telia;Telia;Ice", "Gruppe;A;B;A"),
        *(
            "Innmeldt;01.01.2020;;01.01.2021",
            "Nyhetsbrev;Ja;Nei;Ja",
            "Kommentar;;Ring før jul;",
            "Alder;1;99;1",
        ),
        *("Telefon;91000001;;22000000", "Imię;Ola;Jan;Ewa", "Member ID;1;2;3", "Sivilstatus;Gift;Ugift;Gift"),
        *(
            "Utmeldt dato;;;",
            "Fylke;Viken;Viken;Agder",
            "Medlemstype;Student;Voksen;Voksen",
            "Sted;Hamar;;Moss",
        ),
    ],
)
def test_an_ordinary_column_is_named_and_no_more(column):
    content = with_columns(MEMBERS, column)
    assert opened(content).passed_over == [f"Column '{column.partition(';')[0]}'"]
    assert charged(content) == [1, 2, 3]


def test_a_sheet_of_former_members_is_left_out_and_an_unknown_one_is_refused():
    for name in ("Utmeldte", "Tidligere medlemmer", "Eronneet 2026"):
        assert charged(workbook(**{"Medlemmer": cells(ROWS[0]), name: cells(ROWS[1])})) == [1]
    with pytest.raises(UnreadableFile, match="--meaning 'Byli=active"):
        members(workbook(Medlemmer=cells(ROWS[0]), Byli=cells(ROWS[1])))
    with pytest.raises(UnreadableFile, match="--ignore 'Utmeldte'"):
        members(workbook(Alle=cells(*ROWS), Utmeldte=[["Mobil"], ["91000002"]]))


def test_a_word_beside_the_table_is_not_overlooked():
    with pytest.raises(UnreadableFile, match="--ignore 'column G'"):
        members(workbook(Ark=cells(ROWS[0], ROWS[1] + ";;utmeldt")))


def test_hidden_rows_are_refused_until_the_user_has_chosen():
    book, file = openpyxl.load_workbook(io.BytesIO(workbook(Om=[["Hei"]], Ark=cells(*ROWS)))), io.BytesIO()
    book["Ark"].row_dimensions[3].hidden = True
    book.save(file)
    with pytest.raises(UnreadableFile, match="row 3: is hidden"):
        members(file.getvalue())
    assert charged(file.getvalue(), "--ignore 'hidden rows'") == [1, 3]
    assert "Row 3 in sheet 'Ark': hidden" in opened(file.getvalue(), "--ignore 'hidden rows'").passed_over
    assert charged(file.getvalue(), "--meaning 'hidden rows=active'") == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *(("hver måned", "monthly"), ("pr. år", "yearly"), ("1 uke", "weekly"), ("12 months", "yearly")),
        *(("kerran kuussa", "monthly"), ("3kk", "quarterly"), ("hver 6. måned", "half_yearly")),
        *(("annenhver uke", None), ("2 uker", None), ("3 per month", None), ("12 ganger i året", None)),
    ],
)
def test_intervals_are_read_as_people_type_them(text, name):
    assert interval_named(text) == name


def test_an_intervals_count_is_read_or_refused():
    found = members(with_columns(MEMBERS, "interval_count;1;12;"))
    assert [member.fields["interval"] for member in found] == ["monthly", "yearly", "monthly"]
    with pytest.raises(UnreadableFile, match="row 3, column 'interval_count': '2' times 'mnd'"):
        members(with_columns(MEMBERS, "interval_count;1;2;1"))
    assert charged(MEMBERS.replace("mnd", "miesiąc"), "--meaning miesiąc=monthly") == [1, 2, 3]


def test_compound_headings_are_recognised_and_a_monthly_price_is_no_yearly_one():
    headings = "Mobiltelefonnr;Månedspris;Betalingsintervall;Neste forfallsdato;Abonnementstype"
    assert members(f"{headings}\n{ROWS[0]}")[0].fields == members(MEMBERS)[0].fields
    with pytest.raises(UnreadableFile, match="column 'Månedspris': is not a yearly price"):
        members(f"{headings}\n{ROWS[0].replace('mnd', 'år')}")


def test_a_plan_spares_the_terms_and_consent_has_its_moment():
    content = "Mobil;Neste trekk;consented_at\n91000001;15.01.2028;{}\n91000002;15.01.2028;2027-06-01"
    found = members(content.format("01.01.2027 12:30"), has_plan=True)
    moments = [datetime(2027, 1, 1, 11, 30, tzinfo=UTC), datetime(2027, 5, 31, 22, tzinfo=UTC)]
    assert [member.fields["consented_at"] for member in found] == moments
    assert charged(with_columns(content.format(""), "plan;avis;avis")) == [1, 2]
    with pytest.raises(UnreadableFile, match="row 3, column 'amount': is empty"):
        members(with_columns(content.format(""), "plan;avis;"))


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("mac_roman", "Blåbær"),
        ("mac_roman", "Ålesund"),
        ("cp865", "Tromsø"),
        ("cp850", "Päivä"),
        ("iso8859-15", "9 €"),
    ],
)
def test_an_encoding_that_cannot_be_told_is_asked_for(encoding, text):
    content = MEMBERS.replace("Avis", text).encode(encoding)
    with pytest.raises(UnreadableFile, match="--encoding"):
        members(content)
    assert members(content, f"--encoding {encoding}")[0].fields["description"] == text


def test_an_encoding_matters_only_where_it_is_read_and_must_be_known():
    assert charged(with_columns(MEMBERS, "Navn;Bjørn;Åse;Pål").encode("mac_roman")) == [1, 2, 3]
    assert members(MEMBERS.replace("Avis", "Blå 9 €").encode("cp1252"))[0].fields["description"] == "Blå 9 €"
    for name in ("klingon", "base64", "a\0"):
        with pytest.raises(InvalidInput, match=r"encoding: .* is not known"):
            members(MEMBERS, f"--encoding {name}")


def test_too_many_rows_are_refused_before_any_is_checked(monkeypatch):
    monkeypatch.setattr(errors, "MAX_ROWS", 3)
    assert charged(MEMBERS + "\n\n") == [1, 2, 3]
    with pytest.raises(UnreadableFile, match="more than 3 rows"):
        members("\n".join([HEADINGS, '"no number";99;mnd;15.01.2028;Avis', *ROWS]))


def test_the_same_cells_are_checked_again_under_another_sheets_headings():
    yearly = ROWS[0].replace("mnd", "år")
    by_month = [HEADINGS.replace("Pris", "Månedspris").split(";"), yearly.split(";")]
    with pytest.raises(UnreadableFile, match="column 'Månedspris': is not a yearly price"):
        members(workbook(Januar=cells(yearly), Februar=by_month))
