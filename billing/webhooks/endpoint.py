"""One signed attempt to hand an event to a merchant."""

import time
from datetime import UTC, datetime

from pydantic import SecretStr
from standardwebhooks import Webhook

from billing.clock import Clock
from billing.gateways.http import CallFailed, HttpClient
from billing.webhooks.tables import Event, WebhookAttempt
from billing.webhooks.view import webhook_body

CONNECTIONS = 8
TIMEOUT_SECONDS = 15.0
MAX_RESPONSE_BYTES = 65_536


class Endpoint:
    def __init__(self, url: str, secret: SecretStr, clock: Clock, previous: SecretStr | None = None) -> None:
        self._url = url
        self._signers = [Webhook(key.get_secret_value()) for key in (secret, previous) if key]
        self._clock = clock
        self._http = HttpClient(url, CONNECTIONS, TIMEOUT_SECONDS, MAX_RESPONSE_BYTES)

    def post(self, event: Event) -> WebhookAttempt:
        attempt = WebhookAttempt(event_id=event.id, attempted_at=self._clock.now(), duration_ms=0)
        body, started = webhook_body(event), time.monotonic()
        try:
            headers = self._headers(event.id, body)
            with self._http.request("POST", self._url, data=body, headers=headers, stream=True) as response:
                attempt.http_status, attempt.error = response.status_code, _fault_in(response.status_code)
                # The body means nothing to us, but only a drained connection can be used again.
                response.raw.drain_conn()
        except CallFailed as failure:
            attempt.error = failure.reply.detail
        attempt.duration_ms = round((time.monotonic() - started) * 1000)
        return attempt

    def close(self) -> None:
        self._http.close()

    def _headers(self, event_id: str, body: bytes) -> dict[str, str]:
        # Not the injected clock: the receiver compares this time with its own.
        signed_at = datetime.now(UTC)
        return {
            "Content-Type": "application/json",
            "webhook-id": event_id,
            "webhook-timestamp": str(int(signed_at.timestamp())),
            "webhook-signature": " ".join(
                signer.sign(event_id, signed_at, body.decode()) for signer in self._signers
            ),
        }


def _fault_in(status: int) -> str | None:
    if 200 <= status < 300:
        return None
    return f"HTTP {status}: redirects are not followed" if 300 <= status < 400 else f"HTTP {status}"
