import pytest

from billing.errors import ConfigurationError
from billing.settings.file import parse_settings
from tests.support.members import put_plan
from tests.support.site import PAYMENT

PLAN = {"amount": 100, "description": "Avis", "interval": "monthly"}


@pytest.mark.only_on("sqlite")
def test_a_misspelt_name_in_a_request_is_answered_with_the_nearest(site):
    plan = put_plan(site)["id"]
    sign_up = {"plan": f"{plan}s", "msisdn": PAYMENT["msisdn"], "consent": "existing"}
    for method, path, body, meant in (
        ("POST", "/v1/payments", PAYMENT | {"referense": "1"}, "reference"),
        ("POST", "/v1/payments", PAYMENT | {"method": "premium-sms"}, "premium_sms"),
        ("POST", "/v1/payments", PAYMENT | {"gateway": "Strx"}, "strex"),
        ("POST", "/v1/subscriptions", sign_up, plan),
        ("PUT", "/v1/plans/new", PLAN | {"intro": {"amount": 1, "period": 1}}, "periods"),
        ("GET", "/v1/payments?staus=billed", None, "status"),
        ("GET", "/v1/subscriptions?status=cancelled", None, "canceled"),
        ("GET", "/v1/events?type=payment.biled", None, "payment.billed"),
        ("GET", "/v1/reports/journal?from=2027-01-01&to=2027-01-02&gateway=stream", None, "steam"),
        ("GET", "/v1/payment/0194a", None, "/v1/payments/{id}"),
    ):
        assert f"did you mean `{meant}`?" in site.shop.request(method, path, json=body).json()["detail"]

    far_off = site.shop.request("POST", "/v1/payments", json=PAYMENT | {"amount": 49.5, "zzz": 1}).json()
    assert far_off["detail"] == (
        "amount: must be a whole number of minor units, with no quotes: 4900 is 49.00; "
        "zzz: is not a known field; leave it out"
    )


@pytest.mark.parametrize(
    ("tree", "meant"),
    [
        ({"time_zone": "UTC"}, "timezone"),
        ({"merchants": {"acme": {"second_aproval_above": 1}}}, "second_approval_above"),
        ({"gateways": {"strex": {"kind": "target356"}}}, "target365"),
        ({"gateways": {"strex": {"kind": "target365", "apikey": "secret"}}}, "api_key"),
        ({"console": {"oidc": {"groups": {"help": "suport"}}}}, "support"),
    ],
)
def test_so_is_one_in_the_configuration(tree, meant):
    with pytest.raises(ConfigurationError, match=f"did you mean `{meant}`"):
        parse_settings({"public_url": "http://127.0.0.1"} | tree)
