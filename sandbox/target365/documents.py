"""A Strex transaction or out-message, and how it reads when it is fetched or reported."""

import json
from dataclasses import dataclass
from datetime import datetime

from sandbox.subscribers import Fate, is_fake, operator_of
from sandbox.wire import Document

# statusCode, detailedStatusCode, billed, delivered
Ending = tuple[str, str, bool | None, bool | None]
OK: Ending = ("Ok", "Delivered", True, True)
_DECLINES = {
    Fate.NO_FUNDS: "InsufficientFunds",
    Fate.BARRED: "SubscriberBarred",
    Fate.TOO_YOUNG: "SubscriberTooYoung",
    Fate.OVER_LIMIT: "SubscriberLimitExceeded",
    Fate.NO_SUCH_SUBSCRIBER: "UnknownSubscriber",
    Fate.REJECTS: "Rejected",
    Fate.UNREACHABLE: "Undelivered",
}
ENDINGS: dict[Fate, Ending] = {
    fate: ("Failed", detail, False, False) for fate, detail in _DECLINES.items()
} | {
    Fate.BILLED_WITHOUT_WORD: ("Failed", "MissingDeliveryReport", None, None),
    Fate.UNLISTED_CODE: ("Failed", "SomethingNew", None, None),
}
MESSAGE_ENDINGS: dict[Fate, Ending] = ENDINGS | {
    Fate.BILLED_NOT_DELIVERED: ("Failed", "Undelivered", True, False),
    Fate.DELIVERED_NOT_BILLED: ("Ok", "Delivered", False, True),
}

_CAUSES = {"Rejected": ("The subscriber declined.", "SANDBOX-1", "Declined by the end user")}
"""Made up, since the vendor lists neither its descriptions nor Strex's result codes."""
_LOOK_ALIKES = str.maketrans("«»”–’\u00a0\u2009\u202f", '"""-\'   ')


@dataclass
class Transaction:
    id: str
    posted: Document
    price: int | None
    """In øre. None for a free message."""
    is_message: bool
    modified: datetime
    state: Ending = ("Queued", "None", None, None)
    charged: bool = False
    awaits_reply: bool = False
    is_scheduled: bool = False
    was_fetched: bool = False
    due_at: datetime | None = None
    """When it is sent, if it is scheduled; else when it ends."""
    grants_consent: bool = False
    """The subscriber has agreed to be charged again under its `preAuthServiceId`."""
    welcome: str | None = None
    """An SMS that follows if it is billed."""

    @property
    def recipient(self) -> str:
        return str(self.posted.get("recipient", ""))

    @property
    def is_only_a_test(self) -> bool:
        return is_fake(self.recipient) and bool((self.posted.get("properties") or {}).get("TestInProd"))

    @property
    def text(self) -> str:
        """As it reaches the phone."""
        content = str(self.posted["content"])
        return content if self.posted.get("allowUnicode") else content.translate(_LOOK_ALIKES)

    @property
    def operators_id(self) -> str:
        return self.id[-11:]

    @property
    def terms(self) -> Document:
        return dict(self.posted.get("strex") or {}) if self.is_message else self.posted

    @property
    def consent(self) -> tuple[str, str] | None:
        service_id = self.terms.get("preAuthServiceId")
        return (self.recipient, service_id) if service_id else None

    def document(self) -> Document:
        status, detail, billed, delivered = self.state
        shown = {name: value for name, value in self.posted.items() if name != "oneTimePassword"}
        shown |= {"transactionId": self.id, "statusCode": status, "detailedStatusCode": detail}
        shown["lastModified"] = self.modified.isoformat()
        money: Document = {"price": (self.price or 0) / 100, "billed": billed}
        if detail in _CAUSES:
            shown["statusDescription"], money["resultCode"], money["resultDescription"] = _CAUSES[detail]
        if not self.is_message:
            return shown | money
        shown |= {"delivered": delivered, "operatorId": operator_of(self.recipient)}
        shown["smscTransactionId"] = self.operators_id
        return shown | ({"strex": self.terms | money} if self.price else {})


def report_body(transaction: Transaction) -> bytes:
    status, detail, billed, delivered = transaction.state
    report = {
        "correlationId": transaction.posted.get("correlationId"),
        "transactionId": transaction.id,
        "price": transaction.price / 100 if transaction.price else None,
        "sender": transaction.posted["sender"],
        "recipient": transaction.recipient,
        "operatorId": operator_of(transaction.recipient),
        "statusCode": status,
        "detailedStatusCode": detail,
        "delivered": delivered,
        "billed": billed if transaction.price else None,
        "smscTransactionId": transaction.operators_id,
        "received": transaction.modified.replace(second=0, microsecond=0).isoformat() if delivered else None,
        "smscMessageParts": 1,
    }
    return json.dumps(report).encode()
