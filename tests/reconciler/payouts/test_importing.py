import io
import random
from datetime import UTC

import openpyxl
import pytest

from billing.errors import InvalidInput
from billing.tabular.columns import Hints
from reconciler.payouts.bank.credits import read_bank_file
from tests.support.bank import camt, entry, import_bank_file, transfer
from tests.support.books import PAYOUT, reconfigure
from tests.support.populated import tables_that_hold
from tests.support.site import at_once

CSV = """Dato;Forklaring;Rentedato;Ut fra konto;Inn på konto
11.01.2027;Giro fra Strex AS;11.01.2027;;950,00
11.01.2027;Giro fra Nabo AS;11.01.2027;;10,00
11.01.2027;Faktura Strex AS;11.01.2027;200,00;
"""


def read(content):
    return read_bank_file(io.BytesIO(content), {"strex": ["Strex AS", "1503.12.34567"]}, UTC, Hints())


def amounts(site):
    return sorted(row["amount"] for row in site.finance.all("/v1/payouts") if not row["undone_at"])


def workbook(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def test_only_booked_credits_from_the_gateway_are_recorded_and_others_are_never_stored(site):
    file = camt(
        entry(100),
        entry(500, transfer(amount=200), transfer("Nabo AS", 300)),
        entry(7, transfer("", text="Oppgjør strex as januar")),
        entry(1, transfer("Nabo AS", text="Hemmelig")),
        entry(2, transfer("Nabo AS"), way="DBIT"),
        entry(3, status="PDNG"),
        entry(4, transfer("Nabo AS", text="Strex AS")),
        entry(5, way="DBIT", more="<RvslInd>true</RvslInd>"),
        entry(6, transfer(), transfer("Nabo AS")),
        entry(8, currency="USD"),
        entry(9, day="2027-01-12"),
    )
    preview = import_bank_file(site, file, dry_run="true")
    assert [preview[name] for name in ("entries", "new", "needs_attention", "other_payers", "debits")] == [
        11,
        3,
        6,
        1,
        1,
    ]
    assert amounts(site) == []
    result = import_bank_file(site, file)
    assert (amounts(site), tables_that_hold(site, "Nabo") | tables_that_hold(site, "Hemmelig")) == (
        [7, 100, 200],
        set(),
    )
    site.finance.post(f"/v1/payouts/import/{result['id']}/undo", note="Wrong file")
    assert (amounts(site), site.ledger_problems()) == ([], [])


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("first", range(5))
def test_a_credit_is_recorded_once_in_whichever_file_it_comes(site, first):
    files = [
        camt(entry(95000, transfer(amount=90000), transfer(amount=5000), reference="N1"), kind="054"),
        camt(entry(95000, reference="S1"), entry(95000, reference="S1")),
        camt(entry(95000)),
        CSV.encode("cp1252"),
        workbook(["Booking date", "Amount", "From account"], ["2027-01-11", 950, 15031234567]),
    ]
    results = [import_bank_file(site, file) for file in (files[first:] + files[:first]) * 2]
    assert [result["new"] for result in results] == [1] + [0] * 9
    assert all(result["already_recorded"] for result in results[1:]) and amounts(site) == [95000]


def test_equal_credits_are_told_apart_by_their_references_or_their_number(site):
    assert (
        sum(at_once(3, lambda _: import_bank_file(site, camt(entry(1, reference="A"), kind="054"))["new"]))
        == 1
    )
    assert import_bank_file(site, camt(entry(1, reference="B"), kind="054"))["new"] == 1
    assert import_bank_file(site, camt(entry(1), entry(1), entry(1, reference="A")))["new"] == 1
    assert amounts(site) == [1, 1, 1]


def test_a_payout_that_was_typed_in_stands_for_one_credit(site):
    site.finance.post("/v1/payouts", **PAYOUT)
    assert import_bank_file(site, camt(entry(3000, day="2027-01-09")))["new"] == 0
    assert import_bank_file(site, camt(entry(3000, day="2027-01-10")))["new"] == 1


def test_a_payer_of_two_accounts_needs_a_choice_on_the_command_line(site, tmp_path):
    reconfigure(site, {"gateways": {"rival-strex": {"payout_payers": ["Strex AS"]}}})
    (file := tmp_path / "bank.xml").write_bytes(camt(entry(100)))
    assert "choose the account" in site.command("payouts", "import", file).stdout
    said = site.command("payouts", "import", file, "--gateway", "rival-strex").stdout
    assert "New: 0" in site.command("payouts", "import", file, "--gateway", "strex").stdout
    assert (
        "rival-strex" in site.command("payouts", "undo", said.split()[-1].rstrip("."), "--note", "No").stdout
    )
    assert amounts(site) == []


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (camt(entry(1), kind="052"), "is a camt.052"),
        (b"<html></html>", "neither a camt.053"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        (camt(entry(1))[:-20], "not whole"),
        (b"<a>" * 100, "nested"),
        (camt(entry(1)).replace(b"0.01", b"1e9"), "entry 1: .* not an amount"),
        (camt(entry(1, day="2027-02-30")), "entry 1: .* not a booking date"),
        (b"", "empty"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_trusted_is_refused_by_name(content, said):
    with pytest.raises(InvalidInput, match=said):
        read(content)


def test_a_mangled_file_is_read_or_refused_and_never_crashes_the_reader():
    chance, outcomes = random.Random(1), set()
    samples = [
        camt(entry(500, transfer(amount=200), transfer("Nabo", 300)), entry(1, reference="A")),
        CSV.encode(),
    ]
    pieces = [
        b"",
        b"<",
        b"&",
        b"\x00",
        b"\xff",
        b"-",
        b".",
        b"9" * 30,
        b"<Ntry/>",
        b"<TxDtls/>",
        b"T00:00Z",
        b";",
    ]
    for _ in range(1500):
        content = chance.choice(samples)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(content))
            at = content.find(b">", at) + 1 if b">" in content and chance.random() < 0.7 else at
            content = content[:at] + chance.choice(pieces) + content[at + chance.choice([0, 0, 1, 4]) :]
        try:
            assert all(credit.doubt or (credit.amount and credit.day) for credit in read(content).credits)
            outcomes.add("read")
        except InvalidInput:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_a_gateways_row_with_no_amount_is_shown_and_not_counted_as_a_debit():
    credit, invoice = read(CSV.replace("950,00", "").encode()).credits
    assert credit.doubt == "0.00 is not an amount that a payout can have."
    assert "record a negative payout by hand" in invoice.doubt


@pytest.mark.only_on("sqlite")
def test_a_payout_that_was_imported_is_not_recorded_again_by_hand(site):
    import_bank_file(site, camt(entry(100)))
    (payout,) = site.finance.all("/v1/payouts")
    for day in (payout["day"], "2027-01-08"):
        again = PAYOUT | {"day": day, "amount": payout["amount"]}
        assert site.finance.request("POST", "/v1/payouts", json=again).json()["code"] == "payout_imported"
    site.finance.post("/v1/payouts", **again, allow_duplicate=True)
    assert (import_bank_file(site, camt(entry(100)))["new"], amounts(site)) == (0, [100, 100])
    assert (
        site.finance.get("/v1/payouts/ties", gateway="link")["data"]
        == []
        != site.finance.get("/v1/payouts/ties")["data"]
    )
