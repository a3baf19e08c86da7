from contextlib import contextmanager

import pytest

from sandbox.subscribers import Fate
from tests.support.members import (
    act,
    bill_through,
    charges,
    history,
    live,
    member,
    on_plan,
    patch,
    put_plan,
    reversals,
    text,
)
from tests.support.site import NUMBER, at_once, open_site


def test_a_lower_amount_applies_at_once_and_a_higher_after_its_notice(site):
    subscription = member(site)
    assert patch(site, subscription, amount=7900)["amount"] == 7900
    site.bill_on("2027-01-15")
    site.bill_on("2027-01-20")
    for _ in range(2):
        assert patch(site, subscription, amount=14900)["coming_amount"] == 14900
        site.pass_time(0, 2)
    bill_through(site, "2027-03-15")
    assert (charges(site), len(site.texts_to())) == ([("01-15", 7900), ("02-15", 7900), ("03-15", 14900)], 1)


@pytest.mark.only_on("sqlite")
def test_a_smaller_amount_that_comes_more_often_is_a_rise(site):
    put_plan(site), put_plan(site, "uke", amount=4900, interval="weekly", description="Ukeavisen")
    changed = patch(site, on_plan(site, next_charge_on="2027-01-15"), plan="uke")
    assert (changed["plan"], changed["description"], changed["interval"]) == ("uke", "Ukeavisen", "monthly")
    site.settle()
    bill_through(site, "2027-02-22")
    assert charges(site) == [("02-10", 4900), ("02-17", 4900)]
    text(site, "STOPP ukeavisen")
    assert (live(site), reversals(site)) == ([], [])


@pytest.mark.only_on("sqlite")
def test_the_billing_day_can_move_but_not_into_paid_days(site):
    subscription = member(site)
    patch(site, subscription, next_charge_on="2027-01-12")
    site.bill_on("2027-01-12")
    with pytest.raises(RuntimeError, match=r"422.*2027-02-12 or later"):
        patch(site, subscription, next_charge_on="2027-02-01", reference="never-stored")
    assert patch(site, subscription, next_charge_on="2027-02-20", metadata={"a": 1})["reference"] is None
    bill_through(site, "2027-03-20")
    assert ([day for day, _ in charges(site)], reversals(site)) == (["01-12", "02-20", "03-20"], [])
    assert len(site.shop.all("/v1/events", type="subscription.updated")) == 2


@pytest.mark.only_on("sqlite")
def test_a_cancellation_can_be_undone_until_it_takes_effect_but_a_stop_cannot(site):
    subscription = member(site)
    act(site, subscription, "cancel", at_period_end=True)
    assert patch(site, subscription, cancel_at_period_end=False)["next_charge_on"] == "2027-01-15"
    site.bill_on("2027-01-15")
    assert (len(charges(site)), reversals(site)) == (1, [])
    patch(site, subscription, cancel_at_period_end=True)
    text(site, "STOPP")
    with pytest.raises(RuntimeError, match=r"409.*wrong_subscription_status"):
        patch(site, subscription, cancel_at_period_end=False)


@pytest.mark.only_on("sqlite")
def test_no_change_makes_two_subscriptions_for_one_service(site):
    put_plan(site), put_plan(site, "pluss", description="Pluss")
    on_plan(site, reference="a")
    for subscription, change in [
        (on_plan(site, reference="b"), {"reference": "a"}),
        (on_plan(site, "pluss"), {"plan": "avis"}),
    ]:
        with pytest.raises(RuntimeError, match=r"409.*already_subscribed"):
            patch(site, subscription, **change)


@pytest.mark.only_on("sqlite")
def test_a_pause_can_end_by_itself(site):
    subscription = member(site)
    assert act(site, subscription, "pause", until="2027-02-15")["resume_on"] == "2027-02-15"
    bill_through(site, "2027-02-16")
    assert (charges(site), site.subscription(subscription)["skipped_periods"]) == (
        [("02-15", 9900)],
        ["2027-01-15"],
    )


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("resumed_on", "charged_on"), [("2027-01-18", "01-18"), ("2027-01-13", "01-15")])
def test_a_restart_begins_a_period_today_unless_today_is_paid_for(site, resumed_on, charged_on):
    subscription = member(site, interval="yearly")
    act(site, subscription, "pause")
    site.bill_on(resumed_on)
    assert act(site, subscription, "resume", restart=True)["skipped_periods"] == []
    site.bill_on(resumed_on, hour=11)
    bill_through(site, "2027-01-20")
    assert (charges(site), site.subscription(subscription)["next_charge_on"]) == (
        [(charged_on, 9900)],
        f"2028-{charged_on}",
    )


def test_a_retry_is_made_once_however_many_ask_and_uses_up_no_planned_one(site):
    subscription = member(site)
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.bill_on("2027-01-15")
    at_once(4, lambda _: act(site, subscription, "retry"))
    site.pass_time(0, 2)
    assert (len(site.payments_of(subscription)), site.subscription(subscription)["next_charge_on"]) == (
        2,
        "2027-01-16",
    )
    del site.world.subscribers.fates[NUMBER]
    act(site, subscription, "retry")
    site.pass_time(0, 2)
    bill_through(site, "2027-01-25")
    assert charges(site) == [("01-15", 9900)]
    with pytest.raises(RuntimeError, match=r"409.*wrong_subscription_status"):
        act(site, subscription, "retry")


@pytest.mark.only_on("sqlite")
def test_a_faulty_change_names_its_field_and_changes_nothing(site):
    subscription = member(site)
    for change in [{"amount": None}, {"amount": 500_001}, {"plan": "none"}, {"next_charge_on": "2027-01-10"}]:
        with pytest.raises(RuntimeError, match=f'422.*"field": "{next(iter(change))}"'):
            patch(site, subscription, metadata={"a": 1}, **change)
    with pytest.raises(RuntimeError, match=r'422.*"field": "until"'):
        act(site, subscription, "pause", until="2027-01-11")
    assert site.subscription(subscription) == subscription


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("interval", "days"), [("quarterly", ["08-31", "11-30", "02-29"]), ("half_yearly", ["08-31", "02-29"])]
)
def test_longer_intervals_count_from_the_anchor(site, interval, days):
    member(site, interval=interval, next_charge_on="2027-08-31")
    bill_through(site, "2028-03-01")
    assert [day for day, _ in charges(site)] == days


@pytest.mark.only_on("sqlite")
def test_paid_days_go_with_the_subscription_to_its_new_plan(site):
    put_plan(site, interval="yearly"), put_plan(site, "sport", description="Sport", amount=500)
    subscription = on_plan(site)
    site.bill_on("2027-01-11")
    patch(site, subscription, plan="sport")
    text(site, "STOPP")
    assert on_plan(site, "sport")["next_charge_on"] == "2028-01-11"


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("ending", ["stop", "cancel"])
def test_a_change_of_plan_rewrites_no_earlier_charge_and_brings_back_nothing_that_was_stopped(site, ending):
    put_plan(site), put_plan(site, "sport", description="Sport")
    paper, sport = on_plan(site), on_plan(site, "sport")
    site.bill_on("2027-01-11")
    site.bill_on("2027-01-12")
    if ending == "stop":
        text(site, "STOPP sport")
        with pytest.raises(RuntimeError, match=r"409.*consent_outranked"):
            patch(site, paper, plan="sport")
    else:
        act(site, sport, "cancel")
        patch(site, paper, plan="sport")
    bill_through(site, "2027-02-11")
    assert (len(charges(site)), reversals(site)) == (3, [])


@contextmanager
def restored_after(folder, act_after_backup):
    """The backup has a cancellation at the period's end. Its history must come back as it was."""
    database, backup = folder / "billing.db", folder / "backup.db"
    with open_site(f"sqlite:///{database}", folder) as site:
        subscription = member(site)
        act(site, subscription, "cancel", at_period_end=True)
        assert site.command("backup", backup).exit_code == 0
        site.clock.advance(seconds=1)
        patch(site, subscription, cancel_at_period_end=False)
        site.clock.advance(seconds=1)
        act_after_backup(site, subscription)
        before = [(entry["kind"], entry["at"]) for entry in history(site)]
        site.clock.advance(hours=1)
    for lost in folder.glob("billing.db*"):
        lost.unlink()
    backup.rename(database)

    with open_site(f"sqlite:///{database}", folder, at=site.clock.now(), seed=1, port=site.port) as restored:
        restored.bill_on("2027-01-14")
        assert [(entry["kind"], entry["at"]) for entry in history(restored)] == before
        yield restored, subscription


def test_a_withdrawal_that_a_restore_brings_back_is_in_the_history_once(tmp_path):
    with restored_after(tmp_path, lambda *_: None) as (restored, subscription):
        act(restored, subscription, "cancel", at_period_end=True)
        patch(restored, subscription, cancel_at_period_end=False)
        assert [entry["kind"] for entry in history(restored)[1:]] == 2 * [
            "cancellation",
            "cancellation_withdrawn",
        ]
        restored.bill_on("2027-01-15")
        assert len(charges(restored)) == 1


def test_a_restore_withdraws_no_later_cancellation_of_one_who_then_said_stop(tmp_path):
    def cancel_and_stop(site, subscription):
        act(site, subscription, "cancel", at_period_end=True)
        site.clock.advance(seconds=1)
        text(site, "STOPP")

    with restored_after(tmp_path, cancel_and_stop) as (restored, _):
        restored.bill_on("2027-01-15")
        assert (charges(restored), live(restored)) == ([], [])
