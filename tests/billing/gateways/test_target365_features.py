"""What Target365 offers beyond a plain charge, through the service and the sandbox."""

import base64
from datetime import timedelta

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from billing.gateways.target365.signing import load_private_key
from sandbox.subscribers import Fate
from tests.billing.gateways.scripted import NUMBER as SCRIPTED_NUMBER
from tests.billing.gateways.scripted import Respond
from tests.support.site import NUMBER, PAYMENT, number_with

pytestmark = pytest.mark.only_on("sqlite")


def test_a_receipt_has_the_merchants_text(site):
    payment = site.billed(receipt_text="Takk for gaven!")
    assert (payment["text"], payment["receipt_text"]) == (None, "Takk for gaven!")
    assert site.texts_to() == ["Takk for gaven!"]


def test_the_time_to_confirm_is_the_merchants_choice(site):
    short = site.pay(sms_confirmation=True, confirmation_minutes=1, msisdn="+4798079001")
    long = site.pay(sms_confirmation=True, confirmation_minutes=30)
    site.pass_time(2, 60, 1200)
    site.sandbox.text(NUMBER, "2002", "OK")
    site.pass_time(60)
    assert (site.reread(short)["failure_code"], site.reread(long)["status"]) == ("expired", "billed")


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"receipt_text": "Takk", "gateway": "link"}, "receipt_text"),
        ({"receipt_text": "Takk", "method": "premium_sms", "text": "Hei"}, "receipt_text"),
        ({"confirmation_minutes": 5}, "confirmation_minutes"),
        ({"method": "otp", "sender": "Tolvbokstave"}, "sender"),
    ],
)
def test_what_cannot_be_honoured_is_refused(site, fields, field):
    response = site.shop.request("POST", "/v1/payments", json=PAYMENT | fields)
    assert (response.status_code, field in response.text) == (422, True)


def test_a_transaction_of_another_merchant_is_not_booked_and_names_no_payer(site):
    page = {"amount": 2900, "description": "Gave", "product_category": 17, "return_url": "http://127.0.0.1/"}
    site.shop.call("PUT", "/v1/one-click-configs/jul", json=page)
    payment = site.shop.post("/v1/payments", method="one_click", config="jul")
    (config_id,) = site.sandbox.target365.one_click.configs
    site.sandbox.target365.one_click.pay(config_id, payment["id"], NUMBER)
    site.sandbox.target365.transactions.by_id[payment["id"]].posted["merchantId"] = "mer_other"
    site.pass_time(10)
    assert (site.reread(payment)["status"], site.reread(payment)["msisdn"]) == ("unknown", None)
    assert [case["kind"] for case in site.open_cases()] == ["billing_unknown"]


def schedule(site, numbers):
    soon = (site.clock.now() + timedelta(seconds=1)).isoformat()
    return [site.shop.post("/v1/messages", msisdn=number, text="Hei", send_at=soon) for number in numbers]


def statuses(site, messages):
    return [site.shop.get(f"/v1/messages/{message['id']}")["status"] for message in messages]


def test_a_queue_of_notices_goes_in_one_call(start):
    site = start({"gateways": {"strex": {"connections": 2}}})
    messages = schedule(site, [f"+479807900{n}" for n in range(5)])
    site.pass_time(2)
    assert (site.sandbox.target365.batch_sizes, statuses(site, messages)) == ([5], ["delivered"] * 5)


def test_one_bad_number_does_not_fail_its_batch(start):
    site = start({"gateways": {"strex": {"connections": 1}}})
    messages = schedule(site, [NUMBER, number_with(Fate.REFUSED), "+4798079001"])
    site.pass_time(2, 2)
    assert (statuses(site, messages), site.texts_to()) == (["delivered", "failed", "delivered"], ["Hei"])


def test_an_invitation_to_register_is_sent_once_for_a_key(site):
    def invite(number, **body):
        return site.shop.request("POST", f"/v1/subscribers/{number}/registration", "key", json=body)

    first, again = invite("980 79 008", text="Hei!"), invite(NUMBER, text="Hei!")
    assert (first.status_code, first.json()["msisdn"], again.json()) == (202, NUMBER, first.json())
    assert site.texts_to() == ["Hei! Registrer deg hos Strex."]
    assert invite("98079001", text="Hei!").status_code == 409
    assert invite(NUMBER, gateway="link").status_code == invite("+358401234567").status_code == 422


def test_limits_that_come_with_an_error_are_not_passed_on(vendor):
    vendor.will(
        Respond(200, "Full"), Respond(200, {"result": "7", "limit_trans": "0", "remainder_month": "0"})
    )
    status = vendor.gateway("target365").subscriber_status(SCRIPTED_NUMBER)
    assert (status.registration, status.limit_per_payment, status.remaining_this_month) == (
        "full",
        None,
        None,
    )


@pytest.mark.parametrize(
    ("written", "age", "day"),
    [
        ("1980-25-03", 46, "1980-03-25"),
        ("1980-03-25T00:00:00", None, "1980-03-25"),
        ("1980-04-04", None, "1980-04-04"),
        ("1980-06-01", 47, "1980-01-06"),  # on 11 January 2027, only this reading gives 47
        ("1980-06-03", 46, None),
        ("soon", 46, None),
    ],
)
def test_a_date_of_birth_is_given_only_where_day_and_month_can_be_told_apart(vendor, written, age, day):
    vendor.will(Respond(200, {"dateOfBirth": written, "age": age}))
    assert vendor.gateway("target365").subscriber_address(SCRIPTED_NUMBER)["date_of_birth"] == day


def test_a_windows_key_blob_is_read_unless_it_is_damaged():
    numbers = ec.generate_private_key(ec.SECP256R1()).private_numbers()
    parts = (numbers.public_numbers.x, numbers.public_numbers.y, numbers.private_value)
    blob = b"ECS2\x20\0\0\0" + b"".join(part.to_bytes(32) for part in parts)
    assert load_private_key(base64.b64encode(blob).decode()).private_numbers() == numbers
    with pytest.raises(ValueError, match="P-256"):
        load_private_key(base64.b64encode(blob[:-1]).decode())


def test_an_rsa_key_is_refused_with_what_to_do_instead():
    pem = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    with pytest.raises(ValueError, match="RSA key cannot be converted: make a key with `openssl"):
        load_private_key(pem.decode())
