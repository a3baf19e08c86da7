"""What a bank's file is read as."""

import io
from datetime import UTC

import pytest

from billing.errors import InvalidInput
from billing.tabular.columns import Hints
from reconciler.payouts.bank.credits import read_bank_file
from tests.support.bank import camt, entry, import_bank_file, transfer


def read(content, payer="Strex AS", **hints):
    content = content.encode() if isinstance(content, str) else content
    return read_bank_file(io.BytesIO(content), {"strex": [payer]}, UTC, Hints(**hints))


def seen(content, **options):
    return [None if one.doubt else one.amount for one in read(content, **options).credits]


def worded(heading, money_in, money_out):
    rows = [f"20.01.2027;5,00;Strex AS;{money_in}", f"21.01.2027;1,20;Strex AS;{money_out}"]
    return "\n".join([f"Dato;Beløp;Motpart;{heading}", *rows, "21.01.2027;9,00;Nabo AS;Hva som helst"])


@pytest.mark.parametrize(
    "words",
    [
        ("Type", "Innbetaling", "Belastning"),
        ("Tyyppi", "Hyvitys", "Veloitus"),
        ("D/C", "C", "D"),
        ("Inn/ut", "Inn", "Ut"),
    ],
)
def test_a_column_of_words_gives_the_direction(words):
    assert seen(worded(*words)) == [500, -120]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (("Type", "Innbetaling", "Avregning"), "Avregning"),
        (("Art", "Innbetaling", "Belastning"), "Art"),
        (("Fortegn", "+", "-"), "Fortegn"),
    ],
)
def test_one_that_could_change_the_meaning_is_refused_until_it_is_explained(words, named):
    with pytest.raises(InvalidInput, match=named):
        read(worded(*words))
    meanings = {f"{words[0]}:{words[1]}": "booked", f"{words[0]}:{words[2]}": "debit"}
    assert seen(worded(*words), meanings=meanings) == [500, -120]


def test_signed_amounts_need_no_known_types_and_unread_columns_are_listed():
    rows = ["20.01.2027;5,00;Strex AS;Giro;Bokført;100,00", "21.01.2027;-9,00;Rema;Varekjøp;Bokført;91,00"]
    file = "\n".join(
        ["Dato;Beløp;Motpart;Type;Status;Saldo", *rows, "22.01.2027;7,00;Strex AS;Giro;Reservert;"]
    )
    assert (seen(file), read(file).passed_over) == ([500, None], ["Column 'Saldo'"])


def test_a_debit_is_a_collection_only_where_the_bank_names_the_gateway():
    rows = [
        "20.01.2027;-5,00;Oss AS;Strex AS;",
        "21.01.2027;-1,20;Oss AS;Nabo AS;Faktura Strex AS",
        "22.01.2027;-1,00;Oss AS;Nabo AS;",
    ]
    assert seen("\n".join(["Dato;Beløp;Fra;Til;Tekst", *rows])) == [-500, None]


PART = (
    transfer(amount=953)
    .replace("<Amt ", "<AmtDtls><TxAmt><Amt ")
    .replace("</Amt>", "</Amt></TxAmt></AmtDtls>")
)
OF_THREE = "<Btch><NbOfTxs>3</NbOfTxs></Btch>"


@pytest.mark.parametrize(
    ("transfers", "amounts"),
    [
        ([transfer("STREX PAYMENT AS")], [None]),
        ([transfer("Strexa Bygg AS")], []),
        (["<TxDtls><RmtInf><Strd><AddtlRmtInf>Fra Strex AS</AddtlRmtInf></Strd></RmtInf></TxDtls>"], [5000]),
        ([OF_THREE, PART], [953]),
        ([PART], [953]),
        ([OF_THREE, transfer()], [None]),
        ([transfer(amount=5050)], [5000]),
    ],
    ids=range(7),
)
def test_a_payer_under_another_name_in_the_text_or_in_a_batch(transfers, amounts):
    assert seen(camt(entry(5000, *transfers))) == amounts


@pytest.mark.parametrize("payer", ["1503.12.34567", "NO12 1503 1234 567"])
@pytest.mark.parametrize(
    ("account", "amounts"), [("NO1215031234567", [100]), ("15031234567", [100]), ("NO1215031234568", [])]
)
def test_an_account_number_is_the_same_with_and_without_its_iban(payer, account, amounts):
    party = f"<TxDtls><RltdPties><DbtrAcct><Id><IBAN>{account}</IBAN></Id></DbtrAcct></RltdPties></TxDtls>"
    assert seen(camt(entry(100, party)), payer=payer) == amounts


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("way", "amount"), [("CRDT", 950), ("DBIT", -950)])
def test_a_doubtful_one_that_a_person_has_recorded_is_not_asked_about_again(site, way, amount):
    file = camt(entry(950, transfer("Strex Payment AS"), way=way))
    assert import_bank_file(site, file)["needs_attention"] == 1
    typed = [
        "--gateway",
        "strex",
        "--day",
        "2027-01-11",
        "--reference",
        "1",
        "--amount",
        f"{amount / 100:.2f}",
    ]
    assert site.command("payouts", "record", *typed).exit_code == 0
    assert (import_bank_file(site, file)["already_recorded"], site.ledger_problems()) == (1, [])
