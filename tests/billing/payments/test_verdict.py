import itertools
from dataclasses import asdict

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from billing.facts import Billing, Delivery, FailureCode, Method, Observation, Source
from billing.ledger.tables import LedgerEntry
from billing.payments.intents import queued_payment
from billing.payments.tables import Evidence, Payment
from billing.payments.transitions import apply_evidence, lock_payments
from billing.payments.verdict import judge
from tests.support.site import START

B, D = Billing, Delivery
SALE = {"merchant": "acme", "gateway": "link", "amount": 4900, "currency": "NOK", "description": "Gave"}


def said(billing, delivery=D.PENDING, source=Source.REPORT, **more):
    return Observation(source, billing, delivery, **more)


def decided(billing):
    return said(billing, source=Source.DECISION, code="billing_unknown", actor="Finance")


def verdict_on(observations, method=Method.PREMIUM_SMS):
    evidence = [
        Evidence(id=n, payment_id="pay_1", fingerprint=str(n), received_at=START, **asdict(one))
        for n, one in enumerate(observations, 1)
    ]
    return judge(Payment(id="pay_1", method=method, created_at=START, send_by=START, **SALE), evidence)


@pytest.mark.parametrize(
    ("observations", "status", "cases", "proposes_reversal"),
    [
        ([], "pending", [], False),
        ([said(B.PENDING)], "pending", [], False),
        ([said(B.PENDING), said(B.BILLED)], "billed", [], False),
        ([said(B.PENDING), said(B.NOT_BILLED, D.NOT_DELIVERED)], "failed", [], False),
        ([said(B.UNKNOWN, D.UNKNOWN)], "unknown", ["billing_unknown"], False),
        ([said(B.UNKNOWN), said(B.BILLED)], "billed", [], False),
        ([said(B.UNKNOWN), said(B.NOT_BILLED)], "failed", [], False),
        ([said(B.BILLED, D.NOT_DELIVERED)], "billed", [], True),
        ([said(B.BILLED), said(B.UNKNOWN, D.UNKNOWN)], "billed", [], False),
        ([said(B.PENDING, D.DELIVERED), said(B.NOT_BILLED)], "failed", ["delivered_not_billed"], False),
        ([said(B.BILLED), said(B.NOT_BILLED, D.NOT_DELIVERED)], "billed", ["conflicting_evidence"], False),
        ([said(B.BILLED, amount=5000)], "billed", ["amount_mismatch"], False),
        ([said(B.BILLED, D.NOT_DELIVERED), said(B.REVERSED)], "reversed", [], False),
        ([said(B.AWAITING_CUSTOMER)], "requires_action", [], False),
        ([said(B.AWAITING_CUSTOMER), said(B.ABANDONED)], "failed", [], False),
        ([said(B.ABANDONED), said(B.BILLED)], "billed", [], False),
    ],
)
def test_the_verdict_table_holds_in_every_order(observations, status, cases, proposes_reversal):
    for order in itertools.permutations(observations):
        verdict = verdict_on(order)
        assert (verdict.status, list(verdict.cases), verdict.propose_reversal) == (
            status,
            cases,
            proposes_reversal,
        )


def test_a_method_that_delivers_nothing_is_never_reversed_for_it():
    verdict = verdict_on([said(B.BILLED, D.NOT_DELIVERED)], Method.DIRECT)
    assert (verdict.delivered, verdict.propose_reversal, verdict.final) == (None, False, True)


def test_a_long_message_is_delivered_only_when_every_part_is():
    first = said(B.BILLED, D.DELIVERED, part=0, parts=2)
    assert verdict_on([first]).delivered is None
    assert verdict_on([first, said(B.SILENT, D.DELIVERED, part=1, parts=2)]).delivered is True
    assert verdict_on([first, said(B.SILENT, D.NOT_DELIVERED, part=1, parts=2)]).propose_reversal


def test_a_decision_outranks_the_gateway_and_later_evidence_against_it_calls_for_its_case():
    earlier = verdict_on([said(B.BILLED), decided(B.NOT_BILLED)])
    later = verdict_on([decided(B.NOT_BILLED), said(B.BILLED)])
    assert (earlier.status, list(earlier.cases)) == ("failed", [])
    assert (later.status, list(later.cases)) == ("failed", ["billing_unknown"])


OBSERVATIONS = st.builds(
    Observation,
    st.sampled_from([Source.SUBMIT, Source.POLL, Source.REPORT, Source.STATEMENT]),
    st.sampled_from(Billing),
    st.sampled_from(Delivery),
    st.sampled_from([None, FailureCode.INSUFFICIENT_FUNDS, FailureCode.EXPIRED]),
    amount=st.sampled_from([None, None, 4900, 5000]),
    operator=st.sampled_from([None, "no.telia", "no.ice"]),
    part=st.sampled_from([None, None, 0, 1]),
)


@st.composite
def two_tellings(draw):
    observations = draw(st.lists(OBSERVATIONS, min_size=1, max_size=5))
    repeats = draw(st.lists(st.sampled_from(observations), max_size=3))
    return observations, draw(st.permutations(observations + repeats))


@pytest.fixture
def with_fees(start):
    return start(
        {"gateways": {"link": {"fees": [{"percent": 7, "fixed": 30, "returned_on_reversal": True}]}}}
    )


@settings(
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
@given(two_tellings())
def test_any_order_and_repetition_gives_one_verdict_and_one_ledger_balance(with_fees, tellings):
    runtime = with_fees.runtime

    def outcome(batches):
        payment_id = runtime.new_id()
        with runtime.db.write() as tx:
            tx.insert(Payment, [queued_payment(payment_id, START, method=Method.PREMIUM_SMS, **SALE)])
            for batch in batches:
                apply_evidence(runtime, tx, [(lock_payments(tx, [payment_id])[payment_id], batch)])
            payment, entries = (
                tx.get(Payment, payment_id),
                tx.where_in(LedgerEntry, "payment_id", [payment_id]),
            )
        balances = [
            sum(row.amount for row in entries if row.kind == kind) for kind in ("charge", "fee", "reversal")
        ]
        cases = sorted(case["kind"] for case in with_fees.open_cases(payment_id=payment_id))
        return payment.status, payment.delivered, payment.failure_code, payment.operator, balances, cases

    all_at_once, one_by_one = tellings
    assert outcome([all_at_once]) == outcome([[observation] for observation in one_by_one])
