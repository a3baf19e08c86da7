import pytest

from sandbox.subscribers import Fate
from tests.support.members import (
    PAPER,
    act,
    bill_through,
    bind_paper,
    charges,
    history,
    import_members,
    live,
    member,
    put_plan,
    reversals,
    sign_up_by_code,
    text,
)
from tests.support.site import DAY, HOUR, NUMBER, at_once


def test_a_member_who_orders_it_again_by_keyword_is_told_and_not_charged(site):
    bind_paper(site)
    import_members(site)
    text(site, "AVIS")
    assert site.texts_to()[0].startswith("Du abonnerer allerede på Nettavisen")
    bill_through(site, "2027-02-16")
    assert charges(site) == [("01-15", 9900), ("02-15", 9900)]
    assert history(site)[1]["text"] == "AVIS"


def test_a_second_sign_up_replaces_the_first_and_pays_for_the_days_after_it(site):
    older = member(site)
    site.bill_on("2027-01-15")
    site.pass_time(5 * DAY)
    newer = sign_up_by_code(site)
    assert (site.subscription(older)["cancel_reason"], newer["next_charge_on"]) == ("replaced", "2027-03-15")
    assert site.shop.all("/v1/events", type="payment.billed")[0]["data"]["period"] == "2027-02-15"
    bill_through(site, "2027-03-16")
    assert (charges(site), reversals(site)) == ([("01-15", 9900), ("01-20", 9900), ("03-15", 9900)], [])


@pytest.mark.only_on("sqlite")
def test_a_sign_up_that_is_never_billed_replaces_nothing(site):
    older = member(site)
    site.subscribe(**PAPER, consent="otp")
    site.pass_time(HOUR)
    assert [one["id"] for one in live(site)] == [older["id"]]


@pytest.mark.only_on("sqlite")
def test_a_past_due_member_who_signs_up_again_is_retried_no_more(site):
    member(site)
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.bill_on("2027-01-15")
    del site.world.subscribers.fates[NUMBER]
    sign_up_by_code(site)
    bill_through(site, "2027-02-20")
    assert charges(site) == [("01-15", 9900), ("02-15", 9900)]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("erased", [False, True])
def test_a_return_within_the_paid_days_is_not_charged_until_they_end(site, erased):
    bind_paper(site)
    text(site, "AVIS")
    text(site, "STOPP")
    if erased:
        assert site.command("subscribers", "erase", NUMBER, "--yes").exit_code == 0
    site.pass_time(5 * DAY)
    text(site, "AVIS")
    assert site.texts_to()[-1].startswith("Du abonnerer nå")
    bill_through(site, "2027-02-20")
    assert charges(site) == [("01-11", 9900), ("02-11", 9900)]


@pytest.mark.only_on("sqlite")
def test_days_that_an_import_says_are_paid_are_kept_on_a_return(site):
    bind_paper(site)
    import_members(site)
    text(site, "STOPP")
    text(site, "AVIS")
    bill_through(site, "2027-01-20")
    assert charges(site) == [("01-15", 9900)]


@pytest.mark.only_on("sqlite")
def test_a_merchant_that_cancels_and_creates_again_charges_no_paid_day_and_can_correct_its_word(site):
    act(site, member(site, next_charge_on="2028-01-15"), "cancel")
    second = member(site)
    site.bill_on("2027-01-15")
    act(site, second, "cancel")
    assert member(site, amount=12900)["next_charge_on"] == "2027-02-15"


def test_sign_ups_for_one_plan_that_race_make_one_subscription(site):
    put_plan(site)
    body = {"plan": "avis", "msisdn": NUMBER, "consent": "existing"}
    answers = at_once(5, lambda _: site.shop.request("POST", "/v1/subscriptions", json=body))
    assert sorted(answer.json().get("code", "made") for answer in answers) == ["already_subscribed"] * 4 + [
        "made"
    ]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("references", "cases"), [((None, None), ["duplicate_subscription"]), ("ab", [])])
def test_two_existing_ones_are_taken_at_their_word(site, references, cases):
    both = [member(site, reference=reference) for reference in references]
    site.bill_on("2027-01-15")
    site.bill_on("2027-01-16")
    act(site, both[0], "cancel")
    bill_through(site, "2027-02-16")
    assert (len(charges(site)), reversals(site)) == (3, [])
    assert [case["kind"] for case in site.open_cases()] == cases


@pytest.mark.only_on("sqlite")
def test_a_keyword_without_the_gateways_consent_charges_nothing(site):
    bind_paper(site, gateway="strex")
    text(site, "AVIS", "strex", refuses_consent=True)
    assert site.shop.all("/v1/payments") == site.shop.all("/v1/subscriptions") == []
    assert [(entry["kind"], entry["refusal"]) for entry in history(site)] == [("refusal", "no_consent")]


@pytest.mark.only_on("sqlite")
def test_an_exact_keyword_takes_the_word_alone(site):
    bind_paper(site, word="GI", interval=None, match="exact")
    text(site, "Gi meg pengene tilbake")
    assert charges(site) == []
    text(site, " gi! ")
    assert len(charges(site)) == 1


@pytest.mark.only_on("sqlite")
def test_link_is_answered_from_the_number_and_for_the_keyword_that_it_routed_by(site):
    bind_paper(site, interval=None)
    message = {"messageId": "m1", "destination": "2334", "source": NUMBER, "route": {"keyword": "avis"}}
    site.call_back("link", "inbound", json=message | {"content": {"userData": "Send avis"}})
    site.settle()
    assert [sent["source"] for sent in site.sandbox.link.messages] == ["2334"]


@pytest.mark.only_on("sqlite")
def test_a_consent_id_is_kept_if_it_has_not_been_ended_and_refused_once_it_has(site):
    first = sign_up_by_code(site)
    act(site, first, "cancel")
    second = member(site, consent_id=first["consent_id"])
    site.bill_on("2027-02-11")
    assert len(charges(site)) == 2
    act(site, second, "cancel")
    site.settle()
    with pytest.raises(RuntimeError, match=r'422.*"field": "consent_id"'):
        member(site, consent_id=first["consent_id"])


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("day", "skipped"), [("2026-12-18", ["2026-12-18"]), ("2026-12-19", [])])
def test_a_start_with_under_a_quarter_of_the_period_left_skips_it(site, day, skipped):
    assert member(site, next_charge_on=day)["skipped_periods"] == skipped
    site.bill_on("2027-01-11")
    assert len(charges(site)) == 1 - len(skipped)


@pytest.mark.only_on("sqlite")
def test_a_resume_late_in_a_declined_period_charges_only_the_next(site):
    subscription = member(site, next_charge_on="2027-03-01")
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.bill_on("2027-03-01")
    del site.world.subscribers.fates[NUMBER]
    act(site, subscription, "pause")
    site.bill_on("2027-03-31")
    assert act(site, subscription, "resume")["skipped_periods"] == ["2027-03-01"]
    site.bill_on("2027-03-31", hour=12)
    site.bill_on("2027-04-01")
    assert charges(site) == [("04-01", 9900)]


@pytest.mark.only_on("sqlite")
def test_a_period_that_began_during_a_pause_is_listed(site):
    subscription = member(site, interval="yearly")
    act(site, subscription, "pause")
    site.bill_on("2027-01-18")
    assert act(site, subscription, "resume")["skipped_periods"] == ["2027-01-15"]


@pytest.mark.only_on("sqlite")
def test_cancelling_at_the_periods_end_is_announced_at_once(site):
    act(site, member(site), "cancel", at_period_end=True)
    event = site.shop.all("/v1/events")[0]
    assert (event["type"], event["data"]["cancel_on"]) == ("subscription.updated", "2027-01-15")
