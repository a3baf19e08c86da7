import html
import re
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

import pytest

from billing.keys.tables import Role
from tests.service.console.desk import Desk
from tests.service.console.waiting import SETTINGS, leave_everything_waiting

pytestmark = pytest.mark.only_on("sqlite")

READERS = [
    *(
        (role, None, language)
        for role in (Role.FINANCE, Role.AUDITOR, Role.SUPPORT)
        for language in ("en", "nb")
    ),
    (Role.FINANCE, "acme", "nb"),
]


def links_on(address, page):
    """Without the switch of language, which would double the walk."""
    for href in re.findall(r'<a [^>]*?href="([^"#][^"]*)"', page.text):
        parts = urlsplit(urljoin(address, html.unescape(href)))
        query = sorted((name, value) for name, value in parse_qsl(parts.query) if name != "language")
        yield f"{parts.path}?{urlencode(query)}"


def kind_of(address):
    """Each number and each run has its own list of payments, with a tab for each status. One will do."""
    path, _, query = address.partition("?")
    is_narrowed = path in ("/payments", "/bulk-refund") and not re.fullmatch(r"status=\w+", query)
    return re.sub("=[^&]*", "", address) if is_narrowed else address


def walk(desk, starts):
    """The status of each address that can be reached, and the page that led there."""
    statuses, ahead, kinds = {}, dict.fromkeys(starts, "the start"), set()
    while ahead:
        address, source = ahead.popitem()
        if kind_of(address) in kinds:
            continue
        kinds.add(kind_of(address))
        with desk.get(address) as page:
            statuses[address] = page.status_code, source
            if page.get_data() and page.mimetype == "text/html":
                ahead |= {found: address for found in links_on(address, page) if found not in statuses}
    return statuses


def test_every_link_opens_for_each_role_in_both_languages_while_everything_waits(start):
    site = start(SETTINGS)
    leave_everything_waiting(site)
    # Support has no lists, and reaches everything by a search.
    numbers = {payment["msisdn"] for payment in site.finance.all("/v1/payments")}
    searches = [f"/search?{urlencode({'q': text})}" for text in (*numbers, "collected", "avis", "øystein")]
    broken, reached = [], set()
    for role, merchant, language in READERS:
        desk = Desk(site).sign_in(role, merchant)
        desk.get("/", language=language)
        statuses = walk(desk, ["/", *searches])
        broken += [(role, merchant, language, *one) for one in statuses.items() if one[1][0] != 200]
        reached |= {urlsplit(address).path for address in statuses}
    assert not broken, "\n".join(map(str, broken))
    assert {"/months/2027-01", "/months/2027-02", "/comparison", "/bulk-refund"} <= reached
