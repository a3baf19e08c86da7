import io

import pytest

from tests.service.console.desk import Desk, text_of
from tests.support.bank import camt, entry, transfer
from tests.support.books import JANUARY, VAT, go_to, reconfigure, unknown
from tests.support.members import put_plan
from tests.support.populated import tables_that_hold
from tests.support.statements import line, statement

pytestmark = pytest.mark.only_on("sqlite")


def test_a_month_is_brought_to_zero_in_the_console(site):
    reconfigure(site, VAT)
    payment, absent = site.billed(), unknown(site)
    go_to(site, 2027, 2, 20)
    desk = Desk(site).sign_in()
    desk.post(desk.upload(statement(line(payment))).request.path, action="import")
    path = desk.upload(statement(), account="link").request.path + "?complete=2027-01"
    assert "were not billed: 1" in desk.read(path)
    desk.post(path, action="import")
    assert site.reread(absent)["status"] == "failed"

    file = camt(entry(4800, day="2027-02-15"), entry(1, transfer("Nabo AS")))
    preview = desk.post("/bank-files", file=(io.BytesIO(file), "bank.xml"))
    assert "New payouts 1" in text_of(preview) and tables_that_hold(site, "Nabo") == set()
    desk.post(preview.request.path, action="import")
    assert "1.00 NOK unexplained at strex" in desk.read("/months/2027-01")

    form = {
        "kind": "write_off",
        "account": "strex NOK",
        "day": "2027-01-31",
        "amount": "1,00",
        "reason": "Lost",
    }
    assert "Record the adjustment" in text_of(desk.post("/adjustments", **form))
    assert site.finance.all("/v1/adjustments") == []
    made = desk.post("/adjustments", **form, action="record")
    page = desk.read("/months/2027-01")
    assert "0.00 unexplained" in page and "To do" not in page and "25% 49.00 39.20 9.80" in page
    assert desk.get("/reports/download", report="gbat10", **JANUARY).data.startswith(b"GBAT10;")

    desk.post(made.request.path, action="undo", reason="Found")
    desk.post(f"/payouts/{site.finance.all('/v1/payouts')[0]['id']}", action="undo_import", reason="Wrong")
    assert "49.00 NOK unexplained at strex" in desk.read("/months/2027-01")


def test_a_plans_form_keeps_its_vat_class(site):
    reconfigure(site, VAT)
    put_plan(site, vat_class="gift")
    desk = Desk(site).sign_in()
    assert '<option value="gift" selected>' in desk.get("/plans/avis").text
    form = {"account": "strex NOK", "amount": "9,00", "description": "Blad", "interval": "monthly"}
    desk.post("/plans", **form, name="blad", product_category="17", vat_class="gift", reason="New")
    assert site.shop.get("/v1/plans/blad")["vat_class"] == "gift"
