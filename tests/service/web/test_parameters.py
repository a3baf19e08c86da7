import re

import pytest

from billing.webhooks.tables import Event
from service.api import events
from service.app import create_app
from tests.support.populated import dump, populate
from tests.support.processes import ROOT
from tests.support.site import open_site

pytestmark = pytest.mark.only_on("sqlite")


def refused(response):
    assert response.status_code == 422, f"{response.request.method} {response.url}: {response.text}"
    return [error["field"] for error in response.json()["errors"]]


def test_no_route_passes_over_input_that_could_change_it(site):
    ids, spec, walked = populate(site), create_app(site.runtime).spec, 0
    clients, before = {"merchant": site.shop, "finance": site.finance}, dump(site)
    for path, operations in spec["paths"].items():
        for method, operation in operations.items():
            if not path.startswith("/v1/"):
                continue
            walked += 1
            client, address = clients[operation["x-roles"][0]], path.format(**ids)
            query = {
                about["name"]: about for about in operation.get("parameters", []) if about["in"] == "query"
            }
            content = operation.get("requestBody", {}).get("content", {}).get("application/json")
            body = spec["components"]["schemas"][content["schema"]["$ref"].split("/")[-1]] if content else {}
            foreign = [] if method == "get" else ["amount", "atPeriodEnd", "dry_run"]
            for name in {*body.get("properties", {}), *foreign} - set(query):
                assert refused(client.request(method, address, params={name: "1"})) == [name]
            for name in (name for name, about in query.items() if about["schema"].get("type") != "array"):
                assert "given twice" in client.request(method, address, params={name: ["1", "2"]}).text
            if not content and (method == "get" or not query):
                assert refused(client.request(method, address, json={"at_period_end": True})) == ["body"]
    assert walked > 40
    assert dump(site) == before


def test_a_name_that_means_nothing_and_an_empty_body_are_harmless(site):
    path = f"/v1/subscriptions/{site.subscribe()['id']}"
    paused = site.shop.call("POST", f"{path}/pause?trace=1&trace=2&_=9&format=json", json={})
    assert paused["status"] == "paused"
    assert site.shop.get(path, merchant="acme") == paused


@pytest.mark.parametrize(("query", "form"), [({"dry_run": "true"}, ["false"]), ({}, ["true", "false"])])
def test_an_option_of_an_upload_is_given_once_in_the_query_and_the_form_together(site, query, form):
    options = {
        "params": query,
        "data": {"gateway": "strex", "dry_run": form},
        "files": {"file": b"id,amount"},
    }
    assert refused(site.finance.request("POST", "/v1/statements", **options)) == ["dry_run"]


@pytest.mark.parametrize(
    ("path", "name", "value"),
    [
        ("events", "type", "payment.paid"),
        ("payments", "gateway", "strx"),
        ("payments", "currency", "nok"),
        ("cases", "merchant", "acne"),
        ("reversals?format=csv", "gateway", ""),
    ],
)
def test_a_filter_on_what_does_not_exist_is_refused(site, path, name, value):
    assert refused(site.finance.request("GET", f"/v1/{path}", params={name: value})) == [name]


def test_an_account_that_is_gone_can_still_be_filtered_on(database_url, tmp_path):
    with open_site(database_url, tmp_path) as site:
        payment = site.billed(gateway="link")
    with open_site(database_url, tmp_path, {"gateways": {"link": None}}, seed=1) as site:
        assert [row["id"] for row in site.shop.all("/v1/payments", gateway="link")] == [payment["id"]]
        assert refused(site.rival.request("GET", "/v1/payments?gateway=link")) == ["gateway"]


def test_every_event_type_that_is_documented_or_written_can_be_filtered_on(site):
    populate(site)
    manual = (ROOT / "docs" / "webhooks.md").read_text("utf-8").partition("## Types")[2].partition("\n## ")[0]
    with site.runtime.db.read() as tx:
        written = {event.type for event in tx.all(Event)}
    assert written
    assert written | set(re.findall(r"`([a-z]+\.[a-z_]+)`", manual)) <= set(events.EVENT_TYPES)


@pytest.mark.only_on("sqlite")
def test_a_form_field_with_no_name_is_refused(site):
    body = b"--b\r\nContent-Disposition: form-data\r\n\r\nx\r\n--b--\r\n"
    form = {"data": body, "headers": {"Content-Type": "multipart/form-data; boundary=b"}}
    assert "no name" in site.finance.request("POST", "/v1/payouts/import", **form).json()["detail"]
