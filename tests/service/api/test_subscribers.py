import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.billing.gateways.scripted import Respond, hang_up, scripted_vendor

pytestmark = pytest.mark.only_on("sqlite")
PATH = "/v1/subscribers/+4791234567"
FULL = Respond(200, "FullviaBankID")
LIMITS = Respond(200, {"Limit_Trans": "50000", "remainder_month": "0", "remainder_year": "-1"})


vendor = pytest.fixture(scripted_vendor)


@pytest.fixture
def shop(vendor, start):
    return start({"gateways": {"strex": {"base_url": vendor.url, "connections": 1}}}).shop


def test_registration_and_limits_are_given_and_no_address_is_asked_for(vendor, shop):
    vendor.will(FULL, LIMITS)
    assert shop.get("/v1/subscribers/912 34 567") == {
        "msisdn": "+4791234567",
        "gateway": "strex",
        "registration": "full_bank_id",
        "currency": "NOK",
        "limit_per_payment": 50_000,
        "remaining_this_month": 0,
        "remaining_this_year": None,
        "address": None,
    }
    query = "recipient=%2B4791234567&merchantId=mer_test"
    targets = [request.target for request in vendor.requests]
    assert targets == [f"/api/strex/validity?{query}", f"/api/strex/userinfo-v3?{query}"]


def test_the_address_is_passed_on_and_kept_nowhere(vendor, shop, database_url):
    listed = {"firstName": "Kari", "lastName": "Eksempelsen", "zipCode": "0150", "age": 41}
    vendor.will(FULL, LIMITS, Respond(200, listed))
    address = shop.get(PATH, address="true")["address"]
    assert [address[name] for name in ("last_name", "postal_code", "age", "city")] == [
        "Eksempelsen",
        "0150",
        41,
        None,
    ]
    assert vendor.requests[2].target == "/api/lookup?msisdn=%2B4791234567"
    database = Path(database_url.removeprefix("sqlite:///"))
    stored = b"".join(file.read_bytes() for file in database.parent.glob(f"{database.name}*"))
    assert (b"Shop" in stored, b"Eksempelsen" in stored) == (True, False)


def test_an_unregistered_and_unlisted_number_is_an_answer_too(vendor, shop):
    vendor.will(Respond(200, "Unregistered"), Respond(404))
    subscriber = shop.get(PATH, address="true")
    assert (subscriber["registration"], subscriber["limit_per_payment"], subscriber["address"]) == (
        "unregistered",
        None,
        None,
    )


def test_an_outage_or_a_garbled_answer_is_a_503(vendor, shop):
    for answers in ([hang_up], [Respond(500)], [FULL, Respond(200, {"limit_trans": "many"})]):
        vendor.will(*answers)
        response = shop.request("GET", PATH)
        assert (response.status_code, response.json()["code"]) == (503, "gateway_unavailable")


def test_a_slow_vendor_holds_no_more_requests_than_the_account_has_connections(vendor, shop):
    asked, released = threading.Event(), threading.Event()

    def answer_when_released(handler):
        asked.set()
        released.wait(10)
        FULL(handler)

    vendor.will(answer_when_released, LIMITS)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(shop.request, "GET", PATH)
        assert asked.wait(10)
        turned_away = shop.request("GET", PATH)
        released.set()
    assert (turned_away.status_code, waiting.result().status_code, len(vendor.requests)) == (503, 200, 2)


def test_a_bad_number_or_a_gateway_that_cannot_check_is_a_422(site):
    for path, detail in [
        ("/v1/subscribers/22334455", "msisdn: is not a valid mobile number"),
        (f"{PATH}?gateway=link", "gateway: link cannot check subscribers"),
        (f"{PATH}?gateway=rival-strex", "gateway: must be one of this merchant's gateways"),
    ]:
        response = site.shop.request("GET", path)
        assert response.status_code == 422
        assert response.json()["detail"].startswith(detail)
