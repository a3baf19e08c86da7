"""A database that has been rolled back, a copy of one, and the stops_file that tells them."""

import os
import sqlite3
from contextlib import closing, contextmanager

import pytest

from billing.subscriptions.stops_file import empty_outbox
from sandbox.faults import Fault
from sandbox.target365.passwords import CODE
from tests.support.holds import active, charged, hold, reasons, release
from tests.support.members import (
    OTHER,
    act,
    bill_through,
    bill_with_fault,
    charges,
    live,
    member,
    on_plan,
    patch,
    put_plan,
    text,
)
from tests.support.site import HOUR, NUMBER, open_site


def snapshot(source, target):
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


def reopened(site, folder, changes=None, port=None):
    url = f"sqlite:///{folder / 'billing.db'}"
    return open_site(url, folder, changes, site.clock.now(), 1, site.port if port is None else port)


@pytest.mark.parametrize("has_stop", [False, True])
@pytest.mark.parametrize("goes_on_running", [False, True])
def test_a_snapshot_that_is_put_back_is_treated_as_a_restore(tmp_path, has_stop, goes_on_running):
    def charged_afterwards(site):
        before = len(site.world.books)
        site.bill_on("2027-01-15", hour=12)
        site.bill_on("2027-01-20")
        return [booking.msisdn for booking in site.world.books[before:]]

    database, kept = tmp_path / "billing.db", tmp_path / "snapshot"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        member(site, gateway="link")
        member(site, gateway="link", msisdn=OTHER, next_charge_on="2027-01-20")
        snapshot(database, kept)
        site.bill_on("2027-01-15")
        if has_stop:
            text(site, "STOPP", msisdn=OTHER)
        snapshot(kept, database)
        assert "has been rolled back" in site.command("doctor").stdout
        if goes_on_running:
            assert charged_afterwards(site) == [OTHER] * (not has_stop)
            return
    with reopened(site, tmp_path) as restored:
        assert (charged_afterwards(restored), active(restored)) == ([OTHER] * (not has_stop), [])
        assert "gave back" not in restored.command("migrate").stderr


def test_pauses_cuts_and_moved_days_come_back_from_the_file(tmp_path):
    database, kept = tmp_path / "billing.db", tmp_path / "snapshot"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        put_plan(site, description="Pluss")
        paused, resumed, cut, moved = (member(site, msisdn=f"+479100001{n}") for n in range(4))
        on_plan(site, next_charge_on="2027-01-15")
        act(site, resumed, "pause")
        snapshot(database, kept)
        site.clock.advance(hours=1)
        act(site, paused, "pause", until="2027-03-01")
        act(site, resumed, "resume")
        patch(site, cut, amount=4900)
        patch(site, moved, next_charge_on="2027-01-25")
        site.shop.post("/v1/plans/avis/prices", amount=5900, starts_on="2027-01-12", existing=True)
        before = {row["id"]: site.shop.get(f"/v1/subscriptions/{row['id']}/schedule") for row in live(site)}
    snapshot(kept, database)
    with reopened(site, tmp_path) as restored:
        assert {one: restored.shop.get(f"/v1/subscriptions/{one}/schedule") for one in before} == before
        restored.bill_on("2027-01-15")
        assert sorted(booking.amount for booking in restored.world.books) == [4900, 5900, 9900]


@pytest.fixture
def site_with_file(tmp_path):
    with open_site(f"sqlite:///{tmp_path / 'billing.db'}", tmp_path) as site:
        yield site


@contextmanager
def lost(site):
    """The gateways remember what happens in the block, and the database does not."""
    database = site.runtime.db.path
    snapshot(database, kept := database.with_name("snapshot"))
    yield
    snapshot(kept, database)
    assert site.command("bill", "--assume-sent").exit_code == 0


@pytest.mark.parametrize("gateway", ["strex", "link"])
@pytest.mark.parametrize(("day", "restart"), [("2027-01-15", False), ("2027-01-18", True)])
def test_a_period_that_was_charged_before_a_lost_pause_is_not_charged_again(
    site_with_file, gateway, day, restart
):
    subscription = member(site := site_with_file, gateway=gateway)
    with lost(site):
        site.bill_on("2027-01-15")
        act(site, subscription, "pause")
    site.bill_on(day, hour=12)
    act(site, subscription, "resume", restart=restart)
    site.bill_on(day, hour=13)
    bill_through(site, "2027-02-15")
    assert charges(site) == [("01-15", 9900), ("02-15", 9900)]


def test_a_queued_charge_is_not_called_failed_by_a_stop_that_comes_back(site_with_file):
    subscription = member(site := site_with_file, gateway="link")
    bill_with_fault(site, "2027-01-15", Fault.THROTTLED)
    with lost(site):
        site.pass_time(60, 2)
        text(site, "STOPP")
    assert charges(site) == [("01-15", 9900)]
    assert [row["status"] for row in site.payments_of(subscription)] == ["pending"]


def test_a_code_that_was_given_in_the_lost_time_is_not_called_expired(site_with_file):
    subscription = (site := site_with_file).subscribe(consent="otp")
    with lost(site):
        site.shop.post(f"/v1/payments/{subscription['first_payment_id']}/confirm", code=CODE)
        site.pass_time(2, HOUR)
    site.pass_time(2, 60)
    assert [row["status"] for row in site.payments_of(subscription)] == ["billed"]
    assert (site.subscription(subscription)["status"], len(charges(site))) == ("active", 1)


@pytest.mark.parametrize(
    ("how", "other_url", "has_file", "is_held"),
    [
        ("backup", True, True, True),
        ("backup", False, False, True),
        ("backup", False, True, False),
        ("cp", True, False, True),
        ("cp", True, True, False),
        ("cp", False, False, False),
    ],
)
def test_a_copy_for_staging_is_held_and_writes_no_stop(tmp_path, how, other_url, has_file, is_held):
    (staging := tmp_path / "staging").mkdir()
    with open_site(f"sqlite:///{tmp_path / 'billing.db'}", tmp_path) as site:
        member(site, gateway="link")
        other = member(site, msisdn=OTHER)
        if how == "backup":
            site.command("backup", staging / "billing.db")
        else:
            snapshot(tmp_path / "billing.db", staging / "billing.db")
    file, written = tmp_path / "stops.log", (tmp_path / "stops.log").read_bytes()
    with reopened(
        site, staging, {"stops_file": str(file)} if has_file else {}, 0 if other_url else None
    ) as copy:
        act(copy, other, "cancel")
        copy.bill_on("2027-01-15")
        assert (reasons(copy), charged(copy)) == ((["copy"], []) if is_held else ([], [NUMBER]))
        if is_held:
            assert file.read_bytes() == written
            release(copy.finance, active(copy)[0])
            copy.bill_on("2027-01-15")
            assert (charged(copy), copy.command("migrate").exit_code, active(copy)) == ([NUMBER], 0, [])


def test_a_stops_file_that_hangs_holds_up_nothing_and_catches_up(start, tmp_path):
    file = tmp_path / "kept.log"
    site = start({"stops_file": str(file)})
    member(site, gateway="link")
    member(site, msisdn=OTHER)
    file.unlink()
    os.mkfifo(file)  # opening it waits for a reader, for ever
    text(site, "STOPP")
    site.bill_on("2027-01-15")
    assert (len(live(site)), charges(site, OTHER), site.billed()["status"]) == (
        1,
        [("01-15", 9900)],
        "billed",
    )

    with file.open("rb") as reader:
        file.unlink()
        reader.read()
    while site.runtime.stops_disk.is_hanging:
        pass
    assert empty_outbox(site.runtime) == 2
    assert (b'"kind": "stop"' in file.read_bytes(), empty_outbox(site.runtime)) == (True, 0)


def test_holds_outlast_a_restore_and_count_what_may_still_be_sent(tmp_path):
    database, kept = tmp_path / "billing.db", tmp_path / "snapshot"
    with open_site(f"sqlite:///{database}", tmp_path) as site:
        member(site)
        member(site, msisdn=OTHER)
        snapshot(database, kept)
        on_number = hold(site.shop, msisdn=NUMBER)
        release(site.finance, hold(site.finance))
        site.bill_on("2027-01-15")
    assert NUMBER[3:] not in (tmp_path / "stops.log").read_text()
    snapshot(kept, database)
    with reopened(site, tmp_path) as restored:
        assert [(one["id"], one["waiting"]["count"]) for one in active(restored)] == [(on_number["id"], 1)]
        restored.pass_time(2, 10, 60, 300, 2)
        assert charged(restored) == [OTHER]
