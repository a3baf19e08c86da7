"""Each promise of a cancel or an appeal holds in a story, and the auditor names it once a bug is planted."""

from unittest.mock import Mock

import pytest

from billing.keywords.tables import Keyword
from billing.payments import view as announcing
from billing.reversals import proposals, state
from billing.reversals.tables import ReversalReason
from billing.subscriptions import cancelling
from tests.simulation.catalogue import CLUB, LOTTERY
from tests.simulation.market import SINGLE_PAGE
from tests.simulation.stories import RECOVERY, promises_broken_by, tell
from tests.support.site import HOUR

pytestmark = pytest.mark.only_on("sqlite")


def checkouts_are_canceled_at_each_stage(run):
    market, checkouts = run.market, run.checkouts
    run.scene.network.refusing.add(run.scene.site.sandbox_url)
    checkouts.cancel(market.charge("strex", market.new_number("strex"), "direct")["id"])
    run.scene.network.refusing.clear()
    checkouts.cancel(market.charge("strex", market.new_number("strex"), "otp")["id"])
    for gateway in ("strex", "link"):
        with checkouts.canceling_meanwhile(msisdn := market.new_number(gateway)):
            market.charge(gateway, msisdn, "direct")
    basket, sign_up = market.open_page(SINGLE_PAGE, 1230), market.open_page(LOTTERY.page)
    for page in (basket, sign_up):
        checkouts.cancel(page["id"])
    market.pay_on_page(basket, market.new_number("strex"))
    run.members.pay_on_page(sign_up, market.new_number("strex"), LOTTERY)
    run.scene.pass_time(*RECOVERY)


def a_sign_up_is_canceled_before_its_ok(run):
    msisdn = run.market.new_number("strex")
    made = run.members.subscribe("strex", msisdn, CLUB, "sms")
    run.scene.pass_time(2)
    run.checkouts.cancel(made["first_payment_id"])
    run.market.text("strex", msisdn, "OK")
    run.scene.pass_time(*RECOVERY)


def a_gift_waits_behind_a_change(run):
    run.appeal.give("strex", run.market.new_number("strex"), delay=HOUR)
    run.appeal.change("strex", amount=2000)
    run.scene.pass_time(HOUR, *RECOVERY)


def keep_the_money(monkeypatch):
    propose = proposals.propose

    def unless_canceled(runtime, tx, payment, earlier, reason):
        if reason != ReversalReason.PAYMENT_CANCELED:
            propose(runtime, tx, payment, earlier, reason)

    monkeypatch.setattr(proposals, "propose", unless_canceled)


def leave_the_subscription_alone(monkeypatch):
    monkeypatch.setattr(cancelling, "lifecycle", Mock())


def leave_the_cancel_out_of_events(monkeypatch):
    view = announcing.view_payment
    monkeypatch.setattr(
        announcing, "view_payment", lambda row: view(row).model_copy(update={"canceled_at": None})
    )


def tell_of_no_reversal(monkeypatch):
    monkeypatch.setattr(state, "emit", lambda *_arguments: None)


def charge_by_the_newest_terms(monkeypatch):
    monkeypatch.setattr(Keyword, "as_of", lambda keyword, _at: keyword)


BUGS = [
    (checkouts_are_canceled_at_each_stage, keep_the_money, "no_charge_is_kept_for_a_canceled_checkout"),
    (checkouts_are_canceled_at_each_stage, leave_the_cancel_out_of_events, "the_merchant_hears_of_a_cancel"),
    (checkouts_are_canceled_at_each_stage, tell_of_no_reversal, "the_merchant_hears_of_a_cancel"),
    (
        a_sign_up_is_canceled_before_its_ok,
        leave_the_subscription_alone,
        "no_subscription_runs_from_a_canceled_checkout",
    ),
    (a_gift_waits_behind_a_change, charge_by_the_newest_terms, "a_gift_costs_what_its_sender_chose"),
]


@pytest.mark.parametrize(
    ("story", "statuses"),
    [
        (checkouts_are_canceled_at_each_stage, {"failed": 2, "reversed": 4}),
        (a_sign_up_is_canceled_before_its_ok, {"reversed": 1}),
        (a_gift_waits_behind_a_change, {"billed": 1}),
    ],
)
def test_the_story_passes_with_no_bug(set_scene, story, statuses):
    assert tell(story, set_scene()).figures()["payments"] == statuses


@pytest.mark.parametrize(("story", "plant", "promise"), BUGS)
def test_a_planted_bug_breaks_its_promise(set_scene, monkeypatch, story, plant, promise):
    plant(monkeypatch)
    assert promise in promises_broken_by(story, set_scene())
