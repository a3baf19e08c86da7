import pytest

from tests.support.members import (
    OTHER,
    charges,
    import_members,
    live,
    put_plan,
    reversals,
    text,
)
from tests.support.site import NUMBER


def test_a_plan_is_one_service_by_every_way_in(site):
    assert put_plan(site) == site.finance.get("/v1/plans/avis") == site.shop.all("/v1/plans")[0]
    site.shop.post("/v1/keywords", plan="avis", word="NYHETER", reply="Velkommen!", gateway="link")
    page = {"plan": "avis", "return_url": site.url}
    assert site.shop.call("PUT", "/v1/one-click-configs/news", json=page)["recurring_amount"] == 9900
    import_members(site, f"{NUMBER},2027-01-15", headings="msisdn,next_charge_on", options=["--plan", "avis"])

    text(site, "NYHETER")
    checkout = site.shop.post("/v1/payments", method="one_click", config="news")
    site.sandbox.target365.one_click.pay("news", checkout["id"], NUMBER)
    site.pass_time(5)
    with pytest.raises(RuntimeError, match=r"409.*already_subscribed"):
        site.shop.post("/v1/subscriptions", plan="avis", msisdn=NUMBER, consent="otp")
    assert [(one["plan"], one["amount"], one["next_charge_on"]) for one in live(site)] == [
        ("avis", 9900, "2027-01-15")
    ]
    assert reversals(site) == [("proposed", "duplicate_subscription")]
    site.bill_on("2027-01-15")
    assert charges(site) == [("01-11", 9900), ("01-15", 9900)]


@pytest.mark.only_on("sqlite")
def test_a_changed_plan_reaches_new_subscribers_alone(site):
    put_plan(site)
    site.shop.post("/v1/keywords", plan="avis", word="AVIS", reply="Velkommen!", gateway="link")
    text(site, "AVIS")
    put_plan(site, amount=12900)
    text(site, "AVIS", msisdn=OTHER)
    assert [one["amount"] for one in live(site)] == [12900, 9900]
    with pytest.raises(RuntimeError, match=r"409.*plan_in_use"):
        put_plan(site, interval="weekly")


@pytest.mark.only_on("sqlite")
def test_a_faulty_use_of_a_plan_names_its_field(site):
    put_plan(site)
    for client, body, fields in [
        (site.shop, {"plan": "avsi"}, ["plan"]),
        (site.rival, {"plan": "avis"}, ["plan"]),
        (site.shop, {"plan": "avis", "amount": 100}, ["amount"]),
        (site.shop, {"plan": "avis", "interval": "weekly"}, ["interval"]),
        (site.shop, {"plan": "avis", "consented_at": "2027-01-11"}, ["consented_at"]),
        (site.shop, {"plan": "avis", "consented_at": "2028-01-11T00:00:00Z"}, ["consented_at"]),
        (site.shop, {}, ["amount", "description", "interval"]),
    ]:
        answer = client.request(
            "POST", "/v1/subscriptions", json=body | {"msisdn": NUMBER, "consent": "existing"}
        )
        assert [error["field"] for error in answer.json()["errors"]] == fields
