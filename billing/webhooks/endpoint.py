"""One signed attempt to hand an event to a merchant."""

import time
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

from pydantic import SecretStr
from standardwebhooks import Webhook

from billing.clock import Clock
from billing.gateways.http import CallFailed, HttpClient
from billing.webhooks.tables import Event, WebhookAttempt
from billing.webhooks.view import webhook_body

CONNECTIONS = 8
TIMEOUT_SECONDS = 15.0
MAX_RESPONSE_BYTES = 65_536
LONGEST_WAIT = timedelta(days=1)
"""So that one mistaken `Retry-After` cannot use up every event's three days."""


class Endpoint:
    def __init__(self, url: str, secret: SecretStr, clock: Clock, previous: SecretStr | None = None) -> None:
        self.url = url
        self._signers = [Webhook(key.get_secret_value()) for key in (secret, previous) if key]
        self._clock = clock
        self._http = HttpClient(url, CONNECTIONS, TIMEOUT_SECONDS, MAX_RESPONSE_BYTES)

    def post(self, event: Event) -> WebhookAttempt:
        attempt = WebhookAttempt(event_id=event.id, attempted_at=self._clock.now(), duration_ms=0)
        body, started = webhook_body(event), time.monotonic()
        try:
            headers = self._headers(event.id, body)
            with self._http.request("POST", self.url, data=body, headers=headers, stream=True) as response:
                attempt.http_status, attempt.error = response.status_code, _fault_in(response.status_code)
                if attempt.error:
                    attempt.retry_after = _asked_to_wait(
                        response.headers.get("Retry-After"), self._clock.now()
                    )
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


def _asked_to_wait(header: str | None, now: datetime) -> datetime | None:
    """`Retry-After` is seconds or a date. What cannot be read, or has passed, asks for nothing."""
    text = (header or "").strip()
    try:
        if text.isdecimal():
            seconds = float(text)
        else:
            moment = parsedate_to_datetime(text)
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        return None
    return now + timedelta(seconds=min(seconds, LONGEST_WAIT.total_seconds())) if seconds > 0 else None


def _fault_in(status: int) -> str | None:
    if 200 <= status < 300:
        return None
    return f"HTTP {status}: redirects are not followed" if 300 <= status < 400 else f"HTTP {status}"
