"""Strex transactions and out-messages: what becomes of each."""

from dataclasses import replace
from datetime import datetime, timedelta

from sandbox.outbox import Callback
from sandbox.subscribers import Fate
from sandbox.switches import Switch
from sandbox.target365.access import Access
from sandbox.target365.documents import ENDINGS, MESSAGE_ENDINGS, OK, Ending, Transaction, report_body
from sandbox.target365.requests import minutes
from sandbox.wire import Document
from sandbox.world import World

SLOW_SECONDS = 30
_WRONGLY_DECLINED = ("Failed", "MnoError", False, False)


class Transactions:
    """Call with the world's lock held."""

    def __init__(self, world: World, access: Access, consents: set[tuple[str, str]]) -> None:
        self.by_id: dict[str, Transaction] = {}
        self._charging: dict[str, Transaction] = {}
        """Each number's unfinished charge."""
        self._consents = consents
        self._world = world
        self._access = access
        self._switched = world.switches.apply

    def start(self, transaction: Transaction, declined: str | None = None) -> None:
        earlier = self.by_id.get(transaction.id)
        is_repeat = earlier and not (earlier.is_scheduled and transaction.is_message)
        if earlier and is_repeat and not self._switched(Switch.REPEAT_IS_CHARGED):
            transaction.state = ("Failed", "DuplicateTransaction", False, False)
            if self._switched(Switch.REPEAT_HIDES_THE_FIRST):
                earlier.state = transaction.state
            self._report([transaction])
            return
        self.by_id[transaction.id] = transaction
        if declined:
            self._finish(transaction, declined)
        elif transaction.due_at and transaction.due_at > self._world.now():
            transaction.is_scheduled = True
            self._set_timer(transaction, transaction.due_at)
        else:
            self._send(transaction)

    def fetch(self, transaction: Transaction) -> Document:
        is_first_look, transaction.was_fetched = not transaction.was_fetched, True
        if is_first_look and (transaction.price or 0) > 0 and self._switched(Switch.BILLED_COMES_EARLY):
            return replace(transaction, state=("Ok", "Pending", True, None)).document()
        return self._as_told(transaction).document()

    def _as_told(self, transaction: Transaction) -> Transaction:
        status, detail, billed, delivered = transaction.state
        if billed is not None and self._switched(Switch.BILLED_IS_LEFT_OUT):
            return replace(transaction, state=(status, detail, None, delivered))
        return transaction

    def is_unfinished(self, transaction_id: str) -> bool:
        self._world.run_due()
        transaction = self.by_id.get(transaction_id)
        return transaction is not None and transaction.due_at is not None and not transaction.is_scheduled

    def _wake(self, transaction: Transaction) -> None:
        if self.by_id.get(transaction.id) is not transaction or transaction.due_at is None:
            return  # deleted, replaced or answered since
        if transaction.is_scheduled:
            transaction.is_scheduled = False
            self._send(transaction)
        else:
            self._finish(transaction, "TimeoutError" if transaction.awaits_reply else None)

    def hear_reply(self, msisdn: str, text: str) -> bool:
        """Whether the text answered a request for confirmation."""
        self._world.run_due()
        transaction, answer = self._charging.get(msisdn), text.strip().upper()
        if transaction is None or not transaction.awaits_reply or answer not in ("OK", "NEI"):
            return False
        transaction.grants_consent = True
        self._finish(transaction, None if answer == "OK" else "Rejected")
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

    def _send(self, transaction: Transaction) -> None:
        msisdn, consent = transaction.recipient, transaction.consent
        if transaction.price and msisdn in self._charging:
            self._finish(transaction, "UserInTransaction")
        elif transaction.price and self._world.declines_wrongly("target365", transaction.id):
            self._finish(transaction, "SubscriberBarred")
        elif transaction.terms.get("smsConfirmation"):
            self._ask_for_confirmation(transaction)
        elif consent and consent not in self._consents and not transaction.grants_consent:
            self._finish(transaction, "MissingPreAuth")
        elif self._world.subscribers.fate_of(msisdn) is Fate.SLOW:
            self._hold(transaction, timedelta(seconds=SLOW_SECONDS))
        else:
            self._finish(transaction)

    def _ask_for_confirmation(self, transaction: Transaction) -> None:
        posted = transaction.posted
        properties = posted.get("properties") or {}
        price, what = (transaction.price or 0) / 100, transaction.terms["invoiceText"]
        question = f"Svar OK for å betale {price:.2f} kr: {what}."
        parts = [properties.get("message_prefix"), question, properties.get("message_suffix")]
        sender = posted.get("shortNumber") or posted["sender"]
        self._world.ring(transaction.recipient, sender, " ".join(str(part) for part in parts if part))
        transaction.awaits_reply = True
        self._hold(transaction, minutes(transaction.terms, "timeout", 5))

    def _hold(self, transaction: Transaction, duration: timedelta) -> None:
        if transaction.price:
            self._charging[transaction.recipient] = transaction
        self._set_timer(transaction, self._world.now() + duration)

    def _set_timer(self, transaction: Transaction, due_at: datetime) -> None:
        transaction.due_at = due_at
        self._world.at(due_at, lambda: self._wake(transaction))

    def _finish(self, transaction: Transaction, declined: str | None = None) -> None:
        transaction.due_at = None
        if self._charging.get(transaction.recipient) is transaction:
            del self._charging[transaction.recipient]
        fate = self._world.subscribers.fate_of(transaction.recipient, is_free=not transaction.price)
        ending = (MESSAGE_ENDINGS if transaction.is_message else ENDINGS).get(fate, OK)
        transaction.state = ("Failed", declined, False, False) if declined else ending
        asked_at, transaction.modified = transaction.modified, self._world.now()
        _, _, billed, delivered = transaction.state
        if billed and fate is Fate.CONTRADICTORY and self._switched(Switch.DECLINE_IS_BILLED):
            transaction.state = _WRONGLY_DECLINED
        if transaction.price and (billed or (billed is None and fate is Fate.BILLED_WITHOUT_WORD)):
            transaction.price += 100 * (fate is Fate.OTHER_PRICE)
            self._charge(transaction, transaction.price, asked_at)
        if transaction.is_message and delivered and not transaction.is_only_a_test:
            self._world.ring(transaction.recipient, transaction.posted["sender"], transaction.text, asked_at)
        earlier: Ending = _WRONGLY_DECLINED if fate is Fate.CONTRADICTORY else ("Sent", "Sent", None, None)
        if transaction.is_message:
            self._report([replace(transaction, state=earlier), transaction])
        self._world.lock.notify_all()

    def _charge(self, transaction: Transaction, price: int, asked_at: datetime) -> None:
        transaction.charged = True
        self._world.book(
            "target365", transaction.id, transaction.id, transaction.recipient, price, asked_at=asked_at
        )
        if transaction.grants_consent and transaction.consent:
            self._consents.add(transaction.consent)
        receipt = None if transaction.is_message else transaction.posted.get("content")
        for text in filter(None, [receipt, transaction.welcome]):
            self._world.ring(transaction.recipient, transaction.posted["shortNumber"], text)

    def _report(self, stages: list[Transaction]) -> None:
        last = stages[-1]
        if last.is_message and (url := last.posted.get("deliveryReportUrl")):
            reports = [
                Callback(url, body=report_body(self._as_told(stage)), make_headers=self._access.sign)
                for stage in stages
            ]
            self._world.report(reports, last.id, last.recipient)
