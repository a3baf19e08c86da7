import json
import logging
import os
import socket
import threading
import time
from contextlib import closing
from datetime import timedelta
from email import message_from_bytes, policy
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from werkzeug import Request, Response

from billing.clock import Clock, ManualClock
from billing.errors import ConfigurationError
from billing.facts import FailureCode
from billing.holds.holding import place_hold, release_holds
from billing.holds.tables import HoldReason
from billing.payments.tables import Payment, PaymentStatus, Step
from billing.settings.file import parse_settings
from billing.subscriptions.tables import Installation, OutboxLine
from sandbox.server import serving
from service.alerts import delivery
from service.jobs import all_jobs, run_until_idle
from service.operations.tables import Alert
from service.redaction import Redactor
from service.scheduler import scheduling
from service.wiring import new_runtime
from tests.support.site import DAY, NUMBER, at_once, open_site

SECRET = "a-token-of-the-channel"


class Channel:
    """Takes Apprise's JSON."""

    def __init__(self):
        self.status, self.alerts, self.calls, self.answers = 200, [], 0, threading.Event()
        self.answers.set()

    def __call__(self, environ, respond):
        alert, status = json.loads(Request(environ).get_data()), self.status
        self.calls += 1
        self.answers.wait(20)
        if status == 200:
            self.alerts.append(alert)
        return Response(SECRET, status)(environ, respond)

    @property
    def titles(self):
        titles = [alert["title"].removeprefix("strex-billing: ") for alert in self.alerts]
        return [title for title in titles if not title.startswith("Waiting")]


def _channel():
    channel = Channel()
    with serving(channel) as url:
        channel.url = f"{url.replace('http', 'json')}/{SECRET}"
        yield channel
        channel.answers.set()


channel, other = pytest.fixture(_channel, name="channel"), pytest.fixture(_channel, name="other")


@pytest.fixture
def mail():
    messages = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            messages.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = Controller(Handler(), "127.0.0.1", port, server_hostname="localhost")
    server.start()
    url = f"mailto://127.0.0.1:{port}?from=billing@example.com&to=finance@example.com"
    yield SimpleNamespace(url=url, messages=messages)
    server.stop()


def told(*channels):
    return {"alerts": {"urls": [one.url for one in channels]}}


def run_alerts(runtime):
    run_until_idle([job for job in all_jobs(runtime) if job.name.startswith("alerts")], side_by_side=False)


def hold(site, reason=HoldReason.UNUSUAL_PRICE, note="The price is odd"):
    with site.runtime.db.write() as tx:
        return place_hold(site.runtime, tx, reason, note, merchant="acme")


def release(site):
    with site.runtime.db.write() as tx:
        release_holds(site.runtime, tx, "Finance", f"Spoke to {NUMBER}")


def and_its_end(title):
    return [title, f"Over: {title}"]


HELD = and_its_end("Charges are on hold (unusual_price)")


def test_a_hold_is_told_once_from_many_nodes_and_without_numbers(start, channel, mail):
    site = start(told(channel, mail))
    hold(site, note=f"As with {NUMBER}")
    hold(site, HoldReason.REQUESTED)
    at_once(3, lambda _: run_alerts(site.runtime))
    assert channel.titles == HELD[:1]
    release(site)
    at_once(3, lambda _: run_alerts(site.runtime))
    assert channel.titles == HELD
    assert [one["Subject"] for one in mail.messages] == [alert["title"] for alert in channel.alerts]
    assert NUMBER[-6:] not in str(channel.alerts)


def test_a_hold_that_came_and_went_between_two_rounds_is_told(start, channel):
    site = start(told(channel), at=Clock().now())
    hold(site)
    release(site)
    run_alerts(site.runtime)
    run_alerts(site.runtime)
    assert channel.titles == HELD


def test_a_dead_address_is_tried_again_and_shown_without_its_secret(start, channel, other, caplog):
    site = start(told(channel, other))
    run_alerts(site.runtime)
    caplog.set_level(logging.DEBUG, "apprise")
    channel.status = 500
    hold(site)
    run_alerts(site.runtime)
    release(site)
    run_alerts(site.runtime)
    assert (channel.calls, other.titles) == (1, HELD)
    doctor, test = site.command("doctor"), site.command("alerts", "test")
    assert (
        "problem  alerts.urls.0 (json): it cannot be reached, or it refuses the alert, and 2" in doctor.stdout
    )
    assert test.exit_code == 1 and "alerts.urls.1 (json): sent" in test.stdout
    assert "billing_undelivered_alerts 2.0" in site.finance.request("GET", "/metrics").text
    with site.runtime.db.write() as tx:
        assert SECRET not in f"{tx.all(Alert)}{doctor.output}{test.output}"
        tx.update(Alert, due_at=delivery.shared_time(site.runtime, tx))
    assert not [record for record in caplog.records if record.name.startswith("apprise")]
    channel.status = 200
    run_alerts(site.runtime)
    assert (channel.titles, other.titles) == (HELD, [*HELD, "Test"])
    assert site.command("alerts", "test").exit_code == 0


@pytest.mark.only_on("sqlite")
def test_a_hanging_address_is_given_up_on_and_its_correction_takes_over(
    database_url, tmp_path, channel, other, monkeypatch
):
    channel.answers.clear()
    with open_site(database_url, tmp_path, told(channel)) as site, monkeypatch.context() as patch:
        patch.setattr(delivery, "ANSWER_SECONDS", 0.2)
        hold(site)
        run_alerts(site.runtime)
        assert "(json): it does not answer" in site.command("doctor").stdout
    with open_site(database_url, tmp_path, told(other)) as site:
        run_alerts(site.runtime)
    assert other.titles == HELD[:1]


def test_under_the_scheduler_a_hanging_address_holds_up_no_other(start, channel, other):
    site = start(told(channel, other), at=Clock().now())
    channel.answers.clear()
    with closing(new_runtime(site.runtime.settings, site.clock)) as node, scheduling(node):
        hold(site)
        release(site)
        give_up_at = time.monotonic() + 15
        while other.titles != HELD and time.monotonic() < give_up_at:
            time.sleep(0.05)
        assert (channel.titles, other.titles) == ([], HELD)


@pytest.mark.only_on("postgresql")
def test_a_node_a_year_ahead_alerts_once_and_spoils_no_wait(start, channel):
    site = start(told(channel) | {"max_clock_skew_minutes": 60}, at=Clock().now())
    clock = ManualClock(site.clock.now() + timedelta(days=365))
    with closing(new_runtime(site.runtime.settings, clock)) as ahead:
        channel.status = 500
        run_alerts(ahead)
        channel.status = 200
        with site.runtime.db.write() as tx:
            (alert,) = tx.all(Alert)
            assert alert.due_at - Clock().now() < timedelta(seconds=6)
            tx.update(Alert, due_at=Clock().now())
        for node in (site.runtime, ahead, site.runtime):
            run_alerts(node)
        titles = and_its_end(f"The clock of {socket.gethostname()} is wrong")
        assert channel.titles == titles[:1]
        ahead.clock = site.clock
        run_alerts(ahead)
    assert channel.titles == titles


@pytest.mark.only_on("postgresql")
def test_a_bill_that_is_refused_for_its_clock_stores_its_alert(start, channel):
    site = start(told(channel) | {"max_clock_skew_minutes": 60}, at=Clock().now() + timedelta(days=365))
    assert [site.command("bill").exit_code for _ in range(2)] == [1, 1]
    with site.runtime.db.read() as tx:
        assert tx.count(Alert) == 1
    assert "problem  clock: this machine's clock is 365 days ahead" in site.command("doctor").stdout


def test_refused_credentials(start, channel):
    site = start(told(channel))
    right, site.sandbox.steam.password = site.sandbox.steam.password, "changed"
    push(site)
    site.sandbox.steam.password = right
    push(site)
    assert channel.titles == and_its_end("steam refuses our credentials")


def push(site):
    site.shop.post("/v1/messages", gateway="steam", msisdn="+358401234567", text="Hei")
    site.settle()
    run_alerts(site.runtime)


def test_low_credit(start, channel):
    site = start(told(channel))
    site.sandbox.steam.credit = 1001
    push(site)
    assert channel.titles == []
    push(site)
    push(site)
    site.sandbox.steam.credit = 5000
    push(site)
    assert channel.titles == and_its_end("The credit of steam is low")


def store_charges(site, count, **fields):
    now = site.clock.now()
    alike = {"merchant": "acme", "gateway": "link", "amount": 100, "currency": "NOK", "description": "Gave"}
    alike |= {"method": "premium_sms", "created_at": now, "send_by": now, "step": Step.DONE} | fields
    with site.runtime.db.write() as tx:
        tx.insert(
            Payment,
            [Payment(id=site.runtime.new_id(), msisdn=f"+47980{n:05}", **alike) for n in range(count)],
        )
    site.clock.advance(minutes=11)
    run_alerts(site.runtime)


@pytest.mark.parametrize(("operator", "whose"), [("telia", " to telia"), (None, "")])
def test_a_failing_operator(start, channel, operator, whose):
    site = start(told(channel))
    failed = {"status": PaymentStatus.FAILED, "operator": operator}
    store_charges(site, 40, **failed, failure_code=FailureCode.INSUFFICIENT_FUNDS)
    assert channel.titles == []
    for _ in range(2):
        store_charges(site, 20, **failed, failure_code=FailureCode.OPERATOR_ERROR)
    store_charges(site, 24, status=PaymentStatus.BILLED, operator=operator)
    assert channel.titles == and_its_end(f"Charges{whose} through link are failing")


def test_reports_that_have_stopped(start, channel):
    site = start(told(channel))
    store_charges(site, 4, status=PaymentStatus.BILLED, called_at=site.clock.now())
    assert channel.titles == []
    store_charges(site, 1, status=PaymentStatus.BILLED, called_at=site.clock.now())
    site.billed(gateway="link")
    run_alerts(site.runtime)
    assert channel.titles == and_its_end("Reports from link have stopped")


def test_the_daily_note_comes_once_on_a_day_when_something_waits(start, channel):
    site = start(told(channel))
    run_alerts(site.runtime)
    hold(site, HoldReason.REQUESTED)
    site.clock.advance(seconds=DAY - 3 * 3600)
    run_alerts(site.runtime)
    assert channel.alerts == []
    site.clock.advance(hours=1)
    at_once(3, lambda _: run_alerts(site.runtime))
    (note,) = channel.alerts
    assert (
        note["title"].endswith("Waiting for finance on 2027-01-12") and "Active holds: 1" in note["message"]
    )


@pytest.mark.only_on("sqlite")
def test_without_addresses_there_is_no_job(site):
    assert not [job for job in all_jobs(site.runtime) if job.name.startswith("alerts")]
    assert site.command("alerts", "test").exit_code == 1


@pytest.mark.parametrize(
    "urls", [[f"nosuch://{SECRET}"], [SECRET], [f"json://u:{SECRET}@"], f"json://{SECRET}"]
)
def test_an_address_that_cannot_be_read_is_refused_without_being_quoted(urls, caplog):
    with pytest.raises(ConfigurationError, match=r"alerts\.urls") as refusal:
        parse_settings({"public_url": "http://127.0.0.1", "alerts": {"urls": urls}})
    assert SECRET not in f"{refusal.value}{caplog.text}"


def test_the_secret_parts_of_an_address_are_hidden_on_their_own():
    urls = [f"json://user:pass%21word@127.0.0.1/{SECRET}"]
    redactor = Redactor(parse_settings({"public_url": "http://127.0.0.1", "alerts": {"urls": urls}}))
    assert redactor.redact(f"POST /{SECRET} as pass!word") == "POST /[hidden] as [hidden]"


def test_doctor_and_metrics_show_what_is_held_and_what_waits(site):
    site.subscribe()
    hold(site)
    hold(site, HoldReason.REQUESTED)
    with site.runtime.db.write() as tx:
        tx.insert(OutboxLine, [OutboxLine(line={"kind": "mark"})])
        tx.update(Installation, timezone="Asia/Tokyo")
    doctor, metrics = site.command("doctor").stdout, site.finance.request("GET", "/metrics").text
    assert "it holds merchant acme (unusual_price), and 1 charge(s) wait, 49.00 NOK" in doctor
    assert "warning  merchants.acme.limits" in doctor
    assert "problem  configuration: timezone" in doctor
    assert "1 line(s) wait in the outbox" in doctor
    for line in ('active_holds{reason="unusual_price"} 1', "held_charges 1", "stops_outbox_lines 1"):
        assert f"billing_{line}.0" in metrics


@pytest.mark.only_on("sqlite")
def test_doctor_does_not_hang_with_the_stops_file(start, tmp_path):
    site = start({"stops_file": "stops.pipe"})
    pipe = tmp_path / "stops.pipe"
    pipe.unlink()
    os.mkfifo(pipe)
    assert "(it does not answer)" in site.command("doctor").stdout
    os.close(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK))
