"""What a statement tells of other merchants, and what it leaves behind."""

import pytest

from billing.keys.tables import Role
from billing.payments.tables import Payment
from reconciler.statements.read.saved_options import saved_hints
from tests.support.books import csv_rows, go_to, hear, settlement, sheet_rows, unanswered, unknown, workbook
from tests.support.site import NUMBER
from tests.support.statements import imported, line, statement, undo


def as_rival(site, cells, **options):
    rival, form = site.client(Role.FINANCE, "rival"), {"gateway": "rival-strex"} | options
    return rival.call("POST", "/v1/statements", files={"file": ("a.csv", statement(cells))}, data=form)


@pytest.mark.parametrize("options", [{}, {"adopt": True}, {"complete": "2027-01"}])
def test_a_key_for_one_merchant_cannot_tell_a_right_guess_from_a_wrong_one(site, options):
    payment = site.billed()
    go_to(site, 2027, 2, 20)

    def told(dry_run, **cells):
        result = as_rival(site, line(**cells), dry_run=dry_run, **options)
        details = [row["detail"] for row in result["differences"]]
        return details, [result[name] for name in ("other_accounts", "fits_gateway", "summary", "adopted")]

    for dry_run in (True, False):
        assert told(dry_run, msisdn=NUMBER) == told(dry_run, msisdn="+4791000777")
        assert told(dry_run, id=payment["id"]) == told(dry_run, id="nobodys")


def test_a_key_for_one_merchant_is_not_told_what_anothers_import_found(site):
    cells = line(site.billed())
    path = f"/v1/statements/{imported(site, cells, gateway='rival-strex')['id']}"
    rival = site.client(Role.FINANCE, "rival")
    seen = [as_rival(site, cells), rival.get(path), rival.get("/v1/statements"), rival.get(f"{path}/lines")]
    seen.append(rival.post(f"{path}/undo", dry_run=True))
    assert "strex" not in str(seen).replace("rival-strex", "") and cells["id"] not in str(seen)


def test_an_undone_statement_leaves_no_rows_of_zeros(site):
    undo(site, imported(site, line(unknown(site)), gateway="link"))
    assert [csv_rows(site.finance, name) for name in ("settlement", "transactions", "journal")] == [[]] * 3
    assert [settlement(site)[name] for name in ("rows", "vat_summary")] == [[]] * 2
    book = workbook(site.finance)
    assert [row["Day"] for name in ("By day", "Transactions") for row in sheet_rows(book[name])] == [
        "None"
    ] * 2


@pytest.mark.parametrize("order", [1, -1])
def test_an_undo_takes_back_the_mapping_that_was_saved_with_the_statement(site, order):
    def saved():
        with site.runtime.db.read() as tx:
            return dict(saved_hints(tx, "strex").columns)

    right, *wrong = (
        imported(site, line(**{heading: heading}), column=f"id={heading}", save_mapping=True)
        for heading in ("Ordre", "Kunde", "Vare")
    )
    for one in wrong[::order]:
        undo(site, one)
    assert saved() == {"id": "Ordre"}
    undo(site, right)
    assert saved() == {}


def close_january(site):
    go_to(site, 2027, 2, 2)
    site.finance.post("/v1/periods/2027-01/close")
    return csv_rows(site.finance, "transactions")


def test_an_id_that_comes_after_the_close_leaves_the_months_transactions_as_they_were(site):
    def give_id(gateway_ref):
        with site.runtime.db.write() as tx:
            tx.update(Payment, Payment.c.id == payment["id"], gateway_ref=gateway_ref)

    payment = unanswered(site)
    hear(site, payment)
    give_id(None)
    before = csv_rows(site.finance, "transactions")
    assert close_january(site) == before
    give_id("late")
    assert csv_rows(site.finance, "transactions") == before


def test_an_adopted_payment_stays_in_a_closed_month_as_it_was_described(site):
    adoption = imported(site, line(id="old-1", msisdn=NUMBER), adopt=True)
    before = close_january(site)
    assert before[0]["gateway_ref"] == "old-1"
    site.pay(method="external", gateway_ref="old-1", description="Avis", reference="ord-1")
    assert csv_rows(site.finance, "transactions") == before
    undo(site, adoption)
    assert csv_rows(site.finance, "transactions") == before
