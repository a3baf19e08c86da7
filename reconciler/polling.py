"""Looking again at open payments: polls, leases that ran out in mid-call, and the 72-hour deadline."""

from dataclasses import dataclass
from datetime import datetime

from billing.cases.desk import note_credentials
from billing.facts import Method
from billing.gateways.http import CallFailed
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Reply, Report
from billing.payments.calls import charge_of
from billing.payments.settle import Finding, lock_payments, settle
from billing.payments.steps import after_check, take_over
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.store.claims import claim_due, work_off

_IN_MID_CALL = (Step.SENDING, Step.SENDING_CODE)


@dataclass(frozen=True)
class _Answer:
    report: Report | None = None
    denied_at: datetime | None = None
    fault: Reply | None = None


def check_due_payments(runtime: Runtime, gateway: AnyGateway) -> int:
    polls = gateway.capabilities.polls

    def claim(limit: int) -> list[Payment]:
        with runtime.db.write() as tx:
            mine = Payment.c.gateway == gateway.name
            due = claim_due(tx, Payment, mine, now=runtime.clock.now(), limit=limit, due="check_at")
            settle(
                runtime,
                tx,
                [(payment, take_over(payment)) for payment in due if payment.step in _IN_MID_CALL],
            )
            return due

    def ask(payment: Payment) -> _Answer:
        if not polls or (payment.method == Method.OTP and payment.step == Step.AWAIT_CUSTOMER):
            return _Answer()
        asked_at = runtime.clock.now()
        try:
            report = gateway.poll(charge_of(payment))
        except CallFailed as failure:
            return _Answer(fault=failure.reply)
        return _Answer(report, denied_at=None if report else asked_at)

    def record(answers: list[tuple[Payment, _Answer]]) -> None:
        with runtime.db.write() as tx:
            now = runtime.clock.now()
            payments = lock_payments(tx, [claimed.id for claimed, _ in answers])
            findings: list[Finding] = []
            for claimed, answer in answers:
                payment = payments[claimed.id]
                if answer.report and answer.report.msisdn and payment.msisdn is None:
                    payment.msisdn = answer.report.msisdn
                    tx.save(Payment, [payment], ["msisdn"])
                observations = [answer.report.observation] if answer.report else []
                if payment.lease_token is not None and payment.lease_token == claimed.lease_token:
                    observations += after_check(payment, answer.report, answer.denied_at, polls, now)
                findings.append((payment, observations))
            note_credentials(runtime, tx, gateway, [answer.fault for _, answer in answers])
            settle(runtime, tx, findings)

    return work_off(claim, ask, record, connections=gateway.account.connections, stopping=runtime.stopping)
