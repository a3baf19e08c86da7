import json
import re

import jsonschema_rs
import pytest

from service.api.events import EVENT_TYPES
from service.app import create_app
from service.web.codes import CODES
from tests.support.populated import populate
from tests.support.processes import ROOT, http

pytestmark = pytest.mark.only_on("sqlite")


def test_the_page_shows_every_operation_with_files_of_its_own(site, page):
    spec = http("GET", f"{site.url}/openapi.json").json()
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(f"{site.url}/docs")
    page.get_by_text("Charge a subscriber").first.wait_for()

    assert page.locator(".opblock").count() == sum(map(len, spec["paths"].values())) + len(spec["webhooks"])
    assert page.locator(".errors-wrapper").count() == 0
    assert [url for url in fetched if not url.startswith((site.url, "data:"))] == []


def test_each_schema_is_there_once_under_a_plain_name_and_with_no_default(site):
    spec = create_app(site.runtime).spec
    schemas = spec["components"]["schemas"]
    assert [name for name in schemas if not name.isalnum()] == []
    assert set(re.findall(r'/schemas/(\w+)"', json.dumps(spec))) == set(schemas)
    assert '"default":' not in json.dumps(spec)


def test_a_default_is_said_in_words(site):
    """This leans on a private method of pydantic's generator."""
    parameters = create_app(site.runtime).spec["paths"]["/v1/payments"]["get"]["parameters"]
    assert next(one for one in parameters if one["name"] == "limit")["description"].endswith("By default 100")


def test_real_answers_and_events_fit_what_the_document_says(site):
    ids, spec = populate(site), json.loads(json.dumps(create_app(site.runtime).spec))

    def check(described, value):
        schema = described["content"]["application/json"]["schema"]
        jsonschema_rs.validate(schema | {"components": spec["components"]}, value)

    assert set(spec["webhooks"]) == set(EVENT_TYPES)
    for event in site.shop.all("/v1/events"):
        check(spec["webhooks"][event["type"]]["post"]["requestBody"], event)
    for path, operations in spec["paths"].items():
        operation = operations.get("get", {})
        if (
            "finance" in operation.get("x-roles", ())
            and "application/json" in operation["responses"]["200"]["content"]
        ):
            takes_days = "/reports/" in path and path != "/v1/reports/live"
            days = {"from": "2027-01-01", "to": "2027-01-31"} if takes_days else {}
            check(operation["responses"]["200"], site.finance.get(path.format(**ids), **days))


def test_every_error_code_in_the_source_is_listed():
    sources = [
        path for package in ("billing", "reconciler", "service") for path in (ROOT / package).rglob("*.py")
    ]
    text = "".join(path.read_text("utf-8") for path in sources)
    raised = set(re.findall(r'(?:Conflict\(|problem\(\s*\d+,)\s*"(\w+)"', text))
    assert len(raised) > 25
    assert raised - set(CODES) == set(), "add them to service/web/codes.py"


def test_the_example_body_of_every_route_is_accepted(site):
    ids, refused = populate(site), {}
    for path, operations in create_app(site.runtime).spec["paths"].items():
        for method, operation in operations.items():
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                client = site.shop if "merchant" in operation["x-roles"] else site.finance
                answer = client.request(method, path.format(**ids), json=body["example"])
                # A conflict is about the state that an earlier example has left, and not about the body.
                if not answer.ok and (answer.status_code != 409 or "{" not in path):
                    refused[f"{method} {path}"] = answer.text
    assert refused == {}, "mend service/web/examples.py"
