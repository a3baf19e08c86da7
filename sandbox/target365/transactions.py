"""Strex transactions and out-messages: what becomes of each, and how it reads when fetched."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta

from sandbox.outbox import Callback
from sandbox.subscribers import Fate
from sandbox.target365.access import Access
from sandbox.target365.requests import Document
from sandbox.world import World

SLOW_SECONDS = 30

# statusCode, detailedStatusCode, billed, delivered
_Ending = tuple[str, str, bool | None, bool | None]
_OK: _Ending = ("Ok", "Delivered", True, True)
_DECLINES = {
    Fate.NO_FUNDS: "InsufficientFunds",
    Fate.BARRED: "SubscriberBarred",
    Fate.TOO_YOUNG: "SubscriberTooYoung",
    Fate.OVER_LIMIT: "SubscriberLimitExceeded",
    Fate.NO_SUCH_SUBSCRIBER: "UnknownSubscriber",
    Fate.REJECTS: "Rejected",
    Fate.UNREACHABLE: "Undelivered",
}
_ENDINGS: dict[Fate, _Ending] = {
    fate: ("Failed", detail, False, False) for fate, detail in _DECLINES.items()
} | {
    Fate.BILLED_WITHOUT_WORD: ("Failed", "MissingDeliveryReport", None, None),
    Fate.UNLISTED_CODE: ("Failed", "SomethingNew", None, None),
}
_MESSAGE_ENDINGS: dict[Fate, _Ending] = _ENDINGS | {
    Fate.BILLED_NOT_DELIVERED: ("Failed", "Undelivered", True, False),
    Fate.DELIVERED_NOT_BILLED: ("Ok", "Delivered", False, True),
}


@dataclass
class Transaction:
    id: str
    posted: Document
    price: int | None
    """In øre. None for a free message."""
    is_message: bool
    modified: datetime
    state: _Ending = ("Queued", "None", None, None)
    charged: bool = False
    awaits_reply: bool = False
    ends_at: datetime | None = None

    @property
    def recipient(self) -> str:
        return str(self.posted["recipient"])

    @property
    def terms(self) -> Document:
        return dict(self.posted.get("strex") or {}) if self.is_message else self.posted

    def document(self) -> Document:
        status, detail, billed, delivered = self.state
        shown = {name: value for name, value in self.posted.items() if name != "oneTimePassword"}
        shown |= {"transactionId": self.id, "statusCode": status, "detailedStatusCode": detail}
        shown["lastModified"] = self.modified.isoformat()
        money = {"price": (self.price or 0) / 100, "billed": billed}
        if not self.is_message:
            return shown | money
        shown |= {"delivered": delivered, "operatorId": operator_of(self.recipient)}
        return shown | ({"strex": self.terms | money} if self.price else {})


def operator_of(msisdn: str) -> str:
    return ("no.telenor", "no.telia", "no.ice")[int(msisdn[-2:]) % 5 // 2]


class Transactions:
    """Call with the world's lock held."""

    def __init__(self, world: World, access: Access) -> None:
        self.by_id: dict[str, Transaction] = {}
        self._unfinished: dict[str, Transaction] = {}
        self._world = world
        self._access = access

    def start(self, posted: Document, price: int | None, is_message: bool) -> None:
        now = self._world.now()
        transaction = Transaction(posted["transactionId"], posted, price, is_message, now)
        if transaction.id in self.by_id:
            transaction.state = ("Failed", "DuplicateTransaction", False, False)
            self._report([transaction])
            return
        self.by_id[transaction.id] = transaction
        if transaction.terms.get("smsConfirmation"):
            self._ask_for_confirmation(transaction)
        elif self._world.subscribers.fate_of(transaction.recipient) is Fate.SLOW:
            transaction.ends_at = now + timedelta(seconds=SLOW_SECONDS)
            self._unfinished[transaction.id] = transaction
        else:
            self._finish(transaction)

    def is_unfinished(self, transaction_id: str) -> bool:
        self.finish_due()
        return transaction_id in self._unfinished

    def finish_due(self) -> None:
        for transaction in list(self._unfinished.values()):
            if transaction.ends_at and transaction.ends_at <= self._world.now():
                self._finish(transaction, "TimeoutError" if transaction.awaits_reply else None)

    def hear_reply(self, msisdn: str, text: str) -> bool:
        """Whether the text answered a request for confirmation."""
        self.finish_due()
        waiting = (
            item for item in self._unfinished.values() if item.awaits_reply and item.recipient == msisdn
        )
        transaction = next(waiting, None)
        if transaction is None or text.strip().upper() not in ("OK", "NEI"):
            return False
        self._finish(transaction, None if text.strip().upper() == "OK" else "Rejected")
        return True

    def reverse(self, original: Transaction) -> bool:
        reversal_id = f"-{original.id}"
        irreversible = self._world.subscribers.fate_of(original.recipient) is Fate.IRREVERSIBLE
        if not original.charged or not original.price or irreversible or reversal_id in self.by_id:
            return False
        posted = original.terms | {"recipient": original.recipient}
        state = ("Reversed", "Delivered", True, None)
        self.by_id[reversal_id] = Transaction(
            reversal_id, posted, -original.price, False, self._world.now(), state
        )
        self._world.book("target365", original.id, reversal_id, original.recipient, -original.price)
        return True

    def _ask_for_confirmation(self, transaction: Transaction) -> None:
        properties = transaction.posted.get("properties") or {}
        price, what = (transaction.price or 0) / 100, transaction.terms["invoiceText"]
        question = f"Svar OK for å betale {price:.2f} kr: {what}."
        parts = [properties.get("message_prefix"), question, properties.get("message_suffix")]
        self._world.ring(transaction.recipient, "Strex", " ".join(filter(None, parts)))
        transaction.awaits_reply = True
        transaction.ends_at = self._world.now() + timedelta(minutes=transaction.terms.get("timeout") or 5)
        self._unfinished[transaction.id] = transaction

    def _finish(self, transaction: Transaction, declined: str | None = None) -> None:
        self._unfinished.pop(transaction.id, None)
        fate = self._world.subscribers.fate_of(transaction.recipient)
        ending = (_MESSAGE_ENDINGS if transaction.is_message else _ENDINGS).get(fate, _OK)
        transaction.state = ("Failed", declined, False, False) if declined else ending
        transaction.modified = self._world.now()
        _, _, billed, delivered = transaction.state
        if transaction.price and (billed or (billed is None and fate is Fate.BILLED_WITHOUT_WORD)):
            transaction.price += 100 * (fate is Fate.OTHER_PRICE)
            transaction.charged = True
            self._world.book(
                "target365", transaction.id, transaction.id, transaction.recipient, transaction.price
            )
        if transaction.is_message and delivered:
            self._world.ring(
                transaction.recipient, transaction.posted["sender"], transaction.posted["content"]
            )
        earlier: _Ending = (
            ("Failed", "MnoError", False, False)
            if fate is Fate.CONTRADICTORY
            else ("Sent", "Sent", None, None)
        )
        before = Transaction(
            transaction.id, transaction.posted, transaction.price, True, transaction.modified, earlier
        )
        self._report([before, transaction])
        self._world.lock.notify_all()

    def _report(self, stages: list[Transaction]) -> None:
        last = stages[-1]
        if last.is_message and (url := last.posted.get("deliveryReportUrl")):
            reports = [
                Callback(url, body=_report_body(stage), make_headers=self._access.sign) for stage in stages
            ]
            self._world.report(reports, last.id, last.recipient)


def _report_body(transaction: Transaction) -> bytes:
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
        "smscTransactionId": transaction.id[-11:],
        "smscMessageParts": 1,
    }
    return json.dumps(report).encode()
