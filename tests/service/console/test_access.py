import pytest
from itsdangerous import URLSafeSerializer

from billing.errors import DatabaseUnavailable
from billing.keys.access import revoke_key
from service.console.sessions import MAX_ATTEMPTS
from service.web.tracing import log_requests
from tests.service.console.desk import Desk, console_routes, text_of
from tests.support.populated import dump
from tests.support.site import HOUR, NUMBER, at_once

on_sqlite = pytest.mark.only_on("sqlite")
FIELDS = {"reason": "Why", "action": "approve", "understood": "1"}


@on_sqlite
def test_every_route_but_the_sign_in_needs_a_sign_in(site, ids):
    stranger = Desk(site)
    form = FIELDS | {"csrf_token": stranger.csrf_token()}
    bearer = {"Authorization": f"Bearer {site.finance.key}"}
    before = dump(site)
    for method, least in (("GET", 20), ("POST", 10)):
        paths = set(console_routes(stranger.app, method, ids)) - {"/sign-in"}
        assert len(paths) >= least
        for path in paths:
            answer = stranger.client.open(path, method=method, data=form, headers=bearer)
            assert (answer.status_code, answer.location, answer.text) == (303, "/sign-in", ""), path
    assert dump(site) == before


@on_sqlite
def test_every_post_needs_the_token_of_its_own_session(site, desk, ids):
    anothers = Desk(site).sign_in().csrf_token()
    before = dump(site)
    for path in console_routes(desk.app, "POST", ids):
        for token in ({}, {"csrf_token": ""}, {"csrf_token": "æ"}, {"csrf_token": anothers}):
            answer = desk.client.post(path, data=FIELDS | {"key": desk.key} | token)
            assert (answer.status_code, "nothing was changed" in answer.text) == (403, True), path
    assert dump(site) == before


def test_every_page_opens_under_the_policy_and_changes_nothing(site, desk, ids):
    days = {"from": "2027-01-01", "to": "2027-01-31", "report": "journal", "format": "csv"}
    before = dump(site, but=["lookups"])
    for path in console_routes(desk.app, "GET", ids):
        with desk.get(path, q=NUMBER, **days) as page:
            assert page.status_code == 200, path
            assert page.headers["Content-Security-Policy"].startswith("default-src 'none'; style-src 'self';")
            assert page.headers["Cache-Control"] == "no-store"
    assert dump(site, but=["lookups"]) == before
    assert [path for path in desk.app.spec["paths"] if path in console_routes(desk.app, "GET", ids)] == []


def test_nonsense_is_never_a_fault_of_ours(desk, ids):
    def paths(method):
        kinds = (ids, dict.fromkeys(ids, "absent"), dict.fromkeys(ids, "%00"))
        return sorted(
            {path for objects in kinds for path in console_routes(desk.app, method, objects)} - {"/sign-out"}
        )

    names = "q cursor status kind outcome column date_order from to report format account day amount action"
    names += " selected reference reason number who payment_id subscription_id merchant plan price starts_on"
    names += " language"
    token = {"csrf_token": desk.csrf_token()}
    # The test client is slow at escapes in an address, so the long value has few.
    for value in ("\x00", "-1", "ø=" * 5 + "x" * 2990):
        fields = dict.fromkeys(names.split(), value)
        for path in paths("GET"):
            assert desk.get(path, **fields).status_code in (200, 404, 422), path
        for path in paths("POST"):
            answer = desk.client.post(path, data=fields | token, follow_redirects=True)
            assert answer.status_code in (200, 404, 409, 422), path


@on_sqlite
def test_a_merchants_key_and_an_unknown_one_are_refused_and_not_shown_again(site):
    desk = Desk(site)
    for key, why in ((site.shop.key, "needs a finance key"), (site.finance.key[:-1], "is not known")):
        page = desk.post("/sign-in", key=key)
        assert (page.status_code, why in text_of(page), key in page.text) == (422, True, False)
        assert not desk.is_signed_in


def test_a_revoked_key_is_out_at_once(site, desk):
    revoke_key(site.runtime, desk.key)
    assert not desk.is_signed_in
    assert desk.post("/sign-in", key=desk.key).status_code == 422


def test_a_session_holds_on_every_node_until_it_is_signed_out_on_one(site, desk):
    elsewhere = Desk(site)
    elsewhere.client.set_cookie("console", desk.client.get_cookie("console").value)
    assert elsewhere.is_signed_in
    assert "You are signed out" in text_of(desk.post("/sign-out"))
    assert not elsewhere.is_signed_in


@on_sqlite
def test_a_session_ends_after_twelve_hours_and_the_next_goes_on_to_the_same_page(site, desk):
    site.clock.advance(seconds=12 * HOUR - 1)
    assert desk.is_signed_in
    site.clock.advance(seconds=1)
    assert desk.get("/cases").request.path == "/sign-in"
    assert desk.post("/sign-in", key=desk.key).request.path == "/cases"


@on_sqlite
def test_neither_an_altered_cookie_nor_the_one_from_before_the_sign_in_is_let_in(site):
    desk = Desk(site)
    desk.get("/sign-in")
    early = desk.client.get_cookie("console").value
    signed = desk.sign_in().client.get_cookie("console").value
    for cookie in (early, signed.rpartition(".")[0] + "." + early.rpartition(".")[2], "junk"):
        desk.client.set_cookie("console", cookie)
        assert not desk.is_signed_in


@on_sqlite
def test_a_post_without_the_cookie_does_not_replace_it(site):
    assert "Set-Cookie" not in Desk(site).client.post("/sign-out").headers


def test_attempts_are_limited_by_address_across_nodes_and_also_side_by_side(site):
    key, desks = site.finance.key, [Desk(site, f"2001:db8::{number}") for number in range(MAX_ATTEMPTS + 3)]
    statuses = at_once(len(desks), lambda index: desks[index].post("/sign-in", key="wrong").status_code)
    assert sorted(statuses) == [422] * MAX_ATTEMPTS + [429] * 3

    refused = desks[0].post("/sign-in", key=key)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "900")
    assert "try again in 15 min" in text_of(refused)
    assert Desk(site, "192.0.2.1").sign_in().is_signed_in
    site.clock.advance(minutes=15)
    assert desks[0].sign_in().is_signed_in


@on_sqlite
@pytest.mark.parametrize(
    ("url", "name"), [("http://127.0.0.1", "console"), ("https://a.test", "__Host-console")]
)
def test_the_cookie_is_guarded_and_holds_no_key(start, url, name):
    desk = Desk(start({"public_url": url})).sign_in()
    cookie = desk.client.get_cookie(name)
    assert (cookie.http_only, cookie.same_site, cookie.secure) == (True, "Lax", url.startswith("https"))
    content = str(URLSafeSerializer("not its secret").loads_unsafe(cookie.value)[1])
    assert "token" in content
    assert desk.key[-64:] not in content


@on_sqlite
def test_the_log_has_neither_key_nor_number(site, monkeypatch):
    logged = []
    monkeypatch.setattr("service.web.tracing.write_line", lambda *_, **fields: logged.append(fields))
    desk = Desk(site)
    log_requests(desk.app)
    desk.sign_in().read("/search", q=NUMBER)
    assert [line["route"] for line in logged[-2:]] == ["/search", "/subscriber"]
    assert [secret for secret in (desk.key[-64:], NUMBER[3:]) if secret in str(logged)] == []


@on_sqlite
def test_an_outage_is_a_page_that_keeps_its_cause_to_itself(site, desk, monkeypatch):
    def refuse():
        raise DatabaseUnavailable("no route to db.internal")

    with monkeypatch.context() as patch:
        patch.setattr(site.runtime.db, "read", refuse)
        page = desk.get("/")
    assert (page.status_code, "db.internal" in page.text) == (503, False)
    assert "The database is unavailable" in text_of(page)
    assert desk.is_signed_in
