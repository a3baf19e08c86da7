import shutil
from functools import partial
from unittest.mock import Mock

import pytest

from billing.errors import ConfigurationError, DatabaseUnavailable
from sandbox.subscribers import Fate
from tests.support.holds import hold
from tests.support.members import (
    OTHER,
    SHORT_NUMBERS,
    act,
    bind_paper,
    charges,
    history,
    live,
    member,
    patch,
    text,
)
from tests.support.site import NUMBER, open_site

STOP_KEY = {"stop_key": "a-key-that-is-kept-apart-from-it"}


def copied_back(site, backup, database):
    for lost in database.parent.glob("billing.db*"):
        lost.unlink()
    shutil.copy(backup, database)
    return open_site(f"sqlite:///{database}", database.parent, at=site.clock.now(), seed=1, port=site.port)


@pytest.mark.parametrize("put_back", ["by the command", "by copying"])
def test_a_restored_backup_charges_nobody_again_and_keeps_later_stops(tmp_path, put_back):
    database, backup = tmp_path / "billing.db", tmp_path / "backup.db"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        member(site, gateway="link")
        member(site, gateway="link", msisdn=OTHER, next_charge_on="2027-01-20")
        leaving = member(site, gateway="link", msisdn="+4791000002", next_charge_on="2027-01-20")
        member(site, gateway="link", msisdn="+4791000003", next_charge_on="2027-01-20")
        site.bill_on("2027-01-14")
        assert site.command("backup", backup).exit_code == 0
        site.bill_on("2027-01-15")
        text(site, "STOPP", msisdn=OTHER)
        site.shop.post(f"/v1/subscriptions/{leaving['id']}/cancel")
        site.clock.advance(days=1)
    for lost in tmp_path.glob("billing.db*"):
        lost.unlink()
    if put_back == "by copying":
        shutil.copy(backup, database)
    else:
        assert "1 due renewal(s) are treated as possibly sent" in site.command("restore", backup).stderr

    with open_site(
        f"sqlite:///{database}", tmp_path, at=site.clock.now(), seed=1, port=site.port
    ) as restored:
        restored.bill_on("2027-01-16", hour=12)
        restored.bill_on("2027-01-20")
        assert [booking.msisdn for booking in restored.world.books] == ["+4791000003"]
        assert [case["kind"] for case in restored.open_cases()] == ["billing_unknown"]


def test_a_period_that_was_unpaid_in_the_backup_is_not_tried_again_where_its_ids_can_be_charged_twice(
    tmp_path,
):
    database, backup = tmp_path / "billing.db", tmp_path / "backup.db"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        subscription = member(site, gateway="link")
        site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
        site.bill_on("2027-01-15")
        assert site.command("backup", backup).exit_code == 0
        site.bill_on("2027-01-16")
        site.world.subscribers.fates.clear()
        site.bill_on("2027-01-18")
        assert [row["status"] for row in site.payments_of(subscription)] == ["failed", "failed", "billed"]

    with copied_back(site, backup, database) as restored:
        restored.bill_on("2027-01-22")
        (case,) = restored.open_cases()
        restored.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="not_billed", note="On no statement")
        restored.bill_on("2027-01-23")
        asked = restored.shop.request("POST", f"/v1/subscriptions/{subscription['id']}/retry")
        assert (restored.world.books, asked.json()["code"]) == ([], "charge_refused")
        assert history(restored)[-1]["refusal"] == "sent_before_restore"
        assert restored.subscription(subscription)["next_charge_on"] == "2027-02-15"

        restored.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
        restored.bill_on("2027-02-15")
        restored.world.subscribers.fates.clear()
        restored.bill_on("2027-02-16")
        assert [booking.amount for booking in restored.world.books] == [9900]


def test_a_cancellation_that_was_withdrawn_after_the_backup_stays_withdrawn(tmp_path):
    database, backup = tmp_path / "billing.db", tmp_path / "backup.db"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        staying, leaving = member(site), member(site, msisdn=OTHER)
        for subscription in (staying, leaving):
            act(site, subscription, "cancel", at_period_end=True)
        assert site.command("backup", backup).exit_code == 0
        for subscription, ends in ((staying, False), (leaving, False), (leaving, True)):
            site.clock.advance(seconds=1)
            patch(site, subscription, cancel_at_period_end=ends)

    with copied_back(site, backup, database) as restored:
        restored.bill_on("2027-01-15")
        assert [booking.msisdn for booking in restored.world.books] == [NUMBER]


def replace_and_then(action):
    def story(site, first):
        act(site, first, "pause", until="2027-01-20")
        act(site, member(site), action)

    return story


def fail_and_cancel_the_next(site, first, regretted=False):
    site.world.subscribers.fates[NUMBER] = Fate.BARRED
    site.bill_on("2027-01-15")
    assert site.subscription(first)["cancel_reason"] == "lasting_failure"
    site.world.subscribers.fates.clear()
    second = member(site, next_charge_on="2027-01-25")
    act(site, second, "cancel", at_period_end=True)
    if regretted:
        patch(site, second, cancel_at_period_end=False)


@pytest.mark.parametrize(
    ("story", "goes_on"),
    [
        (replace_and_then("cancel"), False),
        (replace_and_then("pause"), False),
        (fail_and_cancel_the_next, False),
        (partial(fail_and_cancel_the_next, regretted=True), True),
        (lambda site, _: act(site, member(site), "cancel"), True),
        (lambda site, _: act(site, member(site, description="Ukebladet"), "cancel"), True),
    ],
    ids=["replaced", "replaced and paused", "failed", "cancel taken back", "a twin", "another service"],
)
def test_a_restore_charges_nobody_who_had_since_signed_up_anew_and_left(tmp_path, story, goes_on):
    database, backup = tmp_path / "billing.db", tmp_path / "backup.db"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        first = member(site)
        assert site.command("backup", backup).exit_code == 0
        site.clock.advance(seconds=1)
        story(site, first)

    with copied_back(site, backup, database) as restored:
        restored.bill_on("2027-02-15")
        assert (len(charges(restored)), len(live(restored))) == (goes_on, goes_on)


def test_a_subscription_whose_successor_is_lost_keeps_its_paid_days_and_can_go_on(tmp_path):
    database, backup = tmp_path / "billing.db", tmp_path / "backup.db"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        first = member(site)
        act(site, first, "pause", until="2027-01-13")
        assert site.command("backup", backup).exit_code == 0
        member(site)

    with copied_back(site, backup, database) as restored:
        assert restored.subscription(first)["cancel_on"] == "2027-01-15"
        patch(restored, first, cancel_at_period_end=False)
        restored.bill_on("2027-01-15")
        assert charges(restored) == [("01-15", 9900)]


@pytest.mark.parametrize("interval", [None, "weekly"])
@pytest.mark.parametrize(("gateway", "charged"), [("link", 0), ("strex", 1)])
def test_an_order_from_before_a_restore_goes_only_where_its_id_cannot_be_charged_twice(
    site, gateway, charged, interval
):
    bind_paper(site, gateway=gateway, interval=interval)
    site.sandbox.text(NUMBER, SHORT_NUMBERS[gateway], "AVIS")
    site.clock.advance(seconds=5)
    assert site.command("bill", "--assume-sent").exit_code == 0
    site.pass_time(1, 2, 10)
    assert len(charges(site)) == charged
    assert ("sent_before_restore" in [entry["refusal"] for entry in history(site)]) == (not charged)
    text(site, "AVIS", gateway, OTHER)
    assert len(site.world.books) == charged + 1


@pytest.mark.only_on("sqlite")
def test_an_order_from_before_a_restore_is_not_told_that_it_was_not_charged(site):
    bind_paper(site, gateway="strex")
    site.sandbox.text(NUMBER, SHORT_NUMBERS["strex"], "AVIS")
    site.clock.advance(seconds=5)
    assert site.command("bill", "--assume-sent").exit_code == 0
    hold(site.finance)
    text(site, "AVIS", "strex", OTHER)
    assert (site.texts_to(NUMBER), history(site)[-1]["refusal"]) == ([], "sent_before_restore")
    assert "du er ikke belastet" in site.texts_to(OTHER)[0]


@pytest.mark.only_on("sqlite")
def test_a_cancellation_that_was_taken_back_does_not_return_with_a_try_that_crashed(site, monkeypatch):
    subscription = member(site)
    with monkeypatch.context() as broken:
        broken.setattr(
            "billing.subscriptions.repository.emit", Mock(side_effect=DatabaseUnavailable("it is gone"))
        )
        path = f"/v1/subscriptions/{subscription['id']}/cancel"
        assert site.shop.request("POST", path, json={"at_period_end": True}).status_code == 503
    site.clock.advance(seconds=1)
    act(site, subscription, "cancel", at_period_end=True)
    site.clock.advance(seconds=1)
    patch(site, subscription, cancel_at_period_end=False)
    assert "has every stop and cancellation" in site.command("bill", "--assume-sent").output
    site.bill_on("2027-01-15")
    assert len(charges(site)) == 1


@pytest.mark.only_on("postgresql")
def test_a_dump_that_is_loaded_is_known_for_one(site, start):
    member(site, gateway="link")
    with site.runtime.db.write() as tx:
        # Loading a dump makes each table anew.
        tx.driver.execute("CREATE TABLE loaded (LIKE installation INCLUDING ALL)")
        tx.driver.execute("INSERT INTO loaded SELECT * FROM installation")
        tx.driver.execute("DROP TABLE installation")
        tx.driver.execute("ALTER TABLE loaded RENAME TO installation")
    site.clock.advance(days=5)
    site.close()
    restored = start(at=site.clock.now(), seed=1, port=site.port)
    restored.bill_on("2027-01-16", hour=12)
    assert (len(restored.shop.all("/v1/payments")), charges(restored)) == (1, [])


def test_a_stop_key_can_be_adopted_and_must_then_be_kept(site, start):
    member(site)
    text(site, "STOPP")
    assert [entry["kind"] for entry in history(start(STOP_KEY, seed=1))] == ["consent", "stop"]
    for seed, other in enumerate([{}, {"stop_key": "x" * 24}], 2):
        with pytest.raises(ConfigurationError, match="stop_key"):
            start(other, seed=seed)


@pytest.mark.only_on("sqlite")
def test_a_stops_file_that_cannot_be_written_holds_up_no_stop_and_is_reported(start):
    site = start({"stops_file": "no-such-folder/stops.log"})
    member(site)
    text(site, "STOPP")
    assert live(site) == []
    assert "a restore would lose stops" in site.command("doctor").stdout


@pytest.mark.only_on("sqlite")
def test_a_stops_file_that_is_missing_is_named_with_the_way_to_read_it_later(start, tmp_path):
    site = start({"stops_file": str(tmp_path / "elsewhere.log")})
    (tmp_path / "elsewhere.log").unlink()
    said = site.command("bill", "--assume-sent").output
    assert f"{tmp_path / 'elsewhere.log'} does not exist. If you have the file, put it in place" in said
