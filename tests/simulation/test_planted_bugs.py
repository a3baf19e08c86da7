"""The auditor can fail: a story passes on the real code, and breaks a named promise once a bug is planted."""

from copy import copy
from dataclasses import replace
from datetime import time

import pytest

from billing.gateways.link.adapter import Link
from billing.gateways.wire import Outcome
from billing.ledger import booking
from billing.subscriptions.rules import consent
from sandbox.faults import Fault
from tests.simulation.catalogue import CLUB
from tests.simulation.run import AuditError, Run, simulate
from tests.support.site import number_with

pytestmark = pytest.mark.only_on("sqlite")


def resend_when_in_doubt(monkeypatch):
    charge = Link.charge

    def charge_and_hope(gateway, charges):
        return [
            replace(reply, outcome=Outcome.NOT_TAKEN) if reply.outcome is Outcome.IN_DOUBT else reply
            for reply in charge(gateway, charges)
        ]

    monkeypatch.setattr(Link, "charge", charge_and_hope)


def book_twice(monkeypatch):
    post = booking.post

    def post_twice(tx, entries):
        copies = [copy(entry) for entry in entries]
        for entry in copies:
            entry.revision += 100  # past the unique constraint, which would otherwise stop this bug
        post(tx, [*entries, *copies])

    monkeypatch.setattr(booking, "post", post_twice)


def book_nothing(monkeypatch):
    monkeypatch.setattr(booking, "post", lambda _tx, _entries: None)


def forget_fees(monkeypatch):
    post = booking.post
    monkeypatch.setattr(
        booking, "post", lambda tx, rows: post(tx, [row for row in rows if row.kind != "fee"])
    )


def ignore_stops(monkeypatch):
    monkeypatch.setattr(consent, "is_stopped", lambda *_arguments: False)


def lose_a_reply_and_stop_a_subscription(run):
    # With its reports held up, nothing but the rule against resending stands between us and a second charge.
    run.scene.network.refusing.add(f"{run.scene.site.url}/callbacks")
    run.market.charge("link", number_with(Fault.LOST_REPLY), "direct")
    run.scene.pass_time(2)
    run.scene.network.refusing.clear()

    msisdn = run.market.new_number("strex")
    run.members.subscribe("strex", msisdn, CLUB)
    run.scene.pass_time(2, 2)
    run.members.stop("strex", msisdn)
    run.scene.pass_time(2)
    run.go_to(7, time(10))
    run.settle_and_audit()


def test_the_story_passes_with_no_bug(set_scene):
    run = Run(set_scene())
    lose_a_reply_and_stop_a_subscription(run)
    assert run.scene.world.faults.injected[Fault.LOST_REPLY] == 1
    assert run.figures()["charges"].total() == len(run.scene.world.books) == 2


@pytest.mark.parametrize(
    ("plant", "broken_promises"),
    [
        (resend_when_in_doubt, {"nobody_is_charged_twice", "nothing_hangs"}),  # by its case of `duplicate`
        (book_twice, {"only_what_moved_is_booked", "the_ledger_balances"}),
        (book_nothing, {"only_what_moved_is_booked", "the_ledger_balances"}),
        (forget_fees, {"the_report_equals_the_books"}),
        (ignore_stops, {"no_money_is_kept_after_a_stop"}),
    ],
)
def test_a_planted_bug_is_caught_by_its_check(set_scene, monkeypatch, plant, broken_promises):
    plant(monkeypatch)
    with pytest.raises(AuditError) as caught:
        lose_a_reply_and_stop_a_subscription(Run(set_scene()))
    assert caught.value.broken_promises == broken_promises


def test_a_run_by_chance_finds_a_bug_and_says_how_to_repeat_it(database_url, tmp_path, monkeypatch):
    ignore_stops(monkeypatch)
    with pytest.raises(AuditError) as caught:
        simulate(database_url, tmp_path, 7, 40)
    assert "no_money_is_kept_after_a_stop" in caught.value.broken_promises
    assert caught.value.__notes__ == [
        "Seed 7 failed. Repeat it: python -m tests.simulation --seed 7 --payments 40"
    ]
