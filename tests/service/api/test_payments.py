import json

import pytest

from tests.support.site import PAYMENT, merged

pytestmark = pytest.mark.only_on("sqlite")


def test_bad_input_is_a_422_that_names_the_field_and_the_cause(site):
    for changes, field, cause in [
        *(({"amount": amount}, "amount", "") for amount in (0, -1, 49.5, "4900", True, 10**30)),
        *(({name: None}, name, "required") for name in ("method", "amount", "msisdn", "description")),
        ({"amount": 500_001}, "amount", "5,000.00"),
        ({"msisdn": "980 CALL ME"}, "msisdn", "digits"),
        ({"msisdn": "22 22 22 22"}, "msisdn", "mobile"),
        ({"msisdn": "+46701234567"}, "msisdn", "country"),
        ({"description": " "}, "description", "blank"),
        ({"description": "a\x00"}, "description", "NUL"),
        ({"currency": "EUR"}, "currency", "NOK"),
        ({"product_category": None}, "product_category", "needs"),
        ({"product_category": 7}, "product_category", "not in use"),
        ({"product_category": 51}, "product_category", "no Strex service code"),
        ({"gateway": "rival-strex"}, "gateway", "this merchant's"),
        ({"gateway": "link", "method": "otp"}, "method", "it can do direct, premium_sms"),
        ({"gateway": "nrs"}, "method", "free messages only"),
        ({"gateway": "link", "sms_confirmation": True}, "sms_confirmation", "cannot"),
        ({"method": "premium_sms"}, "text", "required"),
        ({"method": "premium_sms", "text": "x" * 2449}, "text", "17 SMS segments"),
        ({"text": "Takk"}, "text", "premium_sms"),
        ({"message_prefix": "Hei"}, "message_prefix", "only with"),
        ({"config": "news"}, "config", "one_click"),
        ({"metadata": {"a": "x" * 20_000}}, "metadata", "16384"),
        ({"ammount": 1}, "ammount", "not a known field"),
    ]:
        answer = site.shop.request("POST", "/v1/payments", json=merged(PAYMENT, changes))
        (error,) = answer.json()["errors"]
        assert (answer.status_code, error["field"]) == (422, field), changes
        assert cause in error["message"]
    assert site.shop.all("/v1/payments") == []


def test_a_body_that_is_no_request_is_refused_as_a_problem_document(site):
    twice = json.dumps(PAYMENT)[:-1] + ', "amount": 1}'
    for body, status in [("{", 422), ("[]", 422), ("[" * 100_000, 422), (twice, 422), (" " * 2_000_000, 413)]:
        answer = site.shop.request("POST", "/v1/payments", data=body)
        assert (answer.status_code, answer.headers["Content-Type"]) == (status, "application/problem+json")


def test_a_charge_needs_an_idempotency_key(site):
    answer = site.shop.request("POST", "/v1/payments", json=PAYMENT, headers={"Idempotency-Key": None})
    assert answer.json()["errors"][0]["field"] == "Idempotency-Key"


@pytest.mark.only_on("sqlite", "postgresql")
def test_a_list_is_filtered_and_paged_without_gaps(site):
    made = [site.pay(reference=f"r{number % 2}")["id"] for number in range(7)]
    seen, cursor = [], None
    for size in (3, 3, 1):
        page = site.shop.get("/v1/payments", limit=3, cursor=cursor)
        assert len(page["data"]) == size
        seen, cursor = seen + [row["id"] for row in page["data"]], page["next_cursor"]
    assert (sorted(seen), cursor) == (sorted(made), None)
    assert len(site.shop.all("/v1/payments", reference="r1", msisdn="980 79 008")) == 3
    assert site.rival.all("/v1/payments") == []
    for query in ({"limit": 501}, {"cursor": "x"}, {"status": "paid"}, {"colour": "red"}):
        assert site.shop.request("GET", "/v1/payments", params=query).json()["errors"][0]["field"] in query
