"""Members, and the charges and stops of the system that they come from."""

import shutil
from datetime import date
from itertools import permutations

import pytest

from sandbox.subscribers import Fate
from tests.support.books import go_to, reconfigure
from tests.support.members import (
    HEADINGS,
    act,
    bill_through,
    charges,
    import_members,
    live,
    member,
    on_plan,
    patch,
    put_plan,
    reversals,
    row,
)
from tests.support.moving import adopted, external, observing, theirs, told
from tests.support.site import HOUR, NUMBER, open_site
from tests.support.statements import undo

STOP = f"/v1/subscribers/{NUMBER}/stop"


def test_a_period_that_the_old_system_has_charged_is_not_charged_again(site):
    subscription = member(site, next_charge_on="2027-01-12")
    adopted(site, theirs())
    (payment,) = external(site)
    assert (payment["subscription_id"], payment["description"]) == (subscription["id"], "Nettavisen")
    assert site.subscription(subscription)["next_charge_on"] == "2027-02-12"
    bill_through(site, "2027-02-12")
    assert (charges(site), reversals(site)) == ([("02-12", 9900)], [])


def test_a_charge_that_is_only_told_of_holds_its_period_too(site):
    member(site, next_charge_on="2027-01-11", gateway="link")
    told(site, gateway="link")
    bill_through(site, "2027-01-25")
    assert charges(site) == []


@pytest.mark.parametrize("cells", [{"amount": 4900}, {"date": "2027-01-08"}, {"msisdn": "+4791000001"}])
def test_another_amount_or_number_or_a_much_earlier_day_pays_nothing(site, cells):
    member(site, next_charge_on="2027-01-12")
    adopted(site, theirs() | cells)
    site.bill_on("2027-01-12")
    assert (charges(site), reversals(site)) == ([("01-12", 9900)], [])


def test_days_that_we_had_charged_for_are_proposed_back_and_never_approved_by_a_setting(start):
    site = start({"merchants": {"acme": {"auto_reverse_up_to": 50_000}}})
    member(site, next_charge_on="2027-01-12")
    site.bill_on("2027-01-12")
    adopted(site, theirs())
    site.pass_time(2, HOUR)
    (reversal,) = site.shop.all("/v1/reversals")
    assert (reversal["status"], reversal["payment_id"]) == ("proposed", external(site)[0]["id"])


def test_an_undone_adoption_frees_the_days_again(site):
    member(site, next_charge_on="2027-01-12")
    undo(site, adopted(site, theirs()))
    site.bill_on("2027-01-12")
    assert charges(site) == [("01-12", 9900)]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("order", list(permutations(["members", "charges", "stop"])), ids=" ".join)
def test_members_charges_and_stops_give_one_result_in_any_order_and_twice(start, order):
    site = start(observing(date(2027, 4, 1)))
    go_to(site, 2027, 1, 14)
    arrivals = {
        "members": lambda: import_members(site, row(day="2027-01-12"), row("+4791000001", day="2027-01-12")),
        "charges": lambda: adopted(
            site,
            theirs("before", "2026-12-12"),
            theirs("after-stop", "2027-01-13"),
            theirs("right", "2027-01-12", msisdn="+4791000001"),
            theirs("second", "2027-01-13", msisdn="+4791000001"),
        ),
        "stop": lambda: site.shop.post(STOP, sent_at="2027-01-11T12:00:00Z"),
    }
    for name in order * 2:
        arrivals[name]()
    refs = {payment["id"]: payment["gateway_ref"] for payment in external(site)}
    proposed = {refs[one["payment_id"]]: one["status"] for one in site.shop.all("/v1/reversals")}
    assert proposed == {"after-stop": "proposed", "second": "proposed"}
    assert [(one["msisdn"], one["next_charge_on"]) for one in live(site)] == [("+4791000001", "2027-04-12")]


def test_a_stop_that_the_other_system_heard_ends_what_it_names_and_sends_nothing(site):
    put_plan(site)
    paper, other = on_plan(site, next_charge_on="2027-01-15"), member(site, description="Lotteri", amount=100)
    answer = site.shop.post(STOP, plan="avis")
    assert (answer["ended"], answer["going_on"]) == ([paper["id"]], [other["id"]])
    assert site.shop.post(STOP)["ended"] == [other["id"]]
    site.bill_on("2027-01-15")
    assert (charges(site), site.texts_to()) == ([], [])


@pytest.mark.parametrize("body", [{"plan": "absent"}, {"sent_at": "2027-02-01T00:00:00Z"}])
def test_a_stop_that_makes_no_sense_is_refused(site, body):
    assert site.shop.request("POST", STOP, json=body).json()["errors"][0]["field"] in body


def test_a_stop_in_a_member_file_outlasts_an_older_file(site):
    import_members(site)
    import_members(site, f"{row()},2027-01-10", headings=f"{HEADINGS},stopped_at")
    import_members(site)
    site.bill_on("2027-01-15")
    assert (live(site), charges(site)) == ([], [])


@pytest.mark.parametrize("is_removed", [False, True])
def test_a_period_due_while_observing_is_never_charged_here(start, is_removed):
    site = start(observing(date(2027, 2, 1)))
    member(site, next_charge_on="2027-01-31")
    member(site, next_charge_on="2027-02-01", msisdn="+4791000001")
    if is_removed:
        reconfigure(site, observing(None))
    for day in ("01-31", "02-01", "02-02", "02-28"):
        site.bill_on(f"2027-{day}")
    assert (charges(site), charges(site, "+4791000001")) == ([("02-28", 9900)], [("02-01", 9900)])


def test_a_member_has_access_while_the_old_system_bills_and_not_after_a_stop(start):
    site = start(observing(date(2027, 3, 1)))
    member(site)
    site.bill_on("2027-01-25")

    def access():
        (service,) = site.shop.get(f"/v1/subscribers/{NUMBER}/access")["data"]
        return service["has_access"], service["until"]

    assert access() == (True, "2027-03-15")
    adopted(site, theirs(day="2027-01-15"))
    site.shop.post(STOP)
    assert access() == (True, "2027-02-15")


def test_a_member_who_comes_late_in_the_old_systems_period_has_that_period_compared(start):
    site = start(observing(date(2027, 2, 1)))
    assert "due at once: 0" in import_members(site, row(day="2026-12-13"))
    adopted(site, theirs(day="2026-12-13"))
    assert [one["period"] for one in external(site)] == ["2026-12-13"]


@pytest.mark.parametrize("gateway", ["strex", "link"])
@pytest.mark.parametrize("file_has_it", [False, True])
def test_a_restore_that_loses_a_moved_day_and_its_charge_is_mended_by_the_statement(
    tmp_path, gateway, file_has_it
):
    database, backup = tmp_path / "billing.db", tmp_path / "backup.db"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        subscription = member(site, gateway=gateway, next_charge_on="2027-01-20")
        assert site.command("backup", backup).exit_code == 0
        kept = (tmp_path / "stops.log").read_bytes()
        patch(site, subscription, next_charge_on="2027-01-13")
        site.bill_on("2027-01-13")
        (lost,) = site.world.books
    for file in tmp_path.glob("billing.db*"):
        file.unlink()
    shutil.copy(backup, database)
    if not file_has_it:
        (tmp_path / "stops.log").write_bytes(kept)

    with open_site(
        f"sqlite:///{database}", tmp_path, at=site.clock.now(), seed=1, port=site.port
    ) as restored:
        adopted(restored, theirs(lost.reference, "2027-01-13"), gateway=gateway)
        assert restored.subscription(subscription)["paid_until"] == "2027-02-13"
        bill_through(restored, "2027-02-12")
        assert charges(restored) == []
        act(restored, subscription, "cancel")
        (payment,) = restored.payments_of(subscription)
        assert (payment["status"], payment["method"] == "external") == ("billed", not file_has_it)
        assert restored.finance.request("POST", f"/v1/payments/{payment['id']}/reversal").status_code == 201


@pytest.mark.parametrize("gateway", ["strex", "link"])
@pytest.mark.parametrize("backed_up_on", ["2027-01-14", "2027-01-15"])
def test_a_retry_that_a_restore_has_lost_is_booked_once_and_ends_the_arrears(tmp_path, gateway, backed_up_on):
    database, backup = tmp_path / "billing.db", tmp_path / "backup.db"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        subscription = member(site, gateway=gateway)
        site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
        for day in ("2027-01-14", "2027-01-15", "2027-01-16"):
            site.bill_on(day)
            if day == backed_up_on:
                assert site.command("backup", backup).exit_code == 0
        site.world.subscribers.fates.clear()
        site.bill_on("2027-01-18")
        (lost,) = site.world.books
    for file in tmp_path.glob("billing.db*"):
        file.unlink()
    shutil.copy(backup, database)

    with open_site(
        f"sqlite:///{database}", tmp_path, at=site.clock.now(), seed=1, port=site.port
    ) as restored:
        restored.sandbox.target365.transactions.by_id.update(site.sandbox.target365.transactions.by_id)
        adopted(restored, theirs(lost.reference, "2027-01-18"), gateway=gateway)
        for day in ("2027-01-18", "2027-01-19", "2027-01-22"):
            restored.bill_on(day, hour=12)
        for case in restored.open_cases(kind="billing_unknown"):
            restored.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="not_billed", note="Adopted")
        bill_through(restored, "2027-02-14")
        assert (charges(restored), restored.totals()["gross"], restored.open_cases()) == ([], 9900, [])
        after = restored.subscription(subscription)
        assert (after["status"], after["next_charge_on"]) == ("active", "2027-02-15")
