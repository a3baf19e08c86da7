from datetime import UTC, datetime

from billing.facts import Delivery, Observation, Source
from billing.gateways.wire import Report
from reconciler.inbox.matching import match_reports
from tests.support.messages import MESSAGE, send


def usage(client, day):
    return client.get("/v1/reports/messages", **{"from": day, "to": day})["rows"]


def test_messages_segments_and_exact_costs_are_summed_per_gateway(site):
    messages = [send(site, text="a" * length) for length in (1, 161, 307, 1, 1)]
    send(site, gateway="link")
    send(site, send_at="2027-01-11T20:00:00Z")
    words = [(Delivery.DELIVERED, "0.1")] * 3 + [(Delivery.NOT_DELIVERED, "0.000000001")]
    reports = [
        ("strex", Report(message["id"], None, Observation(Source.REPORT, delivery=delivery), cost=cost))
        for message, (delivery, cost) in zip(messages, words, strict=False)
    ]
    with site.runtime.db.write() as tx:
        match_reports(site.runtime, tx, reports * 2)

    link, strex = usage(site.shop, "2027-01-11")
    assert (link["gateway"], link["messages"], link["cost"]) == ("link", 1, None)
    assert strex == {
        "merchant": "acme",
        "gateway": "strex",
        "messages": 5,
        "segments": 8,
        "delivered": 3,
        "failed": 1,
        "pending": 1,
        "unknown": 0,
        "messages_with_cost": 4,
        "cost": "0.300000001",
    }


def test_a_message_counts_on_its_local_day_and_for_its_own_merchant(start):
    site = start(at=datetime(2027, 1, 11, 23, tzinfo=UTC))
    send(site)
    site.rival.post("/v1/messages", **MESSAGE)

    assert usage(site.finance, "2027-01-11") == []
    assert [row["merchant"] for row in usage(site.finance, "2027-01-12")] == ["acme", "rival"]
    assert [row["merchant"] for row in usage(site.rival, "2027-01-12")] == ["rival"]
