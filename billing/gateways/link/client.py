"""Authenticated posts to LINK, and what their answers mean."""

import threading
from datetime import datetime, timedelta
from typing import Any, Literal

import requests

from billing.clock import Clock
from billing.facts import Observation, Source
from billing.gateways.account import LoginAccount
from billing.gateways.http import GARBLED, CallFailed, HttpClient, address_of, reply_to_error
from billing.gateways.link.codes import BAD_CREDENTIALS, ERRORS, RESULTS, UNLISTED
from billing.gateways.parsing import Fields, read_json
from billing.gateways.wire import Outcome, Reply, UnreadableCallback

_RENEW_EARLY = timedelta(seconds=60)
_TOKEN_SECONDS = 5


class LinkAccount(LoginAccount):
    kind: Literal["link"]
    platform_id: str
    platform_partner_id: str
    gate_id: str
    strex_merchant_id: str
    short_number: str
    auth: Literal["oauth", "basic"] = "oauth"
    always_send_security_level: bool = False
    acknowledgement_text: str | None = None


class Client:
    def __init__(self, account: LinkAccount, http: HttpClient, clock: Clock) -> None:
        self._account = account
        self._http = http
        self._clock = clock
        self._root = address_of(account.base_url, "/sms/send").removesuffix("/sms/send")
        self._token: tuple[str, datetime] | None = None
        self._renewing = threading.Lock()

    def send(self, message: dict[str, Any]) -> Reply:
        answer = self._post("send", message)
        return answer if isinstance(answer, Reply) else _read_result(answer)

    def send_batch(self, batch: dict[str, Any], our_ids: list[str]) -> list[Reply]:
        answer = self._post("sendbatch", batch)
        if not isinstance(answer, list):
            whole = answer if isinstance(answer, Reply) else _read_result(answer)
            # One message's result cannot stand for a batch; an error can.
            return [GARBLED if whole.status else whole] * len(our_ids)
        results = {str(item.get("refId")): item for item in answer if isinstance(item, dict)}
        return [_read_result(results.get(our_id)) for our_id in our_ids]

    def token(self, rejected: str | None = None) -> str:
        """Raises CallFailed, always as not taken: no message has been posted yet."""
        if not self._renewing.acquire(timeout=_TOKEN_SECONDS):
            raise CallFailed(Reply(Outcome.NOT_TAKEN, "no_token", "no access token came in time"))
        try:
            if self._token is None or self._token[0] == rejected or self._token[1] <= self._clock.now():
                self._token = self._fetch_token()
            return self._token[0]
        finally:
            self._renewing.release()

    def _fetch_token(self) -> tuple[str, datetime]:
        form = {
            "grant_type": "client_credentials",
            "client_id": self._account.username,
            "client_secret": self._account.password.get_secret_value(),
        }
        status = None
        try:
            response = self._http.request(
                "POST", f"{self._root}/auth/token", _TOKEN_SECONDS, data=form, only_reads=True
            )
            status = response.status_code
            fields = Fields(read_json(response.content))
            lifetime = timedelta(seconds=min(fields.integer("expires_in") or 0, 86400))
            token = fields.text("access_token", 8000)
            if token and token.isascii() and token.isprintable():
                return token, self._clock.now() + lifetime - _RENEW_EARLY
            error = fields.text("error")
        except (CallFailed, UnreadableCallback):
            error = None
        refused = status in (401, 403) or error == "invalid_client"
        detail = "the credentials were refused" if refused else "no access token could be had"
        raise CallFailed(Reply(Outcome.NOT_TAKEN, "no_token", detail, bad_credentials=refused))

    def _post(self, path: str, body: dict[str, Any]) -> Any:
        """The JSON of a 2xx answer, or else a Reply."""
        try:
            response = self._authenticated_post(f"{self._root}/sms/{path}", body)
        except CallFailed as failure:
            return failure.reply
        if response.status_code == 204:
            return Reply(Outcome.ACCEPTED, "HTTP 204")
        try:
            document = read_json(response.content)
        except UnreadableCallback:
            document = None
        return document if 200 <= response.status_code < 300 else _read_error(response.status_code, document)

    def _authenticated_post(self, url: str, body: dict[str, Any]) -> requests.Response:
        if self._account.auth == "basic":
            return self._http.request("POST", url, json=body, auth=self._account.basic_login)
        token = self.token()
        response = self._http.request("POST", url, json=body, headers={"Authorization": f"Bearer {token}"})
        if response.status_code == 401:
            token = self.token(rejected=token)
            response = self._http.request(
                "POST", url, json=body, headers={"Authorization": f"Bearer {token}"}
            )
        return response


def _code_and_detail(fields: Fields) -> tuple[int | None, str]:
    return fields.integer("resultCode"), fields.text("description", 500) or fields.text("message", 500) or ""


def _listed_error(code: int, detail: str) -> Reply:
    outcome, failure_code = ERRORS[code]
    return Reply(outcome, str(code), detail, failure_code, bad_credentials=code in BAD_CREDENTIALS)


def _read_error(status: int, document: object) -> Reply:
    try:
        code, detail = _code_and_detail(Fields(document))
    except UnreadableCallback:
        code, detail = None, ""
    if code is not None and code in ERRORS and status < 500 and status != 429:
        return _listed_error(code, detail)
    return reply_to_error(status, detail)


def _read_result(document: object) -> Reply:
    try:
        fields = Fields(document)
        code, detail = _code_and_detail(fields)
        message_id = fields.text("messageId")
    except UnreadableCallback:
        return GARBLED
    if code is None:
        return GARBLED
    if code in ERRORS:
        return _listed_error(code, detail)
    result = RESULTS.get(code, UNLISTED)
    status = Observation(
        Source.SUBMIT, result.billing, result.delivery, result.failure_code, str(code), result.meaning
    )
    return Reply(Outcome.ACCEPTED, str(code), detail, gateway_ref=message_id, status=status)
