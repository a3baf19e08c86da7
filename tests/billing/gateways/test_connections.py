"""What each way of failing on the wire says about a call."""

import socket
import ssl
import struct
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest

from billing.gateways import connections
from billing.gateways.http import CallFailed, HttpClient
from billing.gateways.wire import Outcome
from tests.billing.gateways.scripted import a_charge, make_gateway
from tests.support.tls import write_certificate

OK = b"HTTP/1.1 200 OK\r\n"


@pytest.fixture(autouse=True)
def _no_outside_proxy(monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.fixture
def listen():
    """`listen(handle)` gives the host and port of a server that hands it each connection."""

    def accept(listener, handle):
        with suppress(OSError):
            while True:
                connection = listener.accept()[0]
                with suppress(OSError), connection:
                    handle(connection)

    def start(handle):
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        stack.callback(listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=accept, args=[listener, handle], daemon=True).start()
        return f"127.0.0.1:{listener.getsockname()[1]}"

    with ExitStack() as stack:
        yield start


@pytest.fixture
def secure(tmp_path, monkeypatch):
    """Puts TLS, with a certificate that is trusted, in front of a handler."""
    certificate = write_certificate(tmp_path)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)

    def behind_tls(handle):
        def shake_hands(connection):
            with context.wrap_socket(connection, server_side=True) as wrapped:
                handle(wrapped)

        return shake_hands

    return behind_tls


def answering(response, then_drips=False):
    def handle(connection):
        connection.recv(65536)
        connection.sendall(response)
        while then_drips:
            time.sleep(0.02)
            connection.sendall(b"x")

    return handle


def reset(connection):
    connection.recv(65536)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def keeping_alive(connection):
    port = b"%5d" % connection.getpeername()[1]
    while connection.recv(65536):
        connection.sendall(OK + b"Content-Length: 5\r\n\r\n" + port)


def failure_of(url, seconds=30, **options):
    with closing(HttpClient(url, 1, seconds, 10_000)) as client, pytest.raises(CallFailed) as failure:
        client.request("POST", url, **options)
    return failure.value.reply


HANDSHAKES = {
    "reset": reset,
    "closed": answering(b""),
    "not TLS": answering(b"HTTP/1.1 400 Bad Request\r\n\r\n"),
    "endless": answering(b"\x16\x03\x03\x40\x00", then_drips=True),
}


@pytest.mark.parametrize("server", HANDSHAKES.values(), ids=HANDSHAKES)
def test_a_charge_whose_handshake_fails_is_not_taken(listen, server):
    gateway = make_gateway("steam", f"https://{listen(server)}", timeout_seconds=0.5)
    assert [reply.outcome for reply in gateway.charge([a_charge(text="Hei")])] == [Outcome.NOT_TAKEN]


PROXIES = {
    "refusing": answering(b"HTTP/1.1 403 Forbidden\r\n\r\n"),
    "failing": answering(b"HTTP/1.1 502 Bad Gateway\r\n\r\n"),
    "garbled": answering(b"nonsense\r\n"),
    "reset": reset,
    "endless": answering(OK + b"X-Slow: ", then_drips=True),
}


@pytest.mark.parametrize("proxy", PROXIES.values(), ids=PROXIES)
def test_a_call_that_gets_no_tunnel_is_not_taken(listen, monkeypatch, proxy):
    monkeypatch.setenv("https_proxy", f"http://{listen(proxy)}")
    assert failure_of(f"https://{listen(keeping_alive)}", 0.5).outcome is Outcome.NOT_TAKEN


def test_a_call_that_is_cut_inside_a_tunnel_is_in_doubt(listen, secure, monkeypatch):
    def tunnel(connection):
        answering(OK + b"\r\n")(connection)
        secure(reset)(connection)

    monkeypatch.setenv("https_proxy", f"http://{listen(tunnel)}")
    assert failure_of(f"https://{listen(keeping_alive)}").outcome is Outcome.IN_DOUBT


@pytest.mark.parametrize("authorities", ["missing", "garbled", "others"])
def test_a_call_to_an_unverified_server_is_not_taken(listen, secure, tmp_path, monkeypatch, authorities):
    (tmp_path / "garbled").write_text("no certificate")
    (other := tmp_path / "other").mkdir()
    write_certificate(other).rename(tmp_path / "others")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / authorities))
    reply = failure_of(f"https://{listen(secure(keeping_alive))}")
    assert (reply.outcome, "TLS certificate" in reply.detail) == (Outcome.NOT_TAKEN, authorities == "others")


@pytest.mark.parametrize("key", ["line\nbreak", "“quoted”"])
def test_a_call_whose_headers_cannot_be_written_is_not_taken(listen, key):
    assert failure_of(f"http://{listen(keeping_alive)}", headers={"X-Key": key}).outcome is Outcome.NOT_TAKEN


CUT = {
    "reset": reset,
    "headers": answering(b"HTTP/1.1 400 Bad Request\r\nContent-Le"),
    "body": answering(OK + b"Content-Length: 15\r\n\r\nresultCode=1"),
    "chunk": answering(OK + b"Transfer-Encoding: chunked\r\n\r\nf\r\nresultCode=1"),
    "last chunk": answering(OK + b"Transfer-Encoding: chunked\r\n\r\nc\r\nresultCode=1\r\n"),
    "too long": answering(OK + b"\r\n" + b"x" * 100_000),
}


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("server", CUT.values(), ids=CUT)
def test_a_reply_that_is_cut_leaves_the_call_in_doubt(listen, secure, scheme, server):
    reply = failure_of(f"{scheme}://{listen(secure(server) if scheme == 'https' else server)}")
    assert (reply.outcome, reply.detail) == (Outcome.IN_DOUBT, "the call was cut off")


@pytest.mark.parametrize("opening", [b"X-Slow: ", b"\r\n", b"Transfer-Encoding: chunked\r\n\r\nffff\r\n"])
def test_one_deadline_covers_a_reply_that_comes_byte_by_byte(listen, opening):
    reply = failure_of(f"http://{listen(answering(OK + opening, then_drips=True))}", 0.5)
    assert (reply.outcome, reply.detail) == (Outcome.IN_DOUBT, "the call timed out")


@pytest.mark.parametrize(("safe_age", "count"), [(60, 1), (0.01, 3)])
def test_a_connection_is_used_again_only_within_its_safe_age(listen, secure, monkeypatch, safe_age, count):
    monkeypatch.setattr(connections, "IDLE_SECONDS", safe_age)
    url, ports = f"https://{listen(secure(keeping_alive))}", set()
    with closing(HttpClient(url, 1, 30)) as client:
        for _ in range(3):
            ports.add(client.request("POST", url).text)
            time.sleep(0.02)
    assert len(ports) == count


def echoing(connection):
    head = connection.recv(65536)
    connection.sendall(OK + b"retry-AFTER: 7\r\nContent-Length: %d\r\n\r\n%b" % (len(head), head))


@pytest.mark.parametrize("is_proxied", [False, True])
def test_an_address_goes_out_quoted_and_with_its_login_each_time(listen, monkeypatch, is_proxied):
    address = listen(echoing)
    if is_proxied:
        monkeypatch.setenv("http_proxy", f"http://{address}")
    url, start = f"http://shop:p%40ss@{address}/bl\u00e5 b\u00e6r?a=1", f"http://{address}" * is_proxied
    for params, query in [(None, "a=1"), ({"b": "2 3"}, "a=1&b=2+3"), (None, "a=1")]:
        with closing(HttpClient(url, 1, 30)) as client:
            response = client.request("GET", url, params=params)
        lines = response.content.decode().splitlines()
        assert lines[0] == f"GET {start}/bl%C3%A5%20b%C3%A6r?{query} HTTP/1.1"
        assert "Authorization: Basic c2hvcDpwQHNz" in lines
        assert (response.status_code, response.reason, response.headers["Retry-After"]) == (200, "OK", "7")


@pytest.mark.only_on("sqlite")
def test_a_payment_whose_handshake_was_reset_fails_for_sure_and_opens_no_case(start, listen):
    handshakes = []
    address = listen(lambda connection: handshakes.append(reset(connection)))
    site = start({"gateways": {"link": {"base_url": f"https://{address}", "auth": "basic"}}})
    payment = site.pay(gateway="link")
    site.pass_time(2, 10)
    assert len(handshakes) == 3
    site.pass_time(900)
    assert (site.reread(payment)["failure_code"], site.open_cases()) == ("gateway_unavailable", [])


def test_a_wait_that_is_ended_on_purpose_is_not_counted_as_a_failure(listen):
    url, counted = f"http://{listen(answering(OK, then_drips=True))}", []
    with closing(HttpClient(url, 1, 0.2)) as client:
        client.on_failure = counted.append
        for expects_silence in (True, False):
            with pytest.raises(CallFailed):
                client.request("GET", url, expects_silence=expects_silence)
    assert counted == ["no_reply"]
