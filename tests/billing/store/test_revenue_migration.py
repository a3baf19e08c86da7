"""The kept releases have no change of plan and no gift by keyword, so the revision is tried on new ones."""

from importlib import import_module

import sqlalchemy as sa

from billing.payments.tables import Payment
from tests.support.keywords import bind
from tests.support.members import on_plan, patch, put_plan, text

revision = import_module("billing.store.migrations.versions.0018_revenue")


def test_each_payment_gets_the_plan_that_it_was_made_under(site):
    for name in ("first", "second", "third"):
        put_plan(site, name)
    subscription = on_plan(site, "first", next_charge_on="2027-01-11")
    for day, plan in (("2027-01-11", "second"), ("2027-02-11", "third"), ("2027-03-11", "first")):
        site.bill_on(day)
        patch(site, subscription, plan=plan, agreed=True)
    site.bill_on("2027-04-11")
    with site.runtime.db.write() as tx:
        tx.update(Payment, plan=None)
        tx.execute(sa.text(revision._OF_SUBSCRIPTIONS))
        tx.execute(sa.text(revision._BEFORE_A_CHANGE))
    assert [row["plan"] for row in site.payments_of(subscription)] == ["first", "second", "third", "first"]


def test_a_gift_gets_the_keyword_of_its_message(site):
    bind(site, gateway="link")
    text(site, "gi")
    site.billed()
    with site.runtime.db.write() as tx:
        tx.update(Payment, keyword=None)
        tx.execute(sa.text(revision._OF_MESSAGES))
    assert {row["method"]: row["keyword"] for row in site.finance.all("/v1/payments")} == {
        "premium_sms": "GI",
        "direct": None,
    }
