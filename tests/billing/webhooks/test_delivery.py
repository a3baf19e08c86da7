import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from unittest import mock

import pytest
from pydantic import BaseModel
from werkzeug import Response

from billing.webhooks import delivery
from billing.webhooks.delivery import PAUSE_AFTER_FAILURES, PROBES, deliver_events
from billing.webhooks.endpoint import CONNECTIONS
from billing.webhooks.events import emit
from service.jobs import all_jobs
from tests.support.books import reconfigure
from tests.support.receiver import SECRET, receiving
from tests.support.site import DAY, START, at_once

sqlite_only = pytest.mark.only_on("sqlite")


class Thing(BaseModel):
    id: str
    merchant: str


def happen(site, count=1, kind="thing.made", merchant="acme"):
    with site.runtime.db.write() as tx:
        emit(site.runtime, tx, [(kind, Thing(id=str(number), merchant=merchant)) for number in range(count)])


def only_event(site):
    (event,) = site.shop.all("/v1/events")
    return site.shop.get(f"/v1/events/{event['id']}")


def test_a_billed_payment_reaches_the_merchant_signed(site, receiver):
    payment = site.billed(description="Blåbær ✓ 🫐", metadata={"order": [1, {"a": None}]})

    event = only_event(site)
    assert receiver.events == [
        {"id": event["id"], "type": "payment.billed", "timestamp": event["timestamp"], "data": payment}
    ]
    assert receiver.requests[0].headers["webhook-id"] == event["id"]
    assert receiver.requests[0].mimetype == "application/json"
    assert (event["webhook_status"], event["next_attempt_at"]) == ("delivered", None)
    assert [(attempt["http_status"], attempt["error"]) for attempt in event["attempts"]] == [(204, None)]


@sqlite_only
def test_a_retry_has_the_same_body_and_a_fresh_signature(site, receiver):
    receiver.answer_with(500)
    happen(site)
    site.settle()
    receiver.answer_with(200)

    with mock.patch("billing.webhooks.endpoint.datetime") as wall_clock:
        wall_clock.now.return_value = datetime.now(UTC) + timedelta(minutes=2)
        site.pass_time(5)

    first, second = receiver.requests
    assert first.data == second.data
    assert int(second.headers["webhook-timestamp"]) - int(first.headers["webhook-timestamp"]) >= 120
    assert [attempt["error"] for attempt in only_event(site)["attempts"]] == ["HTTP 500", None]


def test_retries_back_off_and_end_after_three_days(site, receiver):
    receiver.answer_with(503)
    happen(site)
    deliver_events(site.runtime, "acme")
    while due := only_event(site)["next_attempt_at"]:
        assert deliver_events(site.runtime, "acme") == 0
        site.clock.wait_until(datetime.fromisoformat(due))
        assert deliver_events(site.runtime, "acme") == 1

    event = only_event(site)
    seconds = [(datetime.fromisoformat(a["attempted_at"]) - START).total_seconds() for a in event["attempts"]]
    assert seconds[:4] == [0, 5, 35, 155]
    assert (seconds[-1], len(seconds), event["webhook_status"]) == (3 * DAY, 20, "failed")


@sqlite_only
def test_an_event_is_still_tried_after_the_service_was_down_for_a_week(site, receiver):
    happen(site)
    site.pass_time(7 * DAY)
    assert receiver.types == ["thing.made"]


@sqlite_only
@pytest.mark.parametrize("status", [302, 307])
def test_a_redirect_is_a_failure_and_is_not_followed(site, receiver, status):
    with receiving() as elsewhere:
        receiver.answer_with(status, {"Location": elsewhere.url})
        happen(site)
        site.settle()

    assert elsewhere.requests == []
    assert only_event(site)["attempts"][0]["error"] == f"HTTP {status}: redirects are not followed"


def test_a_failing_endpoint_is_only_probed_and_gets_its_backlog_when_it_recovers(site, receiver):
    receiver.answer_with(502)
    happen(site, 150)
    site.settle()
    before_the_pause = len(receiver.requests)
    assert PAUSE_AFTER_FAILURES <= before_the_pause < PAUSE_AFTER_FAILURES + 2 * CONNECTIONS

    site.pass_time(10, 10)
    assert len(receiver.requests) == before_the_pause
    site.pass_time(10)
    assert len(receiver.requests) == before_the_pause + PROBES

    receiver.answer_with(200)
    site.pass_time(30)
    assert sorted(int(event["data"]["id"]) for event in receiver.events) == list(range(150))


def test_the_backlog_of_a_dead_endpoint_is_given_up_without_trying_each(site, receiver):
    receiver.answer_with(502)
    happen(site, 200)
    site.pass_time(0, 3 * DAY)

    assert len(site.shop.all("/v1/events", webhook_status="failed")) == 200
    assert len(receiver.requests) < 50


@sqlite_only
def test_events_that_the_endpoint_rejects_do_not_starve_the_others(site, receiver):
    receiver.answer = lambda event: Response(status=200 if event["type"] == "thing.liked" else 500)
    happen(site, PAUSE_AFTER_FAILURES)
    site.pass_time(0, 10)
    happen(site, kind="thing.liked")
    site.pass_time(20)
    assert receiver.types == ["thing.liked"]


@sqlite_only
def test_an_endpoint_that_keeps_up_gets_a_backlog_from_few_claims(site, receiver):
    happen(site, 120)
    with mock.patch.object(delivery, "_claim", wraps=delivery._claim) as claim:
        assert deliver_events(site.runtime, "acme") == len(receiver.events) == 120
    assert max(call.args[2] for call in claim.call_args_list) > 4 * CONNECTIONS


@sqlite_only
@pytest.mark.parametrize("trouble", ["fails", "slows down", "the service stops"])
def test_what_was_claimed_ahead_is_handed_back_untried(site, receiver, trouble):
    real, sizes = delivery._claim, []

    def claim(*arguments):
        events = real(*arguments)
        sizes.append(len(events))
        return events

    def answer(event):
        if max(sizes) < 8 * CONNECTIONS:
            return Response()
        if trouble == "slows down":
            site.clock.advance(seconds=6)
        if trouble == "the service stops":
            site.runtime.stopping.set()
        return Response(status=502 if trouble == "fails" else 200)

    receiver.answer = answer
    happen(site, 270)
    with mock.patch.object(delivery, "_claim", claim):
        assert deliver_events(site.runtime, "acme") == len(receiver.requests) < sum(sizes)
    site.runtime.stopping.clear()
    receiver.answer_with(200)
    site.pass_time(30)  # well within a lease
    assert sorted(int(event["data"]["id"]) for event in receiver.events) == list(range(270))


def test_several_nodes_deliver_each_event_once(site, receiver):
    happen(site, 60)
    assert sum(at_once(3, lambda _: deliver_events(site.runtime, "acme"))) == 60
    assert len({event["id"] for event in receiver.events}) == len(receiver.requests) == 60


def test_a_hanging_endpoint_holds_up_neither_payments_nor_another_merchant(start, receiver):
    reached, released = threading.Event(), threading.Event()

    def hang(event):
        reached.set()
        released.wait(30)
        return Response()

    with receiving() as stuck, ThreadPoolExecutor(1) as pool:
        stuck.answer = hang
        site = start({"merchants": {"acme": receiver.settings, "rival": stuck.settings}})
        happen(site, merchant="rival")
        delivering = pool.submit(deliver_events, site.runtime, "rival")
        assert reached.wait(30)
        site.billed()
        assert (receiver.types, delivering.done()) == (["payment.billed"], False)
        released.set()
    lanes = [job.lane for job in all_jobs(site.runtime)]
    assert lanes.count("webhooks:acme") == lanes.count("webhooks:rival") == 1


def test_a_stalled_node_cannot_undo_what_another_has_delivered(site, receiver):
    def let_another_node_take_over(event):
        receiver.answer_with(200)
        site.clock.advance(minutes=3)
        deliver_events(site.runtime, "acme")
        return Response(status=500)

    receiver.answer = let_another_node_take_over
    happen(site)
    deliver_events(site.runtime, "acme")

    event = only_event(site)
    assert (event["webhook_status"], event["next_attempt_at"]) == ("delivered", None)
    assert sorted(attempt["http_status"] for attempt in event["attempts"]) == [200, 500]


def test_resending_delivers_the_same_event_again_even_during_a_pause(site, receiver):
    happen(site)
    site.settle()
    (delivered,) = receiver.events
    receiver.answer_with(500)
    happen(site, PAUSE_AFTER_FAILURES)
    site.settle()
    receiver.answer_with(200)

    assert site.shop.post(f"/v1/events/{delivered['id']}/resend")["webhook_status"] == "pending"
    site.settle()
    assert receiver.events == [delivered, delivered]


def test_events_are_listed_and_filtered_for_their_merchant_alone(site):
    happen(site, 3, kind="payment.billed")
    happen(site, kind="thing.lost")
    happen(site, merchant="rival")
    ours = site.shop.all("/v1/events")[0]["id"]

    assert len(site.shop.all("/v1/events", type="payment.billed")) == 3
    assert len(site.shop.all("/v1/events", object_id="0")) == 2
    assert len(site.finance.all("/v1/events")) == 5
    assert site.rival.request("GET", f"/v1/events/{ours}").status_code == 404
    assert site.rival.request("POST", f"/v1/events/{ours}/resend").status_code == 404


@sqlite_only
def test_without_an_address_events_are_kept_but_cannot_be_resent(site, receiver):
    happen(site, merchant="rival")
    (event,) = site.rival.all("/v1/events")
    refusal = site.rival.request("POST", f"/v1/events/{event['id']}/resend", json={"url": receiver.url})
    site.settle()

    assert event["webhook_status"] is None
    assert (refusal.status_code, refusal.json()["code"], receiver.requests) == (409, "no_webhook_url", [])


@sqlite_only
def test_a_receiver_with_another_secret_refuses_the_signature(start, receiver):
    site = start({"merchants": {"acme": receiver.settings | {"webhook_secret": SECRET.replace("Y", "Z")}}})
    happen(site)
    site.settle()
    assert (receiver.events, only_event(site)["attempts"][0]["http_status"]) == ([], 401)


@sqlite_only
@pytest.mark.parametrize(
    ("header", "wait"),
    [("600", 600), ("Mon, 11 Jan 2027 09:10:00 GMT", 600), ("9" * 400, DAY), ("soon", 5), ("-3", 5)],
    ids=["seconds", "a date", "for ever", "unreadable", "negative"],
)
def test_an_endpoint_is_left_alone_for_as_long_as_it_asks(site, receiver, header, wait):
    receiver.answer_with(429, {"Retry-After": header})
    happen(site)
    site.settle()
    receiver.answer_with(204)
    site.pass_time(wait - 1)
    assert len(receiver.requests) == 1
    site.pass_time(1)
    assert len(receiver.events) == 1


@sqlite_only
def test_newer_events_also_wait_for_a_retry_after(site, receiver):
    receiver.answer_with(503, {"Retry-After": "600"})
    happen(site)
    site.settle()
    receiver.answer_with(204)
    happen(site)
    site.pass_time(599)
    assert len(receiver.requests) == 1
    site.pass_time(1)
    assert len(receiver.events) == 2


@sqlite_only
def test_an_endpoint_that_is_gone_gets_nothing_until_an_event_is_resent(site, receiver):
    receiver.answer_with(410)
    happen(site)
    site.settle()
    first = only_event(site)
    receiver.answer_with(204)
    happen(site)
    site.pass_time(60, DAY)
    assert len(receiver.requests) == 1
    assert "410 Gone" in site.command("doctor").output

    site.shop.post(f"/v1/events/{first['id']}/resend")
    site.settle()
    assert len(receiver.events) == 2


@sqlite_only
def test_a_new_address_gets_what_waited_for_one_that_is_gone(site, receiver):
    receiver.answer_with(410)
    happen(site)
    site.settle()
    receiver.answer_with(204)
    reconfigure(site, {"merchants": {"acme": {"webhook_url": f"{receiver.url}/new"}}})
    site.runtime.webhook_endpoints.pop("acme").close()
    site.pass_time(60)
    assert (len(receiver.events), receiver.requests[-1].path) == (1, "/new")
