import ipaddress
import ssl
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from billing.gateways.http import CallFailed
from billing.webhooks.bounded_http import MAX_RESPONSE_BYTES, BoundedHttpClient


class Handler(BaseHTTPRequestHandler):
    """Answers with as many bytes as the path says."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        size = int(self.path[1:])
        self.send_response(200)
        self.send_header("Content-Length", str(size))
        self.send_header("Client-Port", str(self.client_address[1]))
        self.end_headers()
        self.wfile.write(b"x" * size)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def certificate(tmp_path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=shop")
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    unsigned = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
    )
    signed = unsigned.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (path := tmp_path / "shop.pem").write_bytes(signed.public_bytes(pem) + private)
    return path


@pytest.fixture
def url(certificate):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"https://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_secure_connection_is_used_again_until_a_response_is_too_long(url, certificate, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    with closing(BoundedHttpClient(url, 1, 30)) as client:
        responses = [client.request("GET", f"{url}/{MAX_RESPONSE_BYTES // 2}") for _ in range(3)]
        with pytest.raises(CallFailed, match="cut off"):
            client.request("GET", f"{url}/{MAX_RESPONSE_BYTES * 2}")
    assert len({response.headers["Client-Port"] for response in responses}) == 1


def test_a_certificate_that_nobody_vouches_for_is_refused(url):
    with closing(BoundedHttpClient(url, 1, 30)) as client, pytest.raises(CallFailed, match="not connect"):
        client.request("GET", f"{url}/0")
