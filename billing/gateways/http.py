"""HTTP to a gateway, and what each way of failing says about whether the request was acted on."""

import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

import requests
from urllib3.exceptions import ReadTimeoutError

from billing.errors import GatewayUnavailable
from billing.gateways.connections import BoundedAdapter, before_writing, is_untrusted, is_unwritten
from billing.gateways.wire import Outcome, Reply

MAX_RESPONSE_BYTES = 16 << 20
_LATELY_SECONDS, _ASK_SECONDS = 600, 5
_HEADERS = {"User-Agent": "strex-billing", "Accept": "*/*"}
_TIMED_OUT = Reply(Outcome.IN_DOUBT, "no_reply", "the call timed out")
_CUT_OFF = Reply(Outcome.IN_DOUBT, "no_reply", "the call was cut off")
_UNTRUSTED = "the TLS certificate has expired, is for another name, or has an issuer that is not trusted"
OBSERVING = Reply(Outcome.NOT_TAKEN, "observing", "the account is only observed")
ACCEPT_JSON = {"Accept": "application/json"}


class CallFailed(GatewayUnavailable):
    """A call that got no usable answer. `reply` says whether it may have been acted on."""

    def __init__(self, reply: Reply) -> None:
        super().__init__(f"the gateway gave no usable answer: {reply.detail or reply.code}")
        self.reply = reply


class HttpClient:
    """Never retries and never follows a redirect: either could repeat a charge."""

    def __init__(
        self, base_url: str, connections: int, timeout_seconds: float, max_bytes: int = MAX_RESPONSE_BYTES
    ) -> None:
        self._timeout_seconds, self._max_bytes = timeout_seconds, max_bytes
        self._base_url = base_url
        self._answered: tuple[float, str | None] | None = None
        """When it last answered or was asked for the time, by the monotonic clock, and that `Date` header."""
        self.is_unreached = False
        """The last time that it was asked for the time, no connection could be made."""
        self.on_failure: Callable[[str], None] = lambda _kind: None
        """Told of each call that got no usable answer, for the metrics."""
        self.is_read_only: Callable[[], bool] = lambda: False
        """While it is, no call that could change anything leaves, whichever adapter or job makes it."""
        # Not a Session: its cookies and redirects are not wanted, and cost much of a call's CPU time.
        self._adapter = BoundedAdapter(pool_maxsize=4 * connections)
        with requests.Session() as session:
            environment = session.merge_environment_settings(base_url, {}, None, None, None)
        self._proxies, self._verify = environment["proxies"], environment["verify"] or True

    def request(
        self,
        method: str,
        url: str,
        timeout_seconds: float | None = None,
        *,
        headers: Mapping[str, str] | None = None,
        params: Any = None,
        data: Any = None,
        json: Any = None,
        auth: Any = None,
        stream: bool = False,
        expects_silence: bool = False,
        only_reads: bool = False,
        is_probe: bool = False,
    ) -> requests.Response:
        """Raises CallFailed when no response came. Its text never holds the address, which can be secret.

        With `expects_silence`, running out of time is not counted as a failure of the gateway.
        """
        if method != "GET" and not only_reads and self.is_read_only():
            raise CallFailed(OBSERVING)
        seconds = timeout_seconds or self._timeout_seconds
        try:
            with before_writing():
                request = requests.PreparedRequest()
                request.prepare_method(method)
                if params:
                    request.prepare_url(url, params)
                else:
                    request.url = _prepared_url(url)
                request.prepare_headers({**_HEADERS, **(headers or {})})
                request.prepare_body(data, None, json)
                if auth or "@" in url:
                    request.prepare_auth(auth)
                for value in (headers or {}).values():
                    value.encode("latin-1")  # else it fails where that cannot be told from a cut call
            response = self._adapter.call(
                request, seconds, self._max_bytes, verify=self._verify, proxies=self._proxies
            )
            if not stream:
                _ = response.content  # read here, where a reply that is cut short is a call in doubt
        except (requests.RequestException, ValueError) as error:
            reply = _reply_to_silence(error)
            if not (expects_silence and reply is _TIMED_OUT):
                self.on_failure(reply.code)
            raise CallFailed(reply) from None
        self._answered, self.is_unreached = (time.monotonic(), response.headers.get("Date")), False
        if not is_probe and (response.status_code in (401, 403, 429) or response.status_code >= 500):
            self.on_failure(f"http_{response.status_code}")
        return response

    @property
    def has_answered_lately(self) -> bool:
        return self._answered is not None and time.monotonic() - self._answered[0] < _LATELY_SECONDS

    @property
    def their_time(self) -> datetime | None:
        """As it is now, by its last `Date` header. Setting our own clock does not change it."""
        answered_at, header = self._answered or (0, None)
        try:
            said = parsedate_to_datetime(header or "")
            return said.replace(tzinfo=said.tzinfo or UTC) + timedelta(seconds=time.monotonic() - answered_at)
        except (ValueError, OverflowError):
            return None

    def ask_for_time(self) -> None:
        """Any answer will do, so no credentials are sent."""
        try:
            self.request(
                "GET", self._base_url, _ASK_SECONDS, headers={"Cache-Control": "no-cache"}, is_probe=True
            )
        except CallFailed as failure:
            self.is_unreached = failure.reply.outcome is Outcome.NOT_TAKEN
            if not (self.is_unreached or self.their_time):
                self._answered = time.monotonic(), None

    def close(self) -> None:
        self._adapter.close()


@lru_cache(maxsize=256)  # most calls go to the same few
def _prepared_url(url: str) -> str | None:
    request = requests.PreparedRequest()
    request.prepare_url(url, None)
    return request.url


def _reply_to_silence(error: Exception) -> Reply:
    if is_unwritten(error):
        detail = _UNTRUSTED if is_untrusted(error) else "could not connect"
        if isinstance(error.__context__, UnicodeEncodeError):
            detail = "a login or a key has a character that HTTP cannot carry"
        return Reply(Outcome.NOT_TAKEN, "no_connection", detail)
    is_late = isinstance(error, requests.Timeout) or isinstance(error.__context__, ReadTimeoutError)
    return _TIMED_OUT if is_late else _CUT_OFF


def address_of(base_url: str, path: str) -> str:
    """The vendor's path on its host. Manuals print the two together, so `base_url` may hold some of both."""
    written = path
    while written and not urlsplit(base_url).path.endswith(written):
        written = written.rpartition("/")[0]
    return base_url.removesuffix(written) + path


def present(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields that have a value, since a vendor may not read null as absent."""
    return {name: value for name, value in fields.items() if value is not None}


def reply_to_error(status: int, detail: str = "") -> Reply:
    """What an unexpected HTTP status means, where the vendor's body adds nothing to it."""
    code = f"HTTP {status}"
    if status in (401, 403):
        return Reply(Outcome.NOT_TAKEN, code, detail, bad_credentials=True)
    if status in (404, 405, 407, 429):
        return Reply(Outcome.NOT_TAKEN, code, detail)
    if 400 <= status < 500 and status not in (408, 409, 499):
        return Reply(Outcome.REFUSED, code, detail)
    return Reply(Outcome.IN_DOUBT, code, detail)


GARBLED = Reply(Outcome.IN_DOUBT, "garbled_reply", "the reply could not be read")
