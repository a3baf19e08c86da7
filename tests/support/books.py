"""What the tests of finance's side share."""

import csv
import io
from datetime import UTC, date, datetime

import openpyxl
import tomlkit

from billing.facts import Billing, Observation, Source
from billing.payments.transitions import apply_evidence, lock_payments
from billing.settings.file import load_settings
from sandbox.subscribers import Fate
from tests.support.site import HOUR, merged, number_with

JANUARY = {"from": "2027-01-01", "to": "2027-01-31"}
FEBRUARY = {"from": "2027-02-01", "to": "2027-02-28"}
IN_JANUARY = ("--from", "2027-01-01", "--to", "2027-01-31")
PAYOUT = {"gateway": "strex", "day": "2027-01-11", "amount": 3000, "reference": "KID 001"}


def with_fees(*rules):
    return {"gateways": {name: {"fees": list(rules)} for name in ("strex", "link")}}


def go_to(site, *utc):
    site.clock.wait_until(datetime(*utc, tzinfo=UTC))


def hear(site, payment, billing=Billing.BILLED, source=Source.REPORT, **said):
    """Evidence arrives, through the step that every source goes through."""
    with site.runtime.db.write() as tx:
        hear_within(site, tx, payment, Observation(source, billing, **said))


def hear_within(site, tx, payment, observation):
    apply_evidence(site.runtime, tx, [(lock_payments(tx, [payment["id"]])[payment["id"]], [observation])])


def unanswered(site, **fields):
    """A payment that stays unsettled until the test speaks for the gateway."""
    return site.pay(gateway="link", msisdn=number_with(Fate.BILLED_WITHOUT_WORD), **fields)


def unknown(site, **fields):
    payment = unanswered(site, **fields)
    site.pass_time(73 * HOUR)
    assert site.reread(payment)["status"] == "unknown"
    return payment


def reverse(site, payment):
    site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    site.pass_time(1, 3, 15)
    assert site.reread(payment)["status"] == "reversed"


def fetch(client, report, days=JANUARY, **query):
    return client.request("GET", f"/v1/reports/{report}", params=days | query)


def settlement(site, days=JANUARY, **query):
    return site.finance.get("/v1/reports/settlement", **days, **query)


def csv_rows(client, report, days=JANUARY, **query):
    response = fetch(client, report, days, format="csv", **query)
    response.raise_for_status()
    return list(csv.DictReader(io.StringIO(response.text, newline="")))


def workbook(client, days=JANUARY):
    response = fetch(client, "settlement", days, format="xlsx")
    response.raise_for_status()
    return openpyxl.load_workbook(io.BytesIO(response.content))


def sheet_rows(sheet):
    header, *rows = sheet.values
    return [dict(zip(header, row, strict=True)) for row in rows]


VAT = {
    "vat": {
        "standard": {
            "code": "3",
            "sales": "3000",
            "account": "2700",
            "rates": [{"percent": 25}, {"percent": 13.5, "starts_on": date(2027, 2, 1)}],
        },
        "gift": {"code": "7", "sales": "3900"},
    },
    "merchants": {"acme": {"vat": {"default": "standard"}}},
}


def reconfigure(site, changes):
    tree = merged(tomlkit.parse(site.config_file.read_text("utf-8")).unwrap(), changes)
    site.config_file.write_text(tomlkit.dumps(tree), "utf-8")
    site.runtime.settings = load_settings({"BILLING_CONFIG": str(site.config_file)})


def adjust(site, kind, amount, payment=None, **fields):
    about = {"payment_id": payment["id"]} if payment else {"gateway": "strex"}
    body = {"kind": kind, "amount": amount, "note": "Agreed"} | about | fields
    return site.finance.request("POST", "/v1/adjustments", json=body)


def gbat10(site, days=JANUARY, **query):
    """Each line's fields, by their numbers."""
    response = fetch(site.finance, "journal", days, format="gbat10", **query)
    assert response.ok, response.text
    return [
        dict(enumerate(line.split(";"), 1)) for line in response.content.decode("iso-8859-1").splitlines()
    ]
