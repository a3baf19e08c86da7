from datetime import timedelta

import pytest
from defusedxml.ElementTree import fromstring
from werkzeug import Response

FINN = "+358401234567"


@pytest.fixture
def bench(bench):
    bench.sandbox.steam.inbound_url = f"{bench.merchant_url}/inbound"
    return bench


def push(bench, **fields):
    form = {"login": "sandbox", "password": "sandbox-password", "msisdn": FINN[1:], "msg": "Hyvää päivää"}
    form["dlrurl"] = f"{bench.merchant_url}/dlr?ref=p1"
    headers = {"Content-Type": "application/x-www-form-urlencoded; charset=UTF-8"}
    return bench.call("POST", "/steam/input/smsout", data=form | fields, headers=headers)


def join(bench, msisdn=FINN):
    bench.sandbox.steam.joined[msisdn] = bench.now - timedelta(seconds=90)


def reports(bench):
    bench.wait()
    return [(call.query["status"], call.query["desc"]) for call in bench.heard if call.path == "/dlr"]


def test_bad_credentials_and_fields_are_refused_in_the_status_line(bench):
    join(bench)
    for change, status, word in [
        ({"password": "wrong", "msisdn": ""}, 403, "denied"),
        ({"msisdn": ""}, 400, "msisdn"),
        ({"msisdn": [FINN] * 21}, 400, "msisdn"),
        ({"msg": ""}, 400, "msg"),
        ({"charge": "2.50"}, 400, "charge"),
        ({"vp": "0"}, 400, "validityPeriod"),
        ({"clientid": "other"}, 400, "routing"),
        ({"clientid": "free", "charge": "100"}, 400, "free"),
    ]:
        response = push(bench, **change)
        assert (response.status_code, word in response.reason) == (status, True), change
    assert bench.call("POST", "/steam/input/smsout", json={"msg": "Hei"}).status_code == 415
    assert bench.booked() == []


def test_a_priced_push_is_billed_only_90_seconds_after_joining(bench):
    push(bench, charge=250)
    bench.sandbox.text(FINN, "16233", "LEHTI")
    bench.wait(89)
    push(bench, charge=250)
    bench.wait(1)
    push(bench, charge=250)
    assert [reason for _, reason in reports(bench)] == [
        "SUBSCRIBER_ERROR",
        "BILLING_ERROR",
        "NO_ERROR",
        "NO_ERROR",
    ]
    [booking] = bench.world.books
    assert (booking.reference, booking.amount, booking.currency) == ("p1", 250, "EUR")
    assert booking.vendor_id == bench.heard[-1].query["id"]
    assert bench.texts(FINN) == ["Hyvää päivää"]


def test_a_push_without_a_charge_costs_the_channels_price(bench):
    push(bench, clientid="free")
    join(bench)
    push(bench)
    assert (len(bench.texts(FINN)), bench.booked()) == (2, [("p1", 100)])


def test_the_answer_lists_accepted_and_failed_numbers(bench):
    answer = fromstring(push(bench, clientid="free", msisdn=["040 123 4567", "<x>"], msg="a" * 161).content)
    [accepted] = answer.iter("recipient")
    assert (accepted.text, accepted.get("parsed"), accepted.tail) == ("040 123 4567", FINN[1:], "1")
    assert (answer.findtext("accepted/messages"), answer.findtext("failed/msisdn")) == ("2", "<x>")


def test_a_query_string_is_windows_1252_and_may_schedule(bench):
    later = int(bench.now.timestamp() + 60) * 1000
    query = f"l=sandbox&p=sandbox-password&to={FINN[1:]}&clientid=free&msg=%E4%80&st={later}"
    bench.call("GET", f"/steam/input/smsout?{query}")
    assert bench.texts(FINN) == []
    bench.wait(60)
    assert bench.texts(FINN) == ["ä€"]


@pytest.mark.parametrize(
    ("headers", "amounts"),
    [
        ({"X-Pipe-Charge": "300"}, [300]),
        ({}, [100]),
        ({"X-Pipe-Charge": "300", "X-Pipe-Success": "false"}, []),
    ],
)
def test_a_reply_is_billed_as_its_headers_say(bench, headers, amounts):
    bench.answers = [
        Response("Kiitos, ystävä", headers=headers | {"X-Pipe-DLRURL": f"{bench.merchant_url}/dlr?ref=p1"})
    ]
    bench.sandbox.text(FINN, "16233", "Lahjoita 5€ äidille")
    assert reports(bench)[-1] == ("DELIVERED", "NO_ERROR")
    inbound = bench.heard[0].query
    assert (inbound["msg"], inbound["msisdn"], inbound["to"]) == ("Lahjoita 5€ äidille", FINN[1:], "16233")
    assert bench.heard[-1].query["id"] == inbound["dlrid"]
    assert bench.booked() == [("p1", amount) for amount in amounts]
    assert bench.texts(FINN) == ["Kiitos, ystävä"]


@pytest.mark.parametrize(
    ("msisdn", "first_status"),
    [(FINN, 500), ("+358409900029", 200), ("+358409900030", 200)],
    ids=["error", "doubled", "lost response"],
)
def test_a_message_forwarded_twice_is_billed_once(bench, msisdn, first_status):
    bench.answers = [Response("Kiitos", status, {"X-Pipe-Charge": "300"}) for status in (first_status, 200)]
    bench.sandbox.text(msisdn, "16233", "ANNA")
    bench.wait()
    bench.wait(1)
    first, second = bench.heard
    assert first.query == second.query
    assert (bench.booked(), bench.texts(msisdn)) == ([(first.query["dlrid"], 300)], ["Kiitos"])


def test_an_mo_billed_message_is_paid_before_it_is_forwarded_and_its_reply_is_free(bench):
    bench.answers = [Response("Kiitos", headers={"X-Pipe-Charge": "300"})]
    bench.sandbox.text(FINN, "16299", "ÄÄNI")
    bench.sandbox.text("+358409900001", "16299", "ÄÄNI")  # has no funds
    assert len(bench.booked()) == 1
    bench.wait()
    [inbound] = bench.heard
    assert (bench.booked(), bench.texts(FINN)) == ([(inbound.query["dlrid"], 200)], ["Kiitos"])


def test_finnish_magic_numbers_have_their_fates(bench):
    for msisdn in ("+358409900001", "+358409900002", "+358409900010"):
        join(bench, msisdn)
        push(bench, msisdn=msisdn, charge=250)
    assert [reason for _, reason in reports(bench)] == ["BILLING_ERROR", "SUBSCRIBER_ERROR", "NO_ERROR"]
    assert [booking.msisdn for booking in bench.world.books] == ["+358409900010"]
