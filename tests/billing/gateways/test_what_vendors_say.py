"""What a vendor does with a keyword and a text, and what it says beside an outcome."""

from datetime import UTC, datetime
from unittest import mock

import pytest

from billing.payments.tables import Evidence
from sandbox.subscribers import Fate, Text
from tests.billing.gateways.dialects import link_report
from tests.billing.gateways.scripted import ID, make_gateway, posted
from tests.support.keywords import bind
from tests.support.site import HOUR, NUMBER, number_with
from tests.support.statements import counts, imported, line

pytestmark = pytest.mark.only_on("sqlite")
BILLED = {"statusCode": "Ok", "detailedStatusCode": "Delivered", "billed": True, "delivered": True}


def paper(site):
    """The keyword as Target365 has it."""
    bind(site, word="avis", amount=9900, description="Avisen", interval="monthly")
    (keyword,) = site.sandbox.target365.keywords.by_id.values()
    return keyword


def asks_for_consent(site, words):
    site.sandbox.target365.consents.clear()
    with site.world.lock:
        site.sandbox.target365.hear(Text(msisdn=NUMBER, short_number="2002", words=words))
    return bool(site.sandbox.target365.consents)


def details(site, payment):
    with site.runtime.db.read() as tx:
        return [row.detail for row in tx.where_in(Evidence, "payment_id", [payment["id"]])]


def test_a_keyword_takes_its_own_word_only_and_names_its_price(site):
    keyword = paper(site)
    assert [asks_for_consent(site, words) for words in ("AVIS", "avis takk", "AVISEN")] == [True, True, False]
    assert keyword["preAuthSettings"]["infoText"] == "Avisen koster 99 kr per måned."


def test_doctor_names_an_older_releases_keyword_and_the_command_corrects_it(site):
    keyword = paper(site)
    keyword |= {"mode": "Startswith", "tags": ["blad"]}
    told = keyword["preAuthSettings"].pop("infoText")
    assert asks_for_consent(site, "AVISEN")
    assert "AVIS; run `strex-billing gateways correct-keywords`" in site.command("doctor").output

    assert "AVIS is corrected" in site.command("gateways", "correct-keywords").output
    now = site.sandbox.target365.keywords.by_id[keyword["keywordId"]]
    assert (now["tags"], now["preAuthSettings"]["infoText"]) == (["blad"], told)
    assert not asks_for_consent(site, "AVISEN")
    assert "correct-keywords" not in site.command("doctor").output


def test_a_keyword_that_another_system_has_taken_over_is_not_corrected(site):
    keyword = paper(site)
    keyword |= {"mode": "Startswith", "forwardUrl": "http://127.0.0.1:1/theirs"}
    assert site.command("gateways", "correct-keywords").exit_code == 0
    assert site.sandbox.target365.keywords.by_id[keyword["keywordId"]]["mode"] == "Startswith"


@pytest.mark.parametrize(
    ("text", "sent", "segments"), [("«Hei» – 1\u00a0000", '"Hei" - 1 000', 1), ("«Hei» č", "«Hei» č", 2)]
)
def test_punctuation_alone_does_not_make_a_text_unicode(site, text, sent, segments):
    message = site.shop.post("/v1/messages", msisdn=NUMBER, text=text + "." * 100)
    site.pass_time(2)
    assert (site.texts_to(), message["segments"]) == ([sent + "." * 100], segments)


def test_the_cause_of_a_failure_is_kept(site):
    payment = site.pay(msisdn=number_with(Fate.REJECTS))
    site.pass_time(2)
    assert "The subscriber declined.; Strex result SANDBOX-1; Declined by the end user" in details(
        site, payment
    )


def test_a_cause_keeps_no_phone_number_and_an_odd_one_costs_no_report():
    odd = {"transactionId": ID, "statusDescription": f"No such user {NUMBER}", "resultCode": {"a": 1}}
    assert (
        make_gateway("target365").read_report(posted(BILLED | odd)).observation.detail == "No such user ***"
    )


def test_a_poll_that_is_only_worded_anew_is_not_stored_again(site):
    payment = site.pay(msisdn=number_with(Fate.UNLISTED_CODE))
    site.pass_time(2)
    before, transactions = details(site, payment), site.sandbox.target365.transactions
    fetch = transactions.fetch

    def reworded(transaction):
        return fetch(transaction) | {"statusDescription": f"As of {site.clock.now()}"}

    with mock.patch.object(transactions, "fetch", side_effect=reworded) as polls:
        site.pass_time(HOUR, HOUR, HOUR)
    assert polls.call_count > 1
    assert details(site, payment) == before


def test_the_operators_id_matches_a_statement_and_a_second_one_is_no_second_charge(site):
    payment = site.billed(text="Takk")
    assert payment["gateway_ref"] == payment["id"][-11:]
    for other in ("another", "a-third"):
        site.call_back("strex", json=BILLED | {"transactionId": payment["id"], "smscTransactionId": other})
    site.pass_time(2)
    assert counts(imported(site, line(payment, id=payment["gateway_ref"]))) == {"matched": 1}
    assert site.open_cases() == []


def test_a_report_is_dated_by_the_minute_in_which_the_phone_got_it():
    report = posted(BILLED | {"transactionId": ID, "received": "2027-01-31T23:59:00+01:00"})
    said = make_gateway("target365").read_report(report).observation
    assert said.occurred_at == datetime(2027, 1, 31, 22, 59, 59, tzinfo=UTC)


def test_links_report_keeps_the_operators_code():
    said = make_gateway("link").read_report(link_report(6, operatorResultCode="E-17")).observation
    assert said.detail == "error at the operator (operatorResultCode E-17)"


@pytest.mark.parametrize(
    ("kind", "doubted"),
    [("link", ["7Eleven", "A&B_C.D", "Min Avis"]), ("steam", ["A&B_C.D", "Min Avis"]), ("nrs", ["A&B_C.D"])],
)
def test_which_sender_names_a_vendor_may_refuse(kind, doubted):
    senders = ["Avis24", "2002", "+4798079008", "7Eleven", "A&B_C.D", "Min Avis"]
    assert list(filter(make_gateway(kind).may_refuse_sender, senders)) == doubted


def test_doctor_warns_of_what_an_older_release_accepted(start):
    accounts = {"link": {"short_number": "7Eleven"}, "nrs": {"sender": "A&B_C.D"}}
    site = start({"gateways": accounts, "merchants": {"acme": {"webhook_secret": "whsec_" + "A" * 24}}})
    site.shop.post("/v1/messages", gateway="link", msisdn=NUMBER, text="Hei", sender="Min Avis")
    said = site.command("doctor").output
    assert [part for part in ("7Eleven", "A&B_C.D", "Min Avis", "24 bytes") if part not in said] == []
