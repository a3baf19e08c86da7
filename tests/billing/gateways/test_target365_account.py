from datetime import timedelta

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from billing.errors import GatewayUnavailable
from tests.billing.gateways.scripted import NUMBER, Respond, make_gateway

pytestmark = pytest.mark.only_on("sqlite")


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"api_key": "wrong"}, "refuses the credentials"),
        ({"strex_merchant_id": "mer_other"}, "check strex_merchant_id"),
        ({"short_number": "2440"}, "short_number 2440 is not this merchant's; it has 2002"),
    ],
)
def test_doctor_fails_on_a_wrong_key_merchant_or_short_number(start, keys, problem):
    result = start({"gateways": {"strex": keys}}).command("doctor")
    assert (result.exit_code, problem in result.output) == (1, True)


@pytest.mark.parametrize(
    ("day", "cautions"),
    [
        ("2027-02-11", []),
        ("2027-02-10", ["the API key expires on 2027-02-10; make a new one"]),
        ("2027-01-10", ["the API key expired on 2027-01-10; make a new one"]),
    ],
)
def test_an_api_key_is_warned_of_30_days_ahead(day, cautions):
    assert make_gateway("target365", api_key_expires_on=day).cautions() == cautions


def test_a_real_account_is_asked_for_its_keys_last_day():
    assert "api_key_expires_on" in make_gateway("target365", "https://vendor.example").cautions()[0]


def test_a_signing_keys_expiry_is_fetched(start):
    key = ec.generate_private_key(ec.SECP256R1())
    signing = {
        "api_key": None,
        "key_name": "shop",
        "private_key": f"{key.private_numbers().private_value:064x}",
    }
    site = start({"gateways": {"strex": signing}})
    access, strex = site.sandbox.target365.access, site.runtime.gateways["strex"]
    access.client_keys["shop"] = key.public_key()
    assert strex.cautions() == []
    access.client_keys_expire_at = site.clock.now() + timedelta(days=9)
    assert strex.cautions() == ["the signing key shop expires on 2027-01-20; make a new one"]


def test_a_consent_is_looked_up(site):
    site.sandbox.target365.consents.add((NUMBER, "club"))
    strex = site.runtime.gateways["strex"]
    assert (strex.has_consent(NUMBER, "club"), strex.has_consent(NUMBER, "other")) == (True, False)
    assert site.runtime.gateways["link"].has_consent(NUMBER, "club") is None


@pytest.mark.parametrize("status", [400, 401, 503])
def test_an_error_is_not_taken_for_a_missing_consent(vendor, status):
    vendor.will(Respond(status))
    with pytest.raises(GatewayUnavailable):
        vendor.gateway("target365").has_consent(NUMBER, "club")
