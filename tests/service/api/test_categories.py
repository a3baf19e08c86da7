import pytest

from billing.errors import ConfigurationError

pytestmark = pytest.mark.only_on("sqlite")
PATH = "/v1/product-categories"


def test_the_whole_table_is_listed(site):
    rows = site.shop.all(PATH)
    assert [row["number"] for row in rows if not row["in_use"]] == [7, 9, 12, 13, 26, 36]
    assert (len(rows), rows[0]["name"], rows[0]["service_code"]) == (53, "CPA_REGULAR_RINGTONES", "03001")


def test_an_accounts_override_is_listed_and_charged_for_its_merchant_alone(start):
    site = start({"gateways": {"strex": {"categories": {"51": {"service_code": "05010"}}}}})
    for client in (site.shop, site.finance):
        assert client.all(PATH, gateway="strex")[50]["service_code"] == "05010"
    assert site.shop.all(PATH)[50]["service_code"] is None
    assert site.rival.request("GET", f"{PATH}?gateway=strex").status_code == 422
    assert site.billed(product_category=51)["service_code"] == "05010"


def test_finance_is_told_that_a_gateway_does_not_exist(site):
    response = site.finance.request("GET", f"{PATH}?gateway=nowhere")
    assert (response.status_code, response.json()["detail"][:30]) == (422, "gateway: must be one of: strex")


def test_an_override_of_an_unknown_category_stops_start_up(start):
    with pytest.raises(ConfigurationError, match=r"gateways\.strex\.categories.*'99'"):
        start({"gateways": {"strex": {"categories": {"99": {"service_code": "05010"}}}}})
