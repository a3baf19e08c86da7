"""Each promise to subscribers holds in a story, and the auditor names it once a bug is planted."""

from collections import defaultdict
from dataclasses import replace
from datetime import date, time, timedelta

import pytest

from billing.keywords import inbound
from billing.settings.service import Merchant
from billing.subscriptions import refunds, renewals, schemas, signups
from billing.subscriptions.imports import batches, updates
from billing.subscriptions.plans import notices
from billing.subscriptions.rules import consent, paid_days
from billing.subscriptions.tables import NoticeStep
from reconciler.statements.store import rollback
from sandbox.subscribers import Fate
from service.operations import recovery
from tests.simulation.catalogue import CLUB, PAPER, SERIAL, SPONSOR
from tests.simulation.members import MemberFile
from tests.simulation.stories import on_day, promises_broken_by, tell
from tests.support.site import DAY, HOUR

pytestmark = pytest.mark.only_on("sqlite")


def member(run, service=CLUB, gateway="strex"):
    msisdn = run.market.new_number(gateway)
    run.members.subscribe(gateway, msisdn, service)
    run.scene.pass_time(2, 2)
    return msisdn


def a_stop_comes_late(run):
    msisdn = member(run)
    run.go_to(7, time(6))
    run.members.stop("link", msisdn, "Vennligst stopp", delay=6 * HOUR)
    on_day(run, 7)


def a_member_stops_and_returns(run):
    msisdn = member(run)
    run.members.stop("strex", msisdn)
    on_day(run, 2)
    run.members.text_keyword("link", msisdn, CLUB)
    on_day(run, 3)


def a_second_sign_up_is_given_up(run):
    run.members.subscribe("strex", member(run, SPONSOR), SPONSOR, "otp")


def one_of_two_is_stopped(run):
    msisdn = member(run)
    run.members.subscribe("strex", msisdn, PAPER)
    on_day(run, 1)
    run.members.stop("strex", msisdn, "STOPP KLUBB", CLUB)
    on_day(run, 2)
    on_day(run, 7)


def a_backup_is_restored(run):
    member(run, gateway="link")
    leaves = member(run)
    run.upkeep.back_up()
    run.members.stop("strex", leaves)
    on_day(run, 7)
    run.upkeep.restore()
    run.scene.pass_time(2)
    run.finance.import_statements()


def a_wrong_file_is_undone(run):
    run.mistakes.import_by_mistake(
        MemberFile(CLUB, "link", [run.market.new_number("link")], run.scene.today()), DAY
    )
    run.scene.pass_time(2, 2)


def a_wrongly_imported_member_sends_the_keyword(run):
    msisdn = run.market.new_number("link")
    run.mistakes.import_by_mistake(MemberFile(CLUB, "link", [msisdn], run.scene.today()), DAY)
    run.scene.pass_time(2, 2)
    run.members.text_keyword("link", msisdn, CLUB)
    for day in (0, 2, 7):
        on_day(run, day)


def a_newer_file_has_a_later_day(run):
    msisdn = member(run)
    run.members.import_file(MemberFile(CLUB, "strex", [msisdn], run.scene.today() + timedelta(days=10)))
    for day in (7, 10):
        on_day(run, day)


def a_wrong_statement_is_undone(run):
    member(run)
    run.mistakes.import_wrong_statement(0, "strex")


def a_wrong_decision_is_undone(run):
    msisdn = run.market.new_number("link")
    run.scene.world.subscribers.fates[msisdn] = Fate.BILLED_WITHOUT_WORD
    run.members.subscribe("link", msisdn, SPONSOR)
    run.scene.pass_time(2, 2)
    run.scene.world.subscribers.fates.clear()
    on_day(run, 4)
    run.mistakes.decide_wrongly(DAY)
    run.scene.pass_time(2 * HOUR, 2)
    assert len(run.scene.world.books) == 2


def a_price_rises(run):
    for fate in (Fate.BILLED, Fate.UNREACHABLE):
        msisdn = run.market.new_number("strex")
        run.members.subscribe("strex", msisdn, PAPER, by_plan=True, in_days=1)
        run.scene.world.subscribers.fates[msisdn] = fate
    run.prices.set(PAPER.plan_at("strex"), PAPER.price + 1000, run.scene.today())
    run.scene.pass_time(2, 2, 10, 10)
    run.scene.world.subscribers.fates.clear()
    for day in (1, 29, 36):
        on_day(run, day)
    assert max(booking.amount for booking in run.scene.world.books) == PAPER.price + 1000


def a_newcomer_has_a_trial(run):
    run.members.text_keyword("link", run.market.new_number("link"), SERIAL)
    for day in (0, 10, 17, 24):
        on_day(run, day)


def a_member_agrees_to_pay_more(run):
    run.desk.set_amount(*run.desk.held_by(member(run), CLUB), CLUB.price + 1000, agreed=True)
    on_day(run, 7)


def a_pause_keeps_the_paid_days(run):
    run.desk.pause(*run.desk.held_by(member(run), CLUB), days=3, keep_paid_days=True)
    for day in range(1, 11):
        on_day(run, day)


def show_the_schedule_with(monkeypatch, change):
    true = schemas.coming_charges
    monkeypatch.setattr(schemas, "coming_charges", lambda *given: map(change, true(*given)))


def show_a_day_too_late(monkeypatch):
    show_the_schedule_with(monkeypatch, lambda row: row._replace(charge_on=row.charge_on + timedelta(1)))


def show_a_day_too_soon(monkeypatch):
    show_the_schedule_with(monkeypatch, lambda row: row._replace(charge_on=row.charge_on - timedelta(1)))


def charge_the_old_price(monkeypatch):
    """It is no more than was agreed, so only the schedule shows it."""
    true = renewals.payment_for
    monkeypatch.setattr(
        renewals, "payment_for", lambda *given, **rest: true(*given, **rest, amount=CLUB.price)
    )


def keep_no_days_in_a_pause(monkeypatch):
    monkeypatch.setattr(paid_days, "_kept_pauses", lambda *_arguments: defaultdict(list))


def give_a_week_of_notice(monkeypatch):
    monkeypatch.setattr(Merchant, "price_notice_days", property(lambda _: 7), raising=False)


def pass_over_a_failed_notice(monkeypatch):
    monkeypatch.setattr(
        notices, "step_of", lambda sms: NoticeStep.ACCEPTED if sms.accepted_at else NoticeStep.QUEUED
    )


def give_no_offer(monkeypatch):
    monkeypatch.setattr(signups.SignUp, "introduce", lambda *_arguments, **_options: None)


def propose_nothing(monkeypatch):
    monkeypatch.setattr(refunds, "propose", lambda *_arguments: None)


def forget_paid_days(monkeypatch):
    monkeypatch.setattr(signups, "first_free_day", lambda *_arguments: date.min)
    monkeypatch.setattr(consent, "paid_otherwise", lambda *_arguments: None)


def replace_before_it_is_billed(monkeypatch):
    store = signups.SignUp.store

    def store_and_replace(sign_up, repository):
        signups._replace_others(sign_up.subscriber, sign_up.draft)
        store(sign_up, repository)

    monkeypatch.setattr(signups.SignUp, "store", store_and_replace)


def say_that_all_has_stopped(monkeypatch):
    true = inbound.confirmation
    monkeypatch.setattr(inbound, "confirmation", lambda *given: replace(true(*given), description=None))


def let_no_consent_outrank_a_stop(monkeypatch):
    monkeypatch.setattr(
        consent, "is_stopped", lambda record, *_: any(entry.kind == "stop" for entry in record)
    )


def lose_stops_in_a_restore(monkeypatch):
    monkeypatch.setattr(recovery, "restore_kept_events", lambda _runtime: [])


def bill_again_after_a_restore(monkeypatch):
    monkeypatch.setattr(recovery, "assume_all_sent", lambda *_arguments: [])


def undo_no_import(monkeypatch):
    monkeypatch.setattr(batches, "_undo", lambda *_arguments: None)


def undo_the_keyword_too(monkeypatch):
    monkeypatch.setattr(batches, "has_own_consent", lambda *_arguments: False)


def keep_the_stored_day(monkeypatch):
    monkeypatch.setattr(updates, "move_later", lambda *_arguments: iter(()))


def withdraw_no_evidence(monkeypatch):
    monkeypatch.setattr(rollback, "apply_evidence", lambda *_arguments: None)


BUGS = [
    (a_stop_comes_late, propose_nothing, "no_money_is_kept_after_a_stop"),
    (a_member_stops_and_returns, forget_paid_days, "no_day_is_paid_twice"),
    (a_second_sign_up_is_given_up, replace_before_it_is_billed, "no_paid_day_is_lost"),
    (one_of_two_is_stopped, say_that_all_has_stopped, "no_confirmation_is_untrue"),
    (a_member_stops_and_returns, let_no_consent_outrank_a_stop, "who_agreed_is_charged"),
    (a_backup_is_restored, lose_stops_in_a_restore, "no_money_is_kept_after_a_stop"),
    (a_backup_is_restored, bill_again_after_a_restore, "nobody_is_charged_twice"),
    (a_wrong_file_is_undone, undo_no_import, "a_mistake_leaves_no_trace"),
    (a_wrongly_imported_member_sends_the_keyword, undo_the_keyword_too, "who_agreed_is_charged"),
    (a_newer_file_has_a_later_day, keep_the_stored_day, "a_member_file_puts_off_the_next_charge"),
    (a_wrong_statement_is_undone, withdraw_no_evidence, "a_mistake_leaves_no_trace"),
    (a_wrong_decision_is_undone, propose_nothing, "no_day_is_paid_twice"),
    (a_price_rises, give_a_week_of_notice, "nobody_pays_a_price_that_they_were_not_told"),
    (a_price_rises, pass_over_a_failed_notice, "nobody_pays_a_price_that_they_were_not_told"),
    (a_member_agrees_to_pay_more, charge_the_old_price, "a_renewal_is_the_one_in_the_schedule"),
    (a_pause_keeps_the_paid_days, show_a_day_too_late, "a_renewal_is_the_one_in_the_schedule"),
    (a_pause_keeps_the_paid_days, show_a_day_too_soon, "a_scheduled_charge_is_made"),
    (a_pause_keeps_the_paid_days, keep_no_days_in_a_pause, "kept_days_follow_their_pause"),
    (a_newcomer_has_a_trial, give_no_offer, "a_newcomer_gets_the_offer"),
]


@pytest.mark.parametrize("story", dict.fromkeys(story for story, _, _ in BUGS))
def test_the_story_passes_with_no_bug(set_scene, story):
    tell(story, set_scene())


@pytest.mark.parametrize(("story", "plant", "promise"), BUGS)
def test_a_planted_bug_breaks_its_promise(set_scene, monkeypatch, story, plant, promise):
    plant(monkeypatch)
    assert promise in promises_broken_by(story, set_scene())
