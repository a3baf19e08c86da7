import shutil
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

from billing.payments.tables import Payment
from billing.subscriptions import renewals
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from service.wiring import new_runtime
from tests.support.site import DAY, NUMBER, at_once

ALL_DAY = {"merchants": {"acme": {"renewals": {"send_from": "00:00", "send_until": "00:00"}}}}


def subscribe_many(site, count, **fields):
    return [site.subscribe(msisdn=f"+4791{number:06}", **fields) for number in range(count)]


def periods(site, subscription):
    return [row["period"] for row in site.payments_of(subscription) if row["status"] == "billed"]


def test_a_renewal_whose_call_times_out_is_charged_once_and_settled_by_polling(site):
    subscription = site.subscribe()
    site.world.faults.rates = {Fault.LOST_REPLY: 1}
    site.bill()
    site.world.faults.rates = {}
    for day in ("2027-01-11", "2027-01-12", "2027-01-14", "2027-01-18"):
        site.bill_on(day)
    assert periods(site, subscription) == ["2027-01-11"]
    assert len(site.world.books) == 1


def test_dates_come_from_the_anchor_and_not_from_the_last_charge(site):
    subscription = site.subscribe(next_charge_on="2027-01-31")
    for day in ("2027-01-30", "2027-01-31", "2027-03-02", "2027-03-30", "2027-03-31", "2027-04-30"):
        site.bill_on(day)
    assert periods(site, subscription) == ["2027-01-31", "2027-02-28", "2027-03-31", "2027-04-30"]


def test_a_start_late_in_the_evening_keeps_its_local_day_across_summer_time(start):
    site = start(at=datetime(2027, 2, 27, 22, 30, tzinfo=UTC))
    subscription = site.subscribe(consent="sms")
    site.sandbox.text(NUMBER, "2002", "OK")
    site.pass_time(2)
    for month in ("03", "04", "10", "11"):
        site.bill_on(f"2027-{month}-27")
        assert periods(site, subscription)[-1] == f"2027-{month}-27"


def test_runs_on_both_sides_of_midnight_utc_charge_once(start):
    site = start(ALL_DAY, at=datetime(2027, 1, 11, 23, 59, 50, tzinfo=UTC))
    site.subscribe(next_charge_on="2027-01-12")
    for _ in range(2):
        site.bill()
        assert len(site.world.books) == 1
        site.pass_time(20)


def test_four_workers_charge_each_due_subscription_once(site, monkeypatch):
    monkeypatch.setattr(renewals, "BATCH_SIZE", 3)
    subscribe_many(site, 12, gateway="link")

    def work(_):
        node = new_runtime(site.runtime.settings, site.clock)
        renewals.bill(node, node.gateways["link"], renewals.new_run(node, node.gateways["link"]))
        node.close()

    at_once(4, work)
    site.settle()
    assert len(site.world.books) == len({booking.msisdn for booking in site.world.books}) == 12


def test_the_database_refuses_a_second_live_payment_for_a_period(site):
    site.subscribe()
    site.bill()
    with (
        pytest.raises(sa.exc.IntegrityError, match=r"(?i)unique constraint.*period"),
        site.runtime.db.write() as tx,
    ):
        (payment,) = tx.all(Payment)
        payment.id = "another"
        tx.insert(Payment, [payment])


def test_after_downtime_only_the_current_period_is_charged(site):
    subscription = site.subscribe()
    site.bill_on("2027-03-20")
    assert periods(site, subscription) == ["2027-03-11"]
    assert site.subscription(subscription)["skipped_periods"] == ["2027-01-11", "2027-02-11"]
    (run,) = site.shop.all("/v1/billing-runs")
    assert (run["renewals"], run["skipped_periods"]) == (1, 2)
    assert (run["amounts"], run["statuses"]) == ({"NOK": 4900}, {"billed": 1})


@pytest.mark.only_on("sqlite")
def test_nothing_goes_out_at_night_not_even_a_resend(site):
    site.subscribe(next_charge_on="2027-01-12")
    site.bill_on("2027-01-12", hour=7)
    assert "from 08:00 to 20:00" in site.command("bill").stderr
    site.clock.advance(hours=12, minutes=59)
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill()
    site.world.faults.rates = {}
    site.pass_time(60)
    site.bill_on("2027-01-12", hour=23)
    assert site.world.books == []
    site.bill_on("2027-01-13", hour=8)
    assert len(site.world.books) == 1


def test_a_number_is_charged_one_renewal_at_a_time(site):
    site.world.subscribers.fates[NUMBER] = Fate.SLOW
    both = [site.subscribe(), site.subscribe(description="Avis")]
    assert site.command("bill").exit_code == 0
    site.pass_time(300)
    site.bill()
    site.pass_time(300)
    assert [[row["status"] for row in site.payments_of(one)] for one in both] == [["billed"], ["billed"]]


@pytest.mark.only_on("sqlite")
def test_one_command_charges_both_of_a_numbers_subscriptions(site):
    site.subscribe(), site.subscribe(description="Avis")
    site.command("bill")
    assert len(site.world.books) == 2


def test_a_subscription_that_only_resumes_does_not_keep_its_number_busy(site):
    paused, due = (
        site.subscribe(next_charge_on="2027-01-20"),
        site.subscribe(description="Avis", next_charge_on="2027-01-15"),
    )
    site.shop.post(f"/v1/subscriptions/{paused['id']}/pause", until="2027-01-14")
    site.clock.advance(days=4)
    renewals.bill(site.runtime, site.runtime.gateways["strex"])
    assert (site.subscription(paused)["status"], len(site.payments_of(due))) == ("active", 1)


def test_link_renewals_go_in_batches(site, monkeypatch):
    monkeypatch.setattr(renewals, "BATCH_SIZE", 10)
    subscribe_many(site, 25, gateway="link")
    site.bill()
    assert site.sandbox.link.batch_sizes == [10, 10, 5]
    assert site.totals()["billed_count"] == 25


@pytest.mark.only_on("sqlite")
def test_a_run_keeps_within_the_rate_limit(start):
    site = start({"gateways": {"strex": {"rate_limit": 2, "connections": 1}}})
    subscribe_many(site, 9)
    site.bill()
    moments = [booking.at for booking in site.world.books]
    assert [(moment - moments[0]).total_seconds() for moment in moments] == [n / 2 for n in range(9)]


@pytest.mark.only_on("sqlite")
def test_an_outage_queues_one_batch_and_leaves_the_rest_due(site, monkeypatch):
    monkeypatch.setattr(renewals, "BATCH_SIZE", 4)
    subscribe_many(site, 10)
    site.world.faults.rates = {Fault.THROTTLED: 1}
    assert "6 still due" in site.command("bill").stderr
    assert len(site.shop.all("/v1/payments")) == 4


def test_a_dry_run_tells_what_the_run_then_does(site):
    subscribe_many(site, 3)
    preview = site.command("bill", "--dry-run").stdout
    assert site.shop.all("/v1/payments") == site.shop.all("/v1/billing-runs") == []
    real = site.command("bill").stdout
    assert (
        preview.splitlines()[2].split()[-5:]
        == real.splitlines()[2].split()[-5:]
        == ["3", "147.00", "NOK", "0", "0"]
    )
    assert len(site.world.books) == 3


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("gateway", "status"), [("strex", "billed"), ("link", "unknown")])
def test_after_a_restore_no_renewal_is_charged_again(site, tmp_path, gateway, status):
    subscription, database = site.subscribe(gateway=gateway), site.runtime.db.path
    assert site.payments_of(subscription) == []
    site.runtime.db.close()
    shutil.copy(database, tmp_path / "backup.db")
    site.bill_on("2027-01-11")
    (charged,) = site.payments_of(subscription)
    site.runtime.db.close()
    shutil.copy(tmp_path / "backup.db", database)

    site.command("bill", "--assume-sent")
    site.bill_on("2027-01-12")
    site.pass_time(3 * DAY)
    assert [(row["id"], row["status"]) for row in site.payments_of(subscription)] == [(charged["id"], status)]
    assert len(site.world.books) == 1
