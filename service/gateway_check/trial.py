"""Free messages first, and the charge only once their reports have shown that callbacks arrive."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import timedelta

import sqlalchemy as sa
from pydantic import SecretStr

from billing.errors import GatewayUnavailable, InvalidInput
from billing.gateways.http import CallFailed
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Notice, Outcome, Reply, Report
from billing.messages.intents import MessageRequest
from billing.messages.sending import create_message
from billing.messages.steps import notice_of
from billing.messages.tables import Message, MessageEvidence, MessageStatus
from billing.payments.calls import charge_of
from billing.payments.creating import create_payment
from billing.payments.intents import PaymentRequest
from billing.payments.tables import Evidence, Payment, PaymentStatus
from billing.reversals.decisions import request_reversal
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from reconciler.inbox.tables import Callback
from service import jobs
from service.operations.heartbeat import SchedulerState, count_schedulers

_SHORT_TEXT = "Gateway check: a free message."
_LONG_TEXT = "Gateway check: a free message in two parts. " * 4
NAMES_A_REPEAT = "DuplicateTransaction"


@dataclass
class TrialFindings:
    """All that came of a trial. What it never got to is empty."""

    gateway: AnyGateway
    login_error: GatewayUnavailable | None = None
    passes_wrong_password: bool | None = None
    messages: list[Message] = field(default_factory=list)
    """A short one, and a long one with the longest validity."""
    message_evidence: list[MessageEvidence] = field(default_factory=list)
    callbacks: list[Callback] = field(default_factory=list)
    payment: Payment | None = None
    evidence: list[Evidence] = field(default_factory=list)
    repeat_reply: Reply | None = None
    poll_after_repeat: Report | None = None
    reversal: Reversal | None = None

    def reports_on(self, *rows: Message | Payment | None) -> list[Callback]:
        ids = {row.id for row in rows if row}
        return [callback for callback in self.callbacks if callback.object_id in ids]

    @property
    def sent_messages(self) -> list[Message]:
        return [message for message in self.messages if message.sent_at]

    @property
    def repeat_was_refused(self) -> bool:
        reply = self.repeat_reply
        return reply is not None and (reply.outcome is Outcome.REFUSED or reply.code == "HTTP 409")

    @property
    def repeat_was_noticed(self) -> bool:
        return self.repeat_was_refused or any(NAMES_A_REPEAT in item.code for item in self.message_evidence)


def sends_notices(gateway: AnyGateway) -> bool:
    try:
        gateway.check_notice(Notice("", "", _SHORT_TEXT))
    except InvalidInput:
        return False
    return True


def tries_a_wrong_password(gateway: AnyGateway) -> bool:
    """Where `doctor` checks the login by sending a message to nobody."""
    return gateway.account.kind in ("steam", "nth", "nrs")


class Trial:
    def __init__(
        self, runtime: Runtime, gateway: AnyGateway, wait: timedelta, tell: Callable[[str], None]
    ) -> None:
        self._runtime, self._gateway, self._wait, self._tell = runtime, gateway, wait, tell
        self._seen = TrialFindings(gateway)
        self._jobs = [
            job
            for job in jobs.all_jobs(runtime)
            if job.reconciles and (job.lane == gateway.name or job.name == "callbacks")
        ]
        with runtime.db.read() as tx:
            if count_schedulers(tx, runtime.clock.now())[SchedulerState.RUNNING]:
                self._jobs = []
            self._last_callback = tx.execute(sa.select(sa.func.max(Callback.c.id))).scalar() or 0

    def run(self, msisdn: str, charge: PaymentRequest | None, actor: str) -> TrialFindings:
        seen = self._seen
        try:
            self._gateway.check_credentials()
        except GatewayUnavailable as error:
            seen.login_error = error
            return seen
        if sends_notices(self._gateway):
            self._send_messages(msisdn)
        if charge and (seen.reports_on(*seen.messages) or not seen.sent_messages):
            payment = self._charge(charge)
            if payment.status == PaymentStatus.BILLED:
                self._repeat(payment)
                self._reverse(payment, actor)
        self._try_a_wrong_password()
        return seen

    def _send_messages(self, msisdn: str) -> None:
        runtime, gateway, seen = self._runtime, self._gateway, self._seen
        self._tell("Sending two free messages, and waiting for their reports.")
        for text, minutes in (_SHORT_TEXT, None), (_LONG_TEXT, gateway.capabilities.validity_minutes[-1]):
            request = MessageRequest(msisdn=msisdn, text=text, gateway=gateway.name, validity_minutes=minutes)
            seen.messages.append(create_message(runtime, gateway.account.merchant, runtime.new_id(), request))
        self._wait_until(lambda: all(message.status != MessageStatus.PENDING for message in seen.messages))

    def _charge(self, request: PaymentRequest) -> Payment:
        runtime, seen = self._runtime, self._seen
        payment = seen.payment = create_payment(
            runtime, self._gateway.account.merchant, runtime.new_id(), request
        )
        self._tell(f"Made payment {payment.id}. Waiting for its report.")

        def has_ended() -> bool:
            status = (seen.payment or payment).status
            is_reported = status != PaymentStatus.BILLED or bool(seen.reports_on(payment))
            return status != PaymentStatus.PENDING and is_reported

        self._wait_until(has_ended, self._gateway.capabilities.join_delay)
        return seen.payment

    def _repeat(self, payment: Payment) -> None:
        """The charge's id is repeated only once a free message has shown that the vendor notices a repeat."""
        gateway, seen = self._gateway, self._seen
        if not gateway.capabilities.polls or not seen.sent_messages:
            return
        self._tell("Repeating a free message's id.")
        seen.repeat_reply = gateway.send_notice(notice_of(seen.sent_messages[0]))
        if seen.repeat_reply.outcome is Outcome.ACCEPTED:
            self._wait_until(lambda: seen.repeat_was_noticed)
        if not seen.repeat_was_noticed:
            return
        self._tell("Repeating the payment's id.")
        if gateway.charge([charge_of(payment)])[0].outcome is Outcome.ACCEPTED:
            self._wait_until(lambda: any(NAMES_A_REPEAT in item.code for item in seen.evidence))
        with suppress(CallFailed):
            seen.poll_after_repeat = gateway.poll(charge_of(payment))

    def _reverse(self, payment: Payment, actor: str) -> None:
        self._tell("Reversing it.")
        seen, ended = self._seen, (ReversalStatus.COMPLETED, ReversalStatus.MANUAL)
        seen.reversal = request_reversal(self._runtime, payment.id, actor, "gateways check")
        self._wait_until(lambda: seen.reversal is not None and seen.reversal.status in ended)

    def _try_a_wrong_password(self) -> None:
        """Last, and once, since a vendor may count wrong logins."""
        gateway, runtime = self._gateway, self._runtime
        if not tries_a_wrong_password(gateway):
            return
        account = gateway.account.model_copy(update={"password": SecretStr("not-the-password")})
        stranger = type(gateway)(gateway.name, account, runtime.settings.public_url, runtime.clock)
        with closing(stranger.http):
            try:
                self._seen.passes_wrong_password = stranger.check_credentials()
            except CallFailed as failure:
                self._seen.passes_wrong_password = False if failure.reply.bad_credentials else None

    def _wait_until(self, is_done: Callable[[], bool], extra: timedelta = timedelta(0)) -> None:
        clock = self._runtime.clock
        deadline = clock.now() + self._wait + extra
        while True:
            jobs.run_until_idle(self._jobs, side_by_side=False)
            self._look()
            if is_done() or clock.now() >= deadline:
                return
            clock.wait_until(clock.now() + timedelta(seconds=1))

    def _look(self) -> None:
        seen = self._seen
        message_ids = [message.id for message in seen.messages]
        with self._runtime.db.read() as tx:
            seen.messages = sorted(tx.where_in(Message, "id", message_ids), key=lambda row: row.segments)
            seen.message_evidence = tx.where_in(MessageEvidence, "message_id", message_ids)
            if seen.payment:
                (seen.payment,) = tx.where_in(Payment, "id", [seen.payment.id])
                seen.evidence = tx.where_in(Evidence, "payment_id", [seen.payment.id])
                seen.reversal = tx.first(Reversal, Reversal.c.payment_id == seen.payment.id)
            lately = (Callback.c.id > self._last_callback, Callback.c.gateway == self._gateway.name)
            seen.callbacks = tx.all(Callback, *lately)
