"""A walk of every route. A new route fails here until it is known who may call it."""

import re
from dataclasses import dataclass
from itertools import product

import pytest

from billing.keys.access import revoke_key
from billing.keys.tables import Role
from service.app import create_app
from tests.support.populated import PRODUCT, dump, populate
from tests.support.processes import http
from tests.support.site import NUMBER, PAYMENT
from tests.support.statements import line, statement

pytestmark = pytest.mark.only_on("sqlite")

OPEN_TO_ALL = {"openapi.spec", "swagger_ui.show", "swagger_ui.page", "health.health", "health.readiness"}
GUARDED_OTHERWISE = ("callbacks", "console")  # by a token in the path, and by a cookie

MERCHANT, FINANCE, SUPPORT = {"merchant"}, {"finance"}, {"support"}
BOTH = MERCHANT | FINANCE
# An auditor may make each GET that finance may.
WHO_MAY = [
    (r"GET /v1/reports/live", BOTH | {"totals"}),
    (
        r"GET /v1/(payments|reversals|subscriptions|messages|subscribers/.*/(history|access))(/.*)?",
        BOTH | SUPPORT,
    ),
    (r"POST /v1/(payments/.*/reversal|subscriptions/.*/cancel)", BOTH | SUPPORT),
    (r"\w+ /v1/holds.*", BOTH | SUPPORT),
    (r"POST /v1/reversals/bulk", BOTH),
    (r"POST /v1/subscriptions/.*/(pause|resume)", MERCHANT | SUPPORT),
    (r"\w+ /(metrics|v1/(payouts|adjustments|periods|statements|decisions|lookups)).*", FINANCE),
    (r"POST /v1/(cases|reversals|subscription-imports)/.*", FINANCE),
    (r"GET /v1/(plans.*|subscription-imports|failure-codes)", BOTH),
    (r"(GET|POST) /v1/subscribers/.*", MERCHANT),
    (
        r"GET /v1/(cases|events|reports|product-categories|billing-runs|keywords|one-click-configs).*",
        BOTH,
    ),
    (r"POST /v1/events/.*/resend", BOTH),
    (r"\w+ /v1/(payments|subscriptions|messages|keywords|one-click-configs|plans).*", MERCHANT),
]
OF_ALL_MERCHANTS = r"\w+ /(metrics|v1/periods|v1/payouts/import).*"
STAFF = (Role.FINANCE, Role.SUPPORT, Role.AUDITOR, Role.TOTALS)
# These take a name of the caller's own choosing, not an object of anyone's.
NAMES_NO_OBJECT = {
    "GET /v1/subscribers/{msisdn}/history",
    "GET /v1/subscribers/{msisdn}/access",
    "PUT /v1/plans/{plan_id}",
    "GET /v1/subscribers/{msisdn}",
    "POST /v1/subscribers/{msisdn}/registration",
    "POST /v1/subscribers/{msisdn}/stop",
    "PUT /v1/one-click-configs/{config_id}",
}
VALID_FIELDS = PAYMENT | PRODUCT
VALID_FIELDS |= {"note": "Why", "code": "1234", "text": "Hei", "word": "HEI", "reply": "Takk"}
VALID_FIELDS |= {"interval": "monthly", "consent": "sms", "return_url": "http://127.0.0.1/back"}
VALID_FIELDS |= {"starts_on": "2027-06-01", "is_new": False, "statement_ids": []}
VALID_FIELDS |= {"from": "2027-01-01", "to": "2027-01-31"}
VALID_FIELDS |= {"gateway": "strex", "day": "2027-01-11", "reference": "2", "kind": "write_off"}


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    query: dict
    """Each parameter's description, by name."""
    body: dict

    def __str__(self):
        return f"{self.method} {self.path}"

    @property
    def roles(self):
        roles = next((roles for pattern, roles in WHO_MAY if re.fullmatch(pattern, str(self))), None)
        assert roles, f"say in WHO_MAY who may call {self}"
        return roles | ({"auditor"} if self.method == "GET" and "finance" in roles else set())

    def admits(self, role, merchant):
        return role in self.roles and not (merchant and re.fullmatch(OF_ALL_MERCHANTS, str(self)))

    def about_one_subscriber(self, ids):
        taken = self.query.keys() | (self.body["properties"].keys() if str(self) == "POST /v1/holds" else ())
        return {name: ids[name] for name in ("msisdn", "payment_id") if name in taken}

    def call(self, client, ids, headers=None, **extra):
        """With all that the route requires, so that no refusal is a mere complaint about the input."""
        query = {name: VALID_FIELDS[name] for name, about in self.query.items() if about.get("required")}
        fields = self.body.get("properties", {})
        unless_by_plan = [
            name for name in fields if fields[name].get("description") == "Required without `plan`"
        ]
        body = {name: VALID_FIELDS.get(name) for name in [*self.body.get("required", []), *unless_by_plan]}
        (query if self.method == "GET" else body).update(extra)
        options = {"params": query, "json": body or None, "headers": headers or {}}
        return client.request(self.method, self.path.format(**ids), **options)


@pytest.fixture
def routes(site):
    app = create_app(site.runtime)
    spec, found = app.spec, []
    for rule in app.url_map.iter_rules():
        if rule.endpoint in OPEN_TO_ALL or rule.endpoint.partition(".")[0] in GUARDED_OTHERWISE:
            continue
        path = re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", rule.rule)
        for method in rule.methods - {"HEAD", "OPTIONS"}:
            operation = spec["paths"].get(path, {}).get(method.lower(), {})
            query = {
                about["name"]: about for about in operation.get("parameters", []) if about["in"] == "query"
            }
            content = operation.get("requestBody", {}).get("content", {}).get("application/json")
            body = spec["components"]["schemas"][content["schema"]["$ref"].split("/")[-1]] if content else {}
            found.append(Route(method, path, query, body))
    assert len(found) > 50
    return found


@pytest.fixture
def ids(site):
    assert site.rival
    return populate(site)


def test_no_route_opens_without_a_valid_key(site, routes, ids):
    revoked = site.client(Role.FINANCE).key
    revoke_key(site.runtime, revoked)
    before = dump(site)
    for header in (None, f"Bearer {revoked}", f"Bearer {site.shop.key[:-1]}", f"Basic {site.shop.key}"):
        let_in = [
            str(r) for r in routes if r.call(site.shop, ids, {"Authorization": header}).status_code != 401
        ]
        assert let_in == []
    assert dump(site) == before


@pytest.mark.parametrize(("role", "merchant"), [(Role.MERCHANT, "acme"), *product(STAFF, (None, "acme"))])
def test_each_route_admits_its_roles_and_no_other(site, routes, ids, role, merchant):
    client = site.client(role, merchant)
    before = dump(site)
    for route in routes:
        if not route.admits(role, merchant):
            assert route.call(client, ids).status_code == 403, str(route)
    assert dump(site) == before

    for route in routes:
        if route.admits(role, merchant):
            answer = route.call(client, ids, **route.about_one_subscriber(ids))
            assert answer.status_code not in (401, 403, 500), str(route)
    if role is Role.AUDITOR:
        assert dump(site, but=["lookups"]) | {"lookups": []} == before


@pytest.mark.parametrize("role", Role)
def test_another_merchants_object_is_as_absent_as_one_that_does_not_exist(site, routes, ids, role):
    rival, owner = site.client(role, "rival"), site.client(role, "acme")
    walked = [
        r for r in routes if r.admits(role, "rival") and "{" in r.path and str(r) not in NAMES_NO_OBJECT
    ]
    before = dump(site)
    for route in walked:
        theirs, nobodys = route.call(rival, ids), route.call(rival, dict.fromkeys(ids, "absent"))
        assert (theirs.status_code, theirs.text) == (404, nobodys.text), str(route)
    assert dump(site) == before

    for route in sorted(walked, key=lambda route: route.method == "DELETE"):
        note = {"note": "Why"} if "note" in route.body.get("properties", {}) else {}
        assert route.call(owner, ids, **note).status_code in (200, 201, 204, 409), f"{route} for its owner"


def test_support_gets_no_list_of_everyone_and_no_export(site, routes, ids):
    support = site.client(Role.SUPPORT)
    for route in routes:
        if route.method == "GET" and "{" not in route.path and route.path != "/v1/holds":
            assert route.call(support, ids).status_code == 403, str(route)
    assert support.all("/v1/holds") == []  # the only one is on a number
    export = {"payment_id": ids["payment_id"], "format": "csv"}
    assert support.request("GET", "/v1/reversals", params=export).status_code == 403


def test_finance_for_one_merchant_cannot_use_anothers_account(site):
    rival, file = site.client(Role.FINANCE, "rival"), statement(line(id="stray"))
    before = dump(site)
    payout = {"gateway": "strex", "day": "2027-01-11", "amount": 100, "reference": "1"}
    for answer in (
        rival.request("POST", "/v1/payouts", json=payout),
        rival.request("POST", "/v1/statements", data=file),
        rival.request("POST", "/v1/statements?gateway=strex", data=file),
        rival.request("POST", "/v1/statements", data={"gateway": "strex"}, files={"file": file}),
    ):
        assert answer.json()["detail"].startswith("gateway: must be one of: rival-strex")
    assert dump(site) == before
    assert rival.request("POST", "/v1/statements?gateway=rival-strex", data=file).status_code == 201


def test_a_statement_for_an_account_that_cannot_charge_names_no_other_merchants(start):
    free = {"kind": "nrs", "merchant": "rival", "base_url": "http://127.0.0.1:1", "sender": "Rival"}
    login = {"username": "rival", "password": "secret", "callback_token": "free-callback-token-for-tests"}
    rival = start({"gateways": {"rival-free": free | login}}).client(Role.FINANCE, "rival")
    answer = rival.request("POST", "/v1/statements?gateway=rival-free", data=statement(line(id="stray")))
    assert (answer.status_code, answer.json()["detail"]) == (
        422,
        "gateway: must be one of the gateways that charge, and rival-free sends only free messages",
    )


def test_a_config_of_the_same_name_leaves_the_other_merchants_alone(site, ids):
    path = f"/v1/one-click-configs/{ids['config_id']}"
    before = site.shop.get(path)
    site.rival.request("PUT", path, json=PRODUCT | {"amount": 100, "return_url": site.url})
    assert site.shop.get(path) == before


def test_a_numbers_history_is_each_merchants_own(site, ids):
    path = f"/v1/subscribers/{NUMBER}/history"
    assert site.shop.get(path) == site.finance.get(path) != site.rival.get(path)
    assert site.rival.get(path, merchant="acme")["data"] == []


@pytest.mark.parametrize("role", Role)
def test_no_list_or_report_shows_another_merchants_data(site, routes, role):
    rival = site.client(role, "rival")

    def answers():
        for route in routes:
            is_list = route.method == "GET" and "{" not in route.path and route.path != "/v1/lookups"
            if is_list and route.admits(role, "rival"):
                asks = [{}, {"merchant": "acme"}, {"gateway": "strex"}, {"format": "csv"}, {"msisdn": NUMBER}]
                for ask in (ask for ask in asks if ask.keys() <= route.query.keys()):
                    text = route.call(rival, {}, **ask).text
                    yield f"{route} {ask}", re.sub(r'"as_of":"[^"]*"', "", text)

    while_acme_had_nothing = dict(answers())
    populate(site)
    assert dict(answers()) == while_acme_had_nothing


def test_no_route_acts_through_another_merchants_gateway(site, routes, ids):
    before = dump(site)
    for route in routes:
        fields = route.body.get("properties", {}) | (route.query if "{" in route.path else {})
        if "merchant" in route.roles and "gateway" in fields:
            answer = route.call(site.rival, ids, gateway="strex")
            assert [error["field"] for error in answer.json()["errors"]] == ["gateway"], str(route)
    assert dump(site) == before


def test_what_is_open_to_all_tells_nothing_of_the_business(site, ids):
    for path in ("/healthz", "/readyz", "/docs"):
        text = http("GET", site.url + path).text
        assert [word for word in ("acme", NUMBER, ids["payment_id"]) if word in text] == []
