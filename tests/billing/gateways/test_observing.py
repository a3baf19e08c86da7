"""An observed account, seen from the vendor's side."""

from datetime import date

import pytest

from billing.gateways.http import OBSERVING, CallFailed
from sandbox.old_system import SHORT_NUMBERS
from tests.support.books import reconfigure
from tests.support.keywords import GIFT
from tests.support.members import PAPER, import_members, on_plan, put_plan, row
from tests.support.moving import adopted, external, observing, theirs, told
from tests.support.populated import PRODUCT
from tests.support.site import HOUR, NUMBER, PAYMENT

CUT_OVER = date(2027, 2, 15)
NUMBERS = {
    "strex": [NUMBER, "+4791000001", "+4791000002", "+4791000003"],
    "link": [NUMBER, "+4791000001", "+4791000002", "+4791000003"],
    "steam": ["+358401234560", "+358401234561", "+358401234562", "+358401234563"],
}


def changing_calls(site, gateway="strex"):
    """Each request that its vendor has had, other than a read or a sign-in."""
    calls = [one for one in site.world.requests if one.vendor == site.runtime.settings.gateways[gateway].kind]
    return [one for one in calls if one.method != "GET" and not one.path.endswith("/auth/token")]


@pytest.mark.parametrize("gateway", NUMBERS)
def test_the_vendor_sees_no_call_that_changes_anything_until_the_cut_over(start, gateway):
    site = start(observing(CUT_OVER, gateway))
    staying, stopping, texting, refunded = NUMBERS[gateway]
    price = 490 if gateway == "steam" else 9900
    put_plan(site, gateway=gateway, amount=price, text="Takk" if gateway == "steam" else None)
    for number in NUMBERS[gateway]:
        site.sandbox.steam.joined[number] = site.clock.now()
        on_plan(site, msisdn=number, next_charge_on="2027-01-15")
    import_members(site, row(staying, price=price / 100), options=["--plan", "avis"])
    site.shop.post("/v1/plans/avis/prices", amount=2 * price, starts_on="2027-01-20")
    site.bill_on("2027-01-15")
    adopted(site, theirs(day="2027-01-15", msisdn=refunded, amount=price), gateway=gateway)
    site.finance.request("POST", f"/v1/payments/{external(site)[0]['id']}/reversal")
    told(site, "old-2", gateway=gateway, msisdn=staying, amount=price)
    site.shop.post(f"/v1/subscribers/{stopping}/stop")
    site.sandbox.text(texting, SHORT_NUMBERS[site.runtime.settings.gateways[gateway].kind], "STOP")
    for day in ("01-16", "01-20", "02-01", "02-14"):
        site.bill_on(f"2027-{day}")
        site.command("reconcile")
        site.command("bill")
        site.command("doctor")
    site.bill_on("2027-02-14", hour=23)
    assert (changing_calls(site, gateway), site.world.books) == ([], [])

    site.bill_on(CUT_OVER)
    site.pass_time(HOUR)
    assert sorted((one.msisdn, one.amount) for one in site.world.books) == sorted(
        [(staying, price), (refunded, price)]
    )


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("POST", "/v1/payments", PAYMENT),
        ("POST", "/v1/payments", PAYMENT | {"method": "otp"}),
        ("POST", "/v1/messages", {"msisdn": NUMBER, "text": "Hei"}),
        ("POST", "/v1/keywords", GIFT),
        ("POST", "/v1/subscriptions", PAPER | {"msisdn": NUMBER, "consent": "otp"}),
        ("PUT", "/v1/one-click-configs/shop", PRODUCT | {"return_url": "http://127.0.0.1/back"}),
    ],
)
def test_a_request_that_needs_a_call_is_refused_and_leaves_nothing_to_be_sent_later(
    start, method, path, body
):
    site = start(observing(CUT_OVER))
    answer = site.shop.request(method, path, json=body)
    assert (answer.status_code, answer.json()["code"]) == (409, "observing")
    site.bill_on(CUT_OVER)
    assert changing_calls(site) == []


def test_what_was_queued_when_observing_began_is_not_sent(site):
    site.world.outages.add("target365")
    site.pay()
    site.world.outages.clear()
    reconfigure(site, observing(CUT_OVER))
    site.world.requests.clear()
    site.pass_time(2, 60, 600, HOUR)
    assert changing_calls(site) == []


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("gateway", NUMBERS)
def test_the_guard_is_below_the_adapters(start, gateway):
    site = start(observing(CUT_OVER, gateway))
    with pytest.raises(CallFailed) as refusal:
        site.runtime.gateways[gateway].http.request(
            "POST", site.runtime.settings.gateways[gateway].base_url, 5
        )
    assert (refusal.value.reply, changing_calls(site, gateway)) == (OBSERVING, [])


def test_a_keyword_that_forwards_to_the_old_system_is_taken_only_when_asked(site):
    site.rival.post("/v1/keywords", **GIFT)
    refused = site.shop.request("POST", "/v1/keywords", json=GIFT)
    assert "take_over" in refused.json()["detail"]
    site.shop.post("/v1/keywords", **GIFT, take_over=True)
    site.sandbox.text(NUMBER, "2002", "GI")
    site.pass_time(1, 2, 10)
    assert [len(client.all("/v1/payments")) for client in (site.shop, site.rival)] == [1, 0]
