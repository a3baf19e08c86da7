import pytest

from billing.errors import ConfigurationError
from sandbox.subscribers import Fate
from tests.support.members import act, member
from tests.support.site import configuration, number_with

MOVED = {"gateways": {"link": {"merchant": "rival"}}}


def test_an_account_with_live_subscriptions_cannot_change_merchant(site, start):
    subscription = member(site, gateway="link")
    with pytest.raises(ConfigurationError, match=r"gateways\.link\.merchant.*name the merchant acme again"):
        start(MOVED, seed=1)
    assert "needs mending" in site.command("holds", "create", "--note", "Stop").stderr
    assert len(site.finance.all("/v1/holds")) == 1
    act(site, subscription, "cancel")
    assert start(MOVED, seed=2).runtime.gateways["link"].account.merchant == "rival"


@pytest.mark.only_on("sqlite")
def test_the_timezone_is_fixed_by_the_first_payment(site, start):
    start({"timezone": "UTC"}, seed=1)
    start(seed=2).billed()
    start({"timezone": "Europe/Stockholm"}, seed=3)
    with pytest.raises(ConfigurationError, match=r"timezone.*put the earlier one back"):
        start({"timezone": "America/New_York"}, seed=4)


@pytest.mark.only_on("sqlite")
def test_an_account_with_unfinished_payments_cannot_change_vendor(site, start):
    site.pay(gateway="link", msisdn=number_with(Fate.BILLED_WITHOUT_WORD))
    accounts = configuration("", site.url, site.sandbox_url)["gateways"]
    with pytest.raises(ConfigurationError, match=r"gateways\.link\.kind"):
        start({"gateways": {"link": dict.fromkeys(accounts["link"]) | accounts["strex"]}}, seed=1)
