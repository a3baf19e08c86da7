from datetime import date

import pytest

from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.members import (
    HEADINGS,
    OTHER,
    act,
    bill_through,
    bind_paper,
    charges,
    history,
    import_id,
    import_members,
    live,
    on_plan,
    put_plan,
    row,
    text,
)
from tests.support.moving import adopted, observing, theirs
from tests.support.site import NUMBER

THIRD, FOURTH = "+4791000002", "+4791000003"


def with_status(site, *rows, options=()):
    return import_members(site, *rows, headings=f"{HEADINGS},status", options=options)


def undo(site, printed):
    result = site.command("subscriptions", "undo-import", import_id(printed), "--note", "Wrong file")
    assert result.exit_code == 0, result.stderr


def state(site):
    rows = site.shop.all("/v1/subscriptions")
    return sorted((one["msisdn"], one["status"], one["next_charge_on"], one["next_amount"]) for one in rows)


def test_a_later_day_moves_the_stored_one_and_an_earlier_one_never_does(site):
    import_members(site, row(day="2027-01-11"))
    assert "is next charged on 2027-02-11" in import_members(site, row(day="2027-02-11"))
    import_members(site, row(day="2027-01-11"))
    site.bill()
    bill_through(site, "2027-02-11")
    assert charges(site) == [("02-11", 9900)]


def import_for_one_in_arrears(site, day):
    import_members(site, row(day="2027-01-11"))
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.bill_on("2027-01-11", hour=12)
    site.world.subscribers.fates.clear()
    assert state(site) == [(NUMBER, "past_due", "2027-01-12", 9900)]
    site.clock.advance(seconds=1)
    return import_members(site, row(day=day))


@pytest.mark.parametrize("day", ["2027-01-20", "2027-02-11", "2027-02-15"])
def test_a_member_in_arrears_whom_the_file_shows_as_paid_is_next_charged_on_its_day(site, day):
    assert f"is next charged on {day}" in import_for_one_in_arrears(site, day)
    event = site.shop.all("/v1/events")[0]
    assert (event["type"], event["data"]["next_charge_on"]) == ("subscription.active", day)
    assert history(site)[-1]["reason"] == "A member file moved its billing day."
    bill_through(site, "2027-02-15")
    assert charges(site) == [(day[5:], 9900)]


@pytest.mark.parametrize("day", ["2027-01-20", "2027-02-11", "2027-02-15"])
def test_an_undo_gives_back_the_arrears_and_their_retry(site, day):
    undo(site, import_for_one_in_arrears(site, day))
    assert state(site) == [(NUMBER, "past_due", "2027-01-12", 9900)]
    bill_through(site, "2027-02-15")
    assert charges(site) == [("01-12", 9900), ("02-11", 9900)]


def test_an_undo_leaves_a_period_that_has_begun_on_the_files_day(site):
    printed = import_for_one_in_arrears(site, "2027-01-20")
    site.bill_on("2027-01-20")
    undo(site, printed)
    assert state(site) == [(NUMBER, "active", "2027-02-20", 9900)]


def test_a_file_that_comes_while_a_charge_is_in_doubt_holds_once_that_has_failed(site):
    import_members(site, row(day="2027-01-11"), options=["--gateway", "link"])
    site.world.faults.rates = {Fault.LOST_REQUEST: 1}
    site.bill_on("2027-01-11", hour=12)
    site.world.faults.rates = {}
    site.bill_on("2027-01-15")
    import_members(site, row(day="2027-01-25"), options=["--gateway", "link"])
    (case,) = site.open_cases()
    site.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="not_billed", note="On no statement")
    bill_through(site, "2027-02-25")
    assert charges(site) == [("01-25", 9900), ("02-25", 9900)]


def test_a_file_that_comes_while_a_sign_up_is_in_doubt_holds_once_that_is_billed(site):
    bind_paper(site)
    site.world.subscribers.fates[NUMBER] = Fate.BILLED_WITHOUT_WORD
    text(site, "AVIS")
    site.world.subscribers.fates.clear()
    site.bill_on("2027-01-15")
    import_members(site, row(day="2027-02-20"), options=["--gateway", "link"])
    (case,) = site.open_cases()
    site.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="billed", note="On the statement")
    assert site.shop.all("/v1/payments")[0]["period"] == "2027-02-20"
    bill_through(site, "2027-03-21")
    assert charges(site) == [("01-11", 9900), ("03-20", 9900)]


def test_a_file_that_ends_a_retry_after_a_fault_of_ours_gives_an_event(site):
    import_members(site, row(day="2027-01-11"))
    site.world.subscribers.fates[NUMBER] = Fate.OVER_QUOTA
    site.bill_on("2027-01-11", hour=12)
    import_members(site, row(day="2027-02-11"))
    (event,) = site.shop.all("/v1/events", type="subscription.updated")
    assert event["data"]["next_charge_on"] == "2027-02-11"


@pytest.mark.parametrize(
    ("asked", "first_on"), [({}, "2027-01-20"), ({"next_charge_on": "2027-01-15"}, "2027-01-15")]
)
def test_days_paid_elsewhere_stand_for_a_new_sign_up_until_the_merchant_names_another_day(
    site, asked, first_on
):
    put_plan(site)
    import_members(site, row(day="2027-01-20"), options=["--plan", "avis"])
    act(site, *live(site), "cancel")
    site.clock.advance(seconds=1)
    assert on_plan(site, **asked)["next_charge_on"] == first_on


@pytest.mark.parametrize("file_comes_on", ["2027-03-27", "2027-03-29"])
def test_a_day_that_the_old_system_has_just_after_the_cut_over_is_charged_here(start, file_comes_on):
    """A member of the 31st looks like one of the 28th in February."""
    site = start(observing(date(2027, 3, 30)))
    import_members(site, row(day="2027-02-28"))
    site.bill_on("2027-03-01")
    adopted(site, theirs(day="2027-02-28"))
    site.bill_on(file_comes_on)
    import_members(site, row(day="2027-03-31"))
    bill_through(site, "2027-04-30")
    assert charges(site) == [("03-31", 9900), ("04-30", 9900)]


@pytest.mark.parametrize("word", ["Pauset", "paused"])
def test_a_paused_member_is_imported_as_paused(site, word):
    with_status(site, f"{row()},{word}")
    site.bill_on("2027-01-15")
    assert ([one["status"] for one in live(site)], charges(site)) == (["paused"], [])


def test_update_cancels_pauses_reprices_and_lists_and_all_of_it_can_be_undone(site):
    import_members(site, row(), row(OTHER), row(THIRD), row(FOURTH), row("+4791000004"))
    before = state(site)
    newer = (
        f"{row()},Avsluttet",
        f"{row(OTHER)},Pauset",
        f"{row(THIRD, price='79.00')},Aktiv",
        f"{row('+4791000004', day='2027-02-15')},Aktiv",
    )
    assert "changed: 4" in with_status(site, *newer, options=["--update", "--dry-run"])
    assert state(site) == before

    printed = with_status(site, *newer, options=["--update"])
    assert f"no longer in the file: 1\n  {FOURTH}" in printed
    updated = state(site)
    assert updated == [
        (OTHER, "paused", None, None),
        (THIRD, "active", "2027-01-15", 7900),
        (FOURTH, "active", "2027-01-15", 9900),
        ("+4791000004", "active", "2027-02-15", 9900),
        ("+4798079008", "canceled", None, None),
    ]
    assert "changed" not in with_status(site, *newer, options=["--update"])
    assert state(site) == updated

    undo(site, printed)
    assert state(site) == before
    site.bill_on("2027-01-15")
    assert [booking.amount for booking in site.world.books] == [9900] * 5


def test_without_update_nobody_is_canceled_paused_or_repriced(site):
    import_members(site, row(), row(OTHER), row(THIRD))
    before = state(site)
    with_status(site, f"{row()},Avsluttet", f"{row(OTHER)},Pauset", f"{row(THIRD, price='79.00')},Aktiv")
    assert state(site) == before


def test_a_rise_in_the_file_waits_for_its_notice(site):
    import_members(site)
    import_members(site, row(price="149.00"), options=["--update"])
    site.bill()
    bill_through(site, "2027-03-15")
    assert charges(site) == [("01-15", 9900), ("02-15", 14900), ("03-15", 14900)]
    assert "149" in site.texts_to()[0]


def test_a_file_with_todays_price_changes_nothing_while_a_rise_is_coming(site):
    put_plan(site)
    import_members(site, options=["--plan", "avis"])
    site.shop.post("/v1/plans/avis/prices", amount=12900, starts_on="2027-03-01")
    assert "changed" not in import_members(site, options=["--plan", "avis", "--update"])


def test_an_undo_does_not_bring_back_one_who_has_said_stop_since(site):
    import_members(site)
    printed = with_status(site, f"{row()},Avsluttet", options=["--update"])
    text(site, "STOPP", gateway="strex")
    undo(site, printed)
    site.bill_on("2027-01-15")
    assert (live(site), charges(site)) == ([], [])


def test_a_member_who_has_sent_the_keyword_since_stays_when_the_import_is_undone(site):
    bind_paper(site)
    printed = import_members(site, row(), row(OTHER))
    text(site, "AVIS")
    undo(site, printed)
    site.bill_on("2027-01-15")
    assert (charges(site), charges(site, OTHER), len(live(site))) == ([("01-15", 9900)], [], 1)


def test_a_description_is_listed_as_plain_text_on_one_line(site):
    import_members(site, row(description='"Avis\x1b]0;x\x07\nimport: 1"'))
    printed = import_members(site, row(OTHER), options=["--update", "--dry-run"])
    assert f"no longer in the file: 1\n  {NUMBER}, Avis ]0;x  import: 1 (" in printed
