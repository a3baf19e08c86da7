from unittest import mock

import pytest

from billing.messages.sending import send_due_messages
from billing.messages.tables import Message
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from service.demo.wiring import STEAM_OPTIONS
from tests.support.messages import MESSAGE, event_types, reread, send, texts_on_phone
from tests.support.site import DAY, HOUR, NUMBER, START, at_once

NUMBERS = {"strex": NUMBER, "link": NUMBER, "steam": "+358401234567", "nth": NUMBER, "nrs": NUMBER}
IN_AN_HOUR = "2027-01-11T11:00:00+01:00"
TEXT = MESSAGE["text"]

sqlite_only = pytest.mark.only_on("sqlite")
every_gateway = pytest.mark.parametrize(("gateway", "msisdn"), NUMBERS.items(), ids=list(NUMBERS))


@pytest.fixture
def site(start):
    return start({"gateways": {"steam": STEAM_OPTIONS}})


@every_gateway
def test_a_message_is_delivered_once_and_costs_the_subscriber_nothing(site, gateway, msisdn):
    site.world.faults.rates = {Fault.DOUBLED_REPORT: 1, Fault.REORDERED_REPORTS: 1}
    message = send(site, gateway=gateway, msisdn=msisdn, text="Blåbær. " * 25)
    assert (message["status"], message["segments"]) == ("pending", 2)
    site.pass_time(2, 60)

    assert reread(site, message)["status"] == "delivered"
    assert texts_on_phone(site, msisdn) == ["Blåbær. " * 25]
    assert event_types(site, message) == ["message.delivered"]
    assert site.world.books == []


@sqlite_only
@every_gateway
def test_a_message_to_an_unreachable_phone_fails_with_a_reason(site, gateway, msisdn):
    site.world.subscribers.fates[msisdn] = Fate.UNREACHABLE
    message = send(site, gateway=gateway, msisdn=msisdn)
    site.pass_time(2, 60)

    failed = reread(site, message)
    assert (failed["status"], event_types(site, message)) == ("failed", ["message.failed"])
    assert failed["failure_code"] and failed["failure_detail"]


@sqlite_only
@every_gateway
@pytest.mark.parametrize(
    "fault", [Fault.THROTTLED, Fault.LOST_REPLY, Fault.GARBLED_REPLY, Fault.EARLY_REPORT], ids=str
)
def test_a_fault_on_the_wire_neither_loses_nor_doubles_a_message(site, gateway, msisdn, fault):
    site.world.faults.by_number[msisdn] = fault
    message = send(site, gateway=gateway, msisdn=msisdn)
    site.pass_time(2, 10, 600)

    assert site.world.faults.injected[fault] == 1
    assert (reread(site, message)["status"], texts_on_phone(site, msisdn)) == ("delivered", [TEXT])


@sqlite_only
@every_gateway
def test_a_refused_message_fails_at_once_and_does_not_count_as_sent(site, gateway, msisdn):
    site.world.subscribers.fates[msisdn] = Fate.REFUSED
    message = send(site, gateway=gateway, msisdn=msisdn)
    assert (message["status"], message["sent_at"]) == ("failed", None)
    assert event_types(site, message) == ["message.failed"]


@sqlite_only
def test_a_viber_failure_is_not_announced_when_the_sms_gets_through(site):
    message = send(site, gateway="nth", msisdn="+4798079009", options={"channel": "viber_then_sms"})
    site.pass_time(2, 60)
    assert event_types(site, message) == ["message.delivered"]


@sqlite_only
def test_the_cost_that_a_gateway_reports_is_kept(site):
    message = send(site, gateway="nrs", text="a" * 161)
    site.pass_time(2, 60)
    assert reread(site, message)["cost"] == "0.09"


@sqlite_only
def test_a_waiting_message_fails_when_its_account_has_lost_its_free_channel(site, start):
    message = send(site, gateway="steam", msisdn=NUMBERS["steam"], send_at=IN_AN_HOUR)
    restarted = start({"gateways": {"steam": {"notice_client_id": None}}}, seed=1)
    restarted.pass_time(HOUR)
    assert "no free channel" in reread(site, message)["failure_detail"]
    assert restarted.sandbox.steam.pushes == []


def test_a_message_in_doubt_is_never_sent_again_and_is_unknown_after_72_hours(site):
    site.world.faults.by_number[NUMBER] = Fault.LOST_REQUEST
    message = send(site)
    site.pass_time(600, 72 * HOUR - 601)
    assert reread(site, message)["status"] == "pending"
    site.pass_time(1, DAY)

    assert (reread(site, message)["status"], texts_on_phone(site)) == ("unknown", [])
    assert event_types(site, message) == ["message.unknown"]


def test_a_late_report_settles_an_unknown_message(site):
    message = send(site, gateway="link")
    with mock.patch.object(site.sandbox, "tick", return_value=0):
        site.pass_time(72 * HOUR)
    site.pass_time(1)
    assert event_types(site, message) == ["message.unknown", "message.delivered"]


def test_a_crash_in_mid_call_does_not_send_the_message_again(site):
    message = send(site, send_at=IN_AN_HOUR)
    site.clock.advance(hours=1)
    with (
        mock.patch("billing.messages.sending._record", side_effect=SystemExit),
        pytest.raises(SystemExit),
    ):
        send_due_messages(site.runtime, site.runtime.gateways["strex"])
    site.pass_time(600, 600)
    assert (reread(site, message)["status"], texts_on_phone(site)) == ("delivered", [TEXT])


@pytest.mark.parametrize(("fields", "seconds"), [({}, DAY), ({"validity_minutes": 10}, 600)])
def test_bad_credentials_open_a_case_and_fail_the_message_only_when_it_is_too_late(start, fields, seconds):
    site = start({"gateways": {"strex": {"api_key": "wrong"}}})
    message = send(site, **fields)
    site.pass_time(2, seconds - 3)
    assert reread(site, message)["status"] == "pending"
    assert [case["kind"] for case in site.open_cases()] == ["gateway_credentials"]
    site.pass_time(1)

    failed = reread(site, message)
    assert (failed["status"], failed["failure_code"], failed["sent_at"]) == (
        "failed",
        "gateway_unavailable",
        None,
    )


def test_the_rate_limit_spreads_the_calls(start):
    site = start({"gateways": {"strex": {"rate_limit": 2, "connections": 1}}})
    for _ in range(7):
        send(site, send_at=IN_AN_HOUR)
    site.clock.advance(hours=1)
    assert send_due_messages(site.runtime, site.runtime.gateways["strex"]) == 7
    assert (site.clock.now() - START).total_seconds() == HOUR + 3


def test_several_nodes_send_each_message_once(site):
    for number in range(20):
        send(site, text=str(number), send_at=IN_AN_HOUR)
    site.clock.advance(hours=1)
    at_once(3, lambda _: send_due_messages(site.runtime, site.runtime.gateways["strex"]))
    site.pass_time(2)
    assert sorted(map(int, texts_on_phone(site))) == list(range(20))


def test_in_a_race_with_the_sender_a_message_is_either_canceled_or_sent(site):
    messages = [send(site, text=str(number), send_at=IN_AN_HOUR) for number in range(12)]
    site.clock.advance(hours=1)

    def act(index):
        if index == len(messages):
            return send_due_messages(site.runtime, site.runtime.gateways["strex"])
        return site.shop.request("POST", f"/v1/messages/{messages[index]['id']}/cancel").status_code

    *answers, _ = at_once(len(messages) + 1, act)
    site.pass_time(2)

    assert [reread(site, m)["status"] for m in messages] == [
        {200: "canceled", 409: "delivered"}[a] for a in answers
    ]
    assert sorted(map(int, texts_on_phone(site))) == [n for n, answer in enumerate(answers) if answer == 409]


@sqlite_only
def test_a_message_whose_number_was_erased_while_it_waited_is_not_sent(site):
    message = send(site, send_at=IN_AN_HOUR)
    with site.runtime.db.write() as tx:
        tx.update(Message, msisdn=None, text=None)
    site.pass_time(HOUR)
    assert (reread(site, message)["failure_code"], texts_on_phone(site)) == ("canceled", [])
