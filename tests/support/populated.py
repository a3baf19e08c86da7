"""A site in which `acme` has an object of every kind."""

import re

from sandbox.subscribers import Fate
from service.operations.catalog import all_tables
from tests.support.bank import camt, entry, import_bank_file
from tests.support.members import import_id, import_members, put_plan, row
from tests.support.messages import send
from tests.support.site import NUMBER, number_with
from tests.support.statements import TODAY, imported, line

PRODUCT = {"amount": 4900, "description": "Gave", "product_category": 17}


def populate(site):
    """Returns the ids, under the names that routes give them."""
    shop, finance = site.shop, site.finance
    payment = site.billed()
    site.billed(text="Takk", msisdn=number_with(Fate.BILLED_NOT_DELIVERED))
    site.pay(text="Takk", msisdn=number_with(Fate.DELIVERED_NOT_BILLED))
    subscription = site.subscribe()
    site.bill_on(TODAY)
    shop.call("PUT", "/v1/one-click-configs/gift", json=PRODUCT | {"return_url": site.url})
    keyword = shop.post("/v1/keywords", **PRODUCT, word="GAVE", reply="Takk")
    send(site)
    site.pass_time(2)
    message = send(site, send_at="2027-01-20T12:00:00Z")
    return {
        "payment_id": payment["id"],
        "subscription_id": subscription["id"],
        "keyword_id": keyword["id"],
        "message_id": message["id"],
        "case_id": site.open_cases()[0]["id"],
        "reversal_id": shop.all("/v1/reversals")[0]["id"],
        "event_id": shop.all("/v1/events")[0]["id"],
        "statement_id": imported(site, line(payment))["id"],
        "payout_id": finance.post("/v1/payouts", gateway="strex", day=TODAY, amount=100, reference="1")["id"],
        "adjustment_id": finance.post(
            "/v1/adjustments", kind="write_off", gateway="strex", amount=1, note="Lost"
        )["id"],
        "bank_file_id": import_bank_file(site, camt(entry(200)))["id"],
        "question_id": import_bank_file(site, camt(entry(50), kind="054"))["credits"][0]["question_id"],
        "plan_id": put_plan(site)["id"],
        "price_id": shop.post("/v1/plans/avis/prices", amount=9000, starts_on="2027-05-01")["id"],
        "import_id": import_id(import_members(site, row("+4791000009", day="2027-02-01"))),
        "hold_id": shop.post("/v1/holds", note="Disputed", msisdn="+4791000008")["id"],
        "config_id": "gift",
        "month": "2026-12",
        "msisdn": NUMBER,
    }


def dump(site, but=()):
    """Every row of every table, as text."""
    with site.runtime.db.read() as tx:
        return {
            table.name: sorted(map(str, map(tuple, tx.execute(table.select()))))
            for table in all_tables()
            if table.name not in but
        }


def tables_that_hold(site, text):
    def squeezed(rows):
        return re.sub(r"[ .-]|\\xa0", "", "".join(rows))

    return {name for name, rows in dump(site).items() if squeezed([text]) in squeezed(rows)}
