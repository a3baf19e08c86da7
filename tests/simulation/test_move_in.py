"""Whole move-ins, and a short one that breaks a named promise once a bug is planted."""

from dataclasses import replace
from datetime import date

import pytest

from billing.ledger import booking
from billing.reversals import proposals
from billing.runtime import Runtime
from billing.subscriptions import refunds
from billing.subscriptions.imports import members
from billing.subscriptions.rules import schedule
from tests.simulation.finance import Finance
from tests.simulation.move_in import DAY, Plan, open_move_in, simulate_move_in
from tests.simulation.run import AuditError

pytestmark = pytest.mark.only_on("sqlite")

PLAN = Plan("strex", cut_over=date(2027, 2, 19), days_late=2)


@pytest.mark.parametrize(("seed", "gateway"), [(1, "link"), (2, "steam"), (3, "strex")])
def test_each_phone_pays_each_period_once(database_url, tmp_path, seed, gateway):
    move = simulate_move_in(database_url, tmp_path, seed)
    figures = move.figures()
    assert move.plan.gateway == gateway
    assert min(figures["charges by the old system"], figures["charges by the service"]) > 20
    assert all(figures[name] for name in ("crashes in an adoption", "refunds", "newcomers")), figures


def move_in_briefly(database_url, folder, plan=PLAN):
    """The old system hears a stop that reaches us late, misses another, and runs two days too long."""
    with open_move_in(database_url, folder, 0, plan) as move:
        scene, by_day = move.scene, {one.billing_day: one.msisdn for one in move.old.members.values()}
        move.import_members()
        move.stops = dict.fromkeys([by_day[17], by_day[21]], scene.clock.now())
        scene.shop.post(f"/v1/subscribers/{by_day[17]}/stop")
        move.old.stop(by_day[21])
        while scene.today() <= move.old.off_from:
            move.go_to(scene.today() + DAY, 10)
            scene.pass_time(0, 10)
        move.import_members()
        move.settle_and_audit()
    return move


def propose_nothing(monkeypatch):
    monkeypatch.setattr(refunds, "propose", lambda *_arguments: None)


def read_no_stops_from_a_file(monkeypatch):
    monkeypatch.setattr(members, "log_external_stop", lambda *_arguments: [])


def shift_the_cut_over(monkeypatch, days):
    leave = schedule._leave_to_the_other_system

    def leave_wrongly(subscriber, row):
        with monkeypatch.context() as patch:
            patch.setattr(subscriber, "observed_until", {row.gateway: PLAN.cut_over + days * DAY})
            leave(subscriber, row)

    monkeypatch.setattr(schedule, "_leave_to_the_other_system", leave_wrongly)


def take_over_late(monkeypatch):
    shift_the_cut_over(monkeypatch, 4)


def take_over_early(monkeypatch):
    shift_the_cut_over(monkeypatch, -1)


def call_while_observing(monkeypatch):
    monkeypatch.setattr(Runtime, "is_observing", lambda *_arguments: False)


def book_nothing(monkeypatch):
    monkeypatch.setattr(booking, "post", lambda _tx, _entries: None)


def approve_small_refunds(monkeypatch):
    monkeypatch.setattr(proposals, "Method", type("Method", (), {"EXTERNAL": None}))


def leave_the_proposals(monkeypatch):
    monkeypatch.setattr(Finance, "work_off_reversals", lambda _finance: None)


def test_the_short_move_in_passes_with_no_bug(database_url, tmp_path):
    figures = move_in_briefly(database_url, tmp_path).figures()
    assert (figures["periods paid to both"], figures["refunds"]) == (2, 4)


@pytest.mark.parametrize(
    ("plant", "gateway", "promise"),
    [
        (propose_nothing, "link", "no_period_is_paid_twice"),
        (read_no_stops_from_a_file, "link", "no_money_is_kept_after_a_stop"),
        (take_over_late, "link", "nobody_is_missed"),
        (take_over_early, "strex", "the_old_systems_periods_are_left_to_it"),
        (call_while_observing, "strex", "an_observed_vendor_is_only_read"),
        (book_nothing, "link", "each_charge_is_booked_once"),
        (approve_small_refunds, "steam", "only_finance_returns_the_old_systems_charges"),
        (leave_the_proposals, "link", "what_was_proposed_has_gone_back"),
    ],
)
def test_a_planted_bug_is_caught(database_url, tmp_path, monkeypatch, plant, gateway, promise):
    plant(monkeypatch)
    with pytest.raises(AuditError) as caught:
        move_in_briefly(database_url, tmp_path, replace(PLAN, gateway=gateway))
    assert promise in caught.value.broken_promises
