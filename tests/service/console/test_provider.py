"""Signing in through a real OpenID Connect provider on loopback."""

import base64
import hashlib
from urllib.parse import parse_qsl, urlsplit

import oidc_provider_mock
import pytest
from flask import request
from playwright.sync_api import expect

from billing.keys.access import list_keys, revoke_key
from billing.settings.console import ConsoleSettings
from sandbox.server import serving
from tests.service.console.desk import Desk, text_of
from tests.support.processes import http

GROUPS = {"accounts": "finance", "acme-help": {"role": "support", "merchant": "acme"}}
on_sqlite = pytest.mark.only_on("sqlite")


@pytest.fixture
def issuer(monkeypatch):
    """The provider does not check PKCE by itself."""
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    app, challenges = oidc_provider_mock.app(require_nonce=True), []

    @app.before_request
    def check_proof_key():
        if request.path == "/oauth2/authorize":
            assert request.args["code_challenge_method"] == "S256"
            challenges.append(request.args["code_challenge"])
        elif request.path == "/oauth2/token":
            digest = hashlib.sha256(request.form["code_verifier"].encode()).digest()
            assert base64.urlsafe_b64encode(digest).decode().rstrip("=") in challenges

    with serving(app) as url:
        yield url


@pytest.fixture
def site(start, issuer):
    oidc = {"issuer": issuer, "client_id": "billing", "client_secret": "not-a-real-secret", "groups": GROUPS}
    return start({"console": {"oidc": oidc}, "second_approval_above": 0})


def employ(issuer, subject, *groups, name="Accounts"):
    claims = {"name": name, "email": f"{subject}@example.org", "groups": groups}
    assert http("PUT", f"{issuer}/users/{subject}", json=claims).ok


def way_back(desk, subject, **altered):
    """The address that the provider sends the browser back to."""
    asked = urlsplit(desk.client.get("/sign-in/oidc").location)
    query, page = dict(parse_qsl(asked.query)) | altered, asked._replace(query="").geturl()
    answer = http("POST", page, params=query, data={"sub": subject}, allow_redirects=False)
    return answer.headers["Location"].removeprefix(desk.site.url)


def signed_in(site, subject):
    desk = Desk(site)
    desk.get(way_back(desk, subject))
    return desk


@on_sqlite
def test_a_person_signs_in_with_a_browser_and_gets_the_role_of_their_group(site, issuer, page):
    employ(issuer, "agent", "everyone", "acme-help", name="Help desk")
    page.goto(site.url)
    page.get_by_role("link", name="Sign in with your organisation").click()
    page.locator("input[name=sub]").first.fill("agent")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Support desk")
    expect(page.locator(".user")).to_contain_text("Help desk <agent@example.org>")
    assert page.goto(f"{site.url}/reports").status == 403
    assert [(key.role, key.merchant) for key in list_keys(site.runtime)] == [("support", "acme")]
    assert Desk(site).sign_in().is_signed_in


def test_a_person_stays_the_same_under_a_new_name_and_a_namesake_is_another(site, issuer):
    payment = site.billed()
    employ(issuer, "first", "accounts")
    signed_in(site, "first").post(f"/payments/{payment['id']}", reason="Wrong number")
    page = f"/reversals/{site.finance.all('/v1/reversals')[0]['id']}"

    employ(issuer, "first", "accounts", name="Renamed")
    assert signed_in(site, "first").post(page, action="approve", reason="Me again").status_code == 409
    employ(issuer, "second", "accounts")
    assert "Approved 1" in text_of(signed_in(site, "second").post(page, action="approve", reason="Agreed"))


@on_sqlite
def test_an_answer_counts_once_in_the_browser_that_asked_and_only_with_its_nonce(site, issuer):
    employ(issuer, "first", "accounts")
    desk, other = Desk(site), Desk(site)
    back = way_back(desk, "first")
    assert other.get(back).status_code == 403
    assert other.get(way_back(other, "first", state="another")).status_code == 403
    assert other.get(way_back(other, "first", nonce="another")).status_code == 502
    assert not other.is_signed_in
    assert (desk.get(back).status_code, desk.get(back).status_code) == (200, 403)


@on_sqlite
def test_a_person_with_no_group_is_told_so(site, issuer):
    employ(issuer, "guest", "everyone")
    desk = Desk(site)
    assert "no group that has a role" in text_of(desk.get(way_back(desk, "guest")))
    assert (desk.is_signed_in, list_keys(site.runtime)) == (False, [])


@on_sqlite
def test_a_session_ends_when_its_person_is_revoked_or_the_provider_is_taken_away(site, issuer):
    employ(issuer, "first", "accounts")
    old = signed_in(site, "first")
    revoke_key(site.runtime, list_keys(site.runtime)[0].id)
    new = signed_in(site, "first")
    assert (old.is_signed_in, new.is_signed_in) == (False, True)
    site.runtime.settings = site.runtime.settings.model_copy(update={"console": ConsoleSettings()})
    assert (new.is_signed_in, new.get("/sign-in/oidc").status_code) == (False, 404)


@on_sqlite
def test_a_provider_that_cannot_answer_is_a_page_and_keys_still_work(start, issuer):
    oidc = {"issuer": f"{issuer}/absent", "client_id": "billing", "client_secret": "secret", "groups": GROUPS}
    desk = Desk(start({"console": {"oidc": oidc}}))
    assert "Try again, or use a key" in text_of(desk.get("/sign-in/oidc"))
    assert desk.sign_in().is_signed_in
