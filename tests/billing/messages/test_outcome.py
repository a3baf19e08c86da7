import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.facts import Delivery, FailureCode, Observation, Source
from billing.gateways.wire import Report
from billing.messages.outcome import judge_message
from billing.messages.tables import MessageEvidence
from reconciler.inbox.matching import match_reports
from tests.support.messages import reread, send, texts_on_phone
from tests.support.site import DAY, START

PENDING, UNKNOWN, NOT_DELIVERED, DELIVERED = Delivery


def said(delivery, part=None, **fields):
    fields |= {"message_id": "m", "fingerprint": "f", "received_at": START}
    return MessageEvidence(delivery=delivery, part=part, parts=None if part is None else 2, **fields)


def match(site, account, our_id, gateway_ref=None, delivery=DELIVERED):
    report = Report(our_id, gateway_ref, Observation(Source.REPORT, delivery=delivery))
    with site.runtime.db.write() as tx:
        return match_reports(site.runtime, tx, [(account, report)])[0]


@pytest.mark.parametrize(
    ("evidence", "status"),
    [
        ([said(PENDING)], "pending"),
        ([said(DELIVERED, 0)], "pending"),
        ([said(DELIVERED, 0), said(UNKNOWN)], "unknown"),
        ([said(DELIVERED, 0), said(NOT_DELIVERED, 1)], "failed"),
        ([said(DELIVERED, 0), said(DELIVERED, 1), said(UNKNOWN)], "delivered"),
        ([said(NOT_DELIVERED), said(DELIVERED)], "delivered"),
    ],
)
def test_a_message_is_delivered_when_every_part_is(evidence, status):
    assert judge_message(evidence).status == status


@pytest.mark.parametrize(
    ("evidence", "cost"),
    [
        ([said(DELIVERED)], None),
        ([said(DELIVERED, cost="0.000")], "0"),
        ([said(PENDING, cost="100"), said(DELIVERED, cost="100.0")], "100"),
        ([said(DELIVERED, 0, cost="0.1"), said(DELIVERED, 1, cost="0.2")], "0.3"),
        ([said(DELIVERED, 0, cost="0.1"), said(DELIVERED, cost="0.2")], "0.2"),
    ],
)
def test_each_part_costs_once(evidence, cost):
    assert judge_message(evidence).cost == cost


_ANY_EVIDENCE = st.builds(
    said,
    st.sampled_from(Delivery),
    st.sampled_from([None, 0, 1]),
    failure_code=st.sampled_from([None, FailureCode.EXPIRED, FailureCode.UNKNOWN_SUBSCRIBER]),
    code=st.sampled_from(["", "7"]),
    cost=st.sampled_from([None, "0.1", "0.10", "2"]),
)


@given(st.lists(_ANY_EVIDENCE, max_size=6), st.data())
def test_the_outcome_is_the_same_for_any_order_and_repetition(evidence, data):
    assert judge_message(data.draw(st.permutations(evidence + evidence[::2]))) == judge_message(evidence)


def test_a_report_speaks_only_for_messages_of_its_own_account(site):
    message = send(site)
    assert match(site, "rival-strex", message["id"]) is None
    assert reread(site, message)["status"] == "pending"
    assert match(site, "strex", message["id"].upper(), "theirs", PENDING) == message["id"]


def test_a_report_without_our_id_is_matched_by_the_gateways(site):
    message = send(site, send_at="2027-01-12T08:00:00Z")
    match(site, "strex", message["id"], "theirs", PENDING)
    assert match(site, "link", None, "theirs") is None
    assert match(site, "strex", None, "theirs") == message["id"]


def test_a_queued_message_that_the_gateway_reports_on_is_not_sent_again(site):
    message = send(site, send_at="2027-01-12T08:00:00Z")
    match(site, "strex", message["id"], delivery=PENDING)
    site.pass_time(DAY, 2)
    assert texts_on_phone(site) == []
