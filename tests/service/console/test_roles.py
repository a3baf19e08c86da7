"""A walk of every page and form for every role. A new one is closed to support until it is named here."""

import html
import re
from collections import defaultdict
from itertools import product

import pytest

from billing.keys.tables import Role
from service.console.permissions import WHO_MAY
from tests.service.console.desk import Desk, console_routes, text_of
from tests.support.populated import dump, populate
from tests.support.site import NUMBER

pytestmark = pytest.mark.only_on("sqlite")

STAFF = (Role.FINANCE, Role.SUPPORT, Role.AUDITOR, Role.TOTALS)
FOR_SUPPORT = r"/|/search|/subscriber(/\w+)?|/(payments|subscriptions)/[\w-]+|/holds.*"
OF_ALL_MERCHANTS = r"/(months|bank-files).*"
QUERY = {"q": NUMBER, "number": NUMBER, "from": "2027-01-01", "to": "2027-01-31", "format": "csv"}
QUERY |= {"report": "journal"}


def walk(desk, ids):
    paths = ((method, path) for method in ("GET", "POST") for path in console_routes(desk.app, method, ids))
    return [(method, path) for method, path in paths if not path.startswith("/sign-")]


def ask(desk, method, path, ids, action="approve"):
    if method == "GET":
        return desk.get(path, **QUERY)
    form = {"reason": "Why", "action": action, "understood": "1", "selected": ids["reversal_id"]}
    form |= {"account": "strex NOK", "day": "2027-01-11", "amount": "1", "reference": "2", "number": NUMBER}
    return desk.post(path, **form, **ids)


def is_allowed(role, merchant, method, path):
    if role is Role.TOTALS:
        return path == "/live"
    if role is Role.SUPPORT:
        return bool(re.fullmatch(FOR_SUPPORT, path))
    return not (merchant and re.fullmatch(OF_ALL_MERCHANTS, path)) and (
        role is Role.FINANCE or method == "GET"
    )


@pytest.mark.parametrize(("role", "merchant"), list(product(STAFF, (None, "acme"))))
def test_each_page_and_form_admits_its_roles_and_no_other(site, ids, role, merchant):
    desk = Desk(site).sign_in(role, merchant)
    before = dump(site)
    for method, path in walk(desk, ids):
        if not is_allowed(role, merchant, method, path):
            assert ask(desk, method, path, ids).status_code == 403, (method, path)
    assert dump(site) == before

    for method, path in walk(desk, ids):
        if is_allowed(role, merchant, method, path):
            assert ask(desk, method, path, ids).status_code not in (403, 500), (method, path)
    if role is Role.AUDITOR:
        assert dump(site, but=["lookups"]) | {"lookups": []} == before
    assert "You are signed out" in text_of(desk.post("/sign-out"))


@pytest.mark.parametrize(("role", "merchant"), [(Role.SUPPORT, None), (Role.AUDITOR, "acme")])
def test_no_page_links_to_one_that_the_role_may_not_open(site, ids, role, merchant):
    desk = Desk(site).sign_in(role, merchant)
    pages = [desk.get(path, **QUERY).text for path in console_routes(desk.app, "GET", ids)]
    links = {html.unescape(link) for page in pages for link in re.findall(r'<a [^>]*href="(/[^"]*)"', page)}
    assert len(links) > 3
    assert [link for link in links if desk.get(link).status_code != 200] == []


@pytest.mark.parametrize("role", STAFF)
def test_another_merchants_objects_can_be_neither_seen_nor_changed(site, ids, role):
    desk, absent = Desk(site).sign_in(role, "rival"), dict.fromkeys(ids, "absent")
    before = dump(site, but=["lookups"])
    for (method, path), (_, nobodys) in zip(walk(desk, ids), walk(desk, absent), strict=True):
        for action in ("approve", "cancel", "undo") if method == "POST" else ("",):
            theirs = ask(desk, method, path, ids, action)
            assert text_of(theirs) == text_of(ask(desk, method, nobodys, absent, action)), (method, path)
    for object_id in ids.values():
        assert desk.get("/search", q=object_id).request.path in ("/search", "/subscriber")
    assert dump(site, but=["lookups"]) == before


def test_no_list_report_or_export_shows_another_merchants_data(site):
    desk = Desk(site).sign_in(Role.FINANCE, "rival")

    def pages():
        paths = set(console_routes(desk.app, "GET", defaultdict(lambda: "absent"))) - {"/decisions/lookups"}
        texts = {path: text_of(desk.get(path, **QUERY)) or desk.get(path, **QUERY).text for path in paths}
        return texts | {"/live": re.sub(r"\d\d:\d\d(:\d\d)?", "", texts["/live"])}  # it tells the time

    while_acme_had_nothing = pages()
    populate(site)
    assert pages() == while_acme_had_nothing
    assert [path for path, text in pages().items() if re.search(r"acme|(?<!rival-)strex(?!-)", text)] == []


def test_what_is_given_names_pages_that_exist_and_each_takes_one_method(desk):
    rules = [rule for rule in desk.app.url_map.iter_rules() if rule.endpoint.startswith("console.")]
    endpoints = [rule.endpoint.removeprefix("console.") for rule in rules]
    assert set(WHO_MAY) <= set(endpoints)
    assert len(set(endpoints)) == len(endpoints)
    assert [rule for rule in rules if len(rule.methods - {"HEAD", "OPTIONS"}) > 1] == []
