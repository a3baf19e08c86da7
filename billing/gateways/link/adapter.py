from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from billing.categories import Classification
from billing.clock import Clock
from billing.errors import InvalidInput
from billing.facts import Method
from billing.gateways.capabilities import Capabilities, NoticeOptions
from billing.gateways.http import present
from billing.gateways.link import callbacks
from billing.gateways.link.client import Client, LinkAccount
from billing.gateways.protocol import Gateway
from billing.gateways.wire import CallbackResponse, Charge, InboundMessage, Notice, RawCallback, Reply, Report
from billing.sms import LONGEST_NAME, SenderKind, kind_of_sender

_SENDER_TYPES = {
    SenderKind.SHORT_NUMBER: "SHORTNUMBER",
    SenderKind.PHONE_NUMBER: "MSISDN",
    SenderKind.NAME: "ALPHANUMERIC",
}
_OBFUSCATIONS = {"text": "obfuscate.userData", "text_and_number": "obfuscate"}


class LinkOptions(NoticeOptions):
    flash: bool = False
    obfuscation: Literal["text", "text_and_number"] | None = None
    """What is left out of LINK's logs."""
    priority: Literal["low", "normal", "high"] | None = None


class Link(Gateway[LinkAccount]):
    account_type = LinkAccount
    notice_options = LinkOptions
    safe_sender_name = "[A-Za-z][A-Za-z0-9]{1,10}"
    capabilities = Capabilities(
        max_segments=254,
        methods=(Method.DIRECT, Method.PREMIUM_SMS),
        currencies={"NOK": "+47", "SEK": "+46", "DKK": "+45", "EUR": "+"},
        batch_size=1000,
        four_byte_characters=False,
        age_limit=True,
        marks_first_charge=True,
    )

    def __init__(self, name: str, account: LinkAccount, public_url: str, clock: Clock) -> None:
        super().__init__(name, account, public_url, clock)
        self._client = Client(account, self.http, clock)

    def check_classification(self, classification: Classification) -> None:
        if classification.product_category is not None:
            return
        code = classification.service_code
        if code is None:
            raise InvalidInput("product_category", f"{self.name} needs a product_category or a service_code")
        numbers = ", ".join(str(category.number) for category in self.categories.with_code(code))
        found = f"belongs to LINK categories {numbers}" if numbers else "belongs to no LINK category"
        raise InvalidInput("service_code", f"{code} {found}; give a product_category")

    def check_notice(self, notice: Notice) -> None:
        super().check_notice(notice)
        if notice.sender is None and len(self.account.short_number) > LONGEST_NAME:
            super().check_notice(replace(notice, sender=self.account.short_number))

    def check_credentials(self) -> bool:
        if self.account.auth == "basic":
            return False
        self._client.token()
        return True

    def charge(self, charges: Sequence[Charge]) -> list[Reply]:
        messages = [self._premium_message(charge) for charge in charges]
        if len(messages) == 1:
            return [self._send(messages[0])]
        batch = self._envelope() | {"sendRequestMessages": messages}
        replies = self._client.send_batch(batch, [charge.id for charge in charges])
        return [self.account.without_secrets(reply) for reply in replies]

    def send_notice(self, notice: Notice) -> Reply:
        options = LinkOptions.of(notice)
        sender = notice.sender or self.account.short_number
        parameters = {"flash.sms": "true"} if options.flash else {}
        if options.obfuscation:
            parameters[_OBFUSCATIONS[options.obfuscation]] = "true"
        message = {
            "source": sender,
            "sourceTON": _SENDER_TYPES[kind_of_sender(sender) or SenderKind.NAME],
            "destination": notice.msisdn,
            "userData": notice.text,
            "refId": notice.id,
            "priority": options.priority and options.priority.upper(),
            "relativeValidityTime": notice.validity_minutes and notice.validity_minutes * 60_000,
            "moReferenceId": notice.in_reply_to,
            "customParameters": parameters or None,
        }
        return self._send(present(message))

    def acknowledge(self) -> CallbackResponse:
        return CallbackResponse((self.account.acknowledgement_text or "").encode())

    def read_report(self, callback: RawCallback) -> Report:
        return callbacks.read_report(callback)

    def read_inbound(self, callback: RawCallback) -> InboundMessage:
        return callbacks.read_inbound(callback, self.account.short_number)

    def _send(self, message: dict[str, Any]) -> Reply:
        return self.account.without_secrets(self._client.send(self._envelope() | message))

    def _envelope(self) -> dict[str, Any]:
        return {
            "platformId": self.account.platform_id,
            "platformPartnerId": self.account.platform_partner_id,
            "useDeliveryReport": True,
            "deliveryReportGates": [self.account.gate_id],
            "ignoreResponse": False,
        }

    def _premium_message(self, charge: Charge) -> dict[str, Any]:
        message = {
            "source": charge.reply_from or self.account.short_number,
            "sourceTON": "SHORTNUMBER",
            "destination": charge.msisdn,
            "userData": charge.text or charge.description,
            "tariff": charge.amount,
            "currency": charge.currency,
            "refId": charge.id,
            "productDescription": charge.description,
            "productCategory": charge.product_category,
            "age": charge.age,
            "moReferenceId": charge.in_reply_to,
            "customParameters": self._silent_billing(charge) if charge.method == Method.DIRECT else None,
        }
        return present(message)

    def _silent_billing(self, charge: Charge) -> dict[str, str]:
        parameters = {"chargeOnly": "true"}
        if charge.msisdn.startswith("+47"):
            parameters |= {"authorize": "true", "strex.username": self.account.strex_merchant_id}
            if self.account.always_send_security_level or not charge.billed_before:
                parameters["strex.securityLevel"] = "2"
        return parameters
