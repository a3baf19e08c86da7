"""What the tests of finance's side share."""

import csv
import io
from datetime import UTC, datetime

import openpyxl

from billing.facts import Billing, Observation, Source
from billing.payments.settle import lock_payments, settle
from sandbox.subscribers import Fate
from tests.support.site import HOUR, number_with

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
    settle(site.runtime, tx, [(lock_payments(tx, [payment["id"]])[payment["id"]], [observation])])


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
