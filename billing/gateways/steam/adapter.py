from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

from billing.clock import Clock
from billing.errors import InvalidInput
from billing.facts import FailureCode, Method
from billing.gateways.capabilities import Capabilities
from billing.gateways.http import present
from billing.gateways.protocol import Gateway
from billing.gateways.steam import callbacks
from billing.gateways.steam.account import SteamAccount
from billing.gateways.steam.replies import read_reply
from billing.gateways.wire import (
    Answer,
    CallbackResponse,
    Charge,
    InboundMessage,
    Notice,
    Outcome,
    RawCallback,
    Reply,
    Report,
)

# Without the charset, Steam reads the form as Windows-1252.
_FORM = {"Content-Type": "application/x-www-form-urlencoded; charset=UTF-8"}
_NO_FREE_CHANNEL = (
    "has no free channel, so a notice could cost the subscriber money; set its notice_client_id"
)


class Steam(Gateway[SteamAccount]):
    account_type = SteamAccount
    safe_sender_name = "[A-Za-z0-9]{1,11}"
    capabilities = Capabilities(
        max_segments=255,
        region="FI",
        methods=(Method.PREMIUM_SMS,),
        currencies={"EUR": "+358"},
        four_byte_characters=False,
        answers_inbound=True,
        validity_minutes=range(1, 4321),
    )

    def __init__(self, name: str, account: SteamAccount, public_url: str, clock: Clock) -> None:
        super().__init__(name, account, public_url, clock)
        join_delay = timedelta(seconds=account.join_delay_seconds)
        self.capabilities = replace(self.capabilities, join_delay=join_delay)
        self.on_credit: Callable[[int | None], None] | None = None

    def check_notice(self, notice: Notice) -> None:
        if self.account.notice_client_id is None:
            raise InvalidInput("gateway", f"{self.name} {_NO_FREE_CHANNEL}")
        super().check_notice(notice)

    def check_credentials(self) -> bool:
        return self.refused_as_incomplete(self._post({"clientid": self.account.client_id}))

    def charge(self, charges: Sequence[Charge]) -> list[Reply]:
        (charge,) = charges
        message = Notice(charge.id, charge.msisdn, charge.text or charge.description)
        return [self._push(message, self.account.client_id, charge.amount)]

    def send_notice(self, notice: Notice) -> Reply:
        # Checked again, since the channel may have left the configuration while the notice waited.
        if self.account.notice_client_id is None:
            detail = f"{self.name} {_NO_FREE_CHANNEL}"
            return Reply(Outcome.REFUSED, "no_free_channel", detail, FailureCode.CONFIGURATION_ERROR)
        return self._push(notice, self.account.notice_client_id, 0)

    def answer(self, answer: Answer | None) -> CallbackResponse:
        if answer is None:
            return CallbackResponse(status=204)
        headers = {"Content-Type": "text/plain; charset=UTF-8"}
        if not answer.amount:
            headers["X-Pipe-Success"] = "false"
        else:
            headers["X-Pipe-Charge"] = str(answer.amount)
            if self.account.vat_percent is not None:
                headers["X-Pipe-Vat"] = str(self.account.vat_percent)
        if answer.id:
            headers["X-Pipe-DLRURL"] = self._report_url(answer.id, answer.amount)
        return CallbackResponse(answer.text.encode(), headers)

    def read_report(self, callback: RawCallback) -> Report:
        return callbacks.read_report(callback)

    def read_inbound(self, callback: RawCallback) -> InboundMessage:
        return callbacks.read_inbound(callback, self.account.mo_prices)

    def _report_url(self, our_id: str, amount: int | None) -> str:
        """Steam's report holds neither our id nor whether the message had a price, so its address does."""
        return f"{self.callback_url('dlr')}?ref={our_id}" + ("" if amount else "&free=1")

    def _push(self, message: Notice, client_id: str | None, amount: int) -> Reply:
        return self._post(
            {
                "clientid": client_id,
                "sender": message.sender or self.account.short_number,
                "msisdn": message.msisdn.removeprefix("+"),
                "msg": message.text,
                "charge": amount,
                "validityPeriod": message.validity_minutes or self.account.validity_minutes,
                "dlrurl": self._report_url(message.id, amount),
            }
        )

    def _post(self, fields: dict[str, Any]) -> Reply:
        login = {"login": self.account.username, "password": self.account.password.get_secret_value()}
        read = partial(read_reply, on_credit=self.on_credit)
        return self.post("/input/smsout", read, data=login | present(fields), headers=_FORM)
