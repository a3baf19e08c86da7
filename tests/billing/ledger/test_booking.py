from datetime import UTC, datetime

import pytest

from billing.facts import Billing, Source
from billing.fees import FeeRule
from tests.support.books import go_to, hear, reverse, settlement, unanswered, with_fees

pytestmark = pytest.mark.only_on("sqlite")


def by_day(site, *figures):
    return [(row["day"], *(row[name] for name in figures)) for row in settlement(site)["rows"]]


def decide(site, payment, billing):
    hear(site, payment, billing, Source.DECISION, code="conflicting_evidence", actor="Finance")


def test_each_business_model_pays_its_own_fee(start):
    site = start(with_fees({"percent": 10}, {"business_model": "VOTING", "percent": 20, "fixed": 5}))
    site.billed(product_category=1)
    site.billed(product_category=10)
    fees = {row["business_model"]: row["fees"] for row in settlement(site)["rows"]}
    assert fees == {"MOBILECONTENTSERVICES": 490, "VOTING": 985}


def test_the_local_day_of_billing_picks_the_rule_however_late_we_hear_of_it(start):
    site = start(with_fees({"fixed": 10}, {"starts_on": "2027-01-12", "fixed": 20}))
    before, after = unanswered(site), unanswered(site)
    go_to(site, 2027, 1, 13)
    hear(site, before, occurred_at=datetime(2027, 1, 11, 22, 59, tzinfo=UTC))
    hear(site, after, occurred_at=datetime(2027, 1, 11, 23, 0, tzinfo=UTC))
    assert by_day(site, "fees") == [("2027-01-11", 10), ("2027-01-12", 20)]


@pytest.mark.parametrize(("returned", "fee_on_reversal"), [(True, -490), (False, 0)])
def test_a_reversal_returns_the_fee_if_the_rule_of_the_billing_day_says_so(start, returned, fee_on_reversal):
    later = {"starts_on": "2027-01-12", "percent": 50, "returned_on_reversal": not returned}
    site = start(with_fees({"percent": 10, "returned_on_reversal": returned}, later))
    payment = site.billed()
    go_to(site, 2027, 1, 13)
    reverse(site, payment)
    assert by_day(site, "reversed", "fees") == [("2027-01-11", 0, 490), ("2027-01-13", 4900, fee_on_reversal)]
    assert site.ledger_problems() == []


@pytest.mark.parametrize(("returned", "left"), [(True, 0), (False, 490)])
def test_editing_a_rule_reprices_nothing_that_is_booked(start, returned, left):
    site = start(with_fees({"percent": 10, "returned_on_reversal": returned}))
    payment = site.billed()
    site.runtime.settings.gateways["strex"].fees[:] = [FeeRule(percent=30, returned_on_reversal=returned)]
    hear(site, payment, code="once more")
    assert site.totals()["fees"] == 490
    reverse(site, payment)
    assert site.totals()["fees"] == left
    assert site.ledger_problems() == []


def test_a_charge_found_not_billed_is_corrected_with_its_fee_on_the_day_of_the_decision(start):
    site = start(with_fees({"percent": 10}))
    payment = site.billed()
    go_to(site, 2027, 1, 13)
    decide(site, payment, Billing.NOT_BILLED)
    assert by_day(site, "gross", "fees", "billed_count") == [
        ("2027-01-11", 4900, 490, 1),
        ("2027-01-13", -4900, -490, -1),
    ]


def test_a_reversal_is_never_booked_before_its_charge(site):
    payment = unanswered(site)
    decide(site, payment, Billing.NOT_BILLED)
    hear(site, payment)
    decide(site, payment, Billing.BILLED)
    decide(site, payment, Billing.NOT_BILLED)
    reversed_at = site.clock.now()
    go_to(site, 2027, 1, 13)
    hear(site, payment, Billing.REVERSED, occurred_at=reversed_at)
    # The 11th sums to nothing, and so has no row. A reversal on that day would give it one.
    assert by_day(site, "gross", "reversed") == [("2027-01-13", 4900, 4900)]
