import pytest

from sandbox.subscribers import Fate
from tests.support.site import number_with


@pytest.fixture
def unknown(site):
    payment = site.pay(gateway="link", msisdn=number_with(Fate.BILLED_WITHOUT_WORD))
    site.settle()
    return payment


def resolve(site, case, **body):
    return site.finance.request("POST", f"/v1/cases/{case['id']}/resolve", json={"note": "Asked LINK"} | body)


def report(site, payment, code):
    site.call_back("link", json={"refId": payment["id"], "resultCode": code})
    site.settle()


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("gateway", "fate", "status", "kind"),
    [
        ("strex", Fate.BILLED_WITHOUT_WORD, "unknown", "billing_unknown"),
        ("strex", Fate.UNLISTED_CODE, "unknown", "billing_unknown"),
        ("link", Fate.UNLISTED_CODE, "unknown", "billing_unknown"),
        ("strex", Fate.DELIVERED_NOT_BILLED, "failed", "delivered_not_billed"),
        ("link", Fate.DELIVERED_NOT_BILLED, "failed", "delivered_not_billed"),
        ("strex", Fate.CONTRADICTORY, "billed", "conflicting_evidence"),
        ("link", Fate.CONTRADICTORY, "billed", "conflicting_evidence"),
        ("strex", Fate.OTHER_PRICE, "billed", "amount_mismatch"),
    ],
)
def test_trouble_opens_its_case_and_nothing_automatic_follows(site, gateway, fate, status, kind):
    payment = site.pay(gateway=gateway, text="Takk", msisdn=number_with(fate))
    site.pass_time(2, 10)
    assert (site.reread(payment)["status"], [case["kind"] for case in site.open_cases()]) == (status, [kind])
    assert site.finance.all("/v1/reversals") == []


def test_an_unknown_payment_stands_beside_the_totals_until_evidence_closes_its_case(site, unknown):
    settlement = site.finance.get("/v1/reports/settlement", **{"from": "2027-01-11", "to": "2027-01-11"})
    assert settlement["totals"] == []
    assert settlement["unsettled"] == [{"currency": "NOK", "status": "unknown", "count": 1, "amount": 4900}]
    report(site, unknown, 1001)
    assert (site.open_cases(), site.totals()["gross"]) == ([], 4900)


def test_a_decision_is_booked_recorded_and_reopened_by_evidence_against_it(site, unknown):
    (case,) = site.open_cases()
    assert resolve(site, case).json()["errors"][0]["field"] == "outcome"
    assert resolve(site, case, outcome="billed").json()["status"] == "resolved"
    assert resolve(site, case, outcome="not_billed").status_code == 409
    decision = site.shop.get(f"/v1/payments/{unknown['id']}/evidence")["data"][-1]
    assert (decision["actor"][:7], decision["detail"], site.totals()["gross"]) == (
        "Finance",
        "Asked LINK",
        4900,
    )

    report(site, unknown, 2201)
    assert (site.reread(unknown)["status"], [row["id"] for row in site.open_cases()]) == (
        "billed",
        [case["id"]],
    )
    resolve(site, case, outcome="not_billed")
    assert (site.reread(unknown)["status"], site.totals()["gross"]) == ("failed", 0)
    assert site.ledger_problems() == []
