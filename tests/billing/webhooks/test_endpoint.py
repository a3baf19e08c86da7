"""One attempt, against servers that misbehave. Those that never end would hang a test that fails."""

import itertools
import socket
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest
from pydantic import SecretStr

from billing.clock import Clock
from billing.webhooks import endpoint
from billing.webhooks.tables import Event
from tests.support.receiver import SECRET
from tests.support.site import START

EVENT = Event(id="1", merchant="acme", type="thing.made", object_id="2", data="{}", created_at=START)
OK = b"HTTP/1.1 200 OK\r\n"


@contextmanager
def answering(pieces):
    def answer():
        with suppress(OSError), listener.accept()[0] as connection:
            request = b""
            while not request.endswith(b"}}") and (more := connection.recv(4096)):
                request += more
            for piece in pieces:
                connection.sendall(piece)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/"


def dripping(opening):
    yield opening
    while True:
        time.sleep(0.02)
        yield b"x"


def post_to(url):
    with closing(endpoint.Endpoint(url, SecretStr(SECRET), Clock())) as receiver:
        attempt = receiver.post(EVENT)
    return attempt.http_status, attempt.error


@pytest.mark.parametrize(
    ("opening", "outcome"),
    [(OK + b"X-Slow: ", (None, "the call timed out")), (OK + b"\r\n", (200, None))],
    ids=["headers", "body"],
)
def test_the_timeout_covers_a_response_that_comes_byte_by_byte(monkeypatch, opening, outcome):
    monkeypatch.setattr(endpoint, "TIMEOUT_SECONDS", 1)
    with answering(dripping(opening)) as url:
        assert post_to(url) == outcome


def test_an_endless_body_is_cut_short(monkeypatch):
    monkeypatch.setattr(endpoint, "TIMEOUT_SECONDS", 3600)
    with answering(itertools.chain([OK + b"\r\n"], itertools.repeat(b"x" * 8192))) as url:
        assert post_to(url) == (200, None)


@pytest.mark.parametrize(
    ("response", "outcome"),
    [
        (b"", (None, "the call was cut off")),
        (b"\xff\x00 not HTTP\r\n\r\n", (None, "the call was cut off")),
        (OK + b"Content-Encoding: gzip\r\nContent-Length: 3\r\n\r\nabc", (200, None)),
        (OK + b"Content-Length: 300\r\n\r\nabc", (200, None)),
        (
            b"HTTP/1.1 301 Moved\r\nLocation: http://[\xff\r\n\r\n",
            (301, "HTTP 301: redirects are not followed"),
        ),
    ],
)
def test_a_broken_response_is_an_outcome_and_never_an_exception(response, outcome):
    with answering([response]) as url:
        assert post_to(url) == outcome


def test_a_refused_connection_is_named():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        assert post_to(f"http://127.0.0.1:{not_listening.getsockname()[1]}/") == (None, "could not connect")


def test_a_login_that_cannot_be_sent_is_named():
    with answering([OK + b"\r\n"]) as url:
        outcome = post_to(url.replace("//", "//shop:pass%E2%82%AC@"))
    assert outcome == (None, "a login or a key has a character that HTTP cannot carry")
