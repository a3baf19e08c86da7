import pytest

from reconciler.inbox.tables import Callback
from tests.support.messages import reread, send
from tests.support.populated import dump, tables_that_hold
from tests.support.site import DAY, NUMBER

RETENTION = {"retention": {"callback_days": 30, "text_days": 30}}


def exchange_texts(site, text):
    site.billed(gateway="link", text=text)
    send(site, text=text)
    site.sandbox.text(NUMBER, "2333", text)
    site.pass_time(2)


def bodies(site):
    with site.runtime.db.read() as tx:
        return [callback.body for callback in tx.all(Callback, order_by=[Callback.c.id])]


def test_old_texts_and_callbacks_are_cleared_and_all_else_stays(start, monkeypatch):
    monkeypatch.setattr("service.privacy.retention.BATCH_ROWS", 2)
    site = start(RETENTION)
    exchange_texts(site, "An old text")
    old = len(bodies(site))
    site.pass_time(29 * DAY)
    exchange_texts(site, "A new text")
    totals, timelines = site.totals(), dump(site)["evidence"]
    everywhere = {"payments", "messages", "inbound_messages", "events", "callbacks"}
    assert tables_that_hold(site, "An old text") == everywhere

    site.pass_time(2 * DAY)
    assert (tables_that_hold(site, "An old text"), tables_that_hold(site, "A new text")) == (
        set(),
        everywhere,
    )
    assert [bool(body) for body in bodies(site)] == [False] * old + [True] * old
    assert (site.totals(), dump(site)["evidence"], site.ledger_problems()) == (totals, timelines, [])
    assert "texts cleared: 0" in site.command("reconcile").stdout


@pytest.mark.only_on("sqlite")
def test_what_is_still_needed_outlives_the_limit(start):
    site = start(RETENTION)
    scheduled = send(site, send_at="2027-02-20T12:00:00Z")
    site.call_back("link", data="unreadable")
    site.pass_time(35 * DAY)
    assert reread(site, scheduled)["text"] == scheduled["text"]
    site.pass_time(60 * DAY, DAY)
    assert bodies(site)[0] == b"unreadable"

    (case,) = site.open_cases(kind="unreadable_callback")
    site.finance.post(f"/v1/cases/{case['id']}/resolve", note="A test by the vendor")
    site.pass_time(1)
    assert bodies(site)[0] == b""


@pytest.mark.only_on("sqlite")
def test_nothing_is_cleared_unless_it_is_asked_for(site):
    exchange_texts(site, "An old text")
    site.pass_time(3650 * DAY)
    assert "messages" in tables_that_hold(site, "An old text")
    assert all(bodies(site))
