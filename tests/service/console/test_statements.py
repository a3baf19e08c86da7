from urllib.parse import urlencode

import pytest

from service.console import uploads
from tests.service.console.desk import Desk, text_of
from tests.support.populated import dump
from tests.support.statements import case_kinds, imported, line, statement


def held(site):
    return {name for name, rows in dump(site).items() if name.startswith("console_upload") and rows}


def test_a_preview_imports_nothing_until_it_is_confirmed_on_any_node(site, desk, monkeypatch):
    monkeypatch.setattr(uploads, "CHUNK_BYTES", 16)
    content = statement(line(site.billed()), line(site.billed(), amount=5900))
    preview = desk.upload(content)
    assert "Matched 1 Another amount 1" in text_of(preview)
    assert (site.finance.all("/v1/statements"), case_kinds(site)) == ([], [])

    elsewhere = Desk(site)
    elsewhere.client.set_cookie("console", desk.client.get_cookie("console").value)
    page = text_of(elsewhere.post(preview.request.path, action="import"))
    assert f"by {desk.actor}" in page
    assert "row 3 59.00 NOK 49.00 NOK" in page
    assert "row 2" not in page
    assert (case_kinds(site), held(site)) == (["amount_mismatch"], set())
    assert "This file is imported already" in text_of(desk.upload(content))


@pytest.mark.parametrize("is_saved", [True, False])
def test_unknown_columns_are_mapped_and_the_mapping_can_be_kept(site, desk, is_saved):
    def file():
        return f"Utbetaling\nOrdre;Når;Inn på konto\n{site.billed()['id']};11/01/2027;49,00\n".encode()

    preview = desk.upload(file())
    assert "No heading was recognised for: amount; date; transaction id or" in text_of(preview)
    assert 'value="amount=Inn på konto"' in preview.text
    assert "Import the statement" not in preview.text

    choices = {"column": ["id=Ordre", "date=Når", "amount=Inn på konto", ""], "date_order": "dmy"}
    mapped = f"{preview.request.path}?{urlencode(choices | {'save_mapping': '1' * is_saved}, doseq=True)}"
    assert "1 line for strex, 11 Jan 2027 to 11 Jan 2027" in desk.read(mapped)
    assert "Matched 1" in text_of(desk.post(mapped, action="import"))

    following = desk.upload(file())
    assert ("Matched 1" in text_of(following)) == is_saved
    assert ('value="id=Ordre" selected' in following.text) == is_saved


@pytest.mark.only_on("sqlite")
def test_a_bad_file_is_refused_with_its_cause(site, desk):
    assert "File: is required" in text_of(desk.post("/statements", account="strex"))
    assert "File: is empty" in text_of(desk.upload(b""))
    assert "Account: must be one of: strex, link, steam" in text_of(desk.upload(b"x", account="nth"))
    assert held(site) == set()

    preview = desk.upload(statement(line(id="a", amount="many")))
    assert "row 2, column 'amount': 'many' is not an amount" in text_of(preview)
    assert desk.post(preview.request.path, action="import").status_code == 422
    assert site.finance.all("/v1/statements") == []


@pytest.mark.only_on("sqlite")
def test_only_the_upload_takes_a_large_body(desk):
    content = statement(*(line(id=f"{number:0200}") for number in range(6000)))
    assert len(content) > 2**20
    page = text_of(desk.upload(content))
    assert "6,000 lines" in page
    assert "Most lines are not in our books" in page
    assert desk.post("/reversals", reason=content.decode()).status_code == 413


def test_a_held_file_is_its_uploaders_alone_and_goes_when_discarded_or_old(site, desk):
    path = desk.upload(statement(line(id="a"))).request.path
    assert Desk(site).sign_in().get(path).status_code == 404
    desk.post(path, action="discard")
    assert (held(site), site.finance.all("/v1/statements")) == (set(), [])

    path = desk.upload(statement(line(id="a"))).request.path
    site.clock.advance(hours=1)
    assert "upload it again" in text_of(desk.post(path, action="import"))
    site.settle()
    assert held(site) == set()


def test_the_preview_names_what_it_passes_over_and_takes_every_option(site, desk):
    def file():
        rows = [f"{site.billed()['id']};2027-01-11;49,00;Ola;{mark};x" for mark in "HS"]
        return "\n".join(["id;Dato;Beløp;Navn;S/H;Antall", *rows]).encode("mac_roman")

    preview = desk.upload(file())
    assert "encoding cannot be told" in text_of(preview)
    choices = {"column": "", "encoding": "mac-roman", "save_mapping": "1"}
    assert "column 'S/H' is not read" in desk.read(preview.request.path, **choices)
    choices |= {"meaning": "H=charge\r\nS=ignore", "ignore": "Antall"}
    named = "Passed over Column 'Antall' Column 'Navn' Row 3: 'S' under 'S/H'"
    assert named in desk.read(preview.request.path, **choices)
    assert named in text_of(desk.post(f"{preview.request.path}?{urlencode(choices)}", action="import"))
    assert named in text_of(desk.upload(file()))


def test_an_undo_shows_what_it_will_change_and_needs_a_reason(site, desk):
    payment = site.billed()
    path = f"/statements/{imported(site, line(payment, amount=-4900))['id']}/undo"
    assert "Reversed Billed Dismissed 49.00 NOK" in desk.read(path)
    assert desk.post(path).status_code == 422
    assert site.reread(payment)["status"] == "reversed"
    assert f"by {desk.actor}: Minus" in text_of(desk.post(path, reason="Minus"))
    assert "The money was given back. Withdrawn." in desk.read(f"/payments/{payment['id']}")


def test_a_decision_is_undone_on_its_cases_page(site, desk):
    imported(site, line(id="stray"))
    path = f"/cases/{site.open_cases()[0]['id']}"
    desk.post(path, reason="Fine")
    assert "Undo the decision" in desk.read(path)
    assert "Undid what was decided Not fine" in text_of(desk.post(path, action="undo", reason="Not fine"))
    assert case_kinds(site) == ["missing_locally"]
