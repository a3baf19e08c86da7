from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from billing.categories import Classification
from billing.clock import Clock
from billing.errors import InvalidInput
from billing.facts import Billing, Method, Source
from billing.gateways.capabilities import Capabilities
from billing.gateways.http import GARBLED, CallFailed, reply_to_error
from billing.gateways.parsing import Fields, read_json
from billing.gateways.protocol import Gateway
from billing.gateways.target365 import bodies, credentials, inbound, keywords, subscribers
from billing.gateways.target365.account import Target365Account
from billing.gateways.target365.client import Client, ServerKeys
from billing.gateways.target365.signing import Signature
from billing.gateways.target365.statuses import of_another_merchant, read_status
from billing.gateways.wire import (
    TEST_NUMBER,
    Charge,
    ForgedCallback,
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
from billing.sms import count_segments, with_plain_punctuation


class Target365(Gateway[Target365Account]):
    account_type = Target365Account
    capabilities = Capabilities(
        max_segments=16,  # Ice's limit, the lowest of the Norwegian operators
        methods=(Method.DIRECT, Method.PREMIUM_SMS, Method.OTP, Method.ONE_CLICK),
        currencies={"NOK": "+47"},
        polls=True,
        gives_own_ids=False,
        reverses=True,
        sms_confirmation=True,
        age_limit=True,
        keeps_consent=True,
        checks_subscribers=True,
        receipts=True,
        notice_batch_size=100,
        validity_minutes=range(5, 1441),
    )

    def __init__(self, name: str, account: Target365Account, public_url: str, clock: Clock) -> None:
        super().__init__(name, account, public_url, clock)
        self._client = Client(account, self.http, clock)
        self._server_keys = ServerKeys(self._client, clock)
        self._token_path = f"strex/token/{quote(account.strex_merchant_id, safe='')}"

    def check_classification(self, classification: Classification) -> None:
        if classification.service_code is not None:
            return
        if classification.product_category is None:
            raise InvalidInput("product_category", f"{self.name} needs a product_category or a service_code")
        raise InvalidInput(
            "product_category",
            f"LINK category {classification.product_category} has no Strex service code; give a service_code",
        )

    def check_credentials(self) -> bool:
        credentials.check_merchant(self._client, self.account)
        return True

    def cautions(self) -> list[str]:
        return credentials.expiry_cautions(self._client, self.account, self.clock.now().date())

    def charge(self, charges: Sequence[Charge]) -> list[Reply]:
        (charge,) = charges
        if charge.method == Method.PREMIUM_SMS:
            body = bodies.premium_message(self.account, charge, self.callback_url("dlr"))
            return [self._post("out-messages", body)]
        return [self._post("strex/transactions", bodies.transaction(self.account, charge), charge.code)]

    def poll(self, charge: Charge, wait_seconds: float | None = None) -> Report | None:
        if charge.method == Method.EXTERNAL:  # it may have been sent in either way
            asked = (
                self._fetch_status(one, charge.id, True) for one in ("strex/transactions", "out-messages")
            )
            return next(filter(None, asked), None)
        resource = "out-messages" if charge.method == Method.PREMIUM_SMS else "strex/transactions"
        return self._fetch_status(resource, charge.id, charge.method == Method.ONE_CLICK, wait_seconds)

    def reverse(self, payment_id: str) -> Reply:
        reply = self._client.act("DELETE", f"strex/transactions/{quote(payment_id, safe='')}")
        return replace(reply, outcome=Outcome.REFUSED) if reply.code in ("HTTP 404", "HTTP 409") else reply

    def find_reversal(self, payment_id: str) -> Report | None:
        return self._fetch_status("strex/transactions", f"-{payment_id}")

    def send_code(self, charge: Charge) -> Reply:
        return self._post("strex/one-time-passwords", bodies.one_time_password(self.account, charge))

    def save_page(self, page: HostedPage) -> Reply:
        path = f"one-click/configs/{quote(page.id, safe='')}"
        return self._client.act("PUT", path, bodies.one_click_config(self.account, page))

    def page_url(self, page_id: str, payment_id: str) -> str:
        return f"{self.account.page_root}/{quote(page_id, safe='')}?id={payment_id}"

    def end_consent(self, msisdn: str, consent_id: str) -> Reply:
        return self._remove(self._token_path, query={"serviceId": consent_id, "msisdn": msisdn})

    def has_consent(self, msisdn: str, consent_id: str) -> bool:
        # The token is not read: the vendor's SDK takes it as plain text.
        response = self._client.request(
            "GET", self._token_path, query={"serviceId": consent_id, "msisdn": msisdn}
        )
        if response.status_code not in (200, 404):
            raise CallFailed(reply_to_error(response.status_code))
        return response.status_code == 200

    def count_segments(self, notice: Notice) -> int:
        return count_segments(with_plain_punctuation(notice.text))

    def send_notice(self, notice: Notice) -> Reply:
        return self._post("out-messages", bodies.free_message(self.account, notice, self.callback_url("dlr")))

    def send_notices(self, notices: Sequence[Notice]) -> Reply:
        url = self.callback_url("dlr")
        return self._post(
            "out-messages/batch", [bodies.free_message(self.account, one, url) for one in notices]
        )

    def register_keyword(
        self,
        word: str,
        consent_text: str | None,
        age: int | None,
        price_text: str | None = None,
        take_over: bool = False,
    ) -> Reply:
        wanted = bodies.keyword(
            self.account, word, self.callback_url("inbound"), consent_text, age, price_text
        )
        return keywords.register(self._client, wanted, take_over)

    def keyword_is_outdated(self, gateway_ref: str, price_text: str | None) -> bool:
        return self._correction(gateway_ref, price_text) is not None

    def correct_keyword(self, gateway_ref: str, price_text: str | None) -> Reply | None:
        if (wanted := self._correction(gateway_ref, price_text)) is None:
            return None
        return self._client.act("PUT", f"keywords/{quote(gateway_ref, safe='')}", wanted)

    def _correction(self, keyword_id: str, price_text: str | None) -> bodies.Body | None:
        notice = bodies.price_notice(self.account, price_text)
        return keywords.correction(self._client, keyword_id, self.callback_urls("inbound"), notice)

    def remove_keyword(self, gateway_ref: str) -> Reply:
        return self._remove(f"keywords/{quote(gateway_ref, safe='')}")

    def subscriber_status(self, msisdn: str) -> SubscriberStatus:
        return subscribers.fetch_status(self._client, self.account.strex_merchant_id, msisdn)

    def subscriber_address(self, msisdn: str) -> dict[str, Any] | None:
        return subscribers.fetch_address(self._client, msisdn, self.clock.now().date())

    def invite_to_register(self, invitation_id: str, msisdn: str, text: str | None) -> Reply:
        return self._post(
            "strex/registrationsms", bodies.invitation(self.account, invitation_id, msisdn, text)
        )

    def authenticate(self, kind: str, callback: RawCallback, header: Callable[[str], str | None]) -> None:
        signed = header("X-ECDSA-Signature")
        if signed is None:
            if self.account.require_signature:
                raise ForgedCallback("this account requires X-ECDSA-Signature")
            return
        signature = Signature.read(signed, self.clock.now())
        # Signed is the address that the gateway called, not the one that a proxy passed on.
        query = f"?{callback.query.decode('latin-1')}" if callback.query else ""
        urls = [address + query for address in self.callback_urls(kind)]
        signature.verify(self._server_keys.get(signature.key_name), callback.method, urls, callback.body)

    def can_authenticate_at_once(self, header: Callable[[str], str | None]) -> bool:
        signed = header("X-ECDSA-Signature")
        return signed is None or self._server_keys.is_at_hand(
            Signature.read(signed, self.clock.now()).key_name
        )

    def read_report(self, callback: RawCallback) -> Report:
        return self._read_status(Fields(read_json(callback.body)), Source.REPORT)

    def read_inbound(self, callback: RawCallback) -> InboundMessage:
        return inbound.read_inbound(Fields(read_json(callback.body)))

    def _read_status(self, fields: Fields, source: Source) -> Report:
        """On a one-click page the customer picks the number, so a test number first shows here."""
        report = read_status(fields, source)
        if report.observation.billing is Billing.BILLED and self.account.refuses(
            str(fields.raw("recipient"))
        ):
            return replace(report, observation=replace(TEST_NUMBER.observation(), source=source))
        return report

    def _post(self, path: str, body: bodies.Body | list[bodies.Body], code: str | None = None) -> Reply:
        reply = self.account.without_secrets(self._client.act("POST", path, body), code)
        # The gateway's id is ours, so there is nothing to keep.
        return replace(reply, gateway_ref=None)

    def _remove(self, path: str, **options: Any) -> Reply:
        """What is already gone counts as removed."""
        reply = self._client.act("DELETE", path, **options)
        return replace(reply, outcome=Outcome.ACCEPTED) if reply.code == "HTTP 404" else reply

    def _fetch_status(
        self, resource: str, transaction_id: str, with_msisdn: bool = False, wait_seconds: float | None = None
    ) -> Report | None:
        document = self._client.fetch(
            f"{resource}/{quote(transaction_id, safe='')}",
            timeout_seconds=wait_seconds,
            expects_silence=bool(wait_seconds),
        )
        if document is None:
            return None
        try:
            fields = Fields(document)
            if fields.required("transactionId").lower() != transaction_id.lower():
                raise UnreadableCallback("the answer is about another transaction")
            if foreign := of_another_merchant(fields, self.account.strex_merchant_id):
                return Report(transaction_id.removeprefix("-"), None, foreign)
            report = self._read_status(fields, Source.POLL)
            if with_msisdn and fields.text("recipient"):
                return replace(report, msisdn=fields.msisdn("recipient"), agreed_at=fields.moment("created"))
        except UnreadableCallback:
            raise CallFailed(GARBLED) from None
        return report
