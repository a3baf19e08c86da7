from decimal import Decimal

import pytest
from pydantic import ValidationError

from billing.errors import GatewayUnavailable, InvalidInput
from billing.facts import Billing, Method
from billing.gateways.wire import HostedPage, Outcome
from tests.billing.gateways.scripted import CALLBACKS, ID, NUMBER, Respond, a_charge, a_notice, make_gateway

CREATED = Respond(201)
TERMS = {"merchantId": "mer_shop", "price": Decimal("49.50"), "serviceCode": "14002", "invoiceText": "Gave"}
TRANSACTION = TERMS | {
    "transactionId": ID,
    "shortNumber": "2440",
    "recipient": NUMBER,
    "deliveryMode": "AtMostOnce",
}
MESSAGE = {
    "transactionId": ID,
    "sender": "2440",
    "recipient": NUMBER,
    "content": "Takk for gaven",
    "deliveryMode": "AtMostOnce",
    "deliveryReportUrl": f"{CALLBACKS}/dlr",
}
CONSENT = {"preAuthServiceId": "club", "preAuthServiceDescription": "Gave"}
WORDING = {"message_prefix": "Hei!", "message_suffix": "Hilsen oss"}


@pytest.fixture
def strex(vendor):
    return vendor.gateway("target365")


@pytest.mark.parametrize(
    ("changes", "fields"),
    [
        ({}, {}),
        ({"sms_confirmation": True, **WORDING}, {"smsConfirmation": True, "properties": WORDING}),
        ({"age": 18, "consent_id": "club"}, {"age": 18} | CONSENT),
        ({"method": Method.OTP, "code": "0815", **WORDING}, {"oneTimePassword": "0815"}),
        ({"msisdn": "+4700000001"}, {"recipient": "+4700000001", "properties": {"TestInProd": True}}),
    ],
)
def test_a_transaction_is_posted_under_our_id(vendor, strex, changes, fields):
    vendor.will(CREATED)
    strex.charge([a_charge(**changes)])
    assert (vendor.request.line, vendor.request.json) == (
        "POST /api/strex/transactions",
        TRANSACTION | fields,
    )
    assert vendor.request.headers["X-ApiKey"] == "the-api-key"


def test_the_business_model_is_sent_only_where_the_account_asks(vendor):
    vendor.gateway("target365", send_business_model=True).charge([a_charge()])
    assert vendor.request.json == TRANSACTION | {"businessModel": "DONATION"}


def test_a_premium_sms_is_a_message_with_strex_terms(vendor, strex):
    strex.charge([a_charge(text="Takk for gaven")])
    assert (vendor.request.line, vendor.request.json) == (
        "POST /api/out-messages",
        MESSAGE | {"strex": TERMS},
    )


def test_a_notice_has_no_price(vendor, strex):
    strex.send_notice(a_notice(sender="Shop", validity_minutes=30))
    assert vendor.request.json == MESSAGE | {"sender": "Shop", "timeToLive": 30}


@pytest.mark.parametrize("consent_id", [None, "club"])
def test_a_code_is_recurring_when_it_asks_for_consent(vendor, strex, consent_id):
    vendor.will(CREATED)
    charge = a_charge(
        method=Method.OTP, consent_id=consent_id, sender="Shop", code_lifetime_minutes=5, **WORDING
    )
    assert strex.send_code(charge).outcome == Outcome.ACCEPTED
    assert vendor.request.line == "POST /api/strex/one-time-passwords"
    assert vendor.request.json == {
        "transactionId": ID,
        "merchantId": "mer_shop",
        "recipient": NUMBER,
        "sender": "Shop",
        "recurring": consent_id is not None,
        "messagePrefix": "Hei!",
        "messageSuffix": "Hilsen oss",
        "timeToLive": 5,
    }


def test_an_echoed_code_or_key_is_not_passed_on(vendor, strex):
    vendor.will(Respond(400, {"Message": "0815 is wrong"}), Respond(401, {"Message": "No key the-api-key"}))
    assert strex.charge([a_charge(method=Method.OTP, code="0815")])[0].detail == "*** is wrong"
    with pytest.raises(GatewayUnavailable, match=r"No key \*\*\*$"):
        strex.poll(a_charge())


@pytest.mark.parametrize(
    ("terms", "fields"),
    [
        ({}, {"recurring": False}),
        (
            {"interval": "monthly", "recurring_amount": 9900, "consent_id": "club"},
            {"recurring": True, "subscriptionInterval": "monthly", "subscriptionPrice": 99} | CONSENT,
        ),
    ],
)
def test_a_page_is_saved_with_the_vendors_placeholder(vendor, strex, terms, fields):
    vendor.will(CREATED)
    back = "https://shop.example/takk?p={payment_id}"
    page = HostedPage("jul", 4950, "Gave", "14002", "DONATION", back, None, "Gi nå", "Gi med kode", **terms)
    assert strex.save_page(page).outcome == Outcome.ACCEPTED
    assert vendor.request.line == "PUT /api/one-click/configs/jul"
    assert vendor.request.json == TERMS | fields | {
        "configId": "jul",
        "shortNumber": "2440",
        "onlineText": "Gi nå",
        "offlineText": "Gi med kode",
        "redirectUrl": "https://shop.example/takk?p={TransactionId}",
    }


@pytest.mark.parametrize(
    ("base_url", "keys", "root"),
    [
        ("https://shared.target365.io", {}, "https://betal.strex.no"),
        ("https://test.target365.io/api", {}, "https://test-strex.target365.io"),
        ("https://proxy.example", {"one_click_url": "https://pay.example/"}, "https://pay.example"),
    ],
)
def test_the_page_address_follows_the_environment(base_url, keys, root):
    assert make_gateway("target365", base_url, **keys).page_url("jul", ID) == f"{root}/jul?id={ID}"


@pytest.mark.parametrize(("status", "outcome"), [(204, "accepted"), (404, "accepted"), (500, "in_doubt")])
def test_a_consent_that_is_already_gone_counts_as_ended(vendor, strex, status, outcome):
    vendor.will(Respond(status))
    assert strex.end_consent(NUMBER, "club").outcome == outcome
    assert vendor.request.line == "DELETE /api/strex/token/mer_shop?serviceId=club&msisdn=%2B4791234567"


@pytest.mark.parametrize(
    ("status", "outcome"),
    [
        (200, "accepted"),
        (201, "accepted"),
        (204, "accepted"),
        (404, "refused"),
        (409, "refused"),
        (502, "in_doubt"),
    ],
)
def test_a_reversal_is_a_delete(vendor, strex, status, outcome):
    vendor.will(Respond(status, {"transactionId": f"-{ID}"} if status == 200 else b""))
    assert strex.reverse(ID).outcome == outcome
    assert vendor.request.line == f"DELETE /api/strex/transactions/{ID}"


@pytest.mark.parametrize(
    ("status", "detail", "billing", "failure_code"),
    [
        ("Reversed", "Delivered", Billing.REVERSED, None),
        ("Queued", "None", Billing.SILENT, None),
        ("Failed", "MnoError", Billing.SILENT, "operator_error"),
        ("Failed", "DuplicateTransaction", Billing.SILENT, None),
    ],
)
def test_only_a_finished_reversal_is_proof(vendor, strex, status, detail, billing, failure_code):
    codes = {"statusCode": status, "detailedStatusCode": detail}
    vendor.will(Respond(200, {"transactionId": f"-{ID}", "price": -49.5} | codes))
    report = strex.find_reversal(ID)
    assert vendor.request.line == f"GET /api/strex/transactions/-{ID}"
    said = report.observation
    assert (report.our_id, said.billing, said.failure_code, said.amount) == (ID, billing, failure_code, 4950)


@pytest.mark.parametrize(
    ("category", "problem"), [(None, "needs a product_category"), (51, "51 has no Strex service code")]
)
def test_a_service_code_is_never_invented(category, problem):
    strex = make_gateway("target365")
    with pytest.raises(InvalidInput, match=problem):
        strex.check_classification(strex.categories.classify(category, None))
    strex.check_classification(strex.categories.classify(category, "05010"))


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"api_key": None}, "either api_key, or key_name and private_key"),
        ({"key_name": "shop"}, "either api_key, or key_name and private_key"),
        ({"api_key": "nøkkel…"}, "plain ASCII"),
        ({"api_key": None, "key_name": "shop", "private_key": "not a key"}, "P-256"),
    ],
)
def test_credentials_that_cannot_work_stop_start_up(keys, problem):
    with pytest.raises(ValidationError, match=problem):
        make_gateway("target365", **keys)
