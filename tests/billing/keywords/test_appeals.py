"""Chosen amounts, changed terms, free answers, and a stop word inside a gift."""

import pytest

from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.keywords import GIFT, arrives, bind
from tests.support.members import OTHER, charges, live, member, text
from tests.support.site import DAY, NUMBER, number_with

CHOICES = {"amounts": [5000, 20000], "reply": "Takk for {price}!"}
FINN = "+358401234567"
sqlite_only = pytest.mark.only_on("sqlite")


def change(site, keyword, **fields):
    return site.shop.request("PATCH", f"/v1/keywords/{keyword['id']}", json=fields)


def amounts(site, msisdn=NUMBER):
    return [amount for _, amount in charges(site, msisdn)]


@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_the_sender_chooses_and_another_number_gets_the_choices(site, gateway):
    bind(site, gateway=gateway, **CHOICES)
    for words in ("GI kr 50,-", "gi", "GI 75"):
        text(site, words, gateway)
        site.pass_time(400)
    assert amounts(site) == [5000, 10000]
    assert site.texts_to()[:2] == ["Takk for 50 kr!", "Takk for 100 kr!"]
    assert "GI og ett av beløpene 50, 100 eller 200 kr" in site.texts_to()[2]


@sqlite_only
def test_steam_is_answered_with_the_chosen_price_or_for_free(site):
    bind(site, gateway="steam", amount=1000, amounts=[490], reply="Kiitos {price}")
    for words in ("GI 4,90", "GI 7"):
        site.sandbox.text(FINN, site.runtime.settings.gateways["steam"].short_number, words)
        site.pass_time(1, 2, 10)
    assert amounts(site, FINN) == [490]
    assert site.texts_to(FINN)[0] == "Kiitos 4,90 €"
    assert "4,90 tai 10 €" in site.texts_to(FINN)[1]


@sqlite_only
def test_an_amount_that_is_joined_to_the_keyword_is_read_at_link(site):
    bind(site, gateway="link", **CHOICES)
    for words in ("GI50", "GI:200", "gi50kr", "GI 50 var feil"):
        text(site, words)
    assert amounts(site) == [5000, 20000, 5000]


@sqlite_only
def test_a_closed_keyword_invites_no_payment(site):
    change(site, bind(site), enabled=False, closed_reply="Det er over.")
    text(site, "GI stopp krigen", "strex")
    assert site.texts_to() == ["Det er over."]


@sqlite_only
def test_without_amounts_a_number_means_nothing(site):
    bind(site, reply="Takk {price}")
    text(site, "GI 50", "strex")
    assert (amounts(site), site.texts_to()) == ([10000], ["Takk {price}"])


@sqlite_only
def test_an_exact_keyword_takes_an_amount_and_no_other_word(site):
    bind(site, match="exact", **CHOICES)
    for words in ("Gi meg 50 kr tilbake", "GI 50 kr"):
        text(site, words, "strex")
    assert (amounts(site), len(site.texts_to())) == ([5000], 1)


@sqlite_only
def test_a_subscription_begins_at_the_chosen_amount(site):
    bind(site, interval="monthly", **CHOICES)
    text(site, "GI 200 hver måned", "strex")
    site.bill_on("2027-02-11")
    assert amounts(site) == [20000, 20000]


@sqlite_only
@pytest.mark.parametrize(
    "fields", [{"amounts": []}, {"amounts": [0]}, {"amounts": [10**7]}, {"failure_reply": "x" * 9000}]
)
def test_terms_that_cannot_work_are_refused(site, fields):
    for answer in (
        site.shop.request("POST", "/v1/keywords", json=GIFT | fields),
        change(site, bind(site), **fields),
    ):
        assert (answer.status_code, next(iter(fields)) in answer.text) == (422, True)


def test_an_order_that_waited_behind_changes_has_the_terms_of_when_it_was_sent(site):
    keyword = bind(site)
    numbers = [f"+479100000{last}" for last in range(4)]
    changes = (
        {"amount": 30000, "campaign": "late"},
        {"enabled": False},
        {"enabled": True, "amount": 100},
        {},
    )
    for number, fields in zip(numbers, changes, strict=True):
        arrives(site, "GI", number)
        site.clock.advance(seconds=1)
        assert change(site, keyword, **fields).ok
    site.pass_time(1, 2, 10)
    assert [amounts(site, number) for number in numbers] == [[10000], [30000], [], [100]]
    assert site.texts_to(numbers[2]) == ["Gave er avsluttet, og du er ikke belastet."]
    assert len(site.shop.all("/v1/payments", campaign="late")) == 2


@sqlite_only
def test_an_order_that_the_gateway_forwards_late_does_too(site):
    keyword = bind(site)
    site.sandbox.text(NUMBER, "2002", "GI", delay_seconds=600)
    site.clock.advance(seconds=1.5)
    change(site, keyword, amount=30000)
    site.sandbox.text(OTHER, "2002", "GI")
    site.pass_time(600, 2, 10)
    assert (amounts(site), amounts(site, OTHER)) == ([10000], [30000])


@sqlite_only
def test_an_order_does_not_get_the_terms_of_a_keyword_that_was_made_while_it_waited(site):
    keyword = bind(site)
    arrives(site, "GI")
    site.clock.advance(seconds=1)
    site.shop.call("DELETE", f"/v1/keywords/{keyword['id']}")
    bind(site, amount=30000)
    site.pass_time(1, 2, 10)
    assert amounts(site) == []


@sqlite_only
def test_a_change_keeps_the_rest_and_reaches_the_vendor_only_where_it_asks_for_consent(site):
    keyword = bind(site, interval="monthly", campaign="tv", **CHOICES)
    calls = len(site.world.requests)
    assert change(site, keyword, campaign=None, enabled=False).json() == keyword | {
        "campaign": None,
        "enabled": False,
    }
    assert len(site.world.requests) == calls
    assert change(site, keyword, amounts=None, amount=7500).json()["amounts"] is None
    assert "75 kr per måned" in str(site.sandbox.target365.keywords.__dict__)
    assert change(site, keyword, product_category=1).json()["service_code"] != keyword["service_code"]
    for wrong in ({"word": "TA"}, {"reply": None}, {"plan": "none"}):
        assert change(site, keyword, **wrong).status_code == 422
    assert site.rival.request("PATCH", f"/v1/keywords/{keyword['id']}", json={}).status_code == 404


def test_a_donor_hears_of_a_failure_and_of_no_unknown_outcome(site):
    bind(site, gateway="link", failure_reply="Det gikk ikke.")
    poor, silent = number_with(Fate.NO_FUNDS), number_with(Fate.BILLED_WITHOUT_WORD)
    for number in (poor, silent, NUMBER):
        text(site, "GI", msisdn=number)
    site.pass_time(4 * DAY)
    assert [(row["msisdn"], row["text"]) for row in site.shop.all("/v1/messages")] == [
        (poor, "Det gikk ikke.")
    ]


@sqlite_only
def test_a_machine_gets_five_answers_a_day_and_a_stop_is_still_confirmed(site):
    bind(site, **CHOICES)
    for words in ["GI 75"] * 8 + ["Ikke svar. Send STOPP"] * 8:
        text(site, words, "strex")
    assert len(site.texts_to()) == 10
    member(site)
    text(site, "STOPP", "strex")
    assert site.texts_to()[10].startswith("Nettavisen er stoppet")
    site.pass_time(DAY)
    text(site, "GI 75", "strex")
    assert len(site.texts_to()) == 12


@pytest.fixture
def in_doubt(site):
    """A monthly donor, whose gift falls due today."""
    bind(site)
    subscription = member(site, next_charge_on="2027-01-11")
    text(site, "GI Lykke til, stopp plasten i havet!", "strex")
    site.bill_on("2027-01-11", 12)
    assert (amounts(site), len(live(site))) == ([], 1)
    return subscription


def test_a_stop_word_inside_a_gift_is_asked_about_and_renewals_wait_three_days(site, in_doubt):
    assert [case["kind"] for case in site.open_cases()] == ["possible_stop"]
    assert "Send bare GI til 2002" in site.texts_to()[0]
    assert (
        site.shop.get(f"/v1/subscriptions/{in_doubt['id']}/schedule")["data"][0]["charge_on"] == "2027-01-14"
    )
    assert site.shop.get(f"/v1/subscribers/{NUMBER}/access")["data"][0]["has_access"]
    site.bill_on("2027-01-14", 9)
    assert amounts(site) == []
    site.bill_on("2027-01-14", 11)
    assert [(row["period"], row["status"]) for row in site.payments_of(in_doubt)] == [
        ("2027-01-11", "billed")
    ]


@pytest.mark.parametrize(("words", "paid"), [("GI", [10000, 9900]), ("STOPP", [])])
def test_the_donors_answer_ends_the_wait(site, in_doubt, words, paid):
    text(site, words, "strex")
    site.bill_on("2027-01-11", 14)
    assert (amounts(site), site.open_cases(), len(live(site))) == (paid, [], len(paid) // 2)


def test_a_person_ends_the_wait_and_an_undo_takes_it_up_again(site, in_doubt):
    (case,) = site.open_cases()
    site.finance.post(f"/v1/cases/{case['id']}/resolve", note="A greeting")
    site.finance.post(f"/v1/cases/{case['id']}/undo", note="Not sure")
    site.bill_on("2027-01-11", 14)
    assert amounts(site) == []
    site.finance.post(f"/v1/cases/{case['id']}/resolve", note="I rang her")
    site.bill_on("2027-01-11", 15)
    assert amounts(site) == [9900]


@sqlite_only
def test_a_renewal_that_is_queued_waits_too_and_uses_up_no_retry(site):
    bind(site)
    number = number_with(Fault.THROTTLED)
    subscription = member(site, msisdn=number, next_charge_on="2027-01-11")
    site.bill()
    arrives(site, "GI stopp sulten", number)
    site.pass_time(1, 2, 10)
    site.bill_on("2027-01-13")
    assert [row["failure_code"] for row in site.payments_of(subscription)] == ["on_hold"]
    assert (site.subscription(subscription)["status"], amounts(site, number)) == ("active", [])
    site.bill_on("2027-01-14", 12)
    site.pass_time(10, 10)
    assert amounts(site, number) == [9900]


@sqlite_only
def test_one_who_has_no_subscription_is_only_asked(site):
    bind(site)
    text(site, "GI stopp sulten", "strex")
    assert (amounts(site), site.open_cases(), len(site.texts_to())) == ([], [], 1)


@sqlite_only
def test_a_reaction_to_the_merchants_own_text_ends_nothing(site):
    bind(site, gateway="link", reply="Takk for gaven din! Svar STOPP for å slippe flere meldinger.")
    member(site)
    text(site, "GI")
    text(site, f"Likte «{site.texts_to()[0]}»")
    assert (amounts(site), len(live(site)), len(site.texts_to())) == ([10000], 1, 1)
