"""Every HTTP call of a simulation passes here. It can be refused, or go straight to its WSGI application."""

import contextvars
import io
import sys
from contextlib import contextmanager
from email.utils import formatdate
from unittest import mock
from urllib.parse import unquote, urlsplit

import requests
from requests.adapters import HTTPAdapter
from requests.structures import CaseInsensitiveDict
from urllib3.exceptions import MaxRetryError, NewConnectionError


class Network:
    def __init__(self, apps, real_http, now):
        """`apps` holds each WSGI application by its address. `now` gives the `Date` header."""
        self.refusing = set()
        """The beginnings of the addresses that cannot be connected to."""
        self._apps = {urlsplit(address).netloc: app for address, app in apps.items()}
        self._real_http, self._now = real_http, now

    @contextmanager
    def connected(self):
        over_a_socket = HTTPAdapter.send

        def send(adapter, request, **options):
            if request.url.startswith(tuple(self.refusing)):
                refusal = NewConnectionError(None, "connection refused")
                raise requests.ConnectionError(MaxRetryError(None, request.url, refusal))
            address = urlsplit(request.url)
            app = self._apps[address.netloc]
            if self._real_http:
                return over_a_socket(adapter, request, **options)
            # An empty context, so that the two applications never see each other's request.
            response = contextvars.Context().run(_call, app, request, address)
            response.headers["Date"] = formatdate(self._now().timestamp(), usegmt=True)
            return response

        with mock.patch.object(HTTPAdapter, "send", send):
            yield


class _Socket:
    is_cut = False

    def shutdown(self, _how):
        self.is_cut = True


def _call(app, request, address):
    response, socket = requests.Response(), _Socket()

    def start_response(status, headers, _error=None):
        code, _, response.reason = status.partition(" ")
        response.status_code, response.headers = int(code), CaseInsensitiveDict(headers)

    chunks = app(_environ(request, address) | {"werkzeug.socket": socket}, start_response)
    response._content = b"".join(chunks)
    if hasattr(chunks, "close"):
        chunks.close()
    if socket.is_cut:
        raise requests.ConnectionError("the connection was cut")
    response.request, response.url, response._content_consumed = request, request.url, True
    response.encoding = requests.utils.get_encoding_from_headers(response.headers)
    return response


def _environ(request, address):
    body = request.body.encode() if isinstance(request.body, str) else request.body or b""
    headers = {f"HTTP_{name.upper().replace('-', '_')}": value for name, value in request.headers.items()}
    return headers | {
        "REQUEST_METHOD": request.method,
        "PATH_INFO": unquote(address.path, "latin-1"),
        "QUERY_STRING": address.query,
        "RAW_URI": request.path_url,
        "CONTENT_TYPE": request.headers.get("Content-Type", ""),
        "CONTENT_LENGTH": str(len(body)),
        "HTTP_HOST": address.netloc,
        "SERVER_NAME": address.hostname,
        "SERVER_PORT": str(address.port),
        "SERVER_PROTOCOL": "HTTP/1.1",
        "REMOTE_ADDR": "127.0.0.1",
        "wsgi.url_scheme": "http",
        "wsgi.input": io.BytesIO(body),
        "wsgi.errors": sys.stderr,
    }
