from typing import Any, Literal, Self

from pydantic import Field, model_validator

from billing.errors import InvalidInput
from billing.gateways.account import LoginAccount, Sender
from billing.gateways.capabilities import Capabilities, NoticeOptions
from billing.gateways.http import ACCEPT_JSON, present
from billing.gateways.nth import results
from billing.gateways.protocol import Gateway
from billing.gateways.wire import Notice, RawCallback, Reply, Report
from billing.sections import WebAddress
from billing.sms import is_gsm

Channel = Literal["viber_then_sms", "viber", "sms"]

_CHANNELS = {"viber_then_sms": ["VIBER", "SMS"], "viber": ["VIBER"], "sms": ["SMS"]}
_VIBER_CHARACTERS = 1000
_VIBER_MINUTES = 60


class NthAccount(LoginAccount):
    kind: Literal["nth"]
    sender: Sender
    channel: Channel = "viber_then_sms"


class NthOptions(NoticeOptions):
    channel: Channel | None = None
    """By default the account's."""
    label: Literal["transaction", "promotion"] = "transaction"
    button_text: str | None = Field(default=None, min_length=1, max_length=30)
    button_url: WebAddress | None = Field(default=None, max_length=2000)
    image_url: WebAddress | None = Field(default=None, max_length=2000)

    @model_validator(mode="after")
    def _viber_can_show_it(self) -> Self:
        if (self.button_text is None) != (self.button_url is None):
            raise ValueError("a button needs both button_text and button_url")
        if self.image_url and not self.button_url:
            raise ValueError("Viber shows an image beside a text only if there is also a button")
        return self


class Nth(Gateway[NthAccount]):
    account_type = NthAccount
    notice_options = NthOptions
    capabilities = Capabilities(max_segments=255, validity_minutes=range(1, 1441))

    def check_notice(self, notice: Notice) -> None:
        super().check_notice(notice)
        options, channels = self._choices(notice)
        if "SMS" in channels and not is_gsm(notice.text):
            raise InvalidInput(
                "text", f"{self.name} sends SMS in the GSM alphabet only; Viber alone takes any"
            )
        if "VIBER" in channels and len(notice.text) > _VIBER_CHARACTERS:
            raise InvalidInput("text", f"Viber takes at most {_VIBER_CHARACTERS} characters")
        if "VIBER" not in channels and options.button_url:
            raise InvalidInput("options", "an SMS can have no button or image")

    def check_credentials(self) -> bool:
        return self.refused_as_incomplete(self._post({"channels": [], "destinations": []}))

    def send_notice(self, notice: Notice) -> Reply:
        options, channels = self._choices(notice)
        sms = {"sender": (notice.sender or self.account.sender).removeprefix("+"), "text": notice.text}
        message = {
            "channels": channels,
            "destinations": [{"phoneNumber": notice.msisdn.removeprefix("+")}],
            "transactionId": notice.id,
            "dlr": True,
            # A report does not say whether an SMS follows a failed Viber message, so its address does.
            "dlrUrl": self.callback_url("dlr") + ("?fallback=1" if len(channels) > 1 else ""),
            "viber": _viber_message(notice, options) if "VIBER" in channels else None,
            "sms": sms if "SMS" in channels else None,
        }
        return self._post(present(message))

    def read_report(self, callback: RawCallback) -> Report:
        return results.read_report(callback)

    def _choices(self, notice: Notice) -> tuple[NthOptions, list[str]]:
        options = NthOptions.of(notice)
        return options, _CHANNELS[options.channel or self.account.channel]

    def _post(self, body: dict[str, Any]) -> Reply:
        login = self.account.basic_login
        return self.post("/v1/omni/message", results.read_reply, json=body, auth=login, headers=ACCEPT_JSON)


def _viber_message(notice: Notice, options: NthOptions) -> dict[str, Any]:
    return present(
        {
            "text": notice.text,
            "expiryText": notice.text,
            "ttl": (notice.validity_minutes or _VIBER_MINUTES) * 60,
            "label": options.label,
            "buttonCaption": options.button_text,
            "buttonAction": options.button_url,
            "image": options.image_url,
        }
    )
