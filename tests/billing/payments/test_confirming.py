import pytest
import sqlalchemy as sa

from sandbox.faults import Fault
from tests.support.site import DAY, HOUR, NUMBER, PAYMENT, at_once


def confirm(site, payment, code="1234"):
    return site.shop.request("POST", f"/v1/payments/{payment['id']}/confirm", json={"code": code})


def test_the_code_is_sent_and_then_charges_under_the_same_id(site):
    payment = site.pay(method="otp", message_prefix="Hei!", message_suffix="Hilsen oss", sender="Butikken")
    assert payment["status"] == "requires_action"
    assert payment["expires_at"] == "2027-01-11T09:02:00Z"
    (sms,) = site.world.subscribers.phones[NUMBER]
    assert (sms.sender, sms.text[:4], sms.text[-10:]) == ("Butikken", "Hei!", "Hilsen oss")
    assert site.moved(payment) == []

    assert confirm(site, payment, " 12 34 ").json()["status"] == "pending"
    site.pass_time(2)
    assert site.reread(payment)["status"] == "billed"
    assert site.moved(payment) == [4900]


def test_confirming_many_times_at_once_charges_once(site):
    payment = site.pay(method="otp")
    answers = at_once(6, lambda _: confirm(site, payment))
    site.pass_time(2)
    assert {answer.status_code for answer in answers} == {200}
    assert confirm(site, payment).json()["status"] == "billed"
    assert site.moved(payment) == [4900]
    calls = [
        row
        for row in site.shop.get(f"/v1/payments/{payment['id']}/evidence")["data"]
        if row["source"] == "submit"
    ]
    assert [row["billing"] for row in calls] == ["awaiting_customer", "pending"]


def test_a_wrong_code_fails_and_is_stored_nowhere(site):
    payment = site.pay(method="otp")
    confirm(site, payment, "QZ7719XK")
    site.pass_time(2)
    assert site.reread(payment)["failure_code"] == "otp_invalid"
    assert confirm(site, payment).json()["status"] == "failed"
    assert site.moved(payment) == []
    with site.runtime.db.read() as tx:
        tables = sa.inspect(tx.connection).get_table_names()
        stored = str([tx.execute(sa.text(f"SELECT * FROM {table}")).all() for table in tables])
    assert payment["id"] in stored
    assert "QZ7719XK" not in stored


@pytest.mark.parametrize("reconciler_runs_first", [True, False])
def test_a_code_that_comes_too_late_fails_as_expired(site, reconciler_runs_first):
    payment = site.pay(method="otp", code_lifetime_minutes=10)
    site.pass_time(599)
    assert site.reread(payment)["status"] == "requires_action"
    site.pass_time(1) if reconciler_runs_first else site.clock.advance(seconds=1)
    assert confirm(site, payment).json()["failure_code"] == "otp_expired"
    assert site.moved(payment) == []


def test_a_confirmation_that_the_gateway_did_not_take_can_be_repeated(site):
    payment = site.pay(method="otp")
    site.world.faults.rates = {Fault.THROTTLED: 1}
    assert confirm(site, payment).status_code == 503
    site.world.faults.rates = {}
    site.pass_time(10)
    assert site.reread(payment)["status"] == "requires_action"
    assert len(site.texts_to()) == 1
    confirm(site, payment)
    site.pass_time(2)
    assert site.moved(payment) == [4900]


@pytest.mark.parametrize(("fault", "status"), [(Fault.LOST_REPLY, "billed"), (Fault.LOST_REQUEST, "unknown")])
def test_a_confirmation_in_doubt_is_never_a_failure(site, fault, status):
    payment = site.pay(method="otp")
    site.world.faults.rates = {fault: 1}
    assert confirm(site, payment).json()["status"] == "pending"
    site.world.faults.rates = {}
    site.pass_time(2, 10, 60, 300, 3 * DAY)
    assert site.reread(payment)["status"] == status
    assert site.moved(payment) == [4900] * (status == "billed")


def test_a_code_whose_sending_is_in_doubt_can_still_be_used(site):
    site.world.faults.rates = {Fault.LOST_REPLY: 1}
    payment = site.pay(method="otp")
    site.world.faults.rates = {}
    assert payment["status"] == "requires_action"
    confirm(site, payment)
    site.pass_time(2)
    assert site.reread(payment)["status"] == "billed"


def test_a_code_cannot_be_confirmed_before_it_has_gone_out(site):
    site.world.faults.rates = {Fault.THROTTLED: 1}
    payment = site.pay(method="otp")
    site.world.faults.rates = {}
    assert confirm(site, payment).json()["code"] == "code_not_sent"
    site.pass_time(2)
    assert site.reread(payment)["status"] == "requires_action"


def test_a_number_is_sent_only_so_many_codes(site):
    def ask(key=None):
        return site.shop.request("POST", "/v1/payments", key, json=PAYMENT | {"method": "otp"})

    first = ask("first").json()
    site.clock.advance(minutes=10)
    answers = at_once(8, lambda _: ask())
    assert sorted(answer.status_code for answer in answers) == [201] * 4 + [429] * 4
    assert ask().headers["Retry-After"] == str(HOUR - 600)
    assert ask("first").json()["id"] == first["id"]
    assert len(site.texts_to()) == 5
    site.clock.advance(seconds=HOUR - 600)
    assert ask().status_code == 201


@pytest.mark.only_on("sqlite")
def test_only_an_otp_payment_takes_a_code_and_only_a_plausible_one(site):
    assert confirm(site, site.pay()).json()["code"] == "not_an_otp_payment"
    payment = site.pay(method="otp")
    for code in ("", "12-34", 1234, None):
        assert confirm(site, payment, code).json()["errors"][0]["field"] == "code"
    assert site.reread(payment)["status"] == "requires_action"
