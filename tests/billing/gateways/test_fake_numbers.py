"""Target365 says that a charge to one of Strex's fake numbers is billed, though no money moves."""

import pytest

from tests.billing.gateways.scripted import ID, make_gateway, posted
from tests.support.books import reconfigure
from tests.support.keywords import arrives, bind
from tests.support.members import HEADINGS, row
from tests.support.site import NUMBER, PAYMENT

pytestmark = pytest.mark.only_on("sqlite")
FAKE = "+4700000001"
LIVE = {"gateways": {name: {"allow_test_numbers": False} for name in ("strex", "link")}}


@pytest.mark.parametrize(
    ("url", "keys", "is_refused"),
    [
        ("https://shared.target365.io", {}, True),
        ("https://test.target365.io.example", {}, True),
        ("https://shared.target365.io", {"allow_test_numbers": True}, False),
        ("https://test.target365.io", {}, False),
        ("http://127.0.0.1:8900/target365", {}, False),
        ("http://127.0.0.1:8900/target365", {"allow_test_numbers": False}, True),
    ],
)
def test_only_a_test_account_takes_them_by_default(url, keys, is_refused):
    gateway = make_gateway("target365", url, **keys)
    assert (gateway.account.refuses(FAKE), gateway.account.refuses(NUMBER)) == (is_refused, False)
    report = {"transactionId": ID, "recipient": FAKE, "statusCode": "Ok", "billed": True}
    said = gateway.read_report(posted(report)).observation
    assert said.billing == ("not_billed" if is_refused else "billed")


def test_where_they_are_allowed_no_money_moves_and_nothing_is_sent(site):
    site.billed(msisdn=FAKE, text="Takk")
    assert (site.world.books, site.texts_to(FAKE)) == ([], [])


def test_no_request_and_no_keyword_charges_one(start):
    site = start(LIVE)
    sale = PAYMENT | {"msisdn": "000 00 001"}
    terms = {name: value for name, value in sale.items() if name != "method"} | {"interval": "monthly"}
    for index, (path, body) in enumerate(
        [
            ("payments", sale),
            ("payments", sale | {"gateway": "link"}),
            ("payments", sale | {"method": "otp"}),
            ("payments", sale | {"method": "premium_sms", "text": "Takk"}),
            ("subscriptions", terms | {"consent": "otp"}),
            ("subscriptions", terms | {"consent": "existing", "next_charge_on": "2027-02-01"}),
        ]
    ):
        answer = site.shop.request("POST", f"/v1/{path}", json=body, headers={"Idempotency-Key": f"k{index}"})
        assert (answer.status_code, "test number" in answer.text) == (422, True), answer.text
    bind(site)
    arrives(site, "GI", FAKE)
    site.pass_time(2)
    assert site.finance.all("/v1/payments") == []


@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_a_stored_subscription_of_one_ends_and_the_others_are_renewed(site, gateway):
    fake, real = (site.subscribe(msisdn=number, gateway=gateway) for number in (FAKE, NUMBER))
    reconfigure(site, LIVE)
    site.runtime.gateways[gateway].account = site.runtime.settings.gateways[gateway]
    site.bill_on("2027-01-11")
    site.pass_time(60, 600)
    site.bill_on("2027-01-12")
    assert [payment["status"] for one in (fake, real) for payment in site.payments_of(one)] == [
        "failed",
        "billed",
    ]
    assert site.subscription(fake)["status"] == "canceled"
    assert FAKE not in [
        one.recipient for one in site.sandbox.target365.transactions.by_id.values() if one.price
    ]


def test_one_that_is_typed_on_a_one_click_page_has_not_paid(start):
    site = start(LIVE)
    offer = {"amount": 4900, "description": "Avis", "product_category": 17, "recurring": True}
    offer |= {"interval": "monthly", "recurring_amount": 4900}
    saved = site.shop.request(
        "PUT", "/v1/one-click-configs/avis", json=offer | {"return_url": "https://shop.example/{payment_id}"}
    )
    assert saved.ok, saved.text
    payment = site.shop.post("/v1/payments", method="one_click", config="avis")
    (page,) = site.sandbox.target365.one_click.configs
    site.sandbox.target365.one_click.pay(page, payment["id"], FAKE)
    site.pass_time(5, 5)
    assert site.reread(payment)["status"] == "failed"
    assert site.finance.all("/v1/subscriptions") == []


def test_a_member_import_with_one_is_refused(start):
    site = start(LIVE)
    path = site.config_file.with_name("members.csv")
    path.write_text("\n".join([HEADINGS, row(), row("00000001")]), "utf-8")
    result = site.command("subscriptions", "import", path, "--merchant", "acme")
    assert result.exit_code != 0 and "test number" in result.stderr
    assert site.finance.all("/v1/subscriptions") == []
