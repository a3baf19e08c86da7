from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from billing.categories import Classification
from billing.clock import Clock
from billing.errors import InvalidInput
from billing.facts import Method, Source
from billing.gateways.http import GARBLED, CallFailed, reply_to_error
from billing.gateways.parsing import Fields, read_json
from billing.gateways.protocol import Capabilities, Gateway
from billing.gateways.target365.account import Target365Account
from billing.gateways.target365.client import Client, ServerKeys
from billing.gateways.target365.signing import Signature
from billing.gateways.target365.statuses import read_status
from billing.gateways.wire import (
    Charge,
    ForgedCallback,
    Outcome,
    RawCallback,
    Reply,
    Report,
    UnreadableCallback,
)
from billing.money import to_major
from billing.msisdn import is_strex_test_number


class Target365(Gateway[Target365Account]):
    account_type = Target365Account
    capabilities = Capabilities(
        max_segments=16,  # Ice's limit, the lowest of the Norwegian operators
        methods=(Method.DIRECT, Method.PREMIUM_SMS),
        currencies={"NOK": "+47"},
        polls=True,
        reverses=True,
        sms_confirmation=True,
        age_limit=True,
    )

    def __init__(self, name: str, account: Target365Account, public_url: str, clock: Clock) -> None:
        super().__init__(name, account, public_url, clock)
        self._client = Client(account, self.http, clock)
        self._server_keys = ServerKeys(self._client, clock)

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
        response = self._client.request("GET", "ping")
        if response.status_code != 200:
            raise CallFailed(reply_to_error(response.status_code))
        return True

    def charge(self, charges: Sequence[Charge]) -> list[Reply]:
        (charge,) = charges
        strex = {
            "merchantId": self.account.strex_merchant_id,
            "price": to_major(charge.amount),
            "serviceCode": charge.service_code,
            "businessModel": charge.business_model if self.account.send_business_model else None,
            "invoiceText": charge.description,
            "age": charge.age,
            "smsConfirmation": charge.sms_confirmation or None,
            "preAuthServiceId": charge.consent_id,
            "preAuthServiceDescription": charge.description if charge.consent_id else None,
        }
        properties = _properties(charge.msisdn, charge.message_prefix, charge.message_suffix)
        if charge.method == Method.PREMIUM_SMS:
            body = self._out_message(charge.id, charge.msisdn, charge.text or "")
            reply = self._client.act(
                "POST", "out-messages", body | {"strex": strex, "properties": properties}
            )
        else:
            body = {
                "transactionId": charge.id,
                "shortNumber": self.account.short_number,
                "recipient": charge.msisdn,
                "deliveryMode": "AtMostOnce",
                "oneTimePassword": charge.code,
                "properties": properties,
            }
            reply = self._client.act("POST", "strex/transactions", body | strex)
        # The gateway's id is ours, so there is nothing to keep.
        return [replace(reply, gateway_ref=None)]

    def poll(self, charge: Charge) -> Report | None:
        resource = "out-messages" if charge.method == Method.PREMIUM_SMS else "strex/transactions"
        return self._fetch_status(resource, charge.id, with_msisdn=charge.method == Method.ONE_CLICK)

    def reverse(self, payment_id: str) -> Reply:
        reply = self._client.act("DELETE", f"strex/transactions/{payment_id}")
        return replace(reply, outcome=Outcome.REFUSED) if reply.code in ("HTTP 404", "HTTP 409") else reply

    def find_reversal(self, payment_id: str) -> Report | None:
        return self._fetch_status("strex/transactions", f"-{payment_id}")

    def authenticate(self, kind: str, callback: RawCallback, header: Callable[[str], str | None]) -> None:
        signed = header("X-ECDSA-Signature")
        if signed is None:
            if self.account.require_signature:
                raise ForgedCallback("this account requires X-ECDSA-Signature")
            return
        signature = Signature.read(signed, self.clock.now())
        # Signed is the address that the gateway called, not the one that a proxy passed on.
        url = self.callback_url(kind) + (f"?{callback.query.decode('latin-1')}" if callback.query else "")
        signature.verify(self._server_keys.get(signature.key_name), callback.method, url, callback.body)

    def read_report(self, callback: RawCallback) -> Report:
        return read_status(Fields(read_json(callback.body)), Source.REPORT)

    def _out_message(self, our_id: str, msisdn: str, text: str) -> dict[str, Any]:
        return {
            "transactionId": our_id,
            "sender": self.account.short_number,
            "recipient": msisdn,
            "content": text,
            "allowUnicode": True,
            "deliveryMode": "AtMostOnce",
            "deliveryReportUrl": self.callback_url("dlr"),
        }

    def _fetch_status(self, resource: str, transaction_id: str, with_msisdn: bool = False) -> Report | None:
        document = self._client.fetch(f"{resource}/{quote(transaction_id)}")
        if document is None:
            return None
        try:
            fields = Fields(document)
            if fields.required("transactionId").lower() != transaction_id:
                raise UnreadableCallback("the answer is about another transaction")
            report = read_status(fields, Source.POLL)
            if with_msisdn and fields.text("recipient"):
                return replace(report, msisdn=fields.msisdn("recipient"))
        except UnreadableCallback:
            raise CallFailed(GARBLED) from None
        return report


def _properties(msisdn: str, prefix: str | None = None, suffix: str | None = None) -> dict[str, Any] | None:
    named = {"message_prefix": prefix, "message_suffix": suffix, "TestInProd": is_strex_test_number(msisdn)}
    return {name: value for name, value in named.items() if value} or None
