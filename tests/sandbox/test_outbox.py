import threading
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

from sandbox.outbox import Callback, Outbox
from tests.support.tls import write_certificate


@contextmanager
def answering_over_tls(status, certificate):
    server = make_server("127.0.0.1", 0, Response(status=status), ssl_context=(certificate, certificate))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield f"https://127.0.0.1:{server.port}"
    server.shutdown()


@pytest.mark.parametrize(
    ("trusts", "status", "trouble"),
    [(True, 200, None), (True, 404, "HTTP 404"), (False, 200, "REQUESTS_CA_BUNDLE")],
)
def test_a_callback_reaches_a_trusted_certificate_or_says_once_why_not(
    tmp_path, monkeypatch, trusts, status, trouble
):
    certificate, said = str(write_certificate(tmp_path)), []
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", certificate if trusts else "")
    outbox = Outbox(lambda: datetime.now(UTC))
    outbox.on_trouble = said.append
    with answering_over_tls(status, certificate) as url:
        callback = Callback(f"{url}/callbacks/link/secret/dlr")
        outbox.deliver(callback)
        outbox.deliver(callback)
    assert [(trouble in sentence, "secret" in sentence) for sentence in said] == [(True, False)] * bool(
        trouble
    )
    assert callback.tries == 2 * bool(trouble)
