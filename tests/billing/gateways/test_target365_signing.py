"""The vectors in target365_signatures.json were made with the vendor's target365-sdk 1.8.5."""

import base64
import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

from billing.errors import GatewayUnavailable
from billing.gateways.target365.signing import Signature, load_private_key, load_public_key, sign
from billing.gateways.wire import ForgedCallback
from tests.billing.gateways.dialects import DIALECTS
from tests.billing.gateways.scripted import CALLBACKS, NOW, Respond, hang_up

VECTORS = json.loads(Path(__file__).with_name("target365_signatures.json").read_text("utf-8"))
KEY = ec.derive_private_key(0x5EED, ec.SECP256R1())
PEM = KEY.private_bytes(Encoding.PEM, PrivateFormat.TraditionalOpenSSL, NoEncryption()).decode()
REPORT = DIALECTS["target365"].delivered


def published(**fields):
    der = KEY.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return Respond(200, {"publicKeyString": base64.b64encode(der).decode()} | fields)


def signed(key=KEY, url=f"{CALLBACKS}/dlr", at=NOW):
    return {"X-ECDSA-Signature": sign("server-1", key, "POST", url, REPORT.body, at)}.get


@pytest.mark.parametrize(
    "vector", VECTORS["requests"], ids=lambda vector: vector["url"].rpartition("/")[2][:8]
)
def test_the_sdks_signatures_hold_until_a_byte_changes(vector):
    signature = Signature.read(vector["signature"], datetime.fromtimestamp(1797748293, UTC))
    key, body = load_public_key(VECTORS["publicKeyString"]), (vector["body_utf8"] or "").encode()
    signature.verify(key, vector["method"], [vector["url"]], body)
    with pytest.raises(ForgedCallback):
        signature.verify(key, vector["method"], [vector["url"]], body + b" ")


@pytest.mark.parametrize(
    "text",
    [
        PEM,
        f"{0x5EED:064x}",
        base64.b64encode(KEY.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())).decode(),
    ],
    ids=["pem", "hex", "der"],
)
def test_a_private_key_is_taken_in_each_form(text):
    assert load_private_key(text).private_numbers() == KEY.private_numbers()


def test_a_callback_is_checked_against_the_public_address_with_one_fetch_of_the_key(vendor):
    vendor.will(published())
    strex = vendor.gateway("target365", require_signature=True)
    strex.authenticate("dlr", REPORT, signed())
    strex.authenticate("dlr", replace(REPORT, query=b"a=1"), signed(url=f"{CALLBACKS}/dlr?a=1"))
    assert vendor.request.line == "GET /api/server/public-keys/server-1"


@pytest.mark.parametrize(
    ("header", "problem"),
    [
        (signed(key=ec.derive_private_key(7, ec.SECP256R1())), "does not match"),
        (signed(url=f"{CALLBACKS}/inbound"), "does not match"),
        (
            signed(url=f"{CALLBACKS}/dlr".replace("https://billing.example", "http://127.0.0.1:8000")),
            "does not match",
        ),
        (signed(at=NOW.replace(hour=8, minute=54, second=59)), "300 s from our clock"),
        (signed(at=NOW.replace(minute=5, second=1)), "300 s from our clock"),
        ({"X-ECDSA-Signature": "server-1:now"}.get, "malformed"),
        ({}.get, "requires X-ECDSA-Signature"),
    ],
)
def test_a_forged_stale_or_missing_signature_is_refused(vendor, header, problem):
    vendor.will(published())
    with pytest.raises(ForgedCallback, match=problem):
        vendor.gateway("target365", require_signature=True).authenticate("dlr", REPORT, header)


def test_an_optional_signature_is_still_checked_when_present(vendor):
    vendor.will(published())
    strex = vendor.gateway("target365")
    strex.authenticate("dlr", REPORT, {}.get)
    with pytest.raises(ForgedCallback):
        strex.authenticate("dlr", replace(REPORT, body=REPORT.body.replace(b"49.5", b"99.5")), signed())


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (Respond(404), ForgedCallback),
        (published(expiry="2027-01-01T00:00:00Z"), ForgedCallback),
        (published(notUsableBefore="2027-02-01T00:00:00Z"), ForgedCallback),
        (published(publicKeyString="AAAA"), GatewayUnavailable),
        (hang_up, GatewayUnavailable),
    ],
)
def test_a_key_that_is_not_valid_refuses_and_one_that_cannot_be_had_asks_for_a_retry(vendor, answer, error):
    vendor.will(answer)
    with pytest.raises(error):
        vendor.gateway("target365").authenticate("dlr", REPORT, signed())


def test_a_known_key_outlasts_an_outage_but_not_its_withdrawal(vendor):
    vendor.will(published(), hang_up, Respond(404))
    strex = vendor.gateway("target365")
    for _ in range(2):
        strex.authenticate("dlr", REPORT, signed(at=strex.clock.now()))
        strex.clock.advance(hours=2)
    with pytest.raises(ForgedCallback, match="does not know"):
        strex.authenticate("dlr", REPORT, signed(at=strex.clock.now()))


@pytest.mark.only_on("sqlite")
def test_signed_requests_and_signed_reports_carry_a_payment_through_the_sandbox(start):
    account = {"api_key": None, "key_name": "shop", "private_key": PEM, "require_signature": True}
    site = start({"gateways": {"strex": account}})
    strex = site.runtime.gateways["strex"]
    with pytest.raises(GatewayUnavailable):
        strex.check_credentials()

    site.sandbox.target365.access.client_keys["shop"] = KEY.public_key()
    assert site.shop.get("/v1/subscribers/98079008")["registration"] == "full"
    payment = site.billed(text="Blåbær til deg")
    assert site.moved(payment) == [4900]
    assert '"report"' in site.shop.request("GET", f"/v1/payments/{payment['id']}/evidence").text
    assert site.call_back("strex", data=REPORT.body).status_code == 401


@pytest.mark.only_on("sqlite")
def test_behind_a_proxy_the_public_address_is_the_signed_one(vendor, start):
    vendor.will(published())
    site = start(
        {"public_url": "https://billing.example/pay", "gateways": {"strex": {"base_url": vendor.url}}}
    )
    public = site.runtime.gateways["strex"].callback_url("dlr")
    path = public.removeprefix("https://billing.example/pay")

    def status_when_signed_for(url):
        headers = {"X-ECDSA-Signature": signed(url=url, at=site.clock.now())("X-ECDSA-Signature")}
        return site.shop.request("POST", path, data=REPORT.body, headers=headers).status_code

    assert (status_when_signed_for(public), status_when_signed_for(site.url + path)) == (200, 401)
