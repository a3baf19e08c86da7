"""The adapter protocol. An adapter declares what it can do, and overrides the calls for that."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, ClassVar, Generic, TypeVar

from requests import Response

from billing.categories import CategoryTable, Classification
from billing.clock import Clock
from billing.errors import Conflict, InvalidInput
from billing.facts import FailureCode
from billing.gateways.account import Account
from billing.gateways.capabilities import Capabilities as Capabilities
from billing.gateways.capabilities import NoticeOptions
from billing.gateways.http import CallFailed, HttpClient, address_of
from billing.gateways.wire import (
    Answer,
    CallbackResponse,
    Charge,
    HostedPage,
    InboundMessage,
    Notice,
    Outcome,
    RawCallback,
    Reply,
    Report,
    SubscriberStatus,
    UnreadableCallback,
)
from billing.sentences import say
from billing.sms import SENDER_RULE, SenderKind, count_segments, kind_of_sender

A = TypeVar("A", bound=Account)


class Gateway(Generic[A]):
    """One account at a vendor.

    Calls that act return a `Reply` and never raise for what the vendor does. Calls that only ask
    raise `GatewayUnavailable` when they get no usable answer.
    """

    account_type: type[A]
    capabilities: Capabilities
    notice_options: ClassVar[type[NoticeOptions]] = NoticeOptions
    safe_sender_name: ClassVar[str] = "[A-Za-z0-9 ]+"
    """A pattern for the names that the vendor's manual promises to take."""

    def __init__(self, name: str, account: A, public_url: str, clock: Clock) -> None:
        self.name = name
        self.account = account
        self.clock = clock
        self.categories = CategoryTable(account.categories)
        self.http = HttpClient(account.base_url, account.connections, account.timeout_seconds)
        self._callbacks = [f"{public_url}/callbacks/{name}/{token}" for token in account.callback_tokens]

    def callback_url(self, kind: str) -> str:
        return self.callback_urls(kind)[0]

    def callback_urls(self, kind: str) -> list[str]:
        """The current address, and then any that is being rotated out."""
        return [f"{address}/{kind}" for address in self._callbacks]

    def unsupported(self, what: str) -> InvalidInput:
        return InvalidInput("gateway", f"{self.name} cannot {what}")

    def observing(self) -> Conflict:
        until = self.account.observe_until
        return Conflict(
            "observing",
            say(
                "{account} is only observed until {day}, so nothing is sent there",
                account=self.name,
                day=until,
            ),
        )

    def post(self, path: str, read: Callable[[Response], Reply], **options: Any) -> Reply:
        """One call that acts. `options` are those of `requests`."""
        try:
            response = self.http.request("POST", address_of(self.account.base_url, path), **options)
        except CallFailed as failure:
            return failure.reply
        return self.account.without_secrets(read(response))

    # Checks before anything is stored. Each raises InvalidInput.

    def check_text(self, text: str, field_name: str = "text") -> None:
        if not self.capabilities.four_byte_characters and max(text, default="") > "\uffff":
            raise InvalidInput(
                field_name,
                say("{account} cannot send emoji or other four-byte characters", account=self.name),
            )
        segments, most = self.count_segments(Notice("", "", text)), self.capabilities.max_segments
        if segments > most:
            raise InvalidInput(
                field_name,
                say(
                    "takes {segments} SMS segments, and {account} allows {most}",
                    segments=segments,
                    account=self.name,
                    most=most,
                ),
            )

    def check_classification(self, classification: Classification) -> None:
        """Refuses a charge that lacks the category or code that the vendor needs."""

    def check_notice(self, notice: Notice) -> None:
        self.check_text(notice.text)
        self.notice_options.of(notice)
        if notice.sender is not None and kind_of_sender(notice.sender) is None:
            raise InvalidInput("sender", SENDER_RULE)
        allowed = self.capabilities.validity_minutes
        if notice.validity_minutes is not None and notice.validity_minutes not in allowed:
            raise InvalidInput(
                "validity_minutes",
                say(
                    "{account} takes {least} to {most}", account=self.name, least=allowed[0], most=allowed[-1]
                ),
            )

    def check_credentials(self) -> bool:
        """Sends nothing to any subscriber. False means that the vendor offers no such check.

        Raises GatewayUnavailable, with the setting to change, if the vendor does not know the account.
        """
        return False

    def cautions(self) -> list[str]:
        """What works today and will soon stop working, such as a key that is about to expire."""
        return []

    def may_refuse_sender(self, sender: str) -> bool:
        is_number = kind_of_sender(sender) in (SenderKind.SHORT_NUMBER, SenderKind.PHONE_NUMBER)
        return not (is_number or re.fullmatch(self.safe_sender_name, sender))

    def refused_as_incomplete(self, reply: Reply) -> bool:
        """For `check_credentials`: a message to nobody is refused as such only once the login has held."""
        if reply.outcome is Outcome.REFUSED and reply.failure_code is not FailureCode.CONFIGURATION_ERROR:
            return True
        raise CallFailed(reply)

    # Charges

    def charge(self, charges: Sequence[Charge]) -> list[Reply]:
        """One call, for at most `batch_size` charges. The replies come in their order."""
        raise self.unsupported("charge")

    def poll(self, charge: Charge, wait_seconds: float | None = None) -> Report | None:
        """None means that the gateway does not know the id. `wait_seconds` cuts a held answer short."""
        raise self.unsupported("be asked about a charge")

    def reverse(self, payment_id: str) -> Reply:
        raise self.unsupported("reverse")

    def find_reversal(self, payment_id: str) -> Report | None:
        """None means that no reversal is registered. One that failed has a `failure_code`."""
        raise self.unsupported("reverse")

    # Consent

    def send_code(self, charge: Charge) -> Reply:
        raise self.unsupported("send one-time passwords")

    def save_page(self, page: HostedPage) -> Reply:
        raise self.unsupported("host one-click pages")

    def page_url(self, page_id: str, payment_id: str) -> str:
        raise self.unsupported("host one-click pages")

    def end_consent(self, msisdn: str, consent_id: str) -> Reply:
        raise self.unsupported("end a consent")

    def has_consent(self, msisdn: str, consent_id: str) -> bool | None:
        """None means that the gateway cannot be asked."""
        return None

    # Messages and keywords

    def count_segments(self, notice: Notice) -> int:
        """How many SMS it takes, as this vendor sends it."""
        return count_segments(notice.text)

    def send_notice(self, notice: Notice) -> Reply:
        raise self.unsupported("send free messages")

    def send_notices(self, notices: Sequence[Notice]) -> Reply:
        """One call, whose reply speaks for them all."""
        raise self.unsupported("send batches")

    def register_keyword(
        self,
        word: str,
        consent_text: str | None,
        age: int | None,
        price_text: str | None = None,
        take_over: bool = False,
    ) -> Reply | None:
        """`consent_text` asks for recurring consent, after an SMS with `price_text`.

        None means that the vendor sets keywords up by hand.
        """
        return None

    def keyword_is_outdated(self, gateway_ref: str, price_text: str | None) -> bool:
        """Whether the vendor matches it in another way, or tells another price, than it should."""
        return False

    def correct_keyword(self, gateway_ref: str, price_text: str | None) -> Reply | None:
        """None means that there was nothing to correct."""
        return None

    def remove_keyword(self, gateway_ref: str) -> Reply:
        raise self.unsupported("remove keywords")

    # Subscribers

    def subscriber_status(self, msisdn: str) -> SubscriberStatus:
        raise self.unsupported("check subscribers")

    def subscriber_address(self, msisdn: str) -> dict[str, Any] | None:
        raise self.unsupported("look up addresses")

    def invite_to_register(self, invitation_id: str, msisdn: str, text: str | None) -> Reply:
        raise self.unsupported("register subscribers")

    # Callbacks. The readers raise UnreadableCallback, and call nobody.

    def authenticate(self, kind: str, callback: RawCallback, header: Callable[[str], str | None]) -> None:
        """Raises ForgedCallback."""

    def can_authenticate_at_once(self, header: Callable[[str], str | None]) -> bool:
        """False if `authenticate` might have to ask the gateway."""
        return True

    def acknowledge(self) -> CallbackResponse:
        return CallbackResponse()

    def read_report(self, callback: RawCallback) -> Report:
        raise NotImplementedError

    def read_inbound(self, callback: RawCallback) -> InboundMessage:
        raise UnreadableCallback(f"{self.name} forwards no inbound messages")

    def is_inbound(self, callback: RawCallback, addressed_as_inbound: bool) -> bool:
        """A gate may send both kinds to one address. What reads as neither is taken as it was addressed."""
        readers = {True: self.read_inbound, False: self.read_report}
        for kind in (addressed_as_inbound, not addressed_as_inbound):
            with suppress(UnreadableCallback):
                readers[kind](callback)
                return kind
        return addressed_as_inbound

    def answer(self, answer: Answer | None) -> CallbackResponse:
        """For gateways with `answers_inbound`. None sends no reply."""
        return self.acknowledge()


AnyGateway = Gateway[Any]
