import csv
import io
from collections import Counter
from datetime import UTC, date, datetime

import phonenumbers
import pytest

from sandbox.old_system import SHORT_NUMBERS
from sandbox.subscribers import Fate

DAY = 86400
each_vendor = pytest.mark.parametrize("vendor", SHORT_NUMBERS)


def post(bench, path="", **form):
    return bench.call("POST", f"/old-system{path}", data=form)


def member_file(bench, **query):
    return list(csv.DictReader(io.StringIO(bench.call("GET", "/old-system/members.csv", params=query).text)))


def days_charged(bench, msisdn):
    return [str(booking.at.date()) for booking in bench.world.books if booking.msisdn == msisdn]


@each_vendor
def test_history_and_new_charges_are_on_the_statement_each_on_its_own_day(bench, vendor):
    assert post(bench, vendor=vendor, members=28, months=2).json()["charges"] == 56
    members = member_file(bench)
    assert {int(row["next_charge_on"][-2:]) for row in members} == set(range(1, 29))
    assert all(phonenumbers.is_valid_number(phonenumbers.parse(row["msisdn"])) for row in members)
    bench.wait(31 * DAY)
    assert days_charged(bench, members[0]["msisdn"]) == ["2026-12-01", "2027-01-01", "2027-02-01"]
    assert member_file(bench)[0]["next_charge_on"] == "2027-03-01"
    assert member_file(bench, on="2027-01-01")[0]["next_charge_on"] == "2027-01-01"

    _, *lines, total = bench.call("GET", f"/statements/{vendor}.csv").text.splitlines()
    assert Counter(f"+{line.split(';')[2]}" for line in lines) == {row["msisdn"]: 3 for row in members}
    assert len({line.split(";")[0] for line in lines}) == 84
    assert total == ("Sum;;;831,60;EUR" if vendor == "steam" else "Sum;;;8316,00;NOK")


def test_the_seed_decides_the_members(open_bench):
    files = []
    for bench in map(open_bench, (1, 1, 2)):
        post(bench)
        files.append(member_file(bench))
    assert files[0] == files[1] != files[2]


def test_target365_shows_and_reverses_its_charges(bench):
    post(bench, members=1, months=1)
    [(charge_id, _)] = bench.booked()
    assert bench.outcome(charge_id) == "Delivered"
    assert bench.target365("DELETE", f"strex/transactions/{charge_id}").status_code == 201
    assert bench.booked() == [("old-M000001-20270101", 9900), ("old-M000001-20270101", -9900)]


@each_vendor
def test_it_alone_hears_stops_until_it_is_off(bench, vendor):
    sandbox = bench.sandbox
    sandbox.target365.keywords.forward_url = sandbox.steam.inbound_url = bench.merchant_url
    sandbox.link.gate.inbound_url = sandbox.link.gate.url = sandbox.steam.dlr_url = bench.merchant_url
    post(bench, vendor=vendor, members=3)
    first, second, third = sandbox.old_system.members
    post(bench, "/off", **{"from": "2027-02-23"})
    sandbox.text(first, SHORT_NUMBERS[vendor], "stopp")
    bench.wait(90 * DAY)
    assert [days_charged(bench, number) for number in (first, second, third)] == [
        [],
        ["2027-01-12", "2027-02-12"],
        ["2027-01-23"],
    ]
    assert bench.heard == []

    sandbox.text(second, SHORT_NUMBERS[vendor], "STOPP")
    bench.wait()
    assert len(bench.heard) == 1
    assert [(row["next_charge_on"], row["status"], row["stopped_at"]) for row in member_file(bench)] == [
        ("2027-02-01", "stopped", "2027-01-11T09:00:00+00:00"),
        ("2027-03-12", "active", ""),
        ("2027-02-23", "active", ""),
    ]
    assert member_file(bench, on="2027-01-11")[0]["status"] == "active"


def test_it_charges_out_of_turn_and_stops_when_told(bench):
    post(bench, members=1, amount=5000)
    [msisdn] = bench.sandbox.old_system.members
    ids = [post(bench, "/charge", msisdn=msisdn, **more).json()["id"] for more in ({}, {"amount": 100})]
    assert post(bench, "/stop", msisdn=msisdn).json()["stopped"] == 1
    bench.wait(60 * DAY)
    assert ids == ["old-M000001-20270111", "old-M000001-20270111-2"]
    assert bench.booked() == [(ids[0], 5000), (ids[1], 100)]


def test_a_short_month_and_a_decline_leave_the_billing_day(bench):
    old = bench.sandbox.old_system
    old.start(members=1)
    member = old.add(bench.number, 31)
    bench.world.subscribers.fates[bench.number] = Fate.NO_FUNDS
    bench.wait(25 * DAY)
    del bench.world.subscribers.fates[bench.number]
    bench.wait(60 * DAY)
    assert days_charged(bench, bench.number) == ["2027-02-28", "2027-03-31"]
    assert member.next_charge_on == date(2027, 4, 30)


def test_it_explains_a_mistake(bench):
    for path, form, status, words in [
        ("/stop", {"msisdn": "98079008"}, 404, "no old system yet"),
        ("", {"vendor": "nth"}, 400, "one of target365, link, steam"),
        ("", {"members": "many"}, 400, "members must be a whole number"),
        ("", {"members": 0}, 400, "1 to 200000 members"),
        ("", {"amount": 0}, 400, "above 0"),
        ("", {"member": 5}, 400, "a form with vendor, members"),
        ("", {"off_from": "soon"}, 400, "off_from must be a day"),
        ("", {}, 200, "target365"),
        ("", {}, 400, "running already"),
        ("/stop", {"msisdn": "98079008"}, 400, "not a member"),
        ("/off", {}, 400, "from is required"),
    ]:
        response = post(bench, path, **form)
        assert (response.status_code, words in response.text) == (status, True), response.text


def test_requests_to_the_vendors_are_listed_without_their_query(bench):
    post(bench, months=1)
    bench.charge("t1")
    bench.world.outages.add("steam")
    bench.call("GET", "/steam/input/smsout?password=secret")
    at = datetime(2027, 1, 11, 9, tzinfo=UTC).isoformat()
    listed = [
        {"vendor": "target365", "method": "POST", "path": "/target365/api/strex/transactions", "at": at},
        {"vendor": "steam", "method": "GET", "path": "/steam/input/smsout", "at": at},
    ]
    assert bench.call("GET", "/requests").json()["data"] == listed
    assert bench.call("GET", "/requests?vendor=steam").json()["data"] == listed[1:]
