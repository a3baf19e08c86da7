"""Bodies that are cut, slow or too large: under `serve`, under a plain WSGI server, and through nginx."""

import http.client
import re
import select
import socket
import struct
import time
from urllib.parse import urlsplit

import pytest

from service.app import create_app
from service.web import streams
from tests.service.console.desk import Desk
from tests.support.populated import dump
from tests.support.processes import ROOT, Processes, free_port, installed
from tests.support.processes import http as call
from tests.support.site import open_site
from tests.support.tls import write_certificate

IMPATIENT = "from service.web import streams\nstreams.BODY_SECONDS = 2\n"
STATEMENT = b"id,amount,status,date\nabc,49.00,billed,2027-01-11\nabd,49.00,billed,2027-01-11\n"
MULTIPART = (
    b'--x\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n'
    + STATEMENT
    + b"\r\n--x--\r\n"
)


@pytest.fixture(scope="module")
def site(databases, tmp_path_factory):
    with databases.fresh("sqlite") as url, open_site(url, tmp_path_factory.mktemp("bodies")) as shared:
        assert shared.shop and shared.finance
        yield shared


@pytest.fixture(scope="module")
def processes(site):
    with Processes(site.config_file.parent) as started:
        yield started


@pytest.fixture(scope="module")
def node(processes):
    (processes.folder / "sitecustomize.py").write_text(IMPATIENT)
    paths = {"PYTHONPATH": f"{processes.folder}:{ROOT}"}
    return processes.serve("--no-scheduler", environment=paths).started()


@pytest.fixture(params=["serve", "plain"])
def url(request, site, monkeypatch):
    monkeypatch.setattr(streams, "BODY_SECONDS", 2)
    return request.getfixturevalue("node").url if request.param == "serve" else site.url


def callback_path(site):
    return urlsplit(site.runtime.gateways["steam"].callback_url("dlr")).path


@pytest.fixture
def requests(site):
    """Each as its path, its headers and its body."""
    finance = {"Authorization": f"Bearer {site.finance.key}"}
    subscription = f"/v1/subscriptions/{site.subscribe(msisdn='+4741234567')['id']}"
    multipart = {"Content-Type": "multipart/form-data; boundary=x"}
    desk = Desk(site).sign_in()
    signed_in = {"Cookie": desk.get("/").request.headers["Cookie"]}
    return [
        (callback_path(site), {}, b"ref=abc&resultCode=1001"),
        (f"{subscription}/cancel", finance, b'   {"at_period_end": true}'),
        ("/v1/statements?gateway=strex", finance, STATEMENT),
        ("/v1/statements?gateway=strex", finance | multipart, MULTIPART),
        ("/statements", signed_in | multipart, MULTIPART),
        (f"{subscription}/pause", {"Authorization": f"Bearer {site.shop.key}"}, b"    {}"),
    ]


def opened(url, path, headers):
    connection = socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60)
    lines = [
        f"POST {path} HTTP/1.1",
        "Host: billing",
        *(f"{name}: {value}" for name, value in headers.items()),
    ]
    connection.sendall("\r\n".join([*lines, "", ""]).encode())
    return connection


def status_on(connection):
    with connection, http.client.HTTPResponse(connection) as response:
        response.begin()
        return response.status


def test_a_body_that_is_cut_is_stored_and_acted_on_nowhere(site, url, requests):
    before, chunked = dump(site), {"Transfer-Encoding": "chunked"}
    for path, headers, body in requests:
        for part in (b"", body[:3], body[:-3]):
            for framing, sent in (
                ({"Content-Length": len(body)}, part),
                ({"Content-Length": len(body) + 2**20}, part),
                (chunked, b"%x\r\n%b" % (len(body), part)),
                (chunked, b"%x\r\n%b\r\n" % (len(part), part) if part else b""),
            ):
                with opened(url, path, headers | framing) as connection:
                    connection.sendall(sent)
                    connection.shutdown(socket.SHUT_WR)
                    assert connection.recv(12)[9:] in (b"400", b"413", b""), (path, framing, sent)
    assert call("GET", f"{url}/healthz").ok
    assert dump(site) == before


@pytest.mark.parametrize("framing", [{"Content-Length": 100_000}, {"Transfer-Encoding": "chunked"}])
def test_one_deadline_covers_a_body_that_comes_byte_by_byte(site, url, framing):
    before, connection = dump(site), opened(url, callback_path(site), framing)
    connection.sendall(b"fffff\r\n")
    while not select.select([connection], [], [], 0.1)[0]:
        connection.sendall(b"x")
    assert status_on(connection) == 408
    assert dump(site) == before


def test_whole_bodies_pass_in_both_directions(site, url):
    finance = {"Authorization": f"Bearer {site.finance.key}"}
    cancel = f"{url}/v1/subscriptions/{site.subscribe(next_charge_on='2027-01-20')['id']}/cancel"
    answer = call("POST", cancel, headers=finance, data=iter([b'{"at_period', b'_end": true}']))
    assert answer.json()["status"] == "active"

    padded = b"id,amount,status,date,name\n" + b"".join(
        b"a%d,49.00,billed,2027-01-11,%b\n" % (number, b"Ola" * 80) for number in range(5000)
    )
    for data in (padded, iter([padded])):
        answer = call("POST", f"{url}/v1/statements?gateway=strex&dry_run=true", headers=finance, data=data)
        assert (answer.status_code, answer.json()["lines"]) == (200, 5000)

    export = "/v1/reports/journal?from=2027-01-01&to=2027-01-31"
    site.billed()
    assert call("GET", url + export, headers=finance).text == site.finance.request("GET", export).text


def test_a_chunked_body_over_the_limit_is_refused(site, url):
    assert call("POST", url + callback_path(site), data=iter([b"x" * 2**20, b"x"])).status_code == 413


@pytest.mark.parametrize("server", [{}, {"wsgi.input_terminated": True, "SERVER_SOFTWARE": "Granian"}])
def test_a_chunked_body_is_refused_by_a_server_that_cannot_tell_its_end(site, server):
    client = create_app(site.runtime).test_client()
    answer = client.post(
        callback_path(site), headers={"Transfer-Encoding": "chunked"}, environ_overrides=server
    )
    assert answer.json["code"] == "length_required"


def test_the_manuals_nginx_block_passes_on_a_refusal_of_a_large_body(site, processes, node):
    nginx, folder, port = installed("nginx"), processes.folder, free_port()
    certificate = write_certificate(folder)
    (block,) = re.findall(
        "```nginx\n(.*?)```", (ROOT / "docs" / "deployment.md").read_text("utf-8"), re.DOTALL
    )
    block = block.replace("listen 443", f"listen 127.0.0.1:{port}").replace("http://127.0.0.1:8000", node.url)
    block = re.sub(r"/etc/ssl/billing/\w+\.pem", str(certificate), block).replace(
        "/var/log/nginx", str(folder)
    )
    spools = "".join(
        f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    main = "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}"
    (folder / "nginx.conf").write_text(f"{main} http {{ {spools} {block} }}")
    processes.start("-p", folder, "-e", "stderr", "-c", "nginx.conf", program=nginx).listening_on(port)

    def post(path, key=site.finance.key, **options):
        headers = {"Authorization": f"Bearer {key}"} | options.pop("headers", {})
        return call("POST", f"https://127.0.0.1:{port}{path}", headers=headers, verify=certificate, **options)

    large = b"x" * 30_000_000
    for path in (callback_path(site), "/v1/payouts"):
        answer = post(path, data=large)
        assert (answer.status_code, answer.json()["code"]) == (413, "body_too_large")
    assert post("/v1/statements", key="wrong", data=large).status_code == 401
    assert post("/v1/statements", headers={"Content-Length": str(502 * 2**20)}).status_code == 413


def test_callers_who_hang_up_at_any_moment_do_serve_no_harm(site, node):
    finance = f"Authorization: Bearer {site.finance.key}\r\nHost: billing\r\n"
    chunked = f"{finance}Transfer-Encoding: chunked\r\n\r\n5\r\nab"
    openings = [
        f"GET /v1/reports/journal?from=2027-01-01&to=2027-01-31 HTTP/1.1\r\n{finance}\r\n",
        f"POST /v1/payouts HTTP/1.1\r\n{finance}Content-Length: 9\r\n\r\nab",
        f"POST /v1/statements HTTP/1.1\r\n{chunked}",
        f"POST /nowhere HTTP/1.1\r\n{chunked}",
    ]
    for milliseconds in range(15):
        for opening in openings:
            with socket.create_connection(("127.0.0.1", urlsplit(node.url).port)) as connection:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                connection.sendall(opening.encode())
                time.sleep(milliseconds / 1000)

    assert call("GET", f"{node.url}/healthz").ok
    assert [line for line in node.lines() if line["level"] != "info"] == []
