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
    import_members,
    live,
    member,
    patch,
    reversals,
    row,
    text,
)
from tests.support.site import DAY, HOUR, NUMBER, START
from tests.support.statements import imported, line


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("words", ["STOPP AVIS", "stopp nettavisen", "AVIS avslutt", "Vennligst stopp avis"])
def test_a_named_stop_ends_an_imported_member_and_leaves_the_rest(site, words):
    bind_paper(site)
    import_members(site, row(), row(description="Fadder", price="200.00"))
    text(site, words)
    bill_through(site, "2027-01-16")
    assert charges(site) == [("01-15", 20000)]
    assert site.texts_to() == ["Nettavisen er stoppet, og du blir ikke belastet mer for dette."]


@pytest.mark.only_on("sqlite")
def test_a_stop_that_names_nothing_that_the_number_has_ends_everything(site):
    bind_paper(site)
    member(site, description="Fadder")
    text(site, "STOPP AVIS")
    assert live(site) == []
    assert site.texts_to()[0].startswith("Fadder er stoppet")


@pytest.mark.only_on("sqlite")
def test_repeating_a_named_stop_ends_nothing_else(site):
    member(site), member(site, description="Fadder")
    for _ in range(2):
        text(site, "STOPP Nettavisen")
    assert [one["description"] for one in live(site)] == ["Fadder"]


@pytest.mark.only_on("sqlite")
def test_a_long_message_with_a_stop_word_orders_nothing_and_opens_a_case(site):
    bind_paper(site)
    text(site, "AVIS når er det slutt på tilbudet")
    assert site.shop.all("/v1/payments") == []
    assert [case["kind"] for case in site.open_cases()] == ["possible_stop"]


@pytest.mark.only_on("sqlite")
def test_a_merchant_can_add_stop_words(start):
    site = start({"merchants": {"acme": {"stop_words": ["ferdig"]}}})
    member(site)
    text(site, "Ferdig nå")
    assert live(site) == []


def test_a_stop_from_an_unknown_number_outranks_an_import_but_not_a_later_consent(site):
    text(site, "STOPP")
    site.pass_time(2 * HOUR)
    printed = import_members(site, row(), row(OTHER))
    assert printed.startswith("new: 1\n") and f"row 2, {NUMBER}: The subscriber had sent a stop" in printed
    with pytest.raises(RuntimeError, match=r"409.*consent_outranked"):
        member(site, consented_at="2026-05-01T12:00:00+02:00")
    dated = {"headings": f"{HEADINGS},consented_at"}
    assert import_members(site, f"{row()},2027-01-10", **dated).startswith("new: 0\n")
    site.pass_time(DAY)
    assert import_members(site, f"{row()},2027-01-12", **dated).startswith("new: 1\n")
    site.bill_on("2027-01-15")
    assert charges(site) == [("01-15", 9900)]


def test_a_stop_that_reaches_us_after_the_charge_has_it_proposed_for_reversal(site):
    member(site)
    site.bill_on("2027-01-15", hour=6)
    text(site, "STOPP", delay_seconds=6 * HOUR)
    site.bill_on("2027-01-15", hour=11)
    site.pass_time(2 * HOUR)
    assert (live(site), reversals(site)) == ([], [("proposed", "charged_after_cancellation")])
    assert [(entry["kind"], entry["refusal"]) for entry in history(site)] == [
        ("consent", None),
        ("stop", None),
        ("paid", "stopped"),
    ]


@pytest.mark.only_on("sqlite")
def test_a_late_stop_leaves_a_later_sign_up_and_says_so(site):
    bind_paper(site)
    member(site, description="Fadder")
    text(site, "STOPP", delay_seconds=HOUR)
    text(site, "AVIS")
    site.pass_time(HOUR)
    assert ([one["keyword"] for one in live(site)], reversals(site)) == (["AVIS"], [])
    assert site.texts_to()[-1].startswith("Fadder er stoppet")
    assert "fortsatt på Nettavisen" in site.texts_to()[-1]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("is_stop_first", [True, False])
def test_a_sign_ups_payment_goes_back_if_it_followed_a_stop_however_late_it_is_heard_of(site, is_stop_first):
    bind_paper(site, text="Nettavisen")
    site.world.subscribers.fates[NUMBER] = Fate.BILLED_WITHOUT_WORD
    text(site, "AVIS", delay_seconds=60 * is_stop_first)
    text(site, "STOPP", delay_seconds=HOUR)
    site.pass_time(60, 2)
    text(site, "AVIS")
    site.pass_time(HOUR, 4 * DAY)
    (case,) = site.open_cases()
    site.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="billed", note="On the statement")
    assert (len(live(site)), len(charges(site))) == (1, 1)
    assert reversals(site) == [("proposed", "charged_after_cancellation")] * is_stop_first


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("address", ["inbound", "dlr"])
def test_a_stop_in_a_query_counts_at_either_address(site, address):
    member(site)
    query = {"messageId": "m1", "destination": "2333", "source": NUMBER, "userData": "STOPP"}
    site.call_back("link", address, "GET", params=query)
    site.settle()
    assert live(site) == []


@pytest.mark.only_on("sqlite")
def test_a_stop_holds_although_the_clock_was_set_back(site):
    site.clock.advance(days=1)
    member(site)
    site.clock._now = START
    text(site, "STOPP")
    assert live(site) == []


def test_a_stop_of_everything_withdraws_scheduled_messages_and_a_named_one_its_own_notices(site):
    scheduled = site.shop.post("/v1/messages", msisdn=NUMBER, text="Tilbud", send_at="2027-01-12T12:00:00Z")
    site.world.faults.rates = {Fault.THROTTLED: 1}
    member(site, send_welcome=True), member(site, description="Fadder", send_welcome=True)
    text(site, "STOPP Fadder")
    site.world.faults.rates = {}
    site.pass_time(600)
    assert sorted((sms[:31] for sms in site.texts_to()), reverse=True) == [
        "Fadder er stoppet, og du blir i",
        "Du abonnerer nå på Nettavisen f",
    ]
    assert site.shop.get(f"/v1/messages/{scheduled['id']}")["status"] == "pending"

    text(site, "STOPP")
    site.pass_time(2 * DAY)
    assert "Tilbud" not in site.texts_to()
    assert [event["data"]["id"] for event in site.shop.all("/v1/events", type="message.canceled")] == [
        scheduled["id"]
    ]


@pytest.mark.only_on("sqlite")
def test_no_stop_refuses_a_one_off_payment(site):
    text(site, "STOPP")
    assert site.moved(site.billed()) == [4900]


@pytest.mark.parametrize("how", ["stop", "cancel"])
def test_an_ending_outlasts_erasure(site, how):
    import_members(site)
    if how == "stop":
        text(site, "STOPP")
    else:
        site.shop.post(f"/v1/subscriptions/{live(site)[0]['id']}/cancel")
    assert site.command("subscribers", "erase", NUMBER, "--yes").exit_code == 0
    assert not any(entry["subscription_id"] or entry["source_id"] for entry in history(site))
    assert import_members(site, row(), row(OTHER)).startswith("new: 1\n")
    site.bill_on("2027-01-15")
    assert [booking.msisdn for booking in site.world.books] == [OTHER]


def test_days_that_have_just_run_out_are_not_charged_again_after_an_erasure(site):
    member(site, gateway="link")
    site.bill_on("2027-01-15")
    text(site, "STOPP")
    site.bill_on("2027-02-16")
    assert site.command("subscribers", "erase", NUMBER, "--yes").exit_code == 0
    member(site, next_charge_on="2027-02-10")
    site.bill_on("2027-02-17")
    assert [one["period"] for one in site.payments_of(live(site)[0])] == ["2027-02-15"]


def test_one_stop_shows_once_in_the_history(site):
    member(site)
    bind_paper(site)
    text(site, "STOPP AVIS")
    assert [entry["kind"] for entry in history(site)] == ["consent", "stop"]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("is_stop_first", [True, False])
def test_a_charge_that_only_a_statement_confirms_counts_from_its_call(site, is_stop_first):
    subscription = member(site, gateway="link")
    site.world.subscribers.fates[NUMBER] = Fate.BILLED_WITHOUT_WORD
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill_on("2027-01-15")
    if is_stop_first:
        text(site, "STOPP", delay_seconds=HOUR)
    site.world.faults.rates = {Fault.ERROR_AFTER_TAKING: 1}
    site.pass_time(120)
    site.world.faults.rates = {}
    if not is_stop_first:
        text(site, "STOPP", delay_seconds=HOUR)
    site.pass_time(HOUR)

    (payment,) = site.payments_of(subscription)
    assert payment["status"] == "unknown"
    imported(site, line(payment, date="2027-01-15"), gateway="link")
    assert (live(site), charges(site)) == ([], [("01-15", 9900)])
    assert reversals(site) == [("proposed", "charged_after_cancellation")] * is_stop_first


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("again", [None, "now", "at period end", "by a patch"])
def test_a_second_cancellation_outranks_an_order_that_was_on_its_way(site, again):
    bind_paper(site)
    subscription = member(site)
    act(site, subscription, "cancel", at_period_end=True)
    text(site, "AVIS", delay_seconds=HOUR)
    if again == "by a patch":
        patch(site, subscription, cancel_at_period_end=True)
    elif again:
        act(site, subscription, "cancel", at_period_end=again != "now")
    site.pass_time(HOUR, 2, 10)
    site.bill_on("2027-01-15")
    assert charges(site) == ([] if again else [("01-15", 9900)])
