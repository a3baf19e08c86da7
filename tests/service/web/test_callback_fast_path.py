"""`serve` takes the usual callback on its event loop. Nobody may be able to tell."""

from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from billing.clock import Clock
from reconciler.inbox.tables import Callback
from sandbox import outbox
from tests.faults.gate import Gate
from tests.support.processes import Processes, http
from tests.support.site import PAYMENT, at_once, open_site

REPORT = b'{"transactionId": "abc", "statusCode": "Ok"}'
STOP = '{"transactionId": "m1", "sender": "+4741234567", "recipient": "2002", "content": "STOPP på"}'.encode()
FORMER_TOKEN = "the-token-that-is-being-rotated-out"
SETTINGS = {
    "trusted_proxies": ["127.0.0.1"],
    "gateways": {
        "strex": {"require_signature": True},
        "link": {"allowed_addresses": ["192.0.2.0/24"], "acknowledgement_text": "OK"},
        "steam": {"previous_callback_token": FORMER_TOKEN},
    },
}


@pytest.fixture
def site(databases, tmp_path):
    with databases.fresh("sqlite") as url, open_site(url, tmp_path, SETTINGS, Clock().now()) as opened:
        yield opened


@pytest.fixture
def node(site):
    with Processes(site.config_file.parent) as processes:
        yield processes.serve("--no-scheduler").started()


def path_of(site, account, kind="dlr"):
    return urlsplit(site.runtime.gateways[account].callback_url(kind)).path


def signed(site, body, kind="dlr"):
    sent = outbox.Callback(site.runtime.gateways["strex"].callback_url(kind), body=body)
    return {"data": body, "headers": site.sandbox.target365.access.sign(sent)}


def stored(site):
    with site.runtime.db.read() as tx:
        rows = tx.all(Callback, order_by=[Callback.c.id])
    return [(row.gateway, row.kind, row.method, row.content_type, row.query, row.body) for row in rows]


def test_each_callback_is_answered_and_stored_as_a_plain_wsgi_server_does_it(site, node):
    strex, link, steam = (path_of(site, account) for account in ("strex", "link", "steam"))
    allowed = {"X-Forwarded-For": "192.0.2.7", "Content-Type": "application/json; charset=utf-8"}
    calls = [
        (200, "POST", strex, signed(site, REPORT)),
        (200, "POST", strex, signed(site, REPORT)),  # now with the key at hand
        (200, "POST", path_of(site, "strex", "inbound"), signed(site, STOP, "inbound")),
        (401, "POST", strex, signed(site, REPORT) | {"data": REPORT + b" "}),
        (401, "POST", strex, {"data": REPORT, "headers": {"X-ECDSA-Signature": "garbled"}}),
        (401, "POST", strex, {"data": REPORT}),
        (200, "POST", link, {"data": REPORT, "headers": allowed}),
        (200, "POST", link, {"data": iter([]), "headers": allowed}),
        (403, "POST", link, {"data": REPORT, "headers": {"X-Forwarded-For": "192.0.2.7, 198.51.100.1"}}),
        (403, "POST", link, {"data": REPORT}),
        (200, "GET", f"{steam}?ref=bl%E5&status=1", {}),
        (200, "GET", f"/callbacks/steam/{FORMER_TOKEN}/dlr?ref=1", {}),
        (200, "HEAD", steam, {}),
        (200, "OPTIONS", steam, {}),
        (405, "PUT", steam, {}),
        (404, "GET", steam.replace("/dlr", "x/dlr"), {}),
        (404, "GET", steam.replace("/steam/", "/nobody/"), {}),
        (404, "GET", f"{steam}/", {}),
    ]

    def outcome(url):
        before = len(stored(site))
        answers = [http(method, url + path, **options) for _, method, path, options in calls]
        assert [answer.status_code for answer in answers] == [status for status, *_ in calls]
        return [(answer.headers["Content-Type"], answer.content) for answer in answers], stored(site)[before:]

    answers, rows = outcome(node.url)
    assert (answers, rows) == outcome(site.url)
    assert [kind for _, kind, *_ in rows] == ["dlr", "dlr", "stop", "dlr", "dlr", "dlr", "dlr"]
    assert len(node.logged("previous_address_used")) == 1


def test_each_of_a_crowd_is_stored_and_has_a_log_line_with_its_own_id(site, node):
    url, proxied = node.url + path_of(site, "steam"), {"X-Forwarded-For": "192.0.2.7"}
    answers = at_once(40, lambda number: http("GET", f"{url}?ref={number}", headers=proxied))

    assert {query for *_, query, _ in stored(site)} == {b"ref=%d" % number for number in range(40)}
    lines = [line for line in node.logged("request") if line["route"].startswith("/callbacks/<name>/<token>")]
    ids = sorted({answer.headers["X-Request-Id"] for answer in answers})
    assert sorted(line["request_id"] for line in lines) == ids and len(ids) == 40
    assert {(line["method"], line["status"], line["client"]) for line in lines} == {("GET", 200, "192.0.2.7")}


def test_a_callback_that_waits_for_a_signing_key_holds_up_no_other(site, node):
    gate = Gate(site.sandbox)
    with ThreadPoolExecutor(1) as client:
        with gate.holding(lambda request: "public-keys" in request.path):
            waiting = client.submit(http, "POST", node.url + path_of(site, "strex"), **signed(site, REPORT))
            gate.wait_for(1)
            assert http("GET", node.url + path_of(site, "steam")).status_code == 200
            assert [account for account, *_ in stored(site)] == ["steam"]
        assert waiting.result().status_code == 200


def test_a_callback_that_waits_for_its_commit_is_not_answered_and_holds_up_no_reader(site, node):
    with ThreadPoolExecutor(1) as client:
        with site.runtime.db.write():
            waiting = client.submit(http, "GET", node.url + path_of(site, "steam"))
            for _ in range(20):
                assert http("GET", f"{node.url}/openapi.json").status_code == 200
            assert not waiting.done()
        assert (waiting.result().status_code, len(stored(site))) == (200, 1)


def test_a_fault_in_the_commit_is_answered_with_503_and_logged_with_its_stack(site, node):
    with site.runtime.db.write() as tx:
        tx.driver.execute("CREATE TRIGGER no BEFORE INSERT ON callbacks BEGIN SELECT RAISE(ABORT, 'no'); END")
    assert http("GET", node.url + path_of(site, "steam")).status_code == 503
    node.stop()
    (line,) = node.logged("commit_failed")
    assert "intake.py" in str(line)


def test_a_header_that_is_not_ascii_is_never_taken_for_absent(databases, tmp_path):
    settings = {"trusted_proxies": ["127.0.0.1"], "gateways": {"link": {"allowed_addresses": ["127.0.0.1"]}}}
    with (
        databases.fresh("sqlite") as url,
        open_site(url, tmp_path, settings) as site,
        Processes(tmp_path) as processes,
    ):
        node, key = processes.serve("--no-scheduler").started(), {"Authorization": f"Bearer {site.shop.key}"}

        def answer(path, name, **more):
            return http(
                "POST", node.url + path, json=PAYMENT, headers={name: "blå, 192.0.2.7".encode()} | more
            )

        assert answer(path_of(site, "strex"), "X-ECDSA-Signature").status_code == 401
        assert answer(path_of(site, "link"), "X-Forwarded-For").status_code == 403
        assert "ASCII" in answer("/v1/payments", "Idempotency-Key", **key).json()["detail"]
        assert stored(site) == []
        for name in ("User-Agent", "Content-Type", "Cookie", "Host"):
            assert answer(path_of(site, "link"), name).status_code == 200
