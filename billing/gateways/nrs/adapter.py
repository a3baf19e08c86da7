from datetime import UTC, timedelta
from typing import Any, Literal

from billing.gateways.account import LoginAccount, Sender
from billing.gateways.capabilities import Capabilities, NoticeOptions
from billing.gateways.http import ACCEPT_JSON
from billing.gateways.nrs import results
from billing.gateways.protocol import Gateway
from billing.gateways.wire import Notice, RawCallback, Reply, Report
from billing.sms import count_segments, is_gsm

# The letters outside the GSM alphabet that NRS replaces when asked to.
_TRANSLITERATION = str.maketrans("áíóúçÁÍÓÚÀÈÌÒõâêîôûÊÎÔÛÃ", "aiouCAIOUAEIOoaeiouEIOUA")
_NEWER_NAMES = {
    "text": "message",
    "dlr-url": "notificationUrl",
    "trsec": "trans",
    "coding": "encoding",
    "fExp": "expirationDate",
}


class NrsAccount(LoginAccount):
    kind: Literal["nrs"]
    sender: Sender
    api_path: Literal["/rest/message", "/api/rest/sms"] = "/rest/message"
    """The manual's address, or the one that newer clients post to."""


class NrsOptions(NoticeOptions):
    transliterate: bool = False
    """Drop accents where that brings the whole text into the GSM alphabet, which takes fewer segments."""


class Nrs(Gateway[NrsAccount]):
    account_type = NrsAccount
    notice_options = NrsOptions
    capabilities = Capabilities(max_segments=255, validity_minutes=range(1, 4321))

    def check_credentials(self) -> bool:
        return self.refused_as_incomplete(self._post({"to": [], "from": self.account.sender}))

    def count_segments(self, notice: Notice) -> int:
        return count_segments(_as_delivered(notice))

    def send_notice(self, notice: Notice) -> Reply:
        delivered = _as_delivered(notice)
        message = {
            "to": [notice.msisdn.removeprefix("+")],
            "from": (notice.sender or self.account.sender).removeprefix("+"),
            "text": notice.text,
            "coding": "gsm" if is_gsm(delivered) else "utf-16",
            "parts": count_segments(delivered),
            "trsec": delivered != notice.text,
            "dlr-url": f"{self.callback_url('dlr')}?ref={notice.id}&{results.REPORT_QUERY}",
        }
        if notice.validity_minutes:
            expiry = self.clock.now() + timedelta(minutes=notice.validity_minutes)
            message["fExp"] = f"{expiry.astimezone(UTC):%Y%m%d%H%M%S}"
        return self._post(message)

    def read_report(self, callback: RawCallback) -> Report:
        return results.read_report(callback)

    def _post(self, body: dict[str, Any]) -> Reply:
        login = self.account.basic_login
        path = self.account.api_path
        if path == "/api/rest/sms":
            body = {_NEWER_NAMES.get(name, name): value for name, value in body.items()}
        return self.post(path, results.read_reply, json=body, auth=login, headers=ACCEPT_JSON)


def _as_delivered(notice: Notice) -> str:
    plain = notice.text.translate(_TRANSLITERATION)
    return plain if NrsOptions.of(notice).transliterate and is_gsm(plain) else notice.text
